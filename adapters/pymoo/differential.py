"""pymoo's DE, set to be plain DE/rand/1/bin."""

from typing import Any

import numpy as np
from pymoo.algorithms.soo.nonconvex.de import DE
from pymoo.core.problem import Problem
from pymoo.core.termination import NoTermination

from ssm.arrays import Floats
from ssm.estimation.evolution import Search, Settings


class _UnitCube(Problem):  # type: ignore[misc]
    def __init__(self, search: Search) -> None:
        super().__init__(n_var=search.first.shape[1], n_obj=1, xl=0.0, xu=1.0)
        self.search = search

    def _evaluate(self, members: Floats, out: dict[str, Any], *_: Any, **__: Any) -> None:
        out["F"] = self.search.costs(members)


class _PlainDE(DE):  # type: ignore[misc]
    """pymoo's own selection never lets a tie replace, and ranks and compares all members at twice the cost."""

    def _advance(self, infills: Any = None, **_: Any) -> None:
        replaced = np.array([trial.F[0] <= member.F[0] for trial, member in zip(infills, self.pop, strict=True)])
        self.pop[replaced] = infills[replaced]

    def _set_optimum(self, **_: Any) -> None:
        """The search keeps the best member."""


def breed(search: Search, settings: Settings) -> None:
    algorithm = _PlainDE(
        pop_size=len(search.first),
        sampling=search.first,
        variant="DE/rand/1/bin",
        F=settings.weight,
        CR=settings.crossover,
        prob_mut=0.0,  # or a tenth of the trials would be mutated as well
    )
    algorithm.setup(_UnitCube(search), termination=NoTermination(), seed=search.random)
    algorithm.next()  # takes in the first population
    while search.stop_reason is None:
        algorithm.next()
        members, costs = algorithm.pop.get("X", "F")
        search.record(members, costs[:, 0])
