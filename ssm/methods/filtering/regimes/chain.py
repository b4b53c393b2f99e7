"""The chain of one series as a filter goes along it, and what the filter keeps for the smoother."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ssm.arrays import Floats, Integers
from ssm.limits import require_memory
from ssm.methods.filtering.gaussian.belief import Stop
from ssm.methods.filtering.problem import Failure, FilterProblem
from ssm.system.evaluation import evaluate

Step = tuple[Floats, tuple[float, float]]  # signals and clock


@dataclass(frozen=True)
class History:
    """By stage. A pair is (the regime reached, the regime left), and one that cannot happen holds zeros."""

    stages: Integers  # (rows + 1,): row r is reached by stages[r]:stages[r + 1]
    origins: Floats  # (stages, regimes, regimes): the probability of the regime left, given the one reached
    beliefs: Floats  # (stages, regimes, n + n n + n d): the mean, covariance and diffuse factor after the stage
    lines: Floats  # (stages, regimes, regimes, n + 2 n n): each pair's predicted mean, slope and noise

    @classmethod
    def empty(cls, problem: FilterProblem) -> "History":
        system, stages = problem.system, np.append(0, np.cumsum(np.maximum(problem.timeline.steps, 1)))
        assert system.regimes is not None
        (n, d), k, count = system.diffuse.shape, system.regimes.count, int(stages[-1])
        require_memory(float(count) * k * k * (1 + 2 * n + 3 * n * n), "Smoothing the regimes", "Use `smooth: false`.")
        shapes = (k, k), (k, n + n * n + n * d), (k, k, n + 2 * n * n)
        return cls(stages, *(np.zeros((count, *shape)) for shape in shapes))


class Chain:
    def __init__(self, problem: FilterProblem, series: int) -> None:
        assert problem.system.regimes is not None
        self.regimes, self.timeline, self.series = problem.system.regimes, problem.timeline, series
        self.count = count = self.regimes.count
        self.parameters = problem.parameters[series, :-count].reshape(count, -1).tolist()  # by regime
        self.logarithms = np.log(problem.parameters[series, -count:])  # of the regimes' probabilities
        self._transition: Floats | None = None
        if np.isnan(problem.parameters[series]).any():
            raise Stop(Failure.START, 0)

    def stages(self, row: int) -> Iterator[tuple[Step | None, Floats]]:
        """Each stage that leads to a row, with the log-probabilities of its pairs. The caller sets `logarithms`."""
        signals = self.timeline.signals_before(self.series, row)
        if not self.timeline.steps[row]:
            yield None, np.log(np.eye(self.count)) + self.logarithms
        for clock in self.timeline.clocks(self.series, row):
            if self._transition is None or self.regimes.varying:
                result = evaluate(self.regimes.transition, np.empty(0), (signals, self.parameters[0], clock))
                if result[-1]:
                    raise Stop(Failure.TRANSITION, 0)
                self._transition = np.log(result[:-1]).reshape(self.count, -1).T
            yield (signals, clock), self._transition + self.logarithms
