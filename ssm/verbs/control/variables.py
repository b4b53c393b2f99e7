"""A plan as the variables of a result."""

from collections.abc import Sequence

import numpy as np

from ssm.arrays import Floats, Times
from ssm.methods.control.problem import Grid, Solution
from ssm.results.layout import Labelled


def plan_variables(solution: Solution) -> dict[str, Labelled]:
    variables: dict[str, Labelled] = {
        "states": (("time", "state"), solution.states),
        "controls": (("time", "control"), solution.controls),
        "objective": ((), solution.objective),
        "costates": (("time", "state"), solution.costates),
        "hamiltonian_gradient": (("time", "control"), solution.hamiltonian_gradient),
        "switch_times": (("control", "switch"), switch_labels(solution.grid, [solution.switch_times])[0]),
        "stop_reason": ((), solution.stop_reason),
        "violation": ((), solution.violation),
    }
    if solution.unrestricted_objective is not None:
        variables["unrestricted_objective"] = ((), solution.unrestricted_objective)
    return variables | input_variables(solution.grid)


def input_variables(grid: Grid) -> dict[str, Labelled]:
    return {"inputs": (("time", "input"), grid.inputs)} if grid.inputs.size else {}


def switch_labels(grid: Grid, times: Sequence[Sequence[Sequence[float]]]) -> Times:
    """(paths, controls, switches). It is never empty, as netCDF takes a length of zero for an unlimited one."""
    longest = max(len(each) for path in times for each in path)
    table: Floats = np.full((len(times), len(times[0]), max(longest, 1)), np.nan)
    for row, path in zip(table, times, strict=True):
        for cells, each in zip(row, path, strict=True):
            cells[: len(each)] = each
    return grid.labels(table)
