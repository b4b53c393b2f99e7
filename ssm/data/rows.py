"""The chosen rows with their series, time and place, and how they are put in order."""

import dataclasses
import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ssm.arrays import Flags, Floats, Integers, Times
from ssm.data.cells.labels import distinct, label_text
from ssm.data.cells.numbers import is_number
from ssm.data.raw import RawTable
from ssm.data.selection import time_text
from ssm.errors import DataError, quote
from ssm.text import folded


@dataclass(frozen=True)
class Rows:
    table: RawTable
    time: Times | None
    series: Integers | None = None  # each row's place among the labels
    labels: Times | None = None
    x: Floats | None = None

    def take(self, rows: Integers | Flags) -> "Rows":
        table = self.table.take(rows)
        if table is self.table:
            return self
        keys: list[Any] = [None if key is None else key[rows] for key in (self.time, self.series, self.x)]
        time, series, x = keys
        return Rows(table, time, series, self.labels, x)

    @functools.cached_property
    def starts(self) -> Integers:
        """Once the rows are sorted: where each series starts, and then their count."""
        if self.series is None:
            return np.array([0, len(self.table)], dtype=np.int64)
        changes = np.flatnonzero(self.series[1:] != self.series[:-1]) + 1
        return np.concatenate([[0], changes, [len(self.table)]]).astype(np.int64)

    def label(self, row: int) -> str:
        return "" if self.series is None or self.labels is None else str(self.labels[self.series[row]])


def with_spellings_joined(rows: Rows) -> Rows:
    """Labels that differ only in case or typography are one series, unless they have a time in common."""
    if rows.series is None or rows.labels is None or rows.time is None or rows.labels.dtype.kind != "U":
        return rows
    keys = [folded(label) for label in rows.labels.tolist()]
    if len(set(keys)) == len(keys):
        return rows
    _, groups = np.unique(keys, return_inverse=True)
    cells = pd.DataFrame({"group": groups[rows.series], "time": rows.time})
    separate = np.isin(groups, cells["group"][cells.duplicated()])
    # Each group takes its commonest spelling.
    by_count = np.argsort(-np.bincount(rows.series, minlength=len(keys)), kind="stable")
    commonest = by_count[np.unique(groups[by_count], return_index=True)[1]]
    places = np.where(separate, np.arange(len(keys)), commonest[groups])
    return dataclasses.replace(rows, series=places[rows.series])


def in_order(rows: Rows) -> Rows:
    """Sorted by series, time and x. Rows that are alike in all three are refused."""
    keys = [key for key in (rows.series, rows.time, rows.x) if key is not None]
    if not keys:
        return rows
    behind, tied = _compare_neighbours(keys)
    if behind.any():
        # Whole series that are only out of place need no more than the cheaper sort.
        order = np.argsort(keys[0], kind="stable")
        behind, tied = _compare_neighbours([key[order] for key in keys])
        if behind.any():
            order = np.lexsort(keys[::-1])
            _, tied = _compare_neighbours([key[order] for key in keys])
        rows = rows.take(order)
    if rows.time is not None and tied.any():
        raise _duplicate(rows, rows.time, np.flatnonzero(tied))
    return rows


def _compare_neighbours(keys: list[Times]) -> tuple[Flags, Flags]:
    """For each row but the first: whether it belongs before the last, and whether they are alike."""
    first, *rest = (key.view(np.int64) if key.dtype.kind == "M" else key for key in keys)
    behind, tied = first[1:] < first[:-1], first[1:] == first[:-1]
    for key in rest:
        behind |= tied & (key[1:] < key[:-1])
        tied &= key[1:] == key[:-1]
    return behind, tied


def _duplicate(rows: Rows, time: Times, ties: Integers) -> DataError:
    row, table = int(ties[0]), rows.table
    what = f"the time {time_text(time[row])}"
    what += "" if rows.x is None else f" at x = {rows.x[row]:.15g}"
    what += "" if rows.series is None else f" of series {quote(rows.label(row))}"
    cause = f"{table.place(row + 1)}: {what} is a duplicate of {table.position(row)}."
    column = _splitting_column(table, ties)
    if column is None:
        return DataError(
            f"{cause} Remove one row or, if they belong to different series, set data.where or data.series."
        )
    name, value = quote(table.names[column])[1:-1], quote(label_text(table.cells(column)[row]))[1:-1]
    panel = f", or run each with data.series: {name}" if rows.series is None else ""
    return DataError(
        f"{cause} The rows differ in column '{name}'. Choose one with data.where: {{{name}: {value}}}{panel}."
    )


def _splitting_column(table: RawTable, ties: Integers) -> int | None:
    """The column that tells rows of one time apart with the fewest labels, if they recur as a panel's do."""
    counts = {}
    for column in range(min(len(table.names), 50)):
        if len(table.read(column)) == table.size:
            codes, values = distinct(table.cells(column))
            worded = len(values) < len(table) and any(map(_is_word, values[:5]))
            recur = worded or (len(values) <= len(table) / 2 and len(ties) > 1)
            if recur and (codes[ties] != codes[ties + 1]).all():
                counts[column] = len(values)
    return min(counts, key=counts.__getitem__, default=None)


def _is_word(cell: object) -> bool:
    return isinstance(cell, str) and bool(cell) and not is_number(cell)
