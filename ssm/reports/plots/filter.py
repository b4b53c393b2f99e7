"""The plot of `filter` and `fit`: data, estimates with their bands, the forecast, and diagnostics."""

import math

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ssm.reports.plots import panel, style
from ssm.reports.plots.parts import regimes
from ssm.reports.plots.parts.bands import draw_subject, vague_start
from ssm.reports.plots.parts.families import draw_family
from ssm.reports.plots.parts.innovations import draw_innovations
from ssm.reports.plots.parts.questions import answers
from ssm.reports.reading import main_states, own_span, seen
from ssm.results.provenance import model_of_run

Subject = tuple[str | None, str | None]  # a state, an observation, or both


def draw(figure: Figure, run: xr.Dataset) -> None:
    if "series" in run.dims and run.sizes["series"] == 1:
        run = run.squeeze("series")
    if "series" in run.dims or "origin" in run.dims:
        panel.draw(figure, run)
        return
    run = own_span(run, "filtered_mean")
    every = in_families(run, subjects_of(run)) if "x" not in run.dims else []
    subjects = every[: style.MOST_PANELS]
    fields = main_states(run)[:3] if "x" in run.dims else []
    switching = "regime" in run.dims
    count = (len(subjects) or 3 * len(fields)) + switching
    # Regimes are read off a shared axis of time, so a few panels go one above the other.
    columns = 3 if fields else 1 if switching and count <= 4 else style.columns_for(count)
    heights = [math.ceil(count / columns) * (1.4 if columns < 3 and not switching else 1), 0.85]
    parts = answers(run)
    heights[1:1] = [math.ceil(len(part.panels) / part.columns) * 1.1 for part in parts]
    figure.set_size_inches(style.PANEL[0] * max(columns, 2.7), style.PANEL[1] * sum(heights) + 0.8)
    top, *middle, bottom = figure.subfigures(len(heights), 1, squeeze=False, height_ratios=heights)[:, 0]
    grid = style.panels(top, count, columns)
    for axes, group in zip(grid, subjects, strict=False):
        draw_group(axes, run, group)
    for index, name in enumerate(fields):
        _draw_field(grid[3 * index : 3 * index + 3], run, name)
    if switching:
        regimes.draw_probabilities(grid[-1], run)
        regimes.shade(grid[: len(subjects)], run)
        if columns == 1:
            grid[-1].set_xlim(grid[0].get_xlim())
    for place, (drawers, across) in zip(middle, parts, strict=True):
        for axes, draw_answer in zip(style.panels(place, len(drawers), across), drawers, strict=True):
            draw_answer(axes)
    draw_innovations(bottom, run)
    shown = style.part_shown(len(subjects), len(every), "observations and states")
    shown = style.part_shown(len(fields), len(main_states(run)), "fields") if fields else shown
    style.finish(figure, run, model_of_run(run).description, [shown])


def draw_group(axes: Axes, run: xr.Dataset, group: list[Subject]) -> None:
    """One subject, or the members of a family."""
    if len(group) > 1:
        _draw_together(axes, run, group)
        return
    state, observation = group[0]
    draw_subject(axes, run, state, observation)
    style.name_panel(axes, run, *(("observation", observation) if observation else ("state", str(state))))
    axes.set_xlabel(style.time_label(run))


def subjects_of(run: xr.Dataset) -> list[Subject]:
    """Each panel's state and observation. An observation of a bare state shares that state's panel."""
    subjects: list[Subject] = []
    for each in model_of_run(run).observations:
        bare = each.equals.is_Symbol and each.equals.name in run["state"].values
        subjects.append((each.equals.name if bare else None, each.name))
    return subjects + [(name, None) for name in main_states(run) if name not in dict(subjects)]


def in_families(run: xr.Dataset, subjects: list[Subject]) -> list[list[Subject]]:
    """A family of states that is observed only in part has a panel of its own, with all its members."""
    groups = model_of_run(run).expansion.groups
    states = {observation: state for state, observation in subjects if observation}
    panels: list[list[Subject]] = [[(states[name], name) for name in group] for group in groups(states)]
    alone = {state for state, observation in subjects if not observation}
    families = [group for group in groups(run["state"].values) if not alone.isdisjoint(group)]
    return panels + [[(name, None) for name in group] for group in families]


def _draw_together(axes: Axes, run: xr.Dataset, group: list[Subject]) -> None:
    states, observations = (list(names) for names in zip(*group, strict=True))
    stage, past = "smoothed" if "smoothed_mean" in run else "filtered", seen(run)
    data = run["observed"].sel(observation=observations).values if all(observations) else None
    if all(states) and len(set(states)) == len(states):
        mean, sd = (run[f"{stage}_{part}"].sel(state=states) for part in ("mean", "sd"))
        ends = style.limits(run, f"{stage}_quantile", mean, sd, state=states)
    else:
        mean, sd = (run[f"predicted_observation{part}"].sel(observation=observations) for part in ("", "_sd"))
        ends = style.limits(run, "predicted_observation_quantile", mean, sd, observation=observations)
        vague = np.column_stack([vague_start(each, past) for each in sd.values.T])
        stage, mean = "one step ahead", mean.where(np.isfinite(sd) & ~vague)
    if draw_family(axes, mean, str(mean.dims[-1]), stage, ends, data) and not past.all():
        start = run["time"].values[past][-1]
        axes.axvline(start, color=style.INK, linewidth=0.7, linestyle=":", label="forecast starts")


def _draw_field(grid: list[Axes], run: xr.Dataset, name: str) -> None:
    stage = "smoothed" if "smoothed_mean" in run else "filtered"
    mean, sd = (run[f"{stage}_{part}"].sel(state=name) for part in ("mean", "sd"))
    measured = run["innovation"].notnull().any("observation")
    site = "place" if "place" in measured.dims else "x"
    rows, columns = np.nonzero(measured.values)
    for axes, values, title, colours in ((grid[0], mean, stage, None), (grid[1], sd, "standard deviation", "magma")):
        style.field(axes, values, colours)
        axes.set(title=style.literal(f"{name}, {title}"), xlabel=style.time_label(run))
        if len(rows) <= 600:
            style.sites(axes, run["time"].values[rows], run[site].values[columns], "measured here")
    last = int(seen(run).sum()) - 1
    if f"{stage}_quantile" in run:
        quantiles = run[f"{stage}_quantile"].sel(state=name)[last].values.T
        style.fan(grid[2], run["x"].values, quantiles, style.BLUE, f"{stage}, 80% and 95%")
    else:
        style.band(grid[2], run["x"].values, mean[last].values, sd[last].values, style.BLUE, f"{stage}, 95% band")
    for state, observation in subjects_of(run):
        if state == name and observation:
            style.dots(grid[2], run[site].values, run["observed"].sel(observation=observation)[last].values, "data")
    grid[2].set(title=style.literal(f"{name} at the last time seen"), xlabel="x")
