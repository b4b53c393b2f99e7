"""The summary of `sample`: the posterior and its diagnostics, then what `filter` says."""

import warnings

import numpy as np
import xarray as xr

from ssm.errors import counted
from ssm.reports.summaries import filter as filtering
from ssm.reports.summaries import text
from ssm.results.provenance import options_of_run

_MOST_ROWS = 20


def describe(run: xr.Dataset) -> list[str]:
    headline, *rest = filtering.describe(run, states=False) if "time" in run.dims else ["No data"]
    size = f"{counted(run.sizes['chain'], 'chain')} of {counted(run.sizes['draw'], 'draw')}"
    how = f"{run.attrs['sampler']}: {size}, after {options_of_run(run)['warmup']:,} of warm-up"
    if run.attrs["sampler"] == "independent":
        how = f"The prior alone: {size}"
    elif run.attrs["sampler"] == "nuts":
        how += f"; {int(run['diverging'].sum()):,} diverged"
    run = run.squeeze([dim for dim in run["estimate"].dims if dim != "parameter" and run.sizes[dim] == 1])
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # medians of nothing
        return [f"{headline}\n{how}", _one(run) if run["estimate"].ndim == 1 else _several(run), *rest]


def _one(run: xr.Dataset) -> str:
    intervals = run["posterior"].quantile([0.025, 0.5, 0.975], ["chain", "draw"]).values.T
    names = [str(name) for name in run["parameter"].values]
    rows = [
        [
            name,
            text.with_error(run["estimate"][i], run["standard_error"][i]),
            *map(text.figure, intervals[i]),
            *(_count(run[each][i]) for each in ("ess_bulk", "ess_tail")),
            _r_hat(run["r_hat"][i]),
        ]
        for i, name in enumerate(names)
    ]
    if len(rows) > _MOST_ROWS:
        rows.sort(key=lambda row: "[" in row[0])  # so that members do not crowd out what they share
    return text.table(
        ["parameter", "mean ± sd", "2.5%", "median", "97.5%", "bulk ESS", "tail ESS", "R-hat"], rows, _MOST_ROWS
    )


def _several(run: xr.Dataset) -> str:
    over = [str(dim) for dim in run["estimate"].dims if dim != "parameter"]
    means = run["estimate"].quantile([0.5, 0.1, 0.9], over).values
    sd, ess, r_hat = run["standard_error"].median(over), run["ess_bulk"].min(over), run["r_hat"].max(over)
    rows = [
        [name, *map(text.figure, means[:, i]), text.figure(sd[i]), _count(ess[i]), _r_hat(r_hat[i])]
        for i, name in enumerate(run["parameter"].values)
    ]
    header = [f"means by {' and '.join(over)}", "median", "10%", "90%", "median sd", "least ESS", "worst R-hat"]
    return text.table(header, rows, _MOST_ROWS)


def _count(value: xr.DataArray) -> str:
    return "-" if np.isnan(value) else f"{float(value):,.0f}"


def _r_hat(value: xr.DataArray) -> str:
    return "-" if np.isnan(value) else f"{float(value):.3f}"
