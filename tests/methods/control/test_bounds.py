"""Bounds that vary in time, and constant controls."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ssm

CEILING = "where(t < 0.4, 0.2, 1 + t)"


def test_a_bound_that_jumps_and_drifts(spec):
    """The control rests on its ceiling, so x(1) = 1 + 0.08 + 0.6 + 0.42."""
    objective = {"minimize": "(u - 5)^2", "terminal": "-x"}
    model = spec("regulator", controls={"u": {"min": 0, "max": CEILING}}, objective=objective)
    exact, held = ssm.control(model, method="pontryagin", intervals=7), ssm.control(model)
    assert exact["states"][-1].item() == pytest.approx(2.1, abs=1e-9)
    t = held["time"].values[:-1]
    assert_allclose(held["controls"][:-1, 0], np.where(t < 0.399, 0.2, 1 + t), rtol=1e-8)
    assert_allclose(held["control_max"], held["controls"].fillna(1.95), rtol=1e-8)
    assert_allclose(ssm.control(model, method="mpc", lookahead=3)["controls"], held["controls"], rtol=1e-8)
    assert not held["switch_times"].count()


def test_a_bound_from_an_input_is_the_same_as_a_constraint(spec, prices):
    bound = spec("battery", controls={"u": {"min": "-price / 3", "max": 1}})
    constraint = spec("battery", objective={"constraints": ["u >= -price / 3"]})
    for method in ("direct", "mpc"):
        ours, theirs = (ssm.control(each, prices, method=method) for each in (bound, constraint))
        assert_allclose(ours["controls"], theirs["controls"], atol=1e-7)


@pytest.mark.parametrize("switches", [None, 1])
def test_bang_bang_between_moving_bounds_with_a_constant(spec, switches):
    controls = {"u": {"min": "-0.1 * t", "max": "1 - t / 5"}, "w": {"min": 0, "max": 0.3, "constant": True}}
    changes = {"dynamics": {"x": "0.8 * x + u + w"}, "objective": {"minimize": "(x - 1 - sin(t))^2 + 0.3 * u^2"}}
    model = spec(None, time={"end": 6}, states={"x": 0.5}, controls=controls, **changes)
    high = np.array(list(itertools.product([0, 1], repeat=7)))
    x, cost = 0.5, np.where(np.count_nonzero(np.diff(high[:, :6]), axis=1) <= (switches or 6), 0, np.inf)
    for t in range(6):
        u = np.where(high[:, t], 1 - t / 5, -0.1 * t)
        x, cost = 0.8 * x + u + 0.3 * high[:, 6], cost + (x - 1 - np.sin(t)) ** 2 + 0.3 * u**2
    assert ssm.control(model, method="bang-bang", switches=switches)["objective"] == pytest.approx(cost.min())


@pytest.mark.parametrize("options", [{"method": "bang-bang", "switches": 1}, {"method": "pontryagin"}])
def test_a_switch_beside_a_jump_of_the_bound(spec, options):
    controls = {"u": {"min": 0, "max": "where(t < 0.3, 1, 2)"}}
    run = ssm.control(spec("regulator", controls=controls, objective={"minimize": "u * (t - 0.61)"}), **options)
    assert run["switch_times"].item() == pytest.approx(0.61)
    assert run["states"][-1].item() == pytest.approx(1 + 0.3 + 2 * 0.31)


def test_with_a_free_end_the_bound_follows_the_true_time(spec):
    changes = {"minimize": 1, "final": ["x == 5"], "free_end": True}
    run = ssm.control(spec("regulator", controls={"u": {"min": 0, "max": "1 + t"}}, objective=changes))
    end = run["objective"].item()
    assert end + end**2 / 2 * (1 - 1 / 20) == pytest.approx(4)  # each of 20 intervals holds its first bound


@pytest.mark.parametrize("method", ["direct", "pontryagin", "mpc"])
@pytest.mark.parametrize("time", [{"end": 4}, {"kind": "continuous", "end": 4, "step": 0.5}])
@pytest.mark.parametrize("lowest", [-9, -0.1])
def test_a_constant_control_with_a_terminal_cost(spec, method, time, lowest):
    controls = {"a": {"constant": True, "min": lowest}, "u": {}}
    objective = {"minimize": "u^2 + a^2", "terminal": "x^2 + a"}
    model = spec(None, time=time, states={"x": 1}, controls=controls, dynamics={"x": "x + u + a"}, objective=objective)
    model["dynamics"]["x"] = "u + a" if "kind" in time else "x + u + a"
    # With x(4) = 1 + 4 (u + a), the conditions are u = -x(4) and 8 a + 8 x(4) + 1 = 0.
    a = max(-13 / 72, lowest)
    run = ssm.control(model, method=method)
    assert_allclose(run["controls"][:-1], np.tile([a, -(1 + 4 * a) / 5], (run.sizes["time"] - 1, 1)), atol=1e-7)


def test_a_capacity_covers_the_first_and_the_last_state(spec):
    changes = {"controls": {"u": {"min": -1, "max": 1}, "cap": {"constant": True}}, "definitions": {"room": "cap - x"}}
    for wish, peak in ((5, 1 + 1), (-5, 1)):
        objective = {"minimize": f"cap - {wish} * u", "constraints": ["x <= cap"]}
        run = ssm.control(spec("regulator", objective=objective, **changes))
        assert run["controls"].sel(control="cap")[0] == pytest.approx(peak)
        assert run["derived"].min() == pytest.approx(0, abs=1e-7)
        assert run["multipliers"].sum() * 0.05 == pytest.approx(1)
    assert "constant" in ssm.summary(run)


def test_mpc_chooses_a_constant_once(spec):
    model = spec("linear", controls={"w": {"constant": True}})
    run = ssm.control(model, method="mpc", lookahead=4, filter="ekf", seed=0)
    assert np.ptp(run["controls"].sel(control="w").values[:-1]) == 0


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"controls": {"u": {"min": "t", "max": 0.5}}}, {}, r"at time 0\.55, no value lies between min \(0\.55\)"),
        ({"controls": {"u": {"max": "x"}}}, {}, "a state; here use only numbers, parameters, inputs and t"),
        ({"controls": {"u": {"constant": True}}}, {"method": "lqr"}, "lqr cannot choose a constant"),
        ({"controls": {"w": {"constant": True}}, "objective": {"terminal": "u + w"}}, {}, "depends on '.', a control"),
    ],
)
def test_what_is_refused(spec, changes, options, message):
    with pytest.raises(ssm.SpecError, match=message):
        ssm.control(spec("regulator", **changes), **options)


def test_an_estimate_has_no_effect(spec):
    model = spec("regulator", parameters={"a": {"value": 1, "estimate": True}}, dynamics={"x": "a * u"})
    assert "`estimate` has no effect in control" in ssm.summary(ssm.control(model))
