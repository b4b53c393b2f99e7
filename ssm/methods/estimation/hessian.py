"""The gradient and Hessian of a log-likelihood l(x), by central differences with a step fitted to each parameter.

Where there is an exact gradient, its differences give the Hessian. Otherwise, with
D(h) = 2 l(x) - l(x + h) - l(x - h), Richardson extrapolation gives -h' H h = (16 D(h) - D(2h)) / 12 + O(h^6).
Steps along pairs of axes give the mixed terms (Abramowitz and Stegun, 1964, 25.3.24 and 25.3.27).
"""

import itertools
from typing import NamedTuple

import numpy as np

from ssm.arrays import Flags, Floats
from ssm.methods.estimation.likelihood import Surface, Unknowns, exact_gradients

_DROP = 1e-4  # of the log-likelihood over one step: far above its rounding, and well within its quadratic range
_SHORTER = 0.01  # differences of a gradient lose so little to rounding that they can take this share of a step


class Quadratic(NamedTuple):
    gradient: Floats
    information: Floats  # minus the Hessian
    accuracy: float  # of the information, relative to its diagonal


def rounding(loglik: float) -> float:
    """A change in the log-likelihood that means nothing."""
    return 1e-12 * (1 + abs(loglik))


def natural_steps(
    f: Surface, unknowns: Unknowns, x: Floats, loglik: float, drop: float, within: float = 2, share: float = 1e-2
) -> Floats:
    """For each parameter, the distance over which the second difference reaches `drop`, tried `within` this factor.

    The first trial is this `share` of its size.
    """
    size = np.where(x == 0, np.where(unknowns.start == 0, 1, np.abs(unknowns.start)), np.abs(x))
    longest = np.minimum(1e3 * np.maximum(size, np.abs(unknowns.start)), (unknowns.upper - unknowns.lower) / 2)
    steps, open_ = np.minimum(share * size, longest), np.flatnonzero(longest > 0)
    for _ in range(20):
        moves = np.diag(steps)[open_]
        points = np.array([x + moves, x - moves])
        inside = (points == unknowns.clip(points)).all(axis=2)
        changes = np.where(inside, f(unknowns.clip(points).reshape(-1, len(x))).reshape(2, -1) - loglik, 0)
        # Next to a bound only one side is there to look at.
        second = np.abs(changes.sum(axis=0)) / inside.sum(axis=0).clip(1)
        with np.errstate(divide="ignore"):
            factors = np.clip(np.sqrt(drop / second), 0.05, 20)
        settled = ((factors > 1 / within) & (factors < within)) | ((factors > 1) & (steps[open_] >= longest[open_]))
        steps[open_] = np.minimum(steps[open_] * factors, longest[open_])
        if not len(open_ := open_[~settled]):
            break
    return steps


def _drop(loglik: float) -> float:
    return max(_DROP, 1e4 * rounding(loglik))


def hessian_steps(f: Surface, unknowns: Unknowns, x: Floats, loglik: float) -> Floats:
    return natural_steps(f, unknowns, x, loglik, _drop(loglik))


def local_quadratic(
    f: Surface, unknowns: Unknowns, x: Floats, loglik: float, free: Flags, steps: Floats | None = None
) -> Quadratic:
    """In the free parameters. `steps` may be the `hessian_steps` of a point close by."""
    count, chosen = len(x), np.flatnonzero(free)
    gradient, information = np.zeros(count), np.zeros((count, count))
    if not len(chosen):
        return Quadratic(gradient, information, 1e-6)
    room = np.minimum(x - unknowns.lower, unknowns.upper - x)
    steps = np.minimum(hessian_steps(f, unknowns, x, loglik) if steps is None else steps, room / 2)[chosen]
    with np.errstate(all="ignore"):
        axes = np.eye(count)[chosen] * steps[:, None]
        slope, second, error = _from_gradients(f, x, axes) or _from_values(f, x, loglik, axes)
        flat = np.abs(second.diagonal()) <= rounding(loglik)
        second[flat] = second[:, flat] = 0
        # At the edge of a cliff, no step gives the drop wanted: a tiny one gives nothing, or far too much.
        second[(flat & (steps < 1e-6 * np.abs(x[chosen]))) | (np.abs(second.diagonal()) > 1e3 * _drop(loglik))] = np.nan
        gradient[chosen], information[np.ix_(chosen, chosen)] = slope / steps, second / steps / steps[:, None]
        scale = np.sqrt(np.abs(np.outer(second.diagonal(), second.diagonal())))
        errors = (error + rounding(loglik) / 100) / scale
    return Quadratic(gradient, information, float(errors[np.isfinite(errors)].max(initial=1e-6)))


def _from_gradients(f: Surface, x: Floats, axes: Floats) -> tuple[Floats, Floats, Floats] | None:
    """The gradient, minus the Hessian and its error, in units of the steps in `axes`."""
    exact = exact_gradients(f, np.vstack([x, x + _SHORTER * axes, x - _SHORTER * axes]))
    if not exact or np.isinf(exact[0]).any():
        return None
    slopes = exact[1] @ axes.T
    up, down = np.split(slopes[1:], 2)
    second = (down - up) / (2 * _SHORTER)
    return slopes[0], (second + second.T) / 2, np.abs(second - second.T)


def _from_values(f: Surface, x: Floats, loglik: float, axes: Floats) -> tuple[Floats, Floats, Floats]:
    """The same, from two step sizes, extrapolated to a step of zero."""
    second, wide = (_second_differences(f, x, loglik, k * axes) for k in (1, 2))
    # First differences lose less to rounding, so they can afford shorter steps.
    moves = np.array([1, -1, 2, -2])[:, None, None] * axes / 8
    slope = 8 * np.array([8, -8, -1, 1]) @ (f(x + moves.reshape(-1, len(x))).reshape(4, -1) - loglik) / 12
    return slope, (16 * second - wide) / 12, np.abs(second - wide / 4) / 30


def _second_differences(f: Surface, x: Floats, loglik: float, axes: Floats) -> Floats:
    count = len(axes)
    pairs = list(itertools.combinations(range(count), 2))
    moves = np.array([*axes, *(axes[i] + axes[j] for i, j in pairs)])
    up, down = f(np.vstack([x + moves, x - moves])).reshape(2, -1) - loglik
    along = -(up + down)
    second = np.diag(along[:count])
    for (i, j), both in zip(pairs, along[count:], strict=True):
        second[i, j] = second[j, i] = (both - along[i] - along[j]) / 2
    return second
