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
from ssm.reports.plots import regimes, style
from ssm.reports.plots.bands import draw_subject
from ssm.reports.plots.filter import subjects_of
from ssm.reports.reading import own_span
from ssm.results.provenance import model_of_run

_MOST_PARAMETERS, _MOST_SUBJECTS, _COLUMNS = 8, 4, 4
_MOST_DOTS = 1500


def draw(figure: Figure, run: xr.Dataset) -> None:
    run, subtitle = _one_posterior(run)
    subjects = _subjects(run)
    names = sorted(map(str, run["parameter"].values), key=lambda name: "[" in name)
    names = [name for name in names if run["estimate"].sel(parameter=name).notnull()]
    if len(names) > _MOST_PARAMETERS:
        subtitle += f" {_MOST_PARAMETERS} of {len(names)} parameters."
    names = names[:_MOST_PARAMETERS]
    draws = {name: run["posterior"].sel(parameter=name).values for name in names}
    priors = {name: run["prior"].sel(parameter=name).values for name in names}
    logarithmic = {name: _wants_logarithm(draws[name]) for name in names}
    pairs = _closest_pairs(draws)
    rows = math.ceil(len(names) / 2)
    switching = "regime" in run.dims and "series" not in run.dims
    heights = [1.3 * math.ceil((len(subjects) + switching) / 2), 0.75 * rows, 1.0 * bool(pairs)]
    figure.set_size_inches(style.PANEL[0] * 3.4, style.PANEL[1] * sum(heights) + 0.9)
    used = [height for height in heights if height]
    parts = list(figure.subfigures(len(used), 1, squeeze=False, height_ratios=used)[:, 0])
    if subjects:
        _draw_subjects(parts.pop(0), subjects, switching)
    grid = style.panels(parts.pop(0), 2 * len(names), min(_COLUMNS, 2 * len(names)))
    for name, left, right in zip(names, grid[::2], grid[1::2], strict=True):
        _draw_densities(left, name, draws[name].ravel(), priors[name], logarithmic[name])
        _draw_traces(right, draws[name], float(run["r_hat"].sel(parameter=name)), logarithmic[name])
    for axes, (a, b) in zip(style.panels(parts[0], len(pairs), _COLUMNS) if pairs else [], pairs, strict=True):
        _draw_pair(axes, draws[a].ravel(), draws[b].ravel(), run["diverging"].values.ravel())
        scales = ["log" if logarithmic[name] else "linear" for name in (a, b)]
        axes.set(xlabel=style.literal(a, 24), ylabel=style.literal(b, 24), xscale=scales[0], yscale=scales[1])
    for axes in figure.axes:
        for axis in (axis for axis in (axes.xaxis, axes.yaxis) if axis.get_scale() == "log"):
            axis.set_minor_formatter(NullFormatter())
    style.finish(figure, run, subtitle.strip() or model_of_run(run).description)


def _one_posterior(run: xr.Dataset) -> tuple[xr.Dataset, str]:
    """Of several, the one that most needs looking at."""
    dims = [dim for dim in run["r_hat"].dims if dim != "parameter"]
    if not dims:
        return run, ""
    worst = run["r_hat"].fillna(0).max("parameter") + run["estimate"].notnull().any("parameter")
    run = run.isel(dict(zip(dims, np.unravel_index(worst.values.argmax(), worst.shape), strict=True)))
    labels = [f"until {time_text(run[dim].values[()])}" if dim == "origin" else str(run[dim].item()) for dim in dims]
    return run, f"{' '.join(labels)}, the highest R-hat of {worst.size:,} posteriors." if worst.size > 1 else ""


_Subject = tuple[xr.Dataset, str | None, str | None, str]  # with its state, observation and title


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
        return [(own_span(run.sel(series=each), "filtered_mean"), None, name, f"{name}: {each}") for each in chosen]
    run = own_span(run, "filtered_mean")
    return [(run, state, observation, "") for state, observation in subjects_of(run)[:_MOST_SUBJECTS]]


def _draw_subjects(place: FigureBase, subjects: list[_Subject], switching: bool) -> None:
    grid = style.panels(place, len(subjects) + switching, min(len(subjects) + switching, 2))
    if switching:
        regimes.draw_probabilities(grid[-1], subjects[0][0])
    for axes, (run, state, observation, title) in zip(grid, subjects, strict=False):
        draw_subject(axes, run, state, observation)
        if switching:
            regimes.shade([axes], run)
        style.name_panel(axes, run, *(("observation", observation) if observation else ("state", str(state))))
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
    for values, bins, label, colour in ((draws, 50, "posterior", style.SKY), (prior, 20, "prior", style.GREY)):
        counts, edges = np.histogram(values, bins, (low, high))
        heights = counts / len(values) / np.diff(edges)
        axes.stairs(heights, np.exp(edges) if logarithmic else edges, label=label, color=colour, fill=values is draws)
    axes.set(title=style.literal(name, 30), yticks=[], xscale="log" if logarithmic else "linear")
    if not logarithmic:
        axes.xaxis.set_major_locator(MaxNLocator(4))
    axes.spines["left"].set_visible(False)


def _draw_traces(axes: Axes, draws: Floats, r_hat: float, logarithmic: bool) -> None:
    some = style.thinned(draws.shape[1])
    axes.plot(some, draws[:8, some].T, linewidth=0.35, alpha=0.7, rasterized=True)
    axes.set(title="chains" + ("" if math.isnan(r_hat) else f", R-hat {r_hat:.3f}"))
    axes.set_yscale("log" if logarithmic else "linear")


def _closest_pairs(draws: dict[str, Floats]) -> list[tuple[str, str]]:
    """By the size of their rank correlation."""
    ranks = {name: (each.ravel().argsort().argsort() - (each.size - 1) / 2) for name, each in draws.items()}
    return sorted(itertools.combinations(draws, 2), key=lambda pair: -abs(ranks[pair[0]] @ ranks[pair[1]]))[:_COLUMNS]


def _draw_pair(axes: Axes, x: Floats, y: Floats, diverging: np.ndarray) -> None:
    some = slice(None, None, -(-len(x) // _MOST_DOTS))
    axes.plot(x[some], y[some], ".", ms=2, mew=0, color=style.BLUE, alpha=0.45, rasterized=True)
    if diverging.any():
        axes.plot(x[diverging], y[diverging], "x", ms=3, color=style.RED, label="diverged", rasterized=True)
    axes.xaxis.set_major_locator(MaxNLocator(4))
