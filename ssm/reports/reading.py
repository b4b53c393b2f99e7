"""Questions that summaries and plots both ask of a run."""

from collections.abc import Iterable

import numpy as np
import xarray as xr

from ssm.arrays import Flags
from ssm.data.alignment.clock import TOLERANCE, as_time
from ssm.results.provenance import model_of_run, options_of_run

_MOST_APART = 4


def main_states(run: xr.Dataset) -> list[str]:
    """The states without trends' slopes and mere lags of other states, unless there is room for all."""
    names, model = [str(name) for name in run["state"].values], model_of_run(run)
    declared = model.expansion.content.get("states") or {}
    slopes = {f"v_{name}" for name in names} - declared.keys()
    copied = {name: each.name for name, each in model.dynamics.items() if each.is_Symbol and each.name in names}
    lags = {name for name, source in copied.items() if source != name and not model.time.continuous}
    lags = {name for name in lags if not model.expansion.family_of(name)}
    return (len(names) > 6 and [name for name in names if name not in slopes | lags]) or names


def table_rows(run: xr.Dataset, names: Iterable[str]) -> dict[str, list[str]]:
    """Each row's title and names. A large family shares one row."""
    expansion, rows = model_of_run(run).expansion, dict[str, list[str]]()
    for group in expansion.groups(names):
        rows |= {expansion.brief(group): group} if len(group) > _MOST_APART else {name: [name] for name in group}
    return rows


def seen(run: xr.Dataset) -> Flags:
    """For one series and origin, the times up to the last that the filter saw. The rest are forecast."""
    time, innovation = run["time"].values, run["innovation"]
    until = options_of_run(run).get("until")
    used = innovation.notnull().any([dim for dim in innovation.dims if dim != "time"]).values
    result: Flags = np.arange(len(time)) <= (np.flatnonzero(used)[-1] if used.any() else 0)
    if until is not None and not isinstance(until, list):
        cutoff = as_time(until, time, "until", last=True)
        within = time <= (cutoff if time.dtype.kind == "M" else cutoff + TOLERANCE)
        result = result if within.all() else result | within
    return result


def regime_probabilities(run: xr.Dataset) -> xr.DataArray:
    """The best that a run with regimes knows of them."""
    return next(run[name] for name in ("regimes", "smoothed_probability", "filtered_probability") if name in run)


def own_span(run: xr.Dataset, variable: str) -> xr.Dataset:
    """One series of a panel, without the times that only other series have."""
    values = run[variable] if run[variable].size else regime_probabilities(run)
    return run.isel(time=values.notnull().any([dim for dim in values.dims if dim != "time"]).values)
