"""From an unrestricted optimum to controls on their bounds (Sager, Bock and Diehl, 2012).

Outer convexification replaces f(x, u) by a f(x, upper) + (1 - a) f(x, lower), for a share a from 0 to 1. Sum-up
rounding then picks b in {0, 1} so that ∫ (a - b) dt stays small.
"""

import functools
import itertools

import numpy as np

from ssm.arrays import Flags, Floats
from ssm.graph.nodes import Graph
from ssm.graph.program import Program
from ssm.methods.control.arcs import NEAR
from ssm.methods.control.direct.transcription import Transcription
from ssm.methods.control.nlp import Block, inline, side_by_side
from ssm.methods.control.programs import split

_MOST_CONVEXIFIED = 4  # controls, as each one doubles the size of a step


def outer_convexification(unrestricted: Transcription) -> Transcription:
    """The optimum when a value between the bounds stands for time shared between them.

    Where a model is nonlinear in a control, fast switching gives the mean of the bounds' effects, and not the
    effect of their mean. This relaxation agrees with the model on the bounds, and is far nearer to the answer.
    """
    problem, plan = unrestricted.problem, unrestricted.copy()
    n, m = problem.programs.n, problem.programs.m
    nonzero = {entry for entry, _ in problem.programs.control_derivatives.outputs}
    curved = [j for j in range(m) if 1 + m + j * (m + 1) in nonzero and problem.lower[j] < problem.upper[j]]
    if not curved:
        return unrestricted
    (step, at), chosen, rows = plan.nlp.blocks[0], curved[:_MOST_CONVEXIFIED], plan.nominal.node_rows[:-1]
    sides = (plan.nlp.add(each[:, chosen])[rows] for each in (*plan.bounds, widths_of(plan)))
    entries = tuple(n + j for j in chosen)
    plan.nlp.blocks[0] = Block(_between_corners(step, at.shape[1], entries), side_by_side(at, *sides))
    outcome = plan.nlp.solve(plan.optimizer())
    # A corner at which the model is undefined spoils every blend.
    return plan if outcome.verdict == "solved" else unrestricted


@functools.lru_cache(maxsize=8)
def _between_corners(program: Program, width: int, entries: tuple[int, ...]) -> Program:
    """Of the program's argument, then the lower bounds, the upper bounds and the widths of these entries."""
    graph = Graph()
    (argument, *bounds), totals = split(graph, width, *[len(entries)] * 3), [graph.zero] * program.size
    for corner in itertools.product((False, True), repeat=len(entries)):
        at_corner, weight = list(argument), graph.one
        for high, entry, lower, upper, size in zip(corner, entries, *bounds, strict=True):
            share = (argument[entry] - lower) / size
            at_corner[entry], weight = upper if high else lower, weight * (share if high else 1 - share)
        totals = [total + weight * each for total, each in zip(totals, inline(graph, program, at_corner), strict=True)]
    return Program.of(totals)


def shares_of(plan: Transcription) -> Floats:
    """Each control from 0 at its lower bound to 1 at its upper."""
    return (plan.controls - plan.bounds[0]) / widths_of(plan)


def widths_of(plan: Transcription) -> Floats:
    lower, upper = plan.bounds
    return np.where(upper > lower, upper - lower, 1)


def rounded_plan(relaxed: Transcription, switches: int | None) -> Flags:
    pairs, lengths = (
        zip(shares_of(relaxed).T, relaxed.problem.programs.constant, strict=True),
        np.diff(relaxed.nominal.t),
    )
    return np.column_stack([sum_up_rounding(each, lengths, 0 if constant else switches) for each, constant in pairs])


def dive(relaxed: Transcription, solves: int) -> Transcription | None:
    """Round a few intervals at a time and optimise the rest again, so that later controls make up for the error.

    Rounding all at once drifts off an unstable path, and ignores constraints.
    """
    (lower, upper), plan, lengths = relaxed.bounds, relaxed.copy(), np.diff(relaxed.nominal.t)
    nlp, optimizer, outcome = plan.nlp, relaxed.optimizer(), None
    for part in np.array_split(np.arange(len(lengths)), min(len(lengths), solves)):
        at, shares, before = plan.controls_at[part], shares_of(plan)[part], nlp.values.copy()
        nearest = np.column_stack([sum_up_rounding(each, lengths[part], None) for each in shares.T])
        unsettled = np.abs(nearest - shares) > NEAR
        for high in (nearest, nearest ^ unsettled):
            nlp.values = before.copy()
            nlp.values[at] = nlp.lower[at] = nlp.upper[at] = np.where(high, upper[part], lower[part])
            if not unsettled.any():
                break
            if (trial := optimizer(nlp, outcome)).verdict == "solved":
                outcome, nlp.values = trial, trial.values.copy()
                break
        else:
            return None
    return plan


def sum_up_rounding(shares: Floats, lengths: Floats, switches: int | None, first: bool | None = None) -> Flags:
    """Where to be on the upper bound, with at most so many switches, starting high or low as `first` says."""
    if first is None:
        both = [sum_up_rounding(shares, lengths, switches, start) for start in (False, True)]
        return min(both, key=lambda high: float(np.abs(np.cumsum((shares - high) * lengths)).max()))
    # The wider the band that the integral may drift in, the fewer the switches.
    narrow, wide = float(lengths.max()) / 2, float(lengths.sum()) * 2
    for band in np.geomspace(narrow, wide, 100):
        high = _within(shares.tolist(), lengths.tolist(), band, first)
        if switches is None or np.count_nonzero(np.diff(high)) <= switches:
            break
    return high


def _within(shares: list[float], lengths: list[float], band: float, high: bool) -> Flags:
    drift, pattern = 0.0, [high]
    for share, length in zip(shares, lengths, strict=True):
        kept, turned = drift + (share - high) * length, drift + (share - (not high)) * length
        if len(pattern) > 1 and abs(kept) > band and abs(turned) < abs(kept):
            high, kept = not high, turned
        drift = kept
        pattern.append(high)
    return np.array(pattern[1:])
