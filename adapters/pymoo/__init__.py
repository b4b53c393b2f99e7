"""Differential evolution by pymoo, set to be plain DE/rand/1/bin."""

import numpy as np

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
