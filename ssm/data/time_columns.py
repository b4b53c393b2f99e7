"""Which columns give a table's time, and a warning where some that might are not used."""

import contextlib
import itertools
import re

import numpy as np

from ssm.data.cells.labels import label_text
from ssm.data.cells.numbers import is_number
from ssm.data.cells.time_parts import UNITS, frequency_of, part_of_year, read_times, unit_named, without_numerals
from ssm.data.cells.times import FORMATS
from ssm.data.layout.header import numbered
from ssm.data.raw import RawTable
from ssm.data.request import TIME_NAMES, position_of
from ssm.dates.written import is_date
from ssm.errors import DataError, listing
from ssm.text import MISSING, folded

_TIME_HEADING = re.compile(
    r"(?:elapsed|timestamp|datetime|(?:time|date|period|year|quarter|month|week|day|hour|minute|second)s?)(?![a-z])"
    r"|(?:datum|fecha|zeit|p[eé]riod(?:o|en?))\b|t ?[(\[/]m?(?:s|min|h)\b"
)
# A year, alone or run together with its month, day and time, or with a fraction.
_YEAR = re.compile(r"(1[6-9]|20)\d\d((0[1-9]|1[0-2])([0-3]\d([0-5]\d){0,3})?|\.\d+)?", re.ASCII)
_MOST_COLUMNS = 100


def time_columns(table: RawTable) -> list[int]:
    """Coarsest first; none if rows are consecutive steps."""
    request, given = table.request, [_given(table, name) for name in table.request.time_columns]
    if given or table.index:
        return [*table.index] if {*given} <= {*table.index[:1]} else given
    # Of several candidates, one that the model reads, or a T that is likely a temperature, gives way.
    found = [column for name in TIME_NAMES if (column := table.find(name)) is not None]
    unread = [column for column in found if table.names[column] not in request.names]
    found = unread or [column for column in found if table.names[column] != request.section.series]
    others = [column for column in found if table.names[column] != "T"]
    if others or "T" in request.names or any(map(_TIME_HEADING.match, table.keys)):
        found = others
    if len(found) > 1:
        names, dated = listing(table.names[i] for i in found), [i for i in found if _holds_dates(table, i)]
        advice = _options(table, dated[-1]) if dated else "data.time"
        raise DataError(f"{table.source} has several columns that could be the time: {names}. Set {advice}.")
    if not found:
        _warn_of_unused_times(table)
    return found


def _given(table: RawTable, name: str) -> int:
    column = table.find(name)
    if column is None and name.isdecimal() and not table.gridded:
        column = position_of(name, table.names)
    if column is None and table.index and (name.isdecimal() or table.keys[table.index[0]] in ("", "time")):
        return table.index[0]
    return table.named(name, "time") if column is None else column


def _sample(table: RawTable, column: int, most: int = 30) -> list[str]:
    texts = (label_text(cell).removesuffix(".0") for cell in table.read(column)[:30])
    return [*itertools.islice((text for text in texts if folded(text) not in MISSING), most)]


def with_finer_columns(table: RawTable, column: int) -> list[int]:
    """A column of years or dates, and those that divide it: by their heading, by their cells, or by standing next."""
    first = "".join(_sample(table, column, 1))
    within = frequency_of(first) or ("day" if is_date(first) else "")
    parts: dict[str, int] = {}
    for other, name in enumerate(table.names[:_MOST_COLUMNS] if within else ()):
        if other == column or table.keys[other] in table.request.folded_names or not (texts := _sample(table, other)):
            continue
        unit = unit_named(name, within) if len(name) > 1 else None
        unnamed = name in ("", numbered(other + 1)[-1])
        # Foreign months are slow to load, so words are looked up only where a month is likely.
        likely = unit or "period" in folded(name) or (abs(other - column) == 1 and unnamed)
        if within == "year" and likely and all(map(part_of_year, without_numerals(texts))):
            unit = "month"
        elif within == "day" and all(re.match(r"\d\d?:\d\d", text) for text in texts):
            unit = "hour"
        elif not all(text.isdecimal() for text in texts):
            continue
        elif within == "year" and other == column + 1 and unnamed and max(map(int, texts)) <= 12:
            unit = "month"
        if unit:
            parts.setdefault("minute" if unit in parts and "hour" in parts else unit, other)
    # A month says more than its quarter, and with a day it says more than a week.
    spare = ("half-year", "quarter", "week") if "month" in parts else ()
    return [column, *(parts[unit] for unit in UNITS if unit in parts and unit not in spare)]


def _holds_dates(table: RawTable, column: int) -> bool:
    """Numbers may be years only in the first column, or under such a heading."""
    sample, name = _sample(table, column), table.names[column]
    placed = column == 0 or (column == 1 and name in ("", *numbered(2))) or unit_named(name) == "year"
    coded = all(len(text) > 4 and text.isdigit() and _YEAR.fullmatch(text) for text in sample)
    years = placed or coded or not all(map(is_number, sample[:3]))
    return bool(sample) and all(years and _YEAR.fullmatch(t) if is_number(t) else is_date(t) for t in sample[:3])


def _warn_of_unused_times(table: RawTable) -> None:
    unused = [i for i, key in enumerate(table.keys[:_MOST_COLUMNS]) if key not in table.request.folded_names]
    # Of several, the day of a download or a last update is the least likely.
    dated = sorted((i for i in unused if _holds_dates(table, i)), key=lambda i: len({*_sample(table, i)}) == 1)
    for column in (dated or [i for i in unused if _TIME_HEADING.match(table.keys[i])])[:1]:
        remedy = f"the {'dates' if dated else 'times'} in column {table.title(column)}, set {_options(table, column)}"
        table.warn(f"rows are taken as consecutive steps, in the order given. To use {remedy}.")


def _options(table: RawTable, column: int) -> str:
    """The options that make this column the time, found by trying them on the first and last rows."""
    columns, rows = with_finer_columns(table, column), np.arange(len(table))
    ends = table.take((rows < 300) | (rows >= len(table) - 300))

    def works(**options: str) -> bool:
        with contextlib.suppress(DataError):
            return bool(len(read_times(ends.trial(**options), columns)[0]))
        return False

    option = f"data.time: {table.option(columns)}"
    if works():
        return option
    if frequency := next((unit for unit in ("day", "week", "month", "quarter") if works(frequency=unit)), None):
        return f"{option} and data.frequency: {frequency}"
    formats = [repr(each) for each in FORMATS if works(date_format=each)][:2]
    formats = formats[:1] if "%Y%m" in "".join(formats) else formats  # a longer one would split its digits anew
    return f"{option} and data.date_format" + (f": {' or '.join(formats)}" if formats else "")
