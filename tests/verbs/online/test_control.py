"""`control` of an online filter, against the closed loop of `ssm.control` and against Riccati's equation."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import solve_discrete_are

import ssm
from ssm.adapters import casadi

PENDULUM = {
    "format": 1,
    "time": {"kind": "continuous", "end": 0.6, "step": 0.05},
    "states": {"tilt": {"initial": 0.4, "variance": 0.001}, "speed": {"initial": 0, "variance": 0.01}},
    "controls": {"torque": {"min": -6, "max": "where(t < 0.2, 8, 7)"}},
    "dynamics": {"tilt": "speed", "speed": "9.81 * sin(tilt) + torque"},
    "observations": {"angle": "tilt"},
    "process_variance": {"speed": 0.01},
    "observation_variance": {"angle": 0.0001},
    "objective": {"minimize": "10 * tilt^2 + torque^2", "terminal": "60 * tilt^2 + 6 * speed^2"},
}
TANK = {
    "format": 1,
    "states": {"x": {"initial": 2, "variance": 1}},
    "controls": {"u": {}},
    "dynamics": {"x": "1.1 * x + u"},
    "observations": {"y": "x"},
    "process_variance": {"x": 0.1},
    "observation_variance": {"y": 0.5},
    "objective": {"minimize": "x^2 + u^2"},
}
DISCOUNTED = TANK | {"objective": {"minimize": "0.8^t * (x^2 + u^2)"}}
DRAINED = TANK | {"inputs": ["drain"], "dynamics": {"x": "1.1 * x + u - drain"}}


def gain(discount=1.0):
    S = discount * solve_discrete_are([[1.1 * discount**0.5]], [[discount**0.5]], [[1]], [[1]]).item()
    return 1.1 * S / (1 + S)


@pytest.mark.filterwarnings("ignore::ssm.RunWarning")
@pytest.mark.parametrize(
    ("spec", "options"),
    [
        (PENDULUM, {"method": "mpc", "lookahead": 5}),
        (PENDULUM, {"method": "lqr", "about": {"tilt": 0}}),
        (PENDULUM, {"method": "mpc", "intervals": 4}),
        (TANK | {"time": {"end": 6}, "objective": {"minimize": "u^2", "final": ["x == 1"]}}, {"method": "mpc"}),
        (TANK | {"time": {"end": 6}, "dynamics": {"x": "x + 0.3 * lag(x) + lag(u)"}}, {"method": "lqr"}),
        (
            TANK | {"time": {"end": 6}, "objective": {"minimize": "u^2", "soft": {"x <= 1": 0.7}}},
            {"method": "mpc", "lookahead": 3},
        ),
        (DISCOUNTED | {"time": {"end": "infinite"}}, {"method": "mpc", "lookahead": 3, "intervals": 6}),
    ],
)
def test_it_steers_as_the_closed_loop_does(spec, options):
    loop, live = ssm.control(spec, filter="ekf", seed=1, **options), ssm.online(spec)
    for row in range(loop.sizes["time"] - 1):
        live.step(loop.observed.values[row], loop.time.values[row])
        assert_allclose(list(live.control(**options).values()), loop.controls[row], rtol=1e-5, atol=1e-5)
        live = pickle.loads(pickle.dumps(live)) if row == 2 else live
    assert_allclose(live.result().filtered_mean, loop.filtered_mean[:-1, : len(live.mean)], atol=1e-5)
    live.step(None, loop.time.values[-1])
    if spec["time"]["end"] != "infinite":
        with pytest.raises(ssm.SpecError, match="nothing left to control"):
            live.control(**options)


@pytest.mark.parametrize(("spec", "discount"), [(TANK, 1), (DISCOUNTED, 0.8)])
def test_without_an_end_one_solver_serves_for_ever(spec, discount, monkeypatch):
    live, built, original = ssm.online(spec, history=False), [], casadi.optimizer
    assert_allclose(live.control(lookahead=30)["u"], -2 * gain(discount), rtol=1e-6)
    monkeypatch.setattr(casadi, "optimizer", lambda nlp: built.append(nlp) or original(nlp))
    for step, value in enumerate(np.random.default_rng(0).normal(size=300)):
        live.step([value])
        assert_allclose(live.control(method="lqr")["u"], -gain(discount) * live.mean[0], rtol=1e-8)
        if step % 50 == 49:
            assert_allclose(live.control(lookahead=30)["u"], -gain(discount) * live.mean[0], rtol=1e-5)
    assert not built


@pytest.mark.parametrize("options", [{"method": "mpc"}, {"method": "lqr", "affine": True}])
def test_inputs_hold_or_are_foreseen(options):
    spec, drains = DRAINED | {"time": {"end": 5}}, [0.5, 1, 3, 0, 0, 0]
    live = ssm.online(spec)
    live.step({"drain": 0.5})
    for coming, inputs in ((drains, {"drain": drains[1:4]}), ([0.5] * 6, None)):
        plan = ssm.control(spec, pd.DataFrame({"drain": coming}))
        assert_allclose(live.control(inputs=inputs, **options)["u"], plan.controls[0, 0], rtol=1e-6)


def test_a_stationary_rule_follows_its_inputs():
    live = ssm.online(DRAINED)
    for drain in (0.5, 2.0):
        live.step({"y": 1, "drain": drain})
        assert_allclose(live.control(method="lqr", affine=True)["u"], live.control(lookahead=40)["u"], rtol=1e-6)


def test_a_window_starts_between_steps_and_on_dates():
    live = ssm.online(PENDULUM)
    for time in (0, 0.07, 0.43):
        live.step({"angle": 0.3}, time)
        states = dict(zip(PENDULUM["states"], live.mean.tolist(), strict=True))
        plan = ssm.control(PENDULUM | {"states": states, "time": PENDULUM["time"] | {"start": time}})
        assert_allclose(live.control()["torque"], plan.controls[0, 0], rtol=1e-5)
    dated, counted = (
        ssm.online(TANK | {"time": {"unit": "month", "end": "2020-04"}}),
        ssm.online(TANK | {"time": {"end": 3}}),
    )
    for month in ("2020-01", "2020-02", "2020-03"):
        dated.step([1], month)
        counted.step([1])
        assert dated.control(method="lqr") == counted.control(method="lqr")


@pytest.mark.parametrize("history", [True, False])
def test_the_next_step_assumes_the_controls_unless_told(history):
    live = ssm.online(TANK, history=history)
    live.step({"y": 1})
    with pytest.raises(ssm.DataError, match="'u' has no value"):
        live.step({"y": 2})
    first = live.control(method="lqr")["u"]
    assert_allclose(live.forecast(1).predicted_mean.item(), 1.1 * live.mean[0] + first)
    with pytest.raises(ssm.SolverError):
        live.step({"y": 1e200, "u": 1e308})
    live.step({"y": 2})
    live.control(method="lqr")
    live.step({"y": 3, "u": -0.25})
    live.step({"y": 4, "u": 0.5})
    live.step({"y": 5})
    whole = ssm.filter(TANK, pd.DataFrame({"y": [1, 2, 3, 4, 5], "u": [first, -0.25, -0.25, 0.5, 0.5]}))
    assert_allclose([live.mean[0], live.loglik], [whole.filtered_mean[-1, 0], whole.loglik], rtol=1e-12)
    assert_allclose(live.result().filtered_mean[-1], whole.filtered_mean[-1], rtol=1e-12)


def test_a_window_without_a_plan_changes_nothing():
    limited = {"controls": {"u": {"min": -1, "max": 1}}, "objective": {"minimize": "u^2", "constraints": ["x <= 3"]}}
    live = ssm.online(TANK | limited)
    live.control(lookahead=2)
    live.step({"y": 20})
    before = live.forecast(1).predicted_mean.item()
    with pytest.raises(ssm.SolverError, match="no plan"):
        live.control(lookahead=2)
    assert live.forecast(1).predicted_mean.item() == before
    live.step({"y": -20})
    assert abs(live.control(lookahead=2)["u"]) <= 1


@pytest.mark.parametrize(
    ("spec", "options", "message"),
    [
        (TANK, {}, "how many steps"),
        (TANK, {"method": "direct"}, "lqr or mpc"),
        (TANK, {"runs": 3}, "takes inputs, method"),
        (TANK, {"method": "lqr", "lookahead": 3}, "needs the method mpc"),
        (TANK, {"inputs": {"u": [1]}}, "not an input"),
        (TANK | {"controls": {"u": {"constant": True}}}, {}, "not chosen anew"),
        ("nile", {}, "at least one entry under `controls`"),
    ],
)
def test_refusals(spec, options, message):
    live = ssm.online(spec)
    with pytest.raises(ssm.Error, match=message):
        live.control(**options)
    assert live.time is None


def test_an_observation_of_a_control_is_refused():
    live = ssm.online(TANK | {"observations": {"y": "x + u"}})
    live.step({"y": 1, "u": 0})
    with pytest.raises(ssm.SpecError, match="cannot also wait"):
        live.control(method="lqr")
