"""The linear-quadratic regulator (Anderson and Moore, 1990, chapter 2): controls = offset - gain @ state.

For x' = A x + B u at a cost of (x'Q x + 2 x'N u + u'R u) / 2 a step, backwards from the terminal S:

    K = (R + B'S B)^-1 (B'S A + N'),   S <- Q + A'S A - K'(R + B'S B) K
"""

import math
from dataclasses import dataclass

import numpy as np

from ssm.arrays import Flags, Floats
from ssm.errors import SolverError
from ssm.methods.control.feedback.expansion import Expansion, Reference, expand
from ssm.methods.control.feedback.stationary import stationary
from ssm.methods.control.problem import Grid, Problem, endless

_STEPS_COMPARED = 200
_SETTLED = 1e-4  # of the first distance from rest
_FEWEST_STEPS, _MOST_STEPS = 10, 5000


@dataclass(frozen=True)
class Regulator:
    """Arrays are by interval or by row, and act on (state, 1) as in an Expansion."""

    gains: Floats
    hessians: Floats  # of the cost to go
    expansion: Expansion
    sign: float
    lengths: Floats  # that turn an interval's cost into a rate
    stationary: bool

    @property
    def stop_reason(self) -> str:
        return "stabilising solution of the Riccati equation" if self.stationary else "Riccati recursion complete"

    def begin(self, count: int) -> "Regulator":
        return self

    def act(self, row: int, states: Floats, alive: Flags) -> tuple[Floats, dict[int, str]]:
        return -_times(self.gains[row], _with_one(states)), {}

    def adjoints(self, states: Floats, controls: Floats) -> dict[str, Floats]:
        """The gradient is zero on the linear plant, so it measures how far the real path strays from that."""
        n, lifted = states.shape[-1], _with_one(states)
        costates = _times(self.hessians, lifted)
        direct = _times(self.expansion.weights[:, n + 1 :], np.concatenate([lifted[:, :-1], controls], axis=2))
        gradient = direct + _times(self.expansion.transitions[:, :, n + 1 :].mT, costates[:, 1:])
        return {
            "costates": self.sign * costates[..., :n],
            "hamiltonian_gradient": self.sign * gradient / self.lengths[:, None],
        }


def finite(problem: Problem, grid: Grid, about: Reference) -> Regulator:
    expansion, first = expand(problem, grid, about), problem.programs.n + 1
    gains, hessians = problem.backend.riccati(expansion.transitions, expansion.weights, expansion.terminal)
    with np.errstate(all="ignore"):
        B = expansion.transitions[:, :, first:]
        curvatures = expansion.weights[:, first:, first:] + B.mT @ hessians[1:] @ B
    for k in reversed(range(grid.intervals)):
        _require_minimum(problem, curvatures[k], hessians[k], grid, k)
    return Regulator(gains, hessians, expansion, problem.programs.sign, _lengths(problem, grid), stationary=False)


def without_end(problem: Problem, about: Reference, intervals: int | None) -> tuple[Regulator, Grid]:
    """The stationary rule, and a grid long enough to show the plant settle."""
    first = expand(problem, endless(problem.model, _STEPS_COMPARED), about)
    rule = stationary(problem, first)
    needed = math.ceil(math.log(_SETTLED) / math.log(max(rule.radius, 1e-9)))
    grid = endless(problem.model, intervals or min(max(needed, _FEWEST_STEPS), _MOST_STEPS))
    discounts = rule.discount ** np.arange(grid.intervals + 1.0)[:, None, None]
    gains, transitions = (np.tile(each, (grid.intervals, 1, 1)) for each in (rule.gain, rule.transition))
    expansion = Expansion(transitions, discounts[:-1] * rule.weights, discounts[-1] * rule.hessian, first.drifts)
    sign, lengths = problem.programs.sign, _lengths(problem, grid)
    return Regulator(gains, discounts * rule.hessian, expansion, sign, lengths, stationary=True), grid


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
