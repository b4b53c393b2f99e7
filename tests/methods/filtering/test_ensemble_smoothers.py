"""Localisation, inflation, smoothers and quantiles of enkf and pf, against Kalman's results and closed forms."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import ssm
from ssm.adapters.numba import particles

both = pytest.mark.parametrize("method", ["enkf", "pf"])
long = pytest.mark.long

TREND = {
    "format": 1,
    "time": {"end": 24},
    "states": {"x": {"initial": 0, "variance": 2}, "v": {"initial": 0, "variance": 1}},
    "dynamics": {"x": "x + v", "v": "0.8 * v"},
    "process_variance": {"x": 0.2, "v": 0.2, "x, v": 0.1},
    "observations": {"y": "x"},
    "observation_variance": {"y": 1},
}
LINEAR = {
    "full noise": TREND,
    "singular noise": TREND | {"process_variance": {"v": 0.2}},
    "several steps": TREND
    | {"time": {"kind": "continuous", "step": 0.3, "end": 24}, "dynamics": {"x": "v", "v": "-v"}},
    "adaptive": TREND
    | {"time": {"kind": "continuous", "scheme": "adaptive", "end": 24}, "dynamics": {"x": "v", "v": "-v"}},
    "jumps": TREND | {"jumps": {"x": "-x / 2"}},
    "stationary": TREND | {"states": {"x": 0, "v": {"variance": "stationary"}}},
}


def measured(spec):
    """With a gap, and a repeated reading."""
    y = ssm.simulate(spec, seed=1)["observations"].sel(time=range(25), method="nearest").values[:, 0]
    return pd.DataFrame({"time": [*range(25), 3], "y": [*y, y[3] + 1]}).drop(index=[8, 9]).sort_values("time")


def errors(run, exact):
    """Of the smoothed means and standard deviations, in units of the latter."""
    sd = exact["smoothed_sd"].where(exact["smoothed_sd"] > 0)
    gaps = [(run[name] - exact[name]) / sd for name in ("smoothed_mean", "smoothed_sd")]
    return max(float((each**2).mean() ** 0.5) for each in gaps)


@both
@pytest.mark.parametrize("name", ["full noise", *(pytest.param(name, marks=long) for name in [*LINEAR][1:])])
def test_smoothers_converge_to_kalmans(method, name):
    spec, data = LINEAR[name], measured(LINEAR[name])
    exact = ssm.filter(spec, data, horizon=2)
    few, many = (ssm.filter(spec, data, method=method, particles=n, seed=0, horizon=2) for n in (500, 32_000))
    assert errors(many, exact) < min(0.04, errors(few, exact) / 3)
    assert_allclose(many["smoothed_cov"][:-2], exact["smoothed_cov"][:-2], atol=0.05)
    assert_allclose(many["smoothed_mean"][-3:], many["filtered_mean"][-3:], rtol=0)


@both
def test_paths_are_joint_draws(method):
    data = measured(TREND)[:8]
    paths = ssm.filter(TREND, data, method=method, particles=8000, paths=4000, seed=0)["state_paths"].values
    exact = ssm.filter(TREND, data, paths=20_000, seed=0)["state_paths"].values
    assert_allclose(paths.mean(axis=0), exact.mean(axis=0), atol=0.06)
    assert_allclose(*(np.cov(each.reshape(len(each), -1).T) for each in (paths, exact)), atol=0.06)


def test_paths_that_merge_are_pointed_out():
    spec = LINEAR["singular noise"]
    with pytest.warns(ssm.RunWarning, match="the paths merge"):
        run = ssm.filter(spec, measured(spec), method="pf", particles=60, paths=60, seed=0)
    assert "use only part of the later data" in ssm.summary(run)


@both
def test_a_series_is_smoothed_alike_in_blocks_and_in_a_panel(method, monkeypatch):
    data, options = measured(TREND), {"method": method, "particles": 100, "seed": 0}
    panel = pd.concat([data.assign(id="a", y=data["y"].where(data["time"] < 9)), data.assign(id="b")])
    run = ssm.filter(TREND | {"data": {"series": "id"}}, panel, **options).sel(series="b")
    monkeypatch.setattr(particles, "_KEPT", 1)
    alone = ssm.filter(TREND, data, **options | {"seed": int(run["series_seed"])})
    assert_allclose(run["smoothed_cov"], alone["smoothed_cov"], rtol=1e-12)


@both
def test_an_angle_is_smoothed_across_its_cut(method):
    line = {
        "format": 1,
        "states": {"a": {"initial": 3, "variance": 0.02}},
        "dynamics": {"a": "a"},
        "process_variance": {"a": 0.01},
        "observations": {"y": "a"},
        "observation_variance": {"y": 0.02},
    }
    circle = line | {"states": {"a": line["states"]["a"] | {"angle": True}}}
    circle["observations"] = {"y": {"equals": "a", "angle": True}}
    y = np.array([3.0, 3.1, 3.3, 3.2, 3.05, 3.3])
    exact = ssm.filter(line, pd.DataFrame({"y": y}))
    run = ssm.filter(circle, pd.DataFrame({"y": np.angle(np.exp(1j * y))}), method=method, particles=4000, seed=0)
    assert errors(run.assign(smoothed_mean=run["smoothed_mean"] % (2 * np.pi)), exact) < 0.06


@long
def test_particles_smooth_regimes_as_hamilton_does():
    spec = {
        "format": 1,
        "sets": {"phase": ["low", "high"]},
        "regimes": {"phase": {"transition": [[0.9, 0.1], [0.2, 0.8]]}},
        "parameters": {"mean[phase]": [0, 1.5]},
        "observations": {"y": "mean[phase]"},
        "observation_variance": {"y": 1},
    }
    data = pd.DataFrame({"y": np.random.default_rng(0).normal(np.repeat([0, 1.5, 0], 8))})
    run = ssm.filter(spec, data, method="pf", particles=20_000, seed=0)
    assert_allclose(run["smoothed_probability"], ssm.filter(spec, data)["smoothed_probability"], atol=0.03)


def test_quantiles_of_a_lognormal_forecast(tmp_path):
    spec = {
        "format": 1,
        "states": {"k": 1},
        "shocks": {"e": 0.25},
        "dynamics": {"k": "k * exp(e)"},
        "observations": {"y": {"equals": "k", "distribution": "lognormal"}},
        "observation_variance": {"y": 0.25},
    }
    run = ssm.filter(spec, pd.DataFrame({"y": [1.0]}), method="pf", horizon=6, particles=40_000, seed=0)
    z, steps = stats.norm.ppf(run["quantile"]), np.arange(7)[:, None]
    assert_allclose(np.log(run["filtered_quantile"][:, 0]), z * np.sqrt(steps) / 2, atol=0.05)
    assert_allclose(np.log(run["predicted_observation_quantile"][:, 0]), z * np.sqrt(steps + 1) / 2, atol=0.05)
    assert (run["filtered_mean"] - 1.96 * run["filtered_sd"]).min() < -5
    bands = ssm.plot(run, tmp_path / "run.png").axes[0].collections
    assert min(path.vertices[:, 1].min() for band in bands for path in band.get_paths()) > 0


def test_smoothed_quantiles_of_a_linear_model():
    data = measured(TREND)[:8]
    run, exact = ssm.filter(TREND, data, method="pf", particles=20_000, seed=0), ssm.filter(TREND, data)
    z = run["quantile"].copy(data=stats.norm.ppf(run["quantile"]))
    for stage in ("filtered", "smoothed"):
        assert abs((run[f"{stage}_quantile"] - exact[f"{stage}_mean"]) / exact[f"{stage}_sd"] - z).max() < 0.15


@long
@pytest.mark.filterwarnings("ignore:`time.step`")
def test_twenty_members_follow_lorenz_96_only_with_localisation_and_inflation(tmp_path):
    spec = {
        "format": 1,
        "time": {"kind": "continuous", "step": 0.05, "end": 100},
        "sets": {"i": {"size": 40, "cyclic": True}},
        "states": {"x[i]": {"initial": 2, "variance": 4}},
        "dynamics": {"x[i]": "(x[i+1] - x[i-2]) * x[i-1] - x[i] + 8"},
        "observations": {"y[i]": "x[i]"},
        "observation_variance": {"y": 1},
        "filter": {"method": "enkf", "particles": 20, "covariance": "diagonal", "seed": 0},
    }
    truth = ssm.simulate(spec, seed=1, table=str(table := tmp_path / "y.csv"))["states"]

    def error(mean):
        return float((((mean - truth)[100:] ** 2).mean("state") ** 0.5).mean())

    run = ssm.filter(spec, table, inflation=1.06, localisation=5)
    assert error(run["filtered_mean"]) < 0.3
    assert error(run["smoothed_mean"]) < 0.8 * error(run["filtered_mean"])
    assert error(ssm.filter(spec, table, smooth=False)["filtered_mean"]) > 3


# Gaspari and Cohn's function at distances of 0, 1/2, 1, 3/2 and 2 half-widths.
TAPER = [1, 263 / 384, 5 / 24, 19 / 1152, 0]
STILL = {"initial": 0, "variance": 1}


def share_of_update(spec, data, width):
    options = {"method": "enkf", "particles": 10, "seed": 0}
    near, whole = (ssm.filter({"format": 1} | spec, data, localisation=each, **options) for each in (width, None))
    return ((near["filtered_mean"] - near["predicted_mean"]) / (whole["filtered_mean"] - whole["predicted_mean"]))[0]


@pytest.mark.parametrize("cyclic", [False, True])
def test_the_taper_along_a_set(cyclic):
    spec = {
        "sets": {"i": {"size": 9, "cyclic": cyclic}},
        "states": {"x[i]": STILL, "bias": STILL},
        "dynamics": {"x[i]": "x[i]", "bias": "bias"},
        "observations": {"gauge": "x[1] + bias"},
        "observation_variance": {"gauge": 1},
    }
    shares = share_of_update(spec, pd.DataFrame({"gauge": [2]}), 2)
    assert_allclose(shares, [*TAPER, *(TAPER[:0:-1] if cyclic else [0] * 4), 1], atol=1e-12)


def test_the_taper_across_a_grid():
    spec = {
        "sets": {"i": 5, "j": "i"},
        "states": {"u[i,j]": STILL},
        "dynamics": {"u[i,j]": "u[i,j]"},
        "observations": {"gauge": "u[1,1]"},
        "observation_variance": {"gauge": 1},
    }
    assert float(share_of_update(spec, pd.DataFrame({"gauge": [2]}), 5).sel(state="u[4,5]")) == pytest.approx(5 / 24)


def test_the_taper_round_a_periodic_field():
    spec = {
        "time": {"kind": "continuous"},
        "space": {"x": {"from": 0, "to": 4, "nodes": 9}},
        "states": {"u": STILL | {"boundary": "periodic"}},
        "dynamics": {"u": 0},
        "observations": {"y": "u"},
        "observation_variance": {"y": 1},
    }
    shares = share_of_update(spec, pd.DataFrame({"time": [0], "x": [0], "y": [2]}), 1)
    assert_allclose(shares[0], [*TAPER, *TAPER[-2::-1]], atol=1e-12)


def test_inflation_acts_once_before_each_new_times_data():
    data, options = measured(TREND), {"method": "enkf", "particles": 50, "seed": 0, "inflation": 1.2}
    run = ssm.filter(TREND, data, horizon=2, **options)
    factors = np.sqrt(run["predicted_observation_sd"][:, 0] ** 2 - 1) / run["predicted_sd"][:, 0]
    fresh = run["observed"][:, 0].notnull() & xr.DataArray(np.diff(run["time"], prepend=0) > 0, dims="time")
    assert_allclose(factors, np.where(fresh, 1.2, 1))
    live = ssm.online(TREND, **options)
    for time, y in data.values:
        live.step([y], time)
    assert live.loglik == pytest.approx(float(run["loglik"]), abs=1e-10)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"localisation": 2}, "along `space` or a numbered set"),
        ({"localisation": 0}, "localisation"),
        ({"inflation": 0.9}, "inflation"),
        ({"paths": 2000}, "as many `particles`"),
        ({"decompose": True}, "use method ekf or ukf"),
    ],
)
def test_refusals(options, cause):
    with pytest.raises(ssm.SpecError, match=cause):
        ssm.filter(TREND, measured(TREND), method="enkf", **options)


def test_a_smoother_that_rests_on_a_few_particles_warns():
    """A constant drifts out of the tail of its prior: no one row collapses the filter, but all of them together do."""
    spec = TREND | {"dynamics": {"x": "x", "v": 0}, "process_variance": {}}
    with pytest.warns(ssm.RunWarning, match="rest on fewer than 5"):
        ssm.filter(spec, pd.DataFrame({"y": np.linspace(0, 8, 80)}), method="pf", particles=300, seed=1)
