"""`ssm.methods.filtering.gaussian.covariance`, compiled. It takes a row's observations one at a time.

It also takes a diffuse start, by the exact recursions of Durbin and Koopman (2012, section 6.4), for as long as those
are safe. With B the diffuse columns and b = B' h, an observation that reaches them has

    K = B b / b'b      P = P - K M' - M K' + F K K'      where M = P h and F = h' M + r
"""

import math

from ssm.arrays import Floats
from ssm.methods.filtering.gaussian.tolerances import ENTANGLED, FADING, FAINT, FINE, SINGULAR

from ..algebra import add_scaled, copy, dot, fill, forget
from ..compiler.kernels import part
from . import diffuse
from .products import add_entries, add_products, sandwich, times_rows
from .workspace import DIFFUSE, Workspace


@part
def predict(w: Workspace) -> bool:
    """Take the step in `w.moments`, `w.slope` and `w.noise`. Returns whether that was safe."""
    n, P, pattern = w.n, w.belief[w.n :], w.step_pattern
    for j in range(n):
        w.before[j] = P[j * n + j]
    copy(w.moments, w.belief, n)
    sandwich(w, P, w.slope, pattern, False, P)
    add_entries(P, w.noise, w.noise_pattern, n, True)
    for i in range(n):
        terms = 0.0
        for position in range(pattern[i], pattern[i + 1]):
            terms += w.slope[i * n + pattern[position]] ** 2 * w.before[pattern[position]]
        if P[i * n + i] < FAINT * terms:
            return False
    if w.status[DIFFUSE]:
        diffuse.predict(w)
        diffuse.summarise(w)
    return True


@part
def update(w: Workspace, count: int) -> bool:
    """Take in the scalar observations in `w.rows`, and record each update. Returns whether that was safe.

    The covariance changes by `w.left`' `w.right`, in one product at the end.
    """
    n, P, peaks, pattern = w.n, w.belief[w.n :], w.belief[w.n + w.n * w.n :], w.observation_pattern
    for j in range(n):
        w.before[j] = P[j * n + j]
        peaks[j] = max(P[j * n + j], FADING * peaks[j])
    fill(w.shift, 0.0, n)
    exact, pending = False, 0
    for k in range(count):
        i, r, h, M, K = w.sequence[k], w.noises[k], w.rows[k * n :], w.moves[k * n :], w.gains[k * n :]
        covary(w, M, P, h, pending)
        F, fine, v = dot(h, M, n) + r, (FINE * w.size[i]) ** 2, w.innovations[k] - dot(h, w.shift, n)
        # Faint noise costs the filtered variance its digits, but not the likelihood.
        if w.storing and r != 0 and r <= FAINT * F + fine:
            return False
        infinite = diffuse.observe(w, h) if w.status[DIFFUSE] else 0.0
        w.variances[k], w.infinite_variances[k], w.innovations[k], exact = F, infinite**2, v, exact or r == 0
        if infinite:
            for j in range(n):
                K[j] = w.column[j] / infinite
                w.before[j] += F * K[j] ** 2
                peaks[j] = max(peaks[j], w.before[j])
            w.outcome[0] -= math.log(math.tau) / 2 + math.log(infinite)
        else:
            terms, row = w.noise[w.seen[i] * (w.m + 1)], w.seen[i]
            for position in range(pattern[row], pattern[row + 1]):
                terms += w.slope[row * n + pattern[position]] ** 2 * peaks[pattern[position]]
            if not FAINT * terms + fine < F:
                return False
            fill(K, 0.0, n)
            add_scaled(K, 1 / F, M, n)
            w.outcome[0] -= (math.log(math.tau * F) + v * v / F) / 2
        pending = add_pending(w, k, pending)
        add_scaled(w.shift, v, K, n)
    add_products(w, P, w.left, w.right, n, pending)
    add_scaled(w.belief, 1.0, w.shift, n)
    for j in range(n if count else 0):
        if P[j * n + j] <= (SINGULAR * w.before[j] if exact else 0.0):
            forget(P, j, n)
        outside = w.belief[j] < w.start_result[n + j] or w.belief[j] > w.start_result[2 * n + j]
        if outside and (w.unscented or is_entangled(w, j, P[j * n + j]) or diffuse.reaches(w, j)):
            return False
    if w.status[DIFFUSE]:
        diffuse.summarise(w)
    return True


@part
def is_entangled(w: Workspace, j: int, variance: float) -> bool:
    entangled = False
    for i in range(w.m):
        entangled = entangled or w.slope[i * w.n + j] ** 2 * variance > ENTANGLED * w.noise[i * w.m + i]
    return entangled


@part
def covary(w: Workspace, target: Floats, P: Floats, h: Floats, pending: int) -> None:
    """P h, with the first `pending` changes made to P."""
    n, used = w.n, 0
    times_rows(w, target, w.zeros, h, P, n)
    for j in range(n if pending else 0):
        w.nonzero[used] = j
        used += h[j] != 0
    for earlier in range(pending):
        weight = 0.0
        for position in range(used):
            weight += h[w.nonzero[position]] * w.left[earlier * n + w.nonzero[position]]
        w.loads[earlier] = weight
    if pending:
        times_rows(w, target, target, w.loads, w.right, pending)


@part
def add_pending(w: Workspace, k: int, pending: int) -> int:
    """Add scalar update k's change in the covariance, and return the new number of rows."""
    n, left, right = w.n, w.left[pending * w.n :], w.right[pending * w.n :]
    M, K = w.moves[k * n :], w.gains[k * n :]
    fill(left, 0.0, n)
    add_scaled(left, -1.0, K, n)
    copy(M, right, n)
    if w.infinite_variances[k] == 0:
        return pending + 1
    add_scaled(right, -w.variances[k] / 2, K, n)
    copy(right, left[n:], n)
    copy(left, right[n:], n)
    return pending + 2
