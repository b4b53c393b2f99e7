"""The plot of `update`: each forecast before and after, and the releases that moved it."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ssm.arrays import Floats
from ssm.data.alignment.clock import as_time
from ssm.dates.calendar import time_text
from ssm.errors import SpecError, counted, quote, suggest
from ssm.options import Moment
from ssm.reports.news import last_changes, one_series, targets
from ssm.reports.plots import style
from ssm.reports.reading import seen

_MOST_OBSERVATIONS, _MOST_BARS, _ROWS_BEFORE = 4, 10, 18


def draw(figure: Figure, run: xr.Dataset, observation: str | None = None, time: Moment | None = None) -> None:
    names = run["observation"].values.tolist()
    if observation is not None and observation not in names:
        raise SpecError(f"{quote(observation)} is not an observation. {suggest(observation, names)}")
    if (own := one_series(run)) is None:
        _draw_panel(figure, run, [observation] if observation else names[:_MOST_OBSERVATIONS])
    else:
        chosen = [each for each in targets(own).items() if observation in (None, each[0])][:_MOST_OBSERVATIONS]
        grid = style.panels(figure, 2 * len(chosen), 2)
        figure.set_size_inches(3 * style.PANEL[0], 1.2 * style.PANEL[1] * len(chosen) + 0.9)
        for index, (name, due) in enumerate(chosen):
            row = due if time is None else _row(own, time)
            _draw_forecasts(grid[2 * index], own, name, row)
            _draw_news(grid[2 * index + 1], own, name, row)
    style.finish(figure, run, "How the forecasts moved" + ("" if own is None else ", and why"))


def _row(run: xr.Dataset, time: Moment) -> int:
    times = run["time"].values
    first, last = (as_time(time, times, "time", last=each) for each in (False, True))
    if not len(rows := np.flatnonzero((times >= first) & (times <= last))):
        raise SpecError(f"the run has no time {time}; its last is {time_text(times[-1])}. Update with a `horizon`.")
    return int(rows[-1])


def _draw_forecasts(axes: Axes, run: xr.Dataset, name: str, row: int) -> None:
    own, past = run.sel(observation=name), seen(run)
    time, before, data = own["time"].values, own["previous_forecast"].values, own["observed"].values
    now, labels = before + own["forecast_change"].values, set(run["release"].values.tolist())
    first = max(min(row, int(past.sum()) - 1) - max(_ROWS_BEFORE, 2 * int((~past).sum())), 0)
    new = np.array([f"{name} {time_text(each)}" in labels for each in time]) & ~np.isnan(data)
    part = slice(max(min(first, int(new.argmax()) - 3), 0) if new.any() else first, None)
    axes.plot(time[part], before[part], color=style.GREY, linestyle="--", label="before")
    axes.plot(time[part], now[part], color=style.BLUE, label="now")
    if own["predicted_observation_sd"].ndim == 1:
        label = "95% band" if (~past).any() else ""
        style.band(axes, time[~past], now[~past], own["predicted_observation_sd"].values[~past], style.BLUE, label)
    style.dots(axes, time[part], np.where(new, np.nan, data)[part], "data")
    if new.any():
        axes.plot(time[new], data[new], "o", ms=4 if new.sum() < 60 else 1.5, color=style.RED, label="new values")
    axes.axvline(time[row], color=style.GREY, linewidth=0.7, linestyle=":", label="time of the forecast on the right")
    style.name_panel(axes, run, "observation", name)
    if "x" in run.dims:
        axes.set_title(style.literal(f"{name}, mean over space"))
    axes.set_xlabel(style.time_label(run))
    style.whole_times(axes, time)


def _draw_news(axes: Axes, run: xr.Dataset, name: str, row: int) -> None:
    """Each bar starts where the last ended, from the earlier forecast to the present one."""
    own = run.sel(observation=name).isel(time=row)
    before, effects, labels = float(own["previous_forecast"]), own["news"].values, run["release"].values.tolist()
    order = np.argsort(-np.abs(effects[:-1]), kind="stable")
    shown, others = (order, order[:0]) if len(order) < _MOST_BARS else np.split(order, [_MOST_BARS - 2])
    bars = [(labels[i], effects[i]) for i in np.sort(shown)]
    bars += [(counted(len(others), "other"), effects[others].sum())] * (len(others) > 0)
    bars += [(labels[-1], effects[-1])] * bool(run["revised_values"] or effects[-1] or not bars)
    sizes = np.array([size for _, size in bars])
    _bars(axes, [label for label, _ in bars], sizes, before + np.cumsum(sizes) - sizes)
    axes.axvline(before, color=style.GREY, linestyle="--", linewidth=1)
    axes.axvline(before + sizes.sum(), color=style.BLUE, linewidth=1)
    moved = f"from {before:.5g} to {before + sizes.sum():.5g}" if before == before else "there was no forecast before"
    axes.set(title=style.literal(f"{name} at {time_text(run['time'].values[row])}"), xlabel=moved)


def _draw_panel(figure: Figure, run: xr.Dataset, names: list[str]) -> None:
    changes = last_changes(run)
    for axes, name in zip(style.panels(figure, len(names)), names, strict=True):
        change = changes.sel(observation=name).dropna("series")
        change = change.isel(series=np.argsort(-abs(change).values, kind="stable")[:_MOST_BARS])
        _bars(axes, change["series"].values.tolist(), change.values, 0 * change.values)
        axes.axvline(0, color=style.GREY, linewidth=0.6)
        axes.set(title=style.literal(f"{name}: the largest changes"), xlabel="in the forecast for the last time")


def _bars(axes: Axes, labels: list[str], sizes: Floats, starts: Floats) -> None:
    rows = np.arange(len(labels))
    for chosen, colour, label in ((sizes >= 0, style.GREEN, "raises it"), (sizes < 0, style.ORANGE, "lowers it")):
        if chosen.any():
            axes.barh(rows[chosen], sizes[chosen], 0.65, starts[chosen], color=colour, label=label)
    axes.use_sticky_edges = False
    axes.set_yticks(rows, [style.literal(label, 30) for label in labels])
    axes.set_ylim(max(len(labels), 4) - 0.4, -0.6)
    axes.locator_params("x", nbins=5)
