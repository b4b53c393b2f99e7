"""Maximising a smooth log-likelihood l(x) within bounds, from a start that may be far off.

A coordinate search finds orders of magnitude, L-BFGS-B (Byrd, Lu, Nocedal and Zhu, 1995) gets close, and Newton steps
x += inv(J) g finish, with gradient g and information J. It has converged once the gain that is left, g' inv(J) g / 2,
is negligible and no long stride does better.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult, minimize

from ssm.arrays import Flags, Floats
from ssm.methods.estimation.hessian import Quadratic, hessian_steps, local_quadratic, natural_steps, rounding
from ssm.methods.estimation.likelihood import Surface, Unknowns, exact_gradients

_LADDERS = 10.0 ** np.outer([1, -1], [0.5, 1, 1.5, 2, 3, 4])  # factors, outward in each direction
_DOWNHILL = 4.0  # a ladder is left once it has lost this much log-likelihood
_MAGNITUDES = np.outer([1, -1], 10.0 ** np.arange(-40, 41, 2)).ravel()
_ROUNDS = 12
_NEGLIGIBLE = 1e-13  # a step that gains this little leaves the Hessian as it was
_SLIGHT = 1e-8  # one that gains this little leaves the steps that find the Hessian as they were
_WORTHWHILE = 1e-4  # a gain in log-likelihood; a smaller one moves no estimate by a fiftieth of its error

Reached = tuple[Floats, float]  # a point and its log-likelihood


class Maximum(NamedTuple):
    point: Floats
    loglik: float
    quadratic: Quadratic
    converged: bool


def maximise(f: Surface, unknowns: Unknowns, start: Floats) -> Maximum:
    # A scan finds the orders of magnitude, but may leave a good start for a worse local maximum; so try both.
    loglik = float(f(start[None])[0])
    scanned = coordinate_search(f, unknowns, start, loglik)
    if np.isinf(scanned[1]):
        scanned = _magnitude_search(f, unknowns, *scanned, unknowns.logarithmic)
    x, loglik = best_ascent(f, unknowns, [scanned] if scanned[1] == loglik else [(start, loglik), scanned], 0)
    if np.isinf(loglik):
        return Maximum(start, loglik, Quadratic(0 * x, np.diag(0 * x), 1), converged=False)
    for _ in range(_ROUNDS):
        before, maximum = loglik, _newton(f, unknowns, x, loglik)
        # A variance near zero sits on a plateau in logarithms, and only a long stride shows that it is one.
        x, loglik = coordinate_search(f, unknowns, maximum.point, maximum.loglik)
        if loglik < maximum.loglik + _WORTHWHILE:
            felt = np.abs(x) * np.sqrt(np.abs(maximum.quadratic.information.diagonal())) > 0.1
            x, loglik = _magnitude_search(f, unknowns, x, loglik, ~felt)
        if maximum.converged and loglik < maximum.loglik + _WORTHWHILE:
            return maximum
        x, loglik = _ascend(f, unknowns, x, loglik)
        if loglik < before + rounding(before):
            break
    return _newton(f, unknowns, x, loglik)._replace(converged=False)


def coordinate_search(f: Surface, unknowns: Unknowns, x: Floats, loglik: float) -> Reached:
    """Try long strides: all the sizes together, then each parameter alone, for as long as that pays."""
    for _ in range(4):
        before = loglik
        if unknowns.logarithmic.sum() > 1:
            together = [np.where(unknowns.logarithmic, x * factors[:, None], x) for factors in _LADDERS]
            x, loglik = _best_on_ladders(f, [unknowns.clip(each) for each in together], x, loglik)
        # One call spares the parameters whose every first stride goes well downhill, as most do near a maximum.
        strides = [_strides(unknowns, x, index) for index in range(len(x))]
        firsts = [_varied(x, index, np.array([each[0] for each in ladders])) for index, ladders in enumerate(strides)]
        owners, first_logliks, screened = np.repeat(range(len(x)), [*map(len, firsts)]), f(np.vstack(firsts)), x
        for index in np.unique(owners[first_logliks >= loglik - _DOWNHILL]):
            known = first_logliks[owners == index] if x is screened else None
            x, loglik = _best_on_ladders(f, [_varied(x, index, each) for each in strides[index]], x, loglik, known)
        if not loglik > before + 1:
            break
    return x, loglik


def _best_on_ladders(
    f: Surface, ladders: list[Floats], x: Floats, loglik: float, first: Floats | None = None
) -> Reached:
    """The best point on some ladders, whose first rungs' log-likelihoods may be known."""
    best, rung = (x, loglik), 0
    while ladders:
        points = np.array([each[rung] for each in ladders])
        logliks = f(points) if rung or first is None else first
        if logliks.max() > best[1] + _WORTHWHILE / 10:
            best = points[logliks.argmax()], float(logliks.max())
        rung += 1
        going = zip(ladders, logliks >= best[1] - _DOWNHILL, logliks >= loglik, strict=True)
        ladders = [each for each, near, rising in going if rung < len(each) and (near or (rising and rung < 2))]
    return best


def _magnitude_search(f: Surface, unknowns: Unknowns, x: Floats, loglik: float, lost: Flags) -> Reached:
    """Try every order of magnitude for these parameters: a start of 0 or 1 says nothing of the data's units."""
    for index in np.flatnonzero(lost):
        if len(values := _MAGNITUDES[(unknowns.lower[index] < _MAGNITUDES) & (unknowns.upper[index] > _MAGNITUDES)]):
            x, loglik = _best(f, _varied(x, index, values), x, loglik, _WORTHWHILE)
    return x, loglik


def _best(f: Surface, points: Floats, x: Floats, loglik: float, margin: float) -> Reached:
    logliks = f(points)
    return (points[logliks.argmax()], float(logliks.max())) if logliks.max() > loglik + margin else (x, loglik)


def _varied(x: Floats, index: int | np.integer, values: Floats) -> Floats:
    return np.where(np.arange(len(x)) == index, values[:, None], x)


def _strides(unknowns: Unknowns, x: Floats, index: int) -> list[Floats]:
    """Ladders of values for one parameter."""
    lower, upper, start = unknowns.lower[index], unknowns.upper[index], unknowns.start[index]
    size = x[index] or start or 1.0
    ladders = list(size * _LADDERS)
    if x[index] == lower or abs(x[index]) < 1e-3 * abs(start):
        ladders += list((start or 1.0) * _LADDERS.reshape(-1, 1))
    if lower < 0:
        ladders += [-size * np.append(1, _LADDERS[0, :4]), -size * _LADDERS[1, :4]]
    if np.isfinite(upper - lower):
        ladders += list(np.linspace(lower, upper, 9)[1:-1, None])
    return [np.array(list(dict.fromkeys(each.clip(lower, upper).tolist()))) for each in ladders]


def best_ascent(f: Surface, unknowns: Unknowns, starts: Sequence[Reached], margin: float) -> Reached:
    """The highest peak from these starts. A later one must win by the margin."""
    peaks: list[Reached] = []
    for start in starts:
        peaks.append(_ascend(f, unknowns, *start, peaks))
    return functools.reduce(lambda best, peak: peak if peak[1] > best[1] + margin else best, peaks)


def _ascend(f: Surface, unknowns: Unknowns, x: Floats, loglik: float, peaks: Sequence[Reached] = ()) -> Reached:
    """Quasi-Newton rounds, each in coordinates scaled afresh to the surface."""
    for _ in range(_ROUNDS if np.isfinite(loglik) else 0):
        point, settled = _bfgs(f, unknowns, x, loglik, peaks)
        reached = float(f(point[None])[0])
        gain = reached - loglik
        if gain > 0:
            x, loglik = point, reached
        if settled or not gain > _WORTHWHILE:
            break
    return x, loglik


def _bfgs(f: Surface, unknowns: Unknowns, x: Floats, loglik: float, peaks: Sequence[Reached]) -> tuple[Floats, bool]:
    """The point reached, and whether to stop: it is just below a known peak, or level where the scales still hold."""
    steps = np.maximum(natural_steps(f, unknowns, x, loglik, 0.5, within=10, share=0.1), 1e-300)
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
        value, slopes = sloped(z)
        # A failure is worse than the start, and finite, so that the line search can back away.
        return (10 + float(z @ z), 2 * z) if np.isinf(value) else (loglik - value, -slopes)

    def sloped(z: Floats) -> tuple[float, Floats]:
        if exact := exact_gradients(f, natural(z[None])):
            return exact[0][0], exact[1][0] * width * unit * np.cosh(origin + unit * z)
        up, down = np.clip([z + 1e-4 * np.eye(len(z)), z - 1e-4 * np.eye(len(z))], low, high)
        logliks = f(natural(np.vstack([z, up, down])))
        sides = np.where(np.isinf(logliks[1:]), logliks[0], logliks[1:]).reshape(2, -1)
        return logliks[0], (sides[0] - sides[1]) / np.maximum((up - down).diagonal(), 1e-300)

    known = [((np.arcsinh((point - anchor) / width) - origin) / unit, height) for point, height in peaks]

    def is_known(z: Floats, value: float) -> bool:
        return any(0 < height - (loglik - value) < 0.1 and np.abs(z - peak).max() < 0.5 for peak, height in known)

    def stop_at_known(intermediate_result: OptimizeResult) -> None:
        if is_known(intermediate_result.x, intermediate_result.fun):
            raise StopIteration

    settings = {"maxiter": 60 + 10 * len(x), "ftol": 1e-11, "gtol": 1e-5, "maxcor": 20}
    with np.errstate(all="ignore"):
        result = minimize(
            loss,
            0 * x,
            jac=True,
            method="L-BFGS-B",
            bounds=np.column_stack([low, high]),
            options=settings,
            callback=stop_at_known,
        )
    level = np.abs(unit * result.x).max() < 4 and np.abs(result.jac).max() < 1e-3
    return natural(result.x), bool(level or is_known(result.x, result.fun))


def _newton(f: Surface, unknowns: Unknowns, x: Floats, loglik: float) -> Maximum:
    """Newton steps, which also tell how much is left to gain."""
    final, left = False, np.inf
    for attempt in range(6):
        if not left < _SLIGHT:
            x, loglik = _snapped(f, unknowns, x, loglik)
            steps = hessian_steps(f, unknowns, x, loglik)
        free: Flags = (x > unknowns.lower) & (x < unknowns.upper)
        quadratic = local_quadratic(f, unknowns, x, loglik, free, steps)
        if not np.isfinite(quadratic.information).all():
            return Maximum(x, loglik, quadratic, converged=False)
        move, left = _newton_step(quadratic)
        if final or left < 1e-15 or attempt == 5:
            break
        points = unknowns.clip(x + np.array([1, 0.5, 0.1, 0.01])[:, None] * move)
        logliks = f(points)
        # The last step gains less than the surface can show, but still adds digits.
        best = 0 if logliks[0] >= logliks.max() - rounding(loglik) else logliks.argmax()
        if not logliks[best] > loglik - rounding(loglik):
            break
        x, loglik, final = points[best], float(logliks[best]), left < rounding(loglik)
        if left < _NEGLIGIBLE:
            break
    return Maximum(x, loglik, quadratic, converged=left < _WORTHWHILE)


def _snapped(f: Surface, unknowns: Unknowns, x: Floats, loglik: float) -> Reached:
    """Put each parameter back at its start if it does as well there, or else on its bound."""
    bounds = np.where(x - unknowns.lower <= unknowns.upper - x, unknowns.lower, unknowns.upper)
    values = np.column_stack([unknowns.start, np.where(np.isfinite(bounds), bounds, unknowns.start)])
    alone = f(np.vstack([_varied(x, index, pair) for index, pair in enumerate(values)])).reshape(-1, 2)
    for index in np.flatnonzero(alone.max(axis=1) >= loglik - _WORTHWHILE):
        points = _varied(x, index, values[index])
        logliks = f(points)
        for best in np.flatnonzero(logliks >= max(loglik, logliks.max()) - rounding(loglik))[:1]:
            x, loglik = points[best], float(logliks[best])
    return x, loglik


def _newton_step(quadratic: Quadratic) -> tuple[Floats, float]:
    """The Newton step, and the gain that it promises. Flat directions are left alone unless they slope."""
    gradient, information, accuracy = quadratic
    diagonal = np.abs(information.diagonal())
    scale = np.divide(1, np.sqrt(diagonal), out=np.zeros_like(diagonal), where=diagonal > 0)
    eigenvalues, directions = np.linalg.eigh(information * scale * scale[:, None])
    slopes = directions.T @ (gradient * scale)
    flat = np.abs(eigenvalues) <= accuracy * len(scale)
    lengths = slopes / np.where(flat, 1e-2, np.abs(eigenvalues))
    # Where the surface curves upward there is no maximum, however level it is.
    upward = (information.diagonal() < 0).any() or (eigenvalues[~flat] < 0).any()
    return scale * (directions @ lengths), np.inf if upward else float(slopes @ lengths / 2)
