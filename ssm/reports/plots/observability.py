"""The plot of `observability`: for each set of observations, what it reveals and its rank."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from ssm.arrays import Flags
from ssm.reports.plots import style
from ssm.reports.summaries.observability import observed, setting
from ssm.spec.names import split_names

_MOST_ROWS = 63
_MOST_LABELS = 40
_CELL = 0.21  # inches
_HIDDEN, _FAINT = "#F6D9C4", "#DDDDDD"


def draw(figure: Figure, run: xr.Dataset) -> None:
    subtitle = setting(run).capitalize()[:3] + setting(run)[3:]
    if "subset" in run.dims:
        names, minimal = observed(run), run["minimal"].values
        # If not all fit, the minimal sets stay, and then the smallest.
        kept = np.sort(np.argsort(~minimal, kind="stable")[:_MOST_ROWS])
        subtitle += f"; {len(kept)} of {len(minimal):,} sets" if len(kept) < len(minimal) else ""
        rows = run.isel(subset=kept[np.argsort(-run["rank"].values[kept], kind="stable")])
        sets, minimal = [split_names(label) for label in rows["subset"].values], rows["minimal"].values
    else:
        names, rows, minimal = run["observation"].values.tolist(), run, np.zeros(1, dtype=bool)
        sets = [split_names(run["subset"].item()) if "subset" in run.coords else observed(run)]
    widths = [0.3 + _CELL * min(len(names), _MOST_LABELS), 0.3 + 1.3 * _CELL * min(run.sizes["state"], _MOST_LABELS), 2]
    longest = max(len(style.literal(name, 18)) for name in (*names, *run["state"].values))
    figure.set_size_inches(max(6.4, sum(widths) + 0.5), _CELL * max(len(sets), 1.5) + 1.25 + 0.065 * longest)
    left, middle, right = figure.subplots(1, 3, sharey=True, width_ratios=widths, squeeze=False)[0]
    _draw_sets(left, names, np.array([[name in each for name in names] for each in sets]), minimal)
    _draw_states(middle, run["state"].values.tolist(), np.atleast_2d(rows["observable"].values))
    _draw_ranks(right, rows, int(run.attrs["unknowns"]))
    left.set(ylim=(len(sets) - 0.5, -0.5), yticks=[])
    style.finish(figure, run, subtitle)
    entries = {"observable": style.BLUE, "not observable": _HIDDEN} | (
        {"minimal set": style.RED} if minimal.any() else {}
    )
    handles = [Patch(color=colour, label=label) for label, colour in entries.items()]
    figure.legend(handles=handles, loc="outside lower center", ncols=3)


def _head(axes: Axes, title: str, names: list[str]) -> None:
    ticks = range(0, len(names), -(-len(names) // _MOST_LABELS))
    labels = [style.literal(names[tick], 18) for tick in ticks]
    axes.set_xticks(ticks, labels, rotation=90 if max(map(len, labels)) > 2 else 0)
    axes.tick_params(length=0, labeltop=True, labelbottom=False)
    axes.set(xlabel=title, xlim=(-0.5, len(names) - 0.5))
    axes.spines[:].set_visible(False)


def _draw_sets(axes: Axes, names: list[str], members: Flags, minimal: Flags) -> None:
    rows, columns = np.indices(members.shape).reshape(2, -1)
    colours = np.where(members, np.where(minimal, style.RED, style.INK)[:, None], _FAINT)
    axes.scatter(columns, rows, s=np.where(members, 34, 8).ravel(), c=colours.ravel().tolist(), linewidths=0)
    _head(axes, "observed", names)


def _draw_states(axes: Axes, names: list[str], observable: Flags) -> None:
    edges = [np.arange(size + 1) - 0.5 for size in observable.shape[::-1]]
    colours = ListedColormap([_HIDDEN, style.BLUE])
    axes.pcolormesh(*edges, observable, cmap=colours, vmin=0, vmax=1, ec="white", lw=min(1.2, 50 / len(names)))
    _head(axes, "states and estimated parameters", names)


def _draw_ranks(axes: Axes, rows: xr.Dataset, unknowns: int) -> None:
    ranks, orders = np.atleast_1d(rows["rank"].values), np.atleast_1d(rows["order"].values)
    bars = axes.barh(
        range(len(ranks)), ranks, height=0.7, color=[style.BLUE if r == unknowns else "#BBBBBB" for r in ranks]
    )
    axes.bar_label(
        bars, [f"{rank}, order {order}" for rank, order in zip(ranks, orders, strict=True)], padding=3, size=7.5
    )
    axes.set(xlim=(0, 1.7 * unknowns), xticks=[])
    axes.set_xlabel(f"rank, of {unknowns}", loc="left")
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
