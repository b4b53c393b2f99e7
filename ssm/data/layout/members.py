"""A long table, in which `output[north]` is the column `output` in the rows whose `region` is north."""

import dataclasses
import functools

import numpy as np
import pandas as pd

from ssm.arrays import Flags, Integers
from ssm.data.cells.labels import distinct, label_text
from ssm.data.raw import Cells, RawTable
from ssm.data.request import Request
from ssm.errors import DataError, quote, suggest
from ssm.limits import require_memory
from ssm.spec.names import split_index
from ssm.text import folded


def with_members(table: RawTable, request: Request) -> RawTable:
    """The table with a column for each member that it holds in long form. Rows that share a time are joined later."""

    @functools.cache
    def find(name: str) -> int | None:
        return table.find(name, request.names)

    @functools.cache
    def labels(column: int) -> tuple[Integers, list[str]]:
        codes, values = distinct(table.read(column))
        return codes, [label_text(value) for value in values]

    def rows_of(member: str, column: int) -> Flags:
        codes, texts = labels(column)
        alike = [text == member if member in texts else folded(text) == folded(member) for text in texts]
        if not any(alike):
            cause = f"no row of {table.source} has {quote(member)} in column {table.title(column)}."
            raise DataError(f"{cause} {suggest(member, filter(None, texts))}")
        return np.array(alike)[codes]

    added: list[tuple[str, int, list[tuple[str, int]]]] = []
    for name, axes in request.members.items():
        family, members = split_index(name)
        if find(axes[0]) is not None and (values := find(family)) is not None and find(name) is None:
            keys = [
                (member, column)
                for member, axis in zip(members, axes, strict=True)
                if (column := find(axis)) is not None
            ]
            added += [(name, values, keys)] if len(keys) == len(axes) else []
    if not added:
        return table
    require_memory(3.0 * len(added) * table.size, f"reading {table.source}", "Give each member a column of its own.")

    def read(column: int) -> Cells:
        if column < len(table.names):
            return table.read(column)
        _, values, keys = added[column - len(table.names)]
        mine = np.all([rows_of(*key) for key in keys], axis=0)
        cells = table.read(values)
        if isinstance(cells, pd.Categorical):
            return pd.Categorical.from_codes(np.where(mine, cells.codes, -1), dtype=cells.dtype)
        return (
            np.where(mine, cells, np.nan) if cells.dtype.kind in "fiub" else np.where(mine, cells.astype(object), None)
        )

    def origin(row: int, column: int | None) -> str:
        return table.origin(
            row, column if column is None or column < len(table.names) else added[column - len(table.names)][1]
        )

    names = [*table.names, *(name for name, _, _ in added)]
    return dataclasses.replace(table, names=names, read=read, origin=origin, gridded=False, long=True)
