"""The error of a fixed step, by running again with each step halved.

If results converge at order p, the error at step h is (r(h) - r(h/2)) 2^p / (2^p - 1) (Richardson's extrapolation;
Hairer, Nørsett and Wanner, 1993, section II.4). Long data is judged by its beginning.
"""

import functools
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ssm import progress
from ssm.arrays import Floats, Integers
from ssm.methods.estimation.likelihood import likelihood_of
from ssm.methods.filtering.backend import filter_backend
from ssm.methods.filtering.problem import FilterArrays, FilterProblem
from ssm.methods.simulation import Paths, draw_paths
from ssm.system.evaluation import advance, evaluate, wrap
from ssm.system.system import System
from ssm.system.timeline import Timeline

# An error matters beyond these shares.
_OF_RANGE = 0.005  # of a path
_OF_FIELD = 0.025  # of a path on a grid, whose own error no step removes
_OF_NOISE = 0.2  # of a state's or a prediction's standard deviation
_OF_STANDARD_ERROR = 1 / 3
_OF_ESTIMATE = 0.001

_SHARE = 0.01  # of long data, which is run again
_FAR = 0.02  # of the states' ranges
_FINEST = 8  # parts of a step


@dataclass(frozen=True)
class Halving:
    """`change(k)` is how far results move between k and 2k parts to a step, and the error that each can bear."""

    change: Callable[[int], tuple[Floats, Floats]]
    timeline: Timeline
    order: int


class StepError(NamedTuple):
    worst: int  # the result that suffers most
    size: float  # not finite if the model breaks down with shorter steps
    step: float  # one that would do


def order_of(system: System, *, noise: bool) -> int:
    """Process noise is added at the end of a step, which is of first order under any scheme."""
    noisy = noise and bool(system.equations.process_cov())
    return 4 if system.equations.model.time.scheme == "rk4" and not noisy else 1


def step_error(halving: Halving) -> StepError | None:
    """The worst error, if it matters. Two more halvings then show the order at which it falls."""

    def excess(parts: int) -> tuple[float, int, float]:
        change, bearable = halving.change(parts)
        ratios = np.where(change == 0, 0, np.nan_to_num(np.abs(change) / bearable, nan=np.inf, posinf=np.inf))
        return float(ratios.max()), int(ratios.argmax()), float(change[ratios.argmax()])

    if not halving.timeline.steps.any():
        return None
    factor = 1 / (1 - 0.5**halving.order)
    with np.errstate(all="ignore"), progress.listening(None):
        first, index, change = excess(1)
        if first * factor <= 1:
            return None
        second, third = excess(2)[0], excess(4)[0]
    highest = 4 if halving.order > 1 else 1
    order = min(max(math.log2(second / third), 1), highest) if 0 < third < second < math.inf else 1
    parts = 4 * (2 * third / (1 - 0.5**order)) ** (1 / order) if third < math.inf else 2 * _FINEST
    return StepError(index, change * factor, shorter_step(halving.timeline, parts))


def shorter_step(timeline: Timeline, parts: float) -> float:
    """A round step that cuts the timeline's typical one into at least this many parts, and at least two."""
    spans = timeline.steps * timeline.dt
    step = float(spans @ timeline.dt / spans.sum()) / min(max(parts, 2), 1e12) * (1 + 1e-9)
    unit = 10.0 ** math.floor(math.log10(step))
    return unit * max(digit for digit in (1, 2, 5) if digit == 1 or digit * unit <= step)


def _sample(timeline: Timeline, series: Integers, least: float) -> tuple[Integers, Integers, Timeline]:
    """Some of these series, their first rows, and the timeline of those: a small share, or `least` steps."""
    totals = np.add.reduceat(timeline.steps, timeline.starts[:-1])[series]
    budget = max(least, _SHARE * totals.sum())
    series = series[:: max(math.ceil(totals.sum() / budget), 1)]
    rows = []
    for first, end in zip(timeline.starts[series], timeline.starts[series + 1], strict=True):
        taken = np.cumsum(timeline.steps[first : min(end, first + 4 * int(budget))])
        rows.append(np.arange(first, first + min(np.searchsorted(taken, budget) + 1, len(taken))))
    kept, starts = np.concatenate(rows), np.cumsum([0, *map(len, rows)])
    t, dt, signals, observed = (a[kept] for a in (timeline.t, timeline.dt, timeline.signals, timeline.observed))
    return series, kept, Timeline(starts, timeline.t0[series], t, timeline.steps[kept], dt, signals, observed)


def _rms(values: Floats) -> Floats:
    return np.asarray(np.sqrt(np.mean(values**2, axis=0)))


def _share_of_range(system: System) -> float:
    return _OF_FIELD if system.equations.model.space else _OF_RANGE


def _pooled(system: System, sizes: Floats) -> Floats:
    """The root mean square over each field's nodes and each family's members."""
    model = system.equations.model
    families = np.unique([model.expansion.family_of(name) or name for name in model.state_names], return_inverse=True)
    groups = np.repeat(families[1], len(system.equations.nodes))
    return np.asarray(np.sqrt(np.bincount(groups, sizes**2) / np.bincount(groups))[groups])


def _ranges(system: System, path: Floats) -> Floats:
    """How far each state moves, or a field at any node. One that keeps still is measured by its size."""
    fields = path.reshape(len(path), -1, len(system.equations.nodes))
    sizes = np.abs(fields).max(axis=(0, 2))
    return np.repeat(np.ptp(fields, axis=(0, 2)) + 0.01 * sizes + 1e-10 * sizes.max(), fields.shape[2])


def of_path(system: System, timeline: Timeline, item: int, values: Floats, states: Floats | None = None) -> Halving:
    """The states of one series: with noise, unless the `states` (rows, n) of a run without any are given."""
    operations, parameters = len(system.step.instructions) + 200, values.tolist()
    if states is None and system.draws[0] + system.draws[1]:
        return _of_noisy_path(system, timeline, item, parameters, int(np.clip(2e5 / operations, 16, 100)))
    _, rows, line = _sample(timeline, np.array([item]), np.clip(2e5 / operations, 16, 500))

    @functools.cache
    def path(parts: int) -> Floats:
        if parts == 1 and states is not None:
            return states[rows]
        return np.asarray(draw_paths(Paths(system, line.subdivided(parts), parameters, None, together=False))[0][0])

    def change(parts: int) -> tuple[Floats, Floats]:
        # The first row may come long after the start, and then shows nothing of how far a state moves.
        known = (line.signals[0], parameters, (line.t0[0], system.nominal_step))
        start = evaluate(system.start, np.empty(0), known)[: system.n]
        errors = _rms(wrap(path(parts) - path(2 * parts), system.state_angles))
        bearable = _share_of_range(system) * _ranges(system, np.vstack([start, path(1)]))
        return _pooled(system, errors), _pooled(system, bearable)

    return Halving(change, line, order_of(system, noise=False))


def _of_noisy_path(system: System, timeline: Timeline, item: int, parameters: list[float], most: int) -> Halving:
    """Paths that share one Brownian motion, beside one without noise.

    All start afresh from the coarse one whenever the noise has moved it far, or chaos would pass for an error.
    """
    first, end = timeline.starts[item : item + 2]
    rows = range(first, min(end, first + 4 * most))
    every = ((timeline.signals_before(item, r).tolist(), clock) for r in rows for clock in timeline.clocks(item, r))
    steps, generator = list(itertools.islice(every, most)), np.random.default_rng(0)
    known = (timeline.signals[first], parameters, (timeline.t0[item], system.nominal_step))
    origin = generator.standard_normal(system.draws[0])
    draws = generator.standard_normal((len(steps), _FINEST, system.draws[1]))
    calm, start = (evaluate(system.draw_start, each, known, each) for each in (0 * origin, origin))

    def stepped(state: Floats, k: int, parts: int, scale: float = 1) -> Floats:
        signals, (t, dt) = steps[k]
        shocks = draws[k].reshape(parts, _FINEST // parts, system.draws[1]).sum(axis=1) * math.sqrt(parts / _FINEST)
        for part, shock in enumerate(shocks):
            known = (signals, parameters, (t + part * dt / parts, dt / parts))
            state = evaluate(system.disturb, state, known, np.append(advance(system, state, known), scale * shock))
        return state

    @functools.cache
    def reference() -> tuple[Floats, list[bool], Floats]:
        coarse = np.array([*itertools.accumulate(range(len(steps)), lambda x, k: stepped(x, k, 1), initial=start)])
        coarse = coarse[: np.argmin([*np.isfinite(coarse).all(axis=1), False])]
        if len(coarse) < 2:
            return coarse[:0], [], np.ones(system.n)
        ranges, quiet, spreads, afresh = _ranges(system, coarse), calm, [], []
        for k, state in enumerate(coarse[1:]):
            quiet = stepped(quiet, k, 1, scale=0)
            spreads.append(np.nan_to_num(wrap(state - quiet, system.state_angles)))
            share = np.mean(np.abs(spreads[-1]) / (ranges + 1e-300))
            afresh.append(not share < _FAR)
            if afresh[-1]:
                # Where only the start is drawn, a little of its effect is kept, to show whether it grows again.
                quiet = state if system.draws[1] else state - spreads[-1] * (_FAR / 5 / share)
        bearable = _OF_NOISE * _rms(np.array(spreads)) + 2 * _share_of_range(system) * ranges
        return coarse[1:], afresh, _pooled(system, bearable)

    @functools.cache
    def path(parts: int) -> Floats:
        (coarse, afresh, _), state, states = reference(), start, []
        for k in range(len(coarse) if parts > 1 else 0):
            states.append(stepped(state, k, parts))
            state = coarse[k] if afresh[k] else states[-1]
        return np.array(states) if states else coarse

    def change(parts: int) -> tuple[Floats, Floats]:
        differences = wrap(path(parts) - path(2 * parts), system.state_angles)
        # Noise can take any path to where the equations fail, which says nothing of the step.
        differences = differences[np.isfinite(differences).all(axis=1)]
        return _pooled(system, _rms(differences)) if len(differences) else np.zeros(system.n), reference()[2]

    return Halving(change, _sample(timeline, np.array([item]), most)[2], order_of(system, noise=True))


def _least_filtered(backend: str, system: System) -> float:
    return float(np.clip(2e7 / system.n**3, 8, 500 if backend == "numba" else 40))


def of_filter(backend: str, problem: FilterProblem, arrays: FilterArrays, series: Integers) -> Halving:
    """A Gaussian filter's states and predictions, then their standard deviations; each in units of the latter."""
    system = problem.system
    series, rows, line = _sample(problem.timeline, series, _least_filtered(backend, system))
    problem = replace(problem, parameters=problem.parameters[series], seeds=None, smooth=False, full_covariance=False)
    angles = np.append(system.state_angles, system.observation_angles)

    @functools.cache
    def moments(parts: int) -> tuple[Floats, Floats]:
        each, kept = arrays, rows
        if parts > 1:
            each = filter_backend(backend, problem.method, system).run(
                replace(problem, timeline=line.subdivided(parts))
            )
            kept = np.arange(len(rows))
            each.filtered.mean[np.repeat(each.failures[:, 0] > 0, np.diff(line.starts))] = np.nan
        means = np.hstack([each.filtered.mean[kept], each.predicted_observation[kept]])
        return means, np.hstack([each.filtered.sd[kept], each.predicted_observation_sd[kept]])

    def change(parts: int) -> tuple[Floats, Floats]:
        (mean, sd), (finer_mean, finer_sd), path = moments(parts), moments(2 * parts), moments(1)[0]
        # What the filter knows exactly is judged by its size.
        ranges = np.ptp(path, axis=0) + 0.01 * np.abs(path).max(axis=0) + 1e-10 * np.abs(path).max() + 1e-300
        scale = np.maximum(sd, finer_sd) + ranges * np.where(sd.any(axis=0), 1e-3, _OF_RANGE / _OF_NOISE)
        moves = np.abs([wrap(mean - finer_mean, angles), sd - finer_sd]) / scale
        moves[:, np.isinf(scale)] = 0
        # A quartile, as a few rows just after an exact start say little of the rest.
        typical = np.sort(moves, axis=1)[:, 3 * len(path) // 4].ravel()
        return typical, np.full(len(typical), _OF_NOISE)

    return Halving(change, line, order_of(system, noise=True))


@dataclass(frozen=True)
class Estimate:
    """One fit. `columns` (series, unknowns) says where in the point each series finds each of `positions`."""

    series: Integers
    positions: Integers
    columns: Integers
    point: Floats
    covariance: Floats


def of_estimate(backend: str, problem: FilterProblem, estimate: Estimate) -> Halving:
    """To first order, an estimate moves by its covariance times the change in the log-likelihood's gradient."""
    errors, whole = np.sqrt(estimate.covariance.diagonal()), problem.timeline.take(estimate.series).without_forecast()
    chosen, _, line = _sample(whole, np.arange(whole.count), 2 * _least_filtered(backend, problem.system))
    columns, values = estimate.columns[chosen], problem.parameters[estimate.series[chosen]]
    known, count = errors > 0, len(estimate.positions)
    # Each unknown's gradient is scaled up from the steps that were run to all that bear on it.
    run, every = (np.add.reduceat(each.steps, each.starts[:-1]).repeat(count) for each in (line, whole))
    weights = np.bincount(estimate.columns.ravel(), every) / np.bincount(columns.ravel(), run, len(errors)).clip(1)
    widths = np.where(known, 1e-3 * np.minimum(errors, np.where(estimate.point, np.abs(estimate.point), np.inf)), 0)
    trials = np.tile(values, (2, count, 1, 1))
    for j, position in enumerate(estimate.positions):
        trials[:, j, :, position] += [widths[columns[:, j]], -widths[columns[:, j]]]

    @functools.cache
    def gradient(parts: int) -> Floats:
        part = replace(problem, timeline=line.subdivided(parts), parameters=values, seeds=None)
        series = np.tile(np.arange(len(chosen)), 2 * count)
        up, down = likelihood_of(backend, part)(trials.reshape(len(series), -1), series).reshape(2, -1)
        return np.asarray(np.bincount(columns.T.ravel(), up - down, len(errors)) * weights / (2 * widths))

    def change(parts: int) -> tuple[Floats, Floats]:
        shifts, usable = np.zeros(len(errors)), known & np.isfinite(gradient(1))
        shifts[usable] = estimate.covariance[np.ix_(usable, usable)] @ (gradient(parts) - gradient(2 * parts))[usable]
        return shifts, np.maximum(_OF_STANDARD_ERROR * errors, _OF_ESTIMATE * np.abs(estimate.point))

    return Halving(change, line, order_of(problem.system, noise=True))
