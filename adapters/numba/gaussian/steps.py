"""Predicting and updating one row, for any model. Each returns 0, or `failure(kind, index)`."""

import math

from ssm.arrays import Floats

from ..algebra import (
    add_scaled,
    clean_dot,
    clean_multiply,
    copy,
    dot,
    fill,
    first_not_finite,
    multiply,
    sandwich,
    tidy,
    wrapped,
)
from ..compiler.kernels import inline, part
from ..compiler.structs import call_native
from ..failures import IMPOSSIBLE, OBSERVATION, OBSERVATION_VARIANCE, PROCESS_VARIANCE, START, STATE, failure
from .conditioning import condition
from .linearising import is_diffuse, linearise
from .workspace import Workspace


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
def start(w: Workspace, series: int, parameter: Floats) -> int:
    """Set the initial belief, and the bounds in `w.start_result`."""
    n, x, signal = w.n, w.belief, w.signals[w.starts[series] * w.signal_count :]
    w.clock[0], w.clock[1] = w.t0[series], w.nominal_step
    call_native(w.start, x, signal, parameter, w.clock, x, w.start_result)
    call_native(w.start_cov, x, signal, parameter, w.clock, x, w.start_cov_result)
    if w.start_cov_result[n * n] != 0:
        return failure(START, int(w.start_cov_result[n * n]) - 1)
    copy(w.start_result, x, n)
    copy(w.start_cov_result, x[n:], n * n)
    copy(w.initial_diffuse, x[n + n * n :], n * w.d)
    x[w.belief_size - 1] = w.d > 0
    confine(w, x)
    return check_belief(w, START)


@part
def predict(w: Workspace, signal: Floats, parameter: Floats) -> int:
    """One step from the time on the clock."""
    n, d = w.n, w.d
    P, B = w.belief[n:], w.belief[n + n * n :]
    fault = linearise(w, True, signal, parameter)
    if fault >= 0:
        return failure(PROCESS_VARIANCE, fault)
    copy(w.moments, w.belief, n)
    sandwich(w.slope, P, P, w.product, n)
    add_scaled(P, 1.0, w.noise, n * n)
    failed = check_belief(w, STATE)
    tidy(P, n)
    confine(w, w.belief)
    if is_diffuse(w):
        B[n * d] = clean_multiply(w.slope, B, w.product, n, n, d)
        copy(w.product, B, n * d)
    return failed


@part
def update(w: Workspace, row: int, parameter: Floats, storing: bool) -> int:
    """Take in a row. The scalar updates are left in the workspace, `w.seen[m]` of them."""
    n, m = w.n, w.m
    w.clock[0], w.clock[1] = w.t[row], w.nominal_step
    fault = linearise(w, False, w.signals[row * w.signal_count :], parameter)
    if fault >= 0:
        return failure(OBSERVATION_VARIANCE, fault)
    count = 0
    for i in range(m):
        h, expected, value = w.slope[i * n :], w.moments[i], w.observed[row * m + i]
        multiply(h, w.belief[n:], w.column, 1, n, n)
        variance = dot(h, w.column, n) + w.noise[i * m + i]
        if not math.isfinite(expected + variance):
            return failure(OBSERVATION, i)
        if storing:
            infinite = is_diffuse(w) and clean_multiply(h, w.belief[n + n * n :], w.reach, 1, n, w.d)
            w.predicted_observation[row * m + i] = wrapped(expected) if w.observation_angles[i] else expected
            w.predicted_observation_sd[row * m + i] = math.inf if infinite else math.sqrt(max(variance, 0.0))
        if not math.isnan(value):
            w.residual[count] = wrapped(value - expected) if w.observation_angles[i] else value - expected
            w.seen[count], w.size[count] = i, abs(expected + w.residual[count])
            copy(h, w.seen_slope[count * n :], n)
            count += 1
    w.seen[m], w.outcome[0] = count, 0.0
    if count == 0:
        return 0
    for i in range(count):
        for j in range(count):
            w.seen_noise[i * count + j] = w.noise[w.seen[i] * m + w.seen[j]]
    impossible = condition(w, w.seen_slope, w.seen_noise, count)
    if impossible >= 0:
        return failure(IMPOSSIBLE, w.seen[impossible])
    failed = check_belief(w, STATE)
    if not (failed or math.isfinite(w.outcome[0])):
        return failure(IMPOSSIBLE, w.seen[0])
    confine(w, w.belief)
    return failed


@part
def outer_diffuse(w: Workspace, result: Floats) -> None:
    """B B' for the belief's diffuse factor."""
    n, d = w.n, w.d
    B = w.belief[n + n * n :]
    fill(result, 0.0, n * n)
    for i in range(n if is_diffuse(w) else 0):
        for j in range(n):
            result[i * n + j] = clean_dot(B[i * d :], B[j * d :], d)


@inline
def store(w: Workspace, belief: Floats, row: int, mean: Floats, sd: Floats, cov: Floats) -> None:
    n = w.n
    for i in range(n):
        mean[row * n + i] = belief[i]
        sd[row * n + i] = math.sqrt(belief[n + i * n + i])
    if w.full_covariance:
        copy(belief[n:], cov[row * n * n :], n * n)


@part
def store_infinite(w: Workspace, infinite: Floats, row: int, sd: Floats, cov: Floats) -> None:
    n = w.n
    for i in range(n):
        if infinite[i * n + i] != 0:
            sd[row * n + i] = math.inf
    for i in range(n * n if w.full_covariance else 0):
        if infinite[i] != 0:
            cov[row * n * n + i] = math.copysign(math.inf, infinite[i])
