"""From sorted rows to a Table's columns, trimming rows and rejecting series on the way."""

from collections.abc import Mapping, Sequence

import numpy as np

from ssm.arrays import Flags, Floats
from ssm.data.cells.numbers import numbers_in
from ssm.data.computed.formulas import History, evaluate
from ssm.data.computed.recipes import Recipe
from ssm.data.rows import Rows
from ssm.data.suspects import warn_of_codes, warn_of_zeros_at_doses
from ssm.data.table import Table
from ssm.errors import DataError, listing, quote


class Columns:
    """Sorted rows and their numbers, from which rows and whole series are dropped together."""

    def __init__(self, rows: Rows) -> None:
        self.rows, self.request = rows, rows.table.request
        self.read: dict[int, Floats] = {}
        self.computed: dict[str, Floats] = {}
        self.undefined: dict[str, Flags] = {}
        self.rejected: dict[str, str] = {}

    def numbers(self, column: int) -> Floats:
        if column not in self.read:
            self.read[column] = numbers_in(self.rows.table, column)
            warn_of_codes(self.rows.table, column, self.read[column])
        return self.read[column]

    def warn_of_zeros(self, observed: Sequence[int]) -> None:
        for column in observed:
            warn_of_zeros_at_doses(self.rows.table, column, self.numbers(column))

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
            if history.looked_ahead and name in self.request.required:
                self.reject_foresight(name, recipe, columns, history)
        self.trim({name: missing.get(name, np.isnan(self.computed[name])) for name in required})
        for name in self.undefined:
            self.reject_undefined(name, recipes[name])
        if self.rejected:
            starts = self.rows.starts
            self.keep(np.repeat([self.rows.label(row) not in self.rejected for row in starts[:-1]], np.diff(starts)))

    def reject_foresight(self, name: str, recipe: Recipe, columns: Mapping[str, Floats], history: History) -> None:
        """Reject each series with a value up to an origin that cannot be computed without the rows after it."""
        rows, futures = self.rows, self.request.futures
        for until, future in futures(rows.starts, rows.time).items() if futures else ():
            known = {each: np.where(future, np.nan, values) for each, values in columns.items()}
            unknown = evaluate(recipe.expression, known, history).missing
            cause = f"{name} = {quote(recipe.text)} takes from first(...) a value that comes after `until`, {until}."
            for row in np.flatnonzero(unknown & ~future & ~np.isnan(self.computed[name])).tolist():
                self.reject(row, f"{rows.table.place(row)}: {cause} Use a later `until`, or a base from the first row.")

    def reject_undefined(self, name: str, recipe: Recipe) -> None:
        faulty = np.flatnonzero(self.undefined[name])
        _, firsts = np.unique(np.searchsorted(self.rows.starts, faulty, side="right"), return_index=True)
        for row in faulty[firsts]:
            result = "undefined" if np.isnan(self.computed[name][row]) else "infinite"
            cells = listing(f"{each} = {self.read[column][row]:.6g}" for each, column in recipe.columns.items())
            cause = f"{name} = {quote(recipe.text)} is {result}{' where ' if cells else ''}{cells}"
            self.reject(row, f"{self.rows.table.place(row)}: {cause} ({self.request.locate('data', 'columns', name)}).")

    def table(self, columns: dict[str, Floats]) -> Table:
        rows = self.rows
        panel = None if rows.series is None or rows.labels is None else rows.labels[rows.series[rows.starts[:-1]]]
        table, reading = rows.table, self.request.reading
        return Table(table.source, columns, rows.time, rows.starts, panel, rows.x, self.rejected, table.place, reading)
