"""Differential evolution by pymoo."""

from ssm.arrays import Floats
from ssm.methods.estimation.differential_evolution import Cost, Evolved, Search, Settings


def evolve(cost: Cost, lower: Floats, upper: Floats, seed: int, settings: Settings) -> Evolved:
    from .differential import breed

    search = Search(cost, lower, upper, seed, settings)
    if search.stop_reason is None:
        breed(search, settings)
    return search.outcome()
