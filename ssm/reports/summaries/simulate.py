"""The summary of `simulate`."""

import xarray as xr

from ssm.errors import counted
from ssm.reports.reading import main_states
from ssm.reports.summaries import questions, text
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
    tables = [_table(run["states"].sel(state=main_states(run)), "state")]
    if "observations" in run:
        tables.append(_table(run["observations"], "observation"))
    return ["; ".join([text.span(run), *sizes, noise]), *tables, text.failures(run)]


def _table(values: xr.DataArray, dim: str) -> str:
    rows = []
    for name in values[dim].values:
        path = values.sel({dim: name}).dropna("time", how="all")
        ends = [path.isel(time=index) for index in (0, -1)]
        cells = [text.with_error(end.mean(), end.std()) if end.size > 1 else text.figure(end.mean()) for end in ends]
        rows.append([name, *cells, text.figure(path.min()), text.figure(path.max())])
    return text.table([dim if values.ndim == 2 else f"{dim}, mean ± sd", "first", "last", "lowest", "highest"], rows)
