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
from ssm.spec.yaml_text import write_yaml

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


@pytest.mark.parametrize(("period", "harmonics"), [(12, 2), (52.18, 1), (4, 2)])
def test_a_trigonometric_seasonal_beside_a_damped_trend(period, harmonics):
    """Against the textbook form, in which each wave has its own two states, written out by hand."""
    data = pd.DataFrame({"y": dataset("elnino").iloc[:5, 1:].to_numpy().ravel()})
    states = {"level": {"initial": 0, "variance": "diffuse"}, "slope": {"initial": 0, "variance": 0.1 / 0.36}}
    dynamics, waves = {"level": "level + slope", "slope": "0.8 * slope"}, []
    for k in range(1, harmonics + 1):
        c, s = np.cos(2 * np.pi * k / period), np.sin(2 * np.pi * k / period)
        moves = {f"c{k}": f"{c} * c{k} + {s} * s{k}", f"s{k}": f"{c} * s{k} - {s} * c{k}"}
        dynamics |= {f"c{k}": f"-c{k}"} if 2 * k == period else moves
        waves.append(f"c{k}")
    common = {"format": 1, "observation_variance": {"y": 0.5}}
    by_hand = {
        "states": dict.fromkeys(dynamics, states["level"]) | states,
        "dynamics": dynamics,
        "process_variance": dict.fromkeys(dynamics, 0.01) | {"level": 0.2, "slope": 0.1},
        "observations": {"y": " + ".join(["level", *waves])},
    }
    components = {
        "level": {"kind": "trend", "variance": 0.2, "slope_variance": 0.1, "damping": 0.8},
        "season": {"kind": "seasonal", "period": period, "harmonics": harmonics, "variance": 0.01},
    }
    ours = ssm.filter(
        common | {"components": components, "observations": {"y": "level + season"}}, data, decompose=True
    )
    theirs = ssm.filter(common | by_hand, data, decompose=True)
    assert list(ours["state"].values) == ["level", "level_slope", "season"]
    assert float(ours["loglik"]) == pytest.approx(float(theirs["loglik"]), abs=1e-7)
    season = theirs["smoothed_mean"].sel(state=waves).sum("state")
    np.testing.assert_allclose(ours["smoothed_mean"].sel(state="season"), season, atol=1e-7)
    shocks = theirs["contribution"].sel(source=list(dynamics)[2:]).sum("source")
    np.testing.assert_allclose(ours["contribution"].sel(source="season_shock"), shocks, atol=1e-7)


@pytest.mark.parametrize(
    ("order", "seasonal"), [((2, 2, 1), (0, 0, 0, 0)), ((3, 1, 2), (1, 1, 2, 2)), ((0, 1, 0), (1, 0, 0, 4))]
)
def test_any_order_has_the_likelihood_of_statsmodels(order, seasonal):
    y = dataset("macrodata")["unemp"].to_numpy()[:40]
    spec = {"components": {"c": {"kind": "arima", "order": order, "seasonal": seasonal}}, "observations": {"y": "c"}}
    model = ssm.load({"format": 1} | spec)
    values = {name: 0.3 / k * (-1) ** (k + 1) for k, name in enumerate(model.parameter_names, 1)} | {"c_variance": 0.2}
    kinds = ("c_ar", "c_ma", "c_seasonal_ar", "c_seasonal_ma")
    ar, ma, seasonal_ar, seasonal_ma = ([v for name, v in values.items() if name.startswith(kind)] for kind in kinds)

    def product(short, long, sign):
        spaced = np.zeros(len(long) * seasonal[3] + 1)
        spaced[:: seasonal[3] or 1] = [1, *(sign * np.array(long))]
        return sign * np.convolve([1, *(sign * np.array(short))], spaced)[1:]

    # Multiplied out, since statsmodels refuses lags that both factors have.
    phi, theta = product(ar, seasonal_ar, -1), product(ma, seasonal_ma, 1)
    shape = {"order": (len(phi), order[1], len(theta)), "seasonal_order": (0, seasonal[1], 0, seasonal[3])}
    expected = sm.tsa.SARIMAX(y, **shape, use_exact_diffuse=True).loglike(np.array([*phi, *theta, 0.2]))
    run = ssm.filter(model, pd.DataFrame({"y": y}), parameters=values)
    assert float(run["loglik"]) == pytest.approx(expected, abs=1e-6)


def test_a_cycle_in_continuous_time_has_its_period_and_damping():
    spec = {
        "format": 1,
        "time": {"kind": "continuous", "step": 0.01, "end": 3},
        "parameters": {"pi": 2},
        "components": {"c": {"kind": "cycle", "period": 2.5, "damping": 0.8, "variance": 1}},
        "states": {"c": 1},
    }
    path = ssm.simulate(spec, noise=False)["states"].sel(state="c")
    np.testing.assert_allclose(path, 0.8**path.time * np.cos(2 * np.pi * path.time / 2.5), atol=1e-7)


def test_a_start_that_is_not_invertible_gives_the_invertible_twin_and_its_errors(load):
    case, theirs = fitted(arma)
    run = ssm.fit(load(case.spec), case.data, parameters={"noise_ma1": -6, "noise_ar1": 2, "noise_ar2": 0.5})
    np.testing.assert_allclose(run["estimate"], theirs.params, rtol=1e-3)
    errors = np.sqrt(np.diag(theirs.cov_params_approx))
    np.testing.assert_allclose(run["standard_error"], errors, rtol=5e-3)


@pytest.mark.long
@pytest.mark.parametrize("described", ["", "parameters: {c_ma2: {value: 0, estimate: false}}"])
def test_differenced_noise_has_its_root_on_the_unit_circle(load, described):
    model = load(
        f"format: 1\ncomponents: {{c: {{kind: arima, order: [0, 1, 2]}}}}\nobservations: {{y: c}}\n{described}"
    )
    with warnings.catch_warnings(record=True, action="always") as said:
        run = ssm.fit(model, pd.DataFrame({"y": np.random.default_rng(0).normal(size=120)}))
    coefficients = run["estimate"].to_series().filter(like="_ma")
    assert np.abs(np.roots([1, *coefficients])).max() == pytest.approx(1, abs=1e-3)
    assert np.abs(np.roots([1, *coefficients])).max() <= 1 + 1e-12
    assert described or "root on the unit circle" in str(said[0].message)


def test_parameters_describe_a_component_further(load):
    model = load("""\
format: 1
sets: {region: [a, b]}
components:
  level[region]: {kind: level, variance: {a: 0, b: null}}
  noise[region]: {kind: arima, order: [2, 0, 0], variance: shared}
parameters:
  shared: 2
  noise_ar1[region]: {max: 0.9}
  noise_ar2[b]: {value: 0, estimate: false}
  noise_shock[a]: 7
definitions:
  noise_ar2[a]: noise_ar1[a] / 10
""")
    assert {each.name: each.upper for each in model.estimated} == {
        "noise_ar1[a]": 0.9,
        "noise_ar1[b]": 0.9,
        "level_variance[b]": np.inf,
    }
    assert [each.name for each in model.shocks] == ["level_shock[b]", "noise_shock_[a]", "noise_shock[b]"]
    assert load(write_yaml(model.expansion.content)).expansion.content == model.expansion.content


def test_only_fit_goes_without_values(load):
    with pytest.warns(ssm.RunWarning, match="no value for mean, noise_ar1, noise_ar2, noise_ma1, noise_variance"):
        ssm.simulate(load(start("arma")))


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        ("{kind: seasnal}", "Did you mean 'seasonal'"),
        ("{kind: level, period: 4}", "takes only variance"),
        ("{kind: level, variance: -1}", "cannot be negative"),
        ("{kind: level, variance: nois}", "components.season.variance: undeclared name 'nois'"),
        ("{kind: level, variance: 2 noise}", "expected an operator"),
        ("{kind: seasonal}", "needs a `period`"),
        ("{kind: seasonal, period: 52.18}", "give `harmonics`"),
        ("{kind: seasonal, period: 12, harmonics: 7}", "at most 6"),
        ("{kind: seasonal, period: 1}", "at least 2"),
        ("{kind: cycle, damping: 1.2}", "between 0 and 1"),
        ("{kind: arima}", "needs `order"),
        ("{kind: arima, order: [1, 1]}", r"expected \[p, d, q\]"),
        ("{kind: arima, order: [1, -1, 0]}", "greater than or equal to 0"),
        ("{kind: arima, seasonal: [1, 0, 0, 1]}", "must be at least 2"),
    ],
)
def test_a_mistake_is_placed_at_its_line(load, entry, words):
    with pytest.raises(ssm.SpecError, match=f"model.yaml, line 5: .*{words}"):
        load(STRUCTURAL.replace("{kind: seasonal, period: 4}", entry))


def test_a_familys_coefficient_without_its_set_is_told_how_to_be_written(load):
    text = "format: 1\nsets: {r: [a, b]}\nobservations:\n  y[r]: c[r]\n"
    text += "components:\n  c[r]: {kind: arima, order: [1, 0, 0]}\n"
    with pytest.raises(ssm.SpecError, match=r"Describe them as 'c_ar1\[r\]'"):
        load(text + "parameters: {c_ar1: 0.5}\n")
    model = load(text + 'parameters: {shared: {estimate: true}}\ndefinitions: {"c_ar1[r]": shared}\n')
    assert [each.name for each in model.estimated] == ["shared", "c_variance[a]", "c_variance[b]"]


def test_a_value_that_is_not_stationary_is_refused_at_the_component(load):
    with pytest.raises(ssm.SpecError, match=r"line 5: components.noise: 'noise' is not stationary"):
        ssm.simulate(load(start("arma")), parameters={"noise_ar1": 1.5})
