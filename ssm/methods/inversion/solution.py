"""The best of a series' searches, with how far it can be trusted.

For N residuals r with Jacobian S of rank k, the covariance is inv(S' S) |r|^2 / (N - k) (Seber and Wild, 1989,
section 2.1). A penalty adds its rows to S.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ssm.arrays import Flags, Floats
from ssm.methods.estimation.thresholds import plateaus, rough, thresholds_among
from ssm.methods.estimation.uncertainty import assess, bound_warnings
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
    best, objective, box = min(searches, key=lambda found: found.cost), Objective(problem), problem.box
    found = thresholds_among(problem.system, problem.estimated)

    def gain(values: Floats) -> Floats:
        """Minus the cost, in units of the best."""
        return -objective.costs(box.shares(values)) / (best.cost + 1e-200)

    centred, steps = plateaus(gain, box.values(best.shares), found, box.lower, box.upper)
    if steps:
        best = replace(
            best, shares=np.where([i in steps for i in range(len(centred))], box.shares(centred), best.shares)
        )
    estimate, [fitted] = box.values(best.shares), objective.fitted(best.shares[None])
    held = np.minimum(best.shares, 1 - best.shares) <= (0 if polished and not best.trouble else _NEAR_UNPOLISHED)
    notes: list[str] = []
    bias: dict[str, float] | None = {}
    count, slopes = len(fitted), objective.slopes(best.shares) / box.stretch(best.shares)
    covariance = np.full((len(estimate), len(estimate)), np.nan)
    if count <= len(estimate):
        doubts = bound_warnings(np.array(box.names), estimate, box.lower, box.upper, held)
    else:
        with np.errstate(all="ignore"):
            # An exact fit is exact only to rounding.
            floor = np.mean(objective.residuals(objective.observed * (1 + 2.0**-51)) ** 2) + 1e-200
            variance = max(best.misfit, floor) * count / (count - _rank(slopes[:count, ~held]))
            information = count * slopes.T @ slopes / variance

        def loglik(values: Floats) -> Floats:
            return -count / (2 * variance) * objective.costs(box.shares(values))

        uncertainty = assess(
            information,
            estimate,
            box.names,
            box.lower,
            box.upper,
            on_bound=held,
            f=loglik,
            plateaus=steps,
            rough=rough(found),
        )
        covariance, doubts, notes = uncertainty.covariance, uncertainty.warnings, uncertainty.notes
        bias = _step_bias(objective, best.shares, slopes, ~held, uncertainty.standard_error)
    step = _sufficient_step(problem, estimate, covariance, bias) if bias != {} else 0.0
    return Solution(best, estimate, covariance, fitted, objective.sensitivity(best.shares), doubts, notes, bias, step)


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


def _step_bias(
    objective: Objective, shares: Floats, slopes: Floats, free: Flags, errors: Floats
) -> dict[str, float] | None:
    """To first order, how far half the step would move each estimate, where that exceeds its error."""
    problem, timeline = objective.problem, objective.problem.timeline
    if not problem.system.equations.model.time.continuous or np.isnan(errors).all():
        return {}
    finer = replace(problem, timeline=timeline.subdivided(2))
    change, sizes = objective.terms(shares) - Objective(finer).terms(shares), np.linalg.norm(slopes, axis=0)
    if not np.isfinite(change).all():
        return None
    free, shifts = free & (sizes > 0) & np.isfinite(sizes), np.zeros(len(shares))
    shifts[free] = np.linalg.lstsq(slopes[:, free] / sizes[free], change, 1e-7)[0] / sizes[free]
    moved = np.flatnonzero(np.abs(shifts) > np.maximum(errors, _NEGLIGIBLE * np.abs(problem.box.values(shares))))
    return {problem.box.names[i]: float(shifts[i]) for i in moved}
