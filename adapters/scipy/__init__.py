"""Differential evolution by SciPy."""

from typing import Any

from ssm.arrays import Floats
from ssm.methods.estimation.differential_evolution import Cost, Evolved, Search, Settings


def evolve(cost: Cost, lower: Floats, upper: Floats, seed: int, settings: Settings) -> Evolved:
    from scipy.optimize import differential_evolution

    search = Search(cost, lower, upper, seed, settings)

    def record(intermediate_result: Any) -> bool:  # SciPy looks for this name
        return search.record(intermediate_result.population, intermediate_result.population_energies)

    if search.stop_reason is None:
        differential_evolution(
            lambda columns: search.costs(columns.T),
            [(0, 1)] * len(lower),
            strategy="rand1bin",
            maxiter=settings.generations,
            mutation=settings.weight,
            recombination=settings.crossover,
            init=search.first,
            rng=search.random,
            callback=record,
            # No spread of costs is below this, so only the callback stops the search.
            tol=0,
            atol=-1,
            polish=False,
            updating="deferred",
            vectorized=True,
        )
    return search.outcome()
