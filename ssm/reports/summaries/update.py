"""The summary of `update`: how the forecasts moved and why, then what `filter` says."""

import warnings

import numpy as np
import xarray as xr

from ssm.dates.calendar import time_text
from ssm.errors import counted
from ssm.reports.news import last_changes, one_series, targets
from ssm.reports.summaries import filter as filtering
from ssm.reports.summaries import text

_MOST_COLUMNS, _MOST_ROWS = 3, 8
_ROUNDING = 1e-11  # of a forecast


def describe(run: xr.Dataset) -> list[str]:
    headline, *rest = filtering.describe(run, states=False)
    taken = f"{counted(run.sizes['release'] - 1, 'release')}; {counted(int(run['revised_values']), 'revised value')}"
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # medians of nothing
        own = one_series(run)
        tables = [_panel(run)] if own is None else [_changes(own), _releases(own)]
    return [f"{headline}\n{taken}", *tables, *rest]


def _signed(value: float, beside: float) -> str:
    value = 0.0 if abs(value) <= _ROUNDING * abs(beside) else float(value)
    return "+" * (value > 0) + text.figure(value)


def _changes(run: xr.Dataset) -> str:
    rows = []
    for name, row in targets(run).items():
        at = run[["previous_forecast", "forecast_change"]].sel(observation=name).isel(time=row)
        before, change = float(at["previous_forecast"]), float(at["forecast_change"])
        when = time_text(run["time"].values[row])
        rows.append([name, when, text.figure(before), text.figure(before + change), _signed(change, before)])
    return text.table(["mean over space" if "x" in run.dims else "forecast", "for", "before", "now", "change"], rows, 5)


def _releases(run: xr.Dataset) -> str:
    chosen = list(targets(run).items())[:_MOST_COLUMNS]
    effects, sizes = (
        np.array([run[variable].sel(observation=name).isel(time=row).values for name, row in chosen]).T
        for variable in ("news", "previous_forecast")
    )
    # The largest keep their order of time, and the revisions come last.
    order = np.argsort(-np.nan_to_num(np.abs(effects) / np.abs(effects).sum(axis=0)).sum(axis=1)[:-1], kind="stable")
    shown, others = (order, order[:0]) if len(order) <= _MOST_ROWS else np.split(order, [_MOST_ROWS - 1])
    labels, values, means = (run[name].values for name in ("release", "release_value", "release_expected"))
    rows = [(labels[i], text.figure(values[i]), text.figure(means[i]), effects[i]) for i in np.sort(shown)]
    rows += [(counted(len(others), "other release"), "", "", effects[others].sum(axis=0))] * (len(others) > 0)
    rows += [(labels[-1], "", "", effects[-1])] * bool(run["revised_values"] or np.nan_to_num(effects[-1]).any())
    header = ["release", "value", "expected", *(f"effect on {name}" for name, _ in chosen)]
    cells = [[label, value, expected, *map(_signed, moves, sizes)] for label, value, expected, moves in rows]
    return text.table(header, cells, _MOST_ROWS + 1) if rows else ""


def _panel(run: xr.Dataset) -> str:
    rows = []
    for change in last_changes(run).transpose():
        moved = change.where(change != 0).dropna("series")
        largest = moved.isel(series=int(abs(moved).values.argmax())) if moved.size else None
        most = "-" if largest is None else f"{_signed(float(largest), 0)} ({largest['series'].item()})"
        rows.append([change["observation"].item(), f"{moved.size:,}", _signed(float(np.median(moved)), 0), most])
    return text.table(["forecast for the last time", "series changed", "median change", "largest"], rows)
