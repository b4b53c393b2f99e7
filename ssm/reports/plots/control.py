"""The plot of `control`: states, controls with their bounds, definitions, costates and multipliers."""

import itertools
import math
from typing import Any

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ssm.arrays import Floats
from ssm.graph.nodes import Graph
from ssm.methods.control.goals import goals_of
from ssm.reports.plots import style
from ssm.reports.plots.parts.families import draw_family
from ssm.reports.reading import sample_of
from ssm.results.provenance import model_of_run, options_of_run
from ssm.spec.grammar.lowering import Scope
from ssm.spec.model import Model
from ssm.system.evaluation import wrap

_MOST_IN_A_ROW = 4
_MOST_MARKS = 12


def draw(figure: Figure, run: xr.Dataset) -> None:
    model = model_of_run(run)
    if "point" in run.dims:
        _draw_front(figure, run, model)
        return
    if "derived" in run:
        run = run.isel(definition=run["derived"].notnull().any([d for d in run["derived"].dims if d != "definition"]))
    every = {
        dim: model.expansion.groups(name for name in run[dim].values if name not in model.expansion.hidden)
        for dim in ("state", "control", "definition")
        if dim in run.coords
    }
    states, controls, definitions = (
        every.get(dim, [])[: 2 * _MOST_IN_A_ROW] for dim in ("state", "control", "definition")
    )
    binding = [[c] for c in run["constraint"].values if _binds(run, c)][:_MOST_IN_A_ROW] if "multipliers" in run else []
    soft = run.get("soft_violation")
    broken = [] if soft is None else [[c] for c in soft["soft_constraint"].values if soft.sel(soft_constraint=c).max()]
    # Among many states, the costates that are zero throughout would fill the page with flat lines.
    prices = [group for group in states if len(states) <= _MOST_IN_A_ROW or run["costates"].sel(state=group).any()]
    kinds = draw_state, draw_control, _draw_definition, draw_costate, _draw_multiplier, _draw_breach
    groups = [
        (kind, names)
        for kind, names in zip(
            kinds, (states, controls, definitions, prices, binding, broken[:_MOST_IN_A_ROW]), strict=True
        )
        if names
    ]
    panels = [(kind, name) for kind, names in groups for name in names]
    # A row for each kind of panel makes a long thin figure when most kinds have only one.
    grid = (
        style.panels(figure, len(panels))
        if len(states) == len(controls) == 1 or (len(groups) > 3 and len(panels) < 2 * len(groups))
        else _rows(figure, [len(names) for _, names in groups])
    )
    variables = dict(zip(kinds, ("states", "controls", "derived", "costates"), strict=False))
    for axes, (kind, (name, *others)) in zip(grid, panels, strict=True):
        if others:
            values = run[variables[kind]]
            dim = next(dim for dim in every if dim in values.dims)
            draw_family(axes, values.sel({dim: [name, *others]}), dim, "costate" if kind is draw_costate else "")
            continue
        kind(axes, run, model, name)
        axes.set_xlabel(style.time_label(run))
        axes.margins(x=0.02)
        style.whole_times(axes, run["time"].values)
    shown = (("state", states), ("control", controls), ("definition", definitions))
    counts = {dim: [sum(map(len, each)) for each in (drawn, every.get(dim, []))] for dim, drawn in shown}
    cut = [style.part_shown(some, total, f"{dim}s") for dim, (some, total) in counts.items()]
    style.finish(figure, run, model.description, [*cut, "costates that are not zero" * (prices != states)])


def _draw_front(figure: Figure, run: xr.Dataset, model: Model) -> None:
    """Each pair of goals, then the paths, in a colour for each point."""
    goals, colours = goals_of(model), mpl.colormaps["viridis"](np.linspace(0, 0.92, run.sizes["point"]))
    pairs = list(itertools.combinations(goals, 2))[:3]
    paths = [(dim, name) for dim in ("state", "control") for name in sample_of(run, run[dim].values, _MOST_IN_A_ROW)]
    grid = style.panels(figure, len(pairs) + len(paths))
    for axes, pair in zip(grid, pairs, strict=False):
        y, x = (run["front"].sel(goal=goal.name) for goal in pair)
        axes.scatter(x, y, c=colours, s=14)
        up, across = (style.literal(f"{goal.name} ({'maximise' if goal.maximize else 'minimise'})") for goal in pair)
        axes.set(title="Pareto front", xlabel=across, ylabel=up)
    for axes, (dim, name) in zip(grid[len(pairs) :], paths, strict=True):
        for index, colour in enumerate(colours):
            path = run[f"{dim}s"].sel({dim: name}).isel(point=index)
            time = run["times"].isel(point=index) if "times" in run else run["time"]
            drawstyle = "steps-post" if dim == "control" else "default"
            axes.plot(time, path.fillna(path.shift(time=1)), color=colour, linewidth=0.8, drawstyle=drawstyle)
        style.name_panel(axes, run, dim, name)
        axes.set_xlabel(style.time_label(run))
    shown = [
        style.part_shown(sum(d == dim for d, _ in paths), run.sizes[dim], f"{dim}s") for dim in ("state", "control")
    ]
    style.finish(figure, run, model.description, shown)


def _binds(run: xr.Dataset, constraint: str) -> bool:
    """Along the path: a final constraint has one number, which the summary gives."""
    path = run["multipliers"].sel(constraint=constraint)
    return bool(abs(path).max() > 0 and path.isel(time=0).count())


def _rows(figure: Figure, counts: list[int]) -> list[Axes]:
    """Each group of panels fills whole rows."""
    rows = [len(part) for count in counts for part in np.array_split(range(count), math.ceil(count / _MOST_IN_A_ROW))]
    figure.set_size_inches(style.PANEL[0] * max(*rows, 2.3), style.PANEL[1] * len(rows) + 0.8)
    strips = figure.subfigures(len(rows), 1, squeeze=False)[:, 0]
    return [
        axes for strip, count in zip(strips, rows, strict=True) for axes in strip.subplots(1, count, squeeze=False)[0]
    ]


def draw_state(axes: Axes, run: xr.Dataset, model: Model, name: str) -> None:
    feedback, path = options_of_run(run)["feedback"], run["states"].sel(state=name)
    _draw_paths(axes, path, "state", style.BLUE)
    if f"{feedback}_mean" in run and "run" not in run.dims:
        mean, sd = (run[f"{feedback}_{part}"].sel(state=name).values for part in ("mean", "sd"))
        label = f"{feedback}, 95% band"
        angle = np.array([model.states[model.state_names.index(name)].angle])

        def beside(values: Floats) -> Floats:
            """Angles on the plant's own turn."""
            return np.asarray(path.values + wrap((values - path.values)[:, None], angle)[:, 0])

        style.band(axes, run["time"].values, beside(mean), sd, style.ORANGE, label, linewidth=0.9, zorder=1.9)
        for each in model.observations:
            if each.equals.is_Symbol and each.equals.name == name:
                style.dots(axes, run["time"].values, beside(run["observed"].loc[:, each.name].values), "observed")
    _draw_bounds(axes, path, _state_bounds(model, name))
    _draw_steady(axes, run, "state", name)
    style.name_panel(axes, run, "state", name)


def draw_control(axes: Axes, run: xr.Dataset, model: Model, name: str) -> None:
    path, control = run["controls"].sel(control=name), model.controls[model.control_names.index(name)]
    # A control that holds between rows has no value in the last, and is drawn as steps.
    held = bool(path.isel(time=-1).isnull().all())
    _draw_paths(axes, path.fillna(path.shift(time=1)), "control", style.RED, held=held)
    _draw_bounds(axes, path, [control.lower, control.upper])
    for key, moving in zip(("control_min", "control_max"), control.moving_bounds, strict=True):
        if moving is not None and key in run:
            line: dict[str, Any] = {
                "color": style.GREY,
                "linewidth": 0.8,
                "linestyle": "--",
                "label": "bound",
                "zorder": 1,
            }
            axes.step(run["time"].values, run[key].sel(control=name).values, where="post", **line)
    _draw_steady(axes, run, "control", name)
    switches = run["switch_times"].sel(control=name)
    if "run" not in run.dims and switches.count() <= _MOST_MARKS:
        for time in switches.dropna("switch").values:
            axes.axvline(time, color=style.GREY, linewidth=0.6, linestyle=":", label="switch", zorder=1)
    style.name_panel(axes, run, "control", name)


def draw_costate(axes: Axes, run: xr.Dataset, model: Model, name: str) -> None:
    # The costate of a state that the objective ignores is rounding noise, which an axis would magnify.
    worth = abs(run["costates"] * abs(run["states"]).max("time")).max([d for d in run["costates"].dims if d != "state"])
    idle = worth.sel(state=name) < 1e-12 * worth.max() and run["states"].sel(state=name).any()
    _draw_paths(axes, run["costates"].sel(state=name) * (0 if idle else 1), "costate", style.GREEN)
    axes.set_title(style.literal(f"costate of {name}"))


def _draw_steady(axes: Axes, run: xr.Dataset, dim: str, name: str) -> None:
    if f"steady_{dim}" in run:
        value = run[f"steady_{dim}"].sel({dim: name}).item()
        axes.axhline(value, color=style.INK, linewidth=0.6, linestyle="-.", label="steady state", zorder=1)


def _draw_definition(axes: Axes, run: xr.Dataset, model: Model, name: str) -> None:
    _draw_paths(axes, run["derived"].sel(definition=name), "definition", style.PURPLE)
    axes.set_title(style.literal(name))


def _draw_multiplier(axes: Axes, run: xr.Dataset, model: Model, name: str) -> None:
    _draw_paths(axes, run["multipliers"].sel(constraint=name), "multiplier", style.ORANGE, held=True)
    axes.set_title(style.literal(f"multiplier of {name}", 54))


def _draw_breach(axes: Axes, run: xr.Dataset, model: Model, name: str) -> None:
    path = run["soft_violation"].sel(soft_constraint=name)
    many = "run" in path.dims
    worst, label = (path.max("run"), "broken by, in the worst run") if many else (path, "broken by")
    axes.fill_between(run["time"].values, worst, step="mid", color=style.RED, alpha=0.6, linewidth=0.8, label=label)
    axes.set_ylim(bottom=0)
    axes.set_title(style.literal(f"{name} is broken", 48))


def _draw_paths(axes: Axes, values: xr.DataArray, label: str, colour: str, *, held: bool = False) -> None:
    """One path as a line; many as their median and 95% range."""
    time, paths = values["time"].values, values.values.reshape(-1, values.sizes["time"])
    drawstyle = "steps-post" if held else "default"
    if len(paths) > 1:
        low, middle, high = np.nanpercentile(paths, [2.5, 50, 97.5], axis=0)
        style.shade(axes, time, low, high, colour, f"{label}: median, 95% range", step="post" if held else None)
        axes.plot(time, middle, color=colour, drawstyle=drawstyle, label=f"{label}: median, 95% range")
    else:
        axes.plot(time, paths[0], color=colour, drawstyle=drawstyle, label=label)
    finite = paths[np.isfinite(paths)]
    if finite.size and np.ptp(finite) < 1e-6 * np.abs(finite).max():
        axes.update_datalim([(axes.dataLim.x0, finite[0] * factor) for factor in (0.9, 1.1)])
        axes.autoscale_view()


def _draw_bounds(axes: Axes, path: xr.DataArray, bounds: list[float]) -> None:
    """A bound far from the path is left out, as it would flatten the path."""
    low, high = float(path.min()), float(path.max())
    reach = 3 * max(high - low, abs(low), abs(high)) or math.inf
    for bound in bounds:
        if math.isfinite(bound) and low - reach <= bound <= high + reach:
            axes.axhline(bound, color=style.GREY, linewidth=0.8, linestyle="--", label="bound", zorder=1)


def _state_bounds(model: Model, name: str) -> list[float]:
    """Its `min` and `max`, and the limits in constraints such as `x <= 1/9`."""
    graph, state = Graph(), model.states[model.state_names.index(name)]
    unknown = [*model.state_names, *model.signal_names, "t", "dt"]
    values = dict(zip(unknown, graph.argument(0, len(unknown)), strict=True))
    values = {each.name: graph.constant(each.value) for each in model.parameters} | values
    limits = [state.lower, state.upper]
    for constraint in model.objective.constraints if model.objective else ():
        left, right = constraint.excess.args[0], -constraint.excess.args[-1]
        limits += [other for side, other in ((left, right), (right, left)) if side.is_Symbol and side.name == name]
    numbers = [Scope(graph, values, model.definitions)(each).value for each in limits if each is not None]
    return [each for each in numbers if each is not None]
