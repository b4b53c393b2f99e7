"""Doses, harvests and resets, against closed forms and against the same model written without them."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal

import ssm

ORAL = {
    "format": 1,
    "time": {"kind": "continuous", "step": 0.02},
    "parameters": {"ka": 1.2, "ke": 0.2, "volume": 30},
    "inputs": ["dose"],
    "states": {"gut": 0, "body": 0},
    "dynamics": {"gut": "-ka * gut", "body": "ka * gut - ke * body"},
    "jumps": {"gut": "dose"},
    "observations": {"level": "body / volume"},
    "observation_variance": {"level": 0.01},
}
DOSES = {0: 100, 6: 50, 12: 80}
SAMPLES = np.array([0.5, 1.3, 3, 6, 7.1, 9, 12, 13, 16])


def level(t, ka=1.2, ke=0.2, volume=30):
    """Bateman's function, once for each dose."""
    since = np.maximum(np.subtract.outer(t, list(DOSES)), 0)
    return (np.exp(-ke * since) - np.exp(-ka * since)) @ list(DOSES.values()) * ka / (ka - ke) / volume


def visits():
    doses = pd.DataFrame({"time": list(DOSES), "dose": list(DOSES.values())})
    return pd.concat([doses, pd.DataFrame({"time": SAMPLES, "level": level(SAMPLES)})]).sort_values("time")


@pytest.mark.parametrize(("scheme", "step", "error"), [("rk4", 0.02, 1e-7), ("implicit", 0.005, 0.01)])
def test_repeated_doses_meet_their_closed_form(scheme, step, error):
    run = ssm.simulate(ORAL | {"time": {"kind": "continuous", "step": step, "scheme": scheme}}, visits(), noise=False)
    assert_allclose(run["observations"][:, 0], level(run["time"].values), atol=error)
    assert run["inputs"].sel(input="dose").sum() == 230


@pytest.mark.parametrize(
    ("method", "backend"),
    [("ekf", "filterpy"), ("ukf", "filterpy"), ("ekf", "numba"), ("ukf", "numba"), ("enkf", "numba"), ("pf", "numba")],
)
def test_every_filter_gives_the_doses(method, backend):
    spec = ORAL | {"time": {"kind": "continuous", "step": 0.1}}
    run = ssm.filter(spec, visits(), method=method, backend=backend, horizon=3, particles=10, seed=0)
    assert_allclose(run["predicted_observation"][:, 0], level(run["time"].values), atol=1e-4)


@pytest.mark.parametrize("verb", [ssm.fit, ssm.invert])
def test_the_share_of_a_dose_is_estimated(verb):
    share = {"share": {"value": 0.3, "estimate": True, "min": 0.1, "max": 3}}
    spec = ORAL | {"parameters": ORAL["parameters"] | share, "jumps": {"gut": "share * dose"}}
    run = verb(spec, visits(), seed=0)
    assert float(run["estimate"][0]) == pytest.approx(1, abs=1e-6)
    if verb is ssm.fit:
        assert float(run["standard_error"][0]) == pytest.approx(0.1 / np.linalg.norm(level(SAMPLES)), rel=1e-5)
    else:
        assert_allclose(run["states"].sel(state="body") / 30, level(run["time"].values), atol=1e-5)


@pytest.mark.parametrize("backend", ["filterpy", "numba"])
def test_a_counter_that_is_reset_has_independent_counts(backend):
    """Brownian motion with drift, from a start before the first row, and read twice at time 3."""
    spec = {
        "format": 1,
        "time": {"kind": "continuous", "step": 0.25, "start": 0},
        "states": {"cases": 0},
        "dynamics": {"cases": 2},
        "jumps": {"cases": "-cases"},
        "process_variance": {"cases": 0.5},
        "observations": {"y": "cases"},
        "observation_variance": {"y": 0.1},
    }
    data = pd.DataFrame({"time": [1, 3, 3, 3.6], "y": [2.5, 3.1, 3.4, 1]})
    gaps = np.array([1, 2, 2, 0.6])
    cov = 0.5 * gaps * np.equal.outer(data["time"].values, data["time"].values) + 0.1 * np.eye(4)
    run = ssm.filter(spec, data, backend=backend)
    assert float(run["loglik"]) == pytest.approx(multivariate_normal(2 * gaps, cov).logpdf(data["y"]))


@pytest.mark.parametrize("method", ["ekf", "ukf"])
def test_in_discrete_time_the_step_and_its_noise_start_from_the_jump(method):
    base = {
        "format": 1,
        "inputs": ["u"],
        "states": {"x": {"initial": 2, "variance": 0.1}},
        "shocks": {"e": 0.01},
        "observations": {"y": "x"},
        "observation_variance": {"y": 0.2},
    }

    def moving(x):
        return {"dynamics": {"x": f"0.9 * {x} * exp(e)"}, "process_variance": {"x": f"0.01 * {x}^2"}}

    data = pd.DataFrame({"time": [0, 1, 2, 5, 6], "u": [1, np.nan, 2, np.nan, 1], "y": [2, 2.5, 2, 2.2, 1.4]})
    filled = data.set_index("time").reindex(range(8)).fillna({"u": 0}).reset_index()
    run = ssm.filter(base | moving("x") | {"jumps": {"x": "u - 0.1 * x"}}, data, method=method, horizon=1)
    plain = ssm.filter(base | moving("(0.9 * x + u)"), filled, method=method)
    for name in ("smoothed_mean", "smoothed_sd", "loglik"):
        assert_allclose(run[name], plain[name], rtol=1e-9)
    assert "held" not in ssm.summary(run)


def test_a_family_jumps_at_once_and_within_bounds():
    spec = {
        "format": 1,
        "time": {"end": 2},
        "sets": {"i": {"size": 2, "cyclic": True}},
        "states": {"x[i]": {"initial": "3 * i", "min": 0}},
        "dynamics": {"x[i]": "x[i] + 1"},
        "jumps": {"x[i]": "-x[i+1]"},
    }
    assert_allclose(ssm.simulate(spec)["states"], [[3, 6], [1, 4], [1, 4]])


def test_a_field_jumps_at_each_node():
    spec = {
        "format": 1,
        "time": {"kind": "continuous", "step": 0.5, "end": 1},
        "space": {"x": {"from": 0, "to": 1, "nodes": 3}},
        "states": {"k": 0},
        "dynamics": {"k": 0},
        "jumps": {"k": "x * (t < 0.2)"},
    }
    assert_allclose(ssm.simulate(spec)["states"][-1, 0], [0, 0.5, 1])


def test_an_input_that_more_than_jumps_read_needs_every_row():
    with pytest.raises(ssm.DataError, match="'dose' is missing"):
        ssm.filter(ORAL | {"observations": {"level": "body + dose"}}, visits())


@pytest.mark.parametrize(
    ("verb", "changes", "cause"),
    [
        (ssm.load, {"jumps": {"gutt": "dose"}}, "not a state. Did you mean 'gut'"),
        (ssm.load, {"jumps": {"gut": "e"}, "shocks": {"e": 1}}, "jumps.gut"),
        (ssm.observability, {}, "observability cannot handle `jumps`"),
        (ssm.control, {"controls": {"u": {}}, "objective": {"minimize": "u^2"}}, "control cannot handle `jumps`"),
    ],
)
def test_refusals(verb, changes, cause):
    with pytest.raises(ssm.SpecError, match=cause):
        verb(ORAL | changes)


@pytest.mark.parametrize("time", [{"kind": "continuous", "step": 0.1}, {}])
def test_online_takes_doses_as_a_table_does(time):
    """From an earlier start, with skipped periods, and with a dose both before and after a reading of its time."""
    rates = {} if time else {"dynamics": {"gut": "0.3 * gut", "body": "0.7 * gut + 0.8 * body"}}
    spec = ORAL | {"time": time | {"start": -2}, "process_variance": {"body": 1}} | rates
    steps = [(0, {"dose": 100}), (3, {"level": 2}), (6, {"dose": 50}), (6, {"level": 1.1}), (7, {"level": 2})]
    steps += [(9, {"level": 1.5}), (9, {"dose": 80})]
    live = ssm.online(spec)
    for t, values in steps:
        live.step(values, time=t)
        live = pickle.loads(pickle.dumps(live))
    whole = ssm.filter(spec, pd.DataFrame([{"time": t} | values for t, values in steps]), horizon=3)
    assert live.loglik == pytest.approx(float(whole["loglik"]), abs=1e-10)
    assert float(live.result()["loglik"]) == pytest.approx(live.loglik, abs=1e-10)
    for each in (live, ssm.online(whole)):
        assert_allclose(each.forecast(3)["filtered_mean"], whole["filtered_mean"][-3:], rtol=1e-10)
    with pytest.raises(ssm.DataError, match="'dose' is already 80"):
        live.step({"dose": 10}, time=9)


@pytest.mark.parametrize(("method", "backend"), [("ekf", "filterpy"), ("ekf", "numba"), ("pf", "numba")])
def test_jumps_with_regimes(method, backend):
    base = {
        "format": 1,
        "inputs": ["u"],
        "sets": {"phase": ["low", "high"]},
        "regimes": {"phase": {"transition": [[0.8, 0.2], [0.3, 0.7]]}},
        "parameters": {"share[phase]": [0.5, 1]},
        "states": {"x": {"initial": 2, "variance": 0.1}},
        "process_variance": {"x": 0.3},
        "observations": {"y": "x"},
        "observation_variance": {"y": 0.2},
    }
    data = pd.DataFrame({"u": [1, np.nan, 2, np.nan, 1], "y": [2, 2.5, 2, 3.2, 2.4]})
    options = {"method": method, "backend": backend, "seed": 0}
    run = ssm.filter(base | {"dynamics": {"x": "0.9 * x"}, "jumps": {"x": "share[phase] * u"}}, data, **options)
    plain = ssm.filter(base | {"dynamics": {"x": "0.9 * (x + share[phase] * u)"}}, data.fillna(0), **options)
    assert_allclose(run["filtered_probability"], plain["filtered_probability"], rtol=1e-9)


@pytest.mark.long
def test_the_posterior_of_a_doses_share_is_normal():
    share = {"share": {"value": 1, "prior": "normal(1, 10)"}}
    spec = ORAL | {"parameters": ORAL["parameters"] | share, "jumps": {"gut": "share * dose"}}
    run = ssm.sample(spec, visits(), seed=0, draws=500, warmup=300)
    assert float(run["standard_error"][0]) == pytest.approx(0.1 / np.linalg.norm(level(SAMPLES)), rel=0.1)
    assert_allclose(run["predicted_observation"][:, 0], level(run["time"].values), atol=0.02)
