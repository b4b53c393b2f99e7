"""Predicting and updating one row, in either form. Each returns 0, `DELICATE`, or `failure(kind, index)`."""

import math

from ssm.arrays import Floats

from ..algebra import add_scaled, clean_multiply, copy, dot, fill, first_not_finite, multiply, wrapped
from ..compiler.kernels import inline, part
from ..compiler.structs import call_native
from ..failures import IMPOSSIBLE, OBSERVATION, OBSERVATION_VARIANCE, PROCESS_VARIANCE, START, STATE, failure
from . import covariance, diffuse, square_root
from .factors import factorise
from .linearising import is_diffuse, linearise
from .products import times_rows
from .workspace import CAREFUL, Workspace

DELICATE = -1  # the step needs the square-root form


@part
def check_belief(w: Workspace, kind: int) -> int:
    index = first_not_finite(w.belief, w.n, 1)
    if index < 0:
        index = first_not_finite(w.belief[w.n :], w.n, w.n + 1)
    return failure(kind, index) if index >= 0 else 0


@part
def confine(w: Workspace, mean: Floats) -> None:
    n = w.n
    for i in range(n):
        if w.state_angles[i]:
            mean[i] = wrapped(mean[i])
        elif mean[i] < w.start_result[n + i]:
            mean[i] = w.start_result[n + i]
        elif mean[i] > w.start_result[2 * n + i]:
            mean[i] = w.start_result[2 * n + i]


@part
def start(w: Workspace, series: int, parameter: Floats, careful: bool) -> int:
    failed = start_covariance(w, series, parameter)
    if careful:
        w.status[CAREFUL] = True
        square_root.start(w)
    return failed


@part
def start_covariance(w: Workspace, series: int, parameter: Floats) -> int:
    """Set the initial belief in covariance form, and the bounds in `w.start_result`."""
    n, x, signal = w.n, w.belief, w.signals[w.starts[series] * w.signal_count :]
    w.clock[0], w.clock[1] = w.t0[series], w.nominal_step
    call_native(w.start, x, signal, parameter, w.clock, x, w.start_result)
    call_native(w.start_cov, x, signal, parameter, w.clock, x, w.start_cov_result)
    if w.start_cov_result[n * n] != 0:
        return failure(START, int(w.start_cov_result[n * n]) - 1)
    copy(w.start_result, x, n)
    copy(w.start_cov_result, x[n:], n * n)
    fill(x[n + n * n :], 0.0, n)
    fill(w.errors, 0.0, 2)
    confine(w, x)
    w.status[CAREFUL] = False
    diffuse.start(w)
    if w.constants:
        call_native(w.constants, x, signal, parameter, w.clock, x, w.constants_result)
    return check_belief(w, START)


@part
def predict(w: Workspace, signal: Floats, parameter: Floats) -> int:
    """One step from the time on the clock."""
    if not w.status[CAREFUL]:
        return predict_covariance(w, signal, parameter)
    failed, fault = prepare_step(w, signal, parameter), first_not_finite(w.slope, w.n * w.n, 1)
    if failed or fault >= 0:
        return failed or failure(STATE, fault // w.n)
    square_root.predict(w)
    square_root.summarise(w)
    return check_belief(w, STATE)


@part
def predict_covariance(w: Workspace, signal: Floats, parameter: Floats) -> int:
    return prepare_step(w, signal, parameter) or (check_belief(w, STATE) if covariance.predict(w) else DELICATE)


@part
def prepare_step(w: Workspace, signal: Floats, parameter: Floats) -> int:
    fault = linearise(w, True, signal, parameter)
    if fault >= 0:
        return failure(PROCESS_VARIANCE, fault)
    for i in range(w.n):
        if not math.isfinite(w.moments[i] + w.noise[i * w.n + i]):
            return failure(STATE, i)
    confine(w, w.moments)
    return 0


@part
def update(w: Workspace, row: int, parameter: Floats, storing: bool) -> int:
    """Take in a row. The scalar updates are left in the workspace, `w.seen[m]` of them."""
    failed = prepare_row(w, row, parameter)
    if failed:
        return failed
    inflation = _forecast(w, row, storing) if storing or w.status[CAREFUL] else 0.0
    if not w.status[CAREFUL]:
        return update_covariance(w)
    impossible = square_root.update(w, w.seen[w.m], inflation)
    if impossible >= 0:
        return failure(IMPOSSIBLE, w.seen[impossible])
    square_root.summarise(w)
    return _end_row(w)


@part
def update_covariance(w: Workspace) -> int:
    """After `prepare_row`."""
    return _end_row(w) if covariance.update(w, w.seen[w.m]) else DELICATE


@part
def _end_row(w: Workspace) -> int:
    failed = check_belief(w, STATE)
    if not (failed or math.isfinite(w.outcome[0])):
        return failure(IMPOSSIBLE, w.seen[0])
    confine(w, w.belief)
    return failed


@part
def prepare_row(w: Workspace, row: int, parameter: Floats) -> int:
    """Linearise the observations, and make scalar ones of those seen."""
    n, m, count = w.n, w.m, 0
    w.clock[0], w.clock[1] = w.t[row], w.nominal_step
    fault = linearise(w, False, w.signals[row * w.signal_count :], parameter)
    if fault >= 0:
        return failure(OBSERVATION_VARIANCE, fault)
    for i in range(m):
        expected, value = w.moments[i], w.observed[row * m + i]
        if not math.isfinite(expected + _terms(w, i) + w.noise[i * m + i]):
            return failure(OBSERVATION, i)
        if not math.isnan(value):
            w.residual[count] = wrapped(value - expected) if w.observation_angles[i] else value - expected
            w.seen[count], w.size[count] = i, abs(expected + w.residual[count])
            w.sequence[count], w.noises[count], w.innovations[count] = count, w.noise[i * m + i], w.residual[count]
            copy(w.slope[i * n :], w.rows[count * n :], n)
            count += 1
    w.seen[m], w.outcome[0] = count, 0.0
    if w.correlated or w.status[CAREFUL]:
        copy(w.rows, w.seen_slope, count * n)
    if w.correlated:
        _decorrelate(w, count)
    return 0


@inline
def _terms(w: Workspace, i: int) -> float:
    """The size of the terms in the variance of an observation's mean."""
    terms, pattern = 0.0, w.observation_pattern
    for position in range(pattern[i], pattern[i + 1]):
        terms += w.slope[i * w.n + pattern[position]] ** 2 * w.belief[w.n + pattern[position] * (w.n + 1)]
    return terms


@part
def _forecast(w: Workspace, row: int, storing: bool) -> float:
    """Predict each observation, and return how far the terms of a prediction's variance outgrow it."""
    n, m, inflation = w.n, w.m, 0.0
    for i in range(m):
        h, offset = w.slope[i * n :], 0.0
        if w.status[CAREFUL]:
            offset, variance = square_root.forecast(w, h)
        else:
            times_rows(w, w.column, w.zeros, h, w.belief[n:], n)
            variance = dot(h, w.column, n)
        variance = math.inf if is_diffuse(w) and diffuse.first_reached(w, h) >= 0 else variance + w.noise[i * m + i]
        inflation = max(inflation, _terms(w, i) / variance) if variance > 0 else inflation
        if storing:
            mean = w.moments[i] + offset
            w.predicted_observation[row * m + i] = wrapped(mean) if w.observation_angles[i] else mean
            w.predicted_observation_sd[row * m + i] = math.sqrt(max(variance, 0.0))
    return inflation


@part
def _decorrelate(w: Workspace, count: int) -> None:
    """Turn the observations seen into scalar ones with independent noise."""
    for i in range(count):
        for j in range(count):
            w.seen_noise[i * count + j] = w.noise[w.seen[i] * w.m + w.seen[j]]
    factorise(w, w.seen_noise, count)
    for k in range(count):
        mix, i = w.mixes[k * count :], w.order[k]
        fill(mix, 0.0, count)
        for earlier in range(k):
            if w.unit[earlier * count + i] != 0:
                add_scaled(mix, -w.unit[earlier * count + i], w.mixes[earlier * count :], count)
        mix[i] = 1.0
        w.sequence[k], w.noises[k], w.innovations[k] = i, w.pivots[k], dot(mix, w.residual, count)
        if w.pivots[k] > 0:
            multiply(mix, w.seen_slope, w.rows[k * w.n :], 1, count, w.n)
        else:
            clean_multiply(mix, w.seen_slope, w.rows[k * w.n :], 1, count, w.n)


@inline
def store(w: Workspace, belief: Floats, row: int, mean: Floats, sd: Floats, cov: Floats) -> None:
    n = w.n
    for i in range(n):
        mean[row * n + i] = belief[i]
        sd[row * n + i] = math.sqrt(belief[n + i * n + i])
    if w.full_covariance:
        copy(belief[n:], cov[row * n * n :], n * n)
    if is_diffuse(w):
        _store_infinite(w, row, sd, cov)


@part
def _store_infinite(w: Workspace, row: int, sd: Floats, cov: Floats) -> None:
    n = w.n
    for i in range(n):
        if w.infinite[i * n + i] != 0:
            sd[row * n + i] = math.inf
    for i in range(n * n if w.full_covariance else 0):
        if w.infinite[i] != 0:
            cov[row * n * n + i] = math.copysign(math.inf, w.infinite[i])
