"""The summary of `filter`, which `fit` builds on."""

import warnings

import numpy as np
import xarray as xr

from ssm.arrays import Flags
from ssm.dates.calendar import time_text
from ssm.errors import counted, listing
from ssm.methods.filtering.diagnostics import ratio_p
from ssm.reports.reading import main_states, named, own_span, seen, table_rows
from ssm.reports.summaries import text
from ssm.reports.summaries.parts import questions, regimes
from ssm.results.provenance import model_of_run, options_of_run, table_of_run

SIGNIFICANT = 0.01
_UNSCORED = "No data lies after `until`, so the forecast has no score."


def describe(run: xr.Dataset, *, states: bool = True) -> list[str]:
    if "series" in run.dims and run.sizes["series"] == 1:
        run = run.squeeze("series")
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # medians of nothing
        if "series" in run.dims:
            return [
                *_panel(run),
                regimes.describe(run),
                _open_ends(run),
                *questions.answers(run),
                _known_inputs(run),
                _failures(run),
            ]
        run = own_span(run, "filtered_mean")
        if "origin" in run.dims:
            origins = listing((time_text(each) for each in run["origin"].values), 8)
            return [
                text.prose(f"{text.span(run)}; forecasts from {origins}"),
                *_backtest(run),
                *questions.answers(run),
                _known_inputs(run),
            ]
        tables = [
            _states(run) if states and run.sizes["state"] else "",
            regimes.describe(run),
            _forecast(run),
            _observations(run),
        ]
        return [_headline(run), *tables, text.prose(*_verdicts(run)), *questions.answers(run), _known_inputs(run)]


def _headline(run: xr.Dataset) -> str:
    used = counted(int(run["innovation"].count()), "value")
    fewest = (
        f"; at least {float(run['effective_particles'].min()):.0f} effective particles"
        # `sample` follows a model without noise by two particles, whose count says nothing.
        if "effective_particles" in run and options_of_run(run)["particles"] > 2
        else ""
    )
    return text.prose(f"{text.span(run)}; {used} used; log-likelihood {float(run['loglik']):.4f}{fewest}")


def _states(run: xr.Dataset) -> str:
    time, last = run["time"].values, int(seen(run).sum()) - 1
    columns = {f"filtered, {time_text(time[last])}": last}
    if last < len(time) - 1:
        columns[f"forecast, {time_text(time[-1])}"] = len(time) - 1

    def cell(names: list[str], index: int) -> str:
        return _with_sd(*(run[f"filtered_{part}"].sel(state=names).isel(time=index) for part in ("mean", "sd")))

    groups = table_rows(run, main_states(run))
    rows = [[title, *(cell(names, index) for index in columns.values())] for title, names in groups.items()]
    return text.table(["state ± sd", *columns], rows, limit=6)


def _unobserved(run: xr.Dataset) -> xr.DataArray:
    """By series and time, the rows after the last observation: those with only inputs, and the `horizon`."""
    present, reached = (
        run[name].notnull().any([dim for dim in run[name].dims if dim not in ("series", "time")])
        for name in ("observed", "predicted_observation")
    )
    return reached & (present.cumsum("time") == present.sum("time")) & ~present


def _forecast(run: xr.Dataset) -> str:
    rows = np.flatnonzero(_unobserved(run))
    if not len(rows):
        return ""
    time, signals = run["time"].values, model_of_run(run).signal_names
    shown = rows[np.unique(np.linspace(0, len(rows) - 1, 3).astype(int))]
    mean, sd = run["predicted_observation"], run["predicted_observation_sd"]
    cells = [
        [title, *(_with_sd(*(each.sel(observation=names).isel(time=row) for each in (mean, sd))) for row in shown)]
        for title, names in table_rows(run, run["observation"].values).items()
    ]
    given = f", given {listing(signals)}" if signals else ""
    title = text.prose(f"Forecast for the {counted(len(rows), 'time')} after the last observation{given}:")
    return f"{title}\n{text.table(['observation ± sd', *map(time_text, time[shown])], cells, limit=5)}"


def _open_ends(run: xr.Dataset) -> str:
    lengths = _unobserved(run).sum("time").values
    if not lengths.any():
        return ""
    return text.prose(
        f"{np.count_nonzero(lengths):,} series end in a forecast, of up to {counted(lengths.max(), 'time')} after "
        "the last observation; `predicted_observation` holds it."
    )


def _with_sd(mean: xr.DataArray, sd: xr.DataArray) -> str:
    if mean.size > 1:  # along space, or a family
        return f"{text.figure(mean.min())} to {text.figure(mean.max())}, sd up to {text.figure(sd.max(), 2)}"
    return text.with_error(mean.item(), sd.item())


def _observations(run: xr.Dataset) -> str:
    columns = {
        "forecast MSE": ("forecast_mse", text.figure),
        "drift MSE": ("drift_mse", text.figure),
        "in 95% band": ("coverage", text.percent),
        "CRPS": ("crps", text.figure),
        "error/noise": ("innovation_ratio", lambda ratio: text.figure(ratio, 3)),
        "Ljung-Box p": ("ljung_box_p", text.p_value),
        "normality p": ("normality_p", text.p_value),
    }
    columns = {title: column for title, column in columns.items() if column[0] in run and run[column[0]].count()}
    rows = [
        [
            title + (", median" if len(names) > 1 else ""),
            *(show(run[variable].sel(observation=names).median()) for variable, show in columns.values()),  # type: ignore[operator]
        ]
        for title, names in table_rows(run, run["observation"].values).items()
    ]
    return text.table(["observation", *columns], rows, limit=5) if columns else ""


def _names(run: xr.Dataset, flags: xr.DataArray) -> str:
    return listing(named(run, flags["observation"].values[flags.values]))


def _against_drift(run: xr.Dataset, ratio: xr.DataArray, subject: str = "The forecast") -> str:
    losing, winning = _names(run, ratio > 1), _names(run, ratio < 1)
    if losing:
        wins = f"; it wins for {winning}" if winning else ""
        return f"{subject} loses to drift, a straight line through the data, for {losing}{wins}."
    return f"{subject} beats drift, a straight line through the data, for {winning}." if winning else ""


def _known_inputs(run: xr.Dataset) -> str:
    """A forecast that is handed the future of its inputs has an advantage over drift."""
    signals = model_of_run(run).signal_names
    table = table_of_run(run) if signals and "forecast_mse" in run and "data_values" in run else None
    if table is None:
        return ""
    firsts = np.repeat(table.starts[:-1], np.diff(table.starts))
    varying = [name for name in signals if (np.abs(table.columns[name] - table.columns[name][firsts]) > 0).any()]
    return text.prose(f"Forecasts are given the actual {listing(varying)} after `until`." if varying else "")


def _verdicts(run: xr.Dataset) -> list[str]:
    verdicts = []
    if "forecast_mse" in run:
        verdicts.append(_against_drift(run, run["forecast_mse"] / run["drift_mse"]))
        verdicts.append("" if run["forecast_mse"].count() else _UNSCORED)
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
    if found := [f"{finding} ({_names(run, flags)})" for finding, flags in findings.items() if flags.any()]:
        verdicts.append(f"At the 1% level, innovations are {'; '.join(found)}.")
    elif run["ljung_box_p"].count():
        verdicts.append(
            "At the 1% level, innovations agree with the stated noise, and look independent"
            + (" and normal." if normal.all() else ".")
        )
    return verdicts


def _any_along(values: xr.DataArray, dim: str) -> Flags:
    return values.notnull().any([other for other in values.dims if other != dim]).values


def _crps(run: xr.Dataset) -> dict[str, xr.DataArray]:
    """By title. Older archives lack it, and the series of a panel may differ in scale."""
    if "crps" not in run:
        return {}
    crps = run["crps"].mean("origin") if "origin" in run.dims else run["crps"]
    return {"median CRPS": crps.median("series")} if "series" in run.dims else {"CRPS": crps}


def _backtest(run: xr.Dataset) -> list[str]:
    if not run["forecast_mse"].count():
        return [_UNSCORED]
    ratio = run["backtest_mse"] / run["backtest_drift_mse"]
    overall = run["forecast_mse"].mean("origin") / run["drift_mse"].mean("origin")
    if "series" in run.dims:
        ratio, overall = ratio.median("series"), overall.median("series")
    scored = run["lead"].values[_any_along(run["backtest_mse"], "lead")]
    leads = [*(lead for lead in (1, 2, 5, 10, 20) if lead in scored[:-1]), *scored[-1:]]
    rows = [
        [
            row + (", median" if names[1:] else ""),
            *(text.figure(ratio.sel(observation=names, lead=lead).median(), 3) for lead in leads),
            text.figure(overall.sel(observation=names).median(), 3),
            text.percent(run["coverage"].sel(observation=names).mean()),
            *(text.figure(each.sel(observation=names).median()) for each in _crps(run).values()),
        ]
        for row, names in table_rows(run, run["observation"].values).items()
    ]
    title = "Forecast MSE over drift's, by steps ahead" + (" (median of series)" if "series" in run.dims else "")
    subject = "The median forecast" if "series" in run.dims else "The forecast"
    table = text.table(["observation", *map(str, leads), "all", "in 95% band", *_crps(run)], rows)
    return [f"{title}:\n{table}", text.prose(_against_drift(run, overall, subject))]


def _panel(run: xr.Dataset) -> list[str]:
    scored = int(_any_along(run["forecast_mse"], "series").sum()) if "forecast_mse" in run else 0
    share = f", {scored:,} of them scored" if 0 < scored < run.sizes["series"] else ""
    headline = f"{run.sizes['series']:,} series{share}; {text.span(run)}"
    if "origin" in run.dims:
        return [f"{headline}; {counted(run.sizes['origin'], 'origin')}", *_backtest(run)]
    rejected = (run["ljung_box_p"] < SIGNIFICANT).where(run["ljung_box_p"].notnull())
    groups = table_rows(run, run["observation"].values)

    def by_row(values: xr.DataArray) -> list[xr.DataArray]:
        return [values.sel(observation=names) for names in groups.values()]

    columns = {
        "median error/noise": [text.figure(each.median(), 3) for each in by_row(run["innovation_ratio"])],
        "autocorrelated": [text.percent(each.mean()) for each in by_row(rejected)],
    }
    verdict = _UNSCORED if "forecast_mse" in run else ""
    if scored:
        ratio = run["forecast_mse"] / run["drift_mse"]
        columns = {
            "median MSE/drift's": [text.figure(each.median(), 3) for each in by_row(ratio)],
            "beats drift": [text.percent(each.mean()) for each in by_row((ratio < 1).where(ratio.notnull()))],
            "in 95% band": [text.percent(each.mean()) for each in by_row(run["coverage"])],
            **{title: [text.figure(each.median()) for each in by_row(values)] for title, values in _crps(run).items()},
            **columns,
        }
        verdict = _against_drift(run, ratio.median("series"), "The median forecast")
    table = text.table(["observation", *columns], zip(groups, *columns.values(), strict=True))
    return [f"{headline}; log-likelihood {np.nansum(run['loglik']):.4f} in all", table, text.prose(verdict)]


def _failures(run: xr.Dataset) -> str:
    """A series that lacks only some origins, as a late starter does, still counts in the scores."""
    partly = (run["status"].values != "ok") & _any_along(run["loglik"], "series")
    if not partly.any():
        return text.failures(run)
    label, cause = run["series"].values[partly][0], run["status"].values[partly][0]
    some = f"{partly.sum():,} of {len(partly):,} series lack some origins, and count at the others. {label}: {cause}"
    whole = text.failures(run.assign(status=run["status"].where(~partly, "ok")))
    return "\n".join(filter(None, [whole, text.prose(some)]))
