"""From a user's data to a Table: choose the rows, put them in order, compute the columns."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ssm.arrays import Flags
from ssm.data.cells.labels import sorted_labels
from ssm.data.cells.numbers import numbers_in
from ssm.data.cells.times import time_column, times_in
from ssm.data.columns import Columns
from ssm.data.formats.sources import open_source
from ssm.data.raw import RawTable
from ssm.data.recipes import Recipe, columns_named, recipes_for
from ssm.data.request import Futures, Gaps, Request
from ssm.data.rows import Rows, in_order, with_spellings_joined
from ssm.data.selection import choose_where, named_column, within_span
from ssm.data.table import Table
from ssm.errors import DataError, RunWarning
from ssm.spec.schema import DataSection

if TYPE_CHECKING:
    import xarray


def prepare(
    data: str | os.PathLike[str] | pd.DataFrame | xarray.Dataset | None,
    section: DataSection,
    *,
    required: Sequence[str],
    optional: Sequence[str],
    spatial: bool,
    locate: Callable[..., str],
    gaps: Gaps | None = None,
    futures: Futures | None = None,
) -> Table:
    """The table for these observations, inputs and controls. `data` replaces only the section's file.

    An optional name whose columns are absent is left out. `locate` gives the file and line of a key path.
    """
    values = columns_named([*required, *optional, *section.require], section)
    request = Request(section, values, spatial, locate, gaps, futures)
    table = open_source(data, request)
    computed = [name for name in section.require if name in section.columns]
    recipes = recipes_for(table, request, [*required, *computed], optional)
    if not len(table):
        raise DataError(f"{table.source} has no rows of data.")
    rows = in_order(_chosen_rows(table, request, recipes))
    columns = Columns(rows, request)
    columns.trim_to_required_cells()
    columns.compute(recipes, computed, required)
    return columns.finished([*required, *optional])


def _chosen_rows(table: RawTable, request: Request, recipes: Mapping[str, Recipe]) -> Rows:
    section = request.section
    column = time_column(table, request)
    used = {position for recipe in recipes.values() for position in recipe.columns.values()}
    rows = Rows(choose_where(table, request, column), None)
    if column is not None:
        rows = Rows(rows.table, times_in(rows.table, column, request))
        rows = _without_blank(rows, column, np.isnan(np.asarray(rows.time)), used, request)
    elif request.spatial:
        raise DataError(f"{table.source} has no time column, which a spatial model needs. Set data.time.")
    if (inside := within_span(rows.table, request, rows.time)) is not None:
        rows = rows.take(inside)
    if section.series:
        column = named_column(table, request, section.series, "series")
        series, labels = sorted_labels(rows.table.cells(column))
        rows = _without_blank(Rows(rows.table, rows.time, series, labels), column, series < 0, used, request)
        rows = with_spellings_joined(rows)
        if table.guessed_encoding and not "".join(map(str, labels)).isascii():
            doubt = f"{table.source} is not UTF-8, and was read as {table.guessed_encoding}."
            warnings.warn(f"{doubt} If the series' names look wrong, set data.encoding.", RunWarning, 2)
    if request.spatial:
        if (column := table.find("x", request.names)) is None:
            raise DataError(f"{table.lacks('x')} A spatial table is long: a row for each time and x.")
        x = numbers_in(rows.table, column, section.decimal)
        rows = Rows(rows.table, rows.time, rows.series, rows.labels, x)
        rows = _without_blank(rows, column, np.isnan(x), used, request)
    return rows


def _without_blank(rows: Rows, column: int, blank: Flags, used: set[int], request: Request) -> Rows:
    """Drop the rows that lack a time, series or x, provided that no value is lost with them."""
    if not blank.any():
        return rows
    dropped = rows.table.take(blank)
    for each in sorted(used):
        present = ~np.isnan(numbers_in(dropped, each, request.section.decimal))
        if present.any():
            cause = "the cell is empty, but its row has values. Fill it in or, if the row is a total, remove it."
            raise dropped.fault(int(present.argmax()), column, cause)
    if blank.all():
        raise dropped.fault(0, column, "the cell is empty, as it is in every row.")
    return rows.take(~blank)
