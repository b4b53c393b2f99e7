"""The plot of `simulate`."""

from itertools import permutations

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ssm.dates.calendar import time_text
from ssm.reports.plots import style
from ssm.reports.plots.parts import regimes
from ssm.reports.plots.parts.families import draw_family
from ssm.reports.plots.parts.questions import draw_responses
from ssm.reports.reading import main_states
from ssm.results.provenance import model_of_run

_SAMPLE_PATHS = 5
_PROFILES = 6
_MOST_FIELDS = 4


def draw(figure: Figure, run: xr.Dataset) -> None:
    if "response" in run:
        draw_responses(figure, run, draw_paths)
        return
    model = model_of_run(run)
    if "x" in run.dims:
        _draw_fields(figure, run)
        shown = [style.part_shown(_MOST_FIELDS, len(main_states(run)), "fields")]
    else:
        observations = list(run["observation"].values) if "observations" in run else []
        every = {"state": model.expansion.groups(main_states(run)), "observation": model.expansion.groups(observations)}
        # Many states must not crowd out the observations, nor the reverse.
        room = {
            dim: style.MOST_PANELS - min(len(every[other]), style.MOST_PANELS // 2)
            for dim, other in permutations(every)
        }
        subjects = [(dim, group) for dim in every for group in every[dim][: room[dim]]]
        shown = [style.part_shown(room[dim], len(every[dim]), f"{dim}s") for dim in every]
        count = len(subjects) + ("regimes" in run)
        # Regimes are read off a shared axis of time, so a few panels go one above the other.
        stacked = "regimes" in run and count <= 4
        grid = style.panels(figure, count, 1 if stacked else None)
        if stacked:
            figure.set_size_inches(2.7 * style.PANEL[0], count * style.PANEL[1] + 0.8)
        angles = {("state", each.name) for each in model.states if each.angle}
        angles |= {("observation", each.name) for each in model.observations if each.angle}
        if "regimes" in run:
            regimes.draw_probabilities(grid[-1], run)
            regimes.shade(grid[:-1], run)
        for axes, (dim, (name, *others)) in zip(grid, subjects, strict=False):
            if others:
                draw_family(axes, run[f"{dim}s"].sel({dim: [name, *others]}), dim)
                continue
            paths = run[f"{dim}s"].sel({dim: name})
            if (dim, name) in angles:
                paths = _unwrapped(paths)
            draw_paths(axes, paths, dim, style.BLUE if dim == "state" else style.GREEN)
            style.name_panel(axes, run, dim, name)
            axes.set_xlabel(style.time_label(run))
    style.finish(figure, run, model.description, shown)


def _unwrapped(angles: xr.DataArray) -> xr.DataArray:
    """Without jumps at ±π, and with all paths starting on the same turn, so that their median means something."""
    if angles.isnull().any():
        return angles
    angles = angles.transpose(..., "time")
    values = np.unwrap(angles.values)
    return angles.copy(data=values - 2 * np.pi * np.round((values[..., :1] - values.flat[0]) / (2 * np.pi)))


def draw_paths(axes: Axes, values: xr.DataArray, label: str, colour: str) -> None:
    """One path as a line; many as their median and 95% range, with a few of them."""
    time, paths = (
        values["time"].values,
        values.transpose(..., "time").values.reshape(-1, values.sizes["time"]),
    )
    if len(paths) == 1:
        axes.plot(time, paths[0], color=colour, label=label)
        return
    some = style.thinned(len(time))
    low, middle, high = np.nanpercentile(paths[:, some], [2.5, 50, 97.5], axis=0)
    axes.plot(time[some], paths[:_SAMPLE_PATHS, some].T, color=colour, linewidth=0.4, alpha=0.6)
    style.shade(axes, time[some], low, high, colour, f"{label}: median, 95% range")
    axes.plot(time[some], middle, color=colour, label=f"{label}: median, 95% range")


def _draw_fields(figure: Figure, run: xr.Dataset) -> None:
    names = main_states(run)[:_MOST_FIELDS]
    grid = style.panels(figure, 2 * len(names), columns=2)
    for name, whole, slices in zip(names, grid[::2], grid[1::2], strict=True):
        values = run["states"].sel(state=name)
        others = [dim for dim in values.dims if dim not in ("time", "x")]
        values = values.mean(others)
        style.field(whole, values)
        whole.set(title=style.literal(name + (", mean" if others else "")), xlabel=style.time_label(run))
        draw_profiles(slices, values)
        style.name_panel(slices, run, "state", name)


def draw_profiles(axes: Axes, values: xr.DataArray) -> None:
    """A field along x at a few times."""
    for index in np.unique(np.linspace(0, values.sizes["time"] - 1, _PROFILES).astype(int)):
        axes.plot(values["x"], values.isel(time=index), label=f"t = {time_text(values['time'].values[index])}")
    axes.set_xlabel("x")
    axes.legend(fontsize=7, loc="center left", bbox_to_anchor=(1, 0.5))
