"""A table's times, written in the columns and the form in which a spec reads them."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ssm.data.cells.time_parts import read_times, unit_named
from ssm.data.formats.dataframes import from_frame
from ssm.data.request import Request
from ssm.errors import Error
from ssm.spec.schema import DataSection

_PERIODS = {"year": "%Y", "month": "%Y-%m", "week": "%G-W%V"}


def time_names(section: DataSection) -> list[str]:
    """The headings of the time's columns, coarsest first. One that is given by position gets a name too."""
    given = Request(section).time_columns or ("time",)
    return [f"time_{i + 1}".removesuffix("_1") if name.isdecimal() else name for i, name in enumerate(given)]


def with_times_as_read(table: pd.DataFrame, section: DataSection) -> pd.DataFrame | None:
    """With its column of times in the first spelling that the reader turns back into them; None if there is none."""
    names, request = time_names(section), Request(section)
    codes, times = pd.factorize(table[names[0]])
    for columns in _spellings(times, names, section):
        spelled = pd.DataFrame(dict(zip(names, columns, strict=False))).reindex(columns=names)
        with contextlib.suppress(Error):
            read = read_times(from_frame(spelled, request), range(len(names)))[1]
            if (read.dtype.kind == "M") == (times.dtype.kind == "M") and np.array_equal(read, times):
                return _placed(table, spelled.iloc[codes].set_axis(table.index), request)
    return None


def _spellings(times: Any, names: list[str], section: DataSection) -> Iterator[list[Any]]:
    """From the most usual: a part in each column; a date and the time of day; all in the first column."""
    if times.dtype.kind != "M":
        yield [times]
        return
    form, frequency = section.date_format, section.frequency
    if form == "excel":
        first = (times - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1)
    elif form and form != "number":
        first = times.strftime(form)
    else:
        first = None
    if len(names) > 1:
        yield [times.year if first is None else first, *_parts(times, names[1:], "year", frequency)]
    if len(names) > 1 and not times.is_normalized:
        yield [times.normalize() if first is None else first, *_parts(times, names[1:], "day", frequency)]
    if first is None and frequency == "quarter":
        first = times.to_period("Q").astype(str)
    elif first is None:
        first = times.strftime(_PERIODS[frequency]) if frequency in _PERIODS else times
    yield [first]


def _parts(times: Any, names: list[str], within: str, frequency: str | None) -> Iterator[Any]:
    """Numbers under a heading that names their unit, and else cells that say it themselves."""
    for name in names:
        unit = unit_named(name, within)
        if within == "day" and name == names[-1] and (unit != "hour" or (times != times.floor("h")).any()):
            yield times.strftime("%H:%M:%S.%f").str.removesuffix(".000000")
        elif within == "year" and not unit:
            unit = "quarter" if frequency == "quarter" else "month"
            yield [f"{unit[0].upper()}{number:02}" for number in getattr(times, unit)]
        elif unit == "week":
            yield times.isocalendar().week.to_numpy(int)
        elif unit == "day" and within == "year":
            yield times.dayofyear
        else:
            unit = unit or ("day" if within == "month" else "hour" if within == "day" else "minute")
            yield (times.month + 5) // 6 if unit == "half-year" else getattr(times, unit)
        within = unit or within


def _placed(table: pd.DataFrame, times: pd.DataFrame, request: Request) -> pd.DataFrame:
    """With these columns in place of the one of times, or at the positions that the spec gives."""
    order, at = list(table.columns), list(table.columns).index(times.columns[0])
    order[at : at + 1] = times.columns
    given = zip(request.time_columns, times.columns, strict=False)
    positions = {name: int(position) - 1 for position, name in given if position.isdecimal()}
    order = [name for name in order if name not in positions]
    for name in sorted(positions, key=positions.__getitem__):
        order += [f"empty_{i + 1}" for i in range(len(order), positions[name])]
        order.insert(positions[name], name)
    return table.assign(**{str(name): column for name, column in times.items()}).reindex(columns=order)
