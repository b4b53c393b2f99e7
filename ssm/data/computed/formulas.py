"""Expressions of columns, which tell a value that is missing from one that is undefined."""

import functools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ssm.arrays import Floats, Integers
from ssm.data.rows import Rows
from ssm.errors import DataError
from ssm.graph.nodes import Graph, Node
from ssm.graph.operations import ON_ARRAYS
from ssm.graph.program import Program
from ssm.spec.grammar.expressions import Expression
from ssm.spec.grammar.lowering import Scope


class Values(NamedTuple):
    """Each is an array by row, or one value for all rows."""

    numbers: Any
    missing: Any


class History:
    """Which rows come before which: within a series and, in space, at the same x."""

    def __init__(self, rows: Rows) -> None:
        self.rows, self.size, self.gaps = rows, len(rows.table), rows.table.request.gaps
        self.shared = rows.repeats.any() and not rows.table.request.each_row_a_step
        self.looked_ahead = False  # whether `first` has given a row a value from a later one

    @functools.cached_property
    def _tracks(self) -> tuple[Integers, Integers]:
        """The rows with each track's together and in time order, and where each track starts among them."""
        if self.rows.x is None:
            return np.arange(self.size), self.rows.starts[:-1]
        keys = [key for key in (self.rows.x, self.rows.series) if key is not None]
        order = np.lexsort(keys)
        changes = np.any([np.diff(key[order]) != 0 for key in keys], axis=0)
        return order, np.flatnonzero(np.concatenate([[True], changes]))

    @functools.cached_property
    def _earlier(self) -> Integers:
        """In track order, the row of the period before. A skipped period counts as a row of empty cells."""
        order, starts = self._tracks
        earlier = np.roll(order, 1)
        earlier[starts] = -1
        if self.gaps and self.rows.time is not None:
            skips = (self.gaps(np.append(starts, self.size), self.rows.time[order]) > 1.5) & (earlier >= 0)
            earlier[skips] = -1
            if count := int(skips.sum()):
                cause = "the period before this row is skipped, so lag and diff are missing here"
                self.rows.table.warn(cause + f", and in {count - 1:,} more" * (count > 1) + ".", order[skips.argmax()])
        if self.shared:  # each reading looks back as the first of its time does
            earlier = earlier[np.maximum.accumulate(np.where(self.rows.repeats[order], 0, np.arange(self.size)))]
        return earlier

    def lag(self, values: Values, periods: Values | None = None) -> Values:
        numbers = np.where(values.missing, np.inf, np.broadcast_to(values.numbers, self.size))
        for row in np.flatnonzero(self.rows.repeats[1:] & (numbers[1:] != numbers[:-1]))[: int(self.shared)]:
            cause = "lag and diff need one value for each time, but the row before has the same time and another value."
            raise DataError(f"{self.rows.table.place(row + 1)}: {cause} Put the lag in the model, as a state.")
        for _ in range(int(periods.numbers) if periods else 1):
            values = self._gather(values, self._earlier)
        return values

    def diff(self, values: Values, periods: Values | None = None) -> Values:
        return _apply("sub", values, self.lag(values, periods))

    def first(self, values: Values) -> Values:
        order, starts = self._tracks
        missing = np.broadcast_to(values.missing, self.size)[order]
        firsts = np.minimum.reduceat(np.where(missing, self.size, np.arange(self.size)), starts)
        self.looked_ahead |= bool((firsts > starts).any())
        return self._gather(values, np.repeat(np.append(order, -1)[firsts], np.diff(starts, append=self.size)))

    def _gather(self, values: Values, sources: Integers) -> Values:
        """Each row's value from another row, given in track order; -1 is none."""
        by_row = np.empty_like(sources)
        by_row[self._tracks[0]] = sources
        numbers, missing = (np.broadcast_to(each, self.size)[by_row] for each in values)
        return Values(numbers, missing | (by_row < 0))


def _apply(operation: str, *operands: Values) -> Values:
    numbers = ON_ARRAYS[operation](*(each.numbers for each in operands))
    if operation == "where":
        condition, a, b = operands
        numbers = np.where(np.isnan(condition.numbers), np.nan, numbers)
        return Values(numbers, condition.missing | np.where(condition.numbers != 0, a.missing, b.missing))
    if operation in ("lt", "le", "eq", "ne"):
        numbers = np.where(np.isnan(operands[0].numbers) | np.isnan(operands[1].numbers), np.nan, numbers)
    return Values(numbers, functools.reduce(np.logical_or, (each.missing for each in operands)))


_ALONG_TIME = {"lag": History.lag, "diff": History.diff, "first": History.first}
_OPERATIONS: dict[str, Callable[..., Values]] = {
    **{name: functools.partial(_apply, name) for name in ON_ARRAYS},
    **_ALONG_TIME,
}


class _ColumnGraph(Graph):
    """Gives lag, diff and first the History, which is argument 1, as their first operand."""

    def apply(self, operation: str, *given: Node | float) -> Node:
        return super().apply(operation, *(self.argument(1, 1) if operation in _ALONG_TIME else ()), *given)


def evaluate(expression: Expression, columns: Mapping[str, Floats], history: History) -> Values:
    """The numbers, NaN where missing. Any other that is not finite is undefined."""
    graph = _ColumnGraph()
    scope = Scope(graph, dict(zip(columns, graph.argument(0, len(columns)), strict=True)))
    arguments = [[Values(column, np.isnan(column)) for column in columns.values()], [history]]
    with np.errstate(all="ignore"):
        (result,) = Program.of([scope(expression)]).interpret(
            arguments, _OPERATIONS, lambda number: Values(np.float64(number), np.False_)
        )
    missing = np.broadcast_to(result.missing, history.size)
    return Values(np.where(missing, np.nan, result.numbers), missing)
