"""Cells that hold no value by netCDF's conventions. The netCDF4 library's own masks are the reference."""

import netCDF4
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from ssm import DataError

PACKED = {"scale_factor": np.float32(0.1), "add_offset": np.float32(273.15)}


def written(path, kind, attrs, cells=(1, 3, 7, 9, 5), form="NETCDF4", times=range(6)):
    """Six times, of which the last has no cell written."""
    with netCDF4.Dataset(path, "w", format=form) as file:
        file.createDimension("time", 6)
        file.createVariable("time", "f8", "time")[: len(times)] = times
        y = file.createVariable("y", kind, "time")
        y[: len(cells)] = cells
        y.setncatts(attrs)
    return path


@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_CLASSIC"])
@pytest.mark.parametrize(
    ("kind", "attrs", "missing"),
    [
        *[(kind, {}, 1) for kind in ("f4", "f8", "i2", "i4")],
        ("f4", {"missing_value": np.float32(3)}, 2),
        ("f8", {"valid_range": [3.0, 7.0]}, 3),
        ("i4", {"valid_min": np.int32(3)}, 2),
        ("f4", {"valid_max": np.float32(5)}, 3),
        ("i2", PACKED, 1),
        ("f4", PACKED, 1),
        ("i2", PACKED | {"valid_range": np.int16([3, 7])}, 3),
        ("i2", {"scale_factor": -0.3, "valid_min": np.int16(5)}, 3),
    ],
)
def test_unwritten_and_invalid_cells_are_missing(read, tmp_path, form, kind, attrs, missing):
    path = written(tmp_path / "a.nc", kind, attrs, form=form)
    with netCDF4.Dataset(path) as file:
        expected = file["y"][:].astype(float).filled(np.nan)
    assert np.isnan(expected).sum() == missing
    assert_allclose(read(path).columns["y"], expected, rtol=1e-6)
    assert_allclose(read(xr.load_dataset(path)).columns["y"], expected, rtol=1e-6)


def test_a_range_of_floats_on_packed_integers_is_in_unpacked_units(read, tmp_path):
    path = written(tmp_path / "a.nc", "i2", {"scale_factor": 10.0, "valid_range": [20.0, 80.0]})
    assert_array_equal(read(path).columns["y"], [np.nan, 30, 70, np.nan, 50, np.nan])


def test_unsigned_bytes(read, tmp_path):
    attrs = {"_Unsigned": "true", "valid_range": np.int8([0, -6])}
    path = written(tmp_path / "a.nc", "i1", attrs, [1, -127, -6, -5, -1, 0], "NETCDF3_CLASSIC")
    assert_array_equal(read(path).columns["y"], [1, 129, 250, np.nan, np.nan, 0])


@pytest.mark.parametrize("units", ["", "days since 2001-01-01"])
def test_an_unwritten_time(read, tmp_path, units):
    for count in (5, 4):
        with netCDF4.Dataset(written(tmp_path / f"{count}.nc", "f4", {}, times=range(count)), "a") as file:
            file["time"].units = units
    assert read(tmp_path / "5.nc").columns["y"].tolist() == [1, 3, 7, 9, 5]
    with pytest.raises(DataError, match="the cell is empty, but its row has values"):
        read(tmp_path / "4.nc")
