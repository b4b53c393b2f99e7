"""Kim's filter (1994, section 2), for a model with regimes and states. An adapter supplies the Kalman steps.

It keeps a Gaussian for each regime. A stage takes the one for regime i through the step and the observations of each
regime j. The pairs that reach j are then collapsed to one Gaussian, with the weights

    w[j, i] ∝ p(i) P[i, j] p(y | i, j)

Collapsing is its one approximation. All pairs share their diffuse part, since no regime may scale a diffuse state.
"""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from ssm import progress
from ssm.arrays import Floats
from ssm.methods.filtering.gaussian.belief import Belief, Limits, Linearised, Steps, Stop, checked_cov, require_finite
from ssm.methods.filtering.gaussian.covariance import CovarianceForm, Delicate
from ssm.methods.filtering.gaussian.square_root import SquareRootForm
from ssm.methods.filtering.gaussian.truncation import truncate_estimates
from ssm.methods.filtering.problem import Failure, FilterArrays, FilterProblem
from ssm.methods.filtering.regimes.chain import Chain, History, Step
from ssm.methods.filtering.regimes.mixtures import collapsed, mixed, normalised
from ssm.methods.filtering.regimes.smoothing import smooth, store
from ssm.system.evaluation import evaluate, wrap

Result = TypeVar("Result")
Pairs = dict[tuple[int, int], Belief]  # by the regime reached, and the one left
_ROWS_PER_REPORT = 64


def kim_filter(problem: FilterProblem, steps: Steps, tangents: Steps) -> FilterArrays:
    """Runs `steps`, or `tangents` while part of the state is diffuse."""
    arrays = FilterArrays.empty(problem, smoothed=problem.smooth)
    history = History.empty(problem) if problem.smooth else None
    for index in range(problem.timeline.count):
        with np.errstate(all="ignore"):
            KimSeries(problem, arrays, history, steps, tangents).run(index)
    return truncate_estimates(problem, smooth(problem, arrays, history) if history else arrays)


class KimSeries:
    chain: Chain
    limits: Limits
    beliefs: dict[int, Belief]  # of the regimes that are possible

    def __init__(
        self, problem: FilterProblem, arrays: FilterArrays, history: History | None, steps: Steps, tangents: Steps
    ) -> None:
        self.problem, self.system, self.timeline = problem, problem.system, problem.timeline
        self.arrays, self.history, self.steps, self.tangents = arrays, history, steps, tangents

    def run(self, index: int) -> None:
        first, end = self.timeline.starts[index : index + 2].tolist()
        row = first
        try:
            self.start(index)
            for row in range(first, end):
                self.take(row)
                if row % _ROWS_PER_REPORT == 0:
                    progress.report("filtering", row / len(self.timeline))
        except Stop as stop:
            self.arrays.failures[index] = stop.args[0], row - first, stop.args[1]

    def start(self, index: int) -> None:
        self.chain = chain = Chain(self.problem, index)
        self.beliefs = {k: self._start(index, k) for k in range(chain.count) if chain.logarithms[k] > -np.inf}

    def take(self, row: int) -> None:
        for count, (step, logarithms) in enumerate(self.chain.stages(row)):
            stage = int(self.history.stages[row]) + count if self.history else 0
            pairs = {(j, i): self._predict(j, i, step, stage) for j, i in np.argwhere(logarithms > -np.inf)}
            if count + 1 >= self.timeline.steps[row]:
                self._observe(row, pairs, logarithms)
            self._collapse(pairs, logarithms, stage)

    def _start(self, index: int, regime: int) -> Belief:
        system, line, nothing = self.system, self.timeline, np.empty(0)
        known = (line.signals[line.starts[index]], self.chain.parameters[regime], (line.t0[index], system.nominal_step))
        mean, lower, upper = evaluate(system.start, nothing, known).reshape(3, -1)
        cov = checked_cov(evaluate(system.start_cov, nothing, known), system.n, Failure.START)
        self.limits = Limits(system.state_angles, lower, upper, system.bounded)
        require_finite(Failure.START, mean, cov)
        return Belief(self.limits.confine(mean), cov, system.diffuse)

    def _taken(self, prior: Belief, move: Callable[[CovarianceForm | SquareRootForm], Result]) -> tuple[Belief, Result]:
        """In covariance form, unless that would lose digits."""
        truncating = self.problem.method == "ukf"
        form: CovarianceForm | SquareRootForm = CovarianceForm(prior, self.steps, self.limits, truncating=truncating)
        try:
            if prior.diffuse.size:
                raise Delicate
            result = move(form)
        except Delicate:
            result = move(form := SquareRootForm(prior, self.limits, linear=False, truncating=truncating))
        require_finite(Failure.STATE, form.belief.mean, form.belief.cov)
        return form.belief, result

    def _predict(self, j: int, i: int, step: Step | None, stage: int) -> Belief:
        belief = self.beliefs[i]
        if step is None:
            line = Linearised(belief.mean, np.eye(self.system.n), 0 * belief.cov)
        else:
            steps = self.tangents if belief.diffuse.size else self.steps
            line = steps.transition(belief, (step[0], self.chain.parameters[j], step[1]), self.limits)
            require_finite(Failure.STATE, *line)
            belief = self._taken(belief, lambda form: form.predict(line))[0]
        if self.history:
            self.history.lines[stage, j, i] = np.concatenate([belief.mean, line.slope.ravel(), line.noise.ravel()])
        return belief

    def _observe(self, row: int, pairs: Pairs, logarithms: Floats) -> None:
        """Update each pair and its log-probability, and store the row's results."""
        arrays, forecasts, order = self.arrays, list[tuple[Floats, Floats]](), tuple(np.transpose(list(pairs)))
        assert arrays.predicted_probability is not None
        assert arrays.filtered_probability is not None
        weights, culprit = np.exp(logarithms), 0
        arrays.predicted_probability[row] = weights.sum(axis=1)
        store(arrays.predicted, row, self._mixture(weights[order], list(pairs.values())))
        for j, i in pairs:
            try:
                pairs[j, i], density = self._update(row, pairs[j, i], j, forecasts)
            except Stop as stop:
                if stop.args[0] != Failure.IMPOSSIBLE:
                    raise
                density, culprit = -np.inf, stop.args[1]
            logarithms[j, i] += density
        means, variances = np.swapaxes(forecasts, 0, 1)
        moments = mixed(weights[order], means, np.maximum(variances, 0), self.system.observation_angles)
        arrays.predicted_observation[row], arrays.predicted_observation_sd[row] = moments
        loglik = np.logaddexp.reduce(logarithms.ravel())
        if loglik == -np.inf:
            raise Stop(Failure.IMPOSSIBLE, culprit)
        logarithms -= loglik
        arrays.loglik_step[row] = 0.0 if np.isnan(self.timeline.observed[row]).all() else loglik
        arrays.filtered_probability[row] = np.exp(logarithms).sum(axis=1)
        store(arrays.filtered, row, self._mixture(np.exp(logarithms[order]), list(pairs.values())))

    def _update(self, row: int, prior: Belief, j: int, forecasts: list[tuple[Floats, Floats]]) -> tuple[Belief, float]:
        timeline, steps = self.timeline, self.tangents if prior.diffuse.size else self.steps
        known = (timeline.signals[row], self.chain.parameters[j], (timeline.t[row], self.system.nominal_step))
        line, seen = steps.measure(prior, known, self.limits), ~np.isnan(timeline.observed[row])
        require_finite(Failure.OBSERVATION, *line, line.slope**2 @ prior.cov.diagonal())
        residual = wrap(timeline.observed[row] - line.mean, self.system.observation_angles)[seen]
        count = len(forecasts)

        def update(form: CovarianceForm | SquareRootForm) -> float:
            forecasts[count:] = [form.forecast(line)]
            if not np.isfinite(density := form.update(line, seen, residual)):
                raise Stop(Failure.IMPOSSIBLE, seen.argmax())
            return density

        return self._taken(prior, update)

    def _collapse(self, pairs: Pairs, logarithms: Floats, stage: int) -> None:
        origins, self.chain.logarithms = normalised(logarithms)
        self.beliefs = {}
        for j in np.flatnonzero(self.chain.logarithms > -np.inf).tolist():
            left = np.flatnonzero(origins[j]).tolist()
            mean, cov, B = self._mixture(origins[j, left], [pairs[j, i] for i in left])
            self.beliefs[j] = Belief(mean, cov, B)
            if self.history:
                B = np.pad(B, ((0, 0), (0, self.system.diffuse.shape[1] - B.shape[1])))
                self.history.beliefs[stage, j] = np.concatenate([mean, cov.ravel(), B.ravel()])
        if self.history:
            self.history.origins[stage] = origins

    def _mixture(self, weights: Floats, beliefs: list[Belief]) -> Belief:
        means, covs = np.array([each.mean for each in beliefs]), np.array([each.cov for each in beliefs])
        mean, cov = collapsed(weights, means, covs, self.system.state_angles)
        return Belief(mean, cov, beliefs[(weights > 0).argmax()].diffuse)
