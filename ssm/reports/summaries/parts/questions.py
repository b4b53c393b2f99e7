"""Tables for the questions to a model: drawn paths, contributions of shocks, and impulse responses."""

import numpy as np
import xarray as xr

from ssm.dates.calendar import time_text
from ssm.errors import counted
from ssm.methods.questions.decomposition import OTHER_SOURCES
from ssm.reports.reading import main_states, seen, table_rows
from ssm.reports.summaries import text
from ssm.results.provenance import options_of_run

_MOST_COLUMNS = 4
_ROUNDING = 1e-11


def answers(run: xr.Dataset) -> list[str]:
    """On `paths` and `decompose`."""
    single = not {"series", "origin"} & {*run.dims}
    paragraphs = []
    if "state_paths" in run:
        drawn = f"`state_paths` has {counted(run.sizes['path'], 'joint draw')} of the states given the data."
        paragraphs.append(f"{drawn}\n{_extremes(run)}" if single and "x" not in run.dims else drawn)
    if "contribution" in run:
        paragraphs.append(_contributions(run) if single else "`contribution` splits each signal among its sources.")
    return paragraphs


def _extremes(run: xr.Dataset) -> str:
    """What bands for single times cannot tell."""
    past = seen(run)
    paths = run["state_paths"].isel(time=past if past.all() else ~past)
    rows, over = [], ["time", "state"]
    for name, members in table_rows(run, main_states(run)).items():
        path = paths.sel(state=members)
        figures = (path.min(over), path.mean(over), path.max(over))
        rows.append([name, *(text.with_error(each.mean(), each.std()) for each in figures)])
    span = "all times" if past.all() else "the forecast"
    return text.table([f"over {span}, mean ± sd", "lowest", "average", "highest"], rows, limit=4)


def _contributions(run: xr.Dataset) -> str:
    last = int(seen(run).sum()) - 1
    parts = run["contribution"].isel(time=last, observation=slice(_MOST_COLUMNS))
    parts = parts.where(abs(parts) > _ROUNDING * abs(parts).max("source"), 0)
    shocks = parts.drop_sel(source=list(OTHER_SOURCES))
    order = np.argsort(-(abs(shocks) / abs(shocks).sum("source")).sum("observation").values, kind="stable")
    rows = []
    for name in [*shocks["source"].values[order[:6]], *OTHER_SOURCES]:
        largest = ""
        if name not in OTHER_SOURCES:
            shock = run["smoothed_shock"].sel(shock=name)
            peak = shock.isel(time=int(abs(shock).values.argmax()))
            largest = f"{text.figure(peak)} at {time_text(peak['time'].values[()])}" if peak else ""
        rows.append([name, *map(text.figure, parts.sel(source=name).values), largest])
    if len(order) > 6:
        rest = shocks.isel(source=order[6:]).sum("source")
        rows.insert(6, [counted(len(order) - 6, "other shock"), *map(text.figure, rest.values), ""])
    rows.append(["smoothed signal", *map(text.figure, parts.sum("source").values), ""])
    title = f"contribution, {time_text(run['time'].values[last])}"
    return text.table([title, *map(str, parts["observation"].values), "largest shock"], rows, limit=10)


def responses(run: xr.Dataset) -> list[str]:
    tables = [_response(run, run["response"].sel(state=main_states(run)), "state")]
    tables += [_response(run, run["observation_response"], "observation")] if "observation_response" in run else []
    heading = f"{text.span(run)}; response to one standard deviation of {options_of_run(run)['impulse']}"
    return [text.prose(heading + ("; means over series" if "series" in run.dims else "")), *tables]


def _response(run: xr.Dataset, values: xr.DataArray, dim: str) -> str:
    rows = []
    for title, members in table_rows(run, values[dim].values).items():
        paths = values.sel({dim: members})
        paths = (paths.mean("series") if "series" in paths.dims else paths).dropna("time")
        path = paths.isel({dim: int(abs(paths).max("time").values.argmax())})
        name = f"{title}, most in {path[dim].item()}" if members[1:] else title
        peak = path.isel(time=int(abs(path).values.argmax()))
        when = time_text(peak["time"].values[()]) if peak else "-"
        rows.append([name, text.figure(path[0]), text.figure(peak), when, text.figure(path[-1])])
    return text.table([dim, "impact", "peak", "at", "last"], rows)
