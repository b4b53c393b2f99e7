"""The Gaussian filter in NumPy, on the window of `ssm.methods.filtering.online`."""

import copy
from typing import Any

from ssm.methods.filtering.gaussian.belief import Steps
from ssm.methods.filtering.gaussian.covariance import CovarianceForm, Delicate
from ssm.methods.filtering.gaussian.driver import Series
from ssm.methods.filtering.gaussian.square_root import SquareRootForm
from ssm.methods.filtering.gaussian.structure import is_linear
from ssm.methods.filtering.online import DELICATE, NEW, START
from ssm.methods.filtering.problem import FilterArrays, FilterProblem


class OnlineSeries(Series):
    def __init__(self, problem: FilterProblem, steps: Steps, tangents: Steps) -> None:
        super().__init__(problem, FilterArrays.empty(problem, smoothed=False), 0, steps, tangents)
        self.go_through(2 * START)
        self.row = NEW

    def advance(self) -> int:
        before, outcome = self.state(), DELICATE
        try:
            with self._guarded():
                self._predict_row(NEW)
                self._filter_row(NEW)
            outcome = int(self.arrays.failures[0, 0])
        except Delicate:
            pass
        finally:
            if outcome:
                self.restore(before)
        return outcome

    def take_care(self, *, holding: bool) -> None:
        self.careful_rows = (NEW + 2) * holding
        if isinstance(self.form, CovarianceForm):
            linear = is_linear(self.system)
            self.form = SquareRootForm(self.form.belief, self.limits, linear=linear, truncating=self.truncating)

    def state(self) -> Any:
        # The covariance form replaces its arrays, where the other writes into them.
        form = (self.form.belief, self.form.peaks) if isinstance(self.form, CovarianceForm) else self.form
        results = [each[NEW].copy() for each in self.arrays.named().values()]
        form = form if isinstance(form, tuple) else copy.deepcopy(form)
        return form, results, self.arrays.rounding[0], self.careful_rows

    def restore(self, state: Any) -> None:
        form, results, self.arrays.rounding[0], self.careful_rows = state
        for each, row in zip(self.arrays.named().values(), results, strict=True):
            each[NEW] = row
        if isinstance(form, tuple):
            self.form = CovarianceForm(form[0], self.steps, self.limits, truncating=self.truncating)
            self.form.peaks = form[1]
        else:
            self.form = copy.deepcopy(form)
