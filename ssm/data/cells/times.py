"""A time column's cells as numbers or dates."""

import contextlib
import datetime
import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ssm.arrays import Floats, Times
from ssm.data.cells.labels import distinct, distinct_texts, label_text
from ssm.data.cells.numbers import is_number, numbers_in
from ssm.data.raw import Cells, RawTable
from ssm.data.request import Request
from ssm.dates.months import ENGLISH, month_number
from ssm.dates.written import DATES, AmbiguousDate, Period, read_period
from ssm.errors import DataError, SpecError, quote
from ssm.text import MISSING, folded, plain

_ISO = re.compile(r"(?:\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?)?\n)*+", re.ASCII)
_ISO_ZONED = re.compile(r"(?:\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:\.\d{1,6})?(?:Z|[-+]\d\d:\d\d)\n)*+", re.ASCII)
_FISCAL_YEAR = re.compile(r"\d\d(\d\d)[-/](\d\d)", re.ASCII)
# A calendar in digits, by their number: 200109, 20010930, 2001093014 and so on.
_IN_DIGITS = {6: "%Y%m", 8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_AFTER_YEAR = (range(1, 13), range(1, 32), range(24), range(60), range(60))
# The refusal of one of a column's distinct cells, each of which is read only once.
Fault = Callable[[int, str], DataError]
_SPREADSHEET_EPOCH = np.datetime64("1899-12-30", "us")
# Offered where they fit, and never tried unasked.
FORMATS = [*_IN_DIGITS.values(), "%b-%y", "%b %y", "%d-%b-%y", "%d %b %y", "excel"] + [
    f"{order}{year}{clock}".replace("/", mark)
    for order in ("%m/%d/", "%d/%m/")
    for mark in "/.-"
    for year in ("%Y", "%y")
    for clock in ("", " %H:%M", " %H:%M:%S")
]


def times_in(table: RawTable, column: int, request: Request) -> Times:
    """Numbers or dates, with NaN or NaT for an empty cell."""
    cells, date_format = table.cells(column), request.section.date_format
    if cells.dtype.kind == "M":
        request.reading.zoned |= column in table.zoned
        return np.array(cells, dtype=DATES)
    if cells.dtype.kind == "m":
        cause = "durations are not times. Divide them by a unit, or add the date that they start from."
        raise table.fault(0, column, cause)
    if date_format in ("number", "excel") or (not date_format and _holds_numbers(cells)):
        numbers = numbers_in(table, column, request, key=True)
        if date_format == "excel":
            return _from_serials(table, column, numbers)
        if date_format or not _are_coded_dates(table, column, numbers):
            return numbers
    codes, values = distinct(cells)

    def fault(code: int, cause: str) -> DataError:
        return table.fault(int((codes == code).argmax()), column, cause)

    if date_format:
        dates = _with_format(values, date_format, request, fault)
    elif (iso := _iso_dates(values, request)) is not None:
        dates = iso
    else:
        dates = _by_shape([label_text(value) for value in values], _day_first(table.read(column)), request, fault)
    return dates[codes]


def _holds_numbers(cells: Any) -> bool:
    """Decided by most of the first cells, so that the odd one out is the one reported."""
    if cells.dtype.kind in "fiubc":
        return True
    texts = [text for text in map(label_text, cells[:25]) if folded(text) not in MISSING]
    texts = texts or [text for text in map(label_text, distinct(cells)[1][:25]) if folded(text) not in MISSING]
    return 2 * sum(map(is_number, texts)) >= len(texts)


def _are_coded_dates(table: RawTable, column: int, numbers: Floats) -> bool:
    """Whether numbers such as 20010930, under a heading that says date, are dates."""
    present, headed = numbers[~np.isnan(numbers)], "date" in folded(table.names[column])
    if not len(present):
        return False
    low, high, row = present.min(), present.max(), int(np.isnan(numbers).argmin())
    if headed and low >= 15_000_101 and high <= 22_001_231:
        return True
    if headed and low >= 10_000 and high < 80_000:
        cause = "may count days as a spreadsheet does. Set data.date_format to 'excel' if so"
    elif form := _calendar_in(present, low, high, headed):
        cause = f"may be a date written as one number. Set data.date_format to {form!r} if so"
    else:
        return False
    raise table.fault(row, column, f"{numbers[row]:.15g} {cause}, or else to 'number'.")


def _calendar_in(numbers: Floats, low: float, high: float, headed: bool) -> str | None:
    """The format that all fit, if the heading or a jump as from 200112 to 200201 suggests a calendar."""
    if low >= 1500 and high < 2201 and int(low) < int(high):  # 2001.09 for September
        months = set(np.unique(np.round(numbers % 1 * 100, 6)))
        return "%Y.%m" if len(months) > 5 and months <= {*range(1, 13)} else None
    digits = len(f"{high:.0f}")
    year, earliest = 10 ** (digits - 4), 1500 if digits < 10 else 1900  # seconds since 1970 begin with 15 to 18
    jumps = low // 100 != high // 100 or (headed and digits == 6)
    if digits not in _IN_DIGITS or not jumps or low < earliest * year or high >= 2201 * year or (numbers % 1).any():
        return None
    fields = (numbers // 10**place % 100 for place in range(digits - 6, -1, -2))
    return _IN_DIGITS[digits] if all(np.isin(*pair).all() for pair in zip(fields, _AFTER_YEAR, strict=False)) else None


def _from_serials(table: RawTable, column: int, days: Floats) -> Times:
    # Spreadsheets count a 29 February 1900, so they are a day out before it.
    for row in np.flatnonzero((days < 61) | (days > 2_958_465))[:1]:
        raise table.fault(row, column, f"{days[row]:.15g} is not a spreadsheet date from March 1900 on.")
    return np.asarray(_SPREADSHEET_EPOCH + np.round(days * 86_400_000).astype("timedelta64[ms]"))


def _with_format(values: list[Any], date_format: str, request: Request, fault: Fault) -> Times:
    texts = [plain(label_text(value)) for value in values]
    if date_format == "%Y.%m" and any(".0" in text for text in texts):  # as a number, October has lost its 0
        texts = [re.sub(r"\.1$", ".10", text) for text in texts]
    request.reading.zoned |= "%z" in date_format.lower()
    try:
        dates = _parsed(texts, date_format)
    except (ValueError, re.error) as error:
        raise SpecError(
            f"{request.locate('data', 'date_format')}: {quote(date_format)} is not a date format: "
            f"{quote(error, 100)[1:-1]}. Write it like '%d/%m/%Y', or as 'excel' or 'number'."
        ) from None
    for code in np.flatnonzero(np.isnat(dates) | np.isin(texts, ("now", "today"))).tolist():
        if isinstance(values[code], datetime.date):  # a workbook's true dates have no spelling
            dates[code] = read_period(texts[code]).first
        elif folded(texts[code]) not in MISSING:
            raise fault(code, f"{quote(texts[code])} does not fit data.date_format {quote(date_format)}.")
    return dates


def _by_shape(texts: list[str], day_first: bool | None, request: Request, fault: Fault) -> Times:
    if len(texts) > 1 and all(map(_is_fiscal_year, texts)):
        remedy = f"Write each as one year, such as {texts[0][:4]}; if they are months, set data.date_format."
        raise fault(0, f"{quote(texts[0])} looks like a fiscal year. {remedy}")
    periods: dict[int, Period] = {}
    for code, text in enumerate(texts):
        try:
            if folded(text) not in MISSING:
                periods[code] = read_period(text, day_first)
        except AmbiguousDate as error:
            fit = [repr(form) for form in FORMATS if "%" in form and not np.isnat(_parsed([plain(text)], form)[0])]
            advice = f": {' or '.join(fit[:2])}" if fit else ", such as '%d/%m/%Y'"
            raise fault(code, f"{error} Set data.date_format{advice}.") from None
        except ValueError as error:
            raise fault(code, f"{error} Correct it, or give its form in data.date_format.") from None
    first = next(iter(periods), 0)
    for code, period in periods.items():
        if period.day_first not in (None, day_first):
            cause = f"has the {'day' if period.day_first else 'month'} first, but other dates do not."
        elif period.zoned != periods[first].zoned:
            cause = f"and {quote(texts[first])} do not both have a time zone. Give one to all or none."
        elif period.frequency != periods[first].frequency:
            cause = f"and {quote(texts[first])} are periods of different lengths. Keep one kind."
        else:
            request.reading.zoned |= period.zoned
            continue
        raise fault(code, f"{quote(texts[code])} {cause}")
    return np.array([periods[code].first if code in periods else None for code in range(len(texts))], DATES)


def _day_first(cells: Cells) -> bool | None:
    """The order shown by the first date of a whole column that can be read in only one way."""
    for text in map(plain, distinct_texts(cells)[1]):
        if re.search(r"(?<![\d:])\d\d?[-/. ]+\d\d?[-/. ]+\d{4}", text):
            with contextlib.suppress(ValueError):
                if (shown := read_period(text).day_first) is not None:
                    return shown
    return None


def _parsed(texts: list[str], form: str) -> Times:
    """In UTC; NaT for what does not fit."""
    if "%" not in form:
        raise ValueError("it has no % codes")
    if "%b" in form.lower():
        texts = [_in_english(text, form) for text in texts]
    return np.array(pd.to_datetime(texts, format=form, errors="coerce", utc=True).tz_convert(None), dtype=DATES)


def _in_english(text: str, date_format: str) -> str:
    """With its last word for a month as `strptime` knows it. An earlier one is a weekday: mar. is Tuesday."""
    for word in reversed(re.findall(r"[^\W\d]{3,}" + r"\.?" * ("%b." not in date_format), text)):
        if number := month_number(word):
            before, _, after = text.rpartition(word)
            return before + ENGLISH.split()[number - 1][: 3 if "%b" in date_format else None] + after
    return text


def _is_fiscal_year(text: str) -> bool:
    """Such as 2008-09, which would otherwise pass for September."""
    match = _FISCAL_YEAR.fullmatch(plain(text))
    return match is not None and (int(match[1]) + 1) % 100 == int(match[2])


def _iso_dates(values: list[Any], request: Request) -> Times | None:
    """The usual case, without a Python loop."""
    with contextlib.suppress(TypeError, ValueError):
        lines = "\n".join(values) + "\n"
        if _ISO.fullmatch(lines):
            return np.array(values, dtype=DATES)
        if _ISO_ZONED.fullmatch(lines):
            request.reading.zoned = True
            return np.array(pd.to_datetime(values, format="ISO8601", utc=True).tz_convert(None), dtype=DATES)
    return None
