"""The old and the new data as one table, and what the earlier run knew of its rows."""

import copy
import dataclasses
import os
import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ssm.arrays import Floats
from ssm.data import vintages
from ssm.data.alignment.clock import Clock
from ssm.data.computed.recipes import reads_other_rows
from ssm.data.request import columns_named
from ssm.data.table import Table
from ssm.dates.calendar import Period, time_text
from ssm.errors import DataError, RunWarning, counted, listing
from ssm.spec.schema import DataSection
from ssm.verbs.job import Data, Job
from ssm.verbs.shared.earlier import Earlier


def combined(job: Job, earlier: Earlier, data: Data) -> tuple[Table, Table]:
    """All the rows, as `filter` would have read them from one table; and the new ones."""
    old, section, step = earlier.table, job.model.data, job.model.time.step
    names = [*job.model.observation_names, *job.model.signal_names]
    if old.cells is None:
        new = _read(job, old, data, section, names)
        if reads_other_rows(section):
            _require_whole(earlier, new)
        whole = vintages.merged(old, new, step)
    else:
        # A difference needs the row before, and a revision changes the row after. So the formulas run again on all.
        plain = section.model_copy(update={"columns": {}, "require": []})
        new = _read(job, old, data, plain, columns_named([*names, *section.require], section))
        cells = vintages.merged(old.cells, new, step)
        time, series = (
            name * (key is not None) or None for name, key in ((vintages.TIME, old.time), (vintages.SERIES, old.series))
        )
        formulas = DataSection.model_construct(
            time=time, series=series, columns=section.columns, require=section.require
        )
        with warnings.catch_warnings(action="ignore", category=RunWarning):
            try:
                whole = _reader(job, vintages.as_frame(cells), formulas).read([], names)
            except DataError as fault:
                raise DataError(f"{new.source}, joined to the run's data: {fault}") from None
        kept = {str(label) for label in (() if whole.series is None else whole.series)}
        rejected = {label: cause for label, cause in (old.rejected | new.rejected).items() if label not in kept}
        whole = dataclasses.replace(whole, cells=cells, rejected=rejected | whole.rejected, locate=cells.locate)
    _remark(job, old, new, whole)
    source = f"{old.source.partition(', updated from ')[0]}, updated from {os.path.basename(new.source)}"
    reading = dataclasses.replace(new.reading, zoned=old.reading.zoned)
    return dataclasses.replace(whole, source=source, reading=reading), new


def known_before(job: Job, earlier: Earlier, whole: Table) -> Floats:
    """(columns, rows) of the whole: the observations that the earlier run saw, and the inputs that it assumed."""
    old, model = earlier.table, job.model
    rows, before = vintages.positions(old, whole, model.time.step), np.empty((len(whole.columns), len(whole)))
    series = np.repeat(np.arange(len(whole.starts) - 1), np.diff(whole.starts))
    for values, (name, now) in zip(before, whole.columns.items(), strict=True):
        values[:] = np.where(rows >= 0, old.columns[name][rows], np.nan) if name in old.columns else np.nan
        if name not in model.signal_names:
            values[~earlier.seen[rows]] = np.nan
        elif name not in model.jump_inputs:
            held = pd.Series(values).groupby(series).ffill().to_numpy()
            values[:] = np.where(np.isnan(held) | np.isnan(now), now, held)
    return before


def _reader(job: Job, data: Data, section: DataSection) -> Job:
    reader = copy.copy(job)
    reader.data, reader.model, reader.notes, reader.doubts = data, dataclasses.replace(job.model, data=section), [], []
    reader.options = {**job.options, "until": None}
    return reader


def _read(job: Job, old: Table, data: Data, section: DataSection, names: Sequence[str]) -> Table:
    """Any of the columns may be absent. So may a sheet or a part that the spec names, in another kind of file."""
    try:
        new = _reader(job, data, section).read([], names)
    except DataError as fault:
        if section.sheet is None and section.table is None:
            raise
        try:
            new = _reader(job, data, section.model_copy(update={"sheet": None, "table": None})).read([], names)
        except DataError:
            raise fault from None
    if not new.columns:
        wanted = listing(columns_named(names, section))
        raise DataError(f"{new.source} has none of the columns that this run reads: {wanted}.")
    if absent := [name for name in (old.cells or old).columns if name not in new.columns]:
        new.reading.note(f"the new table gives nothing for {listing(absent)}.")
    period = _period(job, old)
    return vintages.dated_alike(old, new, period) if period and new.has_dates else new


def _period(job: Job, table: Table) -> Period | None:
    """The length of a step in discrete time, if the spec or the dates show it."""
    time = job.model.time
    if table.time is None or not table.has_dates or time.continuous or time.unit == "row":
        return None
    known = time.unit or table.time.min() < table.time.max()
    return Clock(job.model, table.starts, table.time.astype("M8[us]")).period if known else None


def _require_whole(earlier: Earlier, new: Table) -> None:
    old = earlier.table
    if old.time is None or new.time is None or old.has_dates != new.has_dates or new.time.min() > old.time.min():
        raise DataError(
            f"{earlier.origin} does not hold the cells that its `data` section reads from other rows, so "
            f"{new.source} must have times, and all the rows from the first."
        )


def _remark(job: Job, old: Table, new: Table, whole: Table) -> None:
    if old.time is None and len(whole) > len(old):
        job.note(f"There is no time column, so {counted(len(whole) - len(old), 'row')} went after the run's own.")
    if _period(job, old) not in (None, _period(job, whole)):
        job.warn(
            "The new dates fall between the run's periods, so a step is now shorter than its parameters were for. "
            "Check the dates, and set `time.unit`."
        )
    if new.rejected:
        label, cause = next(iter(new.rejected.items()))
        job.warn(f"The new rows of {listing(new.rejected)} could not be used. {label}: {cause}")
    if new.time is not None and whole.time is not None and new.time.max() > whole.time.max():
        job.warn(f"The rows after {time_text(whole.time.max())} lack some of `data.require`, and wait for the rest.")
