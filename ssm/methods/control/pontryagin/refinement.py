"""Refining the mesh of the boundary-value problem, with a break wherever a control changes its regime."""

from typing import NamedTuple

import numpy as np

from ssm import progress
from ssm.arrays import Flags, Floats
from ssm.methods.control.arcs import regimes
from ssm.methods.control.pontryagin.canonical import STAGES
from ssm.methods.control.pontryagin.collocation import Collocation, Extremal, Setting

TOLERANCE = 1e-7  # the change from one mesh to the next, as a share of each state's and costate's size
_FIRST_CELLS = 16, 128
_MOST_CELLS = 8192
_ROUNDS = 8
_SAME_TIME = 1e-9  # of the horizon
_EDGE = 1e-6  # of a cell


class Refined(NamedTuple):
    extremal: Collocation
    switch_times: list[list[float]]
    change: float


def refine(setting: Setting, guess: Extremal, switch_times: list[list[float]]) -> Refined | None:
    """None if Newton's method fails on the first meshes."""
    grid, found, failures = setting.grid, None, 0
    cells = int(np.clip(grid.steps.sum() // 2, *_FIRST_CELLS))
    for round_ in range(_ROUNDS):
        progress.report("solving the boundary-value problem")
        breaks, jumps = _breaks(setting, switch_times)
        # Even the shortest piece must be refined, or its error would go unseen.
        counts = np.ceil(np.diff(breaks) / (breaks[-1] - breaks[0]) * cells - 1e-6).clip(1).astype(np.int64) << round_
        if round_ > 1 and counts.sum() > max(_MOST_CELLS, 8 * len(counts)):
            break
        extremal = Collocation(setting, guess, breaks, jumps, counts)
        if not extremal.solve():
            if (failures := failures + 1) > 2:
                break
            continue
        before, switch_times, guess = switch_times, _switch_times(extremal), extremal
        change = np.inf
        if found and [len(each) for each in before] == [len(each) for each in switch_times]:
            change = (np.abs(extremal.points(grid.t) - found.extremal.points(grid.t)) / setting.point_scale).max()
            change = max(change, abs(extremal.stretch / found.extremal.stretch - 1))
        found = Refined(extremal, switch_times, float(change))
        if change < TOLERANCE:
            break
    return found


def _breaks(setting: Setting, switch_times: list[list[float]]) -> tuple[Floats, Flags]:
    """The ends and the fixed breaks stay put, and so does a switch that such a break sets off."""
    grid, breaks = setting.grid, dict.fromkeys([setting.grid.t[0], *setting.fixed_breaks, setting.grid.t[-1]], False)
    for j in np.argsort(setting.smooth, kind="stable").tolist():
        for t in switch_times[j]:
            if np.abs(np.array(list(breaks)) - t).min() > 100 * _SAME_TIME * (grid.t[-1] - grid.t[0]):
                breaks[t] = not setting.smooth[j]
    ordered = sorted(breaks)
    return np.array(ordered), np.array([breaks[t] for t in ordered])


def _switch_times(extremal: Collocation) -> list[list[float]]:
    """Where the controls that minimise H meet or leave a bound, whatever the mesh assumed."""
    setting, nodes = extremal.setting, extremal.nodes
    span, fixed = nodes[-1] - nodes[0], setting.fixed_breaks

    def regime_at(t: Floats) -> Floats:
        points, controls = extremal.at(t.ravel())
        found = regimes(extremal.hamiltonian(t.ravel(), points).bounds, controls, 0.0)
        return np.where(setting.problem.programs.constant, 0.0, found).reshape(*t.shape, -1)

    t = (nodes[:-1, None] + np.diff(nodes)[:, None] * [_EDGE, *STAGES, 1 - _EDGE]).ravel()
    sampled = regime_at(t)
    before, controls = np.nonzero(np.diff(sampled, axis=0))
    early, late, each = t[before], t[before + 1], np.arange(len(before))
    for _ in range(7 if len(before) else 0):
        trials = np.linspace(early, late, 34, axis=1)
        changed = regime_at(trials[:, 1:-1])[each, :, controls] != sampled[before, controls, None]
        first = np.column_stack([changed, np.ones(len(each), dtype=bool)]).argmax(axis=1)
        early, late = trials[each, first], trials[each, first + 1]
    for change in fixed:
        late[np.abs(late - change) < 100 * _SAME_TIME * span] = change
    inside = np.minimum(late - nodes[0], nodes[-1] - late) > 1000 * _SAME_TIME * span
    return [late[inside & (controls == j)].tolist() for j in range(len(setting.smooth))]
