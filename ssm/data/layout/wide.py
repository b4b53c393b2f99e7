"""Tables with periods across the columns, as the World Bank's are, turned to a row per period."""

import dataclasses
import functools
import re

import numpy as np

from ssm.arrays import Integers
from ssm.data.cells.labels import distinct_texts, label_text
from ssm.data.cells.time_parts import part_of_year, without_numerals
from ssm.data.layout.header import time_position
from ssm.data.layout.kinds import is_value
from ssm.data.layout.merged import filled_down
from ssm.data.raw import Cells, RawTable
from ssm.data.request import Request
from ssm.dates.written import is_date
from ssm.errors import DataError, quote
from ssm.text import folded

VALUE = "value"
_VARIABLES = ("indicator", "series", "variable")  # headings over the names of variables


def lengthened(table: RawTable, request: Request) -> RawTable:
    """The table itself, unless its header holds the times."""
    headings = _headings(table, request)
    year, periods = _month_columns(table, headings, request) or (None, _period_columns(table, headings, request))
    if len(periods) < 2 or not len(table):
        return table
    others = sorted(set(range(len(table.names))) - set(periods))
    if year is not None:  # to the right of the months stand their means and sums
        others = [i for i in others if i < periods[0] or i == year or table.names[i] in request.labels]
    table = filled_down(table, [each for each in others if each < periods[0] and any(_labels(table, each))], request)
    labels = {column: texts for column in others if any(texts := _labels(table, column))}
    counts = {column: len(request.folded_values & set(map(folded, set(texts)))) for column, texts in labels.items()}
    key = max(counts, key=counts.__getitem__) if any(counts.values()) else None
    if key is None:
        named_by = [i for i in labels if folded(table.names[i]).startswith(_VARIABLES) or [*labels] == [i] != [year]]
        kept, firsts = list(labels), np.arange(len(table))
        sources = {VALUE: firsts}
    else:
        named_by = [key]
        kept = [i for i in labels if i == year or _tells_series_apart(table, labels, i, key, request)]
        firsts, sources = _variables(table, labels[key], [labels[i] for i in kept], request.folded_values)
    kept = [i for i in kept if i == year or folded(table.names[i]) not in map(folded, request.times)]
    time = (request.time_columns or ["year"])[0] if year is None else (*request.time_columns, "month", "month")[1]
    time = "month" if year is not None and time.isdecimal() else time
    long = _long(table, {i: headings[i] for i in periods}, kept, firsts, time, sources)
    return dataclasses.replace(
        long,
        index=(len(kept),) if year is None else (kept.index(year), len(kept)),
        gridded=True,
        padded=year is not None,
        other_names=list(dict.fromkeys(text for column in named_by for text in labels[column])),
        advice=f"Its periods run across the columns, so its numbers are read by their row's label"
        f"{f' or as {VALUE!r}' if key is None else ''}.",
    )


def _headings(table: RawTable, request: Request) -> list[str]:
    """The columns' names as times: 1990 for 1990 [YR1990], and for Y1990 unless the spec reads ordinary columns."""
    prefix = "YR" if request.folded_values & {*map(folded, table.names)} else "YR?|X"
    return without_numerals([re.sub(rf"^(?:{prefix})(?=\d{{4}}\b)|(?<=\d) \[.*", "", name) for name in table.names])


def _month_columns(table: RawTable, headings: list[str], request: Request) -> tuple[int, list[int]] | None:
    """The column of years and those of their months or quarters, unless the spec reads ordinary columns."""
    names, asked = [folded(name) for name in table.names], request.folded_values
    if VALUE in names or (VALUE not in asked and asked & {*names}) or not len(table) or len(names) > 100:
        return None
    year = time_position(table.names, request) or 0
    if not is_date(label_text(table.read(year)[0]).removesuffix(".0")):
        return None
    parts = [part[0] if (part := part_of_year(name)) else "" for name in headings]
    if [name.lstrip("0") for name in names if name.isdecimal()] == [str(month + 1) for month in range(12)]:
        parts = ["month" * name.isdecimal() for name in names]
    unit = request.section.frequency or ("month" if "month" in parts else "quarter")
    columns = [column for column, part in enumerate(parts) if part == unit]
    return (year, columns) if len(columns) > 2 else None


def _period_columns(table: RawTable, headings: list[str], request: Request) -> list[int]:
    values = [i for i, name in enumerate(headings) if is_value(name) or is_value(table.names[i])]
    if len(values) < 2 or table.index or any(table.names[i] in request.values for i in values):
        return []
    time = time_position(table.names, request)
    if time is None:
        return [i for i in values if is_date(headings[i])]
    # In a table turned on its side, the time's name heads the names of the variables.
    return [] if any(is_value(label_text(cell)) for cell in table.read(time)[:20]) else values


def _labels(table: RawTable, column: int) -> list[str]:
    codes, texts = distinct_texts(table.read(column))
    return [texts[code] for code in codes]


def _tells_series_apart(table: RawTable, labels: dict[int, list[str]], column: int, key: int, request: Request) -> bool:
    """Unlike a column that only describes each variable, with its long name or its unit."""
    heading = folded(table.names[column])
    if heading in map(folded, request.labels):
        return True
    varies = len(set(zip(labels[key], labels[column], strict=True))) > len(set(labels[key]))
    return column != key and (varies or heading.startswith("country"))


def _variables(
    table: RawTable, variables: list[str], identities: list[list[str]], asked: set[str]
) -> tuple[Integers, dict[str, Integers]]:
    """A row of each series, and for each variable asked for its row in each series, or -1."""
    rows = [row for row, name in enumerate(variables) if folded(name) in asked]
    firsts: dict[tuple[str, ...], int] = {}
    found: dict[str, dict[int, int]] = {}
    for row in rows:
        first = firsts.setdefault(tuple(texts[row] for texts in identities), row)
        earlier = found.setdefault(variables[row], {}).setdefault(first, row)
        if earlier != row:
            cause = f"{quote(variables[row])} is a duplicate of {table.position(earlier)}"
            raise DataError(f"{table.place(row)}: {cause}. Remove one of the two rows.")
    sources = {name: np.array([at.get(first, -1) for first in firsts.values()]) for name, at in found.items()}
    return np.array(list(firsts.values())), sources


def _long(
    table: RawTable,
    headings: dict[int, str],
    kept: list[int],
    firsts: Integers,
    time: str,
    sources: dict[str, Integers],
) -> RawTable:
    periods, times = list(headings), np.array(list(headings.values()), dtype=object)
    names = [*(table.names[column] for column in kept), time, *sources]
    rows_of = dict(enumerate(sources.values(), len(kept) + 1))

    @functools.cache
    def read(column: int) -> Cells:
        if column < len(kept):
            return np.repeat(np.asarray(table.read(kept[column]))[firsts], len(periods))
        if column == len(kept):
            return np.tile(times, len(firsts))
        rows = rows_of[column]
        parts = [np.asarray(table.read(period))[rows] for period in periods]
        numeric = all(part.dtype.kind in "fiu" for part in parts)
        cells = np.stack([part.astype(float if numeric else object) for part in parts], axis=1)
        cells[rows < 0] = np.nan
        return cells.ravel()

    def origin(row: int, column: int | None) -> str:
        series, period = divmod(row, len(periods))
        own = -1 if column not in rows_of else rows_of[column][series]
        line = table.position(firsts[series] if own < 0 else own)
        return f"{line}, under {quote(table.names[periods[period]])}"

    return dataclasses.replace(table, names=names, size=len(firsts) * len(periods), read=read, origin=origin)
