"""The time loop of the bootstrap particle filter and the stochastic ensemble Kalman filter."""

import math

from ssm.arrays import Floats
from ssm.methods.filtering.gaussian.tolerances import AGREEMENT_SIZE, NOISELESS
from ssm.system.schemes import NEWTON_ITERATIONS, NEWTON_TOLERANCE

from ..algebra import add_scaled, copy
from ..compiler.kernels import kernel, part
from ..compiler.tape import run_tape
from ..failures import IMPOSSIBLE, OBSERVATION, OBSERVATION_VARIANCE, START, STATE, failure, report_failure
from .particles import Cloud, centre, draw_normal, inner, largest, resample, reset_weights, total, weighted_inner

RESAMPLE_BELOW = 0.5  # the share of effective particles


@kernel
def filter_clouds(c: Cloud, first_item: int, end_item: int, first_phase: int, end_phase: int) -> None:
    """Take items through some phases: row i of a series is predicted in phase 2i and updated in 2i + 1."""
    for item in range(first_item, end_item):
        series, parameter = c.item_series[item], c.parameters[item * c.parameter_count :]
        first_row, members = c.starts[series], c.members[item * c.members_apart :]
        for phase in range(first_phase, min(end_phase, 2 * (c.starts[series + 1] - first_row))):
            if c.failures[3 * item]:
                break
            row = first_row + (phase >> 1)
            if phase & 1:
                failed = _update(c, item, members, row, parameter)
            else:
                failed = _predict(c, item, members, row, phase == 0, parameter)
            if failed:
                report_failure(c.failures, item, failed, phase >> 1)


@part
def _check(c: Cloud, members: Floats, kind: int) -> int:
    for j in range(c.n):
        if not math.isfinite(total(members[j * c.stride :], c.size)):
            return failure(kind, j)
    return 0


@part
def _predict(c: Cloud, item: int, members: Floats, row: int, first: bool, parameter: Floats) -> int:
    begin = c.t0[c.item_series[item]] if first else c.t[row - 1]
    signal, weights = c.signals[(row if first else row - 1) * c.signal_count :], members[c.n * c.stride :]
    if first:
        c.clock[0], c.clock[1] = begin, c.nominal_step
        draw_normal(c, item, c.moved, c.start_draws)
        run_tape(c.start, members, signal, parameter, c.clock, c.moved, members, c.size, c.stride)
        reset_weights(c, weights)
        failed = _check(c, members, START)
        if failed:
            return failed
    elif c.weighted and inner(weights, weights, c.size) * RESAMPLE_BELOW * c.size > 1:
        resample(c, item, members)
    for k in range(c.steps[row]):
        c.clock[0], c.clock[1] = begin + k * c.dt[row], c.dt[row]
        if not _advance(c, members, signal, parameter):
            return failure(STATE, 0)
        draw_normal(c, item, c.moved[c.n * c.stride :], c.step_draws)
        run_tape(c.disturb, members, signal, parameter, c.clock, c.moved, members, c.size, c.stride)
    return _check(c, members, STATE) or _store(c, members, row, c.predicted_mean, c.predicted_sd, c.predicted_cov)


@part
def _advance(c: Cloud, members: Floats, signal: Floats, parameter: Floats) -> bool:
    guess = members
    for _ in range(NEWTON_ITERATIONS):
        run_tape(c.step, members, signal, parameter, c.clock, guess, c.moved, c.size, c.stride)
        if not c.implicit or not largest(c.moved[c.n * c.stride :], c.size) >= NEWTON_TOLERANCE:
            return True
        guess = c.scratch
        copy(c.moved, guess, c.n * c.stride)
    return False


@part
def _store(c: Cloud, members: Floats, row: int, mean: Floats, sd: Floats, cov: Floats) -> int:
    n, weights = c.n, members[c.n * c.stride :]
    for i in range(n if c.storing else 0):
        deviations = c.scratch[i * c.stride :]
        mean[row * n + i] = centre(c, members[i * c.stride :], weights, c.state_angles[i] != 0, deviations)
        for j in range(0 if c.full_covariance else i, i + 1):
            entry = weighted_inner(weights, deviations, c.scratch[j * c.stride :], c.size) * _unbiasing(c)
            if c.full_covariance:
                cov[(row * n + i) * n + j] = cov[(row * n + j) * n + i] = entry
            sd[row * n + i] = math.sqrt(entry)
        if not math.isfinite(sd[row * n + i]):
            return failure(STATE, i)
    return 0


@part
def _unbiasing(c: Cloud) -> float:
    return 1.0 if c.weighted else c.size / (c.size - 1)


@part
def _update(c: Cloud, item: int, members: Floats, row: int, parameter: Floats) -> int:
    m, weights, values = c.m, members[c.n * c.stride :], c.observed[row * c.m :]
    signal = c.signals[row * c.signal_count :]
    c.clock[0], c.clock[1] = c.t[row], c.nominal_step
    run_tape(c.weigh, members, signal, parameter, c.clock, values, c.evidence, c.size, c.stride)
    any_seen = False
    for i in range(m):
        mean = centre(c, c.evidence[i * c.stride :], weights, c.observation_angles[i] != 0, c.scratch)
        scatter = weighted_inner(weights, c.scratch, c.scratch, c.size) * _unbiasing(c)
        noise = total(c.evidence[(m + i) * c.stride :], c.size)
        if math.isfinite(noise):
            noise = inner(weights, c.evidence[(m + i) * c.stride :], c.size)
        if not math.isfinite(mean + scatter) or math.isnan(noise):
            return failure(OBSERVATION_VARIANCE if math.isfinite(mean + scatter) else OBSERVATION, i)
        if c.storing:
            c.predicted_observation[row * m + i] = mean
            c.predicted_observation_sd[row * m + i] = math.sqrt(scatter + noise)
        any_seen = any_seen or not math.isnan(values[i])
    failed, loglik = 0, 0.0
    if any_seen and c.weighted:
        failed, loglik = _reweigh(c, weights)
    elif any_seen:
        failed, loglik = _shift(c, item, members, values)
        run_tape(c.confine, members, signal, parameter, c.clock, members, members, c.size, c.stride)
    c.loglik[item] += loglik
    if c.storing:
        c.loglik_step[row] = loglik
        if c.weighted:
            c.effective_particles[row] = 1 / inner(weights, weights, c.size)
    return failed or _store(c, members, row, c.filtered_mean, c.filtered_sd, c.filtered_cov)


@part
def _reweigh(c: Cloud, weights: Floats) -> tuple[int, float]:
    """Returns a failure, and the row's log-likelihood."""
    size, logarithms, top = c.size, weights[c.stride :], 0.0
    for i in range(c.m):
        densities = c.evidence[(2 * c.m + i) * c.stride :]
        if math.isnan(total(densities, size)):
            return failure(OBSERVATION_VARIANCE, i), 0.0
        add_scaled(logarithms, 1.0, densities, size)
        top = largest(logarithms, size)
        if not math.isfinite(top):
            return failure(IMPOSSIBLE, i), 0.0
    c.scratch[0] = top
    run_tape(c.exponential, logarithms, weights, weights, c.scratch, weights, weights, size, c.stride)
    mass = total(weights, size)
    loglik, scale = top + math.log(mass), 1 / mass
    for lane in range(size):
        weights[lane] *= scale
        logarithms[lane] -= loglik
    return 0, loglik


@part
def _shift(c: Cloud, item: int, members: Floats, values: Floats) -> tuple[int, float]:
    """Move each member toward its own noisy copy of each observation in turn. Returns as `_reweigh` does."""
    n, m, size, stride = c.n, c.m, c.size, c.stride
    weights, residuals, loglik = members[n * stride :], c.evidence[2 * m * stride :], 0.0
    deviations, moves = c.scratch, c.scratch[stride:]
    for j in range(n):
        if c.state_angles[j]:
            mean = centre(c, members[j * stride :], weights, True, deviations)
            for lane in range(size):
                members[j * stride + lane] = mean + deviations[lane]
    for i in range(m):
        if math.isnan(values[i]):
            continue
        v = centre(c, residuals[i * stride :], weights, False, deviations)
        r = total(residuals[(m + i) * stride :], size) / size
        F = inner(deviations, deviations, size) / (size - 1) + max(r, 0.0)
        if (NOISELESS * values[i]) ** 2 >= F:
            if abs(v) > AGREEMENT_SIZE * abs(values[i]):
                return failure(IMPOSSIBLE, i), 0.0
            continue
        loglik -= (math.log(math.tau * F) + v * v / F) / 2
        draw_normal(c, item, moves, 1)
        bias, spread = total(moves, size) / size, math.sqrt(max(r, 0.0))
        for lane in range(size):
            moves[lane] = (residuals[i * stride + lane] + spread * (moves[lane] - bias)) / (F * (size - 1))
        for j in range(n + m - i - 1):
            if j < n or not math.isnan(values[i + 1 + j - n]):
                row = members[j * stride :] if j < n else residuals[(i + 1 + j - n) * stride :]
                # The deviations sum to zero but for rounding, which a large mean would magnify.
                covariance = inner(row, deviations, size) - row[0] * total(deviations, size)
                add_scaled(row, -covariance, moves, size)
    return (0 if math.isfinite(loglik) else failure(IMPOSSIBLE, 0)), loglik
