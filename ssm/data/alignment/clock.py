"""Counting a table's times in a model's steps."""

import functools
from dataclasses import dataclass

import numpy as np

from ssm.arrays import Flags, Floats, Integers, Times
from ssm.dates.calendar import Period, on_weekends
from ssm.errors import DataError, quote
from ssm.limits import MAX_STEPS, MAX_STEPS_IN_GAP
from ssm.options import Moment
from ssm.spec.model import Model

TOLERANCE = 1e-9  # relative, in counting steps


def as_time(moment: Moment, like: Times, what: str, *, last: bool = False) -> Times:
    """A time from a spec or an option, in the data's kind. A period means its first or last instant."""
    dates = like.dtype.kind == "M"
    try:
        if not dates:
            return np.asarray(float(moment))
        from ssm.dates.written import parse_period

        return np.asarray(parse_period(moment)[last]).astype("M8[us]")
    except (ValueError, OverflowError) as fault:
        cause = f"is not a date: {fault}" if dates else "must be a number, as the data's times are."
        raise DataError(f"{what}: {quote(moment)} {cause}") from None


def consecutive(model: Model, starts: Integers) -> Floats:
    """The times of a table that has none."""
    start = model.time.start if isinstance(model.time.start, int | float) else 0.0
    return np.asarray(
        start + (np.arange(starts[-1]) - np.repeat(starts[:-1], np.diff(starts))) * model.time.step, float
    )


def futures(model: Model, until: Moment | list[Moment], starts: Integers, times: Times | None) -> dict[str, Flags]:
    """For each time in `until`, the rows that come after it."""
    times = consecutive(model, starts) if times is None else times
    earlier = times if times.dtype.kind == "M" else times - TOLERANCE * model.time.step
    origins = until if isinstance(until, list) else [until]
    return {str(each): earlier > as_time(each, times, "until", last=True) for each in origins}


@dataclass
class Clock:
    """The times of one or more series, end to end."""

    model: Model
    starts: Integers
    times: Times

    @functools.cached_property
    def origins(self) -> Times:
        """The time that each series' initial state describes."""
        start = self.model.time.start
        if start is None:
            return self.times[self.starts[:-1]]
        return np.full(len(self.starts) - 1, as_time(start, self.times, self.model.document.locate("time", "start")))

    @functools.cached_property
    def period(self) -> Period | None:
        """What t counts, when the data has dates."""
        time = self.model.time
        if self.times.dtype.kind != "M":
            return None
        if time.unit and not self.by_row:
            return Period.of(time.unit, 1 if time.continuous else time.step)
        if time.continuous and not self.by_row:
            cause = "the data has dates, so say what t counts: add a `unit`, such as year, day or second."
            raise self.model.document.error(("time",), cause)
        later = np.setdiff1d(np.arange(len(self.times)), self.starts)
        period = Period.shortest(self.times[later - 1], self.times[later])
        return Period.of("business day") if self.by_row and self.skips_weekends(period) else period

    def skips_weekends(self, period: Period | None) -> bool:
        """Whether the data is daily, runs over a weekend, and has no row on one."""
        if period != Period.of("day") or on_weekends(self.times).any():
            return False
        days = self.times.astype("M8[D]")
        return bool(np.busday_count(days.min(), days.max(), weekmask="Sat"))

    @functools.cached_property
    def by_row(self) -> bool:
        """Whether each row is one step, whatever its time."""
        time, error = self.model.time, self.model.document.error
        if time.unit == "row" and self.times.dtype.kind == "M" and time.start is not None:
            raise error(("time", "start"), "with 'unit: row' the run starts at the first row; use `data.from`.")
        return time.unit == "row"

    @functools.cached_property
    def t(self) -> tuple[Floats, Floats]:
        """t for each row, and for each series' origin."""
        if self.period is None:
            return self.times, self.origins
        if self.by_row:
            rows = np.arange(len(self.times)) - np.repeat(self.starts[:-1], np.diff(self.starts))
            return rows.astype(float) * self.stride, np.zeros(len(self.starts) - 1)
        pairs = np.column_stack([self.times[self.starts[:-1]], self.origins]).ravel()
        to_origins = self.period.count(pairs, np.arange(0, len(pairs) + 1, 2))[1::2]
        return self.period.count(self.times, self.starts), to_origins

    @functools.cached_property
    def gaps(self) -> Floats:
        """The distance to each row from the one before, in steps."""
        t, t0 = self.t
        gaps = np.empty(len(t))
        np.subtract(t[1:], t[:-1], out=gaps[1:])
        gaps[self.starts[:-1]] = t[self.starts[:-1]] - t0
        gaps /= self.stride
        if self.by_row:
            first, gaps = gaps[self.starts[:-1]], np.ones(len(t))
            gaps[self.starts[:-1]] = first
        return gaps

    @property
    def stride(self) -> float:
        """How far t moves in one full step."""
        return 1.0 if self.period and not self.model.time.continuous else self.model.time.step

    @functools.cached_property
    def slack(self) -> float:
        """How far a gap may be from a whole number of steps, and count as one."""
        # Large times cannot hold small steps exactly.
        rounding = 4 * float(np.spacing(max(self.t[0].max(), -self.t[0].min()))) / self.stride
        if self.model.time.continuous:
            return rounding
        return self.period.slack if self.period else rounding + 1e-3

    @functools.cached_property
    def regular(self) -> bool:
        """Whether each row comes one step after the last, from the origin on: the usual case, and a quick one."""
        gaps, first = self.gaps, self.starts[:-1]
        if gaps[first].any():
            return False
        gaps[first] = 1
        stray = max(gaps.max() - 1, 1 - gaps.min())
        gaps[first] = 0
        return bool(stray <= self.slack + TOLERANCE)

    @functools.cached_property
    def steps(self) -> Integers:
        if self.regular:
            steps = np.ones(len(self.times), dtype=np.int64)
            steps[self.starts[:-1]] = 0
            return steps
        if self.model.crosses_gaps:
            return (self.gaps > 0).astype(np.int64)
        if not np.abs(self.gaps).sum() <= MAX_STEPS:
            cause = f"the data's times span more than {MAX_STEPS:.0e} steps; take a longer step."
            raise self.model.document.error(("time", "step"), cause)
        if self.model.time.continuous and self.gaps.max() > MAX_STEPS_IN_GAP:
            cause = f"two times lie more than {MAX_STEPS_IN_GAP:,} steps apart; take a longer step."
            raise self.model.document.error(("time", "step"), cause)
        if not self.model.time.continuous:
            return np.maximum(np.rint(self.gaps), 0).astype(np.int64)
        steps = np.maximum(np.ceil(self.gaps * (1 - TOLERANCE) - self.slack), self.gaps > 0).astype(np.int64)
        return np.where(self.gaps > 0, steps, 0)
