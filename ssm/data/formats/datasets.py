"""xarray objects and netCDF files as raw tables, with a row for each point of their dimensions."""

import math
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ssm.data.cells.labels import Cells
from ssm.data.formats.dataframes import sole_name
from ssm.data.formats.netcdf import DATES, masked, open_lazily
from ssm.data.raw import RawTable
from ssm.data.request import Request
from ssm.errors import DataError, listing
from ssm.text import folded, trimmed

MAX_ROWS = 100_000_000
# In a result, each label along these dimensions is a column.
_STACKED = {"observations": "observation", "observed": "observation", "inputs": "input", "controls": "control"}


def read_netcdf(path: Path, source: str, request: Request, classic: bool) -> RawTable:
    # The netCDF library reads zeros past the end of a classic file that was cut short; SciPy notices.
    with open_lazily(path, "scipy" if classic else "netcdf4", decode_times=False) as dataset:
        # An unwritten time would overflow as a date.
        dates = {
            name: DATES.decode(masked(each), name)
            for name, each in dataset.variables.items()
            if " since " in str(each.attrs.get("units")) and each.size <= MAX_ROWS
        }
        return from_dataset(dataset.assign(dates), request, source)


def from_array(array: xr.DataArray, request: Request) -> RawTable:
    stacked = [name for name, dimension in _STACKED.items() if dimension in array.dims]
    name = stacked[0] if stacked else sole_name(array.name, request)
    return from_dataset(array.drop_vars(name, errors="ignore").to_dataset(name=name), request, "the DataArray")


def from_dataset(dataset: xr.Dataset, request: Request, source: str = "the Dataset") -> RawTable:
    variables, asked = _variables(dataset), request.folded_names
    named_time, labels = {*map(folded, request.times)}, {*map(folded, request.labels)}
    spanned = {str(dimension) for name, each in variables.items() if folded(name) in asked for dimension in each.dims}
    spanned |= {str(name) for name in dataset.dims if folded(str(name)) in named_time}
    # Series, then time, then x: the order that needs no sorting later.
    order = sorted(spanned, key=lambda name: (folded(name) not in labels, name == "x", name))
    sizes = {name: dataset.sizes[name] for name in order}
    if (size := math.prod(sizes.values())) > MAX_ROWS:
        raise DataError(f"{source} spans more than the limit of {MAX_ROWS:,} rows. Select a part of it first.")
    for name, length in sizes.items():
        # A lone dimension without coordinates is just consecutive steps, and positions are not places.
        numbered = (len(sizes) > 1 or folded(name) in asked) and not (request.spatial and name == "x")
        if name not in variables and numbered:
            variables[name] = xr.Variable(name, np.arange(length))
    columns = {name: each for name, each in variables.items() if set(each.dims) <= set(sizes)}
    names = list(columns)
    dated = [name for name in sizes if name in columns and columns[name].dtype.kind == "M"]
    # Results call their dimension time, whatever the column was called that they came from.
    times = [name for name in sizes if name in columns and folded(name) in named_time]
    times = times or dated or [name for name in sizes if name == "time" and name in columns]
    if not (times or request.section.time or any(folded(name) in request.times for name in columns)):
        # Without times to clash, two dimensions would be strung together unnoticed.
        chosen = {dimension for name in columns if folded(name) in labels for dimension in columns[name].dims}
        if len(free := [name for name in sizes if sizes[name] > 1 and name not in chosen]) > 1:
            remedy = "Name the one that is time in data.time, and use data.series or data.where for the others."
            raise DataError(f"{source} has the dimensions {listing(free)}. {remedy}")
    # The file is closed on return, so whatever may be needed is read now.
    loaded: dict[str, Any] = {
        name: masked(each.compute())
        for name, each in columns.items()
        if name in sizes or folded(name) in asked | named_time or (each.ndim == 1 and each.dtype.kind in "OUS")
    }

    def read(column: int) -> Cells:
        variable = loaded.get(names[column])
        return np.empty(0) if variable is None else np.ravel(variable.set_dims(sizes).transpose(*sizes).values)

    def origin(row: int, column: int | None) -> str:
        point = zip(sizes, np.unravel_index(row, tuple(sizes.values()) or (1,)), strict=False)
        labels = [f"{name}={loaded[name].values[i] if name in loaded else i}" for name, i in point]
        return f"point ({listing(labels)})"

    index = (names.index(times[0]),) if len(times) == 1 else ()
    others = [name for name in variables if name not in columns]
    gridded = sum(each > 1 for each in sizes.values()) > 1
    return RawTable(source, request, names, size, read, origin, index=index, gridded=gridded, other_names=others)


def _variables(dataset: xr.Dataset) -> dict[str, Any]:
    variables = {trimmed(str(name)): each for name, each in dataset.variables.items()}
    stacks = {name: along for name, along in _STACKED.items() if name in variables and along in dataset.coords}
    columns: dict[str, Any] = {}
    for name, along in stacks.items():
        stack = variables.pop(name)
        for i, label in enumerate(np.atleast_1d(dataset[along].values)):
            columns.setdefault(str(label), stack.isel({along: i}, missing_dims="ignore"))
    return variables | columns
