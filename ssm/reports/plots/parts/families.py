"""The members of a family in one panel: a few as lines, many as a map over time, and a grid as it ends."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.axis import Axis

from ssm.arrays import Floats
from ssm.dates.calendar import time_text
from ssm.reports.plots import style
from ssm.spec.grammar.names import split_index

_MOST_LINES = 8
_MOST_TICKS = 8


def draw_family(
    axes: Axes, values: xr.DataArray, dim: str, what: str = "", ends: Floats | None = None, data: Floats | None = None
) -> bool:
    """Draw `values`, averaged over all but time and `dim`, and tell whether time runs along the panel.

    `data` is (time, dim), and so are both `ends` of the bands.
    """
    names, time = [str(name) for name in values[dim].values], values["time"].values
    others = [each for each in values.dims if each not in ("time", dim)]
    paths = values.mean(others).transpose("time", dim).values
    members = [split_index(name)[1] for name in names]
    notes, sets = [what, "mean" if others else ""], sets_of(values[dim])
    description, unit = (_shared(values, f"{dim}_{field}") for field in ("description", "unit"))
    if len(names) <= _MOST_LINES:
        _draw_lines(axes, time, paths, [", ".join(each) for each in members], ends, data)
        axes.set_ylabel(style.literal(unit, 30))
    elif sides := _grid(members):
        last = int(np.flatnonzero(np.append(True, np.isfinite(paths[1:]).any(axis=1)))[-1])
        _draw_map(axes, np.arange(len(sides[1]), dtype=float), paths[last].reshape(len(sides[0]), -1), sides[0], unit)
        label_ticks(axes.xaxis, sides[1])
        axes.set_xlabel(style.literal("".join(sets[1:])))
        _name_rows(axes, sets[:1])
        notes.append(f"at time {time_text(time[last])}")
    else:
        some = style.thinned(len(time))
        _draw_map(axes, time[some], paths[some].T, [", ".join(each) for each in members], unit)
        _name_rows(axes, sets)
    if timed := len(names) <= _MOST_LINES or not _grid(members):
        axes.set_xlabel(style.time_label(values.to_dataset(name="values")))
        style.whole_times(axes, time)
    title = split_index(names[0])[0] + (f": {description}" if description else "")
    axes.set_title(style.literal(", ".join(filter(None, [title, *notes]))))
    return timed


def sets_of(labels: xr.DataArray) -> tuple[str, ...]:
    """Those that a family's members run over."""
    return tuple(labels.attrs.get("sets", {}).get(split_index(str(labels.values[0]))[0], ()))


def draw_estimates(axes: Axes, names: xr.DataArray, middle: Floats, low: Floats, high: Floats) -> None:
    """A family of parameters side by side, each with its interval."""
    places = np.arange(len(names))
    axes.vlines(places, low, high, color=style.BLUE, linewidth=0.8)
    axes.plot(places, middle, "o", ms=2.8 if len(names) <= 60 else 1.2, color=style.BLUE)
    label_ticks(axes.xaxis, [", ".join(split_index(str(name))[1]) for name in names.values])
    title = f"{split_index(str(names.values[0]))[0]}, with 95% intervals"
    axes.set(title=style.literal(title), xlabel=style.literal(", ".join(sets_of(names))))


def _name_rows(axes: Axes, sets: tuple[str, ...]) -> None:
    name = style.literal(", ".join(sets))
    axes.set_ylabel(name, rotation=0 if len(name) < 3 else 90, labelpad=6)


def _shared(values: xr.DataArray, coordinate: str) -> str:
    texts = set(values[coordinate].values) if coordinate in values.coords else set()
    return str(texts.pop()) if len(texts) == 1 else ""


def _draw_lines(
    axes: Axes, time: Floats, paths: Floats, labels: list[str], ends: Floats | None, data: Floats | None
) -> None:
    lines = axes.plot(time, paths, linewidth=1)
    some = style.thinned(len(time))
    for index, line in enumerate(lines):
        if data is not None:
            style.dots(axes, time, data[:, index], "", str(line.get_color()))
    # The band of a vague start would flatten everything else.
    limits = axes.get_ylim()
    if ends is not None:
        lows, highs = np.where(np.isfinite(ends + paths), ends, np.nan)[:, some]
        for line, low, high in zip(lines, lows.T, highs.T, strict=True):
            axes.fill_between(time[some], low, high, color=line.get_color(), alpha=0.12, linewidth=0)
        reach = limits[1] - limits[0]
        axes.set_ylim(*np.clip(axes.get_ylim(), limits[0] - reach / 2, limits[1] + reach / 2))
    axes.legend(lines, [style.literal(label, 16) for label in labels], fontsize=7, ncols=1 + len(labels) // 5)


def _grid(members: list[tuple[str, ...]]) -> tuple[list[str], list[str]] | None:
    """The rows and columns, if the members fill a grid."""
    rows, columns = (list(dict.fromkeys(each[axis] for each in members)) for axis in (0, -1))
    filled = len(rows) * len(columns) == len(members) and members == [(a, b) for a in rows for b in columns]
    return (rows, columns) if filled and min(len(rows), len(columns)) > 2 else None


def _draw_map(axes: Axes, along: Floats, values: Floats, rows: list[str], unit: str) -> None:
    scale = style.colour_scale(values)
    mesh = axes.pcolormesh(along, np.arange(len(rows)), values, shading="nearest", rasterized=True, **scale)
    axes.figure.colorbar(mesh, ax=axes, pad=0.02, label=style.literal(unit, 30)).outline.set_visible(False)
    label_ticks(axes.yaxis, rows)


def label_ticks(axis: Axis, labels: list[str]) -> None:
    stride = next(
        n for scale in (1, 10, 100, 1000) for n in (scale, 2 * scale, 5 * scale) if len(labels) <= _MOST_TICKS * n
    )
    ticks = range(stride - 1, len(labels), stride)
    texts = [style.literal(labels[tick], 12) for tick in ticks]
    crowded = axis.axis_name == "x" and sum(map(len, texts)) > 28  # type: ignore[attr-defined]
    slant: dict[str, Any] = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
    axis.set_ticks(ticks, texts, **slant)
