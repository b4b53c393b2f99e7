"""Rows of one series that share a time: the parts of one row, repeated readings, or a mistake."""

import re
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ssm.arrays import Flags, Floats, Integers
from ssm.data.cells.labels import distinct
from ssm.data.cells.numbers import is_number, read_number
from ssm.data.cells.time_parts import unit_named
from ssm.data.raw import RawTable, as_yaml
from ssm.data.rows import Rows
from ssm.data.time_columns import with_finer_columns
from ssm.dates.calendar import time_text
from ssm.errors import DataError, quote
from ssm.text import folded

_SERIES_HEADING = re.compile(
    r"^(id|code|name|iso.?|run|land|pays|unit|group|panel)$|countr|region|state|provinc|count[yi]|city|geo|area"
    r"|entity|firm|compan|sector|industr|ticker|symbol|subject|patient|series|variable|indicator|scenario"
)
_MOST_COLUMNS = 200


def _shared(rows: Rows, row: int) -> str:
    what = f"the time {time_text(rows.time[row]).replace('T', ' ')}" if rows.time is not None else ""
    what += "" if rows.x is None else f" at x = {rows.x[row]:.15g}"
    return what + ("" if rows.series is None else f" of series {quote(rows.label(row))}")


def refuse_copies(rows: Rows, time: Collection[int]) -> None:
    tied = np.flatnonzero(rows.repeats | np.append(rows.repeats[1:], False))
    table, kinds = rows.table.take(tied), np.cumsum(~rows.repeats)[tied]
    for codes, texts in (table.texts(column) for column in _columns(table) if column not in time):
        same = [folded(text) if (number := read_number(text, ".")) is None else str(number) for text in texts]
        kinds = pd.factorize(kinds * len(texts) + pd.factorize(np.array(same, dtype=object))[0][codes])[0]
    for copy in np.flatnonzero(pd.Index(kinds).duplicated())[:1]:
        cause = f"{_shared(rows, tied[copy])} is a duplicate of {table.position((kinds == kinds[copy]).argmax())}"
        remedy = "Remove one row or, if they are two readings, add a column that numbers them."
        raise DataError(f"{table.place(copy)}: {cause}, in every cell. {remedy}")


def merge(rows: Rows, read: Mapping[int, Floats], signals: Mapping[int, list[str]], time: list[int]) -> Flags:
    """Fill each time's first row from the others, unless they repeat a reading. Returns the rows to keep.

    `signals` has the columns that no observation reads, each with the inputs and controls that do.
    """
    table, request, repeats = rows.table, rows.table.request, rows.repeats
    firsts, group = np.flatnonzero(~repeats), np.cumsum(~repeats) - 1

    def by_time(reduction: np.ufunc, values: Any) -> Any:
        return reduction.reduceat(values, firsts)[group]

    reading, apart, uneven = np.zeros((3, len(table)), dtype=bool)
    for column, values in ((column, values) for column, values in read.items() if column not in signals):
        if table.long and table.names[column] not in request.members:
            # What belongs to no member is written again in each member's row, and is one reading.
            same = (high := by_time(np.fmax, values)) == by_time(np.fmin, values)
            values[same] = np.where(repeats, np.nan, high)[same]
        reading |= ~np.isnan(values)
        apart |= by_time(np.add, ~np.isnan(values)) > 1
    for column, names in signals.items():
        values, moves, jumps = read[column], any(map(request.moves_state, names)), bool({*names} & {*request.doses})
        # A 0 in a sample's row does not contradict a dose in a row of its own.
        dosed = by_time(np.logical_or, (np.abs(values) > 0) & (jumps | (moves & ~reading))) & (values == 0)
        values[dosed] = np.nan
        for row in np.flatnonzero(dosed)[: not jumps]:
            table.warn(f"column {table.title(column)} is 0, but not in another row of that time, which counts.", row)
        differs = (high := by_time(np.fmax, values)) > by_time(np.fmin, values)
        for row in np.flatnonzero(values < high)[:moves]:
            _check_one_series(rows, np.flatnonzero(repeats), time)
            cause = f"another row has {high[row]:.15g} for {_shared(rows, row)}, and an input that moves the state"
            raise table.fault(row, column, f"{cause} has one value at a time. Correct one, or leave it empty.")
        values[~differs], uneven = high[~differs], uneven | differs
    apart |= uneven
    for values in read.values():
        values[~apart] = by_time(np.fmax, values)[~apart]
    axes = {axis for name in request.observations for axis in request.sets_of(name)}
    long = table.long or any(table.find(axis) is not None for axis in axes)
    unexplained = table.gridded or not (long or len(read) > len(signals))
    if apart.any() or unexplained:
        _check_one_series(rows, np.flatnonzero(repeats & (apart | unexplained)), time)
    for flags, what in (apart, "are independent readings of one state"), (~apart & (not long), "were joined into one"):
        for row in (found := np.flatnonzero(repeats & flags))[:1]:
            more = f", and {len(found) - 1:,} more" * (len(found) > 1)
            table.note(f"rows that share a time {what}: {table.position(row - 1)} and {table.position(row)}{more}.")
    return np.where(apart, reading | uneven, ~repeats)


def _check_one_series(rows: Rows, repeats: Integers, time: list[int]) -> None:
    """Rows that a column tells apart may be different series, or different times, and not repeated readings."""
    table, row = rows.table, int(repeats[0])
    cause = f"{_shared(rows, row)} is a duplicate of {table.position(row - 1)}."
    finer = with_finer_columns(table, time[0])
    if any(_differs(table, column, repeats) for column in finer if column not in time):
        raise DataError(f"{table.place(row)}: {cause} Set data.time: {table.option(finer)}.")
    if (column := _splitting_column(table, repeats)) is None:
        if table.gridded:
            raise DataError(f"{table.place(row)}: {cause} Set data.where or data.series.")
        return
    name, (codes, labels) = quote(table.names[column])[1:-1], table.texts(column)
    key, value = as_yaml(name), as_yaml(labels[codes[row - 1]])
    cause += f" The rows differ in column '{name}'. Choose one with data.where: {{{key}: {value}}}"
    cause += f", or run each with data.series: {key}." if rows.series is None else "."
    listed, series = folded(name) in map(folded, table.request.section.where), _SERIES_HEADING.search(folded(name))
    if table.gridded or (series and not listed):
        pooled = " To take them as readings of one series, list them all in data.where." * (not table.gridded)
        raise DataError(f"{table.place(row)}: {cause}{pooled}")
    if all(map(str.isdecimal, labels)) and (unit_named(table.names[time[0]]) == "year" or len(labels) in (4, 12, 24)):
        cause += f" If it divides the time, set data.time: {table.option([*time, column])}."
    if series or not listed:
        confirm = "" if listed else "; to confirm that, list them all in data.where"
        table.warn(f"{cause} As it is, they are readings of one series{confirm}.", row)


def _columns(table: RawTable) -> list[int]:
    return [column for column in range(min(len(table.names), _MOST_COLUMNS)) if len(table.read(column)) == table.size]


def _differs(table: RawTable, column: int, repeats: Integers) -> float:
    """The share of these rows in which a column differs from the row before."""
    codes = distinct(table.cells(column))[0]
    return float(np.mean(codes[repeats] != codes[repeats - 1]))


def _splitting_column(table: RawTable, repeats: Integers) -> int | None:
    """The column that tells rows of one time apart, if its labels recur as a panel's do."""
    ranks = {}
    for column in _columns(table):
        if table.keys[column] in table.request.folded_values or (share := _differs(table, column, repeats)) <= 0.5:
            continue
        labels, named = distinct(table.cells(column))[1], bool(_SERIES_HEADING.search(table.keys[column]))
        worded = any(isinstance(cell, str) and cell and not is_number(cell) for cell in labels[:5])
        recur = (worded and (named or len(labels) < len(table))) or (len(labels) <= len(table) / 2 and len(repeats) > 1)
        if (recur or table.gridded) and "" not in labels:
            ranks[column] = (not named, -share, len(labels))
    return min(ranks, key=ranks.__getitem__, default=None)
