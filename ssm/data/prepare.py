"""From a user's data to a Table: choose the rows, put them in order, compute the columns."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ssm.arrays import Flags, Floats
from ssm.data.formulas import History, evaluate
from ssm.data.labels import sorted_labels
from ssm.data.numbers import numbers_in
from ssm.data.raw import RawTable
from ssm.data.recipes import Recipe, columns_named, recipes_for
from ssm.data.request import Request
from ssm.data.rows import Rows, in_order
from ssm.data.selection import choose_where, named_column, within_span
from ssm.data.sources import open_source
from ssm.data.table import Table
from ssm.data.times import time_column, times_in
from ssm.errors import DataError, RunWarning, listing, quote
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
) -> Table:
    """The table for these observations, inputs and controls. `data` replaces only the section's file.

    An optional name whose columns are absent is left out. `locate` gives the file and line of a key path.
    """
    values = columns_named([*required, *optional, *section.require], section)
    request = Request(section, values, spatial, locate)
    table = open_source(data, request)
    computed = [name for name in section.require if name in section.columns]
    recipes = recipes_for(table, request, [*required, *computed], optional)
    if not len(table):
        raise DataError(f"{table.source} has no rows of data.")
    rows = in_order(_chosen_rows(table, request, recipes))
    columns = _Columns(rows, request)
    columns.trim_to_required_cells()
    columns.compute(recipes, computed)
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
            raise dropped.fault(int(present.argmax()), column, "the cell is empty, but its row has values.")
    if blank.all():
        raise dropped.fault(0, column, "the cell is empty, as it is in every row.")
    return rows.take(~blank)


class _Columns:
    """Sorted rows and their numbers, from which rows and whole series are dropped together."""

    def __init__(self, rows: Rows, request: Request) -> None:
        self.rows, self.request = rows, request
        self.read: dict[int, Floats] = {}
        self.computed: dict[str, Floats] = {}
        self.undefined: dict[str, Flags] = {}
        self.rejected: dict[str, str] = {}

    def numbers(self, column: int) -> Floats:
        if column not in self.read:
            self.read[column] = numbers_in(self.rows.table, column, self.request.section.decimal)
        return self.read[column]

    def keep(self, kept: Flags) -> None:
        if kept.all():
            return
        if not kept.any():
            label, cause = next(iter(self.rejected.items()))
            raise DataError(f"No series can be used. The first is {quote(label)}: {cause}")
        self.rows = self.rows.take(kept)
        self.read = {column: values[kept] for column, values in self.read.items()}
        self.computed = {name: values[kept] for name, values in self.computed.items()}
        self.undefined = {name: flags[kept] for name, flags in self.undefined.items()}

    def reject(self, row: int, cause: str) -> None:
        if self.rows.series is None:
            raise DataError(cause)
        self.rejected.setdefault(self.rows.label(row), cause)

    def trim_to_required_cells(self) -> None:
        section = self.request.section
        names = [name for name in section.require if name not in section.columns]
        columns = [named_column(self.rows.table, self.request, name, "require") for name in names]
        self.trim({name: np.isnan(self.numbers(column)) for name, column in zip(names, columns, strict=True)})

    def trim(self, missing: Mapping[str, Flags]) -> None:
        """Drop each series' rows before the first, and after the last, in which none of these is missing."""
        if not missing or not (lacking := np.any(list(missing.values()), axis=0)).any():
            return
        starts, position = self.rows.starts, np.arange(len(lacking))
        first = np.minimum.reduceat(np.where(lacking, len(lacking), position), starts[:-1])
        last = np.maximum.reduceat(np.where(lacking, -1, position), starts[:-1])
        place = self.request.locate("data", "require")
        for series in np.flatnonzero(last < 0):
            span = slice(starts[series], starts[series + 1])
            empty = [name for name, flags in missing.items() if flags[span].all()]
            what = f"a value for {listing(empty)}" if empty else f"all of {listing(missing)}"
            self.reject(span.start, f"{place}: no row chosen from {self.rows.table.source} has {what}.")
        lengths = np.diff(starts)
        self.keep((position >= np.repeat(first, lengths)) & (position <= np.repeat(last, lengths)))

    def compute(self, recipes: Mapping[str, Recipe], required: Sequence[str]) -> None:
        history, missing = History(self.rows), {}
        for name, recipe in recipes.items():
            columns = {each: self.numbers(column) for each, column in recipe.columns.items()}
            if recipe.expression.is_Symbol and columns:
                (self.computed[name],) = columns.values()
                continue
            self.computed[name], missing[name] = evaluate(recipe.expression, columns, history)
            self.undefined[name] = ~(np.isfinite(self.computed[name]) | missing[name])
        self.trim({name: missing.get(name, np.isnan(self.computed[name])) for name in required})
        for name in list(self.undefined):
            self.reject_undefined(name, recipes[name])

    def reject_undefined(self, name: str, recipe: Recipe) -> None:
        faulty, starts = np.flatnonzero(self.undefined[name]), self.rows.starts
        if not len(faulty):
            return
        series, firsts = np.unique(np.searchsorted(starts, faulty, side="right") - 1, return_index=True)
        for row in faulty[firsts]:
            result = "undefined" if np.isnan(self.computed[name][row]) else "infinite"
            cells = listing(
                f"{each} = {self.read[column][row]:.6g}" for each, column in recipe.columns.items()
            )
            self.reject(
                row,
                f"{self.rows.table.place(row)}: {name} = {quote(recipe.text)} is {result}"
                f"{' where ' if cells else ''}{cells} ({self.request.locate('data', 'columns', name)}).",
            )
        self.keep(np.repeat(~np.isin(np.arange(len(starts) - 1), series), np.diff(starts)))

    def finished(self, names: Sequence[str]) -> Table:
        rows = self.rows
        panel = (
            None if rows.series is None or rows.labels is None else rows.labels[rows.series[rows.starts[:-1]]]
        )
        columns = {name: self.computed[name] for name in names if name in self.computed}
        return Table(
            rows.table.source, columns, rows.time, rows.starts, panel, rows.x, self.rejected, rows.table.place
        )
