"""One written date, as the period of time that it names."""

import calendar
import datetime
import re
from typing import NamedTuple

import numpy as np

from ssm.dates.months import month_number
from ssm.errors import quote
from ssm.text import folded

_DAYS = {"day": 1, "week": 7, "month": 31, "quarter": 92, "half-year": 184}
_MONTHS = {"month": 1, "quarter": 3, "half": 6}
DATES = np.dtype("datetime64[us]")
_EXAMPLES = "Write it like 2001, 2001Q3, 2001-09, 2001-09-30 or 2001-09-30 14:00."
_YEAR, _NAME = r"(?P<year>\d{4})", r"(?P<name>[a-zß-ӿ]{3,12})\.?"
_QUARTER = r"(?:[qtk]|qtr|quarter|quartal|trim|trimestre|kwartaal|kvartal)\.?"
_MONTH, _DAY = r"(?P<month>\d\d?)", r"(?P<day>\d\d?)(?:st|nd|rd|th|er)?"
_FORMS = [
    re.compile(form, re.ASCII)
    for form in (
        rf"{_YEAR}(?P<gap>[-/.]) ?{_MONTH}(?P=gap) ?{_DAY}\.?",
        rf"(?P<former>\d\d?)(?P<gap>[-/. ]) ?(?P<latter>\d\d?)(?P=gap) ?{_YEAR}",
        rf"(?:yr)?{_YEAR}(?: \[yr\d{{4}}\]|jj00)?",
        rf"{_YEAR}(?:[-/:. ]?{_QUARTER} ?0?|kw0)(?P<quarter>\d)",
        rf"(?P<quarter>\d)(?:st|nd|rd|th|er|e|[.º°])? ?{_QUARTER}[-/ ]?{_YEAR}",
        rf"{_QUARTER}(?P<quarter>\d)[-/ ]?{_YEAR}",
        rf"{_YEAR}[- ]?[hs](?P<half>[12])",
        rf"{_YEAR}[- ]?w(?P<week>\d\d?)",
        rf"{_YEAR}(?:[-/]|[-: ]?mm?){_MONTH}",
        rf"{_MONTH}[-/]{_YEAR}",
        rf"{_YEAR}(?P<month>\d\d)(?P<day>\d\d)",
        rf"{_NAME}[-/, ]*(?:de )?{_YEAR}",
        rf"{_YEAR}[-/ ]?{_NAME}(?:[-/ ]{_DAY})?",
        rf"{_DAY}[-/. ]*(?:of |de )?{_NAME}[-/, ]*(?:de )?{_YEAR}",
        rf"{_NAME}[-/ ]?{_DAY}[-/, ]+{_YEAR}",
        rf"{_YEAR}年 ?{_MONTH}月(?: ?{_DAY}日)?",
    )
]
_WEEKDAY = re.compile(r"(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_CLOCK = re.compile(
    r"(?:t|,? (?:at )?)(?P<hour>\d\d?)(?::(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?"
    r"|(?= ?[ap]\.?m)) ?(?:(?P<half>[ap])\.?m\.?)?"
    r" ?(?P<zone>(?:z|utc|gmt)?(?:(?P<sign>[-+])(?P<hours>[01]?\d)(?::?(?P<minutes>[0-5]\d))?)?)$",
    re.ASCII,
)
_SHORT_YEAR = re.compile(r"(\d\d?[-/. ](\d\d?|[^\W\d]{3,9}\.?)|[^\W\d]{3,9}\.?|q\d)[-/. ]\d\d")
_PROVISIONAL = re.compile(r"(?<=\d)(?:\*+| ?[(\[][a-z][)\]]| [pre])$")


class AmbiguousDate(ValueError):
    """A date that can be read in more than one way."""


class Period(NamedTuple):
    first: datetime.datetime
    last: datetime.datetime
    zoned: bool = False
    day_first: bool | None = None  # what a date such as 30/09/2001 proves about the others in its column

    @property
    def frequency(self) -> str:
        days = (self.last - self.first).days
        return next((name for name, most in _DAYS.items() if days < most), "year")


def parse_period(value: int | float | str) -> tuple[np.datetime64, np.datetime64]:
    """The first and last instant, in UTC, of a date in a spec or flag. With a clock time they are equal."""
    whole = isinstance(value, int) or (isinstance(value, float) and value.is_integer())
    try:
        period = read_period(f"{int(value):04d}" if whole else str(value))
    except ValueError as error:
        raise ValueError(f"{error} {_EXAMPLES}") from None
    return np.datetime64(period.first, "us"), np.datetime64(period.last, "us")


def is_date(text: str) -> bool:
    try:
        read_period(text)
    except ValueError as error:
        return isinstance(error, AmbiguousDate)
    return True


def read_period(text: str, day_first: bool | None = None) -> Period:
    """Read a date. Raises ValueError with the cause as a sentence."""
    rest = _PROVISIONAL.sub("", folded(text[:200]))
    if weekday := _WEEKDAY.match(rest):
        rest = rest[weekday.end() :]
    if clock := _CLOCK.search(rest):
        rest = rest[: clock.start()]
    match = next(filter(None, (form.fullmatch(rest) for form in _FORMS)), None)
    parts = {key: part for key, part in match.groupdict().items() if part} if match else {}
    if not match and _SHORT_YEAR.fullmatch(rest):
        raise AmbiguousDate(f"{quote(text)} has no four-digit year, so it can be read in several ways.")
    if not match or not month_number(parts.get("name", "may")):
        raise ValueError(f"{quote(text)} is not a date.")
    shown = _settle_order(text, parts, day_first) if "former" in parts else None
    try:
        first, last = _days(parts)
        if clock and first != last:
            raise ValueError("a clock time needs a day")
        if clock:
            instant = _at(first, clock)
            return Period(instant, instant, bool(clock["zone"]), shown)
    except (ValueError, OverflowError) as error:
        raise ValueError(f"{quote(text)} is not a date: {error}.") from None
    combine = datetime.datetime.combine
    return Period(combine(first, datetime.time.min), combine(last, datetime.time.max), False, shown)


def _settle_order(text: str, parts: dict[str, str], day_first: bool | None) -> bool | None:
    """Name the day and the month among the parts, and return the order if the date itself shows it."""
    former, latter = int(parts["former"]), int(parts["latter"])
    shown = True if former > 12 else False if latter > 12 else None
    if shown is None and day_first is None and former != latter:
        raise AmbiguousDate(f"{quote(text)} could have the day or the month first.")
    day, month = (former, latter) if (day_first if shown is None else shown) else (latter, former)
    parts.update(day=str(day), month=str(month))
    return shown


def _days(parts: dict[str, str]) -> tuple[datetime.date, datetime.date]:
    """The first and the last day."""
    year = int(parts["year"])
    if "week" in parts:
        monday = datetime.date.fromisocalendar(year, int(parts["week"]), 1)
        return monday, monday + datetime.timedelta(days=6)
    if "name" in parts:
        parts["month"] = str(month_number(parts["name"]))
    unit = next((unit for unit in _MONTHS if unit in parts), "")
    months, count = _MONTHS.get(unit, 12), int(parts.get(unit, 1))
    if not 1 <= count <= 12 // months:
        raise ValueError(f"{unit}s run from 1 to {12 // months}")
    first = datetime.date(year, (count - 1) * months + 1, int(parts.get("day", 1)))
    last = datetime.date(year, count * months, calendar.monthrange(year, count * months)[1])
    return first, first if "day" in parts else last


def _at(day: datetime.date, clock: re.Match[str]) -> datetime.datetime:
    hour = int(clock["hour"])
    if clock["half"]:
        if not 1 <= hour <= 12:
            raise ValueError("with am or pm, hours run from 1 to 12")
        hour = hour % 12 + 12 * (clock["half"] == "p")
    microsecond = int((clock["fraction"] or "").ljust(6, "0")[:6])
    time = datetime.time(hour, int(clock["minute"] or 0), int(clock["second"] or 0), microsecond)
    ahead = datetime.timedelta(hours=int(clock["hours"] or 0), minutes=int(clock["minutes"] or 0))
    return datetime.datetime.combine(day, time) - (-ahead if clock["sign"] == "-" else ahead)
