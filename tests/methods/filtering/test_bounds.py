"""The EKF holds its mean at a bound. The UKF's belief is a Gaussian truncated to the bounds."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm, truncnorm

import ssm

pytestmark = pytest.mark.filterwarnings("ignore::ssm.RunWarning")
ALPHAS = [1, 0.1, 1e-3]


def level(initial, variance, drift=0, noise=1, seen="c", **bounds):
    return {
        "format": 1,
        "states": {"c": {"initial": initial, "variance": variance, **bounds}},
        "dynamics": {"c": "c"},
        "observations": {"y": seen},
        "process_variance": {"c": drift},
        "observation_variance": {"y": noise},
    }


def on_a_grid(grid, y, initial, variance, drift, noise, h=lambda c: c):
    """The filtered mean and sd of a level that is conditioned on staying within the grid."""
    mass, moments = norm.pdf(grid, initial, variance**0.5), []
    step = norm.pdf(grid[:, None], grid, drift**0.5) if drift else np.eye(len(grid))
    for value in y:
        mass *= norm.pdf(value, h(grid), noise**0.5)
        mass /= mass.sum()
        moments.append((mass @ grid, np.sqrt(mass @ grid**2 - (mass @ grid) ** 2)))
        mass = step @ mass
    return np.transpose(moments)


def test_estimates_keep_to_their_bounds(gaussian):
    spec = level(0.5, 1, 0.2, 0.1, "c + 0.1 * log(c)", min=0.01, max=2) | {"dynamics": {"c": "0.9 * c + 0.1 * sqrt(c)"}}
    run = gaussian(spec, pd.DataFrame({"y": [0.5, -2, -3, -1, 0.2, 4, 5, 1, 0.8, 1.1]}))
    for stage in ("predicted", "filtered", "smoothed"):
        assert 0.01 <= run[f"{stage}_mean"].min() <= run[f"{stage}_mean"].max() <= 2
    margin = 0.1 if run.attrs["method"] == "ukf" else 0
    assert_allclose([run.filtered_mean.min(), run.filtered_mean.max()], [0.01, 2], rtol=0, atol=margin)


def test_a_constant_held_at_its_bound_smooths_to_a_constant(backend):
    run = ssm.filter(level(1, 1, min=0), pd.DataFrame({"y": [1.0, -9, 3, 4]}), backend=backend)
    assert_allclose(run.smoothed_mean, np.full((4, 1), 7 / 5))


@pytest.mark.parametrize("alpha", ALPHAS)
def test_a_bound_far_from_the_posterior_changes_nothing(backend, case, alpha):
    run = ssm.filter(case("ukf-bound"), method="ukf", alpha=alpha, backend=backend)
    free = ssm.filter({"extends": str(case("ukf-bound")), "states": {"c": {"min": None}}})
    assert_allclose(run.filtered_mean[:4, 0], [5.100, 4.933, 5.097, 5.057], atol=5e-4)
    for name in free.data_vars:
        assert_allclose(run[name], free[name], rtol=1e-9, err_msg=name)


def test_wild_first_estimates_beyond_a_bound_leave_no_trace(gaussian, case):
    days = np.arange(400)
    data = pd.DataFrame({"y": 100 + 10 * np.cos(days / 58) + np.random.default_rng(0).normal(size=400)})
    run = gaussian({"extends": str(case("harmonics")), "states": {"level": {"min": 0}}}, data)
    free = ssm.filter(case("harmonics"), data)
    assert free.filtered_mean.sel(state="level").min() < -1000
    assert abs((run.smoothed_mean - free.smoothed_mean) / free.smoothed_sd).max() < 0.1


@pytest.mark.parametrize("alpha", ALPHAS)
def test_a_wide_prior_beside_a_pole(backend, alpha):
    y = np.log(5) + 0.05 * np.random.default_rng(0).normal(size=30)
    spec = level(4, 100, 1e-4, 0.0025, "log(c)", min=0)
    run = ssm.filter(spec, pd.DataFrame({"y": y}), method="ukf", alpha=alpha, backend=backend)
    mean, sd = on_a_grid(np.linspace(3, 7, 1200), y, 4, 100, 1e-4, 0.0025, np.log)
    assert abs(run.filtered_mean[-1, 0] - mean[-1]) < 0.5 * sd[-1]
    assert_allclose(run.filtered_sd[-1, 0], sd[-1], rtol=0.1)


@pytest.mark.parametrize("bounds", [{"min": 0}, {"max": 0.5}, {"min": 0, "max": 0.5}, {"min": 0.2, "max": 0.2001}])
def test_a_mean_within_the_bounds_gives_the_truncated_law(backend, bounds):
    run = ssm.filter(level(0.2, 1, **bounds), pd.DataFrame({"y": [0.2001]}), method="ukf", backend=backend)
    mean, sd = 0.20005, 0.5**0.5
    limits = (np.array([bounds.get("min", -np.inf), bounds.get("max", np.inf)]) - mean) / sd
    law = truncnorm(*limits, mean, sd)
    for stage in ("filtered", "smoothed"):
        assert_allclose(run[f"{stage}_mean"], law.mean(), rtol=1e-9)
        assert_allclose([run[f"{stage}_sd"].item(), run[f"{stage}_cov"].item() ** 0.5], law.std(), rtol=1e-4)


@pytest.mark.parametrize("alpha", ALPHAS)
@pytest.mark.parametrize(("truth", "drift"), [(-1, 0), (0, 0), (-0.3, 0.01), (0.05, 0.01), (-30, 1)])
def test_a_bound_that_binds_gives_nearly_the_truncated_law(backend, alpha, truth, drift):
    y = np.append(np.full(25, truth), np.full(15, 0.8 if drift else truth)) + np.random.default_rng(0).normal(
        0, 0.3, 40
    )
    spec = level(0.5, 1, drift, 0.09 if truth > -30 else 1, "c + 1e-9 * c^2", min=0)
    run = ssm.filter(spec, pd.DataFrame({"y": y}), method="ukf", alpha=alpha, backend=backend)
    grid = (np.arange(2000) + 0.5) / 2000 * (1 if (truth, drift) == (-1, 0) else 5)
    mean, sd = on_a_grid(grid, y, 0.5, 1, drift, spec["observation_variance"]["y"])
    assert (abs(run.filtered_mean[:, 0] - mean) / sd).max() < 0.75
    assert_allclose(np.log(run.filtered_sd[:, 0] / sd), 0, atol=0.5)


def test_a_binding_bound_informs_the_states_that_are_correlated_with_it(backend):
    spec = level(0, 1, noise=1e-4, seen="c + d", min=0)
    spec["states"]["d"], spec["dynamics"]["d"] = {"initial": 0, "variance": 1}, "d"
    run = ssm.filter(spec, pd.DataFrame({"y": [-6.0]}), method="ukf", backend=backend)
    c = truncnorm(3 / 0.5**0.5, np.inf, -3, 0.5**0.5)
    assert_allclose(run.filtered_mean[0], [c.mean(), -6 - c.mean()], atol=1.1 * c.std())


@pytest.mark.parametrize("seen", ["p", "sqrt(p^2 + 1e12)"])
@pytest.mark.parametrize("alpha", [1, 1e-4])
def test_close_sigma_points_far_from_zero(backend, alpha, seen):
    """The position is 6.4e6 ± 0.01, where the model is as good as linear."""
    spec = {
        "format": 1,
        "states": {"p": {"initial": 6.4e6, "variance": 1e-4}, "v": {"initial": 0, "variance": 1e-6}},
        "dynamics": {"p": "p + v", "v": "v"},
        "observations": {"y": seen},
        "process_variance": {"v": 1e-8},
        "observation_variance": {"y": 1e-4},
        "time": {"end": 30},
    }
    data = ssm.simulate(spec, seed=0)
    run, linearised = ssm.filter(spec, data, method="ukf", alpha=alpha, backend=backend), ssm.filter(spec, data)
    assert_allclose(run.loglik, linearised.loglik, rtol=0, atol=1e-5)
    assert_allclose(run.smoothed_mean, linearised.smoothed_mean, rtol=0, atol=1e-7)
