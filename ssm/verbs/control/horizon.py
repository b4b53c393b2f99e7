"""From the spec's `time`, the data and `intervals` to a grid."""

import dataclasses

import numpy as np

from ssm.arrays import Floats
from ssm.data import alignment
from ssm.data.alignment.clock import TOLERANCE, as_time
from ssm.dates.calendar import time_text
from ssm.errors import DataError
from ssm.limits import require_memory
from ssm.methods.control.infinite.discount import MOST_STEPS
from ssm.methods.control.problem import Grid, endless, steps_within
from ssm.spec.model import Model
from ssm.verbs.job import Job, Stored

NO_INPUTS = "a steady state needs a model without inputs. Write what they do with `t` and `where`."


def grid_of(job: Job) -> Grid:
    model, intervals = job.model, job.options["intervals"]
    require_room(model, intervals or 0)
    if model.time.infinite:
        if model.inputs:
            raise model.document.error(("inputs",), NO_INPUTS)
        # Only bounds that move need more than its start.
        return endless(model, MOST_STEPS if any(each.moving_bounds != (None, None) for each in model.controls) else 1)
    if model.inputs:
        return _from_data(job)
    if job.data is not None and not isinstance(job.data, Stored):
        job.note("The model has no `inputs`, so the data was not used.")
    if model.time.end is None:
        if intervals is None:
            cause = "control needs `time.end`, which may be `infinite`, or a number of `intervals`."
            raise model.document.error(("time",), cause)
        return endless(model, intervals)
    t = alignment.span(model)
    require_room(model, len(t))
    if len(t) < 2:
        raise model.document.error(("time", "end"), "the end must be at least one step after the start.")
    if intervals is not None and model.time.continuous:
        t = np.linspace(t[0], t[-1], intervals + 1)
    return _finished(job, t, np.empty((len(t), 0)))


def require_room(model: Model, intervals: int) -> None:
    count, width = float(min(intervals, 10**18)), 2 * len(model.states) + len(model.controls) + 8
    require_memory(10 * count * width**2, f"{count:,.0f} intervals", "Use fewer, or a longer `time.step`.")


def _finished(job: Job, t: Floats, inputs: Floats, dates: tuple[Floats, Floats] | None = None) -> Grid:
    time, intervals = job.model.time, job.options["intervals"]
    if not time.continuous and intervals not in (None, len(t) - 1):
        cause = f"in discrete time each step is an interval, and there are {len(t) - 1:,}. Change `time.end` instead."
        raise job.error("intervals", cause)
    # With the same count everywhere, one solver fits every window of a receding horizon.
    steps = steps_within(np.diff(t), time.step).max() if time.continuous else 1
    return Grid(t, np.full(len(t) - 1, steps), inputs, dates)


def _from_data(job: Job) -> Grid:
    model, intervals = job.model, job.options["intervals"]
    table = job.read(model.inputs)
    if len(table.starts) > 2 or table.rejected:
        raise DataError(f"{table.source}: control plans for one series; choose it with `where` (--where COLUMN=VALUE).")
    guesses = {control.name: np.full(len(table), control.guess) for control in model.controls}
    aligned = job.align(dataclasses.replace(table, columns=table.columns | guesses, series=None))
    t, times = aligned.timeline.t, aligned.times
    given = Grid(t, np.ones(len(t) - 1, dtype=np.int64), aligned.timeline.signals[:, : len(model.inputs)])
    if model.time.end is not None:
        t = _until_end(job, aligned)
    if len(t) < 2:
        raise DataError(f"{table.source}: control needs inputs for at least two times, the start and the end.")
    if model.time.continuous:
        gaps = len(t) - 1
        if intervals is not None and intervals % gaps:
            raise job.error("intervals", f"it must be a multiple of the {gaps:,} gaps between the data's rows.")
        cuts = steps_within(np.diff(t), model.time.step) if intervals is None else np.full(gaps, intervals // gaps)
        require_room(model, int(cuts.sum()))
        t = Grid(t, cuts, given.inputs).node_times
    return _finished(job, t, given.inputs_at(t), (given.t, times) if times.dtype.kind == "M" else None)


def _until_end(job: Job, aligned: alignment.Aligned) -> Floats:
    model, t, times = job.model, aligned.timeline.t, aligned.times
    assert model.time.end is not None
    place, slack = model.document.locate("time", "end"), TOLERANCE * model.time.step
    first, last = (as_time(model.time.end, times, place, last=each) for each in (False, True))
    dated = times.dtype.kind == "M"
    if first > (times[-1] if dated else times[-1] + slack):
        raise DataError(f"{place}: the inputs stop at {time_text(times[-1])}, before the end. Give a row for the end.")
    kept = t[times <= (last if dated else last + slack)]
    between = model.time.continuous and not dated and len(kept) and last - kept[-1] > slack
    return np.append(kept, last) if between else kept
