"""From a user's data to a Table: choose the rows, put them in order, compute the columns."""

import contextlib
import dataclasses
import warnings
from collections.abc import Callable, Sequence

import numpy as np

from ssm.arrays import Flags, Floats
from ssm.data.cells.labels import distinct, sorted_labels
from ssm.data.cells.numbers import numbers_in
from ssm.data.cells.time_parts import read_times
from ssm.data.computed.columns import Columns
from ssm.data.computed.recipes import columns_named, reads_other_rows, recipes_for
from ssm.data.formats.sources import open_source
from ssm.data.layout.members import with_members
from ssm.data.layout.merged import filled_down
from ssm.data.layout.wide import VALUE
from ssm.data.raw import RawTable
from ssm.data.request import Futures, Gaps, Request
from ssm.data.rows import Rows, in_order, with_spellings_joined
from ssm.data.selection import choose_where, named_column, within_span
from ssm.data.shared_times import merge, refuse_copies
from ssm.data.suspects import warn_of_near_labels, warn_of_zeros_at_doses
from ssm.data.table import Table
from ssm.data.time_columns import time_columns, with_finer_columns
from ssm.errors import DataError, RunWarning
from ssm.spec.grammar.names import split_index
from ssm.spec.schema import DataSection


def prepare(
    data: object,
    section: DataSection,
    *,
    required: Sequence[str],
    optional: Sequence[str],
    spatial: bool,
    locate: Callable[..., str],
    gaps: Gaps | None = None,
    futures: Futures | None = None,
    signals: Sequence[str] = (),
    doses: Sequence[str] = (),
    moves_state: Callable[[str], bool] = lambda _: True,
    each_row_a_step: bool = False,
    sets_of: Callable[[str], tuple[str, ...]] = lambda _: (),
    observations: Sequence[str] = (),
    extensible: bool = False,
) -> Table:
    """The table for these observations, inputs and controls. `data` replaces only the section's file.

    An optional name whose columns are absent is left out. `locate` gives the file and line of a key path.
    `signals` are the inputs and controls among the names; `moves_state` is asked of them if rows share a time.
    Among them, `doses` are those for which an empty cell means 0.
    `sets_of` gives the sets of a name's indices, which may be columns of a long table.
    `observations` are all those of the model, whose sets explain why the rows of such a table share times.
    An `extensible` table keeps what it takes to add rows later.
    """
    values = columns_named([*required, *optional, *section.require], section)
    members = {name: sets for name in values if (sets := sets_of(name))}
    families = dict.fromkeys(split_index(name)[0] for name in members)
    values = tuple(dict.fromkeys([*values, *families]))
    axes = tuple(dict.fromkeys(axis for name in observations for axis in sets_of(name)))
    request = Request(
        section, values, spatial, locate, gaps, futures, each_row_a_step, members=members, observed_sets=axes
    )
    table = with_members(open_source(data, request), request)
    computed = [name for name in section.require if name in section.columns]
    recipes = recipes_for(table, request, [*required, *computed], optional)
    if not len(table):
        raise DataError(f"{table.source} has no rows of data.")
    for name in section.missing if isinstance(section.missing, dict) else ():
        if table.find(name) is None and name not in table.other_names and name not in families:
            raise request.error(table.lacks(name), "missing", name)
    needed = {name: named_column(table, request, name, "require") for name in section.require if name not in computed}
    used = {position for recipe in recipes.values() for position in recipe.columns.values()}
    observed = {each for name, recipe in recipes.items() if name not in signals for each in recipe.columns.values()}
    rows, time = _timed_rows(table, request, used)
    if table.long and (not time or each_row_a_step):
        cause = "has a row for each member of a set, so it needs a time column, and a `time.unit` other than row"
        raise DataError(f"{table.source} {cause}. Set data.time.")
    columns = Columns(rows, request)
    if rows.repeats.any():
        refuse_copies(rows, time)
    if rows.repeats.any() and not each_row_a_step:
        moving = {
            each for name in signals if name in recipes and moves_state(name) for each in recipes[name].columns.values()
        }
        read = {column: columns.numbers(column) for column in sorted({*used, *needed.values()} - {*time})}
        _warn_of_zeros(columns, observed)
        kinds = {column: column in moving for column in read if column not in observed}
        for name in (name for name in doses if name in recipes):
            _blank_beside_doses(rows, [read[each] for each in recipes[name].columns.values() if each in kinds])
        columns.keep(merge(rows, read, kinds, time, request))
    columns.trim({name: np.isnan(columns.numbers(column)) for name, column in needed.items()})
    if table.padded and used:
        columns.trim({VALUE: np.all([np.isnan(columns.numbers(column)) for column in used], axis=0)})
    if not rows.repeats.any():
        _warn_of_zeros(columns, observed)
    read_from = needed | {name: column for recipe in recipes.values() for name, column in recipe.columns.items()}
    cells = columns.cells(read_from) if extensible and reads_other_rows(section) else None
    columns.compute(recipes, computed, required)
    if request.reading.zoned:
        request.reading.note("times with a zone were converted to UTC.")
    for doubt in dict.fromkeys(request.reading.doubts):
        warnings.warn(f"{table.source}{doubt}", RunWarning, stacklevel=2)
    return dataclasses.replace(columns.finished([*required, *optional]), cells=cells)


def _blank_beside_doses(rows: Rows, columns: list[Floats]) -> None:
    """A 0 in a sample's row does not contradict the dose of the same time."""
    firsts, group = np.flatnonzero(~rows.repeats), np.cumsum(~rows.repeats) - 1
    for values in columns:
        values[np.logical_or.reduceat(np.abs(values) > 0, firsts)[group] & (values == 0)] = np.nan


def _warn_of_zeros(columns: Columns, observed: set[int]) -> None:
    for column in sorted(observed):
        warn_of_zeros_at_doses(columns.rows.table, column, columns.numbers(column), columns.request)


def _timed_rows(table: RawTable, request: Request, used: set[int]) -> tuple[Rows, list[int]]:
    """The rows in order, and the columns of their time. If a year or date recurs, finer columns may divide it."""
    time = time_columns(table, request)
    finer = with_finer_columns(table, time[0], request) if len(time) == 1 and not request.time_columns else time
    if finer != time:
        trial = None
        with contextlib.suppress(DataError):  # the spec may ask for months, by `frequency` or `from`
            trial = in_order(_chosen_rows(table, request.trial(), time, used))
        if trial is None or trial.repeats.any():
            time = finer
            request.reading.note(f"the time was read as with data.time: {table.option(time)}.")
        elif len(distinct(trial.table.cells(finer[1]))[1]) > 1:
            cause = f"column {table.title(finer[1])} is not used. To use it, set data.time: {table.option(finer)}."
            request.reading.warn("", cause)
    request.reading.time = ", ".join(map(table.title, time))
    return in_order(_chosen_rows(table, request, time, used)), time


def _chosen_rows(table: RawTable, request: Request, time: list[int], used: set[int]) -> Rows:
    section = request.section
    keys = [table.find(name, request.names) for name in (*request.labels, *["x"] * request.spatial)]
    if time:
        table = filled_down(table, [*time, *(key for key in keys if key is not None)], request)
    rows = Rows(choose_where(table, request, time), None)
    if time:
        rows = Rows(*read_times(rows.table, time, request))
        rows = _without_blank(rows, time[0], np.isnan(np.asarray(rows.time)), used, request)
    elif request.spatial or section.frequency:
        who = "a spatial model" if request.spatial else "data.frequency"
        raise DataError(f"{table.source} has no time column, which {who} needs. Set data.time.")
    rows = within_span(rows, request)
    if section.series:
        column = named_column(table, request, section.series, "series")
        series, labels = sorted_labels(rows.table.cells(column))
        rows = _without_blank(Rows(rows.table, rows.time, series, labels), column, series < 0, used, request)
        rows = with_spellings_joined(rows)
        if (times := rows.time) is not None and rows.series is not None and labels.dtype.kind == "U":
            warn_of_near_labels(section.series, labels.tolist(), rows.series, lambda: times, request)
        if table.guessed_encoding and not "".join(map(str, labels)).isascii():
            doubt = f"the file is not UTF-8, and was read as {table.guessed_encoding}."
            request.reading.warn("", f"{doubt} If the series' names look wrong, set data.encoding.")
    if request.spatial:
        if (place := table.find("x", request.names)) is None:
            raise DataError(f"{table.lacks('x')} A spatial table is long: a row for each time and x.")
        x = numbers_in(rows.table, place, request, key=True)
        rows = _without_blank(dataclasses.replace(rows, x=x), place, np.isnan(x), used, request)
    return rows


def _without_blank(rows: Rows, column: int, blank: Flags, used: set[int], request: Request) -> Rows:
    """Drop the rows that lack a time, series or x, provided that no value is lost with them."""
    if not blank.any():
        return rows
    dropped = rows.table.take(blank)
    for each in sorted(used):
        for row in np.flatnonzero(~np.isnan(numbers_in(dropped, each, request)))[:1]:
            cause = "the cell is empty, but its row has values. Fill it in or, if the row is a total, remove it."
            raise dropped.fault(row, column, cause)
    if blank.all():
        raise dropped.fault(0, column, "the cell is empty, as it is in every row.")
    return rows.take(~blank)
