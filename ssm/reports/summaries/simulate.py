"""The summary of `simulate`."""

import xarray as xr

from ssm.errors import counted
from ssm.reports.reading import main_states, table_rows
from ssm.reports.summaries import text
from ssm.reports.summaries.parts import questions, regimes
from ssm.results.provenance import options_of_run


def describe(run: xr.Dataset) -> list[str]:
    if "response" in run:
        return [*questions.responses(run), text.failures(run)]
    sizes = [
        counted(run.sizes[dim], noun)
        for dim, noun in (("series", "series"), ("run", "run"), ("x", "node"))
        if dim in run.dims
    ]
    noise = "with noise" if options_of_run(run).get("noise") else "without noise"
    tables = [_table(run["states"], "state", table_rows(run, main_states(run)))] if run.sizes["state"] else []
    if "observations" in run:
        tables.append(_table(run["observations"], "observation", table_rows(run, run["observation"].values)))
    return ["; ".join([text.span(run), *sizes, noise]), *tables, regimes.describe(run), text.failures(run)]


def _table(values: xr.DataArray, dim: str, groups: dict[str, list[str]]) -> str:
    rows = []
    for name, members in groups.items():
        path = values.sel({dim: members}).dropna("time", how="all")
        ends = [path.isel(time=index) for index in (0, -1)]
        cells = [text.with_error(end.mean(), end.std()) if end.size > 1 else text.figure(end.mean()) for end in ends]
        rows.append([name, *cells, text.figure(path.min()), text.figure(path.max())])
    single = values.ndim == 2 and all(len(members) == 1 for members in groups.values())
    return text.table([dim if single else f"{dim}, mean ± sd", "first", "last", "lowest", "highest"], rows)
