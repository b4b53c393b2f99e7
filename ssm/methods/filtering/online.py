"""A filter that takes its rows as they come, in constant memory.

A backend sees a window of a few rows, which is written anew for each: the START, whose signals set the bounds, the
row BEFORE, whose time and signals lead on, and the NEW row. One more follows, so that the series never ends.

A row may be too delicate for the covariance form, often because of digits lost in those just before. The rows that
are kept are then taken again in square-root form, as a whole table's would be. Without history those are only the
latest, and that form takes over from the belief before them.
"""

import array
import dataclasses
import math
import struct
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from ssm.arrays import Floats, Integers
from ssm.methods.filtering.gaussian.truncation import truncate_estimates
from ssm.methods.filtering.problem import FilterArrays, FilterProblem
from ssm.system.timeline import Timeline

START, BEFORE, NEW, _ROWS = 0, 1, 2, 4
TAKEN, DELICATE = 0, -1  # outcomes of a row, beside a Failure
_RECENT = 256  # without history, from this many rows to twice as many are kept
_CLOCK = 3  # a kept row is t, steps and dt, then the observations and signals


class OnlineFilter(Protocol):
    """What a backend's `online(problem)` gives. It has predicted the START of the window, or failed to."""

    arrays: FilterArrays

    def advance(self) -> int:
        """Predict and update the NEW row. Unless that is TAKEN, nothing changes but `arrays.failures`."""

    def take_care(self, *, holding: bool) -> None:
        """Go over to the square-root form, if there is one. Unless `holding`, leave it once a row is safe."""

    def state(self) -> Any:
        """A copy of all that `advance` changes, which can be pickled."""

    def restore(self, state: Any) -> None: ...


class RowFailed(Exception):
    """The arguments are a Failure, and the state or observation at fault."""


class Mark(NamedTuple):
    """The filter after so many rows."""

    filter: Any
    row: list[float]
    loglik: float
    taken: int


class State(NamedTuple):
    now: Mark
    marks: tuple[Mark, Mark]
    kept: "array.array[float]"  # shared with the follower, which only appends to it
    careful_rows: int
    opening: "array.array[float] | None"


def view(values: Floats | Integers) -> Any:
    """For indexing. A step takes microseconds, and NumPy's own would be most of that."""
    return values.data


def window(t0: float, signals: Sequence[float], m: int) -> Timeline:
    return Timeline(
        np.array([0, _ROWS]),
        np.array([t0], dtype=float),
        np.full(_ROWS, t0, dtype=float),
        np.zeros(_ROWS, dtype=np.int64),
        np.zeros(_ROWS),
        np.tile(np.array(signals, dtype=float), (_ROWS, 1)),
        np.full((_ROWS, m), np.nan),
    )


class Follower:
    """Follows one series, on a problem whose timeline is a `window`. It does not see the `hidden` observations."""

    def __init__(
        self,
        problem: FilterProblem,
        start: Callable[[FilterProblem], OnlineFilter],
        hidden: Sequence[int],
        *,
        history: bool,
    ) -> None:
        line, self.m = problem.timeline, problem.system.m
        self.problem, self.hidden, self.filter = problem, list(hidden), start(problem)
        if self.filter.arrays.failures[0, 0]:
            raise self._failure()
        self._t, self._steps, self._dt = view(line.t), view(line.steps), view(line.dt)
        self._observed, self._loglik = view(line.observed[NEW]), view(self.filter.arrays.loglik_step)
        self._write_observed = struct.Struct(f"{self.m}d").pack_into
        self._signals = view(line.signals[BEFORE : NEW + 1].reshape(-1))
        self._write_signals = struct.Struct(f"{len(self._signals)}d").pack_into if len(self._signals) else None
        self._advance = self.filter.advance
        self.kept, fixed = array.array("d"), problem.system.equations.model.time.fixed_steps
        self._keeping = history or fixed or problem.method in ("ekf", "ukf", "mhe")
        self._opening: array.array[float] | None = None  # the first rows, once `kept` moves on from them
        self._between_marks = math.inf if history or not self._keeping else _RECENT
        self.row = [float(line.t0[0]), 0, 0.0, *[math.nan] * self.m, *line.signals[START].tolist()]  # the latest
        self.loglik, self.count, self.careful_rows = 0.0, 0, 0
        if problem.system.diffuse.size:
            self.filter.take_care(holding=False)
        self._start = self._mark()
        self._marks = self._start, self._start  # the one before the kept rows, and the one that will be

    def take(self, t: float, steps: int, dt: float, values: list[float]) -> None:
        """Reach time t, and take in the observations and signals there. If that fails, nothing has changed."""
        m = self.m
        self._t[BEFORE], self._t[NEW], self._steps[NEW], self._dt[NEW] = self.row[0], t, steps, dt
        if self._write_signals:
            self._write_signals(self._signals, 0, *self.row[_CLOCK + m :], *values[m:])
            self._write_observed(self._observed, 0, *values[:m])
        else:
            self._write_observed(self._observed, 0, *values)
        for index in self.hidden:
            self._observed[index] = math.nan
        if outcome := self._advance():
            if outcome != DELICATE:
                raise self._failure()
            return self._take_carefully(t, steps, dt, values)
        self.row = row = [t, steps, dt, *values]
        self.loglik += self._loglik[NEW]
        self.count += 1
        if self._keeping:
            self.kept.fromlist(row)
        if self.count == self.careful_rows - 1:
            self.filter.take_care(holding=False)
        if self.count - self._marks[1].taken == self._between_marks:
            self._opening, self.kept = self._opening or self.kept, self.kept[-_RECENT * len(row) :]
            self._marks = self._marks[1], self._mark()
        return None

    def _take_carefully(self, t: float, steps: int, dt: float, values: list[float]) -> None:
        before, rows, first = self.state(), self.rows(), self._marks[0]
        try:
            self.restore(State(first, (first, first), array.array("d"), self.count + len(rows) + 1, self._opening))
            self.filter.take_care(holding=len(rows) > 0)
            for row in map(np.ndarray.tolist, rows):
                self.take(row[0], int(row[1]), row[2], row[_CLOCK:])
            self.take(t, steps, dt, values)
        except BaseException:
            self.restore(before)
            raise

    def _mark(self) -> Mark:
        return Mark(self.filter.state(), self.row, self.loglik, self.count)

    def _failure(self) -> RowFailed:
        failures = self.filter.arrays.failures[0]
        fault = RowFailed(int(failures[0]), int(failures[2]))
        failures[:] = 0
        return fault

    @property
    def signals(self) -> list[float]:
        return self.row[_CLOCK + self.m :]

    @property
    def values(self) -> list[float]:
        """The latest row's observations and signals."""
        return self.row[_CLOCK:]

    def amend(self, first: int, signals: list[float]) -> None:
        """Replace some of those `values`, which act from that row on. A mark at the row shares its list."""
        for index, value in enumerate(signals, _CLOCK + first):
            self.row[index] = value
            if self.kept:
                self.kept[index - len(self.row)] = value

    def rows(self) -> Floats:
        """Those that are kept."""
        return np.array(self.kept, dtype=float).reshape(-1, len(self.row))

    def opening(self) -> Floats:
        """The first rows, by which a fixed step is judged."""
        return np.array(self._opening or self.kept, dtype=float).reshape(-1, len(self.row))

    def timeline(self, rows: Floats) -> Timeline:
        """Of consecutive rows, as `rows` or `row` gives them."""
        (t, steps, dt), observed = rows[:, :_CLOCK].T.copy(), rows[:, _CLOCK : _CLOCK + self.m].copy()
        starts, signals = np.array([0, len(rows)]), rows[:, _CLOCK + self.m :].copy()
        return Timeline(starts, t[:1] - steps[:1] * dt[:1], t, steps.astype(np.int64), dt, signals, observed)

    def latest(self) -> FilterArrays:
        """The latest row's results, as a whole table that ended there would have them."""
        rows = np.array([self._start.row, self.row], dtype=float)
        rows[:, [_CLOCK + index for index in self.hidden]] = np.nan
        pair = dataclasses.replace(self.problem, timeline=self.timeline(rows))
        both, last = FilterArrays.empty(pair, smoothed=False), self.empty(1)
        for name, values in self.filter.arrays.named().items():
            both.named()[name][:] = values[NEW]
        # A first row is truncated even if it is blank.
        for name, values in truncate_estimates(pair, both).named().items():
            last.named()[name][:] = values[int(self.count > 1)]
        last.rounding[:] = self.filter.arrays.rounding
        return last

    def empty(self, rows: int) -> FilterArrays:
        line = self.timeline(np.zeros((rows, len(self.row))))
        return FilterArrays.empty(dataclasses.replace(self.problem, timeline=line), smoothed=False)

    def state(self) -> State:
        return State(self._mark(), self._marks, self.kept, self.careful_rows, self._opening)

    def restore(self, state: State) -> None:
        (carried, self.row, self.loglik, self.count), self._marks, self.kept, self.careful_rows, self._opening = state
        self.filter.restore(carried)
        del self.kept[(self.count - self._marks[0].taken) * len(self.row) :]
