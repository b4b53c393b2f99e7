"""The summary of `filter`, which `fit` builds on."""

import warnings

import numpy as np
import xarray as xr

from ssm.data.calendar import time_text
from ssm.errors import listing
from ssm.filtering.diagnostics import ratio_p
from ssm.results.provenance import model_of_run
from ssm.results.reading import main_states, own_span, seen
from ssm.results.summaries import text

SIGNIFICANT = 0.01


def describe(run: xr.Dataset, *, states: bool = True) -> list[str]:
    if "series" in run.dims and run.sizes["series"] == 1:
        run = run.squeeze("series")
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # medians of nothing
        if "series" in run.dims:
            return _panel(run)
        run = own_span(run, "filtered_mean")
        if "origin" in run.dims:
            origins = listing((time_text(each) for each in run["origin"].values), 8)
            return [text.prose(f"{text.span(run)}; forecasts from {origins}"), *_backtest(run)]
        return [_headline(run), _states(run) if states else "", _observations(run), text.prose(*_verdicts(run))]


def _headline(run: xr.Dataset) -> str:
    used = text.counted(int(run["innovation"].count()), "value")
    fewest = (
        f"; at least {float(run['effective_particles'].min()):.0f} effective particles"
        if "effective_particles" in run
        else ""
    )
    return text.prose(f"{text.span(run)}; {used} used; log-likelihood {float(run['loglik']):.4f}{fewest}")


def _states(run: xr.Dataset) -> str:
    time, last = run["time"].values, int(seen(run).sum()) - 1
    columns = {f"filtered, {time_text(time[last])}": last}
    if last < len(time) - 1:
        columns[f"forecast, {time_text(time[-1])}"] = len(time) - 1

    def cell(name: str, index: int) -> str:
        mean, sd = (run[f"filtered_{part}"].sel(state=name).isel(time=index) for part in ("mean", "sd"))
        if "x" in mean.dims:
            return f"{text.figure(mean.min())} to {text.figure(mean.max())}, sd up to {text.figure(sd.max(), 2)}"
        return text.with_error(mean, sd)

    rows = [[name, *(cell(name, index) for index in columns.values())] for name in main_states(run)]
    return text.table(["state ± sd", *columns], rows, limit=6)


def _observations(run: xr.Dataset) -> str:
    columns = {
        "forecast MSE": ("forecast_mse", text.figure),
        "drift MSE": ("drift_mse", text.figure),
        "in 95% band": ("coverage", text.percent),
        "error/noise": ("innovation_ratio", lambda ratio: text.figure(ratio, 3)),
        "Ljung-Box p": ("ljung_box_p", text.p_value),
        "normality p": ("normality_p", text.p_value),
    }
    columns = {title: column for title, column in columns.items() if column[0] in run and run[column[0]].count()}
    rows = [
        [name, *(show(run[variable].sel(observation=name)) for variable, show in columns.values())]  # type: ignore[operator]
        for name in run["observation"].values
    ]
    return text.table(["observation", *columns], rows, limit=5) if columns else ""


def _names(flags: xr.DataArray) -> str:
    return listing(flags["observation"].values[flags.values])


def _against_drift(ratio: xr.DataArray, subject: str = "The forecast") -> str:
    losing, winning = _names(ratio > 1), _names(ratio < 1)
    if losing:
        wins = f"; it wins for {winning}" if winning else ""
        return f"{subject} loses to drift, a straight line through the data, for {losing}{wins}."
    return f"{subject} beats drift, a straight line through the data, for {winning}." if winning else ""


def _verdicts(run: xr.Dataset) -> list[str]:
    verdicts = []
    if "forecast_mse" in run:
        verdicts.append(_against_drift(run["forecast_mse"] / run["drift_mse"]))
        if not run["forecast_mse"].count():
            verdicts.append("No data lies after `until`, so the forecast has no score.")
    ratio, innovation = run["innovation_ratio"], run["innovation"]
    counts = innovation.count([dim for dim in innovation.dims if dim != "observation"])
    misjudged = ratio_p(ratio.values, counts.values) < SIGNIFICANT
    normal = np.array([each.distribution == "normal" for each in model_of_run(run).observations])
    findings = {
        "larger than the stated noise": (ratio > 1) & misjudged,
        "smaller than the stated noise": (ratio < 1) & misjudged,
        "autocorrelated": run["ljung_box_p"] < SIGNIFICANT,
        "not normal": (run["normality_p"] < SIGNIFICANT) & normal,
    }
    if found := [f"{finding} ({_names(flags)})" for finding, flags in findings.items() if flags.any()]:
        verdicts.append(f"At the 1% level, innovations are {'; '.join(found)}.")
    elif run["ljung_box_p"].count():
        verdicts.append(
            "At the 1% level, innovations agree with the stated noise, and look independent"
            + (" and normal." if normal.all() else ".")
        )
    return verdicts


def _backtest(run: xr.Dataset) -> list[str]:
    ratio, coverage = run["backtest_mse"] / run["backtest_drift_mse"], run["backtest_coverage"]
    overall = run["forecast_mse"].mean("origin") / run["drift_mse"].mean("origin")
    if "series" in run.dims:
        ratio, coverage, overall = ratio.median("series"), coverage.mean("series"), overall.median("series")
    leads = [*(lead for lead in (1, 2, 5, 10, 20) if lead < run.sizes["lead"]), run.sizes["lead"]]
    rows = [
        [
            name,
            *(text.figure(ratio.sel(observation=name, lead=lead), 3) for lead in leads),
            text.figure(overall.sel(observation=name), 3),
            text.percent(coverage.sel(observation=name).mean()),
        ]
        for name in run["observation"].values
    ]
    title = "Forecast MSE over drift's, by steps ahead" + (" (median of series)" if "series" in run.dims else "")
    table = text.table(["observation", *map(str, leads), "all", "in 95% band"], rows)
    return [f"{title}:\n{table}", text.prose(_against_drift(overall))]


def _panel(run: xr.Dataset) -> list[str]:
    headline = f"{run.sizes['series']:,} series; {text.span(run)}"
    if "origin" in run.dims:
        return [
            f"{headline}; {text.counted(run.sizes['origin'], 'origin')}",
            *_backtest(run),
            text.failures(run),
        ]
    rejected = (run["ljung_box_p"] < SIGNIFICANT).where(run["ljung_box_p"].notnull())
    columns = {
        "median error/noise": [text.figure(each, 3) for each in run["innovation_ratio"].median("series")],
        "autocorrelated": [text.percent(each) for each in rejected.mean("series")],
    }
    verdict = ""
    if "forecast_mse" in run:
        ratio = run["forecast_mse"] / run["drift_mse"]
        columns = {
            "median MSE/drift's": [text.figure(each, 3) for each in ratio.median("series")],
            "beats drift": [text.percent(each) for each in (ratio < 1).where(ratio.notnull()).mean("series")],
            "in 95% band": [text.percent(each) for each in run["coverage"].mean("series")],
            **columns,
        }
        verdict = _against_drift(ratio.median("series"), "The median forecast")
    table = text.table(["observation", *columns], zip(run["observation"].values, *columns.values(), strict=True))
    return [
        f"{headline}; log-likelihood {np.nansum(run['loglik']):.4f} in all",
        table,
        text.prose(verdict),
        text.failures(run),
    ]
