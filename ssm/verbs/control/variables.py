"""A plan as the variables of a result."""

import dataclasses
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from ssm.arrays import Floats, Times
from ssm.methods.control import soft
from ssm.methods.control.infinite.saddle import SteadyState
from ssm.methods.control.problem import Grid, Problem, Solution
from ssm.methods.control.programs import programs_of
from ssm.results.layout import Labelled
from ssm.spec.model import Model
from ssm.system import definitions
from ssm.system.evaluation import evaluate
from ssm.system.system import system_of
from ssm.verbs.job import Job

SOFT_DIMS = {"soft_violation": ("time", "soft_constraint"), "soft_cost": ("soft_constraint",)}


def plan_variables(job: Job, problem: Problem, solution: Solution) -> dict[str, Labelled]:
    grid = solution.grid
    variables: dict[str, Labelled] = {
        "states": (("time", "state"), solution.states),
        "controls": (("time", "control"), solution.controls),
        "objective": ((), solution.objective),
        "costates": (("time", "state"), solution.costates),
        "hamiltonian_gradient": (("time", "control"), solution.hamiltonian_gradient),
        "switch_times": (("control", "switch"), switch_labels(grid, [solution.switch_times])[0]),
        "stop_reason": ((), solution.stop_reason),
        "violation": ((), solution.violation),
    }
    if solution.unrestricted_objective is not None:
        variables["unrestricted_objective"] = ((), solution.unrestricted_objective)
    if solution.multipliers is not None:
        variables |= {
            name: (("time", dim), each) for name, dim, each in split_multipliers(problem, solution.multipliers)
        }
    if problem.programs.soft:
        rows = grid if solution.nodes is not None else dataclasses.replace(grid, steps=np.ones_like(grid.steps))
        states = solution.states if solution.nodes is None else solution.nodes
        broken = soft.account(problem, rows, states[None], solution.controls[None, :-1])
        variables |= {name: (SOFT_DIMS[name], values[0]) for name, values in broken.items()}
    if job.derived:
        known = problem.known(grid.inputs, with_constants(problem, solution.controls), grid.t)
        values = definitions.values(problem.system, job.derived, solution.states, known)
        variables["derived"] = (("time", "definition"), values)
        if solution.multipliers is not None:
            variables["shadow_prices"] = (("time", "definition"), _shadow_prices(job, problem, solution))
    return variables


def _shadow_prices(job: Job, problem: Problem, solution: Solution) -> Floats:
    grid, programs, costates = solution.grid, problem.programs, solution.costates
    assert solution.multipliers is not None
    if not problem.continuous:
        costates = np.vstack([costates[1:], np.full(programs.n, np.nan)])
    prices = np.hstack([programs.sign * costates, solution.multipliers[:, : len(programs.objective.constraints)]])
    known = problem.known(grid.inputs, solution.controls, grid.t)
    slopes = programs.sign * evaluate(programs.definition_slopes, solution.states.T, known, prices.T).T
    slopes[np.isnan(solution.controls).any(axis=1)] = np.nan
    return slopes[:, [list(job.model.definitions).index(name) for name in job.derived]] + 0.0


def with_constants(problem: Problem, controls: Floats) -> Floats:
    """Controls (..., rows, m) in which the constant ones reach the last row too."""
    return np.where(problem.programs.constant, controls[..., :1, :], controls)


def split_multipliers(problem: Problem, multipliers: Floats) -> list[tuple[str, str, Floats]]:
    """The name, last dimension and values of those variables that the model has a use for."""
    written, of_states = np.split(multipliers, [-problem.programs.n], axis=-1)
    parts = [("multipliers", "constraint", written)] if written.size else []
    return parts + ([("bound_multipliers", "state", of_states)] if problem.system.bounded else [])


def shared_variables(problem: Problem, grid: Grid, steady: SteadyState | None) -> dict[str, Labelled]:
    """What plans and rules have alike."""
    variables: dict[str, Labelled] = {"inputs": (("time", "input"), grid.inputs)} if grid.inputs.size else {}
    if steady:
        costate = problem.programs.sign * steady.exact.costate / steady.discount.factor
        variables["steady_state"] = (("state",), steady.exact.state)
        variables["steady_control"] = (("control",), steady.exact.controls)
        variables["steady_costate"] = (("state",), costate + 0.0)
        variables["steady_eigenvalue"] = (("mode", "part"), steady.exact.roots)
    if problem.programs.moving.any():
        for name, bound in zip(("control_min", "control_max"), problem.bounds_on(grid), strict=True):
            variables[name] = (("time", "control"), np.vstack([bound, bound[-1]]))
    return variables


def labels_for(job: Job, variables: dict[str, Labelled]) -> dict[str, Any]:
    used = {dim for dims, _ in variables.values() for dim in dims}
    labels = {"definition": job.derived, "constraint": _constraint_labels(job.model), "part": ("real", "imaginary")}
    if "soft_constraint" in used:
        labels["soft_constraint"] = soft.labels(programs_of(system_of(job.model), "finite"))
    return {dim: np.array(each, dtype=str) for dim, each in labels.items() if dim in used}


def _constraint_labels(model: Model) -> list[str]:
    """Each as written. Where two read alike, as the links of 0 <= x <= 1 do, they are numbered."""
    assert model.objective is not None
    texts = [each.text for each in (*model.objective.constraints, *model.objective.final)]
    counts = Counter(texts)
    return [f"{text} ({texts[: i + 1].count(text)})" if counts[text] > 1 else text for i, text in enumerate(texts)]


def switch_labels(grid: Grid, times: Sequence[Sequence[Sequence[float]]]) -> Times:
    """(paths, controls, switches). It is never empty, as netCDF takes a length of zero for an unlimited one."""
    longest = max(len(each) for path in times for each in path)
    table: Floats = np.full((len(times), len(times[0]), max(longest, 1)), np.nan)
    for row, path in zip(table, times, strict=True):
        for cells, each in zip(row, path, strict=True):
            cells[: len(each)] = each
    return grid.labels(table)
