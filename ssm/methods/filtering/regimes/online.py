"""Hamilton's and Kim's filters in NumPy, on the window of `ssm.methods.filtering.online`."""

from typing import Any

import numpy as np

from ssm.methods.filtering.gaussian.belief import Steps, Stop
from ssm.methods.filtering.online import NEW
from ssm.methods.filtering.problem import FilterArrays, FilterProblem
from ssm.methods.filtering.regimes.chain import Chain
from ssm.methods.filtering.regimes.hamilton import filter_rows
from ssm.methods.filtering.regimes.kim import KimSeries


class OnlineRegimes:
    """Without states there are no `steps`, and the filter is Hamilton's."""

    def __init__(self, problem: FilterProblem, steps: tuple[Steps, Steps] | None) -> None:
        self.problem, self.arrays = problem, FilterArrays.empty(problem, smoothed=False)
        self.kim = KimSeries(problem, self.arrays, None, *steps) if steps else None
        try:
            with np.errstate(all="ignore"):
                if self.kim:
                    self.kim.start(0)
                self.chain = self.kim.chain if self.kim else Chain(problem, 0)
        except Stop as stop:
            self.arrays.failures[0] = stop.args[0], 0, stop.args[1]

    def advance(self) -> int:
        before, outcome = self.state(), -1
        try:
            with np.errstate(all="ignore"):
                if self.kim:
                    self.kim.take(NEW)
                else:
                    filter_rows(self.problem, self.chain, NEW, NEW + 1, self.arrays, None)
            outcome = int(self.arrays.failures[0, 0])
        except Stop as stop:
            self.arrays.failures[0] = (outcome := int(stop.args[0])), NEW, stop.args[1]
        finally:
            if outcome:
                self.restore(before)
        return outcome

    def take_care(self, *, holding: bool) -> None:
        """Each pair of regimes takes the square-root form when it must."""

    def state(self) -> Any:
        """A row replaces the probabilities and beliefs, so these need no copy."""
        results = [each[NEW].copy() for each in self.arrays.named().values()]
        return self.chain.logarithms, self.kim.beliefs if self.kim else None, results

    def restore(self, state: Any) -> None:
        self.chain.logarithms, beliefs, results = state
        if self.kim:
            self.kim.beliefs = beliefs
        for each, row in zip(self.arrays.named().values(), results, strict=True):
            each[NEW] = row
