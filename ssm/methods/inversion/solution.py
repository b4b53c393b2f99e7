"""The best of a problem's searches, with how far it can be trusted.

For N residuals r with Jacobian S of rank k, the covariance is inv(S' S) |r|^2 / (N - k) (Seber and Wild, 1989,
section 2.1). A penalty adds its rows to S. For a likelihood, it is the inverse of minus the Hessian.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ssm.arrays import Flags, Floats
from ssm.methods.estimation.hessian import local_quadratic
from ssm.methods.estimation.likelihood import Surface
from ssm.methods.estimation.thresholds import plateaus, rough, thresholds_among
from ssm.methods.estimation.uncertainty import assess, bound_warnings
from ssm.methods.inversion.likelihood import objective_of, surface_of
from ssm.methods.inversion.problem import InverseProblem, Objective
from ssm.methods.inversion.search import Minimum
from ssm.methods.step_error import order_of, shorter_step

_NEAR_UNPOLISHED = 1e-4  # evolution alone only comes close to a bound; this is a share of the search range
_NEGLIGIBLE = 0.01  # a share of an estimate


@dataclass(frozen=True)
class Solution:
    best: Minimum
    estimate: Floats
    covariance: Floats
    fitted: Floats
    sensitivity: Floats
    doubts: list[str]  # on bounds, and on what is not identified
    notes: list[str]  # on what is barely determined
    step_bias: dict[str, float] | None  # the estimates that half the step would move; None if the model then fails
    step: float  # one that would not move them


def best_solution(problem: InverseProblem, searches: Sequence[Minimum], *, polished: bool) -> Solution:
    best, objective, box = min(searches, key=lambda found: found.cost), objective_of(problem), problem.box
    found = thresholds_among(problem.system, problem.unknowns.positions)

    def gain(values: Floats) -> Floats:
        """Minus the cost, in units of the best."""
        return -objective.costs(box.shares(values)) / (abs(best.cost) + 1e-200)

    centred, steps = plateaus(gain, box.values(best.shares), found, box.lower, box.upper)
    if steps:
        best = replace(
            best, shares=np.where([i in steps for i in range(len(centred))], box.shares(centred), best.shares)
        )
    estimate, [fitted] = box.values(best.shares), objective.fitted(best.shares[None])
    held = np.minimum(best.shares, 1 - best.shares) <= (0 if polished and not best.trouble else _NEAR_UNPOLISHED)
    notes: list[str] = []
    bias: dict[str, float] | None = {}
    covariance = np.full((len(estimate), len(estimate)), np.nan)
    if len(fitted) <= len(estimate) - (problem.misfit == "likelihood"):
        doubts = bound_warnings(np.array(box.names), estimate, box.lower, box.upper, held)
    else:
        local = (_by_likelihood if problem.misfit == "likelihood" else _by_squares)(objective, best, ~held)
        bounds, awkward = (box.lower, box.upper), (steps, rough(found))
        uncertainty = assess(local.information, estimate, box.names, *bounds, local.accuracy, held, local.f, *awkward)
        covariance, doubts, notes = uncertainty.covariance, uncertainty.warnings, uncertainty.notes
        if problem.system.equations.model.time.fixed_steps and not np.isnan(covariance).all():
            bias = _step_bias(box.names, estimate, local.shifts(covariance), uncertainty.standard_error)
    step = _sufficient_step(problem, estimate, covariance, bias) if bias != {} else 0.0
    return Solution(best, estimate, covariance, fitted, objective.sensitivity(best.shares), doubts, notes, bias, step)


class _Local(NamedTuple):
    """The log-likelihood near the estimate."""

    f: Surface
    information: Floats
    accuracy: float
    shifts: Callable[[Floats], Floats]  # from the covariance to how far half the step would move each estimate


def _by_squares(objective: Objective, best: Minimum, free: Flags) -> _Local:
    problem, box, count = objective.problem, objective.box, len(objective.observed)
    slopes = objective.slopes(best.shares) / box.stretch(best.shares)
    with np.errstate(all="ignore"):
        variance = max(best.misfit, objective.exact_misfit()) * count / (count - _rank(slopes[:count, free]))
        information = count * slopes.T @ slopes / variance

    def loglik(values: Floats) -> Floats:
        return -count / (2 * variance) * objective.costs(box.shares(values))

    def shifts(_: Floats) -> Floats:
        finer = Objective(replace(problem, timeline=problem.timeline.subdivided(2)))
        change, sizes = objective.terms(best.shares) - finer.terms(best.shares), np.linalg.norm(slopes, axis=0)
        if not np.isfinite(change).all():
            return np.full(len(free), np.nan)
        used, moves = free & (sizes > 0) & np.isfinite(sizes), np.zeros(len(free))
        moves[used] = np.linalg.lstsq(slopes[:, used] / sizes[used], change, 1e-7)[0] / sizes[used]
        return moves

    return _Local(loglik, information, 1e-13, shifts)


def _by_likelihood(objective: Objective, best: Minimum, free: Flags) -> _Local:
    f, unknowns, x = objective.surface(), objective.problem.unknowns, objective.box.values(best.shares)
    _, information, accuracy = local_quadratic(f, unknowns, x, float(f(x[None])[0]), free)

    def shifts(covariance: Floats) -> Floats:
        known, moves = covariance.diagonal() > 0, np.zeros(len(x))
        widths = 1e-3 * np.minimum(np.sqrt(covariance.diagonal()), np.minimum(x - unknowns.lower, unknowns.upper - x))
        points = x + np.vstack([np.diag(widths)[known], -np.diag(widths)[known]])
        with np.errstate(all="ignore"):
            up, down = (surface_of(objective.problem, 2)(points) - f(points)).reshape(2, -1)
            moves[known] = covariance[np.ix_(known, known)] @ ((up - down) / (2 * widths[known]))
        return moves

    return _Local(f, information, accuracy, shifts)


def _sufficient_step(
    problem: InverseProblem, estimate: Floats, covariance: Floats, bias: dict[str, float] | None
) -> float:
    if bias is None:
        return shorter_step(problem.timeline, 10)
    shifts = np.abs([bias.get(name, 0) for name in problem.box.names])
    bearable = np.fmax(np.sqrt(covariance.diagonal()), _NEGLIGIBLE * np.abs(estimate)) + 1e-300
    return shorter_step(
        problem.timeline, (4 * (shifts / bearable).max()) ** (1 / order_of(problem.system, noise=False))
    )


def _rank(slopes: Floats) -> int:
    """How many degrees of freedom the fit uses up."""
    sizes = np.linalg.norm(slopes, axis=0)
    if not np.isfinite(sizes).all():
        return len(sizes)
    return int(np.linalg.matrix_rank(slopes[:, sizes > 0] / sizes[sizes > 0], 1e-7)) if sizes.any() else 0


def _step_bias(names: Sequence[str], estimate: Floats, shifts: Floats, errors: Floats) -> dict[str, float] | None:
    """The shifts that exceed their estimates' errors."""
    if not np.isfinite(shifts).all():
        return None
    moved = np.flatnonzero(np.abs(shifts) > np.maximum(errors, _NEGLIGIBLE * np.abs(estimate)))
    return {names[i]: float(shifts[i]) for i in moved.tolist()}
