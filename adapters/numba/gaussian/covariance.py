"""`ssm.methods.filtering.gaussian.covariance`, compiled. It takes a row's observations one at a time."""

import math

from ssm.methods.filtering.gaussian.tolerances import FADING, FAINT, FINE, SINGULAR

from ..algebra import add_scaled, copy, dot, fill, forget, multiply, sandwich, tidy
from ..compiler.kernels import part
from .workspace import Workspace


@part
def predict(w: Workspace) -> bool:
    """Take the step in `w.moments`, `w.slope` and `w.noise`. Returns whether that was safe."""
    n, P, terms = w.n, w.belief[w.n :], w.column
    for j in range(n):
        w.before[j] = P[j * n + j]
    for i in range(n):
        total = 0.0
        for j in range(n):
            total += w.slope[i * n + j] ** 2 * w.before[j]
        terms[i] = total
    copy(w.moments, w.belief, n)
    sandwich(w.slope, P, P, w.product, n)
    add_scaled(P, 1.0, w.noise, n * n)
    for i in range(n):
        if P[i * n + i] < FAINT * terms[i]:
            return False
    tidy(P, n)
    return True


@part
def update(w: Workspace, count: int) -> bool:
    """Take in the scalar observations in `w.rows`, and record each update. Returns whether that was safe."""
    n, P, peaks, M = w.n, w.belief[w.n :], w.belief[w.n + w.n * w.n :], w.column
    for j in range(n):
        w.before[j] = P[j * n + j]
        peaks[j] = max(P[j * n + j], FADING * peaks[j])
    fill(w.shift, 0.0, n)
    exact = False
    for k in range(count):
        i, r, h, K = w.sequence[k], w.noises[k], w.rows[k * n :], w.gains[k * n :]
        multiply(h, P, M, 1, n, n)
        F, terms, fine = dot(h, M, n) + r, w.seen_noise[i * count + i], (FINE * w.size[i]) ** 2
        for j in range(n):
            terms += w.seen_slope[i * n + j] ** 2 * peaks[j]
        if not (FAINT * terms + fine < F and (r == 0 or r > FAINT * F + fine)):
            return False
        v = w.innovations[k] - dot(h, w.shift, n)
        w.variances[k], w.innovations[k], exact = F, v, exact or r == 0
        for j in range(n):
            K[j] = M[j] / F
            w.shift[j] += K[j] * v
            add_scaled(P[j * n :], -K[j], M, n)
        w.outcome[0] -= (math.log(math.tau * F) + v * v / F) / 2
    add_scaled(w.belief, 1.0, w.shift, n)
    for j in range(n):
        if exact and P[j * n + j] <= SINGULAR * w.before[j]:
            forget(P, j, n)
        if w.unscented and (w.belief[j] < w.start_result[n + j] or w.belief[j] > w.start_result[2 * n + j]):
            return False
    if count:
        tidy(P, n)
    return True
