"""What the forms of a belief and an adapter's steps hand each other."""

import math
from typing import NamedTuple, Protocol

import numpy as np

from ssm.arrays import Flags, Floats
from ssm.methods.filtering.gaussian.tolerances import ENTANGLED
from ssm.methods.filtering.problem import Failure
from ssm.system.evaluation import Known, wrap


class Belief(NamedTuple):
    """A Gaussian with covariance cov + infinity * diffuse @ diffuse.T."""

    mean: Floats  # (n,)
    cov: Floats  # (n, n)
    diffuse: Floats  # (n, d), with no column all zero


class Linearised(NamedTuple):
    """y = mean + slope @ (x - the mean of x) + noise."""

    mean: Floats  # (m,)
    slope: Floats  # (m, n)
    noise: Floats  # (m, m)

    def entangled(self, variances: Floats) -> Flags:
        """The states whose variances the observations know only in combination with others'."""
        return np.asarray((self.slope**2 * variances > ENTANGLED * self.noise.diagonal()[:, None]).any(axis=0))

    def of(self, chosen: Flags) -> "Linearised":
        return (
            self if chosen.all() else Linearised(self.mean[chosen], self.slope[chosen], self.noise[chosen][:, chosen])
        )


class Limits(NamedTuple):
    """Where the states may lie."""

    angles: Flags
    lower: Floats
    upper: Floats
    bounded: bool

    def confine(self, mean: Floats) -> Floats:
        mean = wrap(mean, self.angles)
        return np.clip(mean, self.lower, self.upper) if self.bounded else mean


class Steps(Protocol):
    """A way to linearise a model, with its library's own steps for the covariance form."""

    def transition(self, prior: Belief, known: Known, limits: Limits) -> Linearised:
        """The dynamics of one step."""

    def measure(self, prior: Belief, known: Known, limits: Limits) -> Linearised:
        """All the observations."""

    def predict(self, prior: Belief, line: Linearised) -> Floats:
        """The covariance after the latest `transition`."""

    def update(
        self, prior: Belief, line: Linearised, seen: Flags, residual: Floats, scale: Floats
    ) -> tuple[Floats, Floats]:
        """The mean and covariance given those of the latest `measure` that are `seen`, each in units of `scale`."""


class Stop(Exception):
    """Ends a series. The arguments are a Failure, and the state or observation at fault."""


def require_finite(failure: Failure, *arrays: Floats) -> None:
    for array in arrays:
        if not math.isfinite(array.sum()):
            bad = ~np.isfinite(array).reshape(len(array), -1)
            raise Stop(failure, int((bad.diagonal() if bad.diagonal().any() else bad.any(axis=1)).argmax()))


def checked_cov(result: Floats, size: int, failure: Failure) -> Floats:
    """The covariance at the end of a program's result, unless its fault is set."""
    if result[-1]:
        raise Stop(failure, int(result[-1]) - 1)
    return result[-1 - size * size : -1].reshape(size, size)
