"""Dates as counts of periods, and back. Months, quarters and years follow the calendar."""

from dataclasses import dataclass

import numpy as np

from ssm.arrays import Flags, Floats, Integers, Times

_MONTHS = {"year": 12, "quarter": 3, "month": 1}
_SECONDS = {"week": 604800, "day": 86400, "hour": 3600, "minute": 60, "second": 1, "millisecond": 1e-3}
_MEAN_MONTH = 365.25 * 86400 / 12
_SECOND = np.timedelta64(1, "s")
_DAY = np.timedelta64(1, "D")
_MONDAY = np.datetime64("0001-01-01")


@dataclass(frozen=True)
class Period:
    """A length of time, in calendar months or else in seconds."""

    months: float = 0
    seconds: float = 0
    business: bool = False  # Saturdays and Sundays do not count

    @classmethod
    def of(cls, unit: str, count: float = 1) -> "Period":
        if unit == "business day":
            return cls(seconds=_SECONDS["day"] * count, business=True)
        return cls(months=_MONTHS[unit] * count) if unit in _MONTHS else cls(seconds=_SECONDS[unit] * count)

    @classmethod
    def shortest(cls, earlier: Times, later: Times) -> "Period":
        """The period of a regular series, from pairs of neighbouring dates."""
        earlier, later = earlier[earlier != later], later[earlier != later]
        if not len(earlier):
            return cls(seconds=_SECONDS["day"])
        gaps = (later - earlier) / _SECOND
        months = _months(later) - _months(earlier)
        whole_months = np.abs(months - np.rint(months)).max() < 0.15 and months.min() > 0.85
        if whole_months and (len(gaps) < 4 or (gaps % _SECONDS["week"]).any()):
            return cls(months=float(np.gcd.reduce(np.rint(months).astype(int))))
        # A change to or from summer time makes a day an hour longer or shorter.
        days = gaps.min() / _SECONDS["day"]
        if round(days) and abs(days - round(days)) < 0.042:
            return cls(seconds=round(days) * _SECONDS["day"])
        return cls(seconds=float(gaps.min()))

    @property
    def slack(self) -> float:
        """How far, in periods, a date may stray from its period: month ends, working days and summer time."""
        if self.months:
            return 0.15 / self.months
        return 3601 / self.seconds if self.seconds >= _SECONDS["day"] else 1e-6

    def count(self, dates: Times, starts: Integers) -> Floats:
        """The periods to each date from the first of its series."""
        dates = _without_weekends(dates) if self.business else dates
        firsts = np.repeat(dates[starts[:-1]], np.diff(starts))
        elapsed: Floats = (dates - firsts) / _SECOND
        if not self.months:
            return elapsed / self.seconds
        months = (dates.astype("M8[M]") - firsts.astype("M8[M]")).astype(float)
        return np.where(_monthly_offsets(dates, starts)[1], months, elapsed / _MEAN_MONTH) / self.months

    def after(self, dates: Times, starts: Integers, rows: Integers, counts: Floats) -> Times:
        """The dates that lie so many periods after those of these rows."""
        if self.business:
            ahead = np.rint(counts * self.seconds * 1e6).astype("m8[us]")
            days, clock = np.divmod(_without_weekends(dates)[rows] + ahead - _MONDAY, _DAY)
            return np.asarray(np.busday_offset(_MONDAY, days) + clock - _zone(dates))
        months = counts * self.months
        if not self.months or np.abs(months - np.rint(months)).max(initial=0) > 1e-9:
            seconds = counts * (self.seconds or self.months * _MEAN_MONTH)
            return np.asarray(dates[rows] + np.rint(seconds * 1e6).astype("m8[us]"))
        offsets, kept = _monthly_offsets(dates, starts)
        month = dates[rows].astype("M8[M]") + np.rint(months).astype("m8[M]")
        return _within(month, np.where(kept, offsets, _into_month(dates))[rows])


def on_weekends(dates: Times) -> Flags:
    return ~np.is_busday((dates + _zone(dates)).astype("M8[D]"))


def _zone(dates: Times) -> np.timedelta64:
    """East of Greenwich, Monday's midnight is on Sunday in UTC."""
    east = np.timedelta64(14, "h")
    as_given, moved = (np.is_busday(each.astype("M8[D]")).all() for each in (dates, dates + east))
    return east * int(moved and not as_given)


def _without_weekends(dates: Times) -> Times:
    """On a calendar in which Monday is the day after Friday."""
    days = (local := dates + _zone(dates)).astype("M8[D]")
    return np.asarray(_MONDAY + np.busday_count(_MONDAY, days) * _DAY + (local - days))


def _monthly_offsets(dates: Times, starts: Integers) -> tuple[Times, Flags]:
    """For each row: the day and time of the month that its series aims at, and whether all its dates keep it.

    The 30th may fall on 28 February, and a series of month ends aims at the 31st.
    """
    first, lengths = starts[:-1], np.diff(starts)
    offsets = np.maximum.reduceat(_into_month(dates), first)
    offsets = np.where(np.logical_and.reduceat(_is_month_end(dates), first), 30 * _DAY + offsets % _DAY, offsets)
    offsets = np.repeat(offsets, lengths)
    kept = np.logical_and.reduceat(_within(dates.astype("M8[M]"), offsets) == dates, first)
    return offsets, np.repeat(kept, lengths)


def _within(months: Times, offsets: Times) -> Times:
    """So far into each month, or else at that time on its last day."""
    dates: Times = np.minimum(months + offsets, (months + 1).astype("M8[D]") - _DAY + offsets % _DAY)
    return dates


def _into_month(dates: Times) -> Times:
    offsets: Times = dates - dates.astype("M8[M]")
    return offsets


def _is_month_end(dates: Times) -> Times:
    ends: Times = (dates + _DAY).astype("M8[M]") != dates.astype("M8[M]")
    return ends


def _months(dates: Times) -> Floats:
    months: Floats = dates.astype("M8[M]").astype(float) + _into_month(dates) / _SECOND / _MEAN_MONTH
    return months


def time_text(time: object) -> str:
    """A time as a user would write it."""
    if isinstance(time, np.datetime64):
        return str(np.datetime_as_string(time, unit="auto"))
    return time if isinstance(time, str) else f"{time:.10g}"
