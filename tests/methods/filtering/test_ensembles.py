import numpy as np
import pandas as pd
import pytest
import xarray as xr
from linear_models import Linear
from numpy.testing import assert_allclose
from scipy import integrate, stats

import ssm

pytestmark = pytest.mark.filterwarnings("ignore:The particles collapsed")
both = pytest.mark.parametrize("method", ["enkf", "pf"])


@both
def test_converges_to_the_kalman_filter(method):
    model = Linear.random(4, n=3, m=2, steps=30)
    exact = ssm.filter(model.spec, model.data, backend="numba")

    def errors(particles):
        runs = [ssm.filter(model.spec, model.data, method=method, particles=particles, seed=seed) for seed in range(4)]
        names = ("filtered_mean", "predicted_mean", "filtered_cov", "predicted_observation_sd", "loglik_step")
        effective = runs[0].get("effective_particles", np.array(particles)).min().item()
        return np.array(
            [np.sqrt(np.mean([(run[name] - exact[name]) ** 2 for run in runs])) for name in names]
        ), effective

    (few, _), (many, effective) = errors(500), errors(50_000)
    # A hundred times the particles should leave a tenth of the error.
    assert (many < few / 5).all()
    assert (many < 2 * float(exact.predicted_sd.max()) / np.sqrt(effective)).all()


@pytest.mark.parametrize("method", ["ekf", "ukf", "enkf", "pf"])
@pytest.mark.parametrize(("name", "end"), [("pendulum", 2), ("tracker", 60)])
def test_bands_cover_95_percent(method, name, end):
    spec = {"extends": name, "time": {"end": end}, "data": {"series": "run"}}
    truth = ssm.simulate({**spec, "data": None}, runs=100, seed=1)
    particles = 20_000 if (name, method) == ("tracker", "pf") else 500
    run = ssm.filter(spec, truth, method=method, particles=particles, seed=2, smooth=False)
    inside = abs(run.filtered_mean.values - truth.states.values) <= 1.96 * run.filtered_sd.values
    assert inside.mean() == pytest.approx(0.95, abs=0.02)


@pytest.mark.long
def test_sir_bands_cover_95_percent():
    truth = ssm.simulate("sir", runs=60, seed=1)
    run = ssm.filter({"extends": "sir", "data": {"series": "run"}}, truth, particles=1000, seed=2)
    inside = abs(run.filtered_mean.values - truth.states.values) <= 1.96 * run.filtered_sd.values + 1e-6
    assert inside.mean() == pytest.approx(0.95, abs=0.03)


LAWS = {
    "student-t": ({"degrees_of_freedom": 5}, 0.49, lambda x: stats.t(5, x, 0.7)),
    "lognormal": ({}, 0.09, lambda x: stats.lognorm(0.3, scale=x)),
    "poisson": ({}, None, stats.poisson),
    "negative-binomial": ({"dispersion": 4}, None, lambda x: stats.nbinom(4, 4 / (4 + x))),
}


def counted(distribution, variance=0.0):
    keys, noise, _ = LAWS[distribution]
    return {
        "format": 1,
        "states": {"x": {"initial": 5, "variance": variance, "min": 0.1}},
        "dynamics": {"x": "x"},
        "observations": {"y": {"equals": "x", "distribution": distribution, **keys}},
        "observation_variance": {"y": noise} if noise else {},
    }


@pytest.mark.parametrize("distribution", LAWS)
def test_densities_and_moments_are_scipys(distribution):
    y, law = np.array([3.0, 9, np.nan, 1 if distribution == "lognormal" else 0]), LAWS[distribution][2](5)
    run = ssm.filter(counted(distribution), pd.DataFrame({"y": y}), method="pf", particles=10, seed=0)
    assert_allclose(run.loglik_step, np.nan_to_num((getattr(law, "logpmf", None) or law.logpdf)(y)), atol=1e-12)
    assert_allclose(run.predicted_observation, law.mean())
    assert_allclose(run.predicted_observation_sd, law.std())


def test_posterior_of_a_count_is_the_integral():
    y = [9, 7, 12]
    run = ssm.filter(counted("poisson", 1), pd.DataFrame({"y": y}), method="pf", particles=200_000, seed=0)
    mass, first = (
        integrate.quad(lambda x, k=k: x**k * stats.norm.pdf(x, 5) * stats.poisson.pmf(y, x).prod(), 0.1, 15)[0]
        for k in (0, 1)
    )
    assert run.loglik == pytest.approx(np.log(mass), abs=0.02)
    assert run.filtered_mean[-1] == pytest.approx(first / mass, abs=0.02)


@pytest.mark.parametrize("method", ["ekf", "ukf", "enkf"])
def test_other_filters_refuse_counts_and_name_pf(method):
    with pytest.raises(ssm.SpecError, match="non-Gaussian observations; use method pf"):
        ssm.filter(counted("poisson"), pd.DataFrame({"y": [1]}), method=method)


@pytest.mark.parametrize(("distribution", "value"), [("poisson", 2.5), ("negative-binomial", -1), ("lognormal", 0)])
def test_a_value_outside_the_support_is_bad_data(distribution, value):
    with pytest.raises(ssm.DataError, match=f"'y' is {value:g}, but a {distribution} observation must be"):
        ssm.filter(counted(distribution), pd.DataFrame({"y": [1, value]}), method="pf")


WIDE_NILE = {"extends": "nile", "states": {"level": {"initial": 1000, "variance": 1e5}}}


@both
def test_seeds(method):
    first, other = (ssm.filter(WIDE_NILE, method=method) for _ in range(2))
    xr.testing.assert_identical(first, ssm.filter(WIDE_NILE, method=method, seed=first.attrs["seed"]))
    xr.testing.assert_identical(first, ssm.rerun(first))
    assert first.loglik != other.loglik
    alone = ssm.filter(WIDE_NILE, method=method, seed=first.attrs["seed"], smooth=False)
    xr.testing.assert_equal(first[[*alone]], alone)


@both
def test_refusals_name_a_way_out(method):
    with pytest.raises(ssm.SpecError, match="diffuse start; give each state a finite variance"):
        ssm.filter("nile", method=method)
    with pytest.raises(ssm.SpecError, match=f"cannot handle the method {method}. Use the backend numba"):
        ssm.filter(WIDE_NILE, method=method, backend="filterpy")


def test_collapse_is_reported_and_log_weights_survive_it():
    with pytest.warns(ssm.RunWarning, match="particles collapsed"):
        run = ssm.filter(WIDE_NILE, method="pf", seed=0, parameters={"flow_variance": 1e-2})
    assert run.effective_particles.min() == pytest.approx(1)
    assert -np.inf < run.loglik < -1e4


def test_a_constant_that_dwindles_to_one_value_is_reported():
    spec = {
        "format": 1,
        "time": {"end": 1500},
        "states": {"x": {"initial": 0, "variance": 1}, "pull": {"initial": 0.5, "variance": 0.01}},
        "dynamics": {"x": "pull * x", "pull": "pull"},
        "observations": {"y": "x"},
        "process_variance": {"x": 1},
        "observation_variance": {"y": 2},
    }
    data = ssm.simulate(spec, seed=0).observations.to_pandas()
    with pytest.warns(ssm.RunWarning, match="Only one value of the state 'pull'"):
        run = ssm.filter(spec, data, method="pf", particles=100, seed=0, smooth=False)
    assert run.filtered_sd[-1, 1] < 1e-9
    assert "Only one" not in ssm.filter(spec, data[:10], method="pf", seed=0, smooth=False).attrs["notes"]


def test_pf_needs_observation_noise():
    with pytest.raises(ssm.SolverError, match=r"time 1871, the variance of the observation 'volume'.*above zero"):
        ssm.filter(WIDE_NILE, method="pf", parameters={"flow_variance": 0})


@both
def test_a_member_that_breaks_down_is_not_dropped_silently(method):
    spec = {**WIDE_NILE, "dynamics": {"level": "level + sqrt(level - 900)"}}
    with pytest.raises(ssm.SolverError, match="at time 1872: the state 'level'"):
        ssm.filter(spec, method=method, seed=0)


@both
def test_angles_and_implicit_steps(method):
    spec = {
        "format": 1,
        "time": {"kind": "continuous", "scheme": "implicit", "step": 0.5, "end": 30},
        "states": {"a": {"initial": 3, "variance": 0.05, "angle": True}, "w": {"initial": 1, "variance": 0.01}},
        "dynamics": {"a": "w", "w": "1 - w"},
        "observations": {"a": "a"},
        "process_variance": {"w": 0.05},
        "observation_variance": {"a": 0.04},
    }
    data = ssm.simulate(spec, seed=0)
    run, exact = (
        ssm.filter(spec, data, method=method, particles=20_000, seed=0),
        ssm.filter(spec, data, backend="numba"),
    )
    assert abs((run.filtered_mean - exact.filtered_mean + np.pi) % (2 * np.pi) - np.pi).max() < 0.02
    assert_allclose(run.filtered_sd, exact.filtered_sd, rtol=0.06)
