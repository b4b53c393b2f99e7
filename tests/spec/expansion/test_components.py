"""Components against statsmodels, on the series that it ships."""

import functools
import warnings
from dataclasses import dataclass
from importlib import resources
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ssm

sm = pytest.importorskip("statsmodels.api")
Initialization = pytest.importorskip("statsmodels.tsa.statespace.initialization").Initialization

AHEAD = 8
STRUCTURAL = """\
format: 1
inputs: [rate]
components:
  level: {kind: trend}
  season: {kind: seasonal, period: 4}
  cycle: {kind: cycle}
parameters:
  effect: {estimate: true}
  noise: {estimate: true}
observations: {y: level + season + cycle + effect * rate}
observation_variance: {y: noise}
"""


@dataclass
class Case:
    spec: str
    data: pd.DataFrame
    oracle: object
    values: object  # from statsmodels' parameters to ours
    states: dict  # ours, with the matching row of statsmodels' state


def start(kind):
    return (resources.files("ssm.cli") / "starts" / f"{kind}.yaml").read_text()


def dataset(name):
    return getattr(sm.datasets, name).load_pandas().data


def growth():
    return 100 * np.log(dataset("macrodata")[["realgdp", "realcons", "realinv"]]).diff().dropna().to_numpy()


def named(*names):
    return lambda parameters: dict(zip(names, parameters, strict=True))


def structural():
    y, rate = (dataset("macrodata")[name].to_numpy() for name in ("unemp", "tbilrate"))
    oracle = sm.tsa.UnobservedComponents(
        y,
        "local linear trend",
        seasonal=4,
        cycle=True,
        stochastic_cycle=True,
        damped_cycle=True,
        cycle_period_bounds=(2, 80),
        exog=rate,
    )
    # statsmodels starts even a damped cycle diffuse, unless told otherwise.
    oracle.ssm.initialization = start = Initialization(7)
    start.set((0, 5), "diffuse")
    start.set((5, 7), "stationary")
    oracle.ssm.loglikelihood_burn = 0
    variances = ["noise", *(f"{name}_variance" for name in ("level", "level_slope", "season", "cycle"))]

    def values(p):
        return named(*variances, "cycle_period", "cycle_damping", "effect")([*p[:5], 2 * np.pi / p[5], *p[6:]])

    states = {"level": 0, "level_slope": 1, "season": 2, "cycle": 5}
    return Case(STRUCTURAL, pd.DataFrame({"y": y, "rate": rate}), oracle, values, states)


def arma():
    y = dataset("sunspots")["SUNACTIVITY"].to_numpy()
    values = named("mean", "noise_ar1", "noise_ar2", "noise_ma1", "noise_variance")
    return Case(start("arma"), pd.DataFrame({"y": y}), sm.tsa.ARIMA(y, order=(2, 0, 1)), values, {"noise": 0})


def airline():
    y = dataset("co2")["co2"].resample("MS").mean()["1961":"1972"].to_numpy()  # with gaps
    oracle = sm.tsa.SARIMAX(y, order=(0, 1, 1), seasonal_order=(0, 1, 1, 12), use_exact_diffuse=True)
    values = named("series_ma1", "series_seasonal_ma1", "series_variance")
    return Case(start("airline"), pd.DataFrame({"y": y}), oracle, values, {})


def regression():
    x, y, _ = growth().T
    values = named("intercept", "slope", "error_ar1", "error_ma1", "error_variance")
    oracle = sm.tsa.ARIMA(y, x, order=(1, 0, 1))
    return Case(start("regression"), pd.DataFrame({"y": y, "x": x}), oracle, values, {"error": 0})


def var():
    y = np.column_stack([growth()[:, 0], dataset("macrodata")["infl"][1:]])

    def values(p):
        root = np.array([[p[10], 0], [p[11], p[12]]])
        return {"constant": p[:2], "a": p[2:10].reshape(2, 2, 2).swapaxes(0, 1), "cov": root @ root.T}

    data = pd.DataFrame(y, columns=["y[output]", "y[prices]"])
    return Case(start("var"), data, sm.tsa.VARMAX(y, order=(2, 0)), values, {"x[output]": 0, "x[prices]": 1})


def factor():
    y = growth()
    oracle = sm.tsa.DynamicFactor(y, k_factors=1, factor_order=2, exog=np.ones(len(y)))

    def values(p):
        return {"loading": p[:3], "mean": p[3:6], "noise": p[6:9], "factor_ar1": p[9], "factor_ar2": p[10]}

    data = pd.DataFrame(y, columns=["y[output]", "y[spending]", "y[investment]"])
    return Case(start("factor"), data, oracle, values, {"factor": 0})


def nowcast():
    file = Path(sm.tsa.statespace.__file__).parent / "tests/results/frbny_nowcast/Nowcasting/data/US/2016-06-29.csv"
    if not file.exists():
        pytest.skip("this statsmodels lacks its nowcasting data")
    levels = np.log(pd.read_csv(file)[["INDPRO", "RSAFS", "PAYEMS", "GDPC1"]])
    rates = levels.diff().assign(GDPC1=levels["GDPC1"].diff(3))[-240:]
    y = ((rates - rates.mean()) / rates.std()).to_numpy()
    oracle = sm.tsa.DynamicFactorMQ(y, k_endog_monthly=3, idiosyncratic_ar1=False, standardize=False)

    def values(p):
        # It estimates the factor's variance too, which is only a matter of scale.
        loadings = p[:4] * p[5]
        return {
            "loading": loadings[:3],
            "gdp_loading": loadings[3],
            "factor_ar1": p[4],
            "noise": p[6:9],
            "own_variance": p[9],
        }

    data = pd.DataFrame(y, columns=["y[production]", "y[sales]", "y[jobs]", "gdp"])
    return Case(start("nowcast"), data, oracle, values, {})


@functools.cache
def fitted(make):
    case = make()
    with warnings.catch_warnings(action="ignore"):
        if isinstance(case.oracle, sm.tsa.ARIMA):
            return case, case.oracle.fit()
        if isinstance(case.oracle, sm.tsa.DynamicFactorMQ):
            return case, case.oracle.fit(em_initialization=False, disp=False)  # else it estimates the first state too
        return case, case.oracle.fit(maxiter=500, disp=False)


QUICK = [arma, regression]
SLOW = [structural, airline, var, factor, nowcast]


@pytest.mark.parametrize("make", [*QUICK, *SLOW])
def test_likelihood_smoother_and_forecast_at_equal_parameters(load, make):
    case = make()
    parameters = case.oracle.start_params
    case.oracle.ssm.tolerance = 0  # or it would stop updating a covariance that has nearly settled
    with warnings.catch_warnings(action="ignore"):
        theirs = case.oracle.smooth(parameters, cov_type="none")
    assert len(case.spec.splitlines()) <= 15
    run = ssm.filter(load(case.spec), case.data, parameters=case.values(parameters), horizon=AHEAD)
    assert float(run["loglik"]) == pytest.approx(theirs.llf, abs=1e-6)
    for name, row in case.states.items():
        ours = run.sel(state=name).isel(time=slice(-AHEAD))
        np.testing.assert_allclose(ours["smoothed_mean"], theirs.smoothed_state[row], atol=1e-6)
        np.testing.assert_allclose(ours["smoothed_sd"] ** 2, theirs.smoothed_state_cov[row, row], atol=1e-6)
    given = [name for name in ("rate", "x") if name in case.data]
    exog = np.tile(case.data[given].iloc[-1], (AHEAD, 1)) if given else np.ones(AHEAD) if make is factor else None
    forecast = theirs.get_forecast(AHEAD, exog=exog)
    for name, expected in (("", forecast.predicted_mean), ("_sd", forecast.se_mean)):
        np.testing.assert_allclose(run[f"predicted_observation{name}"][-AHEAD:].squeeze(), expected, atol=1e-6)


@pytest.mark.parametrize("make", [*QUICK, *(pytest.param(each, marks=pytest.mark.long) for each in SLOW)])
def test_fit_reaches_the_maximum_from_no_start(load, make):
    case, theirs = fitted(make)
    with warnings.catch_warnings(action="ignore", category=ssm.RunWarning):  # of variances that are zero
        run = ssm.fit(load(case.spec), case.data)
    assert run["stop_reason"] == "converged"
    assert float(run["loglik"]) >= theirs.llf - 1e-5
