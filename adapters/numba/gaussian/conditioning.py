"""`ssm.methods.filtering.gaussian.conditioning`, compiled."""

import math

from ssm.arrays import Floats
from ssm.methods.filtering.gaussian import tolerances

from ..algebra import add_scaled, clean_multiply, cleaned, dot, fill, forget, multiply, tidy
from ..compiler.kernels import part
from .factors import factorise
from .workspace import Workspace


@part
def condition(w: Workspace, H: Floats, R: Floats, count: int) -> int:
    """Update the belief on `count` observations with `w.residual` and `w.size`, and record each scalar update.

    Returns an observation that contradicts a certainty, or -1.
    """
    n, d = w.n, w.d
    P, B, M = w.belief[n:], w.belief[n + n * n :], w.column
    factorise(w, R, count)
    _decorrelate(w, H, count)
    fill(w.shift, 0.0, n)
    for j in range(n):
        w.prior_variances[j] = P[j * n + j]
    loglik, impossible, sharp = 0.0, -1, False
    for k in range(count):
        i, r, h, K = w.order[k], w.pivots[k], w.rows[k * n :], w.gains[k * n :]
        v = dot(w.mixes[k * count :], w.residual, count) - dot(h, w.shift, n)
        multiply(h, P, M, 1, n, n)
        explained, floor = dot(h, M, n), (tolerances.NOISELESS * w.size[i]) ** 2
        w.variances[k], w.innovations[k] = 0.0, v
        fill(K, 0.0, n)
        if B[n * d] != 0 and clean_multiply(h, B, w.reach, 1, n, d):
            infinite = dot(w.reach, w.reach, d)
            for j in range(n):
                K[j] = dot(B[j * d :], w.reach, d) / infinite
            _drop_direction(B, w.reach, n, d)
            loglik -= math.log(math.tau * infinite) / 2
        else:
            if r <= floor:
                spread = 0.0
                for j in range(n):
                    spread += abs(H[i * n + j]) * math.sqrt(w.prior_variances[j])
                if explained <= tolerances.REDUNDANT * spread**2 + floor:
                    if abs(v) > tolerances.AGREEMENT_SPREAD * spread + tolerances.AGREEMENT_SIZE * w.size[i]:
                        impossible = i
                    continue
            w.variances[k] = F = max(explained, 0.0) + r
            add_scaled(K, 1 / F, M, n)
            loglik -= (math.log(math.tau * F) + v * v / F) / 2
            sharp = sharp or r < tolerances.SHARP * F
            if r > tolerances.FAINT * F:
                add_scaled(w.shift, v, K, n)
                for j in range(n):
                    add_scaled(P[j * n :], -K[j], M, n)
                continue
        add_scaled(w.shift, v, K, n)
        _joseph(w, h, K, r, r <= floor)
    add_scaled(w.belief, 1.0, w.shift, n)
    tidy(P, n)
    if sharp:
        _make_semidefinite(w, P)
    w.outcome[0] = loglik
    return impossible


@part
def _decorrelate(w: Workspace, H: Floats, count: int) -> None:
    for k in range(count):
        mix, i = w.mixes[k * count :], w.order[k]
        fill(mix, 0.0, count)
        for earlier in range(k):
            if w.unit[earlier * count + i] != 0:
                add_scaled(mix, -w.unit[earlier * count + i], w.mixes[earlier * count :], count)
        mix[i] = 1.0
        if w.pivots[k] > 0:
            multiply(mix, H, w.rows[k * w.n :], 1, count, w.n)
        else:
            clean_multiply(mix, H, w.rows[k * w.n :], 1, count, w.n)


@part
def _joseph(w: Workspace, h: Floats, K: Floats, r: float, exact: bool) -> None:
    """(I - K h) P (I - K h)' + K r K', in two rank-one steps. `w.column` holds P h."""
    n, P, before = w.n, w.belief[w.n :], w.other_column
    for j in range(n):
        row = P[j * n :]
        before[j] = row[j]
        add_scaled(row, -K[j], w.column, n)
        add_scaled(row, r * K[j] - dot(row, h, n), K, n)
    tidy(P, n)
    for j in range(n if exact else 0):
        if P[j * n + j] <= tolerances.SINGULAR * w.prior_variances[j] and P[j * n + j] < before[j] / 2:
            forget(P, j, n)


@part
def _make_semidefinite(w: Workspace, P: Floats) -> None:
    n = w.n
    factorise(w, P, n)
    fill(P, 0.0, n * n)
    for k in range(n):
        u = w.unit[k * n :]
        for j in range(n):
            add_scaled(P[j * n :], w.pivots[k] * u[j], u, n)
    tidy(P, n)


@part
def _drop_direction(B: Floats, reach: Floats, n: int, d: int) -> None:
    """Rotate the columns until only one reaches the observation, and zero that one."""
    first = 0
    while reach[first] == 0:
        first += 1
    length = reach[first]
    for j in range(first + 1, d):
        if reach[j] != 0:
            longer = math.hypot(length, reach[j])
            c, s = length / longer, reach[j] / longer
            length = longer
            for i in range(n):
                a, b = B[i * d + first], B[i * d + j]
                B[i * d + first] = cleaned(c * a + s * b, abs(c * a) + abs(s * b))
                B[i * d + j] = cleaned(c * b - s * a, abs(c * b) + abs(s * a))
    for i in range(n):
        B[i * d + first] = 0.0
    B[n * d] = 0.0
    for i in range(n * d):
        if B[i] != 0:
            B[n * d] = 1.0
