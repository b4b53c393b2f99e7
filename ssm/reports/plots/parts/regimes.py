"""A run's regimes: their probabilities over time, and shading behind other panels."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh

from ssm.reports.plots import style
from ssm.reports.reading import regime_probabilities, seen

# Grey comes first, as for recessions, since the bands that lie over it are coloured.
_COLOURS = (style.GREY, style.PURPLE, "#E0D020", style.SKY, style.ORANGE, style.GREEN, style.BLUE)


def _colours(probabilities: xr.DataArray) -> dict[int, str]:
    """For all but the commonest regime, which is left blank as expansions are beside recessions."""
    shares = probabilities.mean([dim for dim in probabilities.dims if dim != "regime"]).fillna(0).values
    return {int(k): _COLOURS[n % len(_COLOURS)] for n, k in enumerate(np.delete(range(len(shares)), shares.argmax()))}


def shade(panels: Iterable[Axes], run: xr.Dataset, whole: xr.Dataset | None = None) -> None:
    """The times at which each regime is the likeliest. `whole` is the panel that this series is one of."""
    if "regime" not in run.dims or (probabilities := regime_probabilities(run)).ndim > 2:
        return
    time, likeliest = run["time"].values, probabilities.fillna(0).values.argmax(axis=1)
    past = np.ones(len(time), dtype=bool) if "regimes" in run else seen(run)
    edges = np.concatenate([time[:1], time[:-1] + np.diff(time) / 2, time[-1:]])
    for axes in (each for each in panels if not each.findobj(QuadMesh)):
        for regime, colour in _colours(regime_probabilities(run if whole is None else whole)).items():
            on = np.repeat((likeliest == regime) & past, 2)
            label = style.literal(run["regime"].values[regime], 24)
            across: dict[str, Any] = {"transform": axes.get_xaxis_transform(), "linewidth": 0, "zorder": 0}
            axes.fill_between(np.repeat(edges, 2)[1:-1], 0, 1, on, color=colour, alpha=0.25, label=label, **across)


def draw_probabilities(axes: Axes, run: xr.Dataset) -> None:
    """Stacked. The commonest regime has the blank above them."""
    probabilities = regime_probabilities(run)
    colours, time = _colours(probabilities), run["time"].values
    mean = probabilities.mean([dim for dim in probabilities.dims if dim not in ("time", "regime")]).values
    below, some = np.zeros(len(time)), style.thinned(len(time))
    labels = [style.literal(each, 24) for each in run["regime"].values]
    for regime, colour in colours.items():
        label, above = labels[regime], below + mean[:, regime]
        axes.fill_between(time[some], below[some], above[some], step="mid", color=colour, alpha=0.6, lw=0, label=label)
        below = above
    if "regimes" not in run and not (past := seen(run)).all():
        axes.axvline(time[past][-1], color=style.GREY, linewidth=0.7, linestyle=":", label="forecast starts")
    what = str(probabilities.name).replace("_", " ") + " of"
    what = what if "regimes" not in run else "times in" if probabilities.ndim == 2 else "share of runs in"
    usual = next(label for k, label in enumerate(labels) if k not in colours)
    title = f"{what} {labels[next(iter(colours))] if len(colours) == 1 else 'each regime'}; the rest is {usual}"
    if "regimes" in run and probabilities.ndim == 2:
        axes.set_yticks([])
    axes.set(ylim=(0, 1), title=title, xlabel=style.time_label(run))
    style.whole_times(axes, time)
