"""Opening a netCDF file, be it data or an archive, and the conventions by which a cell holds no value."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ssm.errors import DataError, printable, quote

# Nanoseconds, the default, hold only the years 1678 to 2261.
DATES = xr.coders.CFDatetimeCoder(time_unit="us")
# What an unwritten cell holds, unless the variable names a `_FillValue`. Bytes have no value to spare.
_DEFAULT_FILL = {"i2": -32767, "u2": 65535, "i4": -(2**31) + 1, "u4": 2**32 - 1, "i8": -(2**63) + 2, "u8": 2**64 - 2}
_DEFAULT_FILL |= dict.fromkeys(("f4", "f8"), 15 * 2**119)


def open_lazily(path: Path, engine: str = "netcdf4", decode_times: bool = True) -> xr.Dataset:
    """Nothing large is read yet, so that sizes can be checked first."""
    if engine == "netcdf4":
        _refuse_other_files(path)
    dates = DATES if decode_times else False
    return xr.open_dataset(
        path, engine=engine, decode_times=dates, decode_timedelta=False, create_default_indexes=False
    )


def masked(variable: xr.Variable) -> xr.Variable:
    """NaN for unwritten cells, and for those outside the valid range. xarray heeds neither."""
    values, encoding, attrs = variable.values, variable.encoding, variable.attrs
    if values.dtype.kind not in "fiu":
        return variable
    stored, scale = np.dtype(encoding.get("dtype", values.dtype)), encoding.get("scale_factor", 1)

    def unpacked(number: Any) -> Any:
        """By xarray's own arithmetic, so that a cell at a limit equals it exactly."""
        if stored.kind != "f" and np.asarray(number).dtype.kind == "f":  # stated in unpacked units
            return number
        if encoding.get("_Unsigned") == "true" and stored.kind == "i":
            number = int(number) % 256**stored.itemsize
        if values.dtype.kind != "f":
            return number
        result = np.array(number).astype(stored if stored.kind == "f" else float).astype(values.dtype)
        result *= scale
        result += encoding.get("add_offset", 0)
        return result

    absent = np.zeros(values.shape, dtype=bool)
    if "_FillValue" not in encoding and "dtype" in encoding and stored.str[1:] in _DEFAULT_FILL:
        absent |= values == unpacked(stored.type(_DEFAULT_FILL[stored.str[1:]]))
    limits = np.ravel(attrs["valid_range"]) if "valid_range" in attrs else map(attrs.get, ("valid_min", "valid_max"))
    for limit, side in zip(limits, (-1, 1), strict=False):
        if (kind := np.asarray(limit).dtype.kind) in "fiu":
            reverses = scale < 0 and (stored.kind == "f" or kind != "f")
            absent |= values > unpacked(limit) if (side > 0) != reverses else values < unpacked(limit)
    return variable.copy(data=np.where(absent, np.nan, values)) if absent.any() else variable


def _refuse_other_files(path: Path) -> None:
    """HDF5 can take values from any other file on this machine, and netCDF would follow it without a word."""
    # If their wheels bundle the same release of HDF5, netCDF4 works only if it is imported first.
    import netCDF4  # noqa: F401

    # isort: split
    import h5py

    def check(name: bytes, link: Any) -> bytes | None:
        if link.type != h5py.h5l.TYPE_HARD:
            return None if link.type == h5py.h5l.TYPE_SOFT else name
        entry = file[name]
        return name if isinstance(entry, h5py.Dataset) and (entry.external or entry.is_virtual) else None

    with path.open("rb") as stream:
        if stream.read(3) == b"CDF":  # the classic formats have no links
            return
        with h5py.File(stream) as file:
            outside = file.id.links.visit(check, info=True)
    if outside:
        raise DataError(
            f"{printable(path.name)} takes {quote(outside.decode(errors='replace'))} from another file, which ssm "
            "does not follow. If you trust it, open it with xarray and save a whole copy."
        )
