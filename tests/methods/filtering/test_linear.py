"""On linear models every Gaussian filter is the Kalman filter."""

import numpy as np
import pandas as pd
import pytest
from linear_models import Linear
from numpy.testing import assert_allclose

import ssm


def close(actual, expected):
    assert_allclose(actual, expected, rtol=1e-8, atol=1e-8)


def assert_matches(run, reference, first=0):
    close(run.loglik, reference.llf)
    for stage in ("predicted", "filtered", "smoothed"):
        rows = slice(0 if stage == "smoothed" else first, run.sizes["time"])
        close(run[f"{stage}_mean"][rows], getattr(reference, f"{stage}_state").T[rows])
        close(run[f"{stage}_cov"][rows], getattr(reference, f"{stage}_state_cov").T[rows])
        close(run[f"{stage}_sd"][rows] ** 2, np.diagonal(getattr(reference, f"{stage}_state_cov"))[rows])


@pytest.mark.parametrize("singular", [False, True])
@pytest.mark.parametrize("seed", range(8))
def test_random_models_match_statsmodels(gaussian, seed, singular):
    model = Linear.random(seed, singular=singular)
    run, reference = gaussian(model.spec, model.data), model.statsmodels()
    assert_matches(run, reference)
    close(run.loglik_step, reference.llf_obs)
    close(run.predicted_observation, reference.forecasts.T)
    close(run.predicted_observation_sd**2, np.diagonal(reference.forecasts_error_cov))
    close(run.innovation, model.y - reference.forecasts.T)


@pytest.mark.parametrize("seed", range(6))
def test_diffuse_start_matches_statsmodels(gaussian, seed):
    model = Linear.random(seed, diffuse=True)
    run, reference = gaussian(model.spec, model.data), model.statsmodels()
    assert_matches(run, reference, first=reference.nobs_diffuse)
    assert (np.isinf(run.predicted_sd[0]) == np.isinf(model.variances)).all()


def test_a_model_too_large_to_unroll(backend):
    model = Linear.random(3, n=18, m=4, steps=12)
    assert_matches(ssm.filter(model.spec, model.data, backend=backend), model.statsmodels())


def test_a_steady_state_ends_at_each_gap():
    model = Linear.random(3, n=18, m=4, steps=900, gaps=0.002)
    model.F *= 0.6
    run, reference = ssm.filter(model.spec, model.data, backend="numba"), model.statsmodels()
    assert_matches(run, reference)
    close(run.predicted_observation_sd**2, np.diagonal(reference.forecasts_error_cov))
    repeats = (run.filtered_cov.values[1:] == run.filtered_cov.values[:-1]).all(axis=(1, 2))
    assert 0.5 < repeats.mean() < 0.99


@pytest.mark.parametrize("diffuse", [False, True])
def test_scales_that_differ_by_1e12_change_nothing(gaussian, diffuse):
    model = Linear.random(1, n=3, m=2, diffuse=diffuse)
    states, observations = np.array([1e6, 1, 1e-6]), np.array([1e-6, 1e6])
    scaled = model.rescaled(states, observations)
    run, plain = gaussian(scaled.spec, scaled.data), gaussian(model.spec, model.data)
    close(run.smoothed_mean / states, plain.smoothed_mean)
    close(run.smoothed_cov / np.outer(states, states), plain.smoothed_cov)
    jacobian = (~np.isnan(model.y) * np.log(observations)).sum(axis=1)
    close((run.loglik_step + jacobian)[8:], plain.loglik_step[8:])


def test_moving_average_observed_exactly(gaussian):
    """Its filtered covariance decays to nothing, where a smoother that inverts it goes wrong."""
    y = np.random.default_rng(0).normal(size=(80, 1))
    F, loading, none = np.array([[0.6, 1], [0, 0]]), np.array([1, 0.5]), np.zeros((2, 1))
    model = Linear(
        F, none, np.eye(1, 2), none[:1], np.outer(loading, loading), none[:1], none[:, 0], np.ones(2), 0 * y, y
    )
    assert_matches(gaussian(model.spec, model.data), model.statsmodels())


TREND = {
    "format": 1,
    "parameters": {"level": {"value": 0, "varies": "trend", "variance": "diffuse", "slope_variance": "diffuse"}},
    "observations": {"y": "level"},
    "observation_variance": {"y": 4},
}


@pytest.mark.parametrize(("prior", "tolerance"), [("diffuse", 1e-10), (1e9, 1e-5)])
@pytest.mark.parametrize("gap", [slice(0), slice(0, 3), slice(1, 5)])
def test_fixed_trend_is_least_squares_under_a_wide_prior(gaussian, prior, tolerance, gap):
    y = np.random.default_rng(0).normal(size=25) + np.arange(25)
    y[gap] = np.nan
    spec = {
        **TREND,
        "parameters": {"level": {"value": 0, "varies": "trend", "variance": prior, "slope_variance": prior}},
    }
    run = gaussian(spec, pd.DataFrame({"y": y}))
    X, y = np.column_stack([np.ones(25), np.arange(25)])[y == y], y[y == y]
    assert_allclose(run.smoothed_mean[0], np.linalg.lstsq(X, y)[0], rtol=tolerance)
    assert_allclose(run.smoothed_cov[0], 4 * np.linalg.inv(X.T @ X), rtol=tolerance)


def test_a_state_that_stays_diffuse_says_so(gaussian):
    with pytest.warns(ssm.RunWarning, match="never pins down the state 'v_level'"):
        run = gaussian(TREND, pd.DataFrame({"y": [3.0, np.nan, np.nan]}))
    assert run.smoothed_sd.values.tolist() == [[2, np.inf], [np.inf, np.inf], [np.inf, np.inf]]
    assert run.smoothed_mean[0, 0] == 3


def test_diagonal_covariance_changes_only_what_is_kept(gaussian):
    model = Linear.random(2, diffuse=True)
    full, lean = gaussian(model.spec, model.data), gaussian(model.spec, model.data, covariance="diagonal")
    assert not [name for name in lean.data_vars if name.endswith("_cov")]
    for name in lean.data_vars:
        assert lean[name].equals(full[name]), name


def test_repeated_exact_observation_counts_once(gaussian):
    once = {"format": 1, "states": {"a": {"initial": 0, "variance": 1}}, "dynamics": {"a": "0.5 * a"}}
    once |= {"process_variance": {"a": 1}, "observations": {"y": "a"}}
    twice = {**once, "observations": {"y": "a", "z": "3 * a"}}
    y = np.array([0.3, -1.0, 0.7])
    run = gaussian(twice, pd.DataFrame({"y": y, "z": 3 * y}))
    close(run.loglik, -(3 * np.log(2 * np.pi) + 0.3**2 + 1.15**2 + 1.2**2) / 2)
    assert (run.filtered_sd == 0).all()
    with pytest.raises(ssm.SolverError, match="at time 1, the observation 'z' differs"):
        gaussian(twice, pd.DataFrame({"y": y, "z": 3 * y + [0, 1, 0]}))


def test_nile_with_a_wide_prior(gaussian):
    run = gaussian({"extends": "nile", "states": {"level": {"variance": 1e7}}})
    assert run.loglik == pytest.approx(-641.5855785, abs=5e-8)
    assert run.filtered_mean.sel(time=1970).item() == pytest.approx(798.3702926, abs=5e-8)
    assert run.filtered_cov.sel(time=1970).item() == pytest.approx(4032.157942, abs=5e-7)
    assert run.smoothed_mean.sel(time=1871).item() == pytest.approx(1111.220258, abs=5e-7)


def test_nile_as_written(gaussian):
    assert gaussian("nile").loglik == pytest.approx(-633.46456, abs=5e-6)


@pytest.mark.parametrize(("scheme", "growth"), [("euler", 0.75), ("implicit", 0.8), ("rk4", 1595 / 2048)])
def test_continuous_time_cuts_gaps_into_equal_steps(gaussian, scheme, growth):
    """dx = -x dt with steps of 0.25 is a discrete model with rows missing."""
    base = {"format": 1, "states": {"x": {"initial": 1, "variance": 2}}, "observations": {"y": "x"}}
    base["observation_variance"] = {"y": 0.1}
    flowing = {**base, "dynamics": {"x": "-x"}, "process_variance": {"x": 2}}
    flowing["time"] = {"kind": "continuous", "step": 0.3, "scheme": scheme, "start": -0.5}
    stepping = {**base, "dynamics": {"x": f"{growth} * x"}, "process_variance": {"x": 0.5}}
    stepping["time"] = {"step": 0.25, "start": -0.5}
    data = pd.DataFrame({"time": [0, 0.25, 1, 1.5, 2.5], "y": [1, 0.4, -0.3, np.nan, 0.8]})
    run, reference = gaussian(flowing, data), gaussian(stepping, data).sel(time=data.time.values)
    for name in ("loglik", "predicted_cov", "filtered_mean", "smoothed_mean", "smoothed_cov"):
        close(run[name], reference[name])
