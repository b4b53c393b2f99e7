"""Where the rows of a timeline go in a result, whose series share one axis of time."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from ssm.arrays import Flags, Floats, Integers, Times
from ssm.data.alignment import Aligned
from ssm.errors import SolverError
from ssm.results.provenance import text_or_numbers
from ssm.spec.model import Model

Labelled = tuple[tuple[str, ...], Any]


class Layout:
    """Each series is run once, or once per label of `repeat` (an origin or a run). Each such run is an item.

    Dense arrays have the shape (series, repeats, time, ...), whether or not the result shows the first two.
    """

    def __init__(self, model: Model, aligned: Aligned, repeat: tuple[str, Times] | None = None) -> None:
        self.model, self.aligned = model, aligned
        self.repeats = len(repeat[1]) if repeat else 1
        self.item_series = np.repeat(np.arange(aligned.timeline.count), self.repeats)
        self.timeline = aligned.timeline.take(self.item_series)
        self.coords: dict[str, Any] = {}
        self.positions = np.zeros(1, dtype=np.int64)  # of the timeline's series, among all
        if aligned.series is not None:
            labels = text_or_numbers(aligned.series)
            rejected = np.array(list(aligned.rejected), dtype=str if labels.dtype.kind == "U" else labels.dtype)
            self.coords["series"] = np.union1d(labels, rejected) if len(rejected) else labels
            self.positions = np.searchsorted(self.coords["series"], labels) if len(rejected) else np.arange(len(labels))
        if repeat:
            self.coords[repeat[0]] = repeat[1]
        self.leading = tuple(self.coords)
        self.time, self._slots = _time_axis(aligned, model.time.step)
        self.coords["time"] = self.time
        if aligned.places is not None:
            self.coords["place"] = aligned.places
        self.shape = (len(self.coords.get("series", [0])), self.repeats, len(self.time))
        self.causes: dict[int, str] = {}  # by item

    @functools.cached_property
    def times(self) -> Times:
        """Each row's label."""
        times = self.aligned.times
        return times if self.repeats == 1 else times[self.aligned.timeline.rows_of(self.item_series)]

    @functools.cached_property
    def _cells(self) -> Integers:
        """Each item's place among (series, repeats)."""
        return (self.positions[:, None] * self.repeats + np.arange(self.repeats)).ravel()

    def fail(self, causes: Mapping[int, str], error: type[Exception] = SolverError) -> None:
        """Record items that failed. Unless other series or runs remain, that is an error."""
        self.causes = {**causes, **self.causes}
        none_left = len(self.causes) == len(self.item_series)
        if self.aligned.series is not None and none_left:
            raise error(f"every series failed. The first, {self.aligned.series[0]}: {self.causes[0]}")
        if self.causes and (none_left or not {"series", "run"} & {*self.leading}):
            raise error(self.causes[min(self.causes)])

    @property
    def alive(self) -> Flags:
        alive = np.ones(len(self.item_series), dtype=bool)
        alive[list(self.causes)] = False
        return alive

    def dense(self, rows: Floats) -> Floats:
        """An array by row as (series, repeats, time, ...), NaN outside a series' span and where it failed."""
        if self._slots is None and self.shape[0] == len(self.positions):
            dense = rows.reshape(*self.shape, *rows.shape[1:])
        else:
            dense = np.full((*self.shape, *rows.shape[1:]), np.nan)
            dense.reshape(np.prod(self.shape), *rows.shape[1:])[self._targets] = rows
        if self.causes:
            dense[np.divmod(self._cells[list(self.causes)], self.repeats)] = np.nan
        return dense

    @functools.cached_property
    def slots(self) -> Integers:
        """The place on the axis of time of each of the aligned rows."""
        return np.arange(len(self.aligned.timeline)) % len(self.time) if self._slots is None else self._slots

    @functools.cached_property
    def _targets(self) -> Integers:
        width, timeline = len(self.time), self.aligned.timeline
        cells = np.repeat(self._cells, np.diff(self.timeline.starts))
        return cells * width + self.slots[timeline.rows_of(self.item_series)]

    def dense_items(self, values: Any, missing: Any = np.nan) -> Any:
        """An array by item as (series, repeats, ...)."""
        dense = np.full(
            (self.shape[0] * self.repeats, *values.shape[1:]),
            missing,
            dtype=np.result_type(values, np.asarray(missing)),
        )
        dense[self._cells[self.alive]] = values[self.alive]
        return dense.reshape(*self.shape[:2], *values.shape[1:])

    def labelled(self, dense: Any, *dims: str) -> Labelled:
        """A dense array with the dimensions that the result shows. Along time, fields unfold over space."""
        sizes = {dim: len(self.coords[dim]) for dim in self.leading}
        states, observations = len(self.model.states), len(self.model.observations)
        sites = {
            "state": ("x", states),
            "state_other": ("x_other", states),
            "definition": ("x", len(self.coords.get("definition", ()))),
            "observation": ("place" if "place" in self.coords else "x", observations),
        }
        for dim, size in zip(dims, dense.shape[2:], strict=True):
            sizes[dim] = size
            if self.model.space and "time" in dims and dim in sites:
                site, fields = sites[dim]
                sizes |= {dim: fields, site: size // fields}
        names = list(sizes)
        order = sorted(names, key=lambda name: name in ("x", "x_other", "place"))
        return tuple(order), dense.reshape(list(sizes.values())).transpose([names.index(name) for name in order])

    def status(self) -> dict[str, Labelled]:
        """`ok` or the cause, by series, or else by run."""
        if "series" not in self.coords:
            by_run = np.array([self.causes.get(item, "ok") for item in range(self.repeats)])
            return {"status": (("run",), by_run)} if "run" in self.coords else {}
        status = np.full(self.shape[0], "ok", dtype=object)
        for item in sorted(self.causes, reverse=True):
            status[self.positions[self.item_series[item]]] = self.causes[item]
        if self.aligned.rejected:
            for position, label in enumerate(self.coords["series"]):
                status[position] = self.aligned.rejected.get(str(label), status[position])
        return {"status": (("series",), status.astype(str))}


def _time_axis(aligned: Aligned, step: float) -> tuple[Times, Integers | None]:
    """All the times that occur, and each row's place among them unless every series has them all."""
    times, timeline = aligned.times, aligned.timeline
    first = times[: timeline.starts[1]]
    if (np.diff(timeline.starts) == len(first)).all() and (times.reshape(-1, len(first)) == first).all():
        return first.copy(), None
    axis, slots = _distinct_times(times, timeline.steps, step)
    # A time recurs on the axis as often as one series has readings at it.
    fresh, rows = np.append(True, slots[1:] != slots[:-1]), np.arange(len(slots))
    fresh[timeline.starts[:-1]] = True
    if fresh.all():
        return axis, slots
    turns, counts = rows - np.maximum.accumulate(np.where(fresh, rows, 0)), np.zeros(len(axis), dtype=np.int64)
    np.maximum.at(counts, slots, turns + 1)
    return np.repeat(axis, counts), (np.cumsum(counts) - counts)[slots] + turns


def _distinct_times(times: Times, steps: Integers, step: float) -> tuple[Times, Integers]:
    axis, slots = np.unique(times, return_inverse=True)
    if axis.dtype.kind == "f":
        # A filled-in time may differ by rounding from the same time in another series' data.
        distinct = np.append(True, np.diff(axis) > 1e-10 * step)
        merged = (np.cumsum(distinct) - 1)[slots]
        if not ((merged[1:] == merged[:-1]) & (steps[1:] > 0)).any():
            return axis[distinct], merged
    return axis, slots
