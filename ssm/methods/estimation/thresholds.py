"""Estimating a parameter that moves a switch, such as the date of a break.

The likelihood has many local maxima in it, and where no step is cut at the switch it is a step function, with no slope
to follow. So it is profiled over the intervals between the data's times (Quandt, 1958; Hansen, 2000).
"""

import dataclasses
from collections.abc import Callable, Iterable, Mapping

import numpy as np

from ssm.arrays import Flags, Floats
from ssm.methods.estimation.hessian import Quadratic, local_quadratic, natural_steps, rounding
from ssm.methods.estimation.likelihood import Surface, Unknowns
from ssm.methods.estimation.search.optimise import Maximum
from ssm.methods.estimation.uncertainty import restricted
from ssm.methods.filtering.problem import FilterProblem
from ssm.system.stepping.discontinuities import Threshold, thresholds
from ssm.system.system import System

_SPREAD = 96  # candidates tried across the whole range, besides those near the best so far
_RESTARTS = 3  # local searches, from the best points of a profile
_ROUNDS = 6

Optimiser = Callable[[Surface, Unknowns, Floats], Maximum]


def thresholds_among(system: System, positions: Iterable[int]) -> dict[int, Threshold]:
    """By index among these parameters."""
    every = thresholds(system)
    return {index: every[position] for index, position in enumerate(positions) if position in every}


def rough(found: Mapping[int, Threshold]) -> list[int]:
    """Those in which the likelihood has slopes, but may also jump."""
    return [index for index, each in found.items() if not (each.exact or each.stepwise)]


def maximise_over_thresholds(
    f: Surface,
    unknowns: Unknowns,
    start: Floats,
    optimiser: Optimiser,
    problem: FilterProblem,
    found: Mapping[int, Threshold],
) -> Maximum:
    """`found` is by index among the unknowns. The information is zero for those of which f is a step function."""
    smooth = np.array([i not in found or not found[i].stepwise for i in range(len(start))])
    best, settled = _maximise_among(f, unknowns, start, optimiser, smooth), set[int]()
    for index in list(found) * _ROUNDS:
        if index in settled:
            continue
        values = _thinned(_candidates(problem, unknowns, best.point, index, found[index]), best.point[index])
        points, logliks = _profile(f, unknowns, best, index, values, smooth)
        before = best.loglik
        for row in np.argsort(-logliks)[:_RESTARTS]:
            if np.isfinite(logliks[row]):
                best = max(best, _maximise_among(f, unknowns, points[row], optimiser, smooth), key=_rank)
        settled = set() if best.loglik > before + 1e-3 else settled | {index}
    if np.isfinite(best.loglik):
        edges = {i: _crossings(problem, unknowns, best.point, i, each) for i, each in found.items() if smooth[i]}
        best = _beside_corners(f, unknowns, best, edges, smooth)
    return best._replace(converged=best.converged and len(settled) == len(found))


def plateaus(
    f: Surface, x: Floats, found: Mapping[int, Threshold], lower: Floats, upper: Floats
) -> tuple[Floats, dict[int, Floats]]:
    """x with each stepwise entry in the middle of the range over which f stays the same, and those ranges.

    An entry that has no effect anywhere has none.
    """
    x, ranges = x.copy(), {}
    for index in (i for i, each in found.items() if each.stepwise):
        ends = np.array([_edge(f, x, index, bound) for bound in (lower[index], upper[index])])
        if (ends != [lower[index], upper[index]]).any():
            ranges[index] = ends
            # Rounding clears the last digits of the bisection.
            middle = np.where(np.arange(len(x)) == index, float(f"{ends.mean():.12g}"), x)
            if np.isfinite(ends).all() and _same(f, x, index, middle[[index]]).all():
                x = middle
    return x, ranges


def _same(f: Surface, x: Floats, index: int, values: Floats) -> Flags:
    here, *others = f(np.where(np.arange(len(x)) == index, np.append(x[index], values)[:, None], x))
    return np.asarray(np.abs(np.array(others) - here) <= rounding(here))


def _edge(f: Surface, x: Floats, index: int, bound: float) -> float:
    size = abs(x[index]) or 1.0
    distance = np.clip(bound - x[index], -1e9 * size, 1e9 * size)
    values = x[index] + distance * np.append(0, np.geomspace(1e-12, 1, 80))
    if (same := _same(f, x, index, values)).all():
        return bound
    for _ in range(11):
        first = max(int(same.argmin()), 1)
        values = np.linspace(values[first - 1], values[first], 17)
        same = _same(f, x, index, values)
    return float(values[0])


def _rank(maximum: Maximum) -> float:
    return maximum.loglik + 1e-6 * maximum.converged


def _maximise_among(f: Surface, unknowns: Unknowns, x: Floats, optimiser: Optimiser, free: Flags) -> Maximum:
    """The maximum with the other parameters held."""
    point, gradient, information = x.copy(), np.zeros(len(x)), np.zeros((len(x), len(x)))
    if not free.any():
        return Maximum(point, float(f(x[None])[0]), Quadratic(gradient, information, 1e-6), converged=True)
    held = restricted(f, x, free)
    arrays = {name: getattr(unknowns, name)[free] for name in ("positions", "start", "lower", "upper", "logarithmic")}
    found = optimiser(
        held, dataclasses.replace(unknowns, names=np.array(unknowns.names)[free].tolist(), **arrays), x[free]
    )
    point[free], gradient[free], information[np.ix_(free, free)] = found.point, *found.quadratic[:2]
    return found._replace(point=point, quadratic=Quadratic(gradient, information, found.quadratic.accuracy))


def _beside_corners(
    f: Surface, unknowns: Unknowns, best: Maximum, edges: Mapping[int, Floats], smooth: Flags
) -> Maximum:
    """A switch at the very time of a row is a corner of the likelihood, where maxima often lie.

    Differences across it would give far too small an error, so the Hessian is taken on its flatter side.
    """
    x, errors = best.point, natural_steps(f, unknowns, best.point, best.loglik, 0.5)
    nearest = {i: each[np.abs(each - x[i]).argmin()] for i, each in edges.items() if len(each)}
    corners = {i: edge for i, edge in nearest.items() if abs(edge - x[i]) < 0.05 * errors[i]}
    free, sides = smooth & (x > unknowns.lower) & (x < unknowns.upper), []
    for side in (1, -1) if corners else ():
        point, lower, upper = x.copy(), unknowns.lower.copy(), unknowns.upper.copy()
        for i, edge in corners.items():
            if free[i]:
                point[i], (lower if side > 0 else upper)[i] = edge + 0.05 * side * errors[i], edge
        if (point == unknowns.clip(point)).all():
            within = dataclasses.replace(unknowns, lower=lower, upper=upper)
            sides.append(local_quadratic(f, within, point, float(f(point[None])[0]), free))
    felt = [i for i in corners if free[i]]
    sides = [a for a in sides if felt and np.isfinite(a.information).all() and (a.information[felt, felt] > 0).all()]
    return best._replace(quadratic=min(sides, key=lambda a: a.information[felt, felt].prod(), default=best.quadratic))


def _crossings(problem: FilterProblem, unknowns: Unknowns, x: Floats, index: int, threshold: Threshold) -> Floats:
    values = problem.parameters[0].copy()
    values[unknowns.positions] = x
    return threshold.crossings(int(unknowns.positions[index]), problem.timeline, values, problem.system.nominal_step)


def _candidates(problem: FilterProblem, unknowns: Unknowns, x: Floats, index: int, threshold: Threshold) -> Floats:
    """In order, a value within each interval in which no row changes sides."""
    edges, timeline = _crossings(problem, unknowns, x, index, threshold), problem.timeline
    lower, upper = unknowns.lower[index], unknowns.upper[index]
    if threshold.on_states or threshold.exact:
        # Where a state crosses is not known beforehand. Without bounds, the data's own range is a guess.
        known = np.append(
            timeline.observed if threshold.on_states else edges, unknowns.start[index] * np.array([0.5, 2])
        )
        ends = np.where(np.isfinite([lower, upper]), [lower, upper], [np.nanmin(known), np.nanmax(known)])
        edges = np.append(edges, np.linspace(ends[0], ends[1], 4096 if threshold.on_states else 32))
    edges = np.unique(np.clip(np.append(edges, [lower, upper]), lower, upper))
    edges = edges[np.isfinite(edges)]
    return np.append((edges[1:] + edges[:-1]) / 2, [] if len(edges) > 1 else x[index])


def _thinned(values: Floats, current: float) -> Floats:
    gap = -(-len(values) // _SPREAD)
    offsets = np.append(np.arange(8), np.geomspace(1, gap, 16).astype(int))
    near = np.searchsorted(values, current) + np.append(offsets, -offsets)
    return values[np.union1d(np.arange(0, len(values), gap), np.clip(near, 0, len(values) - 1))]


def _profile(
    f: Surface, unknowns: Unknowns, best: Maximum, index: int, values: Floats, smooth: Flags
) -> tuple[Floats, Floats]:
    """For all the values at once, a rough maximum in the other parameters: two sweeps of parabolas along each axis."""
    axes, rows = np.eye(len(smooth)), np.arange(len(values))
    points = np.where(axes[index] == 1, values[:, None], best.point)
    logliks = f(points)
    if np.isinf(best.loglik):
        return points, logliks
    steps = natural_steps(f, unknowns, best.point, best.loglik, 0.5)
    for other in [i for i in np.flatnonzero(smooth) if i != index] * 2:
        move = steps[other] * axes[other]
        sides = unknowns.clip(np.array([points + move, points - move]))
        up, down = f(sides.reshape(-1, len(smooth))).reshape(2, -1)
        with np.errstate(all="ignore"):
            lengths = np.nan_to_num((up - down) / (2 * np.abs(2 * logliks - up - down)), posinf=0, neginf=0)
        vertices = unknowns.clip(points + lengths[:, None] * move)
        tried, heights = np.array([points, *sides, vertices]), np.array([logliks, up, down, f(vertices)])
        points, logliks = tried[heights.argmax(axis=0), rows], heights.max(axis=0)
    return points, logliks
