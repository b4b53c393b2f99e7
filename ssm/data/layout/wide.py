"""Tables with periods across the columns, as the World Bank's are, turned to a row per period."""

import dataclasses
import functools
import re
from collections.abc import Mapping

import numpy as np

from ssm.arrays import Integers
from ssm.data.cells.labels import Cells, label_text
from ssm.data.cells.time_parts import part_of_year, without_numerals
from ssm.data.layout.header import VALUE, time_position
from ssm.data.layout.kinds import is_value
from ssm.data.layout.merged import filled_down
from ssm.data.raw import RawTable
from ssm.dates.written import is_date
from ssm.errors import DataError, quote
from ssm.text import folded

_VARIABLES = ("indicator", "series", "variable")  # headings over the names of variables


def lengthened(table: RawTable) -> RawTable:
    """The table itself, unless its header holds the times."""
    request, (year, periods) = table.request, _periods(table)
    if len(periods) < 2:
        return table
    left = [i for i in range(min(periods)) if any(table.texts(i)[1])]
    table = filled_down(table, left)
    # To the right of the months stand their means and sums.
    right = (i for i, name in enumerate(table.names) if year in (None, i) or name in request.labels)
    columns = {i: table.texts(i) for i in sorted({*left, *right} - {*periods})}
    labels = {i: [texts[code] for code in codes] for i, (codes, texts) in columns.items() if any(texts)}
    counts = {i: len(request.folded_values & {*map(folded, columns[i][1])}) for i in labels}
    key = max(counts, key=counts.__getitem__) if any(counts.values()) else None
    if key is None:
        named_by = [i for i in labels if table.keys[i].startswith(_VARIABLES) or [*labels] == [i] != [year]]
        kept, firsts, sources = [*labels], np.arange(len(table)), {VALUE: np.arange(len(table))}
    else:
        named_by, kept = [key], [i for i in labels if i == year or _tells_series_apart(table, labels, i, key)]
        firsts, sources = _variables(table, labels[key], [labels[i] for i in kept])
    kept = [i for i in kept if i == year or table.keys[i] not in map(folded, request.times)]
    time = (request.time_columns or ["year"])[0] if year is None else (*request.time_columns, "month", "month")[1]
    time = "month" if year is not None and time.isdecimal() else time
    rows_of = dict(enumerate(sources.values(), len(kept) + 1))

    @functools.cache
    def read(column: int) -> Cells:
        if column < len(kept):
            return np.repeat(np.asarray(table.read(kept[column]))[firsts], len(periods))
        if column == len(kept):
            return np.tile(np.array([*periods.values()], dtype=object), len(firsts))
        parts = [np.asarray(table.read(period))[rows_of[column]] for period in periods]
        kind = float if all(part.dtype.kind in "fiu" for part in parts) else object
        return np.where(rows_of[column] < 0, np.nan, np.stack([part.astype(kind) for part in parts])).T.ravel()

    def origin(row: int, column: int | None) -> str:
        series, period = divmod(row, len(periods))
        own = rows_of[column][series] if column in rows_of else -1
        return f"{table.position(firsts[series] if own < 0 else own)}, under {quote(table.names[[*periods][period]])}"

    return dataclasses.replace(
        table,
        names=[*(table.names[i] for i in kept), time, *sources],
        size=len(firsts) * len(periods),
        read=read,
        origin=origin,
        index=(len(kept),) if year is None else (kept.index(year), len(kept)),
        gridded=True,
        padded=year is not None,
        other_names=[text for i in named_by for text in columns[i][1]],
        advice=f"Its periods run across the columns, so its numbers are read by their row's label"
        f"{f' or as {VALUE!r}' if key is None else ''}.",
    )


def _periods(table: RawTable) -> tuple[int | None, dict[int, str]]:
    """The column of years, if their months or quarters run across; and the period of each column that has one."""
    request, keys, asked = table.request, table.keys, table.request.folded_values
    # 1990 [YR1990] is 1990, and so is Y1990 unless the spec reads ordinary columns.
    prefix = "YR" if asked & {*keys} else "YR?|X"
    headings = without_numerals([re.sub(rf"^(?:{prefix})(?=\d{{4}}\b)|(?<=\d) \[.*", "", name) for name in table.names])
    time, values = time_position(table.names, request), [i for i, name in enumerate(headings) if is_value(name)]
    may_have_months = len(table) and len(keys) <= 100 and VALUE not in keys and (VALUE in asked or not asked & {*keys})
    years = [i for i in (time or 0, 0) if may_have_months and is_date(label_text(table.read(i)[0]).removesuffix(".0"))]
    if years:
        parts = [part[0] if (part := part_of_year(name)) else "" for name in headings]
        if [key.lstrip("0") for key in keys if key.isdecimal()] == [str(month + 1) for month in range(12)]:
            parts = ["month" * key.isdecimal() for key in keys]
        unit = request.section.frequency or ("month" if "month" in parts else "quarter")
        if parts.count(unit) > 2:
            return years[0], {i: headings[i] for i, part in enumerate(parts) if part == unit}
    if len(values) < 2 or not len(table) or table.index or any(table.names[i] in request.values for i in values):
        return None, {}
    # In a table turned on its side, the time's name heads the names of the variables.
    timed = time is not None and any(is_value(label_text(cell)) for cell in table.read(time)[:20])
    return None, {i: headings[i] for i in values if (is_date(headings[i]) if time is None else not timed)}


def _tells_series_apart(table: RawTable, labels: Mapping[int, list[str]], column: int, key: int) -> bool:
    """Unlike a column that only describes each variable, with its long name or its unit."""
    heading, varies = table.keys[column], len({*zip(labels[key], labels[column], strict=True)}) > len({*labels[key]})
    return heading in map(folded, table.request.labels) or (column != key and (varies or heading.startswith("country")))


def _variables(table: RawTable, variables: list[str], series: list[list[str]]) -> tuple[Integers, dict[str, Integers]]:
    """A row of each series, and for each variable asked for its row in each series, or -1."""
    firsts: dict[tuple[str, ...], int] = {}
    found: dict[str, dict[int, int]] = {}
    for row, name in enumerate(variables):
        if folded(name) in table.request.folded_values:
            first = firsts.setdefault(tuple(labels[row] for labels in series), row)
            if (earlier := found.setdefault(name, {}).setdefault(first, row)) != row:
                cause = f"{quote(name)} is a duplicate of {table.position(earlier)}. Remove one of the two rows."
                raise DataError(f"{table.place(row)}: {cause}")
    sources = {name: np.array([at.get(first, -1) for first in firsts.values()]) for name, at in found.items()}
    return np.array([*firsts.values()]), sources
