"""The look that all plots share."""

import contextlib
import math
import textwrap
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure, FigureBase
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from ssm.arrays import Floats
from ssm.errors import SpecError, printable
from ssm.methods.filtering.scores import Z95
from ssm.results.files import PathLike, replacing

# Okabe and Ito's colours, which readers with colour blindness can tell apart.
BLUE, RED, GREEN, ORANGE, PURPLE, SKY = "#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9"
# For a legend among dots, where its own would pass for data.
BOXED: dict[str, Any] = {"frameon": True, "edgecolor": "#CCCCCC", "fancybox": False, "handletextpad": 0.1}
INK, GREY = "#222222", "#808080"
FORMATS = ("png", "pdf", "svg", "eps", "jpg", "jpeg", "tif", "tiff", "webp")
PANEL = (3.2, 2.15)  # inches
MOST_PANELS = 12
_MOST_POINTS = 4000
_BAND = "_band of "  # a legend skips a label that starts with an underscore

_STYLE: dict[Any, Any] = {
    "font.size": 8.5,
    "axes.titlesize": 9.5,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.linewidth": 0.6,
    "axes.formatter.limits": (-4, 6),
    "axes.formatter.useoffset": False,
    "axes.prop_cycle": mpl.rcsetup.cycler("color", [BLUE, RED, GREEN, ORANGE, PURPLE, SKY, INK, GREY]),
    "lines.linewidth": 1.3,
    "legend.frameon": False,
    "date.converter": "concise",
    "savefig.dpi": 170,
    "pdf.fonttype": 42,
    "text.usetex": False,
    "text.parse_math": True,
}


def image_format(path: PathLike) -> str:
    suffix = Path(path).suffix.lower().lstrip(".")
    if suffix not in FORMATS:
        raise SpecError(f"cannot write {printable(str(path))}: a plot's name must end in one of {', '.join(FORMATS)}.")
    return suffix


@contextlib.contextmanager
def house() -> Iterator[None]:
    with mpl.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "All-NaN|Mean of empty|Degrees of freedom", RuntimeWarning)
        yield


@contextlib.contextmanager
def drawing(path: PathLike | None) -> Iterator[Figure]:
    """A figure to draw on in the house style. It is saved to `path`, or else handed to pyplot."""
    kind = None if path is None else image_format(path)
    with house():
        if path is None:
            from matplotlib import pyplot

            yield pyplot.figure(layout="constrained")
            return
        figure = Figure(layout="constrained")
        yield figure
        with replacing(path) as scratch:
            figure.savefig(scratch, format=kind)


def literal(text: object, width: int = 44) -> str:
    """Users' text, which matplotlib must not read as mathematics."""
    line = printable(" ".join(str(text).split()))
    return (line if len(line) <= width else f"{line[: width - 1]}…").replace("$", r"\$")


def columns_for(count: int) -> int:
    return count if count <= 3 else 2 if count == 4 else 4 if count in (7, 8) or count > 9 else 3


def panels(figure: FigureBase, count: int, columns: int | None = None, together: int = 1) -> list[Axes]:
    """Axes in rows that each fill the width, and that keep each `together` side by side.

    A whole figure is sized to fit them.
    """
    columns = columns or columns_for(count)
    rows = math.ceil(count / columns)
    if isinstance(figure, Figure):
        zoom = 1.9 if count == 1 else 1.25 if columns == 2 else 1
        figure.set_size_inches(PANEL[0] * columns * zoom, PANEL[1] * rows * min(zoom, 1.4) + 0.8)
    lengths = [together * len(row) for row in np.array_split(range(count // together), rows)]
    if len(set(lengths)) == 1:
        return list(figure.subplots(rows, lengths[0], squeeze=False).flat)
    strips = figure.subfigures(rows, 1, squeeze=False)[:, 0]
    return [axes for strip, n in zip(strips, lengths, strict=True) for axes in strip.subplots(1, n, squeeze=False)[0]]


def part_shown(shown: int, total: int, noun: str) -> str:
    """What a title says when there is no room for all."""
    return f"{shown} of {total:,} {noun}" if shown < total else ""


def name_panel(axes: Axes, run: xr.Dataset, dim: str, name: str) -> None:
    """Title a panel with a state, observation or control, its description and its unit."""
    description, unit = (
        run[f"{dim}_{field}"].sel({dim: name}).item() if f"{dim}_{field}" in run.coords else ""
        for field in ("description", "unit")
    )
    axes.set_title(literal(f"{name}: {description}" if description else name))
    axes.set_ylabel(literal(unit, 30))


def time_label(run: xr.Dataset) -> str:
    if run["time"].dtype.kind == "M":
        return str(run["time"].attrs.get("time_zone", ""))
    return literal(run["time"].attrs.get("unit", "time"))


def whole_times(axes: Axes, time: Any) -> None:
    """No tick at 1992.5 on an axis of years."""
    if time.dtype.kind in "if" and not (time % 1).any():
        axes.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))


def band(axes: Axes, time: Any, mean: Floats, sd: Floats, colour: str, label: str, **line: Any) -> None:
    """A line inside its 95% band."""
    axes.plot(time, mean, color=colour, label=label, **{"linewidth": 1.0, **line})
    half = np.where(np.isfinite(sd), Z95 * sd, np.nan)
    some = thinned(len(mean))
    shade(axes, time[some], (mean - half)[some], (mean + half)[some], colour, label)


def shade(axes: Axes, time: Any, low: Floats, high: Floats, colour: str, label: str, **more: Any) -> None:
    """The band of the line with this label. Its edges keep it visible where it is as narrow as the data's dots."""
    colours: dict[str, Any] = {"facecolor": (colour, 0.18), "edgecolor": (colour, 0.5), "linewidth": 0.35}
    axes.fill_between(time, low, high, label=f"{_BAND}{label}", **colours, **more)


def limits(run: xr.Dataset, name: str, mean: xr.DataArray, sd: xr.DataArray, **labels: Any) -> Floats:
    """The two ends of a 95% band, along a first axis: from the quantiles of this name, if the run has them."""
    if name in run:
        return run[name].sel(labels).isel(quantile=[0, -1]).transpose("quantile", ...).values
    return np.array([mean - Z95 * sd, mean + Z95 * sd])


def fan(axes: Axes, time: Any, quantiles: Floats, colour: str, label: str) -> None:
    """A median inside its 80% and 95% bands, from five quantiles by time."""
    axes.plot(time, quantiles[:, 2], color=colour, label=label, linewidth=1.0)
    some, edges = thinned(len(time)), np.where(np.isfinite(quantiles), quantiles, np.nan)
    for k in (0, 1):
        shade(axes, time[some], edges[some, k], edges[some, -1 - k], colour, label)


def dots(axes: Axes, x: Any, y: Floats, label: str, colour: str = INK, *, hollow: bool = False) -> None:
    count = int(np.isfinite(y).sum())
    if count:
        size = (2.8 if count <= 20 else 2.0 if count <= 120 else 1.5 if count <= 1500 else 0.8) * (
            1.25 if hollow else 1
        )
        face = "none" if hollow else colour
        axes.plot(
            x,
            y,
            "o",
            ms=size,
            mew=size / 4,
            mec=colour,
            mfc=face,
            label=label,
            zorder=1.8,
            rasterized=count > _MOST_POINTS,
        )


def thinned(count: int) -> Any:
    """Indexes of no more points than a page can show."""
    return np.unique(np.linspace(0, count - 1, min(count, _MOST_POINTS)).astype(int))


def colour_scale(values: Floats) -> dict[str, Any]:
    """Values of both signs are red and blue about a white zero."""
    finite = values[np.isfinite(values)]
    low, high = (finite.min(), finite.max()) if finite.size else (0, 0)
    reach = max(-low, high)
    return {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach} if min(-low, high) > 0.2 * reach else {"cmap": "viridis"}


def field(axes: Axes, values: xr.DataArray, colours: str | None = None) -> None:
    """A field over time and space, as a map with its scale."""
    values = values.isel(time=thinned(values.sizes["time"])).transpose("x", "time")
    scale = {"cmap": colours} if colours else colour_scale(values.values)
    mesh = axes.pcolormesh(values["time"], values["x"], values, **scale, shading="nearest", rasterized=True)
    axes.figure.colorbar(mesh, ax=axes, pad=0.02).outline.set_visible(False)
    axes.set_ylabel("x")


def sites(axes: Axes, time: Any, x: Floats, label: str = "") -> None:
    """The points of measurement on the map of a field."""
    axes.plot(time, x, "o", ms=3.2 if len(x) <= 60 else 2, mfc="white", mec=INK, mew=0.4, label=label)


def finish(figure: Figure, run: xr.Dataset, subtitle: str = "", shown: Iterable[str] = ()) -> None:
    """The title, and one legend for all panels. `shown` tells what there was room for, as from `part_shown`."""
    method = f", {run.attrs['method']}" if "method" in run.attrs else ""
    title = f"{run.attrs['model']}: {run.attrs['verb']}{method}" + (f". {subtitle}" if subtitle else "")
    lines = textwrap.wrap(printable(title), int(figure.get_figwidth() * 12), max_lines=2, placeholder=" …")
    lines += [f"Shown: {listed}"] if (listed := "; ".join(filter(None, shown))) else []
    figure.suptitle(
        "\n".join(literal(line, 400) for line in lines), x=0.01, ha="left", fontsize=10.5, fontweight="bold"
    )
    for axes in figure.axes:
        if isinstance(axes.xaxis.get_major_locator(), AutoDateLocator):
            # By default there are up to eleven dates, which collide on a small panel.
            locator = AutoDateLocator(minticks=2, maxticks=6)
            axes.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))
    legend(figure)


def legend_entries(figure: Figure) -> dict[str, Any]:
    """Those of all the panels that have no legend of their own. A line is shown on its band."""
    entries: dict[str, Any] = {}
    for axes in (each for each in figure.axes if each.get_legend() is None):
        handles, labels = axes.get_legend_handles_labels()
        bands = {each.get_label(): each for each in axes.collections}
        for label, handle in zip(labels, handles, strict=True):
            entries.setdefault(label, (_key(bands[_BAND + label]), handle) if _BAND + label in bands else _key(handle))
    return entries


def _key(handle: Any) -> Any:
    """A filled area as a patch. Up to 3.10.3 at least, matplotlib cannot show a subfigure's area in a legend above."""
    if not isinstance(handle, PolyCollection):
        return handle
    colours: list[Any] = [handle.get_facecolor(), handle.get_edgecolor()]
    face, edge = (each[0] if len(each) else "none" for each in colours)
    return Patch(facecolor=face, edgecolor=edge, linewidth=np.ravel(handle.get_linewidth())[0])


def legend(figure: Figure) -> None:
    if entries := legend_entries(figure):
        widths = [0.65 + 0.062 * len(label) for label in entries]  # inches
        columns = len(entries)
        while columns > 1 and sum(map(max, np.array_split(widths, columns))) > figure.get_figwidth():
            columns -= 1
        columns = math.ceil(len(entries) / math.ceil(len(entries) / columns))  # so that the last row is not a stub
        figure.legend(entries.values(), entries.keys(), loc="outside lower center", ncols=columns)
