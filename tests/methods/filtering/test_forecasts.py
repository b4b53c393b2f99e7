"""Forecasts, their scores, and the tests of the innovations."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.diagnostic import acorr_ljungbox

import ssm

AUTOREGRESSION = {
    "format": 1,
    "parameters": {"rho": 0.8, "q": 2, "r": 0.5},
    "time": {"start": 0, "end": 299},
    "states": {"x": {"initial": 0, "variance": 5}},
    "dynamics": {"x": "rho * x"},
    "observations": {"y": "x"},
    "process_variance": {"x": "q"},
    "observation_variance": {"y": "r"},
}


@pytest.fixture(scope="module")
def sample():
    return pd.DataFrame({"y": ssm.simulate(AUTOREGRESSION, seed=0).observations.values[:, 0]})


def test_a_forecast_and_its_scores_have_closed_forms(gaussian, sample):
    data = sample[:40].copy()
    data.loc[[0, 29, 33], "y"] = np.nan
    run = gaussian(AUTOREGRESSION, data, until=29, horizon=5).squeeze()
    mean, variance, lead = float(run.filtered_mean[29]), float(run.filtered_cov[29]), np.arange(1, 16)
    forecast, sd = 0.8**lead * mean, np.sqrt(0.64**lead * variance + 2 * (1 - 0.64**lead) / 0.36 + 0.5)
    assert_allclose(run.time, np.arange(45))
    assert_allclose(run.predicted_observation[30:], forecast, rtol=1e-10)
    assert_allclose(run.predicted_observation_sd[30:], sd, rtol=1e-10)
    errors, y = (data.y[30:] - forecast[:10]), data.y
    assert run.forecast_mse == pytest.approx((errors**2).mean())
    assert run.coverage == pytest.approx((abs(errors) <= stats.norm.ppf(0.975) * sd[:10]).sum() / 9)
    line = np.polyval(np.polyfit([1, 28], y[[1, 28]], 1), np.arange(30, 40))
    assert run.drift_mse == pytest.approx(((y[30:] - line) ** 2).mean())


def test_nothing_after_until_is_seen(gaussian, sample):
    whole, cut = gaussian(AUTOREGRESSION, sample[:40], until=19), gaussian(AUTOREGRESSION, sample[:20], horizon=20)
    for name in ("predicted_mean", "filtered_sd", "smoothed_mean", "smoothed_cov", "loglik", "ljung_box_p"):
        assert_allclose(whole[name], cut[name], rtol=1e-12)


def test_an_observation_left_out_is_scored_but_not_used(gaussian):
    hidden = gaussian("solow-us", observe=["k", "s", "delta", "y"])
    without = gaussian({"extends": "solow-us", "observations": {"n": None}, "observation_variance": {"n": None}})
    assert_allclose(hidden.filtered_mean, without.filtered_mean, rtol=1e-9, atol=1e-12)
    assert hidden.innovation.sel(observation="n").isnull().all()
    assert np.isfinite(hidden.forecast_mse.sel(observation="n"))


@pytest.mark.parametrize(("length", "lags"), [(300, 10), (30, 5)])
def test_diagnostics_agree_with_statsmodels_and_scipy(sample, length, lags):
    data = sample[:length].copy()
    data.loc[[3, 17], "y"] = np.nan
    run = ssm.filter(AUTOREGRESSION, data).squeeze()
    z = (run.innovation / run.predicted_observation_sd).dropna("time").values
    assert run.ljung_box_p == pytest.approx(acorr_ljungbox(z, [lags]).lb_pvalue.item(), rel=1e-9)
    assert run.normality_p == pytest.approx(stats.jarque_bera(z).pvalue, rel=1e-9)
    assert run.innovation_ratio == pytest.approx((z**2).mean(), rel=1e-12)


@pytest.mark.parametrize(
    ("parameters", "verdict"),
    [
        ({}, "agree with the stated noise, and look independent and normal"),
        ({"q": 0.2, "r": 0.05}, "larger than the stated noise (y)"),
        ({"q": 20, "r": 5}, "smaller than the stated noise (y)"),
        ({"rho": 0}, "autocorrelated (y)"),
    ],
)
def test_the_summary_says_what_is_wrong(sample, parameters, verdict):
    summary = ssm.summary(ssm.filter(AUTOREGRESSION, sample, parameters=parameters, backend="numba"))
    assert verdict in " ".join(summary.split())


def test_the_summary_fits_a_screen_and_admits_a_loss():
    summary = ssm.summary(ssm.filter("solow-us"))
    assert "The forecast loses to drift" in summary
    assert len(summary.splitlines()) <= 24


def test_a_warning_points_at_the_callers_line():
    with pytest.warns(ssm.RunWarning) as caught:
        ssm.filter({"extends": "nile", "states": {"level": {"variance": 1e9}}}, method="pf", particles=50, seed=0)
    assert {each.filename for each in caught} == {__file__}


def test_a_step_that_turns_decay_into_growth_is_pointed_out(sample):
    decay = {**AUTOREGRESSION, "time": {"kind": "continuous"}, "dynamics": {"x": "-rho * x"}}
    assert "unstable" not in ssm.summary(ssm.filter(decay, sample[:20], parameters={"rho": 2.7}))
    with pytest.warns(ssm.RunWarning, match="unstable for rk4"):
        ssm.filter(decay, sample[:20], parameters={"rho": 2.9})
