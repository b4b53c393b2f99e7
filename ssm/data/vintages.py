"""Two vintages of a table as one: the later adds rows and values, and revises those that both have."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd

from ssm.arrays import Floats, Integers, Times
from ssm.data.table import Reading, Table
from ssm.dates.calendar import Period
from ssm.errors import DataError

_SAME = 1e-9  # of a step, within which two times are one
_DIGITS = 1e-14  # a workbook keeps 15 of them, which is no revision
# The names of a frame's own columns, which no table's can be mistaken for.
TIME, SERIES, _ROW = "time of the row", "series of the row", "number of the row"


def merged(old: Table, new: Table, step: float) -> Table:
    """An empty cell of the new table leaves the old value. Without times, its rows come after the old ones."""
    keys, count = _keys(old, new, step, appending=not _repeats(old, new)), len(old)
    places = pd.DataFrame(keys).groupby(list(keys), sort=True).ngroup().to_numpy()
    first = np.unique(places, return_index=True)[1]
    columns = {name: np.full(len(first), np.nan) for name in (*old.columns, *new.columns)}
    for table, rows in ((old, places[:count]), (new, places[count:])):
        for name, values in table.columns.items():
            given = ~np.isnan(values) & ~np.isclose(values, columns[name][rows], rtol=_DIGITS, atol=0)
            columns[name][rows[given]] = values[given]
    labels, starts = np.unique(keys["series"][first], return_index=True)
    present = {str(label) for label in labels}
    return Table(
        new.source,
        columns,
        None if old.time is None else keys["time"][first],
        np.append(starts, len(first)),
        None if old.series is None else labels,
        None if old.x is None else keys["x"][first],
        {label: cause for label, cause in (old.rejected | new.rejected).items() if label not in present},
        lambda _: new.source,
        Reading(zoned=old.reading.zoned),
    )


def dated_alike(old: Table, new: Table, period: Period) -> Table:
    """One publisher dates a month or quarter by its first day, and another by its last. The old table's way holds."""
    assert old.time is not None
    assert new.time is not None
    days = [(each - each.astype("M8[M]")) / np.timedelta64(1, "D") for each in (old.time, new.time)]
    early, late = [bool(each.max() < 4) for each in days], [bool(each.min() > 24) for each in days]
    if not period.months or not ((early[0] and late[1]) or (late[0] and early[1])):
        return new
    periods = (new.time.astype("M8[M]") - old.time[0].astype("M8[M]")).astype(float) / period.months
    counts = np.floor(periods) if early[0] else np.ceil(periods)
    times = period.after(old.time.astype("M8[us]"), old.starts, np.zeros(len(new), dtype=np.int64), counts)
    new.reading.note(
        f"the new dates were moved to the {'start' if early[0] else 'end'} of their periods, like the run's."
    )
    return dataclasses.replace(new, time=times)


def positions(old: Table, whole: Table, step: float) -> Integers:
    """Where each row of the whole is in the old table, or -1."""
    keys = pd.MultiIndex.from_arrays(list(_keys(old, whole, step, appending=False).values()))
    return np.asarray(keys[: len(old)].get_indexer(keys[len(old) :]))


def as_frame(table: Table) -> pd.DataFrame:
    """Rows that share a time are numbered, so that equal readings are not taken for copies."""
    keys = {TIME: table.time, SERIES: None if table.series is None else _labels(table), "x": table.x}
    own = {name: values for name, values in keys.items() if values is not None}
    return pd.DataFrame({**table.columns, **own, _ROW: np.arange(len(table))})


def head(table: Table, rows: int) -> Table:
    time, x = (None if each is None else each[:rows] for each in (table.time, table.x))
    columns = {name: values[:rows] for name, values in table.columns.items()}
    return dataclasses.replace(table, columns=columns, time=time, x=x, starts=np.array([0, rows]))


def _repeats(old: Table, new: Table) -> bool:
    """Whether a table without times is a longer copy of the old one, perhaps with revisions."""
    if old.time is not None or new.time is not None:
        return True
    rows, shared = positions(old, new, 1), [name for name in new.columns if name in old.columns]
    pairs = [(old.columns[name][rows[rows >= 0]], new.columns[name][rows >= 0]) for name in shared]
    alike = sum(int(((a == b) | (np.isnan(a) & np.isnan(b))).sum()) for a, b in pairs)
    return len(new) > len(old) and alike > 0.9 * len(old) * len(shared) > 0


def _labels(table: Table) -> Times:
    return np.repeat(np.zeros(1) if table.series is None else table.series, np.diff(table.starts))


def _keys(old: Table, new: Table, step: float, *, appending: bool) -> dict[str, Any]:
    """The series, time and place of the rows of both, and the turn of each among its table's rows that share those."""
    kinds = ["no time column" if each.time is None else "dates" if each.has_dates else "numbers" for each in (old, new)]
    if kinds[0] != kinds[1]:
        raise DataError(f"{new.source} has {kinds[1]} where the run's data has {kinds[0]}. Write its times alike.")
    if old.reading.zoned != new.reading.zoned:
        raise DataError(f"{new.source}: either its times and the run's both have a time zone, or neither does.")
    labels = [_labels(old), _labels(new)]
    if "U" in (labels[0].dtype.kind, labels[1].dtype.kind) or object in (labels[0].dtype, labels[1].dtype):
        labels = [each.astype(str) for each in labels]
    keys: dict[str, Any] = {"series": np.concatenate(labels)}
    if old.time is not None and new.time is not None:
        times = new.time.astype("M8[us]") if old.has_dates else _snapped(new.time, old.time, _SAME * step)
        keys["time"] = np.concatenate([old.time.astype(times.dtype), times])
    if old.x is not None and new.x is not None:
        keys["x"] = np.concatenate([old.x, _snapped(new.x, old.x, 1e-12 * np.abs(old.x).max())])
    vintage = np.repeat([0, int(not appending)], [len(old), len(new)])
    return keys | {"turn": pd.DataFrame(keys).groupby([vintage, *keys]).cumcount().to_numpy()}


def _snapped(values: Floats, known: Floats, tolerance: float) -> Floats:
    """0.30000000000000004 is 0.3, if that is known."""
    known = np.unique(known)
    nearest = known[np.minimum(np.searchsorted(known, values - tolerance), len(known) - 1)]
    return np.where(np.abs(nearest - values) <= tolerance, nearest, values).astype(float)
