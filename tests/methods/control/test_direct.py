"""The direct method, against closed forms and other solvers."""

import math

import numpy as np
import pandas as pd
import pytest
import scipy.optimize

import ssm
from ssm.errors import RunWarning


def test_minimum_time(spec):
    for intervals, method in ((30, "direct"), (7, "pontryagin")):
        run = ssm.control(spec("minimum time"), method=method, intervals=intervals)
        assert [run["objective"], run["time"][-1], run["switch_times"].item()] == pytest.approx([2, 2, 1], rel=1e-8)


@pytest.mark.parametrize(
    ("name", "exact", "grids"),
    [
        ("minimum time", 2, (11, 111, 1111)),  # odd, so that the switch is inside an interval
        ("bryson-denham", 4, (20, 200, 2000)),
        ("singular", 5 - 2 * math.log(3), (12, 120, 1200)),
    ],
)
def test_the_error_falls_as_the_grid_is_refined(spec, name, exact, grids):
    errors = [abs(ssm.control(spec(name), intervals=count)["objective"] / exact - 1) for count in grids]
    assert errors[0] > 8 * errors[1] > 64 * errors[2]
    assert errors[2] < 1e-6


@pytest.mark.parametrize("guess", [0.01, 300])
def test_a_free_end_far_from_its_guess(spec, guess):
    assert ssm.control(spec("minimum time", time={"end": guess}), intervals=20)["objective"] == pytest.approx(2)


def test_a_free_end_at_the_start_warns(spec):
    with pytest.warns(RunWarning, match="best end is the start"):
        ssm.control(spec("minimum time", objective={"final": None}))


def test_the_singular_arc(spec):
    run = ssm.control(spec("singular"), intervals=600)
    np.testing.assert_allclose(run["switch_times"][0], [4 * math.log(1.5), 6 - 4 * math.log(2)], atol=0.015)
    np.testing.assert_allclose(run["controls"].sel(time=slice(1.8, 3)), 0.5, atol=1e-4)
    np.testing.assert_allclose(run["hamiltonian_gradient"].sel(time=slice(1.8, 3)), 0, atol=1e-8)
    assert (run["hamiltonian_gradient"].sel(time=slice(0, 1.5)) > 0).all()


@pytest.mark.parametrize("method", ["direct", "pontryagin", "mpc"])
def test_brock_and_mirman(spec, method):
    run = ssm.control(spec("brock-mirman"), method=method)
    assert [run["objective"], run["controls"][0, 0]] == pytest.approx([-7.0023645173, 0.358350139], rel=1e-8)
    saving = 0.3 * 0.95
    shares = (1 - saving) / (1 - saving ** np.arange(10, 0, -1))
    np.testing.assert_allclose(run["controls"][:-1, 0], shares * run["states"][:-1, 0] ** 0.3, rtol=1e-8)
    assert run["controls"][-1].isnull().all()
    assert run["violation"] < 1e-12


@pytest.mark.parametrize(("scheme", "order"), [("euler", 1), ("implicit", 1), ("rk4", 2)])
def test_each_scheme_converges_at_its_order(spec, scheme, order):
    models = [spec("regulator", time={"scheme": scheme, "step": step}) for step in (0.02, 0.01)]
    coarse, fine = (ssm.control(each)["objective"] - math.tanh(1) for each in models)
    assert coarse / fine == pytest.approx(2**order, rel=0.01)


def test_the_brachistochrone_from_a_guess_that_leads_to_a_detour(spec):
    wire = spec(
        None,
        time={"kind": "continuous", "end": 2, "step": 0.05},
        states={"x": 0, "y": 0, "v": 0},
        controls={"a": {"min": 0, "max": 3.2}},
        dynamics={"x": "v * sin(a)", "y": "v * cos(a)", "v": "9.81 * cos(a)"},
        objective={"minimize": 1, "free_end": True, "final": ["x == 10", "y == 5"]},
    )
    turn = scipy.optimize.brentq(lambda a: a - math.sin(a) - 2 * (1 - math.cos(a)), 1, 6)
    exact = turn * math.sqrt(5 / (1 - math.cos(turn)) / 9.81)
    assert ssm.control(wire, method="pontryagin")["objective"] == pytest.approx(exact, rel=1e-9)


def test_goddards_rocket(spec):
    """The value is that of the COPS collection."""
    rocket = spec(
        None,
        time={"kind": "continuous", "end": 0.2, "step": 0.002},
        states={"h": {"initial": 1, "min": 1}, "v": {"initial": 0, "min": 0}, "m": {"initial": 1, "min": 0.6}},
        controls={"T": {"min": 0, "max": 3.5}},
        dynamics={"h": "v", "v": "(T - 310 * v^2 * exp(-500 * (h - 1))) / m - 1 / h^2", "m": "-2 * T"},
        objective={"maximize": 0, "terminal": "h", "free_end": True},
    )
    assert ssm.control(rocket)["objective"] == pytest.approx(1.01283, abs=1e-5)


@pytest.mark.parametrize("method", ["direct", "mpc"])
def test_known_inputs_with_dates_against_a_linear_program(spec, prices, method):
    run = ssm.control(spec("battery", objective={"constraints": ["u <= price / 3"]}), prices, method=method)
    price, sums = prices["price"].to_numpy()[:-1], np.tril(np.ones((12, 12)))
    bounds = [(-1, min(1, each / 3)) for each in price]
    best = scipy.optimize.linprog(price, np.vstack([sums, -sums]), [2] * 12 + [1] * 12, bounds=bounds)
    assert run["objective"] == pytest.approx(best.fun, rel=1e-9)
    np.testing.assert_allclose(run["controls"][:-1, 0], best.x, atol=1e-8)
    np.testing.assert_array_equal(run["time"], prices["date"])
    assert run["switch_times"].dtype.kind == "M"


@pytest.mark.parametrize("method", ["direct", "pontryagin", "lqr", "mpc"])
def test_an_input_holds_until_the_next_row(spec, method):
    model = spec("regulator", time={"end": None}, inputs=["a"], objective={"minimize": "(u - a)^2 + a"})
    run = ssm.control(model, pd.DataFrame({"t": [0, 0.3, 1], "a": [2, -1, 7]}), method=method)
    assert [run["objective"], run["states"][-1, 0]] == pytest.approx([2 * 0.3 - 0.7, 1 + 2 * 0.3 - 0.7])


def test_the_plan_is_what_simulate_gives(spec):
    model = spec("oscillator", observations={"y": "x"})
    run = ssm.control(model, intervals=4)
    controls = pd.DataFrame({"t": run["time"], "u": run["controls"][:, 0].fillna(0)})
    np.testing.assert_allclose(ssm.simulate(model, controls, noise=False)["states"], run["states"], atol=1e-9)


@pytest.mark.parametrize("method", ["direct", "pontryagin"])
@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_units_do_not_matter(spec, unit, method):
    changes = {"dynamics": {"k": f"{unit} * (k / {unit})^0.3 - c"}, "states": {"k": 0.1 * unit}}
    model = spec("brock-mirman", objective={"maximize": f"0.95^t * log(c / {unit}) / {unit}"}, **changes)
    assert ssm.control(model, method=method)["objective"] * unit == pytest.approx(-7.0023645173, rel=1e-9)


@pytest.mark.parametrize("seed", range(30))
def test_misleading_bounds_guesses_and_levels(spec, seed):
    """Each of these gives first scales that are wrong by many powers of ten."""
    random = np.random.default_rng(seed)
    A, B, start, weight = random.normal(size=(2, 2)), random.normal(size=2), [1, seed % 2], 10 ** random.uniform(-3, 3)
    A *= random.choice([0.5, 1, 3]) / np.abs(np.linalg.eigvals(A)).max()
    steps, level, (unit, dose, money) = int(random.choice([3, 60])), 1e6 * (seed % 3), 10 ** random.uniform(-6, 6, 3)
    limits = [{}, {"min": -1e7, "max": 1e12}, {"min": -1e7}, {"min": -1e9, "max": 1e9}, {"guess": 1e6}][seed % 5]
    following = [f"{row[0]} * a + {row[1]} * y + {push} * u / {dose}" for row, push in zip(A, B, strict=True)]
    model = spec(
        None,
        time={"end": steps},
        states={"x": unit * (level + start[0]), "y": start[1]},
        controls={"u": {key: dose * value for key, value in limits.items()}},
        definitions={"a": f"x / {unit} - {level}"},
        dynamics={"x": f"{unit} * ({level} + {following[0]})", "y": following[1]},
        objective={"minimize": f"{money} * (a^2 + y^2 + {weight} * (u / {dose})^2)"},
    )
    S = np.zeros((2, 2))
    for _ in range(steps):
        K = B @ S @ A / (weight + B @ S @ B)
        S = np.eye(2) + weight * np.outer(K, K) + (A - np.outer(B, K)).T @ S @ (A - np.outer(B, K))
    assert ssm.control(model)["objective"] / money == pytest.approx(start @ S @ start, rel=1e-6)


def test_an_optimum_of_zero(spec):
    run = ssm.control(spec("regulator", states={"x": 0}))
    assert abs(run["controls"]).max() < 1e-12


def test_a_guess_at_the_worst_point_is_left(spec):
    run = ssm.control(spec("regulator", controls={"u": {"min": -1, "max": 1}}, objective={"minimize": "-u^2"}))
    assert run["objective"] == pytest.approx(-1)


def test_consumption_that_only_nears_zero_has_no_switch(spec):
    changes = {"states": {"k": 1e6}, "dynamics": {"k": "k - c"}, "controls": {"c": {"min": 0}}}
    run = ssm.control(spec("brock-mirman", time={"end": 150}, objective={"maximize": "0.9^t * log(c)"}, **changes))
    weights = 0.9 ** np.arange(150)
    np.testing.assert_allclose(run["controls"][:-1, 0], 1e6 * weights / weights.sum(), rtol=1e-6)
    assert run["switch_times"].count() == 0


def test_minimum_fuel_with_a_control_for_the_absolute_value(spec):
    objective = {"minimize": "s", "free_end": None, "constraints": ["s >= u", "s >= -u"]}
    run = ssm.control(spec("minimum time", time={"end": 2.5}, controls={"s": {}}, objective=objective))
    assert run["objective"] == pytest.approx(1)  # half a unit of thrust, a coast, and half a unit of braking


def test_a_coarse_step_warns(spec):
    with pytest.warns(RunWarning, match="One step of 'x' errs"):
        ssm.control(spec("regulator", time={"step": 0.5, "scheme": "euler"}, dynamics={"x": "u - 1.5 * x"}))


@pytest.mark.parametrize("method", ["direct", "mpc"])
def test_a_jump_warns_only_if_the_plan_can_move_it(spec, method):
    ssm.control(spec("regulator", objective={"minimize": "x^2 + u^2 * where(t < 0.5, 1, 2)"}), method=method)
    with pytest.warns(RunWarning, match="across the jump"):
        ssm.control(spec("regulator", objective={"minimize": "x^2 + u^2 + where(u < 0, 9, 0)"}), method=method)


@pytest.mark.parametrize("method", ["direct", "mpc", "pontryagin"])
@pytest.mark.parametrize(("wealth", "aversion"), [(10, 3), (1e6, 5), (1e12, 3)])
def test_a_constant_in_the_utility_does_not_hide_consumption(method, wealth, aversion):
    saver = {
        "format": 1,
        "time": {"end": 20},
        "parameters": {"s": aversion},
        "states": {"w": wealth},
        "controls": {"c": {"min": 0}},
        "definitions": {"utility": "(c^(1 - s) - 1) / (1 - s)"},
        "dynamics": {"w": "1.03 * (w - c)"},
        "objective": {"maximize": "0.95^t * utility", "final": ["w >= 0"]},
    }
    # The Euler equation gives consumption's growth, and the budget its level.
    t, growth = np.arange(20), (0.95 * 1.03) ** (1 / aversion)
    exact = wealth * growth**t / ((growth / 1.03) ** t).sum()
    run = ssm.control(saver, method=method)
    assert run["controls"].values[:-1, 0] == pytest.approx(exact, rel=1e-6)
    assert run["objective"] == pytest.approx(0.95**t @ (exact ** (1 - aversion) - 1) / (1 - aversion), rel=1e-9)
