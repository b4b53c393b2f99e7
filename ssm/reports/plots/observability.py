"""The plot of `observability`: for each set of observations, what it reveals and its rank."""

import math

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from ssm.arrays import Flags
from ssm.reports.plots import style
from ssm.reports.reading import named, table_rows
from ssm.reports.summaries.observability import observed, setting
from ssm.spec.grammar.names import split_names

_MOST_ROWS = 63
_MOST_LABELS = 60
_MOST_TILES = 120
_CELL = 0.21  # inches
_HIDDEN, _FAINT = "#F6D9C4", "#DDDDDD"


def draw(figure: Figure, run: xr.Dataset) -> None:
    shown = _draw_subsets(figure, run) if "subset" in run.dims else _draw_one(figure, run)
    for label, colour in (("observable", style.BLUE), ("not observable", _HIDDEN)):
        figure.axes[-1].fill([], [], color=colour, label=label)
    style.finish(figure, run, setting(run).capitalize()[:3] + setting(run)[3:], shown)


def _draw_one(figure: Figure, run: xr.Dataset) -> list[str]:
    """A tile for each observation, and one for each unknown."""
    used = split_names(run["subset"].item()) if "subset" in run.coords else observed(run)
    unused = [name for name in run["observation"].values if name not in used]
    states, visible = run["state"].values, run["observable"].values
    rank = f"states and estimated parameters: rank {int(run['rank'])} of {run.attrs['unknowns']}"
    kinds = {
        "observed" + ", and in grey left out" * bool(unused): ((used, style.INK), (unused, _FAINT)),
        rank: ((states[visible], style.BLUE), (states[~visible], _HIDDEN)),
    }
    blocks = {
        title: [(style.literal(label, 22), colour) for names, colour in parts for label in named(run, names)]
        for title, parts in kinds.items()
    }
    width = 0.3 + 0.07 * max(len(label) for tiles in blocks.values() for label, _ in tiles)
    columns = min(int(6.4 / width), max(4, *map(len, blocks.values())))
    rows = [math.ceil(min(len(tiles), _MOST_TILES) / columns) for tiles in blocks.values()]
    figure.set_size_inches(6.6, 0.3 * sum(rows) + 1.4)
    grid = figure.subplots(2, 1, height_ratios=rows, squeeze=False)[:, 0]
    for axes, count, (title, tiles) in zip(grid, rows, blocks.items(), strict=True):
        labels, colours = zip(*tiles[:_MOST_TILES], strict=True)
        down, across = np.divmod(np.arange(len(labels)), columns)
        axes.barh(down, 0.96, 0.86, across, color=colours)
        for x, y, label, colour in zip(across, down, labels, colours, strict=True):
            ink = "white" if colour in (style.INK, style.BLUE) else style.INK
            axes.text(x + 0.48, y, label, color=ink, ha="center", va="center", fontsize=8)
        axes.set(title=title, xlim=(0, columns), ylim=(count - 0.5, -0.5))
        axes.set_axis_off()
    nouns = ("observations", "unknowns")
    return [style.part_shown(_MOST_TILES, len(tiles), n) for n, tiles in zip(nouns, blocks.values(), strict=True)]


def _draw_subsets(figure: Figure, run: xr.Dataset) -> list[str]:
    names, minimal = observed(run), run["minimal"].values
    # If not all fit, the minimal sets stay, and then the smallest.
    kept = np.sort(np.argsort(~minimal, kind="stable")[:_MOST_ROWS])
    rows = run.isel(subset=kept[np.argsort(-run["rank"].values[kept], kind="stable")])
    sets = [split_names(label) for label in rows["subset"].values]
    every = _columns(rows)
    columns = dict(list(every.items())[:_MOST_LABELS])
    widths = [0.3 + _CELL * len(names), 0.3 + _CELL * min(1.3 * len(columns), 10 + 0.5 * len(columns)), 2]
    longest = max(len(style.literal(name, 18)) for name in (*names, *columns))
    figure.set_size_inches(max(6.4, sum(widths) + 0.5), _CELL * max(len(sets), 1.5) + 1.45 + 0.065 * longest)
    left, middle, right = figure.subplots(1, 3, sharey=True, width_ratios=widths, squeeze=False)[0]
    _draw_sets(left, names, np.array([[name in each for name in names] for each in sets]), rows["minimal"].values)
    _draw_states(middle, list(columns), np.column_stack(list(columns.values())))
    _draw_ranks(right, rows, int(run.attrs["unknowns"]))
    left.set(ylim=(len(sets) - 0.5, -0.5), yticks=[])
    return [style.part_shown(len(kept), len(minimal), "sets"), style.part_shown(len(columns), len(every), "unknowns")]


def _columns(rows: xr.Dataset) -> dict[str, Flags]:
    """By title. Many members of a family that every set treats alike share one."""
    flags = dict(zip(rows["state"].values, rows["observable"].transpose("state", ...).values, strict=True))
    columns: dict[str, Flags] = {}
    for title, names in table_rows(rows, flags).items():
        alike = all((flags[name] == flags[names[0]]).all() for name in names)
        columns |= {title: flags[names[0]]} if alike else {name: flags[name] for name in names}
    return columns


def _head(axes: Axes, title: str, names: list[str]) -> None:
    labels = [style.literal(name, 18) for name in names]
    axes.set_xticks(range(len(names)), labels, rotation=90 if max(map(len, labels)) > 2 else 0)
    axes.tick_params(length=0, labeltop=True, labelbottom=False)
    axes.set(xlabel=title, xlim=(-0.5, len(names) - 0.5))
    axes.spines[:].set_visible(False)


def _draw_sets(axes: Axes, names: list[str], members: Flags, minimal: Flags) -> None:
    rows, columns = np.indices(members.shape).reshape(2, -1)
    colours = np.where(members, np.where(minimal, style.RED, style.INK)[:, None], _FAINT)
    axes.scatter(columns, rows, s=np.where(members, 34, 8).ravel(), c=colours.ravel().tolist(), linewidths=0)
    if minimal.any():
        axes.plot([], [], "o", color=style.RED, label="minimal set")
    _head(axes, "observed", names)


def _draw_states(axes: Axes, names: list[str], observable: Flags) -> None:
    edges = [np.arange(size + 1) - 0.5 for size in observable.shape[::-1]]
    colours = ListedColormap([_HIDDEN, style.BLUE])
    axes.pcolormesh(*edges, observable, cmap=colours, vmin=0, vmax=1, ec="white", lw=min(1.2, 50 / len(names)))
    _head(axes, "states and estimated parameters" if len(names) > 6 else "unknowns", names)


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
