"""The plot of `sample`: the fan of forecasts, priors beside posteriors, traces and pairs."""

import itertools
import math

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase
from matplotlib.ticker import MaxNLocator, NullFormatter

from ssm.arrays import Floats
from ssm.dates.calendar import time_text
from ssm.reports.plots import style
from ssm.reports.plots.filter import Subject, draw_group, in_families, subjects_of
from ssm.reports.plots.parts import regimes
from ssm.reports.plots.parts.families import draw_estimates
from ssm.reports.reading import own_span
from ssm.results.provenance import model_of_run

_MOST_PARAMETERS, _MOST_SUBJECTS, _COLUMNS = 8, 4, 4
_MOST_DOTS = 1500


def draw(figure: Figure, run: xr.Dataset) -> None:
    run, subtitle = _one_posterior(run)
    subjects, model = _subjects(run), model_of_run(run)
    every = sorted(map(str, run["estimate"].dropna("parameter")["parameter"].values), key=lambda name: "[" in name)
    families = _families(every) if len(every) > _MOST_PARAMETERS else []
    # A family is drawn whole, and the chains of its member that mixed worst stand for the rest.
    worst = [str(run["r_hat"].sel(parameter=group).fillna(0).idxmax().item()) for group in families]
    names = [name for name in every if name in worst or not any(name in group for group in families)][:_MOST_PARAMETERS]
    draws = {name: run["posterior"].sel(parameter=name).values for name in names}
    logarithmic = {name: _wants_logarithm(draws[name]) for name in names}
    pairs = _closest_pairs(draws)
    switching = "regime" in run.dims and "series" not in run.dims
    heights = [
        1.3 * math.ceil((min(len(subjects), _MOST_SUBJECTS) + switching) / 2),
        0.85 * math.ceil(len(names) / 2),
        1.1 * math.ceil((len(pairs) + len(families)) / _COLUMNS),
    ]
    figure.set_size_inches(style.PANEL[0] * 3.4, style.PANEL[1] * sum(heights) + 0.9)
    used = [height for height in heights if height]
    parts = list(figure.subfigures(len(used), 1, squeeze=False, height_ratios=used)[:, 0])
    if subjects:
        _draw_subjects(parts.pop(0), subjects[:_MOST_SUBJECTS], switching)
    grid = style.panels(parts.pop(0), 2 * len(names), _COLUMNS, together=2)
    for name, left, right in zip(names, grid[::2], grid[1::2], strict=True):
        _draw_densities(left, name, draws[name].ravel(), run["prior"].sel(parameter=name).values, logarithmic[name])
        _draw_traces(right, name, draws[name], float(run["r_hat"].sel(parameter=name)), logarithmic[name])
    grid = style.panels(parts[0], len(families) + len(pairs), _COLUMNS) if parts else []
    for axes, group in zip(grid, families, strict=False):
        members = run["posterior"].sel(parameter=group)
        draw_estimates(axes, members["parameter"], *members.quantile([0.5, 0.025, 0.975], ["chain", "draw"]).values)
    for axes, (a, b) in zip(grid[len(families) :], pairs, strict=True):
        _draw_pair(axes, draws[a].ravel(), draws[b].ravel(), run["diverging"].values.ravel())
        scales = ["log" if logarithmic[name] else "linear" for name in (a, b)]
        axes.set(xlabel=style.literal(a, 24), ylabel=style.literal(b, 24), xscale=scales[0], yscale=scales[1])
    for axes in figure.axes:
        for axis in (axis for axis in (axes.xaxis, axes.yaxis) if axis.get_scale() == "log"):
            axis.set_minor_formatter(NullFormatter())
    shown = [
        style.part_shown(_MOST_SUBJECTS, len(subjects), "observations and states"),
        style.part_shown(len(names), len(every), "parameters' chains"),
    ]
    style.finish(figure, run, subtitle or model.description, shown)


def _one_posterior(run: xr.Dataset) -> tuple[xr.Dataset, str]:
    """Of several, the one that most needs looking at."""
    dims = [dim for dim in run["r_hat"].dims if dim != "parameter"]
    if not dims:
        return run, ""
    worst = run["r_hat"].fillna(0).max("parameter") + run["estimate"].notnull().any("parameter")
    run = run.isel(dict(zip(dims, np.unravel_index(worst.values.argmax(), worst.shape), strict=True)))
    labels = [f"until {time_text(run[dim].values[()])}" if dim == "origin" else str(run[dim].item()) for dim in dims]
    return run, f"{' '.join(labels)}, the highest R-hat of {worst.size:,} posteriors." if worst.size > 1 else ""


def _families(names: list[str]) -> list[list[str]]:
    """The first few that are large. A parameter that differs by series counts as one."""
    groups: dict[str, list[str]] = {}
    for name in names:
        groups.setdefault(name.partition("[")[0], []).append(name)
    return [group for group in groups.values() if len(group) > 2][:_COLUMNS]


_Subject = tuple[xr.Dataset, list[Subject], str]  # with a title, for a series of a panel


def _subjects(run: xr.Dataset) -> list[_Subject]:
    if "time" not in run.dims:
        return []
    for site in ("x", "place"):
        if site in run.dims:
            counts = run["observed"].count([dim for dim in run["observed"].dims if dim != site])
            run = run.isel({site: int(counts.values.argmax()) if counts.ndim else run.sizes[site] // 2})
    if "series" in run.dims:
        name, alive = str(run["observation"].values[0]), run["loglik"].dropna("series")["series"].values
        chosen = alive[np.unique(np.linspace(0, len(alive) - 1, _MOST_SUBJECTS).astype(int))]
        return [(own_span(run.sel(series=each), "filtered_mean"), [(None, name)], f"{name}: {each}") for each in chosen]
    run = own_span(run, "filtered_mean")
    return [(run, group, "") for group in in_families(run, subjects_of(run))]


def _draw_subjects(place: FigureBase, subjects: list[_Subject], switching: bool) -> None:
    grid = style.panels(place, len(subjects) + switching, min(len(subjects) + switching, 2))
    if switching:
        regimes.draw_probabilities(grid[-1], subjects[0][0])
    for axes, (run, group, title) in zip(grid, subjects, strict=False):
        draw_group(axes, run, group)
        if switching:
            regimes.shade([axes], run)
        if title:
            axes.set_title(style.literal(title))


def _wants_logarithm(draws: Floats) -> bool:
    low, middle, high = np.quantile(draws, [0.02, 0.5, 0.98])
    return bool(draws.min() > 0 and high > 12 * low and high > 3 * middle)


def _draw_densities(axes: Axes, name: str, draws: Floats, prior: Floats, logarithmic: bool) -> None:
    """The range is the posterior's, and as much of the prior's as leaves that legible."""
    if logarithmic:
        draws, prior = np.log(draws), np.log(np.maximum(prior, 1e-300))
    (low, high), (first, last) = np.quantile(draws, [0.002, 0.998]), np.quantile(prior, [0.01, 0.99])
    reach = 0.7 * (high - low) or abs(low) or 1
    low, high = min(low, max(first, low - reach)), max(high, min(last, high + reach))
    for values, bins, label, colour in (
        (draws, int(np.clip(len(draws) ** 0.5, 12, 50)), "posterior", style.SKY),
        (prior, 20, "prior", style.GREY),
    ):
        counts, edges = np.histogram(values, bins, (low, high))
        heights = counts / len(values) / np.diff(edges)
        axes.stairs(heights, np.exp(edges) if logarithmic else edges, label=label, color=colour, fill=values is draws)
    axes.set(title=style.literal(name, 30), yticks=[], xscale="log" if logarithmic else "linear")
    if not logarithmic:
        axes.xaxis.set_major_locator(MaxNLocator(4))
    axes.spines["left"].set_visible(False)


def _draw_traces(axes: Axes, name: str, draws: Floats, r_hat: float, logarithmic: bool) -> None:
    some = style.thinned(draws.shape[1])
    axes.plot(some, draws[:8, some].T, linewidth=0.35, alpha=0.7, rasterized=True)
    axes.set(title="chains" + ("" if math.isnan(r_hat) else f", R-hat {r_hat:.3f}"), xlabel="draw")
    axes.set_ylabel(style.literal(name, 18))
    axes.set_yscale("log" if logarithmic else "linear")


def _closest_pairs(draws: dict[str, Floats]) -> list[tuple[str, str]]:
    """By the size of their rank correlation."""
    ranks = {name: (each.ravel().argsort().argsort() - (each.size - 1) / 2) for name, each in draws.items()}
    return sorted(itertools.combinations(draws, 2), key=lambda pair: -abs(ranks[pair[0]] @ ranks[pair[1]]))[:_COLUMNS]


def _draw_pair(axes: Axes, x: Floats, y: Floats, diverging: np.ndarray) -> None:
    some = slice(None, None, -(-len(x) // _MOST_DOTS))
    axes.plot(x[some], y[some], ".", ms=3 if len(x) > 500 else 4, mew=0, color=style.BLUE, alpha=0.5, rasterized=True)
    if diverging.any():
        axes.plot(x[diverging], y[diverging], "x", ms=3, color=style.RED, label="diverged", rasterized=True)
    axes.xaxis.set_major_locator(MaxNLocator(4))
    axes.set_title("joint draws")
