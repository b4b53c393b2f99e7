"""The linear dynamics and quadratic cost that LQR solves, in z = (state, 1, controls).

The constant 1 rides along as a state, so that linear and constant terms need no recursion of their own.
"""

from dataclasses import dataclass

import numpy as np

from ssm.arrays import Flags, Floats
from ssm.errors import quote, suggest
from ssm.methods.control.problem import Grid, Problem
from ssm.system.evaluation import advance, evaluate
from ssm.verbs.job import Job


@dataclass(frozen=True)
class Expansion:
    transitions: Floats  # (intervals, n + 1, n + 1 + m): the next (state, 1) from z
    weights: Floats  # (intervals, n + 1 + m, n + 1 + m): an interval costs z' weights z / 2
    terminal: Floats  # (n + 1, n + 1)


def reference(job: Job, problem: Problem) -> tuple[Floats, Floats]:
    """The state and controls that `about` names."""
    names = [*job.model.state_names, *job.model.control_names]
    point = dict(zip(names, [*problem.start, *problem.guess], strict=True))
    for name, value in (job.options["about"] or {}).items():
        if name not in point:
            raise job.error("about", f"{quote(name)} is no state or control. {suggest(name, names)}")
        point[name] = value
    values = np.array(list(point.values()), dtype=float)
    return values[: problem.programs.n], values[problem.programs.n :]


def expand(job: Job, problem: Problem, grid: Grid) -> Expansion:
    programs, n, m = problem.programs, problem.programs.n, problem.programs.m
    state, controls = reference(job, problem)
    with np.errstate(all="ignore"):
        steps, costs = _by_step(job, problem, grid, state, controls)
        # The controls ride along too, through the steps of one interval.
        shape = (grid.intervals, -1, n + 1 + m, n + 1 + m)
        reached, weights = np.eye(n + 1 + m), np.zeros((grid.intervals, n + 1 + m, n + 1 + m))
        for step, cost in zip(steps.reshape(shape).swapaxes(0, 1), costs.reshape(shape).swapaxes(0, 1), strict=True):
            weights += reached.mT @ cost @ reached
            reached = step @ reached
        known = problem.known(grid.inputs[-1], controls, grid.t[-1])
        slope, curvature = (evaluate(each, state, known) for each in (programs.end_slopes, programs.end_curvature))
        terminal = _in_levels(slope[:n], curvature.reshape(n, n), np.column_stack([np.eye(n), -state]), n)
    transitions, point = reached[:, : n + 1], np.concatenate([state, [0], controls])
    for name, columns in (("A", slice(n)), ("B", slice(n + 1, None))):
        if (given := job.options[name]) is not None:
            width = len(point[columns])
            if [len(row) for row in given] != [width] * n:
                each = "state" if name == "A" else "control"
                raise job.error(name, f"it must be {n} by {width}: a row for each state, a column for each {each}.")
            if job.options["affine"]:
                transitions[:, :n, n] += (transitions[:, :n, columns] - given) @ point[columns]
            transitions[:, :n, columns] = given
    if not all(np.isfinite(each).all() for each in (transitions, weights, terminal)):
        raise _undefined(job)
    return Expansion(transitions, weights, terminal)


def _by_step(job: Job, problem: Problem, grid: Grid, state: Floats, controls: Floats) -> tuple[Floats, Floats]:
    """For each step, the matrix that advances z and the weights of its cost."""
    programs, n, m = problem.programs, problem.programs.n, problem.programs.m
    t, size = grid.node_times, n + 1 + m
    known = problem.known(grid.inputs[grid.node_rows[:-1]], controls, t[:-1], np.diff(t))
    here = np.tile(state[:, None], len(t) - 1)
    there = advance(problem.system, here, known)
    slopes = evaluate(programs.step_slopes, here, known, there).T.reshape(len(t) - 1, programs.step.size, -1)
    curvature = evaluate(programs.step_curvature, here, known, there).T.reshape(len(t) - 1, 2 * n + m, -1)
    if not np.isfinite(slopes[:, 1 : 1 + n, -n:]).all():
        raise _undefined(job)
    jacobian = -np.linalg.solve(slopes[:, 1 : 1 + n, -n:], slopes[:, 1 : 1 + n, :-n])
    deviation = np.insert(np.eye(n + m), n, -np.append(state, controls), axis=1)  # from z
    following = jacobian @ deviation
    steps = np.tile(np.eye(size), (len(t) - 1, 1, 1))
    steps[:, :n] = following
    constant = steps[:, :n, n] + there.T
    steps[:, :n, n] = constant if job.options["affine"] else 0
    sizes = np.abs(jacobian) @ np.abs(np.append(state, controls))
    if np.isfinite(slopes).all():
        _remark_on_constant(job, (np.abs(constant) > 1e-9 * sizes).any(axis=0))
    deviations = np.concatenate([np.broadcast_to(deviation, (len(t) - 1, n + m, size)), following], axis=1)
    return steps, _in_levels(slopes[:, 0], curvature, deviations, n)


def _remark_on_constant(job: Job, nonzero: Flags) -> None:
    """Leaving it out is the default, but can steer to quite another place than `about`."""
    options = job.options
    if nonzero.any() and not options["affine"] and options["A"] is None and options["B"] is None:
        name = quote(job.model.state_names[nonzero.argmax()])
        job.warn(
            f"The linearised dynamics of {name} have a constant term, which lqr leaves out unless `affine` is set."
        )


def _in_levels(slope: Floats, curvature: Floats, deviation: Floats, one: int) -> Floats:
    """The weights of slope' d + d' curvature d / 2, where d = deviation @ z and z[one] is 1."""
    weights: Floats = deviation.mT @ curvature @ deviation
    linear = (slope[..., None, :] @ deviation)[..., 0, :]
    weights[..., one, :] += linear
    weights[..., :, one] += linear
    return weights


def _undefined(job: Job) -> Exception:
    return job.error(
        "about",
        "the dynamics, the objective or their derivatives are not finite where lqr linearises, which is at the "
        "initial state and the controls' `guess` unless `about` gives other values.",
    )
