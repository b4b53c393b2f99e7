"""Climbing a smooth log-likelihood to a maximum within bounds, from a start that may be far off."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from ssm.arrays import Flags, Floats
from ssm.methods.estimation.hessian import Quadratic, expand, natural_steps, rounding
from ssm.methods.estimation.likelihood import Surface, Unknowns

_FACTORS = 10.0 ** np.array([-4, -3, -2, -1.5, -1, -0.5, 0.5, 1, 1.5, 2, 3, 4])
_MAGNITUDES = 10.0 ** np.arange(-40, 41, 2)
_ROUNDS = 12
_WORTHWHILE = 1e-4  # a gain in log-likelihood; a smaller one moves no estimate by a fiftieth of its error


class Summit(NamedTuple):
    point: Floats
    height: float
    quadratic: Quadratic
    converged: bool


def climb(f: Surface, unknowns: Unknowns, start: Floats) -> Summit:
    # A scan finds the orders of magnitude, but may leave a good start for a worse hill; so try both.
    height = float(f(start[None])[0])
    scanned = scan(f, unknowns, start, height)
    if np.isinf(scanned[1]):
        scanned = _leap(f, unknowns, *scanned, unknowns.logarithmic)
    starts = [scanned] if np.isinf(height) or scanned[1] == height else [(start, height), scanned]
    x, height = max((_ascend(f, unknowns, *each) for each in starts), key=lambda each: each[1])
    if np.isinf(height):
        return Summit(start, height, Quadratic(0 * x, np.diag(0 * x), 1), converged=False)
    for _ in range(_ROUNDS):
        before, summit = height, _polish(f, unknowns, x, height)
        # A variance near zero sits on a plateau in logarithms, and only a long stride shows that it is one.
        x, height = scan(f, unknowns, summit.point, summit.height)
        if height < summit.height + _WORTHWHILE:
            felt = np.abs(x) * np.sqrt(np.abs(summit.quadratic.information.diagonal())) > 0.1
            x, height = _leap(f, unknowns, x, height, ~felt)
        if summit.converged and height < summit.height + _WORTHWHILE:
            return summit
        x, height = _ascend(f, unknowns, x, height)
        if height < before + rounding(before):
            break
    return _polish(f, unknowns, x, height)._replace(converged=False)


def scan(f: Surface, unknowns: Unknowns, x: Floats, height: float) -> tuple[Floats, float]:
    """Try long strides: all the sizes together, then each parameter alone, for as long as that pays."""
    for _ in range(4):
        before = height
        together = [np.where(unknowns.logarithmic, x * _FACTORS[:, None], x)] if unknowns.logarithmic.sum() > 1 else []
        for index in range(-len(together), len(x)):
            points = np.unique(unknowns.clip(together[0] if index < 0 else _strides(unknowns, x, index)), axis=0)
            heights = f(points)
            if heights.max() > height + _WORTHWHILE / 10:
                x, height = points[heights.argmax()], float(heights.max())
        if not height > before + 1:
            break
    return x, height


def _leap(f: Surface, unknowns: Unknowns, x: Floats, height: float, lost: Flags) -> tuple[Floats, float]:
    """Try every order of magnitude for these parameters: a start of 0 or 1 says nothing of the data's units."""
    for index in np.flatnonzero(lost):
        values = np.concatenate([_MAGNITUDES, -_MAGNITUDES])
        values = values[(values > unknowns.lower[index]) & (values < unknowns.upper[index])]
        if len(values):
            points = np.tile(x, (len(values), 1))
            points[:, index] = values
            heights = f(points)
            if heights.max() > height + _WORTHWHILE:
                x, height = points[heights.argmax()], float(heights.max())
    return x, height


def _strides(unknowns: Unknowns, x: Floats, index: int) -> Floats:
    lower, upper, start = unknowns.lower[index], unknowns.upper[index], unknowns.start[index]
    sizes = (
        {x[index] or start or 1.0, start or 1.0}
        if x[index] == lower or abs(x[index]) < 1e-3 * abs(start)
        else {x[index] or 1.0}
    )
    values = [size * _FACTORS for size in sizes]
    if lower < 0:
        values.append(-(x[index] or 1.0) * np.append(_FACTORS[2:-2], 1))
    if np.isfinite(upper - lower):
        values.append(np.linspace(lower, upper, 9)[1:-1])
    points = np.tile(x, (sum(map(len, values)), 1))
    points[:, index] = np.concatenate(values)
    return points


def _ascend(f: Surface, unknowns: Unknowns, x: Floats, height: float) -> tuple[Floats, float]:
    """Quasi-Newton rounds, each in coordinates scaled afresh to the surface."""
    for _ in range(_ROUNDS if np.isfinite(height) else 0):
        point = _quasi_newton(f, unknowns, x, height)
        gain = float(f(point[None])[0]) - height
        if gain > 0:
            x, height = point, height + gain
        if not gain > _WORTHWHILE:
            break
    return x, float(f(x[None])[0])


def _quasi_newton(f: Surface, unknowns: Unknowns, x: Floats, height: float) -> Floats:
    steps = np.maximum(natural_steps(f, unknowns, x, height, 0.5), 1e-300)
    # asinh is a logarithm far from its anchor and linear near it, so a size can still reach zero.
    anchor = np.where(unknowns.logarithmic, 0, x)
    width = np.where(unknowns.logarithmic, np.where(x > 0, x / 30, steps), 30 * steps)
    unit = np.minimum(steps / np.hypot(width, x - anchor), 1)
    origin = np.arcsinh((x - anchor) / width)
    low, high = (
        np.clip(np.arcsinh((b - anchor) / width) - origin, -25, 25) / unit for b in (unknowns.lower, unknowns.upper)
    )

    def natural(z: Floats) -> Floats:
        points = unknowns.clip(anchor + width * np.sinh(origin + unit * z))
        at_lower, at_upper = (z <= low) & (low * unit > -24), (z >= high) & (high * unit < 24)
        return np.where(at_lower, unknowns.lower, np.where(at_upper, unknowns.upper, points))

    def loss(z: Floats) -> tuple[float, Floats]:
        up, down = np.clip([z + 1e-4 * np.eye(len(z)), z - 1e-4 * np.eye(len(z))], low, high)
        heights = f(natural(np.vstack([z, up, down])))
        if np.isinf(heights[0]):
            # Worse than the start, and finite, so that the line search can back away.
            return 10 + float(z @ z), 2 * z
        sides = np.where(np.isinf(heights[1:]), heights[0], heights[1:]).reshape(2, -1)
        return height - heights[0], (sides[1] - sides[0]) / np.maximum((up - down).diagonal(), 1e-300)

    settings = {"maxiter": 60 + 10 * len(x), "ftol": 1e-11, "gtol": 1e-5, "maxcor": 20}
    with np.errstate(all="ignore"):
        result = minimize(
            loss, 0 * x, jac=True, method="L-BFGS-B", bounds=np.column_stack([low, high]), options=settings
        )
    return natural(result.x)


def _polish(f: Surface, unknowns: Unknowns, x: Floats, height: float) -> Summit:
    """Newton steps, which also tell how much is left to gain."""
    final = False
    for attempt in range(6):
        x, height = _snapped(f, unknowns, x, height)
        free: Flags = (x > unknowns.lower) & (x < unknowns.upper)
        quadratic = expand(f, unknowns, x, height, free)
        if not np.isfinite(quadratic.information).all():
            return Summit(x, height, quadratic, converged=False)
        move, left = _newton_move(quadratic)
        if final or left < 1e-15 or attempt == 5:
            break
        points = unknowns.clip(x + np.array([1, 0.5, 0.1, 0.01])[:, None] * move)
        heights = f(points)
        # The last step gains less than the surface can show, but still adds digits.
        best = 0 if heights[0] >= heights.max() - rounding(height) else heights.argmax()
        if not heights[best] > height - rounding(height):
            break
        x, height, final = points[best], float(heights[best]), left < rounding(height)
    return Summit(x, height, quadratic, converged=left < _WORTHWHILE)


def _snapped(f: Surface, unknowns: Unknowns, x: Floats, height: float) -> tuple[Floats, float]:
    """Put each parameter back at its start if it does as well there, or else on its bound."""
    bounds = np.where(x - unknowns.lower <= unknowns.upper - x, unknowns.lower, unknowns.upper)
    for index in range(len(x)):
        points = np.tile(x, (2, 1))
        points[:, index] = unknowns.start[index], bounds[index] if np.isfinite(bounds[index]) else x[index]
        heights = f(points)
        for best in np.flatnonzero(heights >= max(height, heights.max()) - rounding(height))[:1]:
            x, height = points[best], float(heights[best])
    return x, height


def _newton_move(quadratic: Quadratic) -> tuple[Floats, float]:
    """The step to the top, and the gain that it promises. Flat directions are left alone unless they slope."""
    gradient, information, accuracy = quadratic
    diagonal = np.abs(information.diagonal())
    scale = np.divide(1, np.sqrt(diagonal), out=np.zeros_like(diagonal), where=diagonal > 0)
    curvatures, directions = np.linalg.eigh(information * scale * scale[:, None])
    slopes = directions.T @ (gradient * scale)
    flat = np.abs(curvatures) <= accuracy * len(scale)
    lengths = slopes / np.where(flat, 1e-2, np.abs(curvatures))
    # Where the surface curves upward there is no top, however level it is.
    upward = (information.diagonal() < 0).any() or (curvatures[~flat] < 0).any()
    return scale * (directions @ lengths), np.inf if upward else float(slopes @ lengths / 2)
