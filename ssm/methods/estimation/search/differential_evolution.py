"""Differential evolution (DE/rand/1/bin; Storn and Price, 1997): what a backend provides, and when a search stops.

Each member is crossed with a + weight (b - c), for three others drawn at random, and the better of the two survives.
A backend breeds the members. A `Search` draws the first ones, scores them, keeps the best and says when to stop,
so that those mean the same on every backend.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np

from ssm import progress
from ssm.arrays import Floats
from ssm.errors import SolverError, quote
from ssm.registry import load_backend

# From members (population, parameters) to their costs (population,). One that is not finite marks a failure.
Cost = Callable[[Floats], Floats]
StopReason = Literal["target", "stagnation", "generations"]

_FIRST_DRAWS = 10  # populations tried before giving up
_PATIENCE = 40  # generations without progress
_FEWEST_GENERATIONS = 10  # a first population may lie wholly on a plateau
_COLLAPSED = 1e-10  # the members' spread, as a share of the box


class EveryMemberFailed(SolverError):
    """No member had a finite cost. The caller may find the cause from `members` (count, parameters)."""

    def __init__(self, message: str, members: Floats | None = None) -> None:
        super().__init__(message)
        self.members = members


@dataclass(frozen=True)
class Settings:
    population: int | None = None
    weight: float = 0.7
    crossover: float = 0.9
    generations: int = 1000
    target: float | None = None
    tolerance: float = 1e-6  # costs that differ by this share of their size count as equal
    guess: Floats | None = None  # a member of the first population
    algorithm: Literal["de", "cmaes"] = "de"


@dataclass(frozen=True)
class Evolved:
    best: Floats
    cost: float
    history: Floats  # the lowest cost in the first population, and after each generation
    stop_reason: StopReason


class SearchBackend(Protocol):
    """A module or object."""

    def evolve(self, search: "Search") -> None:
        """Start from `search.first`, score members by `costs`, and `record` each generation until that says stop."""


def search_backend(name: str, algorithm: str = "de") -> Callable[["Search"], None]:
    """A backend's function for this algorithm. One may have `cmaes` beside `evolve`, on the same terms."""
    function, purpose = ("evolve", "search") if algorithm == "de" else (algorithm, "search by CMA-ES")
    search: Callable[[Search], None] = getattr(load_backend(name, function, purpose), function)
    return search


def minimise(backend: str, cost: Cost, lower: Floats, upper: Floats, seed: int, settings: Settings) -> Evolved:
    """The least cost within finite bounds."""
    search = Search(cost, lower, upper, seed, settings)
    if search.stop_reason is None:
        search_backend(backend, settings.algorithm)(search)
    if search.stop_reason is None:
        raise SolverError(f"the backend {quote(backend)} gave up before `record` told it to stop.")
    return Evolved(search._best, search._lowest, np.array(search._history), search.stop_reason)


def default_population(parameters: int) -> int:
    return max(15 * parameters, 40)


class Search:
    """One search, as a backend sees it: members lie in the unit cube, and all draws come from `random`."""

    def __init__(self, cost: Cost, lower: Floats, upper: Floats, seed: int, settings: Settings) -> None:
        self._cost, self._lower, self._upper, self.settings = cost, np.asarray(lower), np.asarray(upper), settings
        self.random = np.random.default_rng(seed)
        self.stop_reason: StopReason | None = None
        self._best, self._lowest = self._lower, np.inf
        self._history: list[float] = []
        self._means: list[float] = []
        self._first_costs: Floats | None = None
        self.first, self._first_costs = self._first_population()
        self.record(self.first, self._first_costs)

    def costs(self, members: Floats) -> Floats:
        """Each member's cost, with infinity for a failure."""
        known, self._first_costs = self._first_costs, None
        if known is not None and members.shape == self.first.shape and np.abs(members - self.first).max() < 1e-15:
            return known
        points = self._points(members)
        costs = np.asarray(self._cost(points), dtype=float)
        costs = np.where(np.isfinite(costs), costs, np.inf)
        if costs[best := int(costs.argmin())] < self._lowest:
            self._best, self._lowest = points[best], float(costs[best])
        return costs

    def record(self, members: Floats, costs: Floats) -> bool:
        """Take note of a generation's survivors. True means stop."""
        generation, settings = len(self._history), self.settings
        self._history.append(self._lowest)
        self._means.append(float(np.sort(costs)[: (len(costs) + 1) // 2].mean()))
        if settings.target is not None and self._lowest <= settings.target:
            self.stop_reason = "target"
        elif generation >= _FEWEST_GENERATIONS and self._stagnant(members, costs):
            self.stop_reason = "stagnation"
        elif generation >= settings.generations:
            self.stop_reason = "generations"
        progress.report(f"generation {generation}, best {self._lowest:.6g}")
        return self.stop_reason is not None

    def _stagnant(self, members: Floats, costs: Floats) -> bool:
        slack = self.settings.tolerance * abs(self._lowest)
        if costs.max() - self._lowest <= slack or np.ptp(members, axis=0).max() <= _COLLAPSED:
            return True
        # In a narrow valley the best may rest for long while the others catch up, so watch the better half too.
        paths = (self._history, self._means)
        return len(self._history) > _PATIENCE and all(path[-1 - _PATIENCE] - path[-1] <= slack for path in paths)

    def _first_population(self) -> tuple[Floats, Floats]:
        size, guess = len(self._lower), self.settings.guess
        count = self.settings.population or default_population(size)
        for _ in range(_FIRST_DRAWS):
            members = self.random.uniform(size=(count, size))
            if guess is not None:
                width = self._upper - self._lower
                members[0] = np.clip((guess - self._lower) / np.where(width > 0, width, 1), 0, 1)
            if np.isfinite(costs := self.costs(members)).any():
                return members, costs
        message = f"every member of the population failed, in {_FIRST_DRAWS} draws of {count} within the bounds."
        raise EveryMemberFailed(message, self._points(members))

    def _points(self, members: Floats) -> Floats:
        return np.clip(self._lower + members * (self._upper - self._lower), self._lower, self._upper)
