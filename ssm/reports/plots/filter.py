"""The plot of `filter` and `fit`: data, estimates with their bands, the forecast, and diagnostics."""

import math

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ssm.arrays import Flags, Floats
from ssm.methods.filtering.scores import Z95, drift
from ssm.reports.plots import style
from ssm.reports.plots.innovations import draw_innovations
from ssm.reports.reading import main_states, own_span, seen
from ssm.results.provenance import model_of_run


def draw(figure: Figure, run: xr.Dataset) -> None:
    from ssm.reports.plots import panel

    if "series" in run.dims and run.sizes["series"] == 1:
        run = run.squeeze("series")
    if "series" in run.dims or "origin" in run.dims:
        panel.draw(figure, run)
        return
    run = own_span(run, "filtered_mean")
    subjects = _subjects(run)[: style.MOST_PANELS] if "x" not in run.dims else []
    fields = main_states(run)[:3] if "x" in run.dims else []
    count = len(subjects) or 3 * len(fields)
    columns = 3 if fields else style.columns_for(count)
    heights = [math.ceil(count / columns) * (1.4 if columns < 3 else 1), 0.85]
    figure.set_size_inches(style.PANEL[0] * max(columns, 2.7), style.PANEL[1] * sum(heights) + 0.8)
    top, bottom = figure.subfigures(2, 1, squeeze=False, height_ratios=heights)[:, 0]
    grid = style.panels(top, count, columns)
    for axes, (state, observation) in zip(grid, subjects, strict=False):
        draw_subject(axes, run, state, observation)
        style.name_panel(axes, run, *(("observation", observation) if observation else ("state", str(state))))
    for index, name in enumerate(fields):
        _draw_field(grid[3 * index : 3 * index + 3], run, name)
    for axes in [] if fields else grid[-columns:]:
        axes.set_xlabel(style.time_label(run))
    draw_innovations(bottom, run)
    style.finish(figure, run, model_of_run(run).description)


def _subjects(run: xr.Dataset) -> list[tuple[str | None, str | None]]:
    """Each panel's state and observation. An observation of a bare state shares that state's panel."""
    subjects: list[tuple[str | None, str | None]] = []
    for each in model_of_run(run).observations:
        bare = each.equals.is_Symbol and each.equals.name in run["state"].values
        subjects.append((each.equals.name if bare else None, each.name))
    return subjects + [(name, None) for name in main_states(run) if name not in dict(subjects)]


def draw_subject(axes: Axes, run: xr.Dataset, state: str | None, observation: str | None) -> None:
    """For one series and origin."""
    time, past = run["time"].values, seen(run)
    ahead = np.append(~past[1:], not past[-1])  # from the last time seen, so that the lines join
    stage = "smoothed" if "smoothed_mean" in run else "filtered"
    if state:
        mean, sd = (run[f"{stage}_{part}"].sel(state=state).values for part in ("mean", "sd"))
    if observation:
        expected, spread = (
            run[f"predicted_observation{part}"].sel(observation=observation).values for part in ("", "_sd")
        )
    if state:
        style.band(axes, time[past], mean[past], sd[past], style.BLUE, f"{stage}, 95% band")
    else:
        # Until there is data to go on, a prediction only repeats the prior.
        used = run["innovation"].notnull().any([dim for dim in run["innovation"].dims if dim != "time"]).values
        prior = past & ((np.arange(len(time)) <= used.argmax()) | _vague(spread, past) | ~np.isfinite(spread))
        mean, sd = np.where(prior, np.nan, expected), np.where(prior, np.nan, spread)
        style.band(axes, time[past], mean[past], sd[past], style.GREEN, "one step ahead, 95% band")
    if observation:
        # A forecast of data has to allow for the observation noise.
        mean, sd = np.where(past, mean, expected), np.where(past, sd, spread)
    if ahead.any():
        style.band(axes, time[ahead], mean[ahead], sd[ahead], style.RED, "forecast, 95% band")
        axes.axvline(time[ahead][0], color=style.GREY, linewidth=0.7, linestyle=":", label="forecast starts")
    shown = [mean]
    if observation:
        shown.append(_draw_data(axes, run, observation, past, ahead))
    style.whole_times(axes, time)
    _keep_in_view(axes, np.concatenate(shown), mean, sd, past)


def _draw_data(axes: Axes, run: xr.Dataset, name: str, past: Flags, ahead: Flags) -> Floats:
    time, observed = run["time"].values, run["observed"].sel(observation=name).values
    used = run["innovation"].sel(observation=name).notnull().values
    style.dots(axes, time, np.where(used, observed, np.nan), "data")
    style.dots(axes, time, np.where(used, np.nan, observed), "data held out", hollow=True)
    angle = next(each.angle for each in model_of_run(run).observations if each.name == name)
    if "drift_mse" in run and ahead.any() and not angle:
        t = (time - time[0]).astype(float)
        line = drift(t[None, None], np.where(past, observed, np.nan)[None, None])[0, 0]
        axes.plot(time[ahead], line[ahead], color=style.GREY, linestyle="--", linewidth=0.9, label="drift")
    return observed


def _vague(sd: Floats, past: Flags) -> Flags:
    """The first few times, if their band is far wider than is usual."""
    finite = np.isfinite(sd)
    usual = np.median(sd[finite]) if finite.any() else np.inf
    vague: Flags = finite & past & (sd > 5 * usual) & (np.arange(len(sd)) < max(3, len(sd) // 10))
    return vague


def _keep_in_view(axes: Axes, values: Floats, mean: Floats, sd: Floats, past: Flags) -> None:
    """Leave out the band of a vague prior, which would flatten everything else."""
    vague = _vague(sd, past)
    if vague.any() and (keep := np.isfinite(sd) & ~vague).any():
        data = values[len(mean) :]
        edges = np.concatenate([(mean - Z95 * sd)[keep], (mean + Z95 * sd)[keep], data[np.isfinite(data)]])
        if margin := 0.08 * np.ptp(edges):
            axes.set_ylim(edges.min() - margin, edges.max() + margin)


def _draw_field(grid: list[Axes], run: xr.Dataset, name: str) -> None:
    stage = "smoothed" if "smoothed_mean" in run else "filtered"
    mean, sd = (run[f"{stage}_{part}"].sel(state=name) for part in ("mean", "sd"))
    measured = run["innovation"].notnull().any("observation")
    site = "place" if "place" in measured.dims else "x"
    rows, columns = np.nonzero(measured.values)
    for axes, values, title, colours in ((grid[0], mean, stage, "viridis"), (grid[1], sd, "sd", "magma")):
        style.field(axes, values, colours)
        axes.set(title=style.literal(f"{name}, {title}"), xlabel=style.time_label(run))
        if len(rows) <= 600:
            axes.plot(
                run["time"].values[rows],
                run[site].values[columns],
                "o",
                ms=2,
                mec="white",
                mfc=style.INK,
                mew=0.4,
                label="measured here",
            )
    last = int(seen(run).sum()) - 1
    style.band(grid[2], run["x"].values, mean[last].values, sd[last].values, style.BLUE, f"{stage}, 95% band")
    for state, observation in _subjects(run):
        if state == name and observation:
            style.dots(grid[2], run[site].values, run["observed"].sel(observation=observation)[last].values, "data")
    grid[2].set(title=style.literal(f"{name} at the last time seen"), xlabel="x")
