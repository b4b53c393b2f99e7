"""The window: rows join at one end, leave into the arrival cost at the other, and the path between is optimised."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ssm.arrays import Floats
from ssm.backends import NLP, Failure, FilterProblem, Outcome, Timeline, advance
from ssm.methods.filtering.gaussian.belief import Belief, Limits, Linearised, Steps, Stop, require_finite
from ssm.methods.filtering.gaussian.covariance import CovarianceForm, Delicate
from ssm.methods.filtering.gaussian.factors import factorise
from ssm.methods.filtering.gaussian.square_root import SquareRootForm
from ssm.methods.filtering.problem import INFEASIBLE, UNSOLVED
from ssm.system.evaluation import wrap

from ..solvers import ipopt
from ..tracking import track
from .transcription import columns_of, transcribed

_FINEST = 1e-4  # of a value: in a smaller scale, rounding would exceed the solver's tolerance
_FEWEST_LINES = 32
_SETTLED, _MOST_ROUNDS = 1e-5, 100  # a move of the path, in its scales; and rounds of Gauss-Newton


class Window(NamedTuple):
    """It is never changed, so a filter that goes back needs no copy. The first line is the arrival's."""

    arrival: Belief
    lengths: tuple[int, ...]  # the lines of each row
    table: Floats
    scales: Floats  # by line, of the states and then the observations
    multipliers: Floats  # by line, of the states' bounds, their misses and the observations


class Estimator:
    def __init__(
        self, problem: FilterProblem, parameters: list[float], limits: Limits, steps: Steps, signals: int
    ) -> None:
        self.system, self.rows, self.columns = problem.system, problem.window, columns_of(problem.system, signals)
        self.parameters, self.limits, self.steps = parameters, limits, steps

    def opened(self, start: Belief) -> Window:
        n, m, table = self.system.n, self.system.m, np.zeros((1, self.columns.width))
        table[0, :n] = start.mean
        return Window(start, (), table, np.full((1, n + m), np.nan), np.zeros((1, 2 * n + m)))

    def end_of(self, window: Window) -> Floats:
        return window.table[-1, self.columns.state]

    def extended(self, window: Window, line: Timeline, series: int, row: int, ekf: Belief, seen: Linearised) -> Window:
        """With this row, at its prediction. The EKF's update gives the scales."""
        system, columns, n, clocks = self.system, self.columns, self.system.n, line.clocks(series, row)
        if len(window.lengths) == self.rows:
            window = self._shortened(window)
        new, state = np.zeros((max(len(clocks), 1), columns.width)), self.end_of(window)
        before = line.signals_before(series, row)
        new[:, columns.moving], new[:, columns.clock] = bool(clocks), clocks or (line.t[row], system.nominal_step)
        new[:, columns.before], new[:, columns.t], new[:, columns.signals] = before, line.t[row], line.signals[row]
        new[:, :n], new[:, columns.observed], new[-1, columns.observed] = state, np.nan, line.observed[row]
        for k, clock in enumerate(clocks):
            new[k, :n] = state = self.limits.confine(advance(system, state, (before, self.parameters, clock)))
        if ekf.diffuse.size or not np.isfinite(state).all():
            new[-1, :n] = ekf.mean
        scales, present = np.ones((len(new), n + system.m)), ~np.isnan(line.observed[row])
        sizes = np.maximum(np.sqrt(ekf.cov.diagonal()), _FINEST * np.maximum(np.abs(ekf.mean), np.abs(new[-1, :n])))
        scales[:, :n] = sizes = np.where(sizes > 0, sizes, 1)
        sizes = np.abs(seen.slope) @ sizes + np.sqrt(seen.noise.diagonal()) + _FINEST * np.abs(seen.mean)
        scales[-1, n:][present] = np.where(sizes > 0, sizes, 1)
        return Window(
            window.arrival,
            (*window.lengths, len(new)),
            np.concatenate([window.table, new]),
            np.concatenate([window.scales if window.lengths else scales[:1], scales]),
            np.concatenate([window.multipliers, np.zeros((len(new), 2 * n + system.m))]),
        )

    def solved(self, window: Window) -> Window:
        """Adaptive steps are linearised along the path until it settles, which is the method of Gauss and Newton."""
        if not self.columns.adaptive:
            return self._optimum(window)
        n, share, last = self.system.n, 1.0, np.zeros(1)
        # The integrator's own error sets a floor.
        floor = 10 * self.system.equations.model.time.tolerance * np.abs(window.table[:, :n]).max(axis=0)
        window = self._off_bounds(window)
        for _ in range(_MOST_ROUNDS):
            path, window = window.table[:, :n], self._optimum(self._linearised(window))
            move = wrap(window.table[:, :n] - path, self.system.state_angles)
            if (np.abs(move) <= _SETTLED * window.scales[:, :n] + floor).all():
                return window
            # A move that undoes much of the last one has overshot.
            scaled = move / window.scales[:, :n]
            share = share / 2 if (scaled * last).sum() < -0.5 * (last**2).sum() else min(1.25 * share, 1)
            window.table[:, :n], last = window.table[:, :n] - (1 - share) * move, scaled
        raise Stop(UNSOLVED, 0)

    def _off_bounds(self, window: Window) -> Window:
        """A tangent on a bound may show no way off it, so a path that lies there starts from inside."""
        table, lower, upper = window.table.copy(), self.limits.lower, self.limits.upper
        path, push = table[:, : self.system.n], np.minimum(window.scales[:, : self.system.n], upper - lower) / 2
        path += push * (path - lower < 0.01 * push) - push * (upper - path < 0.01 * push)
        return window._replace(table=table)

    def _linearised(self, window: Window) -> Window:
        columns, table = self.columns, window.table.copy()
        for state, line in zip(table[:, columns.state], table[1:], strict=False):
            if line[columns.moving].any():
                known = (line[columns.before], self.parameters, line[columns.clock])
                at = window.arrival._replace(mean=self.limits.confine(state))
                mean, slope, noise = self.steps.transition(at, known, self.limits)
                require_finite(Failure.STATE, mean, slope, noise)
                line[columns.tangent] = np.concatenate([mean, slope.ravel(), factorise(noise).root().ravel()])
        return window._replace(table=table)

    def _optimum(self, window: Window) -> Window:
        n, lines = self.system.n, len(window.table)
        size = min(max(1 << (lines - 2).bit_length(), _FEWEST_LINES), self.rows * max(window.lengths))
        template, assembly = transcribed(self.columns, size, len(self.parameters))
        nlp = template.copy()
        warm = self._fill(nlp, window, size)
        # A poor first guess may be a local optimum on a bound, which a start from inside the bounds escapes.
        outcome = track(assembly, nlp, warm, leaning=False) or ipopt(assembly)(nlp)
        if outcome.verdict != "solved" and (outcome := ipopt(assembly)(nlp, warm)).verdict != "solved":
            raise Stop(INFEASIBLE if outcome.verdict == "infeasible" else UNSOLVED, 0)
        table, multipliers = window.table.copy(), np.zeros_like(window.multipliers)
        found, bounds = (
            each[: table.size].reshape(table.shape) for each in (outcome.values, outcome.bound_multipliers)
        )
        table[:, : self.columns.unknowns], multipliers[:, :n] = found[:, : self.columns.unknowns], bounds[:, :n]
        multipliers[1:, n:] = outcome.multipliers[:-n].reshape(size, -1)[: lines - 1]
        return window._replace(table=table, multipliers=multipliers)

    def _fill(self, nlp: NLP, window: Window, size: int) -> Outcome:
        """Write the window into the problem, and return its multipliers as they were."""
        columns, n, lines, (mean, cov, diffuse) = self.columns, self.system.n, len(window.table), window.arrival
        taken, cells = np.minimum(np.arange(1 + size), lines - 1), (1 + size) * columns.width
        table, scales, multipliers = (each[taken] for each in window[2:])
        table[lines:, columns.moving], table[lines:, columns.observed], multipliers[lines:] = 0, np.nan, 0
        missing = np.isnan(table[:, columns.observed])
        table[:, columns.anchor], table[:, columns.observed][missing] = table[:, :n], 0
        root, weights = np.zeros((n, columns.sources)), np.ones(columns.sources)
        root[:, :n] = factorise(cov).root()
        if count := diffuse.shape[1]:
            root[:, -count:], weights[-count:] = diffuse / np.abs(diffuse / scales[0, :n, None]).max(axis=0), 0
        nlp.values = np.concatenate([table.ravel(), 0 * weights, weights, mean, root.ravel(), self.parameters])
        warm = Outcome("solved", "", nlp.values, np.append(multipliers[1:, n:], np.zeros(n)), 0 * nlp.values)
        bounded = table[:, columns.moving] > 0  # a state that is only repeated has its bounds already
        bounded[0] = True
        for whole, part in (
            (nlp.offset, table[:, :n]),
            (nlp.scale, scales[:, :n]),
            (nlp.lower, np.where(bounded, self.limits.lower, -np.inf)),
            (nlp.upper, np.where(bounded, self.limits.upper, np.inf)),
            (warm.bound_multipliers, multipliers[:, :n]),
        ):
            whole[:cells].reshape(table.shape)[:, :n] = part
        nlp.row_scale = np.append(scales[1:], np.maximum(scales[0, :n], _FINEST * np.abs(root).max(axis=1)))
        nlp.row_upper[:-n].reshape(size, -1)[:, n:][missing[1:]] = np.inf
        nlp.row_lower = -nlp.row_upper
        return warm

    def _shortened(self, window: Window) -> Window:
        count, arrival = window.lengths[0], window.arrival
        lines = window.table[: count + 1]
        try:
            if arrival.diffuse.size:
                raise Delicate
            arrival = self._followed(CovarianceForm(arrival, self.steps, self.limits, truncating=True), lines)
        except Delicate:
            arrival = self._followed(SquareRootForm(arrival, self.limits, linear=False, truncating=True), lines)
        return Window(arrival, window.lengths[1:], *(each[count:] for each in window[2:]))

    def _followed(self, form: CovarianceForm | SquareRootForm, lines: Floats) -> Belief:
        """The belief after a row, for the model linearised along these lines."""
        system, columns, last = self.system, self.columns, lines[-1]

        def tangent(linearise: Callable[..., Linearised], at: Floats, signals: Floats, clock: Any) -> Linearised:
            belief = form.anchor
            line = linearise(belief._replace(mean=at), (signals, self.parameters, clock), self.limits)
            return line._replace(mean=line.mean + line.slope @ wrap(belief.mean - at, system.state_angles))

        for state, line in zip(lines[:, columns.state], lines[1:], strict=False):
            if line[columns.moving].any():
                form.predict(tangent(self.steps.transition, state, line[columns.before], line[columns.clock]))
        instant, observed = (*last[columns.t], system.nominal_step), last[columns.observed]
        measured, seen = (
            tangent(self.steps.measure, last[columns.state], last[columns.signals], instant),
            observed == observed,
        )
        form.update(measured, seen, wrap(observed - measured.mean, system.observation_angles)[seen])
        return form.belief
