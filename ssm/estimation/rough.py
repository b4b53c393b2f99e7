"""Climbing a particle filter's log-likelihood, which jumps with every change in a parameter.

Differences say nothing there. A quadratic fitted to many points, spread over a standard error or two, does.
"""

import numpy as np
from scipy.optimize import minimize

from ssm.arrays import Floats
from ssm.estimation.climbing import Summit, scan
from ssm.estimation.curvature import Quadratic, natural_steps
from ssm.estimation.likelihood import Surface, Unknowns

_ROUNDS = 25
_POINTS_PER_COEFFICIENT = 10


def climb_rough(f: Surface, unknowns: Unknowns, start: Floats, seed: int) -> Summit:
    count, random = len(start), np.random.default_rng(seed)
    x, height = scan(f, unknowns, start, float(f(start[None])[0]))
    quadratic, calm = Quadratic(0 * x, np.diag(0 * x), 1), 0
    if np.isinf(height):
        return Summit(start, height, quadratic, converged=False)
    for _ in range(2):
        x, height = _simplex(f, unknowns, x, natural_steps(f, unknowns, x, height, 20))
    root = np.diag(np.maximum(natural_steps(f, unknowns, x, height, 4), 1e-150) / 2)
    for _ in range(_ROUNDS):
        draws = random.standard_normal((_POINTS_PER_COEFFICIENT * (count + 1) * (count + 2) // 2, count))
        points = unknowns.clip(x + draws @ root.T)
        heights, inverse = f(points), np.linalg.inv(root)
        # Far down the slopes the surface is neither quadratic nor accurate.
        near = heights > heights.max() - 20 - 2 * count
        if near.mean() < 0.6:
            x, root = points[heights.argmax()], root / 2
            continue
        slope, bend, error = _fitted((points[near] - x) @ inverse.T, heights[near])
        quadratic = Quadratic(inverse.T @ slope, inverse.T @ bend @ inverse, 1e-9)
        curvatures, directions = np.linalg.eigh(bend)
        curvatures = np.clip(curvatures, 0.25, 25)
        move = directions @ (directions.T @ slope / curvatures)
        before, x = x, unknowns.clip(x + root @ move / max(np.linalg.norm(move) / 2, 1))
        root = root @ directions / np.sqrt(curvatures)
        settled = np.linalg.norm(inverse @ (x - before)) < 0.5 and 0.5 < curvatures.min() <= curvatures.max() < 2
        calm = calm + 1 if settled and error < 0.25 else 0
        if calm == 2:
            break
    return Summit(x, float(f(x[None])[0]), quadratic, converged=calm == 2)


def _simplex(f: Surface, unknowns: Unknowns, x: Floats, steps: Floats) -> tuple[Floats, float]:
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


def _fitted(offsets: Floats, heights: Floats) -> tuple[Floats, Floats, float]:
    """The gradient and minus the Hessian by least squares, and the standard error of an entry."""
    count = offsets.shape[1]
    i, j = np.triu_indices(count)
    design = np.column_stack([np.ones(len(offsets)), offsets, offsets[:, i] * offsets[:, j]])
    coefficients = np.linalg.lstsq(design, heights)[0]
    upper = np.zeros((count, count))
    upper[i, j] = coefficients[count + 1 :]
    error = np.std(heights - design @ coefficients) * np.sqrt(2 / len(heights))
    return coefficients[1 : count + 1], -(upper + upper.T), float(error)
