"""Questions that summaries and plots both ask of a run."""

from collections.abc import Iterable, Sequence
from typing import TypeVar

import numpy as np
import xarray as xr

from ssm.arrays import Flags
from ssm.data.alignment.clock import TOLERANCE, as_time
from ssm.results.provenance import model_of_run, options_of_run

_MOST_APART = 4
Item = TypeVar("Item")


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


def in_colours(run: xr.Dataset, names: Iterable[str], most: int) -> dict[str, list[str]]:
    """No more than so many groups, by title: each name alone, or else by family, or else all together."""
    every = list(dict.fromkeys(map(str, names)))
    groups = {name: [name] for name in every} if len(every) <= most else table_rows(run, every)
    return groups if len(groups) <= most else {f"all {len(every):,}": every}


def named(run: xr.Dataset, names: Iterable[str]) -> list[str]:
    """For a sentence. Many members of one family are only counted, as in `13 of y[i]`."""
    rows = table_rows(run, names).items()
    return [f"{len(group):,} of {title.rpartition(' (')[0]}" if group[1:] else title for title, group in rows]


def evenly(items: Sequence[Item], most: int) -> list[Item]:
    """No more than so many, from the first to the last."""
    return [items[k] for k in np.linspace(0, len(items) - 1, min(most, len(items))).round().astype(int)]


def sample_of(run: xr.Dataset, names: Iterable[str], most: int) -> list[str]:
    """No more than so many names, among which no family crowds out the rest."""
    groups = model_of_run(run).expansion.groups(names)
    share = next((n for n in range(most, 1, -1) if sum(min(n, len(group)) for group in groups) <= most), 1)
    return [name for group in groups for name in evenly(group, share)][:most]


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


def by_series(run: xr.Dataset) -> xr.Dataset:
    """A pooled run with each series' estimates and their errors, under the spec's own names."""
    if "series" not in run.dims or "series" in run["estimate"].dims:
        return run
    local, labels = options_of_run(run).get("per_series") or [], run["parameter"].values.tolist()
    series = run["series"].values
    places = {
        each.name: [f"{each.name}[{s}]" if each.name in local else each.name for s in series]
        for each in model_of_run(run).estimated
    }
    position = {label: index for index, label in enumerate(labels)}
    places = {name: own for name, own in places.items() if position.keys() & own}
    # A series that failed has no label, and takes the NaN at the end.
    index = np.array([[position.get(label, -1) for label in own] for own in places.values()]).T
    cov = np.pad(run["estimate_cov"].values, (0, 1), constant_values=np.nan)[index[:, :, None], index[:, None]]
    own = {
        name: (("series", "parameter"), np.append(run[name].values, np.nan)[index])
        for name in ("estimate", "standard_error")
    }
    rest = run.drop_dims(["parameter", "parameter_other"]).assign_coords(parameter=list(places))
    slopes = np.pad(run["sensitivity"].values, ((0, 0), (0, 0), (0, 1)), constant_values=np.nan)
    return rest.assign(own).assign(
        estimate_cov=(("series", "parameter", "parameter_other"), cov),
        sensitivity=(run["sensitivity"].dims, np.take_along_axis(slopes, index[:, None], 2)),
    )
