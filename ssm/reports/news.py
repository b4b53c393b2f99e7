"""What the summary and the plot of `update` both ask of a run."""

import numpy as np
import xarray as xr

from ssm.reports.reading import own_span


def one_series(run: xr.Dataset) -> xr.Dataset | None:
    """The run, if it has no other series. A field is averaged over its places."""
    if run.sizes.get("series", 1) > 1:
        return None
    run = own_span(run.squeeze("series") if "series" in run.dims else run, "filtered_mean")
    names = ("forecast_change", "previous_forecast", "news", "observed")
    return run.assign({name: run[name].mean([d for d in ("x", "place") if d in run[name].dims]) for name in names})


def targets(run: xr.Dataset) -> dict[str, int]:
    """For each observation, the row at which it is next due, or else the last. The rarest observations come first."""
    found = []
    for name in run["observation"].values.tolist():
        rows, last = np.flatnonzero(run["observed"].sel(observation=name).notnull().values), run.sizes["time"] - 1
        if "forecast_mse" in run:  # later rows are held out
            rows = np.flatnonzero(run["innovation"].sel(observation=name).notnull().values.reshape(last + 1, -1).any(1))
        gap = int(np.median(np.diff(rows))) if len(rows) > 1 else 1
        found.append((-gap, name, min(int(rows[-1]) + gap, last) if len(rows) else last))
    return {name: row for _, name, row in sorted(found, key=lambda each: each[0])}


def last_changes(run: xr.Dataset) -> xr.DataArray:
    """Of a panel: (series, observation), at each series' last time."""
    change = run["forecast_change"]
    change = change.mean([dim for dim in ("x", "place") if dim in change.dims])
    last = change.notnull().any("observation").cumsum("time").argmax("time")
    return change.isel(time=last).transpose("series", "observation")
