"""Maximising a particle filter's log-likelihood, which jumps with every change in a parameter.

Differences say nothing there. After Nelder-Mead, each Newton step takes its gradient and Hessian from a cubic fitted by
weighted least squares to all the points within a standard error or two: a response surface (Box and Wilson, 1951).
"""

import dataclasses
import itertools
import math

import numpy as np
from scipy.optimize import lsq_linear, minimize

from ssm.arrays import Floats
from ssm.methods.estimation.hessian import Quadratic, natural_steps
from ssm.methods.estimation.likelihood import Surface, Unknowns
from ssm.methods.estimation.search.optimise import Maximum, coordinate_search

_SIMPLEXES = 8
_ROUNDS = 25
_POINTS_PER_TERM = 3
_SPREAD = 0.7  # of the points tried, in standard errors


def maximise_noisy(f: Surface, unknowns: Unknowns, start: Floats, seed: int) -> Maximum:
    x, loglik = coordinate_search(f, unknowns, start, float(f(start[None])[0]))
    if np.isinf(loglik):
        return Maximum(start, loglik, Quadratic(0 * x, np.diag(0 * x), 1), converged=False)
    for _ in range(_SIMPLEXES):
        # Far from the maximum the jumps dwarf the slope, so only a wide simplex sees it.
        before, steps = loglik, np.maximum(natural_steps(f, unknowns, x, loglik, 20), np.abs(x) / 3)
        x, loglik = _nelder_mead(f, unknowns, x, np.minimum(steps, (unknowns.upper - unknowns.lower) / 2))
        if loglik < before + 1:
            break
    steps = np.maximum(natural_steps(f, unknowns, x, loglik, 4), 1e-150) / 3
    # A positive parameter's likelihood is far closer to a cubic in its logarithm. The offset keeps zero in reach.
    positive, offset = unknowns.lower >= 0, steps / 3

    def logarithms(values: Floats) -> Floats:
        return np.where(positive, np.log1p(np.where(positive, values / offset, 0)), values / offset)

    box = dataclasses.replace(unknowns, lower=logarithms(unknowns.lower), upper=logarithms(unknowns.upper))

    def natural(u: Floats) -> Floats:
        values = unknowns.clip(offset * np.where(positive, np.expm1(np.where(positive, u, 0)), u))
        return np.where(u <= box.lower, unknowns.lower, np.where(u >= box.upper, unknowns.upper, values))

    root = np.diag(logarithms(x + steps) - logarithms(x))
    found = _newton(lambda u: f(natural(u)), box, logarithms(x), root, np.random.default_rng(seed))
    x, (gradient, information, accuracy) = natural(found.point), found.quadratic
    stretch = offset + np.where(positive, x, 0)
    quadratic = Quadratic(gradient / stretch, information / stretch / stretch[:, None], accuracy)
    return Maximum(x, found.loglik, quadratic, found.converged)


def _newton(f: Surface, unknowns: Unknowns, x: Floats, root: Floats, random: np.random.Generator) -> Maximum:
    """Newton steps on local fits. `root @ root.T` tends to the estimates' covariance."""
    count, quadratic, calm = len(x), Quadratic(0 * x, np.diag(0 * x), 1), 0
    points, logliks = np.empty((0, count)), np.empty(0)
    for _ in range(_ROUNDS):
        draws = random.standard_normal((_POINTS_PER_TERM * math.comb(count + 3, 3) + 20, count))
        fresh = unknowns.clip(x + _SPREAD * draws @ root.T)
        points, logliks = np.vstack([points, fresh]), np.append(logliks, f(fresh))
        # Far down the slopes the surface is neither a polynomial nor accurate.
        near = logliks > logliks.max() - 20 - 2 * count
        if near[-len(fresh) :].mean() < 0.6:
            x, root = points[logliks.argmax()], root / 2
            continue
        inverse = np.linalg.inv(root)
        slope, second, jitter = _local_cubic((points[near] - x) @ inverse.T, logliks[near])
        quadratic = Quadratic(inverse.T @ slope, inverse.T @ second @ inverse, 1e-9)
        eigenvalues, directions = np.linalg.eigh(second)
        axes = root @ directions / np.sqrt(np.maximum(eigenvalues, 0.5))
        before, x = x, _bounded_step(unknowns, x, quadratic.gradient, axes)
        free = (x > unknowns.lower) & (x < unknowns.upper)
        # Against a bound it is the slope that sets the scale, as the surface need not curve.
        pressed = np.where(free, 0, quadratic.gradient)[:, None] * root
        eigenvalues, directions = np.linalg.eigh(second + 4 * pressed.T @ pressed)
        root = root @ directions / np.clip(eigenvalues, 0.25, 25) ** 0.25
        across = np.linalg.qr(inverse[:, free]).Q
        sized = (np.abs(np.log2(np.linalg.eigvalsh(across.T @ second @ across).clip(1e-3))) < 1).all()
        error = np.linalg.norm(across.T @ jitter @ across) / max(free.sum(), 1)
        calm = calm + 1 if sized and error < 0.15 and np.linalg.norm(inverse @ (x - before)) < 0.2 else 0
        if calm == 2:
            break
    return Maximum(x, float(f(x[None])[0]), quadratic, converged=calm == 2)


def _bounded_step(unknowns: Unknowns, x: Floats, gradient: Floats, axes: Floats) -> Floats:
    """The highest point within bounds of the quadratic with covariance `axes @ axes.T`, or a step toward it."""
    scale, pull = np.linalg.norm(axes, axis=1), axes.T @ gradient
    bounds = (unknowns.lower - x) / scale, np.maximum(unknowns.upper - x, 1e-12 * scale) / scale
    standard = np.linalg.inv(axes / scale[:, None])
    move = lsq_linear(standard, pull, bounds, method="bvls")
    if (length := np.linalg.norm(standard @ move.x)) > 1:
        return unknowns.clip(x + scale * move.x / length)
    peak = unknowns.clip(x + scale * move.x)
    return np.where(move.active_mask < 0, unknowns.lower, np.where(move.active_mask > 0, unknowns.upper, peak))


def _nelder_mead(f: Surface, unknowns: Unknowns, x: Floats, steps: Floats) -> tuple[Floats, float]:
    inward = np.where(x + steps > unknowns.upper, -steps, steps)
    with np.errstate(all="ignore"):
        result = minimize(
            lambda point: -f(unknowns.clip(point)[None])[0],
            x,
            method="Nelder-Mead",
            options={
                "initial_simplex": np.vstack([x, x + np.diag(inward)]),
                "maxfev": 100 * len(x),
                "fatol": 0.3,
                "xatol": np.inf,
            },
        )
    return unknowns.clip(result.x), float(-result.fun)


def _local_cubic(offsets: Floats, logliks: Floats) -> tuple[Floats, Floats, Floats]:
    """A cubic by local least squares: its gradient, minus its Hessian, and each point's share of the latter's error."""
    count = offsets.shape[1]
    terms = [each for degree in range(4) for each in itertools.combinations_with_replacement(range(count), degree)]
    design = np.column_stack([offsets[:, list(term)].prod(axis=1) for term in terms])
    drop = np.maximum(np.quantile(logliks, 0.9) - logliks, 0)
    weights = np.exp(-(offsets**2).mean(axis=1) / 2) / np.hypot(1, drop / count)
    solver = np.linalg.pinv(design * weights[:, None]) * weights
    coefficients = solver @ logliks
    i, j = np.triu_indices(count)
    upper = np.zeros((len(logliks), count, count))
    upper[:, i, j] = solver[count + 1 : count + 1 + len(i)].T
    influence, residuals = upper + upper.transpose(0, 2, 1), logliks - design @ coefficients
    return coefficients[1 : count + 1], -np.tensordot(logliks, influence, 1), influence * residuals[:, None, None]
