"""The arrays that a backend steps through."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np

from ssm.arrays import Flags, Floats, Integers


@dataclass(frozen=True)
class Timeline:
    """One or more series, end to end. Series i has rows starts[i]:starts[i + 1].

    Row r is reached from the row before it, or from the series' `t0`, by steps[r] steps of length dt[r],
    under the signals of that earlier row. Then it is observed, under its own.
    """

    starts: Integers  # (series + 1,)
    t0: Floats  # (series,) the time that the initial state describes
    t: Floats  # (rows,)
    steps: Integers  # (rows,)
    dt: Floats  # (rows,)
    signals: Floats  # (rows, inputs + controls), and then the row's t if the model is `stamped`
    observed: Floats  # (rows, observations), NaN where missing

    def __len__(self) -> int:
        return len(self.t)

    @property
    def count(self) -> int:
        """The number of series."""
        return len(self.t0)

    def rows_of(self, series: Integers) -> Integers:
        """The rows of these series, end to end."""
        lengths = np.diff(self.starts)[series]
        offsets: Integers = np.repeat(self.starts[series] - np.cumsum(lengths) + lengths, lengths)
        return offsets + np.arange(len(offsets))

    def take(self, series: Integers) -> "Timeline":
        """A timeline of these series, which may repeat."""
        if len(series) == self.count and (series == np.arange(self.count)).all():
            return self
        rows = self.rows_of(series)
        starts = np.concatenate([[0], np.cumsum(np.diff(self.starts)[series])])
        arrays: tuple[Any, ...] = (self.t, self.steps, self.dt, self.signals, self.observed)
        return Timeline(starts, self.t0[series], *(array[rows] for array in arrays))

    def past_data(self) -> Flags:
        """The rows after each series' last observation, other than its first row."""
        rows, firsts = np.arange(len(self)), self.starts[:-1]
        lasts = np.maximum.reduceat(np.where(np.isnan(self.observed).all(axis=1), 0, rows), firsts)
        return rows > np.repeat(np.maximum(lasts, firsts), np.diff(self.starts))

    def without_forecast(self) -> "Timeline":
        kept = np.flatnonzero(~self.past_data())
        arrays: tuple[Any, ...] = (self.t, self.steps, self.dt, self.signals, self.observed)
        return Timeline(np.searchsorted(kept, self.starts), self.t0, *(array[kept] for array in arrays))

    def observing(self, observed: Floats) -> "Timeline":
        return dataclasses.replace(self, observed=observed)

    def subdivided(self, parts: int) -> "Timeline":
        """The same rows, with each continuous step cut into equal parts."""
        return dataclasses.replace(self, steps=self.steps * parts, dt=self.dt / parts)

    def clocks(self, series: int, row: int) -> list[tuple[float, float]]:
        """(t, dt) at the start of each step that leads to a row."""
        begin = float(self.t0[series] if row == self.starts[series] else self.t[row - 1])
        dt = float(self.dt[row])
        return [(begin + k * dt, dt) for k in range(self.steps[row])]

    def signals_before(self, series: int, row: int) -> Floats:
        signals: Floats = self.signals[max(row - 1, self.starts[series])]
        return signals
