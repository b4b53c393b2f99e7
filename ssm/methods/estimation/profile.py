"""Profile likelihoods, and the intervals that they give (Venzon and Moolgavkar, 1988; Bates and Watts, 1988, ch. 6).

The profile of one parameter is p(v), the highest log-likelihood with that parameter held at v. Its 95% interval is
where z(v) = sqrt(2 (p(estimate) - p(v))) stays below 1.96. As z is nearly straight, each side is walked in equal steps
of z, with each search starting from the last, and the end is then found by Brent's method.
"""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from ssm import progress
from ssm.arrays import Floats
from ssm.methods.estimation.hessian import natural_steps
from ssm.methods.estimation.likelihood import Differentiable, Surface, Unknowns
from ssm.methods.estimation.search.optimise import Reached, best_ascent, coordinate_search
from ssm.methods.filtering.scores import Z95

DROP = Z95**2 / 2

_STRIDE, _LAST = 0.55, 2.3  # in z: of a step, and where a side ends
_FAR = 1e5  # without a limit within this factor of the estimate's size, a side is open
_MOST_STEPS = 100
_EXACT = 1e-11  # a standard error of this share of its estimate is rounding
_SLIGHT = 0.01  # a difference in log-likelihood
_OF_STEP = 0.3  # one that a shorter step of time may make at an end


@dataclass(frozen=True)
class Profiling:
    """Plain data, which can be sent to a worker."""

    surface: Callable[[int], Surface]  # makes the log-likelihood, with each step of time cut into so many parts
    unknowns: Unknowns
    estimate: Floats
    covariance: Floats  # only a guide, which may have NaN
    continuous: bool


class Side(NamedTuple):
    path: list[Reached]
    end: float  # infinite if open, and NaN if lost
    doubt: str = ""  # "abrupt", "lost", "step" or "bound"


class Profile(NamedTuple):
    values: Floats  # in rising order
    logliks: Floats
    interval: tuple[float, float]
    doubts: tuple[str, str]
    gain: float  # over the estimate, if a point is clearly better


def profiles(task: tuple[Profiling, Sequence[int]]) -> list[Profile]:
    """Of the unknowns with these indexes."""
    profiling, indexes = task
    surface, found = functools.cache(profiling.surface), []
    for count, index in enumerate(indexes):
        progress.report(f"profiling {profiling.unknowns.names[index]}", count / len(indexes))
        with progress.listening(None), np.errstate(all="ignore"):
            walk = _Walk(surface, profiling, index)
            low, high = walk.side(-1), walk.side(1)
        path = [*low.path, (profiling.estimate, walk.top), *high.path]
        values, first = np.unique([point[index] for point, _ in path], return_index=True)
        logliks = np.array([loglik for _, loglik in path])[first]
        gain = float(logliks.max() - walk.top)
        found.append(Profile(values, logliks, (low.end, high.end), (low.doubt, high.doubt), gain * (gain > _SLIGHT)))
    return found


class _Walk:
    def __init__(self, surface: Callable[[int], Surface], profiling: Profiling, index: int) -> None:
        self.surface, self.f, self.profiling, self.index = surface, surface(1), profiling, index
        self.unknowns, self.x = profiling.unknowns, profiling.estimate
        self.top, self.free = float(self.f(self.x[None])[0]), np.arange(len(self.x)) != index
        self.others = self.unknowns.part(np.flatnonzero(self.free))
        self.width = math.sqrt(profiling.covariance[index, index])
        if not 0 < self.width < math.inf:
            self.width = float(natural_steps(self.f, self.unknowns, self.x, self.top, 0.5)[index])

    def z(self, reached: Reached) -> float:
        return math.sqrt(2 * max(self.top - reached[1], 0))

    def side(self, sign: int) -> Side:
        index, centre = self.index, float(self.x[self.index])
        if self.width < _EXACT * abs(centre):
            return Side([], centre)
        bound = float((self.unknowns.upper if sign > 0 else self.unknowns.lower)[index])
        size = max(abs(centre), abs(self.unknowns.start[index]), self.width)
        path, step, growth = [(self.x, self.top)], min(_STRIDE * self.width, size), 3.0
        for _ in range(_MOST_STEPS):
            here = float(path[-1][0][index])
            if self.z(path[-1]) >= _LAST or here == bound or abs(here - centre) > _FAR * size:
                return self._ended(path, sign)
            # A positive parameter may act at any order of magnitude, so it nears zero by factors.
            if sign < 0 <= bound and here > centre / _FAR:
                step = min(step, 0.8 * here)
            elif sign < 0 <= bound and growth > 1:
                step = here
            value = bound if step >= abs(bound - here) else here + sign * step
            reached, step = self._best(value, path[-2:]), abs(value - here)
            if self.z(path[-1]) < Z95 <= self.z(reached):
                reached = self._best_of_all(reached)
            rise = self.z(reached) - self.z(path[-1])
            if rise < 2 * _STRIDE:
                path.append(reached)
                step, growth = step * min(growth, _STRIDE / max(rise, 1e-9)), 3.0
            elif self.z(path[-1]) >= Z95 or (value == bound and step < size / _FAR and math.isinf(rise)):
                return self._ended(path, sign)
            elif step > 1e-6 * (abs(here - centre) + self.width):
                step, growth = step / 2, 1.0
            elif self.z(reached) < Z95:
                path.append(reached)
            else:
                return Side(path[1:], here, "abrupt")
        return self._ended(path, sign) if self.z(path[-1]) >= Z95 else Side(path[1:], math.nan, "lost")

    def _ended(self, path: list[Reached], sign: int) -> Side:
        beyond = next((k for k, each in enumerate(path) if self.z(each) >= Z95), None)
        if beyond is None:
            return Side(path[1:], sign * math.inf)
        pair = path[beyond - 1 : beyond + 1]
        tried = {float(each[0][self.index]): each for each in pair}
        (a, b), slack = tried, 1e-5 * float(np.ptp([*tried]))

        def excess(value: float) -> float:
            if value not in tried:
                nearest = sorted(tried, key=lambda each: -abs(each - value))[-2:]
                tried[value] = self._best(value, [tried[each] for each in nearest])
            miss = min(self.z(tried[value]), 10) - Z95
            return miss if abs(miss) > 1e-6 else 0

        end = float(brentq(excess, a, b, xtol=slack))
        doubt = "abrupt" if abs(excess(end)) > 0.05 else ""
        if self.profiling.continuous and not doubt:
            peak, there = self.surface(2)(np.array([self.x, tried[end][0]]))
            doubt = "" if abs(peak - there - DROP) < _OF_STEP else "step"
        # A bound of 0 is in the nature of a parameter, where others may only be guesses.
        point, bounds = tried[end][0], np.array([self.unknowns.lower, self.unknowns.upper])
        if not doubt and ((point == bounds) & (bounds != 0) & (bounds != self.x) & self.free).any():
            doubt = "bound"
        return Side([*path[1:], tried[end]], end, doubt)

    def _best(self, value: float, known: Sequence[Reached]) -> Reached:
        """The profile at a value. The other parameters start from where the one or two `known` points lead."""
        index, last = self.index, known[-1][0]
        if len(known) == 1:
            slopes = np.nan_to_num(self.profiling.covariance[index] / self.profiling.covariance[index, index])
            guesses = [last, last + slopes * (value - last[index])]
        else:
            before = known[0][0]
            powers = np.log(value / last[index]) / np.log(last[index] / before[index])
            straight = last + (last - before) * (value - last[index]) / (last[index] - before[index])
            guesses = [last, straight, last * (last / before) ** powers]
        points = self.unknowns.clip(np.where(np.isfinite(guesses), guesses, last))
        points[:, index] = value
        logliks = self.f(points)
        return self._climbed(value, [(points[logliks.argmax()][self.free], float(logliks.max()))])

    def _best_of_all(self, reached: Reached) -> Reached:
        """Before a side ends, look for a higher ridge: by long strides, and from the estimate itself."""
        if not self.free.any():
            return reached
        value, start = float(reached[0][self.index]), self.x[self.free]
        f = self._held(value)
        strode = coordinate_search(f, self.others, reached[0][self.free], reached[1])
        return self._climbed(value, [strode, (start, float(f(start[None])[0]))])

    def _climbed(self, value: float, starts: list[Reached]) -> Reached:
        x, loglik = best_ascent(self._held(value), self.others, starts, 0) if self.free.any() else starts[0]
        return np.insert(x, self.index, value), loglik

    def _held(self, value: float) -> Surface:
        f, whole = self.f, functools.partial(np.insert, obj=self.index, values=value, axis=1)

        def values(points: Floats) -> Floats:
            return f(whole(points))

        def with_gradients(points: Floats) -> tuple[Floats, Floats]:
            assert isinstance(f, Differentiable)
            logliks, gradients = f.with_gradients(whole(points))
            return logliks, gradients[:, self.free]

        return Differentiable(values, with_gradients) if isinstance(f, Differentiable) else values
