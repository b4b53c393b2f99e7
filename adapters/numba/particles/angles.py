"""Laying angles out on a line, so that the ensemble Kalman filter can regress on them.

A narrow angle is cut opposite its mean. A wide one, such as an unknown heading, has members on both sides of any cut:

- If an observed angle follows it, each member takes the turn nearest to slope * residual + constant, so that the
  state and the residual are cut between the same members.
- Other observations, such as its sine or a position that it steers, are far from linear in it. A power a < 1 of their
  likelihood weighs and resamples the members, and the Kalman step takes the rest, with variances r / (1 - a)
  (the bridge of Frei and Künsch, 2013).
"""

import math

import numpy as np

from ssm.arrays import Floats

from ..algebra import add_scaled, copy, fill
from ..compiler.kernels import part
from ..compiler.tape import run_tape
from .particles import WIDE, Particles, centre, inner, largest, resample, total, weighted_inner

_NARROWER = 0.6  # a variance must fall to this share, which chance alone hardly does
_KEPT_SHARE, _KEPT_COUNT = 0.1, 10  # the least effective sample that resampling may leave


@part
def _variance(p: Particles, angles: Floats, weights: Floats) -> float:
    centre(p, angles, weights, True, p.scratch)
    return weighted_inner(weights, p.scratch, p.scratch, p.size)


@part
def any_wide(p: Particles, members: Floats) -> bool:
    wide = False
    for j in range(p.n):
        if p.state_angles[j] and not wide:
            wide = _variance(p, members[j * p.stride :], members[p.n * p.stride :]) > WIDE
    return wide


@part
def unwrap_residuals(p: Particles, residuals: Floats, weights: Floats) -> None:
    """Keep narrow residuals together, even opposite the observation. Wide ones are best cut there, as they come."""
    mean = centre(p, residuals, weights, True, p.scratch)
    if weighted_inner(weights, p.scratch, p.scratch, p.size) <= 2 * WIDE:
        for lane in range(p.size):
            residuals[lane] += math.tau * np.rint((mean - residuals[lane]) / math.tau)


@part
def unwrap_states(p: Particles, members: Floats, residuals: Floats, follow: bool) -> None:
    """With `follow`, the residuals are those of an angle, and a wide state may be cut where they are."""
    weights, rest = members[p.n * p.stride :], p.moved
    for j in range(p.n):
        if not p.state_angles[j]:
            continue
        row, slope = members[j * p.stride :], 0.0
        least = _variance(p, row, weights) if follow else 0.0
        if least > WIDE:
            for trial in range(-1, 2, 2):
                copy(row, rest, p.size)
                add_scaled(rest, -1.0 * trial, residuals, p.size)
                variance = _variance(p, rest, weights)
                if variance < _NARROWER * least:
                    least, slope = variance, 1.0 * trial
        add_scaled(row, -slope, residuals, p.size if slope else 0)
        mean = centre(p, row, weights, True, p.scratch)
        for lane in range(p.size):
            row[lane] = mean + p.scratch[lane]
        add_scaled(row, slope, residuals, p.size if slope else 0)


@part
def bridge(p: Particles, item: int, members: Floats, values: Floats) -> tuple[float, float]:
    """Resample by the observations that are no angles, if they tell of a wide angle.

    Returns the power of their likelihood that this used up, and its share of the log-likelihood.
    """
    if not _informative(p, members, values):
        return 0.0, 0.0
    size, stride, m, count = p.size, p.stride, p.m, 0
    weights, logarithms, tempered = members[p.n * stride :], p.moved, p.moved[stride:]
    fill(logarithms, 0.0, size)
    for i in range(m):
        if not (math.isnan(values[i]) or p.observation_angles[i]):
            residuals, r = p.evidence[(2 * m + i) * stride :], total(p.evidence[(3 * m + i) * stride :], size) / size
            scale = -0.5 / max(r, 1e-12 * inner(residuals, residuals, size) / size, 1e-300)
            for lane in range(size):
                logarithms[lane] += scale * residuals[lane] * residuals[lane]
            count += 1
    top = largest(logarithms, size)
    gap, kept = top - total(logarithms, size) / size, max(_KEPT_SHARE * size, _KEPT_COUNT)
    if not 0 < gap < math.inf or size <= kept:
        return 0.0, 0.0
    power, mass = min(0.9, 100 / gap) / 0.6, 0.0
    while mass * mass <= kept * inner(tempered, tempered, size) or mass == 0:
        power *= 0.6
        for lane in range(size):
            tempered[lane] = power * (logarithms[lane] - top)
        p.scratch[0] = 0.0
        run_tape(p.exponential, tempered, tempered, tempered, p.scratch, tempered, tempered, size, stride)
        mass = total(tempered, size)
    for lane in range(size):
        weights[lane] = tempered[lane] / mass
    resample(p, item, members)
    return power, power * top + math.log(mass / size) - count * math.log(1 - power) / 2


@part
def _informative(p: Particles, members: Floats, values: Floats) -> bool:
    """Whether an observation that is no angle is correlated with the sine or cosine of a wide one."""
    size, stride, weights = p.size, p.stride, members[p.n * p.stride :]
    wave, deviations, found = p.moved, p.moved[stride:], False
    for j in range(p.n):
        row = members[j * stride :]
        for quarter in range(2 if p.state_angles[j] and not found and _variance(p, row, weights) > WIDE else 0):
            for lane in range(size):
                wave[lane] = math.sin(row[lane] + quarter * math.pi / 2)
            centre(p, wave, weights, False, wave)
            for i in range(p.m):
                if not (math.isnan(values[i]) or p.observation_angles[i]):
                    centre(p, p.evidence[(2 * p.m + i) * stride :], weights, False, deviations)
                    scale = inner(wave, wave, size) * inner(deviations, deviations, size)
                    # By chance, a squared correlation is about 1 / size.
                    found = found or inner(wave, deviations, size) ** 2 > min(0.02 + 12 / size, 0.4) * scale
    return found
