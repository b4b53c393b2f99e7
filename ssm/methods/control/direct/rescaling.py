"""Solving until the scales fit the solution, as a solver's tolerance means little in any others."""

import dataclasses

import numpy as np

from ssm.arrays import Floats
from ssm.methods.control.direct import scaling
from ssm.methods.control.direct.transcription import Transcription
from ssm.methods.control.nlp import Optimizer, Outcome

_MISJUDGED = 100  # a scale that is off by this factor calls for another solve
_MOST_GROWTHS = 4
_MOST_SHRINKS = 12
_RUNAWAY = 1e9
_MATERIAL = 1e-10  # of the cost
_SLIGHT = 1e-6  # of a scale


def solve_rescaling(plan: Transcription, optimizer: Optimizer) -> Outcome:
    """Leave the plan where the solver stopped. If the scales only keep growing, the optimum is at infinity."""
    nlp, first, first_cost = plan.nlp, scaling.sizes(plan), plan.nlp.evaluate()[0]
    for _ in range(_MOST_GROWTHS):
        outcome = nlp.solve(optimizer)
        found = scaling.solved_sizes(plan)
        far = (found / first).max() > _MISJUDGED
        if outcome.verdict in ("unfinished", "diverged") and far and nlp.evaluate()[0] >= first_cost:
            # Being far away and no better proves nothing unbounded, and scales taken there would mislead.
            return dataclasses.replace(outcome, verdict="unfinished")
        if outcome.verdict not in ("solved", "unfinished"):
            return outcome
        grew = (found / scaling.sizes(plan)).max() > _MISJUDGED
        if outcome.verdict == "solved" and not grew:
            return _sharpened(plan, optimizer, outcome)
        if not (_shrinks(plan, found) or grew):
            break
    runaway = grew or (found / first).max() > _RUNAWAY
    return dataclasses.replace(outcome, verdict="diverged", status="the solution never settled") if runaway else outcome


def _sharpened(plan: Transcription, optimizer: Optimizer, outcome: Outcome) -> Outcome:
    """In scales far too large a poor plan passes, so solve in the plan's own sizes for as long as that changes it."""
    first, sizes = (plan.nlp, outcome, scaling.solved_sizes(plan)), scaling.solved_sizes(plan)
    for _ in range(_MOST_SHRINKS):
        trial, cost = plan.copy(), plan.nlp.evaluate()[0]
        # A tiny value may be a zero or the truth, and only a solve at that size can tell.
        if not _shrinks(trial, scaling.solved_sizes(plan, negligible=0)):
            break
        result = trial.nlp.solve(optimizer)
        gain, whole = cost - trial.nlp.evaluate()[0], trial.nlp.cost_scale * len(plan.step_rows)
        if result.verdict == "unfinished" and gain > _SLIGHT * whole and trial.breach() < _SLIGHT:
            plan.nlp = trial.nlp
            return result
        if result.verdict != "solved":
            break
        plan.nlp, outcome = trial.nlp, result
        if abs(gain) <= max(_MATERIAL * min(abs(cost), whole), 1e-14 * abs(cost)):
            break
        sizes = scaling.solved_sizes(plan)
    else:
        plan.nlp, outcome, sizes = first  # It shrinks without end, so the optimum is zero itself.
    scaling.apply(plan, sizes)
    return outcome


def _shrinks(plan: Transcription, sizes: Floats) -> bool:
    """Take these sizes, and say whether any scale falls far."""
    before = np.append(scaling.sizes(plan), plan.nlp.cost_scale)
    scaling.apply(plan, sizes)
    return bool((np.append(sizes, plan.nlp.cost_scale) / before).min() < 1 / _MISJUDGED)
