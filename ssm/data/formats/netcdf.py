"""Opening a netCDF file, be it data or an archive."""

from pathlib import Path

import xarray as xr


def open_lazily(path: Path, engine: str = "netcdf4") -> xr.Dataset:
    """Nothing large is read yet, so that sizes can be checked first."""
    # Nanoseconds, the default, hold only the years 1678 to 2261.
    dates = xr.coders.CFDatetimeCoder(time_unit="us")
    return xr.open_dataset(
        path, engine=engine, decode_times=dates, decode_timedelta=False, create_default_indexes=False
    )
