"""Weighted particles, and the arithmetic across them. Each quantity is a row of `size` lanes.

A mean is sum w[k] x[k]. Systematic resampling gives lane k the particle in whose share of the cumulative weights
(k + u) / size falls, for one uniform u (Kitagawa, 1996). Draws come from SplitMix64 (Steele, Lea and Flood, 2014).
"""

import math

import numpy as np

from ssm.arrays import Floats, Integers

from ..algebra import copy, fill, wrapped
from ..compiler.kernels import part, summing
from ..compiler.tape import Tape, run_tape
from ..items import Items

WIDE = 0.5  # the variance beyond which an angle may have members all round the circle
_GOLDEN, _MIX_1, _MIX_2 = np.array([0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB], dtype=np.uint64)


class Particles(Items):
    size: int
    stride: int  # from one row to the next
    weighted: int  # a particle filter, and not an ensemble Kalman filter
    start_draws: int
    step_draws: int
    inflation: float
    localised: int
    taper_starts: Integers  # an `observation_taper`, if localised
    taper_columns: Integers
    taper_weights: Floats

    start: Tape
    step: Tape
    disturb: Tape
    confine: Tape
    weigh: Tape  # from `ssm.system.densities`
    normals: Tape  # two rows of uniform draws to two of normal ones
    exponential: Tape  # exp(row - clock[0])

    # Its own part of the FilterArrays.
    effective_particles: Floats

    # Per item, or one for all if each runs to its end: states (n rows), weights, and their logarithms.
    members: Floats
    members_apart: int
    counters: Integers  # by item: the state of its generator

    moved: Floats  # next states, then draws
    evidence: Floats  # the result of `weigh`
    scratch: Floats
    ancestors: Integers


@summing
def total(a: Floats, count: int) -> float:
    result = 0.0
    for i in range(count):
        result += a[i]
    return result


@summing
def inner(a: Floats, b: Floats, count: int) -> float:
    result = 0.0
    for i in range(count):
        result += a[i] * b[i]
    return result


@summing
def weighted_inner(weights: Floats, a: Floats, b: Floats, count: int) -> float:
    result = 0.0
    for i in range(count):
        result += weights[i] * a[i] * b[i]
    return result


@part
def largest(a: Floats, count: int) -> float:
    # Four maxima at once, as each has to wait for the last comparison.
    p = q = r = s = a[count - 1]
    for i in range(0, count - 3, 4):
        p, q, r, s = max(p, a[i]), max(q, a[i + 1]), max(r, a[i + 2]), max(s, a[i + 3])
    for i in range(count - count % 4, count):
        p = max(p, a[i])
    return float(max(max(p, q), max(r, s)))


@part
def draw_uniform(p: Particles, item: int, target: Floats, count: int) -> None:
    """Draws in (0, 1) by SplitMix64, whose state is one counter."""
    counter = np.uint64(p.counters[item])
    for i in range(count):
        counter += _GOLDEN
        z = (counter ^ (counter >> np.uint64(30))) * _MIX_1
        z = (z ^ (z >> np.uint64(27))) * _MIX_2
        target[i] = (np.int64((z ^ (z >> np.uint64(31))) >> np.uint64(12)) + 0.5) * 2.0**-52
    p.counters[item] = np.int64(counter)


@part
def draw_normal(p: Particles, item: int, target: Floats, rows: int) -> None:
    half = rows * p.stride // 2
    draw_uniform(p, item, target, 2 * half)
    run_tape(p.normals, target, target, target, target, target, target, half, half)


@part
def centre(p: Particles, row: Floats, weights: Floats, angle: bool, deviations: Floats) -> float:
    """The row's mean, with each lane's deviation from it. Angles deviate by less than half a turn."""
    size = p.size
    if not angle:
        mean = inner(weights, row, size)
        for i in range(size):
            deviations[i] = row[i] - mean
        return mean
    mean = _settled(row, weights, size, row[0], deviations)
    if abs(inner(weights, deviations, size)) > 1e-9 or weighted_inner(weights, deviations, deviations, size) > WIDE:
        # From a stray lane, the search may have split the bulk in two. The circular mean costs more, and cannot.
        sine = cosine = 0.0
        for i in range(size):
            sine, cosine = sine + weights[i] * math.sin(row[i]), cosine + weights[i] * math.cos(row[i])
        mean = _settled(row, weights, size, math.atan2(sine, cosine), deviations)
    return mean


@part
def _settled(angles: Floats, weights: Floats, size: int, mean: float, deviations: Floats) -> float:
    for _ in range(2):
        for i in range(size):
            deviations[i] = wrapped(angles[i] - mean)
        mean = wrapped(mean + inner(weights, deviations, size))
    for i in range(size):
        deviations[i] = wrapped(angles[i] - mean)
    return mean


@part
def reset_weights(p: Particles, weights: Floats) -> None:
    fill(weights, 1 / p.size, p.size)
    fill(weights[p.stride :], -math.log(p.size), p.size)


@part
def resample(p: Particles, item: int, members: Floats) -> None:
    """Systematic resampling: one draw places a comb of equal teeth over the cumulative weights."""
    size, weights, ancestors = p.size, members[p.n * p.stride :], p.ancestors
    draw_uniform(p, item, p.scratch, 1)
    for i in range(size + 1):
        ancestors[i] = 0
    # Mark the first tooth that falls on each member, then carry the marks forward; neither loop branches.
    reached, tooth = p.scratch[0], 0
    for i in range(size):
        ancestors[tooth if weights[i] > 0 else size] = i
        reached += size * weights[i]
        tooth = min(int(reached), size)
    for i in range(1, size):
        ancestors[i] = max(ancestors[i], ancestors[i - 1])
    for j in range(p.n):
        row = members[j * p.stride :]
        for i in range(size):
            p.scratch[i] = row[ancestors[i]]
        copy(p.scratch, row, size)
    reset_weights(p, weights)
