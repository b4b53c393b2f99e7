"""The linear dynamics and quadratic cost that LQR solves, in z = (state, 1, controls).

The constant 1 rides along as a state, so that linear and constant terms need no recursion of their own.
"""

from dataclasses import dataclass

import numpy as np

from ssm.arrays import Flags, Floats
from ssm.errors import SolverError
from ssm.methods.control.problem import Grid, Problem
from ssm.system.evaluation import advance, evaluate


@dataclass(frozen=True)
class Expansion:
    transitions: Floats  # (intervals, n + 1, n + 1 + m): the next (state, 1) from z
    weights: Floats  # (intervals, n + 1 + m, n + 1 + m): an interval costs z' weights z / 2
    terminal: Floats  # (n + 1, n + 1)
    drifts: Flags  # the states whose linearised dynamics have a constant term, kept or not


@dataclass(frozen=True)
class Reference:
    """Where to expand, and how."""

    state: Floats
    controls: Floats
    affine: bool  # whether the dynamics keep their constant term
    A: Floats | None = None  # these two replace the Jacobians of an interval
    B: Floats | None = None

    @property
    def from_model(self) -> bool:
        return self.A is None and self.B is None


class UndefinedExpansion(SolverError):
    """The model or its derivatives are not finite at the reference."""


def expand(problem: Problem, grid: Grid, about: Reference) -> Expansion:
    programs, n, m = problem.programs, problem.programs.n, problem.programs.m
    state, controls = about.state, about.controls
    with np.errstate(all="ignore"):
        steps, costs, drifts = _by_step(problem, grid, about)
        # The controls ride along too, through the steps of one interval.
        shape = (grid.intervals, -1, n + 1 + m, n + 1 + m)
        reached, weights = np.eye(n + 1 + m), np.zeros((grid.intervals, n + 1 + m, n + 1 + m))
        for step, cost in zip(steps.reshape(shape).swapaxes(0, 1), costs.reshape(shape).swapaxes(0, 1), strict=True):
            weights += reached.mT @ cost @ reached
            reached = step @ reached
        known = problem.known(grid.inputs[-1], controls, grid.t[-1])
        slope, curvature = (evaluate(each, state, known) for each in (programs.end_jacobian, programs.end_hessian))
        terminal = _in_levels(slope[:n], curvature.reshape(n, n), np.column_stack([np.eye(n), -state]), n)
    transitions, point = reached[:, : n + 1], np.concatenate([state, [0], controls])
    for given, columns in ((about.A, slice(n)), (about.B, slice(n + 1, None))):
        if given is not None:
            if about.affine:
                transitions[:, :n, n] += (transitions[:, :n, columns] - given) @ point[columns]
            transitions[:, :n, columns] = given
    if not all(np.isfinite(each).all() for each in (transitions, weights, terminal)):
        raise UndefinedExpansion
    return Expansion(transitions, weights, terminal, drifts)


def _by_step(problem: Problem, grid: Grid, about: Reference) -> tuple[Floats, Floats, Flags]:
    """For each step, the matrix that advances z and the weights of its cost; then `Expansion.drifts`."""
    programs, n, m = problem.programs, problem.programs.n, problem.programs.m
    state, controls, t, size = about.state, about.controls, grid.node_times, n + 1 + m
    known = problem.known(grid.inputs[grid.node_rows[:-1]], controls, t[:-1], np.diff(t))
    here = np.tile(state[:, None], len(t) - 1)
    there = advance(problem.system, here, known)
    slopes = evaluate(programs.step_jacobian, here, known, there).T.reshape(len(t) - 1, programs.step.size, -1)
    curvature = evaluate(programs.step_hessian, here, known, there).T.reshape(len(t) - 1, 2 * n + m, -1)
    if not np.isfinite(slopes[:, 1 : 1 + n, -n:]).all():
        raise UndefinedExpansion
    jacobian = -np.linalg.solve(slopes[:, 1 : 1 + n, -n:], slopes[:, 1 : 1 + n, :-n])
    deviation = np.insert(np.eye(n + m), n, -np.append(state, controls), axis=1)  # from z
    following = jacobian @ deviation
    steps = np.tile(np.eye(size), (len(t) - 1, 1, 1))
    steps[:, :n] = following
    constant = steps[:, :n, n] + there.T
    steps[:, :n, n] = constant if about.affine else 0
    sizes = np.abs(jacobian) @ np.abs(np.append(state, controls))
    deviations = np.concatenate([np.broadcast_to(deviation, (len(t) - 1, n + m, size)), following], axis=1)
    return steps, _in_levels(slopes[:, 0], curvature, deviations, n), (np.abs(constant) > 1e-9 * sizes).any(axis=0)


def _in_levels(slope: Floats, curvature: Floats, deviation: Floats, one: int) -> Floats:
    """The weights of slope' d + d' curvature d / 2, where d = deviation @ z and z[one] is 1."""
    weights: Floats = deviation.mT @ curvature @ deviation
    linear = (slope[..., None, :] @ deviation)[..., 0, :]
    weights[..., one, :] += linear
    weights[..., :, one] += linear
    return weights


def left_out(problem: Problem, about: Reference, costates: Floats, t: Floats, inputs: Floats) -> Floats:
    """(count, n + m, n + m): each costate (count, n) times the Hessian of the dynamics at the reference."""
    known, size = problem.known(inputs, about.controls, t), len(about.state) + len(about.controls)
    flat = evaluate(problem.programs.dynamics_hessian, np.tile(about.state[:, None], len(t)), known, costates.T)
    return flat.T.reshape(len(t), size, size)
