"""Panels for the questions to a model: drawn paths, contributions of shocks, and impulse responses."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ssm.methods.questions.decomposition import OTHER_SOURCES
from ssm.reports.plots import style
from ssm.reports.plots.parts.families import draw_family
from ssm.reports.plots.parts.profiles import profile_panels
from ssm.reports.reading import main_states, sample_of, seen
from ssm.results.provenance import model_of_run, options_of_run

_MOST_OF_A_KIND = 6
_MOST_PATHS = 20
_COLOURS = (style.BLUE, style.RED, style.GREEN, style.ORANGE, style.PURPLE, style.SKY)
_SETTLED = 0.005  # of a response's largest size


class Answer(NamedTuple):
    """A part of a figure."""

    panels: list[Callable[[Axes], None]]
    columns: int


def answers(run: xr.Dataset) -> list[Answer]:
    """To `profile`, `paths` and `decompose`, for one series and origin."""
    states = sample_of(run, main_states(run), _MOST_OF_A_KIND) if "state_paths" in run and "x" not in run.dims else []
    observations = sample_of(run, run["observation"].values, _MOST_OF_A_KIND) if "contribution" in run else []
    parts = [
        Answer(profiles := profile_panels(run), min(len(profiles), 3)),
        Answer([partial(_draw_paths, run, name) for name in states], style.columns_for(len(states))),
        Answer([partial(_draw_contributions, run, name) for name in observations], 1 + (len(observations) > 3)),
    ]
    return [part for part in parts if part.panels]


def _draw_paths(run: xr.Dataset, name: str, axes: Axes) -> None:
    time, past = run["time"].values, seen(run)
    paths = run["state_paths"].sel(state=name).transpose("time", "path").values[:, :_MOST_PATHS]
    ahead = np.append(~past[1:], not past[-1])
    for part, colour in ((past, style.BLUE), (ahead, style.RED)):
        lines = axes.plot(time[part], paths[part], color=colour, linewidth=0.4, alpha=0.45)
        lines[0].set_label("paths given the data" if part is past else "")
    style.name_panel(axes, run, "state", name)
    axes.set(
        title=style.literal(f"{name}: {paths.shape[1]} of {run.sizes['path']:,} paths"), xlabel=style.time_label(run)
    )
    style.whole_times(axes, time)


def _draw_contributions(run: xr.Dataset, name: str, axes: Axes) -> None:
    """The shocks' parts, stacked up and down from the path that there would be without them."""
    some = style.thinned(run.sizes["time"])
    parts = run["contribution"].isel(time=some).transpose("source", "time", "observation")
    shocks = parts.drop_sel(source=list(OTHER_SOURCES))
    # Where there are colours enough, the same shocks have the same ones in every panel.
    sizes = abs(shocks if shocks.sizes["source"] <= len(_COLOURS) else shocks.sel(observation=[name])).mean("time")
    order = np.argsort(-(sizes / sizes.sum("source")).sum("observation").values, kind="stable")
    chosen = np.sort(order[: len(_COLOURS)])
    time, values = parts["time"].values, shocks.sel(observation=name).values
    layers = [(values[i], colour, shocks["source"].values[i]) for i, colour in zip(chosen, _COLOURS, strict=False)]
    layers.append((values[order[len(_COLOURS) :]].sum(axis=0), style.GREY, "other shocks"))
    base = parts.sel(observation=name, source=list(OTHER_SOURCES)).sum("source").values
    # Beside a trend or a season, the shocks' parts would be too thin to see.
    apart = values.any() and np.ptp(base) > 2 * np.abs(values).sum(axis=0).max()
    top = bottom = base = 0 * base if apart else base
    for layer, colour, label in (each for each in layers if each[0].any()):
        up, down = top + np.maximum(layer, 0), bottom + np.minimum(layer, 0)
        axes.fill_between(time, top, up, step="mid", color=colour, alpha=0.7, linewidth=0, label=style.literal(label))
        axes.fill_between(time, down, bottom, step="mid", color=colour, alpha=0.7, linewidth=0)
        top, bottom = up, down
    axes.plot(time, base, color=style.GREY, linewidth=0.8, linestyle="--", label="without shocks")
    axes.plot(time, base + values.sum(axis=0), color=style.INK, linewidth=0.8, label="with all shocks")
    style.name_panel(axes, run, "observation", name)
    title = f"{name}: contributions" + (", less the path without shocks" if apart else " of shocks")
    axes.set(title=style.literal(title, 60), xlabel=style.time_label(run))
    axes.legend(fontsize=7, loc="center left", bbox_to_anchor=(1, 0.5))
    style.whole_times(axes, time)


def draw_responses(figure: Figure, run: xr.Dataset, draw_paths: Callable[[Axes, xr.DataArray, str, str], None]) -> None:
    groups = model_of_run(run).expansion.groups
    every = [("state", run["response"].sel(state=group)) for group in groups(main_states(run))]
    if (observed := run.get("observation_response")) is not None:
        every += [("observation", observed.sel(observation=group)) for group in groups(run["observation"].values)]
    every = [each for each in every if each[1].fillna(0).any()] or every
    responses = every[: style.MOST_PANELS]
    end = min(int(1.2 * max(_settled(values) for _, values in responses)) + 4, run.sizes["time"])
    for axes, (dim, values) in zip(style.panels(figure, len(responses)), responses, strict=True):
        if values.sizes[dim] > 1:
            draw_family(axes, values.isel(time=slice(end)), dim)
            continue
        axes.axhline(0, color=style.GREY, linewidth=0.6)
        draw_paths(axes, values.isel(time=slice(end)), dim, style.BLUE if dim == "state" else style.GREEN)
        style.name_panel(axes, run, dim, values[dim].item())
        axes.set_xlabel(style.time_label(run))
        style.whole_times(axes, run["time"].values)
    subtitle = f"Response to one standard deviation of {options_of_run(run)['impulse']}"
    style.finish(figure, run, subtitle, [style.part_shown(len(responses), len(every), "responses")])


def _settled(response: xr.DataArray) -> int:
    """The row after which a response stays close to its last value."""
    values = response.transpose(..., "time").values.reshape(-1, response.sizes["time"])
    moving = ~(np.abs(values - values[:, -1:]) <= _SETTLED * np.nanmax(np.abs(values)))
    return int(np.flatnonzero(moving.any(axis=0)).max(initial=0))
