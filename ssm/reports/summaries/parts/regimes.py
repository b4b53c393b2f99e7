"""The table of a run's regimes."""

import numpy as np
import xarray as xr

from ssm.arrays import Floats
from ssm.dates.calendar import time_text
from ssm.reports.reading import regime_probabilities, seen
from ssm.reports.summaries import text
from ssm.results.provenance import model_of_run, options_of_run, table_of_run
from ssm.system.evaluation import evaluate
from ssm.system.system import system_of


def describe(run: xr.Dataset) -> str:
    if "regime" not in run.dims or "origin" in run.dims:
        return ""
    best, single = regime_probabilities(run), "series" not in run.dims
    if "regimes" not in run:
        best = best.isel(time=seen(run)) if single else best
    columns = {"share of times": [text.percent(each) for each in best.mean(set(best.dims) - {"regime"})]}
    staying, remark = _staying(run)
    if staying is not None:
        with np.errstate(divide="ignore"):
            steps = 1 / np.maximum(1 - staying, 0)
        columns["stays"] = [text.figure(each) for each in staying]
        columns["expected steps"] = [text.figure(each, 3) for each in steps]
    if single and "filtered_probability" in run:
        time, last = run["time"].values, int(seen(run).sum()) - 1
        for title, row in {"filtered": last, "forecast": len(time) - 1}.items():
            if title == "filtered" or row > last:
                columns[f"{title}, {time_text(time[row])}"] = [f"{p:.3f}" for p in run["filtered_probability"][row]]
    table = text.table(["regime", *columns], zip(run["regime"].values, *columns.values(), strict=True))
    return "\n".join(filter(None, [table, text.prose(remark, _method(run))]))


def _method(run: xr.Dataset) -> str:
    if "regimes" in run or options_of_run(run).get("method") == "pf":
        return ""
    return (
        "The filter is Kim's, an approximation." if model_of_run(run).states else "The filter is Hamilton's, and exact."
    )


def _staying(run: xr.Dataset) -> tuple[Floats | None, str]:
    """Each regime's probability of lasting another step, and what to say of it."""
    model = model_of_run(run)
    regimes, values = system_of(model).regimes, dict(zip(model.parameter_names, model.values, strict=True))
    assert regimes is not None
    if "estimate" in run:
        if run["estimate"].ndim > 1 or options_of_run(run).get("per_series"):
            return None, ""
        values |= zip(run["parameter"].values, run["estimate"].values, strict=True)
    table = table_of_run(run) if model.signal_names and "data_values" in run else None
    means = (
        {name: np.nanmean(each) for name, each in table.columns.items() if name in model.signal_names} if table else {}
    )
    time = run["time"].values
    middle = time.mean() if time.dtype.kind == "f" else np.nan
    known = [means.get(name, np.nan) for name in model.signal_names], list(values.values()), (middle, model.time.step)
    *entries, fault = evaluate(regimes.transition, np.empty(0), known)
    if fault:
        return None, ""
    moves, steady = np.reshape(entries, (regimes.count, -1)) @ regimes.shown, regimes.steady
    staying = [moves[regimes.members.index(steady(label)), k] for k, label in enumerate(regimes.labels)]
    return np.array(staying), "Durations are at the mean of the inputs and times." if regimes.reads_data else ""
