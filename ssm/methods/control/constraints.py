"""How far a path breaks the bounds and constraints, and which it breaks most."""

import numpy as np

from ssm.arrays import Floats
from ssm.errors import quote
from ssm.methods.control.problem import Grid, Problem
from ssm.system.evaluation import evaluate


def names(problem: Problem) -> list[str]:
    """Every bound and constraint, in the order of `excesses`."""
    model, programs = problem.model, problem.programs
    return [
        *(f"the `{side}` of the state {quote(name)}" for side in ("min", "max") for name in model.state_names),
        *(f"the `{side}` of the control {quote(name)}" for side in ("min", "max") for name in model.control_names),
        *(f"the constraint {quote(each.text)}" for each in [*programs.mixed, *programs.pure]),
        *(f"the final constraint {quote(each.text)}" for each in programs.final),
    ]


def excesses(problem: Problem, grid: Grid, states: Floats, controls: Floats, *, soft: bool = False) -> Floats:
    """By how much each is broken (paths, nodes, names), for states (paths, nodes, n) and controls by interval.

    Soft constraints count only with `soft`.
    """
    programs, (paths, nodes, n) = problem.programs, states.shape
    t, rows = grid.node_times, grid.node_rows
    intervals = np.minimum(rows, grid.intervals - 1)
    held, (lower, upper) = controls[:, intervals], (each[intervals] for each in problem.bounds_on(grid))
    known = problem.known(np.tile(grid.inputs[rows], (paths, 1)), held.reshape(paths * nodes, -1), np.tile(t, paths))
    path = evaluate(programs.path, states.reshape(-1, n).T, known).T.reshape(paths, nodes, programs.path.size)
    path[:, -1, : len(programs.mixed)] = 0
    if not soft:
        path[..., programs.soft_places] = 0
    final = np.zeros((paths, nodes, len(programs.final)))
    final[:, -1] = evaluate(programs.end, states[:, -1].T, problem.known(grid.inputs[-1], held[:, -1], t[-1]))[1:].T
    written = np.concatenate([path, final], axis=2)
    equal = [each.equality for each in [*programs.mixed, *programs.pure, *programs.final]]
    with np.errstate(all="ignore"):
        bounds = problem.state_lower - states, states - problem.state_upper, lower - held, held - upper
        signed: Floats = np.concatenate([*bounds, np.where(equal, np.abs(written), written)], axis=2)
    return np.maximum(signed, 0)


def worst(problem: Problem, grid: Grid, excess: Floats) -> tuple[float, str]:
    """The largest of one path's excesses, and a phrase for it."""
    excess = np.nan_to_num(excess, nan=0, posinf=np.inf)
    node, index = np.unravel_index(excess.argmax(), excess.shape)
    amount = float(excess[node, index])
    return amount, f"{names(problem)[index]}, missed by {amount:.3g} at {grid.when(grid.node_times[node])}"
