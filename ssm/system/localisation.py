"""How much an observation may move each state: Gaspari and Cohn's (1999, equation 4.10) taper of their distance.

A state lies at its node of a space, or else at its members of numbered sets. Distance is Euclidean, over the axes that
both have, so a state with no place is near everything. An observation lies wherever the states that it reads do.
"""

import functools
import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ssm.arrays import Floats, Integers
from ssm.spec.grammar.names import split_index
from ssm.system.equations import states_read
from ssm.system.system import System


class Taper(NamedTuple):
    """Sparse, by rows: row i has the `columns` and `weights` from starts[i] to starts[i + 1]."""

    starts: Integers
    columns: Integers
    weights: Floats


def gaspari_cohn(r: Floats) -> Floats:
    """Of distance over the half-width: 1 at 0, 5/24 at 1, and 0 from 2 on."""
    near = np.polyval([-1 / 4, 1 / 2, 5 / 8, -5 / 3, 0, 1], r)
    far = np.polyval([1 / 12, -1 / 2, 5 / 8, 5 / 3, -5, 4], r) - 2 / (3 * np.maximum(r, 1))
    return np.where(r <= 1, near, np.where(r < 2, np.maximum(far, 0), 0))


class Places:
    def __init__(self, system: System) -> None:
        found = _places(system)
        axes = list(dict.fromkeys(axis for each in found for axis in each))
        table = np.array([[each.get(axis, (math.nan, math.inf)) for axis in axes] for each in found])
        self.coordinates, self.periods = np.moveaxis(table.reshape(system.n, len(axes), 2), 2, 0)
        self.placed = ~np.isnan(self.coordinates).all(axis=1)

    def near(self, state: int, width: float, *, chords: bool = False) -> Floats:
        """The taper from one state to all. Round a ring, only `chords` keep a wide one positive definite."""
        gaps = np.nan_to_num(np.abs(self.coordinates - self.coordinates[state]))
        periods = np.minimum(self.periods, self.periods[state])
        gaps = gaps * np.sinc(gaps / periods) if chords else np.minimum(gaps, periods - gaps)
        distances, weights = np.sqrt((gaps**2).sum(axis=1)), np.zeros(len(gaps))
        within = distances < 2 * width
        weights[within] = gaspari_cohn(distances[within] / width)
        return weights


def _places(system: System) -> list[dict[str, tuple[float, float]]]:
    """Each state's coordinate, and the length after which that repeats, by axis."""
    model, found = system.equations.model, list[dict[str, tuple[float, float]]]()
    for state, site in system.equations.entries():
        if space := model.space:
            found.append({"x": (site.x, space.end - space.start if state.boundary == "periodic" else math.inf)})
            continue
        found.append({})
        for name, member in zip(model.expansion.axes_of(state.name), split_index(state.name)[1], strict=False):
            if (axis := model.expansion.sets[name]).numbered:
                span = abs(int(axis.members[-1]) - int(axis.members[0]))
                period = span * len(axis) / (len(axis) - 1) if axis.cyclic and span else math.inf
                found[-1][name + "'" * (name in found[-1])] = float(member), period
    return found


@functools.lru_cache(maxsize=8)
def observation_taper(system: System, width: float) -> Taper:
    """From each observation to the n states and then, from column n on, to the observations."""
    places, n = Places(system), system.n
    reads = [[j for j in sorted(states_read([each])) if places.placed[j]] for each in system.expected]
    # An observation with no place reads an extra state, n, which is near everything.
    flat = np.concatenate([each or [n] for each in reads])
    firsts = np.cumsum([0, *(len(each) or 1 for each in reads[:-1])])

    def row(i: int) -> Floats:
        states = functools.reduce(np.maximum, (places.near(j, width) for j in reads[i])) if reads[i] else np.ones(n)
        return np.append(states, np.maximum.reduceat(np.append(states, 1)[flat], firsts))

    return _sparse(map(row, range(system.m)))


@functools.lru_cache(maxsize=8)
def state_taper(system: System, width: float) -> Taper:
    """Between states. It has to be positive definite, so those with different axes are kept apart."""
    places = Places(system)
    lacking = np.isnan(places.coordinates)
    return _sparse(places.near(j, width, chords=True) * (lacking == lacking[j]).all(axis=1) for j in range(system.n))


def _sparse(rows: Iterable[Floats]) -> Taper:
    columns, weights = zip(*((np.flatnonzero(row), row[row != 0]) for row in rows), strict=True)
    return Taper(np.cumsum([0, *map(len, columns)]), np.concatenate(columns), np.concatenate(weights))
