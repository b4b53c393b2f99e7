"""Where chains start: scattered about the posterior's modes, by Laplace's approximation N(mode, inv(-Hessian)).

The climbs to a mode begin at the spec's values and at the best of many draws from the prior. A path that is nonlinear
or free of noise can slip a whole cycle, so there every other climb takes the data in by stages. Modes of like height
get chains of their own, so that R-hat shows them. A parameter that other priors use is held during a climb, as a
hierarchy has its joint mode where it has no spread (Gelman and others, 2013, section 13.2).
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from ssm.arrays import Floats
from ssm.methods.estimation.search.differential_evolution import EveryMemberFailed, Settings, minimise
from ssm.methods.filtering.gaussian.structure import is_linear
from ssm.methods.posterior.density import Density

_CANDIDATES = 256
_ARRIVALS = {True: 3, False: 6}  # at the highest mode that end the search, by whether the model is linear
_RIVAL = 4.0  # a mode lower than the best by more, in log density, gets no chain
_MOST_FOR_HESSIAN = 60

_Function = Callable[[Floats], Floats]


class Start(NamedTuple):
    centre: Floats
    factor: Floats  # of the covariance; or (size,) standard deviations
    point: Floats

    def block(self, columns: np.ndarray) -> Floats:
        """The factor for these columns (blocks, width)."""
        if self.factor.ndim == 1:
            return np.asarray(self.factor[columns][:, :, None] * np.eye(columns.shape[1]))
        return self.factor[None]

    def scattered(self, z: Floats) -> Floats:
        return np.asarray(self.centre + (self.factor * z if self.factor.ndim == 1 else self.factor @ z))


def starts(density: Density, group: int, drawn: Floats, seed: int, chains: range, optimizer: str) -> list[Start] | None:
    """One for each of these chains, or None if the filter fails everywhere. `drawn` is the prior's, by series."""
    prior, data = density.prior, density.data[density.members[group]]

    def whole(points: Floats, density: Density = density) -> Floats:
        return np.asarray(density.terms(points, np.full(len(points), group)).sum(axis=1))

    def untied(points: Floats) -> Floats:
        """Points in which all series have the same values."""
        result = np.empty((len(points), density.size))
        result[:, density.columns] = points[:, None]
        return result

    def tied(points: Floats, density: Density = density) -> Floats:
        return whole(untied(points), density)

    x = np.vstack([prior.start, drawn[:_CANDIDATES, 0]])
    spread = _spread(prior.coordinates(x, np.tile(data[0], (len(x), 1))))
    spread = np.where(np.isinf(prior.lower) & np.isinf(prior.upper), spread, np.minimum(spread, 3))
    x[:, prior.is_parent] = np.median(x[:, prior.is_parent], axis=0)
    candidates = prior.coordinates(x, np.tile(data[0], (len(x), 1)))
    if optimizer == "de":
        candidates = np.vstack([_evolved(tied, candidates, spread, seed), candidates])
    heights = tied(candidates)
    order = [i for i in np.argsort(-heights, kind="stable") if heights[i] > -np.inf]
    if not order:
        return None
    if density.noisy:
        modes = [(candidates[order[chain % min(len(order), 4)]], 0.3 * spread) for chain in range(4)]
    else:
        linear = is_linear(density.problem.system) and density.problem.system.draws[1] > 0
        stages: list[_Function] = [] if linear else [functools.partial(tied, density=each) for each in density.early]
        order = sorted(order, key=lambda i: i != 0)[: 3 * _ARRIVALS[linear]]
        modes = _modes(tied, stages, candidates[order], spread, ~prior.is_parent, _ARRIVALS[linear])
    found = []
    for centre, scales in modes:
        centre, scales = untied(np.array([centre, spread if not density.noisy else scales]))
        if not density.noisy:
            limits, scales = scales, _scales(whole, centre, scales)
            if density.size == len(spread) <= _MOST_FOR_HESSIAN and not prior.local.any():
                scales = _laplace(whole, centre, scales, limits)
        found.append(Start(centre, scales, centre))
    return [_scatter(whole, found[chain % len(found)], np.random.default_rng([seed, chain, 1])) for chain in chains]


def _evolved(f: _Function, candidates: Floats, spread: Floats, seed: int) -> Floats:
    """The best point of a differential evolution over the prior's bulk."""
    known = np.where(np.isfinite(candidates), candidates, np.nan)
    low, high = np.nanquantile(known, [0.005, 0.995], axis=0) + np.outer([-0.01, 0.01], spread)
    settings = Settings(population=max(100, 15 * len(low)), tolerance=1e-3)
    try:
        return minimise("pymoo", lambda members: -f(members), low, high, seed, settings).best
    except EveryMemberFailed:
        return np.asarray(candidates[0])


def _spread(points: Floats) -> Floats:
    low, high = np.quantile(np.nan_to_num(points, nan=0, posinf=700, neginf=-700), [0.16, 0.84], axis=0)
    return np.where(high > low, (high - low) / 2, 1)


def _scatter(f: _Function, start: Start, random: np.random.Generator) -> Start:
    """As far out as twice the approximation's spread, unless that is far off the posterior."""
    z = random.standard_normal(len(start.centre))
    points = np.array([start.scattered(reach * z) for reach in (2, 1, 0.5, 0.1, 0)])
    heights = f(points)
    return start._replace(point=points[np.argmax(heights >= heights[-1] - 10 - 4 * len(z))])


def _modes(
    f: _Function, stages: list[_Function], origins: Floats, spread: Floats, free: np.ndarray, enough: int
) -> list[tuple[Floats, Floats]]:
    """The highest few, each with its scales."""
    found: list[tuple[float, Floats, Floats, list[int]]] = []
    for index, origin in enumerate(origins):
        point = functools.reduce(lambda at, stage: _climb(stage, at, spread, free), stages * (index % 2), origin)
        point = _climb(f, point if f(point[None])[0] > -np.inf else origin, spread, free)
        for _, other, scales, arrivals in found:
            if (np.abs(point - other) < 2 * scales).all():
                arrivals.append(index)
                break
        else:
            found.append((float(f(point[None])[0]), point, _scales(f, point, spread), [index]))
        found.sort(key=lambda each: -each[0])
        if len(found[0][3]) >= enough:
            break
    return [(point, scales) for height, point, scales, _ in found if height > found[0][0] - _RIVAL]


def _scales(f: _Function, point: Floats, limits: Floats) -> Floats:
    """Along each axis, the standard deviation of a normal that curves as f does, up to `limits`."""
    scales, open_, height = limits.copy(), np.arange(len(point)), f(point[None])[0]
    for _ in range(16):
        moves = np.eye(len(point))[open_] * scales
        sides = f(np.vstack([point + moves, point - moves])).reshape(2, -1) - height
        # Beside a cliff, the other side tells.
        drop = np.abs(np.where(np.isinf(sides), sides[::-1], sides).sum(axis=0))
        scales[open_] /= np.sqrt(np.clip(drop, 1, 100))
        if not len(open_ := open_[drop > 4]):
            break
    return scales


def _climb(f: _Function, point: Floats, spread: Floats, free: np.ndarray) -> Floats:
    for _ in range(4 if f(point[None])[0] > -np.inf else 0):
        point, gain = _bfgs(f, point, (np.eye(len(point)) * _scales(f, point, spread))[free])
        if gain < 3:
            break
    return point


def _bfgs(f: _Function, origin: Floats, axes: Floats) -> tuple[Floats, float]:
    height, moves = f(origin[None])[0], 1e-3 * np.vstack([0 * origin, axes, -axes])

    def loss(z: Floats) -> tuple[float, Floats]:
        heights = f(origin + z @ axes + moves)
        if np.isinf(heights[0]):
            return 10 + float(z @ z), 2 * z  # finite, so that the line search can back away
        up, down = np.where(np.isinf(heights[1:]), heights[0], heights[1:]).reshape(2, -1)
        return height - heights[0], (down - up) / 2e-3

    with np.errstate(all="ignore"):
        result = minimize(
            loss, np.zeros(len(axes)), jac=True, method="L-BFGS-B", options={"maxiter": 200, "gtol": 0.01}
        )
    point = origin + result.x @ axes
    gain = float(f(point[None])[0] - height)
    return (point, gain) if gain > 0 else (origin, 0)


def _laplace(f: _Function, mode: Floats, scales: Floats, limits: Floats) -> Floats:
    """A factor of the covariance, which is nowhere much wider than `limits`."""
    axes, (i, j) = np.diag(scales) / 8, np.triu_indices(len(mode))
    moves = np.array([axes[i] + axes[j], -axes[i] - axes[j], axes[i] - axes[j], axes[j] - axes[i]])
    heights = f(mode + moves.reshape(-1, len(mode))).reshape(4, -1)
    if np.isinf(heights).any():
        return scales
    information = np.zeros(axes.shape)
    information[i, j] = information[j, i] = 16 * (heights[2] + heights[3] - heights[0] - heights[1])
    curvatures, directions = np.linalg.eigh(information)
    least = 0.25 * ((directions * (scales / limits)[:, None]) ** 2).sum(axis=0)
    return np.asarray(scales[:, None] * directions / np.sqrt(np.maximum(np.abs(curvatures), least)))
