"""Several runs side by side."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from ssm.errors import printable, quote
from ssm.reports.summaries import text
from ssm.results.provenance import model_of_run, options_of_run, reading

_TOTALS = ("loglik", "aic", "bic", "objective", "misfit", "rank")
_BY_NAME = ("estimate", "forecast_mse", "drift_mse", "coverage", "crps")
_PATHS = ("filtered_mean", "filtered_sd", "smoothed_mean", "states", "controls")


def compare(runs: Mapping[str, xr.Dataset]) -> str:
    """A column for each run: what differs in how it was made, its main figures, and its distance from the first."""
    with reading("compare"):
        return _compare(runs)


def _compare(runs: Mapping[str, xr.Dataset]) -> str:
    first = next(iter(runs.values()))
    settings = [_settings(run, printable(title)) for title, run in runs.items()]
    rows = [row for row in _rows(settings) if row[0] in ("model", "verb") or len({*row[1:]} - {"-"}) > 1]
    rows += _rows([_figures(run) for run in runs.values()])
    rows += _rows([{} if run is first else _distances(first, run) for run in runs.values()])
    likelihoods = [run for run in runs.values() if "loglik" in run and "innovation" in run]
    caution = ""
    if any(not np.array_equal(_used(run), _used(likelihoods[0])) for run in likelihoods):
        caution = "These runs used different observations, so their likelihoods cannot be compared."
    return printable("\n\n".join(filter(None, [text.table(["", *runs], rows, limit=40), caution])))


def _settings(run: xr.Dataset, origin: str) -> dict[str, str]:
    model = model_of_run(run, origin)
    settings = {
        "model": run.attrs["model"],
        "verb": run.attrs["verb"],
        "data": run.attrs.get("data_source"),
        **{f"where {column}": value for column, value in model.data.where.items()},
        **options_of_run(run),
        **{f"value of {each.name}": f"{each.value:.10g}" for each in model.parameters},
    }
    return {name: quote(_as_flag(value), 24)[1:-1] for name, value in settings.items()}


def _as_flag(value: object) -> str:
    if isinstance(value, dict):
        return ",".join(f"{name}={_as_flag(each)}" for name, each in value.items())
    if isinstance(value, list):
        return ",".join(f"[{_as_flag(each)}]" if isinstance(each, list) else _as_flag(each) for each in value)
    return value if isinstance(value, str) else str(value).lower()


def _rows(columns: list[dict[str, str]]) -> list[list[str]]:
    names = dict.fromkeys(name for column in columns for name in column)
    return [[name, *(column.get(name, "-") for column in columns)] for name in names]


def _figures(run: xr.Dataset) -> dict[str, str]:
    figures = {}
    for name in (*_TOTALS, *_BY_NAME):
        if name not in run or not run[name].count():
            continue
        values = run[name]
        across = [dim for dim in values.dims if dim not in ("parameter", "observation")]
        label = f"median {name}" if across else name
        values = values.median(across) if across else values
        if not values.dims:
            figures[label] = text.figure(values, 10)
        else:
            figures |= {f"{label} {each[values.dims[0]].item()}": text.figure(each, 6) for each in values}
    return figures


def _distances(first: xr.Dataset, other: xr.Dataset) -> dict[str, str]:
    distances = {}
    for name in _PATHS:
        if (
            name in first
            and name in other
            and first[name].dims == other[name].dims
            and first["time"].dtype.kind == other["time"].dtype.kind
        ):
            gap = abs(first[name] - other[name])
            if gap.count():
                distances[f"largest change in {name}"] = text.figure(gap.max(), 3)
    return distances


def _used(run: xr.Dataset) -> np.ndarray:
    used = run["observed"].where(run["innovation"].notnull()).values
    return np.sort(used[~np.isnan(used)])
