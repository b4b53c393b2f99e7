"""What both smoothers read and write."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ssm.arrays import Flags, Floats, Integers
from ssm.methods.filtering.problem import FilterArrays, FilterProblem
from ssm.system.evaluation import Known, wrap


class Cloud(NamedTuple):
    """The members (n, size) and their weights at one row, before and after its observations."""

    row: int
    predicted: Floats
    prior: Floats
    filtered: Floats
    weights: Floats
    parents: Integers | None  # among the row before, if they were resampled


@dataclass(frozen=True)
class Series:
    problem: FilterProblem
    arrays: FilterArrays
    index: int
    settled: Flags  # the rows from each series' last observation on
    random: np.random.Generator

    def known(self, row: int, dt: float | None = None) -> Known:
        line, system = self.problem.timeline, self.problem.system
        return line.signals[row], self.problem.parameters[self.index], (line.t[row], dt or system.nominal_step)

    def wrapped(self, members: Floats) -> Floats:
        return wrap(members.T, self.problem.system.state_angles).T

    def centred(self, members: Floats) -> tuple[Floats, Floats]:
        return centred(members, self.problem.system.state_angles)

    def store(self, row: int, mean: Floats, deviations: Floats, count: int) -> None:
        smoothed = self.arrays.smoothed
        assert smoothed is not None
        smoothed.mean[row], smoothed.sd[row] = mean, np.sqrt(np.einsum("ik,ik->i", deviations, deviations) / count)
        if smoothed.cov is not None:
            smoothed.cov[row] = deviations @ deviations.T / count


def centred(members: Floats, angles: Flags) -> tuple[Floats, Floats]:
    """The mean of equal members, and their deviations from it. An angle's are less than half a turn."""
    origin = members[:, 0].copy()
    if angles.any():
        origin[angles] = np.angle(np.exp(1j * members[angles]).sum(axis=1))
    deviations = wrap(members.T - origin, angles).T
    shift = deviations.mean(axis=1)
    return wrap(origin + shift, angles), deviations - shift[:, None]
