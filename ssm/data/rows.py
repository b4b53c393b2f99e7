"""The chosen rows with their series, time and place, and how they are put in order."""

import dataclasses
import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ssm.arrays import Flags, Floats, Integers, Times
from ssm.data.raw import RawTable
from ssm.text import folded


@dataclass(frozen=True)
class Rows:
    table: RawTable
    time: Times | None
    series: Integers | None = None  # each row's place among the labels
    labels: Times | None = None
    x: Floats | None = None

    def take(self, rows: Integers | Flags) -> "Rows":
        if (table := self.table.take(rows)) is self.table:
            return self
        keys: list[Any] = [None if key is None else key[rows] for key in (self.time, self.series, self.x)]
        return Rows(table, keys[0], keys[1], self.labels, keys[2])

    @property
    def keys(self) -> list[Times]:
        return [key for key in (self.series, self.time, self.x) if key is not None]

    @functools.cached_property
    def starts(self) -> Integers:
        """Once the rows are sorted: where each series starts, and then their count."""
        changes: Any = [] if self.series is None else np.flatnonzero(self.series[1:] != self.series[:-1]) + 1
        return np.concatenate([[0], changes, [len(self.table)]]).astype(np.int64)

    @functools.cached_property
    def repeats(self) -> Flags:
        """Once the rows are sorted: those with the series, time and x of the row before."""
        if self.time is None:
            return np.zeros(len(self.table), dtype=bool)
        return np.append(False, _compare_neighbours(self.keys)[1])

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
    """Sorted by series, time and x. Rows that are alike in all three keep their order."""
    if not (keys := rows.keys) or not _compare_neighbours(keys)[0].any():
        return rows
    # Whole series that are only out of place need no more than the cheaper sort.
    order = np.argsort(keys[0], kind="stable")
    return rows.take(np.lexsort(keys[::-1]) if _compare_neighbours([key[order] for key in keys])[0].any() else order)


def _compare_neighbours(keys: list[Times]) -> tuple[Flags, Flags]:
    """For each row but the first: whether it belongs before the last, and whether they are alike."""
    first, *rest = (key.view(np.int64) if key.dtype.kind == "M" else key for key in keys)
    behind, tied = first[1:] < first[:-1], first[1:] == first[:-1]
    for key in rest:
        behind |= tied & (key[1:] < key[:-1])
        tied &= key[1:] == key[:-1]
    return behind, tied
