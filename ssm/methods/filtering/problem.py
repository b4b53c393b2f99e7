"""What a filter backend is given, and what it returns."""

import dataclasses
import enum
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ssm.arrays import Floats, Integers, room
from ssm.system.system import System
from ssm.system.timeline import Timeline

# The options that a problem takes as they are.
SETTINGS = ("particles", "alpha", "beta", "kappa", "window", "inflation", "localisation")


class Failure(enum.IntEnum):
    """Why a series stopped. The first four name a state, and the next three an observation."""

    NONE = 0
    STATE = 1  # its mean or variance is not finite
    START = 2  # its initial value or variance is invalid
    PROCESS_VARIANCE = 3
    OBSERVATION = 4  # its prediction is not finite
    OBSERVATION_VARIANCE = 5
    IMPOSSIBLE = 6  # the model gives the observed value no probability
    TRANSITION = 7  # the probabilities of the regimes' moves are invalid


# Two more that only mhe reports: its window has no path within the bounds, or its solver found none.
INFEASIBLE, UNSOLVED = len(Failure), len(Failure) + 1


@dataclass(frozen=True)
class FilterProblem:
    system: System
    timeline: Timeline
    parameters: Floats  # (series, parameters)
    method: str = "ekf"
    smooth: bool = False
    full_covariance: bool = True
    particles: int = 1000
    alpha: float = 1.0
    beta: float = 2.0
    kappa: float = 0.0
    seeds: Integers | None = None  # (series,), for the methods that draw
    window: int = 10  # of mhe, in rows
    inflation: float = 1.0
    localisation: float | None = None
    paths: int = 0  # to draw by the smoother of enkf or pf

    def take(self, series: Integers) -> "FilterProblem":
        seeds = None if self.seeds is None else self.seeds[series]
        timeline, parameters = self.timeline.take(series), self.parameters[series]
        return dataclasses.replace(self, timeline=timeline, parameters=parameters, seeds=seeds)


@dataclass
class Estimates:
    mean: Floats  # (rows, n)
    sd: Floats  # (rows, n); infinite while a state is diffuse
    cov: Floats | None  # (rows, n, n), if the problem asks for full covariances

    @classmethod
    def empty(cls, rows: int, n: int, *, full: bool) -> "Estimates":
        if full:
            return cls(room(rows, n), room(rows, n), room(rows, n, n))
        return cls(np.empty((rows, n)), np.empty((rows, n)), None)  # asked to save memory, so with no padding


@dataclass
class FilterArrays:
    """Results by row of the timeline. The rows of a failed series may hold anything."""

    predicted: Estimates
    filtered: Estimates
    smoothed: Estimates | None  # None unless asked for, or if the method has no smoother
    predicted_observation: Floats  # (rows, m)
    predicted_observation_sd: Floats  # (rows, m), noise included
    loglik_step: Floats  # (rows,)
    failures: Integers  # (series, 3): a Failure, the row within the series, the state or observation
    effective_particles: Floats | None = None  # (rows,)
    predicted_probability: Floats | None = None  # (rows, regimes), for a model with regimes
    filtered_probability: Floats | None = None
    smoothed_probability: Floats | None = None

    def __post_init__(self) -> None:
        # (series,): the worst rounding error, in standard deviations, from the backends that estimate it.
        self.rounding: Floats = np.zeros(len(self.failures))
        # By row and name, what only the smoothers of enkf and pf give: quantiles, paths, and how far paths merge.
        self.of_members: dict[str, Floats] = {}

    @classmethod
    def empty(cls, problem: FilterProblem, *, smoothed: bool) -> "FilterArrays":
        rows, n, m, full = len(problem.timeline), problem.system.n, problem.system.m, problem.full_covariance
        regimes = problem.system.regimes
        return cls(
            Estimates.empty(rows, n, full=full),
            Estimates.empty(rows, n, full=full),
            Estimates.empty(rows, n, full=full) if smoothed else None,
            np.empty((rows, m)),
            np.empty((rows, m)),
            np.zeros(rows),
            np.zeros((problem.timeline.count, 3), dtype=np.int64),
            np.empty(rows) if problem.method == "pf" else None,
            *(np.zeros((rows, regimes.count)) for _ in range(2 + smoothed) if regimes),
        )

    def named(self) -> dict[str, Floats]:
        """Every array that runs along the rows, by the name that results give it."""
        arrays = {
            f"{stage}_{part}": getattr(getattr(self, stage), part, None)
            for stage in ("predicted", "filtered", "smoothed")
            for part in ("mean", "sd", "cov")
        }
        others = ("predicted_observation", "predicted_observation_sd", "loglik_step", "effective_particles")
        arrays |= {name: getattr(self, name) for name in others}
        arrays |= {name: array for name, array in vars(self).items() if name.endswith("_probability")}
        return {name: array for name, array in arrays.items() if array is not None}

    @classmethod
    def joined(cls, problem: FilterProblem, parts: Sequence["FilterArrays"]) -> "FilterArrays":
        """The results of a problem, from those of its consecutive parts."""
        if len(parts) == 1:
            return parts[0]
        whole = cls.empty(problem, smoothed=parts[0].smoothed is not None)
        named = [part.named() for part in parts]
        for name, array in whole.named().items():
            np.concatenate([each[name] for each in named], out=array)
        np.concatenate([part.failures for part in parts], out=whole.failures)
        np.concatenate([part.rounding for part in parts], out=whole.rounding)
        whole.of_members = {name: np.concatenate([p.of_members[name] for p in parts]) for name in parts[0].of_members}
        return whole
