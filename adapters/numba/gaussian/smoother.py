"""`ssm.methods.filtering.gaussian.smoothing`, compiled.

It works out each row's linearisations again from the filtered belief, which is quicker than storing them.
"""

import math

from ssm.arrays import Floats
from ssm.methods.filtering.gaussian.tolerances import SINGULAR, SWOLLEN_FILTERED, SWOLLEN_SMOOTHED

from ..algebra import (
    add_scaled,
    clean_multiply,
    copy,
    dot,
    fill,
    first_not_finite,
    multiply,
    sandwich,
    tidy,
    transpose,
    wrapped,
)
from ..compiler.kernels import kernel, part
from ..failures import STATE, report_failure
from .conditioning import condition
from .linearising import is_diffuse
from .steps import check_belief, confine, outer_diffuse, predict, start, store, store_infinite, update
from .workspace import Workspace


@kernel
def smooth_items(w: Workspace, first_item: int, end_item: int, done: int, end: int) -> None:
    """Smooth the rows that lie `done` to `end` from the end. Only a lone item can go on where it stopped."""
    n = w.n
    for item in range(first_item, end_item):
        if w.failures[3 * item]:
            continue
        first_row, last_row = w.starts[item], w.starts[item + 1] - 1
        parameter, was_held = w.parameters[item * w.parameter_count :], w.adjoint[n:]
        start(w, item, parameter)
        for row in range(last_row - done, max(last_row - end, first_row - 1), -1):
            _load_filtered(w, row)
            diffuse = is_diffuse(w)
            if row == last_row:
                fill(w.adjoint, 0.0, n + 1)
                fill(w.information, 0.0, n * n)
                fill(w.doubt, 0.0, n)
                outer_diffuse(w, w.later_infinite)
                _set_error(w, w.belief[n:], n + 1)
            else:
                _replay_prediction(w, row + 1, parameter)
                was_held[0] = was_held[0] != 0 or _at_bound(w, row + 1)
                linear = was_held[0] == 0 and not diffuse
                accurate = linear and _bryson_frazier(w, row, parameter)
                if not accurate:
                    _rauch_tung_striebel(w, row, diffuse)
                if accurate or (linear and _candidate_is_more_accurate(w)):
                    copy(w.candidate, w.belief, n + n * n)
                    _set_error(w, w.candidate[n + n * n :], 1)
                confine(w, w.belief)
            failed = check_belief(w, STATE)
            if failed:
                report_failure(w.failures, item, failed, row - first_row)
                break
            copy(w.belief, w.later, n + n * n)
            store(w, w.belief, row, w.smoothed_mean, w.smoothed_sd, w.smoothed_cov)
            if diffuse:
                store_infinite(w, w.later_infinite, row, w.smoothed_sd, w.smoothed_cov)


@part
def _load_filtered(w: Workspace, row: int) -> None:
    n = w.n
    if not w.full_covariance or (w.d > 0 and first_not_finite(w.filtered_sd[row * n :], n, 1) >= 0):
        copy(w.history[row * w.belief_size :], w.belief, w.belief_size)
    else:
        copy(w.filtered_mean[row * n :], w.belief, n)
        copy(w.filtered_cov[row * n * n :], w.belief[n:], n * n)
        fill(w.belief[n + n * n :], 0.0, n * w.d + 1)


@part
def _at_bound(w: Workspace, row: int) -> bool:
    n = w.n
    for i in range(2 * n if w.bounded else 0):
        bound, index = w.start_result[n + i], row * n + i % n
        if w.filtered_mean[index] == bound or w.predicted_mean[index] == bound:
            return True
    return False


@part
def _replay_prediction(w: Workspace, row: int, parameter: Floats) -> None:
    """Predict a row, and gather its steps into one transition."""
    n, A, Q = w.n, w.transition, w.transition_noise
    fill(A, 0.0, n * n)
    fill(Q, 0.0, n * n)
    for i in range(n):
        A[i * n + i] = 1.0
    for k in range(w.steps[row]):
        w.clock[0], w.clock[1] = w.t[row - 1] + k * w.dt[row], w.dt[row]
        predict(w, w.signals[(row - 1) * w.signal_count :], parameter)
        if k:
            multiply(w.slope, A, w.product, n, n, n)
            copy(w.product, A, n * n)
            sandwich(w.slope, Q, Q, w.product, n)
        else:
            copy(w.slope, A, n * n)
        add_scaled(Q, 1.0, w.noise, n * n)


@part
def _set_error(w: Workspace, diagonal: Floats, stride: int) -> None:
    fill(w.error, 0.0, w.n * w.n)
    for i in range(w.n):
        w.error[i * w.n + i] = diagonal[i * stride]


@part
def _bryson_frazier(w: Workspace, row: int, parameter: Floats) -> bool:
    """Carry r and N back to this row, and put the mean, covariance and error in `w.candidate`.

    Returns whether that error is negligible.
    """
    n, r, N, NK = w.n, w.adjoint, w.information, w.column
    update(w, row + 1, parameter, False)
    for i in range(n):
        w.point[i] = abs(N[i * n + i])
    for k in range(w.seen[w.m] - 1, -1, -1):
        h, K, F = w.rows[k * n :], w.gains[k * n :], w.variances[k]
        if F > 0:
            add_scaled(r, w.innovations[k] / F - dot(K, r, n), h, n)
            multiply(K, N, NK, 1, n, n)
            for i in range(n):
                add_scaled(N[i * n :], -NK[i], h, n)
            multiply(K, N, NK, 1, n, n)
            add_scaled(NK, -1 / F, h, n)
            for i in range(n):
                if h[i] != 0:
                    add_scaled(N[i * n :], -h[i], NK, n)
    for i in range(n):
        w.point[i] = math.sqrt(w.point[i] + abs(N[i * n + i]))
    for j in range(n):
        size = 0.0
        for i in range(n):
            size += w.point[i] * abs(w.transition[i * n + j])
        w.doubt[j] = max(w.doubt[j], size)
    multiply(r, w.transition, w.column, 1, n, n)
    copy(w.column, r, n)
    copy(w.transition, w.other_product, n * n)
    transpose(w.other_product, n)
    sandwich(w.other_product, N, N, w.product, n)
    tidy(N, n)
    _load_filtered(w, row)
    P, V, error = w.belief[n:], w.candidate[n:], w.candidate[n + n * n :]
    sandwich(P, N, V, w.product, n)
    accurate = True
    for i in range(n):
        terms, variance = 0.0, P[i * n + i]
        for j in range(n):
            terms += abs(P[i * n + j]) * w.doubt[j]
            V[i * n + j] = P[i * n + j] - V[i * n + j]
        w.candidate[i], error[i] = w.belief[i] + dot(P[i * n :], r, n), variance + terms**2
        accurate = accurate and error[i] <= max(SWOLLEN_FILTERED * variance, SWOLLEN_SMOOTHED * V[i * n + i])
    tidy(V, n)
    if accurate:
        fill(w.doubt, 0.0, n)
    return accurate


@part
def _rauch_tung_striebel(w: Workspace, row: int, diffuse: bool) -> None:
    """Treat the next state as an observation of this one. The result is the belief, and `w.error`."""
    n, G, P = w.n, w.gain, w.belief[w.n :]
    for i in range(n):
        surprise = w.later[i] - w.predicted_mean[(row + 1) * n + i]
        w.residual[i], w.size[i] = wrapped(surprise) if w.state_angles[i] else surprise, abs(w.later[i])
    _load_filtered(w, row)
    condition(w, w.transition, w.transition_noise, n)
    fill(G, 0.0, n * n)
    for k in range(n):
        multiply(w.rows[k * n :], G, w.column, 1, n, n)
        add_scaled(w.column, -1.0, w.mixes[k * n :], n)
        for i in range(n):
            add_scaled(G[i * n :], -w.gains[k * n + i], w.column, n)
    sandwich(G, w.later[n:], w.other_product, w.product, n)
    add_scaled(P, 1.0, w.other_product, n * n)
    tidy(P, n)
    if diffuse:
        clean_multiply(G, w.later_infinite, w.product, n, n, n)
        transpose(w.product, n)
        clean_multiply(G, w.product, w.later_infinite, n, n, n)
        outer_diffuse(w, w.product)
        add_scaled(w.later_infinite, 1.0, w.product, n * n)
    sandwich(G, w.error, w.error, w.product, n)
    for i in range(n):
        w.error[i * n + i] += w.prior_variances[i]


@part
def _candidate_is_more_accurate(w: Workspace) -> bool:
    n, excess = w.n, 0.0
    for i in range(n):
        if w.prior_variances[i] > 0:
            smaller = min(abs(w.candidate[n + i * n + i]), w.belief[n + i * n + i])
            excess += (w.candidate[n + n * n + i] - w.error[i * n + i]) / (smaller + SINGULAR * w.prior_variances[i])
    return excess <= 0
