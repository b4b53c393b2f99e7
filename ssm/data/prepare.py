"""From a user's data to a Table: choose the rows, put them in order, compute the columns."""

import contextlib
import dataclasses
import warnings

import numpy as np

from ssm.data.cells.labels import distinct
from ssm.data.computed.columns import Columns
from ssm.data.computed.recipes import reads_other_rows, recipes_for
from ssm.data.formats.sources import open_source
from ssm.data.layout.header import VALUE
from ssm.data.layout.members import with_members
from ssm.data.raw import RawTable
from ssm.data.request import Request
from ssm.data.rows import Rows
from ssm.data.selection import chosen_rows
from ssm.data.shared_times import merge, refuse_copies
from ssm.data.table import Table
from ssm.data.time_columns import time_columns, with_finer_columns
from ssm.errors import DataError, RunWarning
from ssm.text import name_key


def prepare(data: object, request: Request) -> Table:
    """The table that a run asks for. `data` replaces only the file that the spec names."""
    table = with_members(open_source(data, request))
    request, section = table.request, request.section
    computed = [name for name in section.require if name in section.columns]
    recipes = recipes_for(table, [*request.required, *computed])
    if not len(table):
        raise DataError(f"{table.source} has no rows of data.")
    for name in section.missing if isinstance(section.missing, dict) else ():
        if name_key(name) not in map(name_key, table.names) and name not in (*table.other_names, *request.families):
            raise request.error(table.lacks(name), "missing", name)
    needed = {name: table.named(name, "require") for name in section.require if name not in computed}
    uses = {name: {*recipe.columns.values()} for name, recipe in recipes.items()}
    used = {column for columns in uses.values() for column in columns}
    observed = sorted({column for name in uses if name not in request.signals for column in uses[name]})
    rows, time = _timed_rows(table, used)
    if table.long and (not time or request.each_row_a_step):
        cause = "has a row for each member of a set, so it needs a time column, and a `time.unit` other than row"
        raise DataError(f"{table.source} {cause}. Set data.time.")
    columns = Columns(rows)
    if rows.repeats.any():
        refuse_copies(rows, time)
    if rows.repeats.any() and not request.each_row_a_step:
        columns.warn_of_zeros(observed)
        read = {column: columns.numbers(column) for column in sorted({*used, *needed.values()} - {*time})}
        signals = {each: [name for name in uses if each in uses[name]] for each in read if each not in observed}
        columns.keep(merge(rows, read, signals, time))
    columns.trim({name: np.isnan(columns.numbers(column)) for name, column in needed.items()})
    if table.padded and used:
        columns.trim({VALUE: np.all([np.isnan(columns.numbers(column)) for column in used], axis=0)})
    if not rows.repeats.any():
        columns.warn_of_zeros(observed)
    cells = None
    if request.extensible and reads_other_rows(section):
        named = needed | {name: column for recipe in recipes.values() for name, column in recipe.columns.items()}
        cells = columns.table({name: columns.numbers(column) for name, column in named.items()})
    columns.compute(recipes, computed)
    if request.reading.zoned:
        table.note("times with a zone were converted to UTC.")
    for doubt in request.reading.doubts.values():
        warnings.warn(f"{table.source}{doubt}", RunWarning, stacklevel=2)
    wanted = {name: columns.computed[name] for name in (*request.required, *request.optional) if name in recipes}
    return dataclasses.replace(columns.table(wanted), cells=cells)


def _timed_rows(table: RawTable, used: set[int]) -> tuple[Rows, list[int]]:
    """The rows in order, and the columns of their time. If a year or date recurs, finer columns may divide it."""
    time = time_columns(table)
    finer = with_finer_columns(table, time[0]) if len(time) == 1 and not table.request.time_columns else time
    if finer != time:
        trial = None
        with contextlib.suppress(DataError):  # the spec may ask for months, by `frequency` or `from`
            trial = chosen_rows(table.trial(), time, used)
        if trial is None or trial.repeats.any():
            time = finer
            table.note(f"the time was read as with data.time: {table.option(time)}.")
        elif len(distinct(trial.table.cells(finer[1]))[1]) > 1:
            table.warn(f"column {table.title(finer[1])} is not used. To use it, set data.time: {table.option(finer)}.")
    table.request.reading.time = ", ".join(map(table.title, time))
    return chosen_rows(table, time, used), time
