"""The global search, and Pareto fronts."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.optimize import brentq

import ssm

LUUS = Path(__file__).parents[2] / "cases" / "luus-cstr.yaml"
BOX = {"u": {"min": -3, "max": 3}}


def test_the_better_of_two_optima(tmp_path):
    assert ssm.control(LUUS)["objective"] == pytest.approx(0.244611, abs=1e-6)
    run = ssm.control(LUUS, method="evolution", seed=0)
    assert run["objective"] == pytest.approx(0.135580, abs=1e-6)
    ssm.save(run, tmp_path / "run.nc")
    xr.testing.assert_equal(ssm.rerun(tmp_path / "run.nc"), run)


@pytest.mark.long
def test_nearly_every_seed_finds_it_with_any_workers():
    runs = [ssm.control(LUUS, method="evolution", seed=seed) for seed in range(20)]
    assert sum(abs(run["objective"] - 0.135580) < 1e-6 for run in runs) >= 19
    xr.testing.assert_equal(ssm.control(LUUS, method="evolution", seed=0, workers=2), runs[0])


def test_lot_sizes_under_a_fixed_cost_of_ordering(spec):
    """Two orders of three units cost 2 * 2, and 0.5 * 6 to hold."""
    objective = {"minimize": "where(u > 0, 2, 0) + 0.5 * x", "constraints": ["x >= 0"]}
    parts = {"controls": {"u": {"min": 0, "max": 5}}, "dynamics": {"x": "x + u - 1"}, "objective": objective}
    run = ssm.control(spec(None, time={"end": 6}, states={"x": 0}, **parts), method="evolution", seed=0)
    assert run["objective"] == pytest.approx(7, abs=1e-4)


def test_a_free_end_with_equalities(spec):
    run = ssm.control(spec("minimum time"), method="evolution", seed=0, intervals=10)
    assert run["objective"] == pytest.approx(2)


def test_the_front_of_a_regulator_meets_its_closed_form(spec, tmp_path):
    """With a weight of 1 / k^2 on the effort, x = cosh(k (1 - t)) / cosh(k)."""
    model = spec("regulator", controls=BOX, objective={"minimize": "x^2", "against": {"effort": {"minimize": "u^2"}}})
    run = ssm.control(model, points=8, intervals=80)
    assert run["goal"].values.tolist() == ["objective", "effort"]
    assert_allclose(run["front"][-1], [1, 0], atol=1e-5)
    for point in range(3, 7):
        error, effort = run["front"].values[point]
        k = brentq(lambda k, effort=effort: k**2 * (np.sinh(2 * k) / 4 / k - 0.5) / np.cosh(k) ** 2 - effort, 1e-3, 9)
        assert error == pytest.approx((np.sinh(2 * k) / 4 / k + 0.5) / np.cosh(k) ** 2, rel=1e-4)
        assert run["costates"][point, 0, 0] == pytest.approx(2 * np.tanh(k) / k, rel=1e-3)
    ssm.save(run, tmp_path / "run.nc")
    assert "a Pareto front of 8 points" in ssm.summary(tmp_path / "run.nc")
    assert len(ssm.plot(run, tmp_path / "run.png").axes) == 3


@pytest.mark.parametrize("options", [{}, {"method": "evolution", "seed": 0}], ids=str)
def test_a_front_that_is_not_convex_is_found_whole(spec, options):
    objective = {"minimize": "u", "against": {"gain": {"maximize": 0, "terminal": "(x - 1)^2"}}}
    model = spec("regulator", controls={"u": {"min": 0, "max": 1}}, objective=objective)
    cost, gain = ssm.control(model, points=9, intervals=4, **options)["front"].values.T
    assert_allclose(gain, cost**2, atol=1e-9)
    assert_allclose((cost + gain) / 2, np.linspace(0, 1, 9), atol=1e-5)


def test_time_against_energy(spec):
    objective = {"constraints": ["t <= 6"], "against": {"energy": {"minimize": "u^2"}}}
    run = ssm.control(spec("minimum time", objective=objective), points=4)
    time, energy = run["front"].values.T
    assert_allclose(time, run["times"][:, -1])
    assert_allclose([time[0], *(energy * time**3)[2:]], [2, 12, 12], rtol=2e-3)


def test_three_goals_over_a_set(spec):
    goals = {name: {"minimize": f"(u[{name}] - 1)^2 + sum(r, u[r]^2) - u[{name}]^2"} for name in "ab"}
    parts = {"sets": {"r": ["a", "b"]}, "states": {"x": 0}, "controls": {"u[r]": {}}, "dynamics": {"x": "x"}}
    model = spec(None, time={"end": 1}, objective={"minimize": "sum(r, u[r]^2)", "against": goals}, **parts)
    controls = ssm.control(model, points=7)["controls"].values[:, 0]
    # The efficient points are the triangle between the three goals' own optima.
    assert len(controls) == 7
    assert controls.min() > -1e-5
    assert controls.sum(axis=1).max() < 1 + 1e-5


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"against": {"same": {"minimize": "2 * x^2 + 2 * u^2"}}}, {}, "the front is one point"),
        ({"against": {"more": {"maximize": "x"}}}, {}, "for the goal 'more' alone, the problem looks unbounded"),
        ({"against": {"more": {"maximize": "x"}}}, {"method": "lqr"}, "a front needs the method direct or evolution"),
        ({}, {"points": 5}, "this needs other goals"),
        ({}, {"method": "evolution"}, "evolution needs both a `min` and a `max`"),
    ],
)
def test_what_has_no_answer(spec, changes, options, message):
    with pytest.raises(ssm.Error, match=message):
        ssm.control(spec("regulator", objective=changes), **options)
