"""pandas objects as raw tables."""

import functools
from typing import Any

import numpy as np
import pandas as pd

from ssm.data.raw import Cells, RawTable
from ssm.data.request import TIME_NAMES, Request
from ssm.errors import DataError
from ssm.text import folded, trimmed


def from_frame(frame: Any, source: str = "the DataFrame") -> RawTable:
    """The columns, then each level of the index that has a name or holds times."""
    if frame.columns.nlevels > 1:
        raise DataError(f"{source} has several levels of column names. Stack or flatten them.")
    names = [trimmed(str(name)) for name in frame.columns]
    width, index, time = len(names), frame.index, list[int]()
    levels: list[int] = []
    for level, values in enumerate(index.levels if index.nlevels > 1 else [index]):
        name = "" if index.names[level] is None else trimmed(str(index.names[level]))
        dated = isinstance(values, pd.DatetimeIndex | pd.PeriodIndex | pd.TimedeltaIndex)
        dated = dated or values.inferred_type in ("date", "datetime")
        # Rows are numbered by integers, so floats are times.
        if not name and index.dtype.kind == "f" and not {folded(n) for n in names if n != "T"} & {*TIME_NAMES}:
            name = TIME_NAMES[0]
        if (name or dated) and not (name and name in names):
            time = [len(names)] if dated else time
            names.append(name)
            levels.append(level)

    @functools.cache
    def read(column: int) -> Cells:
        if column < width:
            return cells_of(frame.iloc[:, column])
        level = levels[column - width]
        if index.nlevels > 1 and index.levels[level].inferred_type == "string":
            return pd.Categorical.from_codes(index.codes[level], index.levels[level], validate=False)
        return cells_of(index.get_level_values(level))

    def origin(row: int, column: int | None) -> str:
        return f"row {row + 1} (index {index[row : row + 1].tolist()[0]})"

    kinds = [*frame.dtypes, *((index.levels[level] if index.nlevels > 1 else index).dtype for level in levels)]
    zoned = [column for column, kind in enumerate(kinds) if isinstance(kind, pd.DatetimeTZDtype)]
    return RawTable(source, names, len(frame), read, origin, index=tuple(time), zoned=zoned)


def from_series(series: Any, request: Request) -> RawTable:
    """A Series is one column. Its index is time, unless that only numbers the rows."""
    index = series.index
    if index.nlevels == 1 and index.name is None and not index.equals(pd.RangeIndex(len(index))):
        series = series.rename_axis(request.times[0])
    return from_frame(series.to_frame(sole_name(series.name, request)), "the Series")


def sole_name(name: object, request: Request) -> str:
    """The name for a lone column of values: whatever it is called, it is the one that the model reads."""
    others = {*map(folded, (*request.times, *request.time_columns, *request.labels, *["x"] * request.spatial))}
    wanted = [each for each in request.values if folded(each) not in others]
    if len(wanted) == 1:
        return wanted[0]
    return "unnamed" if name is None else str(name)


def cells_of(values: Any) -> Cells:
    """A Series or Index as an array, without a copy where pandas allows."""
    dtype = values.dtype
    if isinstance(dtype, np.dtype):
        return values.to_numpy()
    if isinstance(dtype, pd.CategoricalDtype):
        if dtype.categories.inferred_type == "string":
            return values.array
        return cells_of(pd.Index(np.asarray(values)))
    if isinstance(dtype, pd.PeriodDtype):
        return np.asarray(values.array.to_timestamp())
    if isinstance(dtype, pd.DatetimeTZDtype):
        return np.asarray(values.array.tz_convert(None))
    if dtype.kind in "iufb" and values.hasnans:
        return values.to_numpy(dtype=float, na_value=np.nan)
    return np.asarray(values.array)
