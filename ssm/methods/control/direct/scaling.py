"""Typical sizes of the states, controls, constraints and objective, so that users' units do not matter."""

import numpy as np

from ssm.arrays import Floats, Integers
from ssm.graph.numeric import numeric
from ssm.graph.program import Program
from ssm.methods.control.direct.transcription import Transcription

_PROBE = 1e-2  # of a scale: long enough to feel the curvature where the slope is zero
_SAMPLES = 24
_NEGLIGIBLE = 1e-8  # of a scale: such a value is a zero, and says nothing about size


def sizes(plan: Transcription) -> Floats:
    """The scale of each state, each control, and the stretch of time."""
    return np.asarray(plan.nlp.scale[np.concatenate([plan.states_at[0], plan.controls_at[0], plan.stretch_at])])


def guessed_sizes(plan: Transcription) -> Floats:
    """Sizes from a first guess. What is zero there takes its size from what it drives, or is driven by."""
    problem, n, m = plan.problem, plan.problem.programs.n, plan.problem.programs.m
    width = problem.upper - problem.lower
    found = np.concatenate([np.abs(plan.states).max(axis=0), np.abs(plan.controls).max(axis=0), [plan.stretch]])
    probes = np.where(found > 0, found, 1)
    step, _, end = problem.programs.stages
    # The change in each state over the whole horizon, for a unit of each state and control.
    effect = _responses(plan, step, plan.at[:-1], probes)[1 : 1 + n, :-1] * len(plan.step_rows) / probes[:-1]
    np.fill_diagonal(effect, 0)
    with np.errstate(all="ignore"):
        gaps = np.abs(numeric(end)(plan.nlp.values[plan.at[-1]]))[1:, None]
        distance = gaps * probes[:n] / _responses(plan, end, plan.at[-1:], probes)[1:, :n]
        targets = np.where(np.isfinite(distance), distance, 0).max(axis=0, initial=0)
        found[:n] = np.where(found[:n] > 0, found[:n], targets)
        for _ in range(n + 1):
            needed = np.where((effect > 0) & (found[:n, None] > 0), found[:n, None] / effect, np.inf).min(axis=0)
            needed[n:] = np.minimum(needed[n:], width)
            driven = np.append(effect @ found[:-1], np.zeros(m))
            found[:-1] = np.where(found[:-1] > 0, found[:-1], np.where(np.isfinite(needed), needed, driven))
    found[n:-1] = np.minimum(found[n:-1], width)
    return np.where(np.isfinite(found) & (found > 0), found, 1)


def solved_sizes(plan: Transcription, negligible: float = _NEGLIGIBLE) -> Floats:
    """Sizes from a solution. A state far from zero is measured by how much it moves."""
    before, states, problem = sizes(plan), plan.states, plan.problem
    level, movement = np.abs(states).max(axis=0), np.ptp(states, axis=0)
    state = np.where(movement > _NEGLIGIBLE * level, np.maximum(movement, 1e-4 * level), level)
    control = np.minimum(np.abs(plan.controls).max(axis=0), problem.upper - problem.lower)
    found = np.concatenate([state, control, [plan.stretch]])
    return np.where(np.isfinite(found) & (found > negligible * before), found, before)


def apply(plan: Transcription, found: Floats) -> None:
    """Scale the problem by these sizes, and its cost and constraints by how much those sizes move them."""
    nlp, n = plan.nlp, plan.problem.programs.n
    nlp.scale[plan.states_at], nlp.scale[plan.controls_at] = found[:n], found[n:-1]
    nlp.scale[plan.stretch_at] = found[-1]
    places = plan.at[:-1], plan.at[1:], plan.at[-1:]
    step, pure, end = (
        _responses(plan, program, at, found).sum(axis=1)
        for program, at in zip(plan.problem.programs.stages, places, strict=True)
    )
    step[1 : 1 + n] = found[:n]
    for rows, scale in ((plan.step_rows, step), (plan.pure_rows, pure), (plan.final_rows, end)):
        nlp.row_scale[rows] = np.where(scale[1:] > 0, scale[1:], 1)
    nlp.scale[plan.slacks_at] = nlp.row_scale[plan.soft_rows]
    # With a cost of about one per step, the tolerance means the same on any grid.
    nlp.cost_scale = float(step[0] + end[0] / len(plan.step_rows)) or 1.0


def _responses(plan: Transcription, program: Program, at: Integers, found: Floats) -> Floats:
    """(results, sizes): how far a move by each size typically takes each result of a stage."""
    n, m = plan.problem.programs.n, plan.problem.programs.m
    points = plan.nlp.values[at[np.unique(np.linspace(0, len(at) - 1, _SAMPLES).astype(int))]]
    moves = np.zeros((len(found), points.shape[1]))
    moves[range(n + m), range(n + m)] = found[:-1]
    moves[range(n), range(n + m, 2 * n + m)] = found[:n]
    moves[-1, 2 * n + m + 2] = found[-1] * plan.problem.programs.objective.free_end
    probed = points + _PROBE * np.concatenate([np.zeros((1, moves.shape[1])), moves, -moves])[:, None]
    flat = probed.reshape(-1, points.shape[1]).T
    results = numeric(program).over(flat.shape[1], flat).reshape(program.size, len(probed), -1)
    with np.errstate(all="ignore"):
        changes = np.nan_to_num(np.abs(results[:, 1:] - results[:, :1]), nan=0, posinf=0) / _PROBE
        return np.asarray(changes.reshape(program.size, 2, len(found), -1).max(axis=1).mean(axis=2))
