"""The time loop of a Gaussian filter in NumPy. An adapter supplies the steps."""

import contextlib
from collections.abc import Iterator

import numpy as np

from ssm import progress
from ssm.arrays import Floats
from ssm.methods.filtering.gaussian.belief import Belief, Limits, Linearised, Steps, Stop, checked_cov, require_finite
from ssm.methods.filtering.gaussian.covariance import CovarianceForm, Delicate
from ssm.methods.filtering.gaussian.factors import clean_product
from ssm.methods.filtering.gaussian.smoothing import Adjoint, Link, Record, Sources, bryson_frazier, through_links
from ssm.methods.filtering.gaussian.square_root import SquareRootForm
from ssm.methods.filtering.gaussian.structure import is_linear
from ssm.methods.filtering.gaussian.truncation import truncate_estimates
from ssm.methods.filtering.problem import Estimates, Failure, FilterArrays, FilterProblem
from ssm.system.evaluation import evaluate, wrap

_ROWS_PER_REPORT = 256


class GaussianFilter:
    """Runs `steps`; while part of the state is diffuse it runs `tangents`, as sigma points cannot be infinite."""

    def __init__(
        self, problem: FilterProblem, steps: Steps, tangents: Steps, kind: "type[Series] | None" = None
    ) -> None:
        self.problem, kind = problem, kind or Series
        self.arrays = FilterArrays.empty(problem, smoothed=problem.smooth)
        self.series = [kind(problem, self.arrays, i, steps, tangents) for i in range(problem.timeline.count)]

    def predict(self, row: int) -> None:
        for series in self.series:
            series.go_through(2 * row)

    def update(self, row: int) -> None:
        for series in self.series:
            series.go_through(2 * row + 1)

    def run(self) -> FilterArrays:
        for series in self.series:
            series.go_through(2 * series.length - 1)
            if self.arrays.smoothed and not series.failed:
                series.smooth(self.arrays.smoothed)
        return truncate_estimates(self.problem, self.arrays)


class Series:
    """Row i of a series is predicted in phase 2i, and updated in phase 2i + 1."""

    form: CovarianceForm | SquareRootForm
    limits: Limits
    transition: Floats

    def __init__(self, problem: FilterProblem, arrays: FilterArrays, index: int, steps: Steps, tangents: Steps) -> None:
        self.system, self.timeline, self.arrays, self.index = problem.system, problem.timeline, arrays, index
        self.problem, self.steps, self.tangents, self.truncating = problem, steps, tangents, problem.method == "ukf"
        self.parameters = problem.parameters[index].tolist()
        self.first, end = self.timeline.starts[index : index + 2].tolist()
        self.length, self.phase, self.row = end - self.first, 0, 0
        self.careful_rows = int(self.system.diffuse.size > 0)  # at least these take the square-root form
        self.records: list[Record] = []

    @property
    def failed(self) -> bool:
        return bool(self.arrays.failures[self.index, 0])

    def go_through(self, phase: int) -> None:
        with self._guarded():
            while self.phase <= phase and not self.failed:
                self.row = self.phase // 2
                try:
                    if not self.phase:
                        self._start(careful=self.careful_rows > 0)
                    (self._filter_row if self.phase % 2 else self._predict_row)(self.first + self.row)
                    self.phase += 1
                except Delicate:
                    self.careful_rows, self.phase = 2 * self.row + 1, 0

    def smooth(self, smoothed: Estimates) -> None:
        def keep(belief: Belief) -> None:
            require_finite(Failure.STATE, belief.mean, belief.cov)
            _store(smoothed, self.first + self.row, belief._replace(mean=self.limits.confine(belief.mean)))
            if self.row % _ROWS_PER_REPORT == 0:
                progress.report("smoothing", 1 - self.row / self.length)

        with self._guarded():
            for back, (belief, adjoint) in enumerate(bryson_frazier(self.records, self.form.belief, self.limits)):
                self.row, reached = self.length - 1 - back, adjoint
                keep(belief)
            if self.row:
                links, sources = self._links(self.row, reached)
                for back, belief in enumerate(through_links(links, sources, self.system.n)):
                    self.row = len(links) - 1 - back
                    if self.row < self.length - 1:
                        keep(belief)
        self.records.clear()

    def _links(self, last: int, adjoint: Adjoint) -> tuple[list[Link], Sources]:
        """Filter again in square-root form: to the row that `adjoint` is for if that serves, or else to the end."""
        self._start(careful=True)
        assert isinstance(self.form, SquareRootForm)
        links: list[Link] = []
        while True:
            self.row = len(links)
            self._predict(self.first + self.row)
            self._update(self.first + self.row)
            if self.row == last:
                self.form.merge()
            links.append(Link.taken_from(self.form))
            if self.row == last:
                if sources := Sources.given(links[-1], adjoint):
                    return links, sources
                last, adjoint = self.length - 1, Adjoint.at_end(self.system.n)

    @contextlib.contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            with np.errstate(all="ignore"):
                yield
        except Stop as stop:
            self.arrays.failures[self.index] = stop.args[0], self.row, stop.args[1]

    def _start(self, *, careful: bool) -> None:
        system, nothing = self.system, np.empty(0)
        clock = (self.timeline.t0[self.index], system.nominal_step)
        known = (self.timeline.signals[self.first], self.parameters, clock)
        mean, lower, upper = evaluate(system.start, nothing, known).reshape(3, -1)
        cov = checked_cov(evaluate(system.start_cov, nothing, known), system.n, Failure.START)
        self.limits = limits = Limits(system.state_angles, lower, upper, system.bounded)
        start = Belief(limits.confine(mean), cov, system.diffuse)
        require_finite(Failure.START, start.mean, cov)
        self.records.clear()
        if careful:
            self.form = SquareRootForm(start, limits, linear=is_linear(system), truncating=self.truncating)
        else:
            self.form = CovarianceForm(start, self.steps, limits, truncating=self.truncating)

    def _predict_row(self, row: int) -> None:
        self._predict(row)
        _store(self.arrays.predicted, row, self.form.belief)
        if row % _ROWS_PER_REPORT == 0:
            progress.report("filtering", row / len(self.timeline))

    def _filter_row(self, row: int) -> None:
        form, arrays, predicted = self.form, self.arrays, self.form.belief.cov
        mean, variance, arrays.loglik_step[row], record = self._update(row)
        arrays.predicted_observation[row] = wrap(mean, self.system.observation_angles)
        arrays.predicted_observation_sd[row] = np.sqrt(np.maximum(variance, 0))
        _store(arrays.filtered, row, form.belief)
        if isinstance(form, SquareRootForm):
            arrays.rounding[self.index] = max(form.rounding, form.passing_rounding)
            if not form.safe or self.row + 1 < self.careful_rows:
                return
            self.form = CovarianceForm(form.belief, self.steps, self.limits, truncating=self.truncating)
        if arrays.smoothed:
            self.records.append(Record(self.transition, predicted, *record, form.belief))

    def _predict(self, row: int) -> None:
        signals, self.transition = self.timeline.signals_before(self.index, row), np.eye(self.system.n)
        for clock in self.timeline.clocks(self.index, row):
            anchor = self.form.anchor
            steps = self.tangents if anchor.diffuse.size else self.steps
            line = steps.transition(anchor, (signals, self.parameters, clock), self.limits)
            require_finite(Failure.STATE, *line)
            self.form.predict(line)
            require_finite(Failure.STATE, self.form.belief.mean, self.form.belief.cov)
            if self.arrays.smoothed:
                self.transition = line.slope @ self.transition

    def _update(self, row: int) -> tuple[Floats, Floats, float, tuple[Linearised, Floats]]:
        """The observations' predicted mean and variance, their log density, and the line and residuals used."""
        form, observed, anchor = self.form, self.timeline.observed[row], self.form.anchor
        known = (self.timeline.signals[row], self.parameters, (self.timeline.t[row], self.system.nominal_step))
        line = (self.tangents if anchor.diffuse.size else self.steps).measure(anchor, known, self.limits)
        require_finite(Failure.OBSERVATION, *line, line.slope**2 @ anchor.cov.diagonal())
        mean, variance = form.forecast(line)
        seen = ~np.isnan(observed)
        residual = wrap(observed - line.mean, self.system.observation_angles)[seen]
        loglik = form.update(line, seen, residual)
        require_finite(Failure.STATE, form.belief.mean, form.belief.cov)
        if not np.isfinite(loglik):
            raise Stop(Failure.IMPOSSIBLE, np.flatnonzero(seen)[(residual**2 / variance[seen]).argmax()])
        return mean, variance, loglik, (line.of(seen), residual)


def _store(estimates: Estimates, row: int, belief: Belief) -> None:
    mean, cov, B = belief
    if B.size:
        infinite = clean_product(B, B.T)
        cov = np.where(infinite != 0, np.copysign(np.inf, infinite), cov)
    estimates.mean[row] = mean
    estimates.sd[row] = np.sqrt(cov.diagonal())
    if estimates.cov is not None:
        estimates.cov[row] = cov
