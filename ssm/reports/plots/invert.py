"""The plot of `invert`: fields, fit against data, convergence, sensitivities, and a recovered function."""

from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ssm.arrays import Floats
from ssm.dates.calendar import time_text
from ssm.methods.filtering.scores import Z95
from ssm.reports.curves import Curve, choose_curve, fitted_paths, parameter_values
from ssm.reports.plots import style
from ssm.reports.plots.parts.families import draw_estimates, draw_family
from ssm.reports.plots.parts.profiles import profile_panels
from ssm.reports.reading import by_series, in_colours, main_states, sample_of
from ssm.results.provenance import model_of_run, options_of_run
from ssm.spec.grammar.names import split_index

_MOST_LINES = 6
_MOST_SUBJECTS = 6
Panel = Callable[[Axes], None]


def draw(
    figure: Figure,
    run: xr.Dataset,
    definition: str | None = None,
    against: str | None = None,
    truth: Mapping[str, float] | None = None,
) -> None:
    profiles, own = profile_panels(run), by_series(run)
    if run.sizes.get("series") == 1:
        run = own = own.squeeze("series")
    parameter_values(model_of_run(run), truth)  # refuses unknown names even if no panel shows the truth
    curve, subtitle = choose_curve(own, definition, against), ""
    if "series" in run.dims:
        panels, subtitle = _panel_of_series(
            own, truth, shared=run["parameter"].values if run["estimate"].ndim == 1 else ()
        )
        panels.append(partial(_draw_convergence, run=run))
    else:
        names = list(dict.fromkeys(run["measurement_observation"].values.tolist()))
        groups = [[name] for name in names] if "x" in run.dims else model_of_run(run).expansion.groups(names)
        panels = [partial(_draw_field, run=run, name=name) for name in main_states(run)[:2] if "x" in run.dims]
        panels += [
            partial(_draw_members, run=run, names=group) if group[1:] else partial(_draw_fit, run=run, name=group[0])
            for group in groups[:_MOST_SUBJECTS]
        ]
        subtitle = style.part_shown(_MOST_SUBJECTS, len(groups), "observations")
        families = [group for group in model_of_run(run).expansion.groups(run["parameter"].values) if group[4:]]
        panels += [partial(_draw_parameters, run=run.sel(parameter=group)) for group in families[:3]]
        panels += [partial(_draw_sensitivities, run=run), partial(_draw_convergence, run=run)]
    if curve:
        panels += [partial(_draw_curve, run=own, curve=curve, truth=truth)]
    panels += profiles
    if "series" not in run.dims:
        panels.append(partial(_draw_residuals, run=run))
    for axes, panel in zip(style.panels(figure, len(panels)), panels, strict=True):
        panel(axes)
    style.finish(figure, run, subtitle)


def _legend(axes: Axes, **settings: Any) -> None:
    axes.legend(fontsize=7, handlelength=1.4, labelspacing=0.25, **settings)


def _label(name: str) -> str:
    # A legend skips a label that starts with an underscore.
    return f" {style.literal(name, 16)}" if name.startswith("_") else style.literal(name, 16)


def _draw_field(axes: Axes, run: xr.Dataset, name: str) -> None:
    style.field(axes, run["states"].sel(state=name))
    if run.sizes["measurement"] <= 400:
        style.sites(axes, run["measurement_time"].values, run["measurement_x"].values)
    axes.set(title=style.literal(f"{name}, with the points of measurement"), xlabel=style.time_label(run))


def _draw_members(axes: Axes, run: xr.Dataset, names: list[str]) -> None:
    """A family's fitted values and data, at the times of measurement."""
    mine = run.isel(measurement=np.isin(run["measurement_observation"].values, names))
    time, rows = np.unique(mine["measurement_time"].values, return_inverse=True)
    position = {name: index for index, name in enumerate(names)}
    tables = np.full((2, len(time), len(names)), np.nan)
    columns = [position[name] for name in mine["measurement_observation"].values]
    tables[:, rows, columns] = mine["fitted"].values, mine["observed"].values
    sets = {"sets": {split_index(names[0])[0]: model_of_run(run).expansion.axes_of(names[0])}}
    coords = {"time": ("time", time, run["time"].attrs), "observation": ("observation", names, sets)}
    fitted = xr.DataArray(tables[0], coords, ("time", "observation"))
    draw_family(axes, fitted, "observation", "fitted", data=tables[1])


def _draw_parameters(axes: Axes, run: xr.Dataset) -> None:
    middle, half = run["estimate"].values, Z95 * run["standard_error"].values
    draw_estimates(axes, run["parameter"], middle, middle - half, middle + half)


def _draw_fit(axes: Axes, run: xr.Dataset, name: str) -> None:
    mine = (run["measurement_observation"].values == name) & run["observed"].notnull().values
    points, paths = run[["observed", "fitted"]].isel(measurement=mine), fitted_paths(run, name)
    if name in run["state"].values:
        style.name_panel(axes, run, "state", name)
    else:
        axes.set_title(style.literal(name))
    if "x" in run.dims:
        _draw_slices(axes, points, paths, style.time_label(run))
        return
    time = points["measurement_time"].values
    style.dots(axes, time, points["observed"].values, "data")
    line = (time, points["fitted"].values) if paths is None else (paths["time"].values, paths.values)
    axes.plot(*line, color=style.BLUE, label="fit")
    axes.set_xlabel(style.time_label(run))
    if "series" not in run.coords:
        _legend(axes)


def _draw_slices(axes: Axes, points: xr.Dataset, paths: xr.DataArray | None, time_label: str) -> None:
    """Profiles at a few times, or paths at a few places: whichever shows more of the measurements."""
    labels = {dim: np.unique(points[f"measurement_{dim}"].values) for dim in ("time", "x")}
    cut, along = ("time", "x") if len(labels["time"]) <= max(len(labels["x"]), _MOST_LINES) else ("x", "time")
    chosen = labels[cut][np.unique(np.linspace(0, len(labels[cut]) - 1, _MOST_LINES).round().astype(int))]
    for index, label in enumerate(chosen):
        some = points.isel(measurement=points[f"measurement_{cut}"].values == label)
        where, line = some[f"measurement_{along}"].values, some["fitted"].values
        style.dots(axes, where, some["observed"].values, "", f"C{index}")
        if paths is not None:
            path = paths.sel(time=label, method="nearest") if cut == "time" else paths.interp(x=label)
            where, line = path[along].values, path.values
        axes.plot(
            where, line, f"C{index}", lw=1, label=f"t = {time_text(label)}" if cut == "time" else f"x = {label:g}"
        )
    axes.set(title=f"{axes.get_title('left')}: fit and data", xlabel="x" if along == "x" else time_label)
    low, high = axes.get_ylim()  # curves fill the panel, so the legend needs room of its own
    axes.set_ylim(low, high + 0.12 * ((len(chosen) + 1) // 2) * (high - low))
    _legend(axes, ncols=2, columnspacing=0.8, loc="upper center")


def _draw_residuals(axes: Axes, run: xr.Dataset) -> None:
    axes.axhline(0, color=style.GREY, linewidth=0.8)
    model, names = model_of_run(run), run["measurement_observation"].values
    errors = (run["observed"] - run["fitted"]).values
    angles = np.isin(names, [each.name for each in model.observations if each.angle])
    errors, groups = np.where(angles, np.angle(np.exp(1j * errors)), errors), in_colours(run, names, _MOST_LINES)
    for index, (title, members) in enumerate(groups.items()):
        some = np.isin(names, members)
        style.dots(axes, run["fitted"].values[some], errors[some], _label(title) * (len(groups) > 1), f"C{index}")
    axes.set(title="observed minus fitted", xlabel="fitted")
    if len(groups) > 1:
        _legend(axes, **style.BOXED)


def _draw_sensitivities(axes: Axes, run: xr.Dataset) -> None:
    """Lines that are multiples of one another belong to parameters that the data cannot tell apart."""
    keys = [run[f"measurement_{each}"].values for each in ("time", "x", "observation") if f"measurement_{each}" in run]
    order = np.lexsort(keys)
    # A line is broken where the place or the observation changes, unless that would leave only single points.
    breaks = 1 + np.flatnonzero(np.any([key[order][1:] != key[order][:-1] for key in keys[1:]], axis=0))
    simple, breaks = not len(breaks), breaks if len(breaks) < len(order) / 2 else breaks[:0]
    where = (keys[0][order] if simple else np.arange(len(order)))[np.insert(np.arange(len(order)), breaks, breaks)]
    axes.axhline(0, color=style.GREY, linewidth=0.6)
    for name in (names := sample_of(run, run["parameter"].values, _MOST_LINES)):
        slopes = np.insert(run["sensitivity"].sel(parameter=name).values[order], breaks, np.nan)
        marker = "." if len(order) <= 60 else ""
        axes.plot(where, slopes / (np.nanmax(np.abs(slopes)) or 1), lw=0.9, marker=marker, ms=3, label=_label(name))
    by = "place and time" if "x" in run.dims else "observation and time"
    some = style.part_shown(len(names), run.sizes["parameter"], "parameters")
    title = f"sensitivities to {some}" if some else "sensitivities, scaled to 1"
    axes.set(title=title, xlabel=style.time_label(run) if simple else f"measurements, by {by}")
    style.whole_times(axes, where)
    _legend(axes)


def _draw_convergence(axes: Axes, run: xr.Dataset) -> None:
    options, history = options_of_run(run), run["misfit_history"].transpose("generation", ...)
    single = history.ndim == 1
    lines = history.values if single else history.values[:, :200]
    axes.plot(
        run["generation"], lines, color=style.BLUE, lw=1.3 if single else 0.5, label="best member" if single else ""
    )
    # A misfit far below the search's would flatten the rest of the panel.
    if single and options["polish"] and not options["tikhonov"]:
        label = f"polished: {float(run['misfit']):.4g}"
        shown = float(run["misfit"]) if not 0 <= run["misfit"] <= 1e-3 * history.min() else np.nan
        axes.plot(int(history.count()) - 1, shown, "o", ms=4, color=style.RED, label=label)
    title = "misfit" + (" and penalty" if options["tikhonov"] else "")
    title += ", all series alike" * bool(options.get("per_series"))
    axes.set(title=title, xlabel="generation", yscale="log" if history.max() > 100 * history.min() > 0 else "linear")
    if options["misfit"] == "likelihood":  # which may have either sign, and start a long way off
        axes.set(title=title.replace("misfit", "-log-likelihood"), yscale="linear")
        if history.max() > 100 * (size := abs(float(history.min())) + 1):
            axes.set_yscale("symlog", linthresh=size)
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    if single:
        _legend(axes)


def _draw_curve(axes: Axes, run: xr.Dataset, curve: Curve, truth: Mapping[str, float] | None) -> None:
    model, names = model_of_run(run), run["parameter"].values.tolist()

    def at(estimates: Floats) -> list[float]:
        return parameter_values(model, dict(zip(names, estimates.tolist(), strict=True)))

    if "series" in run.dims:
        for index, estimates in enumerate(run["estimate"].dropna("series").values[:200]):
            axes.plot(
                curve.points, curve(at(estimates))[0], color=style.BLUE, lw=0.5, label="" if index else "each series"
            )
    else:
        values, slopes = curve(at(run["estimate"].values))
        used = np.any(slopes != 0, axis=1)
        sd = np.sqrt(np.einsum("ik,ij,jk->k", slopes[used], run["estimate_cov"].values[used][:, used], slopes[used]))
        label = "estimated, 95% band" if np.isfinite(sd).any() else "estimated"
        style.band(axes, curve.points, values, sd, style.BLUE, label)
    label = "at the spec's values" if truth is None else "true"
    axes.plot(curve.points, curve(parameter_values(model, truth))[0], "--", color=style.INK, lw=1, label=label)
    axes.set(title=style.literal(curve.title), xlabel=style.literal(curve.against))
    _legend(axes)


def _panel_of_series(
    run: xr.Dataset, truth: Mapping[str, float] | None, shared: Collection[str]
) -> tuple[list[Panel], str]:
    """Fits spread evenly from the best to the worst, so that the sample flatters nothing; then the estimates."""
    misfit = run["misfit"] if run["misfit"].ndim else ((run["fitted"] - run["observed"]) ** 2).mean("measurement")
    misfit, name = misfit.dropna("series"), str(run["measurement_observation"].values[0])
    ranked = misfit["series"].values[np.argsort(misfit.values, kind="stable")]
    labels = ranked[np.unique(np.linspace(0, len(ranked) - 1, 3).round().astype(int))]

    def fit(axes: Axes, label: object) -> None:
        _draw_fit(axes, run.sel(series=label).dropna("time", how="all", subset=["states"]), name)
        axes.set_title(style.literal(f"{name} in {label}"))

    def spread(axes: Axes, parameter: str) -> None:
        one = run.sel(parameter=parameter, series=ranked)
        one, rank = one.sortby("estimate"), np.arange(1, len(ranked) + 1)
        axes.errorbar(rank, one["estimate"], 1.96 * one["standard_error"], fmt="o", ms=2.5, lw=0.6, color=style.BLUE)
        if truth and parameter in truth:
            axes.axhline(truth[parameter], color=style.INK, lw=1, linestyle="--")
        axes.set(title=style.literal(f"{parameter}, with 95% intervals"), xlabel="series, in order of estimate")
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))

    panels: list[Panel] = [partial(fit, label=label) for label in labels]
    differing = [str(each) for each in run["parameter"].values if each not in shared]
    panels += [partial(spread, parameter=each) for each in differing[:_MOST_SUBJECTS]]
    subtitle = f"{len(labels)} of {run.sizes['series']:,} series, from the best fit to the worst"
    return panels, subtitle
