"""Differential evolution by SciPy."""

from typing import Any

from ssm.backends import Search


def evolve(search: Search) -> None:
    from scipy.optimize import differential_evolution

    def record(intermediate_result: Any) -> bool:  # SciPy looks for this name
        return search.record(intermediate_result.population, intermediate_result.population_energies)

    differential_evolution(
        lambda columns: search.costs(columns.T),
        [(0, 1)] * search.first.shape[1],
        strategy="rand1bin",
        maxiter=search.settings.generations,
        mutation=search.settings.weight,
        recombination=search.settings.crossover,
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
