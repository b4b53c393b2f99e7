"""Global searches by pymoo. `evolve` is set to be plain DE/rand/1/bin, as published results need."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ssm.arrays import Floats
from ssm.backends import Search


def evolve(search: Search) -> None:
    """pymoo breeds the trials. Its selection is not used: that lets no tie replace, and costs more than a model."""
    from pymoo.algorithms.soo.nonconvex.de import DE
    from pymoo.core.population import Population
    from pymoo.core.problem import Problem

    members, costs = search.first.copy(), search.costs(search.first).copy()
    count, size = members.shape
    cube = Problem(n_var=size, n_obj=1, xl=0.0, xu=1.0)
    algorithm = DE(pop_size=count, variant="DE/rand/1/bin", F=search.settings.weight, CR=search.settings.crossover)
    algorithm.setup(cube, seed=search.random)
    # Left alone, it would mutate a tenth of the trials as well. They are within the cube already.
    algorithm.mating.mutation = algorithm.mating.repair = lambda _, trials, **__: trials
    population = Population.new(X=search.first)
    while search.stop_reason is None:
        trials = algorithm.mating.do(cube, population, count, algorithm=algorithm)
        points = np.array([trial.X for trial in trials])
        scores = search.costs(points)
        replaced = scores <= costs
        population[replaced], members[replaced], costs[replaced] = trials[replaced], points[replaced], scores[replaced]
        search.record(members, costs)


def cmaes(search: Search) -> None:
    from . import algorithms

    algorithms.cmaes(search)


def explore(
    score: Callable[[Floats], tuple[Floats, Floats]], first: Floats, random: Any, generations: int, tolerance: float
) -> tuple[Floats, bool]:
    """For `control`: the last generation, and whether it settled. `score` gives members' costs and their excess."""
    from . import algorithms

    return algorithms.explore(score, first, random, generations, tolerance)
