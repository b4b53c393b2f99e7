"""The linear-quadratic regulator (Anderson and Moore, 1990, chapter 2): controls = offset - gain @ state.

For x' = A x + B u at a cost of (x'Q x + 2 x'N u + u'R u) / 2 a step, backwards from the terminal S:

    K = (R + B'S B)^-1 (B'S A + N'),   S <- Q + A'S A - K'(R + B'S B) K
"""

import abc
import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from ssm.arrays import Flags, Floats
from ssm.errors import SolverError
from ssm.methods.control.feedback.expansion import Expansion, Reference, expand, left_out
from ssm.methods.control.feedback.stationary import constant_part, stationary
from ssm.methods.control.infinite import FEWEST_STEPS, SETTLED, steps_until
from ssm.methods.control.problem import Grid, Problem, endless

_STEPS_COMPARED = 200
_MOST_STEPS = 5000
_DECAY = 1e-6  # the least share that a deviation must lose in a step


@dataclass(frozen=True)
class LinearRule(abc.ABC):
    """Arrays are by interval or by row, and act on (state, 1) as in an Expansion."""

    gains: Floats
    hessians: Floats  # of the cost to go
    sign: float
    radius: float | None  # of a stationary rule: by which a deviation shrinks in a step

    @property
    def stop_reason(self) -> str:
        if self.radius is None:
            return "Riccati recursion complete"
        if self.radius < 1 - _DECAY:
            return "stabilising solution of the Riccati equation"
        return (
            f"solution of the discounted Riccati equation, but the closed loop does not decay (root {self.radius:.6g})"
        )

    def begin(self, count: int) -> Self:
        return self

    def act(self, row: int, states: Floats, alive: Flags) -> tuple[Floats, dict[int, str]]:
        return -_times(self.gains[row], _with_one(states)), {}

    def costates(self, states: Floats) -> Floats:
        return _times(self.hessians[:, :-1], _with_one(states))

    @abc.abstractmethod
    def adjoints(self, states: Floats, controls: Floats) -> dict[str, Floats]: ...


@dataclass(frozen=True)
class Regulator(LinearRule):
    expansion: Expansion
    lengths: Floats  # that turn an interval's cost into a rate

    def adjoints(self, states: Floats, controls: Floats) -> dict[str, Floats]:
        """The gradient is zero on the linear plant, so it measures how far the real path strays from that."""
        n, costates = states.shape[-1], self.costates(states)
        point = np.concatenate([_with_one(states[:, :-1]), controls], axis=2)
        gradient = _times(self.expansion.weights[:, n + 1 :], point)
        gradient += _times(self.expansion.transitions[:, :n, n + 1 :].mT, costates[:, 1:])
        return {"costates": self.sign * costates, "hamiltonian_gradient": self.sign * gradient / self.lengths[:, None]}


def finite(problem: Problem, grid: Grid, about: Reference) -> Regulator:
    expansion, first = expand(problem, grid, about), problem.programs.n + 1
    gains, hessians = problem.backend.riccati(expansion.transitions, expansion.weights, expansion.terminal)
    with np.errstate(all="ignore"):
        B = expansion.transitions[:, :, first:]
        curvatures = expansion.weights[:, first:, first:] + B.mT @ hessians[1:] @ B
    for k in reversed(range(grid.intervals)):
        _require_minimum(problem, curvatures[k], hessians[k], grid, k)
    return Regulator(gains, hessians, problem.programs.sign, None, expansion, _lengths(problem, grid))


def change_by_curvature(problem: Problem, grid: Grid, about: Reference, rule: Regulator) -> float:
    """How far the gains would move, as a share of their size, if the Hamiltonian were expanded in place of the cost."""
    if not problem.programs.dynamics_hessian.outputs:
        return 0.0
    n, expansion, point = problem.programs.n, rule.expansion, np.append(about.state, about.controls)
    # Two readings of the costate at the reference: the linear problem's, and that which makes its controls optimal.
    slopes, B = expansion.weights[:, n + 1 :] @ np.insert(point, n, 1), expansion.transitions[:, :n, n + 1 :]
    readings = (
        rule.costates(np.tile(about.state, (len(grid.t), 1)))[1:],
        -_times(np.linalg.pinv(B.mT).astype(float), slopes),
    )
    deviation, sizes = (
        np.insert(np.eye(len(point)), n, -point, axis=1),
        np.maximum(np.abs(about.state), np.abs(problem.start)),
    )

    def size(gains: Floats) -> Floats:
        return np.asarray(np.abs(gains[..., :n] * np.where(sizes > 0, sizes, 1)).max(axis=(0, 2)))

    changes = []
    with np.errstate(all="ignore"):
        for costates in readings:
            term = left_out(problem, about, costates * rule.lengths[:, None], grid.t[:-1], grid.inputs[:-1])
            weights = expansion.weights + deviation.T @ term @ deviation
            moves = size(problem.backend.riccati(expansion.transitions, weights, expansion.terminal)[0] - rule.gains)
            changes.append(np.where(moves == 0, 0, moves / size(rule.gains)))
    return float(np.max(changes))


def first_steps(problem: Problem, about: Reference, inputs: Floats) -> Expansion:
    """Enough of them to show that a stationary rule exists, while the inputs hold these values."""
    grid = endless(problem.model, _STEPS_COMPARED)
    expansion = expand(problem, Grid(grid.t, grid.steps, np.tile(inputs, (len(grid.t), 1))), about)
    constant_part(problem, expansion)
    return expansion


def settling_grid(problem: Problem, radius: float, whole: bool, intervals: int | None) -> Grid:
    """Of so many intervals, or else long enough to show the plant settle. If `whole`, it is that long at least."""
    needed = min(max(steps_until(SETTLED, radius), FEWEST_STEPS), _MOST_STEPS)
    return endless(problem.model, max(intervals or 0, needed) if whole else intervals or needed)


def without_end(problem: Problem, first: Expansion, whole: bool, intervals: int | None) -> tuple[Regulator, Grid]:
    rule = stationary(problem, first)
    radius = rule.radius / math.sqrt(rule.discount)
    grid = settling_grid(problem, radius if radius < 1 - _DECAY else rule.radius, whole, intervals)
    discounts = rule.discount ** np.arange(grid.intervals + 1.0)[:, None, None]
    gains, transitions = (np.tile(each, (grid.intervals, 1, 1)) for each in (rule.gain, rule.transition))
    expansion = Expansion(transitions, discounts[:-1] * rule.weights, discounts[-1] * rule.hessian, first.drifts)
    return Regulator(
        gains, discounts * rule.hessian, problem.programs.sign, radius, expansion, _lengths(problem, grid)
    ), grid


def _require_minimum(problem: Problem, curvature: Floats, hessian: Floats, grid: Grid, row: int) -> None:
    if np.isfinite(curvature).all():
        sizes = np.sqrt(np.abs(curvature.diagonal())) + 1e-150
        if np.linalg.eigvalsh(curvature / sizes / sizes[:, None])[0] < 1e-13:
            wanted = "concave" if problem.programs.objective.maximize else "convex"
            raise SolverError(
                f"lqr has no optimum: at {grid.when(grid.t[row])} the objective's quadratic expansion is not strictly "
                f"{wanted} in the controls. Add a squared term in each control, or use the method direct or mpc."
            )
    if not np.isfinite(hessian).all():
        raise SolverError(
            f"the Riccati recursion overflowed at {grid.when(grid.t[row])}: a costly state grows, "
            "and no control reaches it. Check the dynamics and `about`, or use an earlier `time.end`."
        )


def _lengths(problem: Problem, grid: Grid) -> Floats:
    return np.diff(grid.t) if problem.continuous else np.ones(grid.intervals)


def _with_one(states: Floats) -> Floats:
    return np.concatenate([states, np.ones((*states.shape[:-1], 1))], axis=-1)


def _times(matrices: Floats, vectors: Floats) -> Floats:
    """A product whose rounding for one run does not depend on how many runs there are, as BLAS's would."""
    with np.errstate(all="ignore"):
        return np.asarray(sum(matrices[..., j] * vectors[..., j, None] for j in range(vectors.shape[-1])))
