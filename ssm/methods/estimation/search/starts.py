"""Starting values for the parameters that a spec gives none.

A variance starts at the scale of the observation that it is nearest to, and so does a loading. Parameters in which the
log-likelihood is quadratic, such as means and regression coefficients, are solved for. Then a quasi-random sample over
the bounded parameters and the variances' ratios gives further starts, since cycles and ARMA terms have several peaks.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.stats import qmc

from ssm.arrays import Flags, Floats, Integers
from ssm.methods.estimation.likelihood import Surface, Unknowns
from ssm.methods.estimation.search.optimise import best_ascent
from ssm.spec.grammar.expressions import Expression, names_in
from ssm.spec.model import Model

_SAMPLE = 256
_ASCENTS = 10  # for a few parameters; fewer for many, as each ascent costs about their square
_BETTER = 1e-3  # a later start must win by this much, so that ties, such as a factor's sign, go to the first


@dataclass(frozen=True)
class Roles:
    """What the equations tell of each estimated parameter."""

    guessed: Flags
    observation: Integers  # the nearest one
    direct: Flags  # it stands in that observation's own equation
    covariance: Flags

    @classmethod
    def of(cls, model: Model) -> "Roles":
        nearest = _nearest_observations(model) if any(each.guessed for each in model.estimated) else {}
        noise = (model.process_variance, model.observation_variance, model.shock_variance, model.initial_covariance)
        crossed = {e.name for entries in noise for (a, b), e in entries.items() if a != b and e.is_Symbol}
        found = [nearest.get(each.name, (0, False)) for each in model.estimated]
        return cls(
            np.array([each.guessed for each in model.estimated]),
            np.array([observation for observation, _ in found]),
            np.array([direct for _, direct in found]),
            np.array([each.name in crossed for each in model.estimated]),
        )


def _nearest_observations(model: Model) -> dict[str, tuple[int, bool]]:
    """For each name, the observation that reaches it through the fewest equations, and whether it does so at once."""
    links: dict[str, list[Expression]] = {
        name: [each] for name, each in {**model.definitions, **model.dynamics}.items()
    }
    for (a, b), variance in (*model.process_variance.items(), *model.shock_variance.items()):
        links.setdefault(a, []).extend([variance] if a == b else [])
    for name, jump in model.jumps.items():
        links[name].append(jump)
    for state in model.states:
        links[state.name] += [each for each in (state.initial, state.variance) if each is not None]
    nearest: dict[str, tuple[int, bool]] = {}
    frontier = [(each.equals, i, True) for i, each in enumerate(model.observations)]
    frontier += [(e, model.observation_names.index(a), False) for (a, _), e in model.observation_variance.items()]
    for expression, observation, direct in frontier:
        for name in (name for name in names_in(expression) if name not in nearest):
            nearest[name] = observation, direct
            frontier += [(each, observation, direct and name in model.definitions) for each in links.get(name, ())]
    return nearest


def find_starts(
    f: Surface, unknowns: Unknowns, roles: Roles, observed: Floats, *, smooth: bool
) -> tuple[Floats, Floats]:
    """The first start, which has each parameter's usual size, and the best point reached from any.

    `observed` is (rows, observations, places). Without a `smooth` f, the starts are compared but not optimised.
    """
    sizes = roles.guessed & unknowns.logarithmic & np.isinf(unknowns.upper)
    free = roles.guessed & np.isinf(unknowns.lower) & np.isinf(unknowns.upper)
    spreads = np.array([_spreads(observed[:, j]) for j in range(observed.shape[1])])[roles.observation]
    plain = np.where(free & roles.covariance, 0, unknowns.start)
    scaled = np.where(sizes, spreads[:, 1] ** 2 / 2, plain)
    first = unknowns.clip(np.array([np.where(free & roles.direct, spreads[:, 0] / 2, scaled), scaled, plain]))
    # Loadings must start well away from zero, where the likelihood is flat, even if that fits worse at first.
    x: Floats = first[np.isfinite(f(first)).argmax()]
    if smooth:
        x = _solved(f, x, free & ~roles.covariance, spreads[:, 0])
    shapes = roles.guessed & ~sizes & ~free
    count = int(np.clip(_ASCENTS * 100 // len(x) ** 2, 0, _ASCENTS if shapes.any() else 3 * (sizes.sum() > 1)))
    starts = [x, *_further(f, unknowns, x, sizes, shapes, len(observed), max(count, int(shapes.any())))]
    logliks = f(np.array(starts))
    if not smooth:
        return x, starts[int((logliks >= logliks.max() - _BETTER).argmax())]
    return x, best_ascent(f, unknowns, list(zip(starts, logliks.tolist(), strict=True)), _BETTER)[0]


def _spreads(values: Floats) -> tuple[float, float]:
    """The standard deviation of a series, and that of its changes."""
    values = values.T[np.isfinite(values.T)]
    level = (float(values.std()) or float(np.abs(values).max()) or 1.0) if len(values) else 1.0
    return level, (float(np.diff(values).std()) or level) if len(values) > 2 else level


def _solved(f: Surface, x: Floats, candidates: Flags, steps: Floats) -> Floats:
    """With those parameters at their joint maximum in which f is a parabola: generalised least squares."""
    moves = np.diag(steps)[candidates]
    if not len(moves):
        return x
    along = f((x + np.array([-1, 0, 1, 2])[:, None, None] * moves).reshape(-1, len(x))).reshape(4, -1)
    with np.errstate(invalid="ignore"):
        bend = 2 * along[1] - along[0] - along[2]
        quadratic = (bend > 0) & (np.abs(np.diff(along, 3, axis=0)[0]) < 1e-6 * bend + 1e-12 * np.abs(along[1]))
    moves, slopes = moves[quadratic], (along[2, quadratic] - along[0, quadratic]) / 2
    if not len(moves):
        return x
    rows, columns = np.triu_indices(len(moves))
    information, once = np.empty((len(moves), len(moves))), along[2, quadratic]
    crossed = once[rows] + once[columns] - along[1, 0] - f(x + moves[rows] + moves[columns])
    information[rows, columns] = information[columns, rows] = crossed
    if not np.isfinite(information).all():
        return x
    scale = np.sqrt(bend[quadratic])
    step = np.linalg.lstsq(information / scale / scale[:, None], slopes / scale, rcond=1e-10)[0] / scale
    solved: Floats = x + step @ moves
    return solved if f(solved[None])[0] > along[1, 0] else x


def _further(
    f: Surface, unknowns: Unknowns, x: Floats, sizes: Flags, shapes: Flags, rows: int, count: int
) -> Iterator[Floats]:
    """Half of them are the sample's best, and half its first, which are spread evenly."""
    if not count:
        return
    lower, upper, varied = unknowns.lower, unknowns.upper, sizes | shapes
    u = np.zeros((_SAMPLE, len(x)))
    u[:, varied] = qmc.Sobol(int(varied.sum()), seed=0).random(_SAMPLE)
    with np.errstate(invalid="ignore"):
        between = lower + (upper - lower) * (0.02 + 0.96 * u)
        # Past one bound, as a period is, anything from a short way to half the data's length is likely.
        edge, side = np.where(np.isfinite(lower), lower, upper), np.where(np.isfinite(lower), 1, -1)
        beyond = edge + side * np.maximum(np.abs(edge), 1) / 2 * max(rows / 2, 10) ** u
    points = np.where(shapes, np.where(np.isfinite(upper - lower), between, beyond), x)
    points = unknowns.clip(np.where(sizes, x * 10 ** (0.5 - 3 * u), points))
    heights = np.array([f(np.where(sizes, points * factor, points)) for factor in (0.1, 1, 10)])
    points = unknowns.clip(np.where(sizes, points * np.array([0.1, 1, 10])[heights.argmax(axis=0), None], points))
    logliks = heights.max(axis=0)
    order = dict.fromkeys([*np.argsort(-logliks)[: -(-count // 2)], *range(_SAMPLE)])
    yield from [points[i] for i in order if np.isfinite(logliks[i])][:count]
