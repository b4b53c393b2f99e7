"""The analysis step of the stochastic ensemble Kalman filter (Burgers, van Leeuwen and Evensen, 1998).

For one observation y = h(x) + noise of variance r at a time, each member k moves by

    x[k] += cov(x, h) / F * (y - h(x[k]) + e[k]),   F = var(h) + r,   e[k] ~ N(0, r),

with the ensemble's own moments. The later observations' residuals move likewise (Anderson, 2003).
"""

import math

from ssm.arrays import Floats
from ssm.methods.filtering.gaussian.tolerances import AGREEMENT_SIZE, NOISELESS

from ..algebra import add_scaled
from ..compiler.kernels import part
from ..failures import IMPOSSIBLE, failure
from .particles import Particles, centre, draw_normal, inner, total


@part
def analyse(p: Particles, item: int, members: Floats, values: Floats) -> tuple[int, float]:
    """Move each member toward its own noisy copy of each observation in turn. Returns a failure and a loglik."""
    n, m, size, stride = p.n, p.m, p.size, p.stride
    weights, residuals, loglik = members[n * stride :], p.evidence[2 * m * stride :], 0.0
    deviations, moves = p.scratch, p.scratch[stride:]
    for j in range(n):
        if p.state_angles[j]:
            mean = centre(p, members[j * stride :], weights, True, deviations)
            for lane in range(size):
                members[j * stride + lane] = mean + deviations[lane]
    for i in range(m):
        if math.isnan(values[i]):
            continue
        v = centre(p, residuals[i * stride :], weights, False, deviations)
        r = total(residuals[(m + i) * stride :], size) / size
        F = inner(deviations, deviations, size) / (size - 1) + max(r, 0.0)
        if (NOISELESS * values[i]) ** 2 >= F:
            if abs(v) > AGREEMENT_SIZE * abs(values[i]):
                return failure(IMPOSSIBLE, i), 0.0
            continue
        loglik -= (math.log(math.tau * F) + v * v / F) / 2
        draw_normal(p, item, moves, 1)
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
