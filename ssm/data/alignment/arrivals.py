"""Laying rows on the model's steps one at a time, by the rules that `align` has for a whole table."""

import datetime
import math
import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np

from ssm.arrays import Floats, Times
from ssm.data.alignment import align
from ssm.data.alignment.clock import TOLERANCE, Clock, as_time
from ssm.data.table import Table
from ssm.dates.calendar import Period, on_weekends, time_text
from ssm.errors import DataError, quote
from ssm.limits import MAX_STEPS_IN_GAP
from ssm.spec.model import Model

_DATES = np.empty(0, "M8[us]")


@dataclass(frozen=True)
class Calendar:
    first: float
    period: Period | None  # unknown until two dates differ, if the spec has no unit
    zoned: bool


@dataclass(slots=True)
class Arrival:
    """A row's place in time. A date's `time` is in microseconds."""

    time: float
    t: float
    steps: int
    dt: float
    anchor: float  # the last time that was stated
    count: int  # of rows since then
    calendar: Calendar | None

    def labels(self, times: Floats | list[float]) -> Times:
        """Times of this one's kind, as a table has them."""
        values = np.array(times, dtype=float)
        return values.astype(np.int64).astype("M8[us]") if self.calendar else values

    @property
    def label(self) -> Any:
        return self.labels([self.time])[0]


class Arrivals:
    def __init__(self, model: Model) -> None:
        self.model, self.step, self.continuous = model, model.time.step, model.time.continuous
        self.by_row = model.time.unit == "row"
        self.counted = self.by_row and self.continuous  # times that are numbers could not be t as well

    def first(self, time: object, period: Period | None = None) -> tuple[float, Arrival]:
        """t of the initial state, and the first row. `period` is that of the dates, if a table has shown it."""
        model, start = self.model, self.model.time.start
        value, dated, zoned = _read(start if time is None and start is not None else 0 if time is None else time)
        row = Arrival(value, 0, 0, 0, value, 0, Calendar(value, period, zoned) if dated else None)
        times, starts = row.labels([value]), np.array([0, 1])
        signals = {name: np.zeros(1) for name in model.signal_names}
        clock = Clock(model, starts, times)
        if dated and model.time.unit not in (None, "row"):
            row.calendar = Calendar(value, clock.period, zoned)
        elif dated and period:
            clock.period = period
        elif dated and clock.origins[0] != times[0]:
            raise model.document.error(("time",), "to count the steps from `start` to the first date, add a `unit`.")
        if not (dated and period):  # which the table has passed
            stated = None if time is None and not dated else times
            align(model, Table("the first step", signals, stated, starts, locate=lambda _: "the first step"))
        t, t0 = (float(np.rint(each[0]) if dated and not self.continuous else each[0]) for each in clock.t)
        row.t, row.steps = t, int(clock.steps[0])
        row.dt = (t - t0) / row.steps if self.continuous and row.steps else self.step
        return t0, row

    def after(self, last: Arrival, time: object) -> Arrival:
        """The row at this time, or else one step on."""
        step = self.step
        if last.calendar:
            return self._dated(last, last.calendar, time)
        if time is None:
            t = last.anchor + (last.count + 1) * step
            return Arrival(t, t, 1, step, last.anchor, last.count + 1, None)
        if self.counted:
            raise DataError("with 'unit: row' in continuous time, a step takes a date or no time.")
        if type(time) is float and math.isfinite(time):
            t = time
        else:
            t, dated, _ = _read(time)
            if dated:
                raise DataError(f"the time {quote(time)} is a date, but the earlier times are numbers.")
        row, gap = Arrival(t, t, 1, step, t, 0, None), (t - last.t) / step
        if -TOLERANCE < gap - 1 < TOLERANCE:
            return row
        rounding = 4 * math.ulp(max(abs(t), abs(last.t))) / step
        if last.count and abs(gap) <= rounding:  # 0.3 is the time that was counted as 3 * 0.1
            row.time, row.t, gap = last.time, last.t, 0
        return self._stepped(last, row, gap, rounding if self.continuous else rounding + 1e-3)

    def skipped(self, before: float, row: Arrival) -> list[float]:
        """t of each period that a row of a discrete model passes over, on its way from t = `before`."""
        stride = 1 if row.calendar else self.step
        return [] if self.continuous else [before + k * stride for k in range(1, row.steps)]

    def _dated(self, last: Arrival, calendar: Calendar, time: object) -> Arrival:
        stride, period = self.step if self.continuous else 1.0, calendar.period
        if time is None:
            if period is None:
                raise DataError("one date does not say how long a step is. Set `time.unit`, or give a second date.")
            known, counts = last.labels([calendar.first, last.anchor]), np.array([(last.count + 1) * stride])
            value = float(period.after(known, np.array([0, 2]), np.array([1]), counts).astype(np.int64)[0])
            return Arrival(value, last.t + stride, 1, self.step, last.anchor, last.count + 1, calendar)
        value, dated, zoned = _read(time, dates=True)
        if not dated:
            raise DataError(f"the time {quote(time)} is a number, but the earlier times are dates.")
        if zoned and not calendar.zoned:
            raise DataError(f"the time {quote(time)} has a time zone, but the earlier times have none.")
        clock = Clock(self.model, np.array([0, 3]), last.labels([calendar.first, last.time, value]))
        if period:
            clock.period = period
        elif value > last.time:
            calendar = Calendar(calendar.first, clock.period, calendar.zoned)
        row = Arrival(value, last.t + stride, 1, self.step, value, 0, calendar)
        if period and period.business and on_weekends(clock.times)[-1]:
            raise DataError(f"time {time_text(row.label)} is a Saturday or Sunday, and `time.unit` is business day.")
        if not self.by_row:
            row.t = float(clock.t[0][-1] if self.continuous else np.rint(clock.t[0][-1]))
        return self._stepped(last, row, float(clock.gaps[-1]), clock.slack)

    def _stepped(self, last: Arrival, row: Arrival, gap: float, slack: float) -> Arrival:
        """The row with the steps that lead to it, which lies `gap` full steps on."""
        if row.time < last.time:
            raise _fault(last, row, "comes before", "Rows must come in order of time.")
        if self.by_row or abs(gap - 1) <= slack + TOLERANCE:
            return row
        if self.model.crosses_gaps:
            row.steps, row.dt = int(gap > 0), (gap or 1) * self.step
            return row
        if gap > MAX_STEPS_IN_GAP:
            raise _fault(last, row, f"lies more than {MAX_STEPS_IN_GAP:,} steps after", "Check it, and `time.step`.")
        if self.continuous:
            row.steps = max(math.ceil(gap * (1 - TOLERANCE) - slack), int(gap > 0))
            row.dt = gap * self.step / row.steps if row.steps else self.step
            return row
        row.steps = round(gap)
        if abs(gap - row.steps) > slack or (gap and not row.steps):
            remedy = "`time.unit` and `time.step`" if row.calendar else f"`time.step` (now {self.step:g})"
            raise _fault(last, row, "is not a whole number of steps after", f"Set {remedy}, or use continuous time.")
        return row


def _fault(last: Arrival, row: Arrival, relation: str, remedy: str) -> DataError:
    return DataError(f"time {time_text(row.label)} {relation} the last, {time_text(last.label)}. {remedy}")


def _read(time: Any, *, dates: bool = False) -> tuple[float, bool, bool]:
    """A time as a number, whether it is a date, and whether that had a zone. Among `dates`, '2005' is one."""
    zoned = False
    if isinstance(time, str) and not dates and time.replace(".", "", 1).isdecimal():
        time = float(time)
    if isinstance(time, numbers.Real) and not isinstance(time, bool | np.timedelta64):
        if not abs(float(time)) < math.inf:
            raise DataError(f"the time is {time}, but must be finite.")
        return float(time), False, False
    if hasattr(time, "to_timestamp"):  # a period of pandas
        time = time.to_timestamp()
    if isinstance(time, str):
        zoned = len(time) > 16 and (time.endswith("Z") or time[-6] in "+-")
        time = as_time(time, _DATES, "the time")[()]
    if not isinstance(time, datetime.date | np.datetime64) or time != time:
        raise DataError(f"the time must be a number or a date, not {quote(time)}.")
    if isinstance(time, datetime.datetime) and time.tzinfo:
        time, zoned = time.astimezone(datetime.UTC).replace(tzinfo=None), True
    return float(np.array(time, dtype="M8[us]").astype(np.int64)), True, zoned
