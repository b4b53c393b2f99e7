"""The linear model that the extended Kalman filter saw: dynamics at filtered means, observations at predicted ones."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ssm.arrays import Floats
from ssm.methods.filtering.gaussian.structure import is_linear
from ssm.methods.filtering.problem import FilterProblem
from ssm.system.evaluation import Known, advance, evaluate, wrap


class Tangent(NamedTuple):
    """A function near `point`, with the covariance of its noise."""

    point: Floats
    known: Known
    value: Floats
    slope: Floats
    noise: Floats


@dataclass(frozen=True)
class Smoothed:
    """A problem of one series, and the means (rows, n) that a backend found for it."""

    problem: FilterProblem
    predicted: Floats
    filtered: Floats
    smoothed: Floats

    @cached_property
    def linear(self) -> bool:
        return is_linear(self.problem.system) and "nonlinear shocks" not in self.problem.system.features

    def start(self) -> tuple[Floats, Floats]:
        """The initial mean with its lower and upper bounds (3, n), and the finite part of its covariance."""
        system, line, nothing = self.problem.system, self.problem.timeline, np.empty(0)
        known = (line.signals[0], self.problem.parameters[0], (line.t0[0], system.nominal_step))
        cov = evaluate(system.start_cov, nothing, known)[:-1].reshape(system.n, system.n)
        return evaluate(system.start, nothing, known).reshape(3, -1), cov

    def steps(self, row: int, start: Floats) -> Iterator[Tangent]:
        """Those that lead to a row. `start` is the initial mean with its bounds."""
        system, line = self.problem.system, self.problem.timeline
        # Where any point will do, an early filtered mean may be wild, and would cost digits.
        x = (self.smoothed if self.linear else self.filtered)[row - 1] if row else start[0]
        for clock in line.clocks(0, row):
            known = (line.signals_before(0, row), self.problem.parameters[0], clock)
            result = evaluate(system.linearised_step, x, known, advance(system, x, known) if system.implicit else ())
            yield (step := _tangent(x, known, result, system.n))
            x = np.clip(wrap(step.value, system.state_angles), start[1], start[2])

    def observation(self, row: int, x: Floats) -> Tangent:
        system, line = self.problem.system, self.problem.timeline
        known = (line.signals[row], self.problem.parameters[0], (line.t[row], system.nominal_step))
        return _tangent(x, known, evaluate(system.linearised_observation, x, known), system.m)


def _tangent(x: Floats, known: Known, result: Floats, size: int) -> Tangent:
    end = size + size * len(x)
    # A filter that got this far met an infinite slope only along a state that it knew exactly.
    slope = np.nan_to_num(result[size:end], posinf=0, neginf=0).reshape(size, -1)
    return Tangent(x, known, result[:size], slope, result[end:-1].reshape(size, size))
