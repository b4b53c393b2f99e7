"""A time column's cells as numbers or dates."""

import contextlib
import datetime
import re
from typing import Any

import numpy as np
import pandas as pd

from ssm.arrays import Floats, Times
from ssm.data.cells.labels import Cells, distinct, label_text
from ssm.data.cells.numbers import extremes, is_number, numbers_in
from ssm.data.raw import RawTable
from ssm.dates.months import in_english
from ssm.dates.written import DATES, AmbiguousDate, Period, read_period
from ssm.errors import SpecError, quote
from ssm.text import MISSING, folded, plain

_ZEROS = bytes.maketrans(b"123456789T", b"000000000 ")
_ISO = re.compile(rb"(?:0000-00-00(?: 00:00(?::00(?:\.0{1,6})?)?)?\n)*+")
_ISO_ZONED = re.compile(rb"(?:0000-00-00 00:00:00(?:\.0{1,6})?(?:Z|[-+]00:00)\n)*+")
_FISCAL_YEAR = re.compile(r"\d\d(\d\d)[-/](\d\d)", re.ASCII)
# A calendar in digits, by their number: 200109, 20010930, 2001093014 and so on.
_IN_DIGITS = {6: "%Y%m", 8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_AFTER_YEAR = (range(1, 13), range(1, 32), range(24), range(60), range(60))
# Offered where they fit, and never tried unasked.
FORMATS = [*_IN_DIGITS.values(), "%b-%y", "%b %y", "%d-%b-%y", "%d %b %y", "excel"] + [
    f"{order}{year}{clock}".replace("/", mark)
    for order in ("%m/%d/", "%d/%m/")
    for mark in "/.-"
    for year in ("%Y", "%y")
    for clock in ("", " %H:%M", " %H:%M:%S")
]


def times_in(table: RawTable, column: int) -> Times:
    """Numbers or dates, with NaN or NaT for an empty cell."""
    cells, form = table.cells(column), table.request.section.date_format
    if cells.dtype.kind == "M":
        table.request.reading.zoned |= column in table.zoned
        return np.array(cells, dtype=DATES)
    if cells.dtype.kind == "m":
        cause = "durations are not times. Divide them by a unit, or add the date that they start from."
        raise table.fault(0, column, cause)
    if form == "excel":
        days = numbers_in(table, column, key=True)
        # Spreadsheets count a 29 February 1900, so they are a day out before it.
        for row in np.flatnonzero((days < 61) | (days > 2_958_465))[:1]:
            raise table.fault(row, column, f"{days[row]:.15g} is not a spreadsheet date from March 1900 on.")
        return np.asarray(np.datetime64("1899-12-30", "us") + np.round(days * 86_400_000).astype("m8[ms]"))
    if form == "number" or (not form and _holds_numbers(cells)):
        numbers = numbers_in(table, column, key=True)
        if form or not _are_coded_dates(table, column, numbers):
            return numbers
    if not form and (dates := _iso_dates(table, cells)) is not None:
        return dates
    codes, values = distinct(cells)
    return (_with_format(table, column, values, form) if form else _by_shape(table, column, values))[codes]


def _holds_numbers(cells: Cells) -> bool:
    """Decided by most of the first cells, so that the odd one out is the one reported."""
    if cells.dtype.kind in "fiubc":
        return True
    texts = [text for text in map(label_text, cells[:25]) if folded(text) not in MISSING]
    texts = texts or [text for text in map(label_text, distinct(cells)[1][:25]) if folded(text) not in MISSING]
    return 2 * sum(map(is_number, texts)) >= len(texts)


def _are_coded_dates(table: RawTable, column: int, numbers: Floats) -> bool:
    """Whether numbers such as 20010930, under a heading that says date, are dates. Others that may be are refused."""
    headed, (low, high) = "date" in table.keys[column], extremes(numbers)
    if headed and low >= 15_000_101 and high <= 22_001_231:
        return True
    if headed and low >= 10_000 and high < 80_000:
        cause = "may count days as a spreadsheet does. Set data.date_format to 'excel' if so"
    elif form := _calendar_in(numbers, low, high, headed):
        cause = f"may be a date written as one number. Set data.date_format to {form!r} if so"
    else:
        return False
    row = int(np.isnan(numbers).argmin())
    raise table.fault(row, column, f"{numbers[row]:.15g} {cause}, or else to 'number'.")


def _calendar_in(numbers: Floats, low: float, high: float, headed: bool) -> str | None:
    """The format that all fit, if the heading or a jump as from 200112 to 200201 suggests a calendar."""
    if low >= 1500 and high < 2201 and int(low) < int(high):  # 2001.09 for September
        months = set(np.unique(np.round(numbers[numbers > 0] % 1 * 100, 6)))
        return "%Y.%m" if len(months) > 5 and months <= {*range(1, 13)} else None
    digits = len(f"{high:.0f}")
    year, earliest = 10 ** (digits - 4), 1500 if digits < 10 else 1900  # seconds since 1970 begin with 15 to 18
    jumps = low // 100 != high // 100 or (headed and digits == 6)
    if digits not in _IN_DIGITS or not jumps or low < earliest * year or high >= 2201 * year or (numbers % 1 > 0).any():
        return None
    fields = (numbers[numbers > 0] % (100 * unit) // unit for unit in 10 ** np.arange(digits - 6, -1, -2))
    return _IN_DIGITS[digits] if all(np.isin(*pair).all() for pair in zip(fields, _AFTER_YEAR, strict=False)) else None


def _with_format(table: RawTable, column: int, values: list[Any], form: str) -> Times:
    texts = [plain(label_text(value)) for value in values]
    if form == "%Y.%m" and any(".0" in text for text in texts):  # as a number, October has lost its 0
        texts = [re.sub(r"\.1$", ".10", text) for text in texts]
    table.request.reading.zoned |= "%z" in form.lower()
    try:
        if "%" not in form:
            raise ValueError("it has no % codes")
        dates = _parsed(texts, form)
    except (ValueError, re.error) as error:
        raise SpecError(
            f"{table.request.locate('data', 'date_format')}: {quote(form)} is not a date format: "
            f"{quote(error, 100)[1:-1]}. Write it like '%d/%m/%Y', or as 'excel' or 'number'."
        ) from None
    for code in np.flatnonzero(np.isnat(dates) | np.isin(texts, ("now", "today"))).tolist():
        if isinstance(values[code], datetime.date):  # a workbook's true dates have no spelling
            dates[code] = read_period(texts[code]).first
        elif folded(texts[code]) not in MISSING:
            raise table.fault_in(code, column, f"{quote(texts[code])} does not fit data.date_format {quote(form)}.")
    return dates


def _iso_dates(table: RawTable, cells: Cells) -> Times | None:
    """The usual case, without a Python loop. Where all have one shape, only that needs a look."""
    with contextlib.suppress(TypeError, ValueError):
        shapes = "\n".join([*(texts := cells.tolist()), ""]).encode().translate(_ZEROS)
        first = shapes[: shapes.index(b"\n") + 1]
        if _ISO.fullmatch(shapes := first if shapes == first * len(texts) else shapes):
            return np.array(texts, dtype=DATES)
        if _ISO_ZONED.fullmatch(shapes):
            (codes, values), table.request.reading.zoned = distinct(cells), True
            return np.array(pd.to_datetime(values, format="ISO8601", utc=True).tz_convert(None), dtype=DATES)[codes]
    return None


def _by_shape(table: RawTable, column: int, values: list[Any]) -> Times:
    texts, day_first = [label_text(value) for value in values], _day_first(table.read(column))
    fiscal = (_FISCAL_YEAR.fullmatch(plain(text)) for text in texts)  # 2008-09 would pass for September
    if len(texts) > 1 and all(years and (int(years[1]) + 1) % 100 == int(years[2]) for years in fiscal):
        remedy = f"Write each as one year, such as {texts[0][:4]}; if they are months, set data.date_format."
        raise table.fault(0, column, f"{quote(texts[0])} looks like a fiscal year. {remedy}")
    periods: dict[int, Period] = {}
    for code, text in enumerate(texts):
        try:
            if folded(text) not in MISSING:
                periods[code] = read_period(text, day_first)
        except AmbiguousDate as error:
            fit = [repr(form) for form in FORMATS if "%" in form and not np.isnat(_parsed([plain(text)], form)[0])]
            advice = f": {' or '.join(fit[:2])}" if fit else ", such as '%d/%m/%Y'"
            raise table.fault_in(code, column, f"{error} Set data.date_format{advice}.") from None
        except ValueError as error:
            raise table.fault_in(code, column, f"{error} Correct it, or give its form in data.date_format.") from None
    first = next(iter(periods), 0)
    for code, period in periods.items():
        if period.day_first not in (None, day_first):
            cause = f"has the {'day' if period.day_first else 'month'} first, but other dates do not."
        elif period.zoned != periods[first].zoned:
            cause = f"and {quote(texts[first])} do not both have a time zone. Give one to all or none."
        elif period.frequency != periods[first].frequency:
            cause = f"and {quote(texts[first])} are periods of different lengths. Keep one kind."
        else:
            table.request.reading.zoned |= period.zoned
            continue
        raise table.fault_in(code, column, f"{quote(texts[code])} {cause}")
    return np.array([periods[code].first if code in periods else None for code in range(len(texts))], DATES)


def _day_first(cells: Cells) -> bool | None:
    """The order shown by the first date of a whole column that can be read in only one way."""
    for text in (plain(label_text(cell)) for cell in distinct(cells)[1]):
        if re.search(r"(?<![\d:])\d\d?[-/. ]+\d\d?[-/. ]+\d{4}", text):
            with contextlib.suppress(ValueError):
                if (shown := read_period(text).day_first) is not None:
                    return shown
    return None


def _parsed(texts: list[str], form: str) -> Times:
    """In UTC; NaT for what does not fit."""
    texts = [in_english(text, form) for text in texts] if "%b" in form.lower() else texts
    return np.array(pd.to_datetime(texts, format=form, errors="coerce", utc=True).tz_convert(None), dtype=DATES)
