"""Solving again with shorter steps, until `scheme: adaptive` meets its tolerance along the result."""

import copy
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from ssm.arrays import Floats
from ssm.errors import RunWarning, SolverError
from ssm.methods.control import accuracy
from ssm.methods.control.problem import Grid, steps_within
from ssm.results.layout import Labelled
from ssm.system.evaluation import Known
from ssm.verbs.control.horizon import grid_of
from ssm.verbs.job import Job

Result = tuple[dict[str, Labelled], dict[str, Any]]  # variables and coordinates
_MOST_STEPS_JUDGED = 2000
_SAFE_PARTS = 16


def to_tolerance(job: Job, solve: Callable[[Job], Result]) -> Result:
    """Only the last solution's remarks are passed on."""
    model, grid = job.model, grid_of(job) if job.model.inputs else None
    signals = np.append(grid.inputs[0] if grid else [], [each.guess for each in model.controls])
    start = grid.t[0] if grid else 0.0 if isinstance(model.time.start, str) else model.time.start or 0.0
    finer, error = accuracy.refined_at_start(model, signals, start), 0.0
    while finer.time.parts > model.time.parts:
        trial, model = copy.copy(job), finer
        trial.model, trial.notes = model, list(job.notes)
        try:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                result = solve(trial)
        except SolverError:
            # Steps that suit the start may be unstable later on, which a solver takes for a fault of the problem.
            if model.time.parts >= _SAFE_PARTS or accuracy.most_parts(model) < _SAFE_PARTS:
                raise
            finer = model.in_parts(_SAFE_PARTS)
            continue
        if steps := _steps(trial, grid, result):
            finer, error = accuracy.refined(model, *steps)
    if not error < 0.1:
        raise SolverError(f"control cannot take steps short enough to follow this model. {accuracy.TOO_STIFF}.")
    warned = {str(each.message) for each in caught if each.category is RunWarning}
    for text in trial.notes[len(job.notes) :]:
        (job.warn if text in warned else job.note)(text)
    if error > model.time.tolerance:
        job.warn(
            f"A step errs by up to {error:.1g} of a state or of its cost, and cannot be cut finer to meet "
            f"`time.tolerance`. {accuracy.TOO_STIFF}; if a rate jumps with a state, smooth the switch with tanh."
        )
    return result


def _steps(job: Job, grid: Grid | None, result: Result) -> tuple[Floats, Known] | None:
    """A step from each row of the result: its states, and all else that it reads."""
    (variables, coords), model = result, job.model
    if "states" not in variables or len(t := np.asarray(coords["time"])) < 2:
        return None
    if grid and grid.dates:
        t = np.interp(t.astype("M8[us]").astype(float), grid.dates[1].astype("M8[us]").astype(float), grid.dates[0])
    inputs, lengths = grid.inputs_at(t + 1e-9 * model.time.step) if grid else np.empty((len(t), 0)), np.diff(t)
    own = np.column_stack([t[:-1], lengths / steps_within(lengths, model.time.step), inputs[:-1]])
    paths = [np.moveaxis(variables[name][1], variables[name][0].index("time"), -2) for name in ("states", "controls")]
    rows = np.concatenate(
        [np.broadcast_to(own, (*paths[0].shape[:-2], *own.shape)), *(a[..., :-1, :] for a in paths)], -1
    )
    rows = rows[np.isfinite(rows).all(axis=-1)]
    if not len(rows):
        return None
    clock, inputs, states, controls = np.split(
        rows[:: -(-len(rows) // _MOST_STEPS_JUDGED)].T, np.cumsum([2, len(model.inputs), len(model.states)])
    )
    return states, (np.vstack([inputs, controls]), model.values, tuple(clock))
