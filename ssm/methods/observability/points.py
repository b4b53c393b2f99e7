"""Generic points: drawn at random, but the same on every run, and where the equations hold."""

import functools
import math
import random

from ssm.graph.nodes import Node
from ssm.methods.observability.survey import Survey
from ssm.methods.observability.system import AugmentedSystem, Variable

Point = tuple[float, ...]  # a value for each of a system's variables
Side = tuple[Node, float]  # a switch, and the sign that its margin should have

_EASY_SPREAD = 60  # digits; a point with more is worth improving on
_SEARCH_WORK = 400_000  # operations


@functools.lru_cache(maxsize=2**16)
def perturbation(index: int, k: int) -> float:
    """A factor near 1, which makes a signal's k-th value or derivative unrelated to its others."""
    return 1 + 0.1 * (random.Random(f"{index} {k}").random() - 0.5) if k else 1.0


def first_point(system: AugmentedSystem) -> Point:
    """Close to the spec's initial state and values, and so in its units and on its branches."""
    draws, time = random.Random(0), system.model.time
    values = [_near(variable, draws) for variable in system.variables[:-1]]
    # Discrete time only takes whole steps, and sin(pi * t) shows it. A ratio of polynomials cannot.
    steps = draws.random() if system.continuous or system.rational else 7
    values.append(system.variables[-1].typical + steps * time.step)
    return tuple(system.given.get(i, value) for i, value in enumerate(values))


def survey(system: AugmentedSystem, point: Point, times: int) -> Survey:
    found, n = Survey(), system.n
    state: list[float] | None = list(point[:n])
    while state is not None and found.times < times:
        k = found.times
        signals = [point[i] * perturbation(i, k) for i in range(n, len(point) - 1)]
        state = found.visit(system, [*state, *signals, point[-1] + k * system.model.time.step])
    return found


def search(system: AugmentedSystem, start: Point, times: int, side: Side | None = None) -> Point:
    """A random local search for a point that is defined for so many times, not saturated, and on a given side."""
    draws, best = random.Random(1), start
    found = survey(system, best, times)
    free = [i for i in range(len(start)) if i not in system.given]
    for _ in range(min(3000, max(60, _SEARCH_WORK // (len(system.nodes) * times)))):
        cost = _cost(found, times, side)
        if not any(cost) or not free:
            break
        troubled = [*found.faults] if not found.times else [side[0]] if side and side[0] in found.margins else []
        blamed = [i for i in free if any(i in system.reads[node] for node in troubled)] or free
        moved = blamed if draws.random() < 0.3 else [blamed[int(draws.random() * len(blamed))]]
        trial = _moved(system, best, moved, draws)
        if _cost(seen := survey(system, trial, times), times, side) <= cost:
            best, found = trial, seen
    return best


def _cost(found: Survey, times: int, side: Side | None) -> tuple[float, ...]:
    """Compared from the left."""
    faults = (len(found.faults), sum(found.faults.values()))
    margin = side[1] * found.margins.get(side[0], math.nan) if side else 1.0
    wrong_side = 0.0 if margin > 0 else math.inf if math.isnan(margin) else 1 - margin
    at_start = (0, 0.0) if found.times else faults
    return *at_start, wrong_side, times - found.times, *faults, max(0.0, found.spread - _EASY_SPREAD)


def _near(variable: Variable, draws: random.Random) -> float:
    _, typical, lower, upper = variable
    # A spec need not start within its own bounds.
    typical = min(max(typical, lower), upper)
    reach = min(0.05 * abs(typical) or 0.5, 0.25 * (upper - lower) or math.inf)
    offset = reach * (0.2 + 0.8 * draws.random())
    return typical + offset if typical + offset < upper else typical - offset


def _moved(system: AugmentedSystem, point: Point, moved: list[int], draws: random.Random) -> Point:
    """Scale some variables, by anything from a hair to many powers of ten, and sometimes change their sign."""
    powers = (2 * draws.random() - 1) * 10 ** (1.2 - 5 * draws.random() ** 2)
    factor, values = 10**powers * (-1 if draws.random() < 0.2 else 1), list(point)
    for i in moved:
        _, typical, lower, upper = system.variables[i]
        value = point[i] * factor * (1 + min(abs(powers), 0.5) * (draws.random() - 0.5))
        if i == len(point) - 1 and not system.continuous:
            value = typical + (round((value - typical) / system.model.time.step) or 1) * system.model.time.step
        if lower < value < upper and 1e-100 < abs(value) < 1e100:
            values[i] = value
    return tuple(values)
