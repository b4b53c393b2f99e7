"""The best of a series' searches, with how far it can be trusted."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ssm.arrays import Floats
from ssm.estimation.uncertainty import assess, bound_warnings
from ssm.inversion.problem import InverseProblem, Objective
from ssm.inversion.search import Found
from ssm.results.summaries.text import counted

_NEAR_UNPOLISHED = 1e-4  # evolution alone only comes close to a bound; this is a share of the search range


@dataclass(frozen=True)
class Answer:
    best: Found
    estimate: Floats
    covariance: Floats
    fitted: Floats
    sensitivity: Floats
    warnings: dict[str, str]  # sentences, by a few words on their kind
    notes: list[str]


def answer(problem: InverseProblem, searches: Sequence[Found], *, polished: bool) -> Answer:
    best, objective, box = min(searches, key=lambda found: found.cost), Objective(problem), problem.box
    estimate, [fitted] = box.values(best.shares), objective.fitted(best.shares[None])
    held = np.minimum(best.shares, 1 - best.shares) <= (0 if polished and not best.trouble else _NEAR_UNPOLISHED)
    warnings, notes = _search_warnings(best, searches), []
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
        covariance, doubts, notes = uncertainty.covariance, uncertainty.warnings, uncertainty.notes
    if doubts:
        warnings["an estimate on a bound or not identified"] = " ".join(doubts)
    return Answer(best, estimate, covariance, fitted, objective.sensitivity(best.shares), warnings, notes)


def _rank(slopes: Floats) -> int:
    """How many degrees of freedom the fit uses up."""
    sizes = np.linalg.norm(slopes, axis=0)
    if not np.isfinite(sizes).all():
        return len(sizes)
    return int(np.linalg.matrix_rank(slopes[:, sizes > 0] / sizes[sizes > 0], 1e-7)) if sizes.any() else 0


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
