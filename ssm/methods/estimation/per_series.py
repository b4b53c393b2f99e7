"""A pooled likelihood in which each series has its own value of the `local` unknowns.

A point lists the unknowns in order, with a local one once for each series.
"""

from collections.abc import Sequence

import numpy as np

from ssm import progress
from ssm.arrays import Flags, Floats, Integers
from ssm.methods.estimation.likelihood import Differentiable, Surface
from ssm.methods.estimation.roots import partial_autocorrelations
from ssm.methods.filtering.backend import Gradient, Likelihood

_MOST_ROWS = 2**18  # in one batch


def columns_of(local: Flags, count: int) -> Integers:
    """Where in a point each series finds each unknown: (series, unknowns)."""
    widths = np.where(local, count, 1)
    columns: Integers = np.cumsum(widths) - widths + local * np.arange(count)[:, None]
    return columns


def origins(local: Flags, count: int) -> Integers:
    """Which unknown each entry of a point is."""
    return np.repeat(np.arange(len(local)), np.where(local, count, 1))


def flattened(values: Floats, columns: Integers) -> Floats:
    """Values (count, series, unknowns) as points."""
    points = np.empty((len(values), columns.max() + 1))
    points[:, columns] = values
    return points


class Pool:
    def __init__(
        self,
        values: Floats,
        positions: Integers,
        columns: Integers,
        series: Integers,
        polynomials: Sequence[tuple[Integers, int]],
    ) -> None:
        """`values` holds all the parameters, and `positions` the unknowns' places among them."""
        self.values, self.positions, self.series, self.polynomials = values, positions, series, polynomials
        self.columns = columns

    def surface(self, likelihood: Likelihood, gradient: Gradient | None) -> Surface:
        def logliks(points: Floats) -> Floats:
            return np.concatenate([self._totals(likelihood, batch) for batch in self._batches(points)])

        def with_gradients(points: Floats) -> tuple[Floats, Floats]:
            assert gradient is not None
            totals, slopes = zip(*(self._gradients(gradient, batch) for batch in self._batches(points)), strict=True)
            return np.concatenate(totals), np.concatenate(slopes)

        return Differentiable(logliks, with_gradients) if gradient else logliks

    def _batches(self, points: Floats) -> list[Floats]:
        progress.report("maximising the likelihood")
        return np.array_split(points, 1 + len(points) * len(self.series) // _MOST_ROWS)

    def _distinct(self, points: Floats) -> tuple[Floats, Integers, Integers]:
        """Parameters and series to filter, and which of those each point's series are.

        An optimiser mostly moves one series' value at a time, and the rest need filtering only once.
        """
        rows, usual = points[:, self.columns], np.sort(points, axis=0)[len(points) // 2][self.columns]
        moved = (rows != usual).any(axis=2)
        parameters = np.tile(self.values, (len(usual) + moved.sum(), 1))
        parameters[:, self.positions] = np.vstack([usual, rows[moved]])
        which = np.where(moved, len(usual) - 1 + np.cumsum(moved).reshape(moved.shape), np.arange(len(usual)))
        return parameters, np.append(self.series, self.series[np.nonzero(moved)[1]]), which

    def _allowed(self, parameters: Floats, logliks: Floats) -> Floats:
        allowed = np.isfinite(logliks)
        for positions, sign in (each for each in self.polynomials if np.isin(each[0], self.positions).any()):
            allowed &= (np.abs(partial_autocorrelations(sign * parameters[:, positions])) <= 1).all(axis=1)
        return np.where(allowed, logliks, -np.inf)

    def _totals(self, likelihood: Likelihood, points: Floats) -> Floats:
        if not len(points):
            return np.empty(0)
        parameters, series, which = self._distinct(points)
        return np.asarray(self._allowed(parameters, likelihood(parameters, series))[which].sum(axis=1))

    def _gradients(self, gradient: Gradient, points: Floats) -> tuple[Floats, Floats]:
        parameters, series, which = self._distinct(points)
        (logliks, slopes), total = gradient(parameters, series), np.zeros(points.shape)
        with np.errstate(all="ignore"):
            np.add.at(total.T, self.columns, slopes[:, self.positions][which].transpose(1, 2, 0))
        return self._allowed(parameters, logliks)[which].sum(axis=1), total
