"""The time loop of the bootstrap particle filter and the stochastic ensemble Kalman filter.

Both predict by x[k] = step(x[k]) + noise. The particle filter (Gordon, Salmond and Smith, 1993) then multiplies each
weight w[k] by p(y | x[k]). The new weights' sum estimates p(y | earlier rows), and they are divided by it. It resamples
when the effective sample size, 1 / sum w[k]^2, is low. The ensemble filter moves its members instead.
"""

import math

from ssm.arrays import Floats
from ssm.system.stepping.schemes import NEWTON_ITERATIONS, NEWTON_TOLERANCE

from ..algebra import add_scaled, copy
from ..compiler.kernels import kernel, part
from ..compiler.tape import run_tape
from ..failures import IMPOSSIBLE, OBSERVATION, OBSERVATION_VARIANCE, START, STATE, failure, report_failure
from .ensemble import analyse, inflate
from .particles import Particles, centre, draw_normal, inner, largest, resample, reset_weights, total, weighted_inner

RESAMPLE_BELOW = 0.5  # the share of effective particles


@kernel
def filter_particles(p: Particles, first_item: int, end_item: int, first_phase: int, end_phase: int) -> None:
    """Take items through some phases: row i of a series is predicted in phase 2i and updated in 2i + 1."""
    for item in range(first_item, end_item):
        series, parameter = p.item_series[item], p.parameters[item * p.parameter_count :]
        first_row, members = p.starts[series], p.members[item * p.members_apart :]
        for phase in range(first_phase, min(end_phase, 2 * (p.starts[series + 1] - first_row))):
            if p.failures[3 * item]:
                break
            row = first_row + (phase >> 1)
            if phase & 1:
                failed = _update(p, item, members, row, parameter)
            else:
                failed = _predict(p, item, members, row, phase == 0, parameter)
            if failed:
                report_failure(p.failures, item, failed, phase >> 1)


@part
def _check(p: Particles, members: Floats, kind: int) -> int:
    for j in range(p.n):
        if not math.isfinite(total(members[j * p.stride :], p.size)):
            return failure(kind, j)
    return 0


@part
def _predict(p: Particles, item: int, members: Floats, row: int, first: bool, parameter: Floats) -> int:
    begin = p.t0[p.item_series[item]] if first else p.t[row - 1]
    signal, weights = p.signals[(row if first else row - 1) * p.signal_count :], members[p.n * p.stride :]
    if first:
        p.clock[0], p.clock[1] = begin, p.nominal_step
        draw_normal(p, item, p.moved, p.start_draws)
        run_tape(p.start, members, signal, parameter, p.clock, p.moved, members, p.size, p.stride)
        reset_weights(p, weights)
        failed = _check(p, members, START)
        if failed:
            return failed
    elif p.weighted and inner(weights, weights, p.size) * RESAMPLE_BELOW * p.size > 1:
        resample(p, item, members)
    for k in range(p.steps[row]):
        p.clock[0], p.clock[1] = begin + k * p.dt[row], p.dt[row]
        if not _advance(p, members, signal, parameter):
            return failure(STATE, 0)
        draw_normal(p, item, p.moved[p.n * p.stride :], p.step_draws)
        run_tape(p.disturb, members, signal, parameter, p.clock, p.moved, members, p.size, p.stride)
    return _check(p, members, STATE) or _store(p, members, row, p.predicted_mean, p.predicted_sd, p.predicted_cov)


@part
def _advance(p: Particles, members: Floats, signal: Floats, parameter: Floats) -> bool:
    guess = members
    for _ in range(NEWTON_ITERATIONS):
        run_tape(p.step, members, signal, parameter, p.clock, guess, p.moved, p.size, p.stride)
        if not p.implicit or not largest(p.moved[p.n * p.stride :], p.size) >= NEWTON_TOLERANCE:
            return True
        guess = p.scratch
        copy(p.moved, guess, p.n * p.stride)
    return False


@part
def _store(p: Particles, members: Floats, row: int, mean: Floats, sd: Floats, cov: Floats) -> int:
    n, weights = p.n, members[p.n * p.stride :]
    for i in range(n if p.storing else 0):
        deviations = p.scratch[i * p.stride :]
        mean[row * n + i] = centre(p, members[i * p.stride :], weights, p.state_angles[i] != 0, deviations)
        for j in range(0 if p.full_covariance else i, i + 1):
            entry = weighted_inner(weights, deviations, p.scratch[j * p.stride :], p.size) * _unbiasing(p)
            if p.full_covariance:
                cov[(row * n + i) * n + j] = cov[(row * n + j) * n + i] = entry
            sd[row * n + i] = math.sqrt(entry)
        if not math.isfinite(sd[row * n + i]):
            return failure(STATE, i)
    return 0


@part
def _unbiasing(p: Particles) -> float:
    return 1.0 if p.weighted else p.size / (p.size - 1)


@part
def _update(p: Particles, item: int, members: Floats, row: int, parameter: Floats) -> int:
    m, weights, values = p.m, members[p.n * p.stride :], p.observed[row * p.m :]
    signal = p.signals[row * p.signal_count :]
    p.clock[0], p.clock[1] = p.t[row], p.nominal_step
    any_seen = False
    for i in range(m):
        any_seen = any_seen or not math.isnan(values[i])
    if any_seen and p.inflation != 1 and p.steps[row]:
        inflate(p, members)
        run_tape(p.confine, members, signal, parameter, p.clock, members, members, p.size, p.stride)
    run_tape(p.weigh, members, signal, parameter, p.clock, values, p.evidence, p.size, p.stride)
    for i in range(m):
        mean = centre(p, p.evidence[i * p.stride :], weights, p.observation_angles[i] != 0, p.scratch)
        scatter = weighted_inner(weights, p.scratch, p.scratch, p.size) * _unbiasing(p)
        noise = total(p.evidence[(m + i) * p.stride :], p.size)
        if math.isfinite(noise):
            noise = inner(weights, p.evidence[(m + i) * p.stride :], p.size)
        if not math.isfinite(mean + scatter) or math.isnan(noise):
            return failure(OBSERVATION_VARIANCE if math.isfinite(mean + scatter) else OBSERVATION, i)
        if p.storing:
            p.predicted_observation[row * m + i] = mean
            p.predicted_observation_sd[row * m + i] = math.sqrt(scatter + noise)
    failed, loglik = 0, 0.0
    if any_seen and p.weighted:
        failed, loglik = _reweigh(p, weights)
    elif any_seen:
        failed, loglik = analyse(p, item, members, values, signal, parameter)
        run_tape(p.confine, members, signal, parameter, p.clock, members, members, p.size, p.stride)
    p.loglik[item] += loglik
    if p.storing:
        p.loglik_step[row] = loglik
        if p.weighted:
            p.effective_particles[row] = 1 / inner(weights, weights, p.size)
    return failed or _store(p, members, row, p.filtered_mean, p.filtered_sd, p.filtered_cov)


@part
def _reweigh(p: Particles, weights: Floats) -> tuple[int, float]:
    """Returns a failure, and the row's log-likelihood."""
    size, logarithms, top = p.size, weights[p.stride :], 0.0
    for i in range(p.m):
        densities = p.evidence[(2 * p.m + i) * p.stride :]
        if math.isnan(total(densities, size)):
            return failure(OBSERVATION_VARIANCE, i), 0.0
        add_scaled(logarithms, 1.0, densities, size)
        top = largest(logarithms, size)
        if not math.isfinite(top):
            return failure(IMPOSSIBLE, i), 0.0
    p.scratch[0] = top
    run_tape(p.exponential, logarithms, weights, weights, p.scratch, weights, weights, size, p.stride)
    mass = total(weights, size)
    loglik, scale = top + math.log(mass), 1 / mass
    for lane in range(size):
        weights[lane] *= scale
        logarithms[lane] -= loglik
    return 0, loglik
