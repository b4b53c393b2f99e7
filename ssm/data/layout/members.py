"""A long table, in which `output[north]` is the column `output` in the rows whose `region` is north."""

import dataclasses
import functools

import numpy as np

from ssm.arrays import Flags
from ssm.data.cells.labels import Cells
from ssm.data.raw import RawTable
from ssm.errors import DataError, quote, suggest
from ssm.limits import require_memory
from ssm.spec.grammar.names import split_index
from ssm.text import folded


def with_members(table: RawTable) -> RawTable:
    """The table with a column for each member that it holds in long form. Rows that share a time are joined later."""
    find, labels, sets = functools.cache(table.find), functools.cache(table.texts), table.request.members
    added = [name for name in sets if None not in map(find, (*sets[name], split_index(name)[0])) and find(name) is None]
    if not added:
        return table
    require_memory(3.0 * len(added) * table.size, f"reading {table.source}", "Give each member a column of its own.")
    names = [*table.names, *added]
    sources = [*range(len(table.names)), *(table.named(split_index(name)[0]) for name in added)]

    def rows_of(member: str, axis: str) -> Flags:
        codes, texts = labels(column := table.named(axis))
        if not any(alike := [text == member if member in texts else folded(text) == folded(member) for text in texts]):
            cause = f"no row of {table.source} has {quote(member)} in column {table.title(column)}."
            raise DataError(f"{cause} {suggest(member, filter(None, texts))}")
        return np.array(alike)[codes]

    def read(column: int) -> Cells:
        if column < len(table.names):
            return table.read(column)
        mine = np.all([*map(rows_of, split_index(names[column])[1], sets[names[column]])], axis=0)
        cells = np.asarray(table.read(sources[column]))
        return np.where(mine, cells if cells.dtype.kind in "fiub" else cells.astype(object), np.nan)

    def origin(row: int, column: int | None) -> str:
        return table.origin(row, column and sources[column])

    return dataclasses.replace(table, names=names, read=read, origin=origin, gridded=False, long=True)
