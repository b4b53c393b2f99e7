"""Diagnostic panels: the standardised innovations over time, their autocorrelation and their quantiles."""

import numpy as np
import xarray as xr
from matplotlib.figure import FigureBase
from matplotlib.ticker import MaxNLocator
from scipy.special import ndtri

from ssm.methods.filtering.diagnostics import MOST_LAGS, standardised
from ssm.methods.filtering.scores import Z95
from ssm.reports.plots import style

_MOST_OBSERVATIONS = 6


def draw_innovations(figure: FigureBase, run: xr.Dataset) -> None:
    course, memory, quantiles = style.panels(figure, 3)
    names = [name for name in run["observation"].values if run["innovation"].sel(observation=name).count()]
    names, longest = names[:_MOST_OBSERVATIONS], 1
    for index, name in enumerate(names):
        one = run.sel(observation=name)
        z = standardised(one["innovation"].values, one["predicted_observation_sd"].values).T
        present = np.isfinite(z)
        time, z, colour = np.broadcast_to(run["time"].values, z.shape)[present], z[present], f"C{index}"
        some, longest = style.thinned(len(z)), max(longest, len(z))
        style.dots(course, time[some], z[some], "", colour)
        quantiles.plot(
            ndtri((some + 0.5) / len(z)), np.sort(z)[some], ".", ms=3, color=colour, label=style.literal(f" {name}", 16)
        )
        if len(z) > 2 and z.std() > 0:
            centred, lags = z - z.mean(), np.arange(1, min(MOST_LAGS, len(z) - 1) + 1)
            correlation = [centred[lag:] @ centred[:-lag] / (centred @ centred) for lag in lags]
            width = 0.8 / len(names)
            memory.bar(lags + (index - (len(names) - 1) / 2) * width, correlation, width, color=colour)
    for axes, limit in ((course, Z95), (memory, Z95 / np.sqrt(longest))):
        axes.axhspan(-limit, limit, color=style.GREY, alpha=0.15, linewidth=0, zorder=0)
        axes.axhline(0, color=style.GREY, linewidth=0.6)
    quantiles.axline((0, 0), slope=1, color=style.GREY, linewidth=0.8)
    quantiles.legend(ncols=1 + (len(names) > 3), fontsize=7, handletextpad=0, columnspacing=0.5, loc="lower right")
    memory.xaxis.set_major_locator(MaxNLocator(integer=True))
    style.whole_times(course, run["time"].values)
    course.set(title="standardised innovations", xlabel=style.time_label(run))
    memory.set(title="their autocorrelation", xlabel="lag")
    quantiles.set(title="their quantiles", xlabel="normal quantile")
