"""pandas objects as raw tables."""

import functools
from typing import Any

import numpy as np
import pandas as pd

from ssm.data.cells.labels import Cells
from ssm.data.raw import RawTable
from ssm.data.request import TIME_NAMES, Request
from ssm.errors import DataError
from ssm.text import folded, trimmed


def from_frame(frame: Any, request: Request, source: str = "the DataFrame") -> RawTable:
    """The columns, then each level of the index that has a name or holds times."""
    if frame.columns.nlevels > 1:
        raise DataError(f"{source} has several levels of column names. Stack or flatten them.")
    names, kinds = [trimmed(str(name)) for name in frame.columns], [*frame.dtypes]
    width, index, time, levels = len(names), frame.index, tuple[int, ...](), list[int]()
    for level, values in enumerate(index.levels if index.nlevels > 1 else [index]):
        name = "" if index.names[level] is None else trimmed(str(index.names[level]))
        dated = values.inferred_type in ("date", "datetime", "datetime64", "period", "timedelta64")
        # Rows are numbered by integers, so floats are times.
        if not name and index.dtype.kind == "f" and not {folded(n) for n in names if n != "T"} & {*TIME_NAMES}:
            name = TIME_NAMES[0]
        if (name or dated) and not (name and name in names):
            time = (len(names),) if dated else time
            names, kinds, levels = [*names, name], [*kinds, values.dtype], [*levels, level]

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

    zoned = [column for column, kind in enumerate(kinds) if isinstance(kind, pd.DatetimeTZDtype)]
    return RawTable(source, request, names, len(frame), read, origin, index=time, zoned=zoned)


def from_series(series: Any, request: Request) -> RawTable:
    """A Series is one column. Its index is time, unless that only numbers the rows."""
    index = series.index
    if index.nlevels == 1 and index.name is None and not index.equals(pd.RangeIndex(len(index))):
        series = series.rename_axis(request.times[0])
    return from_frame(series.to_frame(sole_name(series.name, request)), request, "the Series")


def sole_name(name: object, request: Request) -> str:
    """The name for a lone column of values: whatever it is called, it is the one that the model reads."""
    others = {*map(folded, (*request.times, *request.time_columns, *request.labels, *["x"] * request.spatial))}
    wanted = [each for each in request.values if folded(each) not in others]
    return wanted[0] if len(wanted) == 1 else "unnamed" if name is None else str(name)


def cells_of(values: Any) -> Cells:
    """A Series or Index as an array, without a copy where pandas allows."""
    dtype = values.dtype
    if isinstance(dtype, np.dtype):
        return values.to_numpy()
    if isinstance(dtype, pd.CategoricalDtype):
        return values.array if dtype.categories.inferred_type == "string" else cells_of(pd.Index(np.asarray(values)))
    if isinstance(dtype, pd.PeriodDtype):
        return np.asarray(values.array.to_timestamp())
    if isinstance(dtype, pd.DatetimeTZDtype):
        return np.asarray(values.array.tz_convert(None))
    if dtype.kind in "iufb" and values.hasnans:
        return values.to_numpy(dtype=float, na_value=np.nan)
    return np.asarray(values.array)
