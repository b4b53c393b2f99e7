"""A long table, in which `output[north]` is the column `output` in the rows whose `region` is north."""

import dataclasses
import functools
from typing import Any

import numpy as np
import pandas as pd

from ssm.arrays import Flags
from ssm.data.cells.labels import distinct_texts
from ssm.data.raw import Cells, RawTable
from ssm.data.request import Request
from ssm.errors import DataError, quote, suggest
from ssm.limits import require_memory
from ssm.spec.grammar.names import split_index
from ssm.text import folded


def with_members(table: RawTable, request: Request) -> RawTable:
    """The table with a column for each member that it holds in long form. Rows that share a time are joined later."""
    find = functools.cache(lambda name: table.find(name, request.names))
    labels = functools.cache(lambda column: distinct_texts(table.read(column)))

    def rows_of(member: str, column: int) -> Flags:
        codes, texts = labels(column)
        alike = [text == member if member in texts else folded(text) == folded(member) for text in texts]
        if not any(alike):
            cause = f"no row of {table.source} has {quote(member)} in column {table.title(column)}."
            raise DataError(f"{cause} {suggest(member, filter(None, texts))}")
        return np.array(alike)[codes]

    # For each new column: that of its values, and the label that its rows have in each column of a set.
    added: dict[str, tuple[int, list[tuple[str, Any]]]] = {}
    for name, axes in request.members.items():
        family, members = split_index(name)
        if None not in map(find, axes) and (values := find(family)) is not None and find(name) is None:
            added[name] = values, list(zip(members, map(find, axes), strict=True))
    if not added:
        return table
    require_memory(3.0 * len(added) * table.size, f"reading {table.source}", "Give each member a column of its own.")
    sources = dict(enumerate(added.values(), len(table.names)))

    def read(column: int) -> Cells:
        if column not in sources:
            return table.read(column)
        values, keys = sources[column]
        cells, mine = table.read(values), np.all([rows_of(*key) for key in keys], axis=0)
        if isinstance(cells, pd.Categorical):
            return pd.Categorical.from_codes(np.where(mine, cells.codes, -1), dtype=cells.dtype)
        return np.where(mine, cells if cells.dtype.kind in "fiub" else cells.astype(object), np.nan)

    def origin(row: int, column: int | None) -> str:
        return table.origin(row, sources[column][0] if column in sources else column)

    return dataclasses.replace(table, names=[*table.names, *added], read=read, origin=origin, gridded=False, long=True)
