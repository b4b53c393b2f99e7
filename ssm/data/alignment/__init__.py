"""Laying a table, or a spec's own span of time, on the model's steps."""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from ssm.arrays import Floats, Integers, Times, room
from ssm.data.alignment.clock import TOLERANCE, Clock, consecutive
from ssm.data.alignment.places import nearest, off_node_places, outside
from ssm.data.table import Table
from ssm.dates.calendar import on_weekends, time_text
from ssm.errors import DataError, listing, quote
from ssm.limits import require_memory
from ssm.spec.model import Model
from ssm.system.equations import grid
from ssm.system.timeline import Timeline


@dataclass(frozen=True)
class Aligned:
    """A timeline, and the labels that results need."""

    timeline: Timeline
    times: Times  # (rows,) as the user wrote them
    series: Times | None = None
    places: Floats | None = None  # of the observations, unless they are the nodes
    rejected: dict[str, str] = field(default_factory=dict)  # series that are not in the timeline, and why
    notes: tuple[str, ...] = ()  # rules that were applied, and that the run should mention


def span(model: Model, end: float | None = None) -> Floats:
    """The times of a run without data: start + i * step, and the end itself in continuous time."""
    time, error = model.time, model.document.error
    last = time.end if end is None else end
    if last is None:
        raise error(("time",), f"without data, a run needs {'a finite ' * time.infinite}`time.end`.")
    if isinstance(time.start, str) or isinstance(last, str):
        raise error(("time",), "without data, `start` and `end` must be numbers, not dates.")
    start = float(time.start or 0)
    steps = (last - start) / time.step
    if steps < 0:
        raise error(("time", "end"), f"the end, {last:g}, comes before the start, {start:g}.")
    require_memory(8 * steps, f"{steps:,.3g} steps of time", "Take a longer `time.step` or an earlier end.")
    whole = int(steps * (1 + TOLERANCE))
    times = start + np.arange(whole + 1) * time.step
    return np.append(times, last) if time.continuous and steps - whole > TOLERANCE * steps else times


def without_data(model: Model, times: Floats, places: Floats | None = None) -> Aligned:
    """A run through these times with nothing observed, and controls at their guesses."""
    if model.time.unit == "row":  # there are no rows, and a last step may be short
        model = dataclasses.replace(model, time=dataclasses.replace(model.time, unit=None))
    guesses = {control.name: np.full(len(times), control.guess) for control in model.controls}
    return align(model, Table("time", guesses, times, np.array([0, len(times)])), places=places)


def align(model: Model, table: Table, horizon: int = 0, places: Floats | None = None) -> Aligned:
    """Put a table's rows on the model's steps, with `horizon` more steps after each series."""
    rows = _Rows.of(model, table, places)
    for values in (rows.signals[:, model.inputs.index(name)] for name in model.jump_inputs):
        values[np.isnan(values)] = 0
    faults = dict(reversed(rows.faults()))
    if faults and (table.series is None or len(faults) == len(table.series)):
        raise DataError(faults[min(faults)])
    aligned = rows.filled(horizon)
    if not faults:
        return aligned
    assert table.series is not None
    kept = np.setdiff1d(np.arange(len(table.series)), list(faults))
    return dataclasses.replace(
        aligned,
        timeline=aligned.timeline.take(kept),
        times=aligned.times[aligned.timeline.rows_of(kept)],
        series=table.series[kept],
        rejected={**table.rejected, **{str(table.series[i]): cause for i, cause in faults.items()}},
    )


def _stacked(table: Table, names: list[str]) -> Floats:
    values = room(len(table), len(names))
    for index, name in enumerate(names):
        values[:, index] = table.columns.get(name, np.nan)
    return values


@dataclass
class _Rows(Clock):
    """A table with one row per series and time, and one more for each repeated reading."""

    table: Table
    source_rows: Integers | None  # each row's first row in the table, if they differ
    signals: Floats
    observed: Floats
    places: Floats | None

    @classmethod
    def of(cls, model: Model, table: Table, places: Floats | None) -> "_Rows":
        signals, observed = _stacked(table, model.signal_names), _stacked(table, model.observation_names)
        times = consecutive(model, table.starts) if table.time is None else table.time
        times = times.astype("M8[us]") if table.has_dates else times
        if model.time.unit == "row" and model.time.continuous and table.time is not None and not table.has_dates:
            raise model.document.error(("time", "unit"), "in continuous time, times that are numbers are t itself.")
        rows = cls(model, table.starts, times, table, None, signals, observed, places)
        if model.space and table.x is not None:
            return rows.widened(table.x)
        if model.space:
            width = len(model.observations) * (model.space.nodes if places is None else len(places))
            rows.observed = np.broadcast_to(np.nan, (len(table), width))
        return rows

    def widened(self, x: Floats) -> "_Rows":
        """A long spatial table, with a column for each observation at each place."""
        model, space = self.model, self.model.space
        assert space is not None
        if len(stray := outside(model, x)):
            cause = f"x = {x[stray[0]]:g} lies outside the model's space, [{space.start:g}, {space.end:g}]."
            raise DataError(f"{self.table.place(int(stray[0]))}: {cause}")
        places = off_node_places(model, x)
        sites = grid(space) if places is None else places
        fresh = np.append(True, self.times[1:] != self.times[:-1])
        fresh[self.starts[:-1]] = True
        # A place's second reading at one time goes in a second row for that time.
        group, cell = np.cumsum(fresh) - 1, np.arange(len(x))
        turn = cell - np.maximum.accumulate(np.where(fresh | np.append(True, x[1:] != x[:-1]), cell, 0))
        _, first, row = np.unique(group * (turn.max() + 1) + turn, return_index=True, return_inverse=True)
        width = len(model.observations) * len(sites)
        require_memory(len(first) * width, "The table, by time and place,", "Use fewer distinct times or places.")
        observed = np.full((len(first), len(model.observations), len(sites)), np.nan)
        observed[row, :, nearest(sites, x)] = self.observed
        signals = np.fmax.reduceat(self.signals, np.flatnonzero(fresh))[group[first]]
        for index, column in np.argwhere(self.signals < signals[row])[:1]:
            name = quote(model.signal_names[column])
            raise DataError(f"{self.table.place(int(index))}: {name} differs between places at one time.")
        starts = np.append(row[self.starts[:-1]], len(first))
        return _Rows(model, starts, self.times[first], self.table, first, signals, observed.reshape(-1, width), places)

    def faults(self) -> list[tuple[int, str]]:
        """The first fault of each kind in each series."""
        model, first = self.model, self.starts[:-1]
        needed = "is missing, but an input or control needs every row. Fill it in, or trim ends with `data.require`."
        suspects = [
            (np.flatnonzero(np.isnan(self.signals[:, i])), f"{quote(name)} {needed}")
            for i, name in enumerate(model.signal_names)
        ]
        if self.period and self.period.business:
            cause = "this is a Saturday or Sunday, and `time.unit` is business day. Remove the row, or use 'unit: row'."
            suspects.append((np.flatnonzero(on_weekends(self.times)), cause))
        if not self.regular:
            early = self.gaps[first] < -self.slack - TOLERANCE
            suspects.append((first[early], "this comes before `time.start`; drop such rows with `data.from`."))
            if model.held_names:
                cause = "the inputs are unknown between `time.start` and this first row. Add a row for the start."
                suspects.append((first[self.steps[first] > 0], cause))
            if not model.time.continuous:
                crowded = (self.steps == 0) & (self.gaps != 0)
                crowded[first] = False
                remedy = "`time.unit` and `time.step`" if self.period else f"`time.step` (now {model.time.step:g})"
                cause = f"this is not a whole number of steps after the last. Set {remedy}, or use continuous time."
                suspects.append((np.flatnonzero(crowded | (np.abs(self.gaps - self.steps) > self.slack)), cause))
        faults = []
        for rows, cause in suspects:
            series, index = np.unique(np.searchsorted(self.starts, rows, side="right") - 1, return_index=True)
            for each, row in zip(series.tolist(), rows[index].tolist(), strict=True):
                place = self.table.place(row if self.source_rows is None else int(self.source_rows[row]))
                faults.append((each, f"{place}, time {time_text(self.times[row])}: {cause}"))
        return faults

    def filled(self, horizon: int) -> Aligned:
        """With a row for each skipped period in discrete time, and for each step of the horizon."""
        (t, t0), steps, continuous = self.t, self.steps, self.model.time.continuous
        dt = np.full(len(t), self.model.time.step)
        if continuous and not self.regular:
            np.divide(self.gaps * self.stride, steps, out=dt, where=steps > 0)
        if self.period and not continuous:
            t, t0 = np.rint(t), np.rint(t0)
        timeline = Timeline(self.starts, t0, t, steps, dt, self.signals, self.observed)
        times = self.times
        if horizon or not (continuous or self.regular):
            timeline, times = self.padded(timeline, horizon)
        if self.model.stamped:
            timeline = dataclasses.replace(timeline, signals=np.column_stack([timeline.signals, timeline.t]))
        return Aligned(timeline, times, self.table.series, self.places, self.table.rejected, tuple(self.notes()))

    def notes(self) -> Iterator[str]:
        if self.model.time.continuous or self.regular:
            return
        skipped = np.maximum(self.steps - 1, 0)
        if not self.model.time.unit and self.skips_weekends(self.period):
            yield (
                "No row falls on a weekend, so each weekend counts as two skipped periods. To step from Friday to "
                "Monday, set `time.unit: business day`, or `time.unit: row` to pass over holidays too."
            )
        held = self.model.held_names
        if skipped.any() and (names := listing([name for name in held if name in self.model.inputs] or held)):
            yield (
                f"The last value of {names} is held through skipped periods: {skipped.sum():,} in all, first after "
                f"time {time_text(self.times[(skipped > 0).argmax() - 1])}. For an input that acts only once, such "
                "as a dose, add a row with 0 for the next period, or use `jumps`."
            )

    def padded(self, timeline: Timeline, horizon: int) -> tuple[Timeline, Times]:
        first, last = self.starts[:-1], self.starts[1:] - 1
        before, after = np.zeros((2, len(timeline)), dtype=np.int64)
        if not self.model.time.continuous:
            before[first], after[:-1] = self.steps[first], np.maximum(self.steps[1:] - 1, 0)
        after[last] = 0
        total = float(before.sum() + after.sum()) + min(horizon, 1e18) * len(first) + len(timeline)
        remedy = "Check `time.step` against the data's times, and `horizon`."
        require_memory(total * (12 + self.observed.shape[1]), f"{total:,.0f} rows, skipped periods included,", remedy)
        after[last] = horizon
        # Each new row takes its signals and its place in time from a real one.
        ends = np.cumsum(before + 1 + after)
        anchor = np.repeat(np.arange(len(timeline)), before + 1 + after)
        shift = np.arange(ends[-1]) - (ends - after - 1)[anchor]
        real, starts = shift == 0, np.append(0, ends[last])
        t = np.where(real, timeline.t[anchor], tidy_times(timeline.t[anchor] + shift * self.stride, self.stride))
        steps = np.where(real & (self.model.time.continuous | (timeline.steps[anchor] == 0)), timeline.steps[anchor], 1)
        if not self.model.time.continuous:
            steps[starts[:-1]] = 0
        dt = np.where(real, timeline.dt[anchor], self.model.time.step)
        observed = np.where(real[:, None], self.observed[anchor], np.nan)
        times = t
        if self.period:
            times = self.times[anchor]
            times[~real] = self.period.after(self.times, self.starts, anchor[~real], shift[~real] * self.stride)
        signals = self.signals[anchor]
        for name in self.model.jump_inputs:
            signals[~real, self.model.inputs.index(name)] = 0
        return Timeline(starts, timeline.t0, t, steps, dt, signals, observed), times


def tidy_times(t: Floats, step: float) -> Floats:
    """0.3 for 0.30000000000000004, so that added times can be selected as written."""
    digits = 13 - int(np.ceil(np.log10(max(np.abs(t).max(), step))))
    return np.round(t, digits) if 10.0**-digits < 1e-10 * step else t
