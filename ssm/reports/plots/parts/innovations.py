"""Diagnostic panels: the standardised innovations over time, their autocorrelation and their quantiles."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import FigureBase
from matplotlib.ticker import MaxNLocator
from scipy.special import ndtri

from ssm.arrays import Floats
from ssm.methods.filtering.diagnostics import MOST_LAGS, standardised
from ssm.methods.filtering.scores import Z95
from ssm.reports.plots import style
from ssm.reports.reading import in_colours

_MOST_COLOURS = 6


def draw_innovations(figure: FigureBase, run: xr.Dataset) -> None:
    course, memory, quantiles = style.panels(figure, 3)
    names = [name for name in run["observation"].values if run["innovation"].sel(observation=name).count()]
    groups, longest = in_colours(run, names, _MOST_COLOURS), 1
    for index, (title, members) in enumerate(groups.items()):
        times, series = zip(*(_standardised(run.sel(observation=name)) for name in members), strict=True)
        time, z, colour = np.concatenate(times), np.concatenate(series), f"C{index}"
        some, longest = style.thinned(len(z)), max(longest, len(z))
        style.dots(course, time[some], z[some], "", colour)
        label = style.literal(f" {title}", 16) if run.sizes["observation"] > 1 else ""
        quantiles.plot(ndtri((some + 0.5) / len(z)), np.sort(z)[some], ".", ms=3, color=colour, label=label)
        centred = [each - z.mean() for each in series if len(each) > 2 and each.std() > 0]
        if centred:
            lags = np.arange(1, min(MOST_LAGS, max(map(len, centred)) - 1) + 1)
            products = [sum(each[lag:] @ each[: max(len(each) - lag, 0)] for each in centred) for lag in (0, *lags)]
            width = 0.8 / len(groups)
            places = lags + (index - (len(groups) - 1) / 2) * width
            memory.bar(places, np.divide(products[1:], products[0]), width, color=colour)
    for axes, limit in ((course, Z95), (memory, Z95 / np.sqrt(longest))):
        axes.axhspan(-limit, limit, color=style.GREY, alpha=0.15, linewidth=0, zorder=0)
        axes.axhline(0, color=style.GREY, linewidth=0.6)
    quantiles.axline((0, 0), slope=1, color=style.GREY, linewidth=0.8)
    settings: dict[str, Any] = {"fontsize": 7, "columnspacing": 0.5, "labelspacing": 0.2}
    if run.sizes["observation"] > 1:
        quantiles.legend(ncols=1 + (len(groups) > 3), loc="lower right", **settings, **style.BOXED)
    memory.xaxis.set_major_locator(MaxNLocator(integer=True))
    style.whole_times(course, run["time"].values)
    course.set(title="standardised innovations", xlabel=style.time_label(run))
    memory.set(title="autocorrelation of innovations", xlabel="lag")
    quantiles.set(title="quantiles of innovations", xlabel="normal quantile")


def _standardised(one: xr.Dataset) -> tuple[Any, Floats]:
    """The times and values of one observation's innovations."""
    z = standardised(one["innovation"].values, one["predicted_observation_sd"].values).T
    return np.broadcast_to(one["time"].values, z.shape)[np.isfinite(z)], z[np.isfinite(z)]
