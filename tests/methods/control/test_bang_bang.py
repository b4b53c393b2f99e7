"""Controls that stay on their bounds, against enumeration."""

import itertools
import signal
import sys
import threading
from pathlib import Path

import numpy as np
import pytest

import ssm
from ssm.adapters.casadi import bonmin, solvers
from ssm.errors import RunWarning
from ssm.methods.control import bang_bang

HANG = Path(__file__).parents[2] / "cases" / "bang-bang-hang.yaml"
ENDLESS = {"heuristic_feasibility_pump": "yes"}
TANK = {
    "time": {"end": 9},
    "states": {"x": 0.5},
    "controls": {"u": {"min": -0.2, "max": 0.7}},
    "dynamics": {"x": "0.8 * x + u"},
    "objective": {"minimize": "(x - 1 - sin(t))^2 + 0.3 * u^2", "terminal": "x^2"},
}


def best_pattern(switches, ceiling):
    u = np.array(list(itertools.product([-0.2, 0.7], repeat=9)))
    x, cost = 0.5, np.where(np.count_nonzero(np.diff(u), axis=1) <= (9 if switches is None else switches), 0, np.inf)
    for t in range(9):
        cost = cost + (x - 1 - np.sin(t)) ** 2 + 0.3 * u[:, t] ** 2
        x = 0.8 * x + u[:, t]
        cost[x > ceiling] = np.inf
    return u[(cost + x**2).argmin()], (cost + x**2).min()


@pytest.mark.parametrize("ceiling", [9, 1.3])
@pytest.mark.parametrize("switches", [None, 0, 1, 2])
def test_on_the_grid(spec, switches, ceiling):
    model = spec(None, **TANK | {"states": {"x": {"initial": 0.5, "max": ceiling}}})
    run, (controls, cost) = ssm.control(model, method="bang-bang", switches=switches), best_pattern(switches, ceiling)
    np.testing.assert_array_equal(run["controls"][:-1, 0], controls)
    np.testing.assert_array_equal(run["switch_times"][0].dropna("switch"), np.flatnonzero(np.diff(controls)) + 1)
    assert run["objective"] == pytest.approx(cost, rel=1e-12)
    assert run["unrestricted_objective"] == pytest.approx(ssm.control(model)["objective"].item())
    assert f"loses {(run['objective'] - run['unrestricted_objective']).item():.4g} (" in ssm.summary(run)


def test_a_grid_far_too_long_to_enumerate():
    run = ssm.control("merge", method="bang-bang")
    assert run["stop_reason"] == "Bonmin: search complete"
    assert run["switch_times"].values[0].tolist() == [2017]  # the time nearest to the best switch


@pytest.mark.parametrize("switches", [1, 4])
def test_minimum_time_switches_between_the_grids_times(spec, switches):
    run = ssm.control(spec("minimum time"), method="bang-bang", switches=switches, intervals=7)
    assert [run["objective"], run["switch_times"].item()] == pytest.approx([2, 1], rel=1e-8)
    assert run["unrestricted_objective"] <= run["objective"]
    assert "loses nothing" in ssm.summary(run)


def test_each_control_switches_at_its_own_times(spec):
    bounds = {"min": 0, "max": 1}
    objective = {"minimize": "u * sin(7 * t) + w * (t - 0.61)"}
    model = spec("regulator", controls={"u": bounds, "w": bounds}, objective=objective, time={"step": 0.02})
    run = ssm.control(model, method="bang-bang", switches=2)
    np.testing.assert_allclose(run["switch_times"], [[np.pi / 7, 2 * np.pi / 7], [0.61, np.nan]], rtol=1e-6)


def test_an_unfinished_search_warns_and_still_holds_an_unstable_plant(spec, monkeypatch):
    monkeypatch.setattr(bang_bang, "_WORK", 4000)
    changes = {"dynamics": {"x": "1.3 * x + u"}, "objective": {"minimize": "x^2"}, "time": {"end": 40}}
    with pytest.warns(RunWarning, match="stopped before it proved"):
        run = ssm.control(spec(None, **TANK | changes), method="bang-bang")
    assert abs(run["states"]).max() < 1


def test_no_pattern_meets_the_constraints(spec):
    model = spec(None, **TANK | {"time": {"end": 3}, "objective": {"minimize": "u", "final": ["x == 0.3"]}})
    with pytest.raises(ssm.SolverError, match=r"infeasible for controls that stay on their bounds.*'x == 0\.3'"):
        ssm.control(model, method="bang-bang")
    with pytest.raises(ssm.SolverError, match=r"`switches: 0`.*infeasible.*final constraint"):
        ssm.control(spec("minimum time"), method="bang-bang", switches=0)


def test_a_problem_on_which_the_feasibility_pump_never_ends():
    run = ssm.control(HANG, method="bang-bang")
    assert run["objective"] == pytest.approx(3.996861, abs=1e-6)  # the best of the 256 patterns


def test_a_search_that_never_ends_is_stopped_and_leaves_the_rounded_plan(monkeypatch):
    search = solvers.search

    def pumping(program, options, arguments):
        return search(program, options | {"bonmin": options["bonmin"] | ENDLESS}, arguments)

    monkeypatch.setattr(solvers, "search", pumping)
    monkeypatch.setattr(bonmin, "_SECONDS", 1)
    with pytest.warns(RunWarning, match="stopped before it proved"):
        assert np.isfinite(ssm.control(HANG, method="bang-bang")["objective"])


@pytest.mark.skipif(sys.platform == "win32", reason="there, a process cannot send itself Ctrl-C")
def test_ctrl_c_works_during_and_after_a_search(spec, monkeypatch):
    search = solvers.search

    def interrupted(program, options, arguments):
        threading.Timer(0.7, signal.pthread_kill, (threading.main_thread().ident, signal.SIGINT)).start()
        return search(program, options | {"bonmin": options["bonmin"] | ENDLESS}, arguments)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    with monkeypatch.context() as patch:
        patch.setattr(solvers, "search", interrupted)
        with pytest.raises(KeyboardInterrupt):
            ssm.control(HANG, method="bang-bang")
    assert ssm.control(spec(None, **TANK), method="bang-bang")["stop_reason"] == "Bonmin: search complete"
    with pytest.raises(KeyboardInterrupt):
        signal.raise_signal(signal.SIGINT)
    signal.signal(signal.SIGINT, before)


def test_option_files_in_the_current_folder_are_not_read(spec, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("bonmin.opt").write_text("bonmin.node_limit 0\nbonmin.no_such_option 1\nmax_iter 0\n")
    Path("ipopt.opt").write_text("max_iter 0\nno_such_option 1\n")
    objective = TANK["objective"] | {"terminal": "x^2 + x^2 - x^2"}  # new equations, so that a solver is built here
    run = ssm.control(spec(None, **TANK | {"objective": objective}), method="bang-bang")
    assert run["stop_reason"] == "Bonmin: search complete"
    assert run["objective"] == pytest.approx(best_pattern(None, 9)[1])
