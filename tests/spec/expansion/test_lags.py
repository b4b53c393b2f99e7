import numpy as np
import pandas as pd
import pytest
import scipy.signal
import scipy.stats

import ssm

ARMA = """\
format: 1
parameters: {phi1: 0.5, phi2: -0.3, theta: 0.4}
shocks: {e: 2}
states:
  x: {variance: stationary}
dynamics:
  x: phi1 * x + phi2 * lag(x) + e + theta * lag(e)
observations: {y: x}
"""
Y = np.random.default_rng(1).normal(size=12)


def test_an_arma_has_its_exact_likelihood_and_shows_one_state(load):
    weights = scipy.signal.lfilter([1, 0.4], [1, -0.5, 0.3], np.eye(1, 300)[0])
    cov = scipy.linalg.toeplitz([2 * weights[: 300 - k] @ weights[k:] for k in range(len(Y))])
    run = ssm.filter(load(ARMA), pd.DataFrame({"y": Y}))
    assert float(run["loglik"]) == pytest.approx(scipy.stats.multivariate_normal(cov=cov).logpdf(Y), rel=1e-10)
    assert list(run["state"].values) == list(run["state_other"].values) == ["x"]


def test_an_input_was_at_its_first_value_unless_the_spec_says(load):
    text = "format: 1\ninputs: [u]\nstates:\n  x: 0\ndynamics: {x: x}\nobservations:\n  y: lag(u) + 10 * lag(u, 3)\n"
    data = pd.DataFrame({"u": [1.0, 2, 3, 4, 5]})
    assert ssm.simulate(load(text), data)["observations"].values.ravel().tolist() == [11, 11, 12, 13, 24]
    told = load(text.replace("  x: 0\n", "  x: 0\n  lag(u, 2): 7\n"))
    assert ssm.simulate(told, data)["observations"].values.ravel().tolist() == [71, 71, 12, 13, 24]


def test_a_lag_starts_as_an_independent_copy(load):
    model = load("format: 1\nstates: {x: {initial: 3, variance: 2}}\ndynamics: {x: x}\nobservations: {y: x + lag(x)}")
    run = ssm.filter(model, pd.DataFrame({"y": [1.0]}))
    assert (run["predicted_observation"].item(), run["predicted_observation_sd"].item()) == pytest.approx((6, 2))


def test_lags_over_a_set_give_way_to_declared_names(load):
    model = load("""\
format: 1
time: {end: 6}
sets: {p: 2, k: [a]}
states:
  x[k]: 1
  lag(x[k]): 0
  x_lag1[k]: 5
dynamics:
  x[k]: sum(p, lag(x[k], p - 1))
  x_lag1[k]: 5
""")
    states = ssm.simulate(model)["states"]
    assert states.values.T.tolist() == [[1, 1, 2, 3, 5, 8, 13], [5] * 7]


@pytest.mark.parametrize(
    ("new", "words"),
    [
        ("lag(z)", "undeclared name 'z'"),
        ("lag(x + 1)", "lag takes one name"),
        ("lag(lag(x))", "lag takes one name"),
        ("lag(x, -1)", "not negative"),
        ("lag(x, 1.5)", "whole number"),
        ("lag(x, phi1)", "whole number"),
        ("lag(phi1)", "is a parameter"),
        ("lag(y)", "data.columns"),
    ],
)
def test_mistakes(load, new, words):
    with pytest.raises(ssm.SpecError, match=f"line 7: dynamics.x: .*{words}"):
        load(ARMA.replace("lag(x)", new))


def test_continuous_time_has_no_lags(load):
    with pytest.raises(ssm.SpecError, match=r"line 7: .*discrete time"):
        load(ARMA + "time: {kind: continuous}")


def test_a_shock_whose_variance_wanders_needs_a_start_for_its_lag(load):
    text = "format: 1\ntime: {end: 1}\nshocks: {e: exp(h), u: 1}\n"
    text += "dynamics: {h: h + u, x: lag(e)}\nstates:\n  h: 0\n  x: 0\n"
    with pytest.raises(ssm.SpecError, match=r"line 4: .*add 'lag\(e\): "):
        load(text)
    assert ssm.simulate(load(text + "  lag(e): 3"), seed=0)["states"].sel(state="x").values.tolist() == [0, 3]


@pytest.mark.parametrize("observed", ["x", "(x + lag(x)) / 2"])
def test_the_plot_of_invert_does_without_the_lags(load, observed):
    model = load(
        "format: 1\nparameters: {a: {estimate: true, min: 0, max: 1}}\nstates: {x: 1}\ndefinitions: {d: a * lag(x)}\n"
        f"dynamics: {{x: d}}\nobservations: {{y: {observed}}}\ntime: {{end: 5}}"
    )
    data = pd.DataFrame({"y": ssm.simulate(model, parameters={"a": 0.3})["observations"].values.ravel()})
    run = ssm.invert(model, data, seed=1)
    assert run["estimate"].item() == pytest.approx(0.3)
    assert "d against x_lag1" in [axes.get_title("left") for axes in ssm.plot(run, "run.png").axes]


@pytest.mark.parametrize("options", [{"horizon": 2}, {"until": 2}])
def test_a_forecast_from_earlier_data_as_an_input_is_warned_of(options):
    columns = {"y": "log(a)", "past": "lag(log(a))", "other": "lag(b)"}
    spec = {"format": 1, "inputs": ["past", "other"], "data": {"columns": columns, "require": ["past"]}}
    spec |= {"components": {"e": {"kind": "level", "variance": 1}}, "observations": {"y": "past + other + e"}}
    with pytest.warns(ssm.RunWarning, match="do not feed back into past, made"):
        ssm.filter(spec, pd.DataFrame({"time": range(5), "a": [1, 2, 3, 2, 1], "b": 1}), **options)
