"""Telling the user that a continuous model's step is too long for its results."""

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from ssm.arrays import Flags, Floats, Integers
from ssm.errors import quote
from ssm.methods.filtering.problem import FilterArrays, FilterProblem
from ssm.methods.step_error import Estimate, Halving, of_estimate, of_filter, of_path, step_error
from ssm.system.system import System
from ssm.system.timeline import Timeline
from ssm.verbs.job import Job
from ssm.verbs.shared.priors import Groups
from ssm.verbs.wording import observation_text, state_text

_GAUSSIAN = ("ekf", "ukf")  # the others' own draws would hide the step's error
_FITS_CHECKED = 3  # of a panel


def remedy(step: float) -> str:
    return f"Use 'scheme: adaptive', or 'step: {step:g}' or less."


def check_path(
    job: Job, system: System, timeline: Timeline, values: Floats, alive: Flags, states: Floats | None = None
) -> None:
    """For the series with the longest step. `values` is (series or 1, parameters), and `states` a noiseless run."""
    if _wanted(job):
        item = 0
        if timeline.count > 1:
            longest = np.maximum.reduceat(timeline.dt * (timeline.steps > 0), timeline.starts[:-1])
            item = int(np.argmax(np.where(alive, longest, -1)))
        halving = of_path(system, timeline, item, values[item % len(values)], states)
        _warn(job, halving, lambda index, size: f"{_field_text(system, index)} is off by about {size:.2g}")


def check_filter(job: Job, problem: FilterProblem, arrays: FilterArrays, alive: Flags) -> None:
    system = problem.system

    def effect(index: int, size: float) -> str:
        of_sd, i = divmod(index, system.n + system.m)
        what = state_text(system, i) if i < system.n else f"the prediction of {observation_text(system, i - system.n)}"
        if of_sd:
            return f"the standard deviation of {what} is off by about {size:.0%}"
        return f"{what} is off by about {size:.2g} standard deviations"

    if problem.method not in _GAUSSIAN:
        check_path(job, system, problem.timeline, problem.parameters, alive)
    elif _wanted(job):
        _warn(job, of_filter(job.options["backend"], problem, arrays, np.flatnonzero(alive)), effect)


def check_estimates(
    job: Job, problem: FilterProblem, positions: Integers, groups: Groups, found: Mapping[int, tuple[Floats, Floats]]
) -> None:
    """For a few of the groups, from the estimates and their covariance."""
    for group in list(found)[:: -(-len(found) // _FITS_CHECKED) or 1]:
        if (kept := groups.layout.alive[items := groups.items[group]]).any():
            estimate = Estimate(items[kept], positions, groups.columns(group)[kept], *found[group])
            _check_estimate(job, problem, estimate, groups.names(group))


def _check_estimate(job: Job, problem: FilterProblem, estimate: Estimate, names: Sequence[str]) -> None:
    def effect(index: int, size: float) -> str:
        errors = abs(size) / np.sqrt(estimate.covariance[index, index])
        side = "high" if size > 0 else "low"
        return f"the estimate of {names[index]} is too {side} by about {abs(size):.2g}, or {errors:.2g} standard errors"

    if problem.method in _GAUSSIAN and _wanted(job):
        _warn(job, of_estimate(job.options["backend"], problem, estimate), effect)


def _field_text(system: System, index: int) -> str:
    model = system.equations.model
    name = model.state_names[index // len(system.equations.nodes)]
    return f"the state {quote(model.expansion.family_of(name) or name)}"


def _wanted(job: Job) -> bool:
    """One remark on the step is enough."""
    return job.model.time.fixed_steps and not any("`time.step`" in note for note in job.notes)


def _warn(job: Job, halving: Halving, effect: Callable[[int, float], str]) -> None:
    if (error := step_error(halving)) is None:
        return
    if math.isfinite(error.size):
        job.warn(f"`time.step` is too long: {effect(error.worst, error.size)}. {remedy(error.step)}")
    else:
        job.warn(
            f"With half the `time.step` the model breaks down, so these results depend on it. {remedy(error.step)}"
        )
