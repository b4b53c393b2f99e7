"""Checksums for what netCDF's own cannot cover: single numbers, labels and the spec.

They are attributes of a group, which xarray ignores, so a run that is edited and saved by xarray has none.
"""

import zlib
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

_GROUP = "checksums"
_SPEC = "attribute spec"


def add_checksums(path: Path) -> None:
    with netCDF4.Dataset(path, "a") as file:
        names = [name for name, each in file.variables.items() if not each.filters()["fletcher32"]]
        file.createGroup(_GROUP).setncatts({name: _checksum(file, name) for name in (*names, _SPEC)})


def damaged_parts(path: Path) -> list[str]:
    with netCDF4.Dataset(path) as file:
        stored = vars(file.groups[_GROUP]) if _GROUP in file.groups else {}
        return [name for name, checksum in stored.items() if not np.array_equal(checksum, _checksum(file, name))]


def _checksum(file: Any, name: str) -> int:
    file.set_auto_maskandscale(False)
    values = np.asarray(file.getncattr("spec") if name == _SPEC else file.variables[name][...])
    if values.dtype.kind in "OU":
        return zlib.crc32("\0".join(values.ravel().tolist()).encode())
    return zlib.crc32(values.astype(values.dtype.newbyteorder("<")).tobytes())
