"""Optimising the times at which controls jump between their bounds.

Time is cut at each switch and at some fixed times. A solve moves the switches but keeps their order, so a
switch that ends up against a neighbour is then tried on its other side.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ssm import progress
from ssm.arrays import Flags, Floats
from ssm.errors import SolverError
from ssm.graph.nodes import Graph
from ssm.graph.program import Program
from ssm.methods.control import arcs
from ssm.methods.control.bang_bang.rounding import rounded_plan, shares_of, sum_up_rounding
from ssm.methods.control.direct import failures, scaling
from ssm.methods.control.direct.transcription import Transcription
from ssm.methods.control.nlp import Outcome
from ssm.methods.control.problem import Grid, steps_within
from ssm.methods.control.programs import split

_TOUCHING = 1e-6  # of the horizon
_FIXED = -1


class _Cut(NamedTuple):
    time: float  # before any stretch
    control: int  # that switches here, or _FIXED


class _Schedule(NamedTuple):
    first: Flags  # the controls that start on their upper bound
    cuts: list[_Cut]


class _Trial(NamedTuple):
    schedule: _Schedule
    plan: Transcription
    outcome: Outcome
    cost: float  # infinite unless solved

    def beats(self, other: "_Trial") -> bool:
        return self.cost < other.cost - 1e-9 * self.plan.nlp.cost_scale


def optimum(relaxed: Transcription, switches: int) -> tuple[Transcription, Outcome]:
    """Start from the rounded relaxed optimum, and try other patterns for one control at a time."""
    problem, grid, shares = relaxed.problem, relaxed.nominal, shares_of(relaxed)
    patterns, fixed = rounded_plan(relaxed, switches).T, grid.changes(*relaxed.bounds)
    guesses = [(bool(high[0]), grid.t[1:-1][np.diff(high)]) for high in patterns]
    best = _descend(relaxed, _schedule(guesses, fixed))
    varies = np.abs(arcs.regimes(relaxed.bounds, relaxed.controls, arcs.NEAR * relaxed.control_scale).mean(axis=0)) < 1
    for count, j in enumerate(np.flatnonzero(varies).tolist()):
        progress.report("moving switches", count / varies.sum())
        for guess in _alternatives(grid, shares[:, j], 0 if problem.programs.constant[j] else switches):
            guesses = _by_control(best.schedule)
            guesses[j] = guess
            if (trial := _descend(relaxed, _schedule(guesses, fixed))).beats(best):
                best = trial
    if best.outcome.verdict == "solved":
        # The last solves are on the result's own rows, so that its states follow from its controls exactly.
        best = _descend(relaxed, _schedule(_by_control(_pruned(best.schedule, grid)), grid.t[1:-1]), best.plan)
    if best.outcome.verdict == "solved":
        best = _solved(relaxed, _pruned(best.schedule, grid), best.plan, merged=True)
    if best.outcome.verdict != "solved":
        raise SolverError(f"with `switches: {switches}`, {failures.failure(best.plan, best.outcome)}")
    return best.plan, best.outcome


def _alternatives(grid: Grid, shares: Floats, switches: int) -> Iterator[tuple[bool, Floats]]:
    for first in (False, True):
        yield first, grid.t[1:-1][np.diff(sum_up_rounding(shares, np.diff(grid.t), switches, first))]
        if 0 < switches < grid.intervals:
            yield first, np.linspace(grid.t[0], grid.t[-1], switches + 2)[1:-1]


def _schedule(guesses: list[tuple[bool, Floats]], fixed: Floats) -> _Schedule:
    cuts = [_Cut(float(t), j) for j, (_, times) in enumerate(guesses) for t in times]
    return _Schedule(np.array([first for first, _ in guesses]), sorted([*cuts, *(_Cut(t, _FIXED) for t in fixed)]))


def _by_control(schedule: _Schedule) -> list[tuple[bool, Floats]]:
    return [
        (bool(first), np.array([cut.time for cut in schedule.cuts if cut.control == j]))
        for j, first in enumerate(schedule.first)
    ]


def _pruned(schedule: _Schedule, grid: Grid) -> _Schedule:
    """Without regimes of no length, and with a switch that touches an earlier or a fixed cut right on it."""
    slack, guesses = _TOUCHING * (grid.t[-1] - grid.t[0]), []
    fixed = np.array([cut.time for cut in schedule.cuts if cut.control == _FIXED])
    anchors = [grid.t[0], *fixed, grid.t[-1]]
    for first, times in _by_control(schedule):
        for t in times:
            if np.abs(np.array(anchors) - t).min() > slack:
                anchors.append(t)
        snapped, counts = np.unique([min(anchors, key=lambda a: abs(a - t)) for t in times], return_counts=True)
        kept = snapped[counts % 2 == 1]
        guesses.append((first != (grid.t[0] in kept), kept[(kept > grid.t[0]) & (kept < grid.t[-1])]))
    return _schedule(guesses, fixed)


def _descend(relaxed: Transcription, schedule: _Schedule, near: Transcription | None = None) -> _Trial:
    slack = _TOUCHING * (relaxed.nominal.t[-1] - relaxed.nominal.t[0])
    best = _solved(relaxed, schedule, near or relaxed)
    for _ in range(4 * len(schedule.cuts)):
        cuts = best.schedule.cuts
        pairs = enumerate(itertools.pairwise(cuts))
        touching = [i for i, (a, b) in pairs if a.control != b.control and b.time - a.time < slack]
        for i in touching:
            swapped = _Schedule(schedule.first, [*cuts[:i], cuts[i + 1], cuts[i], *cuts[i + 2 :]])
            trial = _solved(relaxed, swapped, best.plan if best.cost < np.inf else near or relaxed)
            if trial.beats(best):
                best = trial
                break
        else:
            break
    return best


def _solved(relaxed: Transcription, schedule: _Schedule, near: Transcription, *, merged: bool = False) -> _Trial:
    """If `merged`, cuts at one time become one row."""
    problem, nominal, cuts = relaxed.problem, relaxed.nominal, schedule.cuts
    t = np.array([nominal.t[0], *(cut.time for cut in cuts), nominal.t[-1]])
    owners = np.array([_FIXED, *(cut.control for cut in cuts), _FIXED])
    high = schedule.first ^ (np.cumsum(owners[:, None] == np.arange(len(schedule.first)), axis=0) % 2 == 1)
    movable = owners != _FIXED
    rows = np.searchsorted(nominal.t, np.maximum.accumulate(np.where(movable, -np.inf, t)), side="right") - 1
    if merged:
        last = np.append(np.diff(t) > 0, True)
        movable = (np.isin(t, t[movable]) & ~np.isin(t, nominal.changes(*relaxed.bounds)))[last]
        t, high, rows = t[last], high[last], rows[last]
    longest = max(problem.model.time.step / near.stretch, np.diff(nominal.node_times).min() / 2)
    lower, upper = (each[np.minimum(rows[:-1], nominal.intervals - 1)] for each in relaxed.bounds)
    grid = Grid(t, steps_within(np.diff(t), longest), nominal.inputs[rows], nominal.dates, (lower, upper))
    plan, controls = Transcription(problem, grid, movable), np.where(high[:-1], upper, lower)
    plan.put(near.states_on(grid), controls, near.stretch)
    scaling.apply(plan, scaling.sizes(relaxed))
    plan.nlp.cost_scale = relaxed.nlp.cost_scale
    ordered = np.column_stack([plan.knots_at[:-1], plan.knots_at[1:]])[movable[1:] | movable[:-1]]
    order_rows = plan.nlp.require(_ORDER, ordered, equal=False)
    plan.nlp.row_scale[order_rows] = t[-1] - t[0]
    outcome = plan.nlp.solve(plan.optimizer())
    moved = nominal.t[0] + outcome.values[plan.knots_at[1:-1]]
    if not merged:
        cuts = [
            cut if cut.control == _FIXED else _Cut(float(m), cut.control) for cut, m in zip(cuts, moved, strict=True)
        ]
    cost = plan.nlp.evaluate()[0] if outcome.verdict == "solved" else np.inf
    return _Trial(_Schedule(schedule.first, cuts), plan, outcome, cost)


def _order() -> Program:
    graph = Graph()
    [[earlier, later]] = split(graph, 2)
    return Program.of([graph.zero, earlier - later])


_ORDER = _order()
