"""Runs as netCDF files."""

import os
from pathlib import Path

import xarray as xr

from ssm.data.formats.netcdf import open_lazily
from ssm.errors import DataError, listing, printable
from ssm.limits import require_memory
from ssm.results.checksums import add_checksums, damaged_parts
from ssm.results.files import PathLike, replacing
from ssm.results.provenance import check_run, text_or_numbers

_HDF5 = b"\x89HDF\r\n\x1a\n"


def save(run: xr.Dataset, path: PathLike) -> None:
    """Write a run as netCDF-4. If that fails, a file that was at `path` is still whole.

    >>> ssm.save(ssm.filter("nile"), "nile.nc")
    """
    run = check_run(run).drop_encoding()
    # A checksum on every array makes damage an error, not a wrong number.
    encoding = {
        name: {"fletcher32": True} for name, v in run.variables.items() if v.dtype.kind in "fi" and v.ndim and v.size
    }
    with replacing(path) as scratch:
        run.to_netcdf(scratch, engine="netcdf4", format="NETCDF4", encoding=encoding)
        add_checksums(scratch)


def open(path: PathLike) -> xr.Dataset:
    """Read an archived run into memory.

    >>> ssm.save(ssm.filter("nile"), "nile.nc")
    >>> ssm.open("nile.nc").attrs["verb"]
    'filter'
    """
    # An absolute path is never taken for a URL, which netCDF would fetch.
    file, origin = Path(path).expanduser().absolute(), printable(os.fspath(path))
    try:
        with file.open("rb") as stream:
            signature = stream.read(len(_HDF5))
    except (OSError, ValueError) as fault:
        raise DataError(f"cannot read {origin}: {getattr(fault, 'strerror', fault)}.") from None
    if signature != _HDF5:
        raise DataError(f"{origin} is not an ssm archive: it is {'no netCDF-4 file' if signature else 'empty'}.")
    try:
        with open_lazily(file) as lazy:
            check_run(lazy, origin)
            require_memory(lazy.nbytes / 8, f"Opening {origin}", "Read parts of it with xarray.open_dataset.")
            variables = {name: variable.load() for name, variable in lazy.variables.items()}
            coords, attrs = list(lazy.coords), lazy.attrs
        if damaged := damaged_parts(file):
            raise DataError(
                f"{origin} is damaged, or was edited in place: the checksum of {listing(damaged)} is wrong."
            )
    except (OSError, RuntimeError, ValueError, KeyError, AttributeError, OverflowError, TypeError) as fault:
        cause = printable(getattr(fault, "strerror", None) or str(fault))
        raise DataError(f"{origin} is truncated or damaged ({cause}).") from None
    plain = {name: xr.Variable(v.dims, text_or_numbers(v.values), v.attrs) for name, v in variables.items()}
    return xr.Dataset(
        {name: v for name, v in plain.items() if name not in coords}, {name: plain[name] for name in coords}, attrs
    )


def as_run(run: xr.Dataset | PathLike) -> xr.Dataset:
    """A run to describe or draw. It may be a part of one, such as one series of a panel."""
    run = open(run) if isinstance(run, str | os.PathLike) else check_run(run)
    for name in ("time", "state", "observation", "control", "parameter"):
        if name in run.coords and name not in run.dims:
            raise DataError(f"this run has lost its dimension `{name}`. Select with a list, as in sel({name}=[...]).")
        if run.sizes.get(name) == 0 and (name == "time" or (name == "state" and "regime" not in run.dims)):
            raise DataError(f"this run has no `{name}` left.")
    return run
