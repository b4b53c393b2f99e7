"""The best of a series' searches, with how far it can be trusted."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ssm.arrays import Flags, Floats
from ssm.errors import listing
from ssm.methods.estimation.uncertainty import assess, bound_warnings
from ssm.methods.inversion.problem import InverseProblem, Objective
from ssm.methods.inversion.search import Found
from ssm.reports.summaries.text import counted

_NEAR_UNPOLISHED = 1e-4  # evolution alone only comes close to a bound; this is a share of the search range
_NEGLIGIBLE = 0.01  # a share of an estimate


@dataclass(frozen=True)
class Answer:
    best: Found
    estimate: Floats
    covariance: Floats
    fitted: Floats
    sensitivity: Floats
    warnings: dict[str, str]  # sentences, by a few words on their kind
    notes: dict[str, str]


def answer(problem: InverseProblem, searches: Sequence[Found], *, polished: bool) -> Answer:
    best, objective, box = min(searches, key=lambda found: found.cost), Objective(problem), problem.box
    estimate, [fitted] = box.values(best.shares), objective.fitted(best.shares[None])
    held = np.minimum(best.shares, 1 - best.shares) <= (0 if polished and not best.trouble else _NEAR_UNPOLISHED)
    warnings, notes = _search_warnings(best, searches), {}
    count, slopes = len(fitted), objective.slopes(best.shares) / box.stretch(best.shares)
    covariance = np.full((len(estimate), len(estimate)), np.nan)
    if count <= len(estimate):
        few = "Fewer measurements than" if count < len(estimate) else "Only as many measurements as"
        outcome = "other values may fit as well" if count < len(estimate) else "nothing is left to show the noise"
        text = f"{few} parameters ({count} for {len(estimate)}): {outcome}, and there are no error bars."
        warnings["too few measurements"] = text
        doubts = bound_warnings(np.array(box.names), estimate, box.lower, box.upper, held)
    else:
        with np.errstate(all="ignore"):
            # An exact fit is exact only to rounding.
            floor = np.mean(objective.residuals(objective.observed * (1 + 2.0**-51)) ** 2) + 1e-200
            variance = max(best.misfit, floor) * count / (count - _rank(slopes[:count, ~held]))
            information = count * slopes.T @ slopes / variance
        uncertainty = assess(information, estimate, box.names, box.lower, box.upper, on_bound=held)
        covariance, doubts = uncertainty.covariance, uncertainty.warnings
        if uncertainty.notes:
            notes["barely determined parameters"] = " ".join(uncertainty.notes)
        if bias := _step_bias(objective, best.shares, slopes, ~held, uncertainty.standard_error):
            notes["too long a step"] = bias
    if doubts:
        warnings["an estimate on a bound or not identified"] = " ".join(doubts)
    return Answer(best, estimate, covariance, fitted, objective.sensitivity(best.shares), warnings, notes)


def _rank(slopes: Floats) -> int:
    """How many degrees of freedom the fit uses up."""
    sizes = np.linalg.norm(slopes, axis=0)
    if not np.isfinite(sizes).all():
        return len(sizes)
    return int(np.linalg.matrix_rank(slopes[:, sizes > 0] / sizes[sizes > 0], 1e-7)) if sizes.any() else 0


def _step_bias(objective: Objective, shares: Floats, slopes: Floats, free: Flags, errors: Floats) -> str:
    """A sentence, if to first order half the step would move an estimate by more than its error."""
    problem, timeline = objective.problem, objective.problem.timeline
    if not problem.system.equations.model.time.continuous or np.isnan(errors).all():
        return ""
    finer = replace(problem, timeline=replace(timeline, steps=2 * timeline.steps, dt=timeline.dt / 2))
    change, sizes = objective.terms(shares) - Objective(finer).terms(shares), np.linalg.norm(slopes, axis=0)
    if not np.isfinite(change).all():
        return "With half the `time.step` the model breaks down at these estimates, so they depend on the step."
    free, shifts = free & (sizes > 0) & np.isfinite(sizes), np.zeros(len(shares))
    shifts[free] = np.linalg.lstsq(slopes[:, free] / sizes[free], change, 1e-7)[0] / sizes[free]
    moved = np.flatnonzero(np.abs(shifts) > np.maximum(errors, _NEGLIGIBLE * np.abs(problem.box.values(shares))))
    moves = listing([f"{problem.box.names[i]} by about {shifts[i]:.2g}" for i in moved])
    return f"Halving `time.step` would move {moves}, which the errors do not allow for." if len(moved) else ""


def _search_warnings(best: Found, searches: Sequence[Found]) -> dict[str, str]:
    warnings = {}
    if cut_short := [found for found in searches if found.stop_reason == "generations"]:
        which = "The search" if len(searches) == 1 else f"{len(cut_short)} of {len(searches)} searches"
        warnings["a search cut short"] = (
            f"{which} had not settled after {counted(len(cut_short[0].history) - 1, 'generation')}, "
            "so a better fit may exist. Raise `generations`."
        )
    if best.trouble:
        warnings["an unfinished polish"] = f"The polish did not finish: {best.trouble}."
    return warnings
