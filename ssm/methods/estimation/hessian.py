"""The slope and curvature of a log-likelihood, by differences whose steps fit each parameter's own scale."""

import itertools
from typing import NamedTuple

import numpy as np

from ssm.arrays import Flags, Floats, Integers
from ssm.methods.estimation.likelihood import Surface, Unknowns

_DROP = 1e-4  # of the log-likelihood over one step: far above its rounding, and well within its quadratic range


class Quadratic(NamedTuple):
    gradient: Floats
    information: Floats  # minus the Hessian
    accuracy: float  # of the information, relative to its diagonal


def rounding(loglik: float) -> float:
    """A change in the log-likelihood that means nothing."""
    return 1e-12 * (1 + abs(loglik))


def natural_steps(f: Surface, unknowns: Unknowns, x: Floats, height: float, drop: float) -> Floats:
    """For each parameter, about the distance over which the surface bends by `drop`."""
    size = np.where(x == 0, np.where(unknowns.start == 0, 1, np.abs(unknowns.start)), np.abs(x))
    longest = np.minimum(1e3 * np.maximum(size, np.abs(unknowns.start)), (unknowns.upper - unknowns.lower) / 2)
    steps, open_ = np.minimum(1e-2 * size, longest), np.flatnonzero(longest > 0)
    for _ in range(20):
        moves = np.diag(steps)[open_]
        points = np.array([x + moves, x - moves])
        inside = (points == unknowns.clip(points)).all(axis=2)
        changes = np.where(inside, f(unknowns.clip(points).reshape(-1, len(x))).reshape(2, -1) - height, 0)
        # Next to a bound only one side is there to look at.
        bend = np.abs(changes.sum(axis=0)) / inside.sum(axis=0).clip(1)
        with np.errstate(divide="ignore"):
            factors = np.clip(np.sqrt(drop / bend), 0.05, 20)
        settled = ((factors > 0.5) & (factors < 2)) | ((factors > 1) & (steps[open_] >= longest[open_]))
        open_, factors = open_[~settled], factors[~settled]
        if not len(open_):
            break
        steps[open_] = np.minimum(steps[open_] * factors, longest[open_])
    return steps


def expand(f: Surface, unknowns: Unknowns, x: Floats, height: float, free: Flags) -> Quadratic:
    """Central differences in the free parameters, at two step sizes, extrapolated to a step of zero."""
    count, chosen = len(x), np.flatnonzero(free)
    gradient, information = np.zeros(count), np.zeros((count, count))
    if not len(chosen):
        return Quadratic(gradient, information, 1e-6)
    room = np.minimum(x - unknowns.lower, unknowns.upper - x)
    drop = max(_DROP, 1e4 * rounding(height))
    steps = np.minimum(natural_steps(f, unknowns, x, height, drop), room / 2)[chosen]
    with np.errstate(all="ignore"):
        bend, wide_bend = (_second_differences(f, x, height, chosen, k * steps) for k in (1, 2))
        bend, spread = (16 * bend - wide_bend) / 12, np.abs(bend - wide_bend / 4)
        # First differences lose less to rounding, so they can afford shorter steps.
        moves = np.array([1, -1, 2, -2])[:, None, None] * np.eye(count)[chosen] * steps[:, None] / 8
        slope = 8 * np.array([8, -8, -1, 1]) @ (f(x + moves.reshape(-1, count)).reshape(4, -1) - height) / 12
        flat = np.abs(bend.diagonal()) <= rounding(height)
        bend[flat] = bend[:, flat] = 0
        # At the edge of a cliff, no step gives the drop wanted: a tiny one gives nothing, or far too much.
        bend[(flat & (steps < 1e-6 * np.abs(x[chosen]))) | (np.abs(bend.diagonal()) > 1e3 * drop)] = np.nan
        gradient[chosen], information[np.ix_(chosen, chosen)] = slope / steps, bend / steps / steps[:, None]
        scale = np.sqrt(np.abs(np.outer(bend.diagonal(), bend.diagonal())))
        errors = (spread / 30 + rounding(height) / 100) / scale
    return Quadratic(gradient, information, float(errors[np.isfinite(errors)].max(initial=1e-6)))


def _second_differences(f: Surface, x: Floats, height: float, chosen: Integers, steps: Floats) -> Floats:
    """Minus the Hessian, in units of the steps."""
    count = len(chosen)
    axes = np.eye(len(x))[chosen] * steps[:, None]
    pairs = list(itertools.combinations(range(count), 2))
    moves = np.array([*axes, *(axes[i] + axes[j] for i, j in pairs)])
    up, down = f(np.vstack([x + moves, x - moves])).reshape(2, -1) - height
    along = -(up + down)
    bend = np.diag(along[:count])
    for (i, j), both in zip(pairs, along[count:], strict=True):
        bend[i, j] = bend[j, i] = (both - along[i] - along[j]) / 2
    return bend
