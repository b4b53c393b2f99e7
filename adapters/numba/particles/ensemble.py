"""The analysis step of the stochastic ensemble Kalman filter (Burgers, van Leeuwen and Evensen, 1998).

For one observation y = h(x) + noise of variance r at a time, each member k moves by

    x[k] += cov(x, h) / F * (y - h(x[k]) + e[k]),   F = var(h) + r,   e[k] ~ N(0, r),

with the ensemble's own moments. The later observations' residuals move likewise (Anderson, 2003).
Localisation multiplies each covariance by a taper (Houtekamer and Mitchell, 2001), and inflation first spreads the
members about their mean (Anderson and Anderson, 1999).
"""

import math

from ssm.arrays import Floats
from ssm.methods.filtering.gaussian.tolerances import AGREEMENT_SIZE, NOISELESS

from ..algebra import add_scaled
from ..compiler.kernels import part
from ..compiler.tape import run_tape
from ..failures import IMPOSSIBLE, failure
from .angles import any_wide, bridge, unwrap_residuals, unwrap_states
from .particles import Particles, centre, draw_normal, inner, total


@part
def inflate(p: Particles, members: Floats) -> None:
    for j in range(p.n):
        centre(p, members[j * p.stride :], members[p.n * p.stride :], p.state_angles[j] != 0, p.scratch)
        add_scaled(members[j * p.stride :], p.inflation - 1, p.scratch, p.size)


@part
def analyse(
    p: Particles, item: int, members: Floats, values: Floats, signal: Floats, parameter: Floats
) -> tuple[int, float]:
    """Take in each observation in turn. Returns a failure, and the row's log-likelihood."""
    m, stride = p.m, p.stride
    weights, residuals = members[p.n * stride :], p.evidence[2 * m * stride :]
    # While an angle is wide, regression cannot carry the residuals along, so they are worked out anew each time.
    wide = any_wide(p, members)
    power, loglik = bridge(p, item, members, values) if wide else (0.0, 0.0)
    if not wide:
        unwrap_states(p, members, residuals, False)
        for i in range(m):
            if p.observation_angles[i] and not math.isnan(values[i]):
                unwrap_residuals(p, residuals[i * stride :], weights)
    for i in range(m):
        if math.isnan(values[i]):
            continue
        angle = p.observation_angles[i] != 0
        if wide:
            run_tape(p.confine, members, signal, parameter, p.clock, members, members, p.size, stride)
            run_tape(p.weigh, members, signal, parameter, p.clock, values, p.evidence, p.size, stride)
            if angle:
                unwrap_residuals(p, residuals[i * stride :], weights)
            unwrap_states(p, members, residuals[i * stride :], angle)
        r = max(total(residuals[(m + i) * stride :], p.size) / p.size, 0.0) / (1.0 if angle else 1 - power)
        possible, term = _assimilate(p, item, members, values, i, r)
        if not possible:
            return failure(IMPOSSIBLE, i), 0.0
        loglik += term
    return (0 if math.isfinite(loglik) else failure(IMPOSSIBLE, 0)), loglik


@part
def _assimilate(p: Particles, item: int, members: Floats, values: Floats, i: int, r: float) -> tuple[bool, float]:
    """Move each member toward its own noisy copy of observation i. Returns if that is possible, and its log density."""
    n, m, size, stride = p.n, p.m, p.size, p.stride
    residuals, deviations, moves = p.evidence[2 * m * stride :], p.scratch, p.scratch[stride:]
    v = centre(p, residuals[i * stride :], members[n * stride :], False, deviations)
    F = inner(deviations, deviations, size) / (size - 1) + r
    if (NOISELESS * values[i]) ** 2 >= F:
        return not abs(v) > AGREEMENT_SIZE * abs(values[i]), 0.0
    draw_normal(p, item, moves, 1)
    bias, spread = total(moves, size) / size, math.sqrt(r)
    for lane in range(size):
        moves[lane] = (residuals[i * stride + lane] + spread * (moves[lane] - bias)) / (F * (size - 1))
    first, end = (p.taper_starts[i], p.taper_starts[i + 1]) if p.localised else (0, n + m)
    for entry in range(first, end):
        j, taper = (p.taper_columns[entry], p.taper_weights[entry]) if p.localised else (entry, 1.0)
        if j < n or (j - n > i and not math.isnan(values[j - n])):
            row = members[j * stride :] if j < n else residuals[(j - n) * stride :]
            # The deviations sum to zero but for rounding, which a large mean would magnify.
            covariance = inner(row, deviations, size) - row[0] * total(deviations, size)
            add_scaled(row, -covariance * taper, moves, size)
    return True, -(math.log(math.tau * F) + v * v / F) / 2
