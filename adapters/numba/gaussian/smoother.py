"""The Bryson-Frazier smoother of `ssm.methods.filtering.gaussian.smoothing`, compiled.

It works out each row's linearisations again from the filtered belief, which is quicker than storing them.
"""

import math

from ssm.arrays import Floats
from ssm.methods.filtering.gaussian.tolerances import SWOLLEN

from ..algebra import add_scaled, copy, dot, fill, forget, weighted
from ..compiler.kernels import kernel, part
from ..items import set_clock
from .products import add_both_ways, sandwich, sparse_product, times_rows
from .square_root_smoother import smooth_leading_rows
from .steps import confine, predict_covariance, prepare_row, start, store, update_covariance
from .workspace import DIFFUSE, WAITING, Workspace

_FINISHED = -1


@kernel
def smooth_items(w: Workspace, first_item: int, end_item: int, done: int, end: int) -> int:
    """Smooth the rows that lie `done` to `end` from the end. Only a lone item can go on where it stopped.

    Returns `end_item`, or an item whose `careful_rows` need more links than there is room for. Call again from that
    one, which then goes on with the r and N that it left.
    """
    n = w.n
    for item in range(first_item, end_item):
        if w.failures[3 * item] or w.careful_rows[item] == _FINISHED:
            continue
        first_row, last_row = w.starts[item], w.starts[item + 1] - 1
        parameter, row = w.parameters[item * w.parameter_count :], last_row - done
        if not w.status[WAITING]:
            start(w, item, parameter, False)
            w.status[DIFFUSE] = False
            if done == 0:
                fill(w.adjoint, 0.0, 2 * n + n * n)
                _copy_filtered(w, row)
            while row > max(last_row - end, first_row + w.careful_rows[item] - 1, first_row):
                if _step_back(w, item, row, parameter):
                    row -= 1
                    store(w, w.belief, row, w.smoothed_mean, w.smoothed_sd, w.smoothed_cov)
                else:
                    w.careful_rows[item] = row - first_row + 1
            if row >= first_row + w.careful_rows[item]:
                continue
        w.status[WAITING] = not smooth_leading_rows(w, item, parameter)
        if w.status[WAITING]:
            return item
        w.careful_rows[item] = _FINISHED
    return end_item


@part
def _copy_filtered(w: Workspace, row: int) -> None:
    """The last row has no later data."""
    n = w.n
    copy(w.filtered_mean[row * n :], w.smoothed_mean[row * n :], n)
    copy(w.filtered_sd[row * n :], w.smoothed_sd[row * n :], n)
    copy(w.filtered_cov[row * n * n :], w.smoothed_cov[row * n * n :], n * n if w.full_covariance else 0)


@part
def _load_filtered(w: Workspace, row: int) -> None:
    n = w.n
    if w.full_covariance:
        copy(w.filtered_mean[row * n :], w.belief, n)
        copy(w.filtered_cov[row * n * n :], w.belief[n:], n * n)
    else:
        copy(w.history[row * (n + n * n) :], w.belief, n + n * n)
    fill(w.belief[n + n * n :], 0.0, n)


@part
def _step_back(w: Workspace, series: int, row: int, parameter: Floats) -> bool:
    """Carry r and N to the row before, and make its smoothed estimate the belief, if that is accurate."""
    n, r, N, terms = w.n, w.earlier_adjoint, w.earlier_adjoint[w.n :], w.earlier_adjoint[w.n + w.n * w.n :]
    for i in range(2 * n if w.bounded else 0):
        if w.filtered_mean[row * n + i % n] == w.start_result[n + i]:
            return False
    if not _replay(w, series, row, parameter):
        return False
    copy(w.adjoint, r, n + n * n)
    _through_update(w, r, N, w.point)
    pattern = w.flipped_pattern if w.steps[row] == 1 else w.full_pattern
    for i in range(n):
        w.point[i] = max(w.point[i], math.sqrt(abs(N[i * n + i])))
    for j in range(n):
        total = size = 0.0
        for position in range(pattern[j], pattern[j + 1]):
            i = pattern[position]
            total, size = total + r[i] * w.transition[i * n + j], size + w.point[i] * abs(w.transition[i * n + j])
        w.column[j], terms[j] = total, size
    copy(w.column, r, n)
    sandwich(w, N, w.transition, pattern, True, N)
    _load_filtered(w, row - 1)
    P, PNP = w.belief[n:], w.transition
    sandwich(w, PNP, P, w.full_pattern, False, N)
    for i in range(n):
        if not weighted(P[i * n :], terms, n) ** 2 <= SWOLLEN * (P[i * n + i] - PNP[i * n + i]):
            return False
        w.belief[i] += dot(P[i * n :], r, n)
    add_scaled(P, -1.0, PNP, n * n)
    for i in range(n):
        if P[i * n + i] == 0:
            forget(P, i, n)
    confine(w, w.belief)
    copy(r, w.adjoint, 2 * n + n * n)
    return True


@part
def _replay(w: Workspace, series: int, row: int, parameter: Floats) -> bool:
    """Filter a row again, and gather its steps into one transition."""
    n, A = w.n, w.transition
    _load_filtered(w, row - 1)
    fill(A, 0.0, n * n)
    for i in range(n):
        A[i * n + i] = 1.0
    for k in range(w.steps[row]):
        if predict_covariance(w, set_clock(w, series, row, k), parameter):
            return False
        if k:
            sparse_product(w, w.product, w.slope, w.step_pattern, False, A, False)
        copy(w.product if k else w.slope, A, n * n)
    return (prepare_row(w, row, parameter) or update_covariance(w)) == 0


@part
def _through_update(w: Workspace, r: Floats, N: Floats, terms: Floats) -> None:
    n, NK = w.n, w.column
    for i in range(n):
        terms[i] = math.sqrt(abs(N[i * n + i]))
    for k in range(w.seen[w.m] - 1, -1, -1):
        h, K, F = w.rows[k * n :], w.gains[k * n :], w.variances[k]
        size = 0.0
        for i in range(n):
            size += abs(K[i]) * math.sqrt(abs(N[i * n + i]))
        for i in range(n):
            terms[i] += size * abs(h[i])
        add_scaled(r, w.innovations[k] / F - dot(K, r, n), h, n)
        times_rows(w, NK, w.zeros, K, N, n)
        add_scaled(NK, -(dot(K, NK, n) + 1 / F) / 2, h, n)
        add_both_ways(N, -1.0, h, NK, n)
