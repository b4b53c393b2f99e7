"""Soft constraints, against closed forms and the same problems written with hard ones."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ssm
from ssm.errors import SolverError, SpecError

CASES = Path(__file__).parents[2] / "cases"


def chase(soft, **changes):
    """Each step alone minimises (x - 3)² + price · max(x - 1, 0), so x = max(1, 3 - price / 2)."""
    return {
        "format": 1,
        "time": {"end": 4},
        "states": {"x": 0},
        "controls": {"u": {"min": -5, "max": 5}},
        "dynamics": {"x": "u"},
        "objective": {"minimize": "(u - 3)^2", "soft": soft},
    } | changes


@pytest.mark.parametrize("options", [{}, {"method": "mpc", "lookahead": 2}], ids=str)
@pytest.mark.parametrize(("price", "level"), [(1, 2.5), (10, 1)])
@pytest.mark.parametrize("text", ["x <= 1", "u <= 1", "u == 1", "0 <= x <= 1"])
def test_it_is_broken_only_where_that_is_worth_its_price(text, price, level, options):
    run = ssm.control(chase({text: price}), **options)
    assert_allclose(run["controls"][:-1], level, atol=1e-7)
    assert_allclose(run["objective"], 4 * ((level - 3) ** 2 + price * (level - 1)), atol=1e-7)
    rows = [0, 1, 1, 1, 1] if "x" in text else [1, 1, 1, 1, 0]
    assert_allclose(run["soft_violation"].sel(soft_constraint=text), np.multiply(rows, level - 1), rtol=1e-7)
    assert_allclose(run["soft_cost"], 4 * price * (level - 1), rtol=1e-7)
    assert_allclose(run["multipliers"].max(), min(price, 4), rtol=1e-6)
    assert run["violation"] < 1e-8


@pytest.mark.parametrize(
    ("method", "level"), [("bang-bang", 0), ("lqr", 3), pytest.param("evolution", 2.5, marks=pytest.mark.long)]
)
def test_every_method_pays_the_price(method, level):
    bounds = {"min": 0, "max": 5.5}  # staying at 0 costs 9 a step, and at 5.5 costs 6.25 + 4.5
    options = {"lqr": {"affine": True}, "evolution": {"seed": 1}}.get(method, {})
    run = ssm.control(chase({"x <= 1": 1}, controls={"u": bounds}), method=method, **options)
    assert_allclose(run["controls"][:-1], level, atol=1e-6)
    assert_allclose(run["objective"], 4 * ((level - 3) ** 2 + max(level - 1, 0)), atol=1e-6)


def test_a_high_price_gives_the_hard_solution_and_a_continuous_one_is_per_unit_of_time(spec):
    hard = ssm.control(spec("bryson-denham"), intervals=10)
    objective = {"constraints": [], "soft": {"x <= 1/9": 1e5}}
    soft = ssm.control(spec("bryson-denham", objective=objective), intervals=10)
    assert_allclose(soft["controls"], hard["controls"], atol=1e-5)
    assert not soft["soft_violation"].any()
    model = chase({"u <= 1": "1 + t"}, time={"kind": "continuous", "end": 2, "step": 0.5})
    assert_allclose(ssm.control(model)["controls"][:-1, 0], 3 - (1 + np.arange(4) / 2) / 2, atol=1e-7)


def test_sets_and_lags():
    model = {
        "format": 1,
        "time": {"end": 3},
        "sets": {"tank": ["a", "b"]},
        "parameters": {"fine[tank]": {"a": 1, "b": 2}},
        "states": {"x[tank]": 0},
        "controls": {"u[tank]": {}},
        "dynamics": {"x[tank]": "u[tank]"},
        "objective": {"minimize": "sum(tank, (u[tank] - 3)^2)", "soft": {"x[tank] <= 1": "fine[tank]"}},
    }
    run = ssm.control(model)
    assert run["soft_constraint"].values.tolist() == ["x[a] <= 1", "x[b] <= 1"]
    assert_allclose(run["soft_violation"][-1], [1.5, 1], rtol=1e-7)
    assert_allclose(ssm.control(chase({"x - lag(x) <= 1": 50}))["states"][:, 0], [0, 1, 2, 3, 3], atol=1e-5)


def test_without_an_end():
    model = chase({"x <= 1": "10 * 0.9^t"}, time={"end": "infinite"}, states={"x": 2})
    model["objective"]["minimize"] = "0.9^t * (u - 3)^2"
    run = ssm.control(model)
    assert_allclose([run["steady_state"].item(), run["objective"]], [1, 40], rtol=1e-7)
    model["objective"]["soft"] = {"x <= 1": "0.9^t"}
    with pytest.raises(SolverError, match=r"pays to break .* price above 4,"):
        ssm.control(model)
    model["objective"]["soft"] = {"x <= 1": 10}
    with pytest.raises(SpecError, match="must have the objective's discount"):
        ssm.control(model)


@pytest.mark.parametrize(
    ("soft", "words"),
    [
        ({"x <= 1": -1}, "above zero"),
        ({"x <= 1": 0}, "above zero"),
        ({"x": 1}, "no constraint"),
        ({"x < 1": "u"}, "'u'"),
    ],
)
def test_bad_entries(soft, words):
    with pytest.raises(SpecError, match=words):
        ssm.control(chase(soft))


def test_the_summary_and_the_plot_show_the_breach(tmp_path):
    run = ssm.control(chase({"x <= 1": 1, "x >= -1": 1}))
    rows = [" ".join(line.split()) for line in ssm.summary(run).splitlines()]
    assert any(row.startswith("x <= 1 1 to 4 (4 rows) 1.5 at") for row in rows)
    assert "x >= -1 never - 0" in rows
    assert "x <= 1 is broken" in [axes.get_title("left") for axes in ssm.plot(run).axes]


@pytest.mark.long
def test_no_run_of_the_reactor_ends_at_a_bad_estimate():
    model = {"extends": str(CASES / "cstr-mpc.yaml"), "objective": {"constraints": None, "soft": {"T <= 350.5": 100}}}
    run = ssm.control(model, runs=20, seed=1, backend="filterpy")
    assert np.isfinite(run["objective"]).all()
    over = np.maximum(run["states"].sel(state="T") - 350.5, 0)
    assert over.any()
    assert (run["soft_violation"][..., 0] >= over - 1e-5).all()
