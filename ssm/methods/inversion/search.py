"""One search: differential evolution, then a polish. This is the work that is spread over processes."""

from dataclasses import dataclass

import numpy as np

from ssm.arrays import Floats
from ssm.methods.estimation.differential_evolution import EveryMemberFailed, Settings, minimise
from ssm.methods.inversion.least_squares import Polished, polish
from ssm.methods.inversion.problem import InverseProblem, Objective


@dataclass(frozen=True)
class Restart:
    problem: InverseProblem
    backend: str
    settings: Settings
    seed: int
    polish: bool


@dataclass(frozen=True)
class Minimum:
    shares: Floats
    cost: float  # with the penalty
    misfit: float
    history: Floats
    stop_reason: str
    trouble: str  # with the polish


def search(restart: Restart) -> Minimum | EveryMemberFailed:
    """A failure is returned and not raised, so that other series and restarts go on."""
    objective, count = Objective(restart.problem), len(restart.problem.estimated)
    cube = np.zeros(count), np.ones(count)
    try:
        evolved = minimise(restart.backend, objective.costs, *cube, restart.seed, restart.settings)
    except EveryMemberFailed as failure:
        return failure.with_traceback(None)
    shares, trouble = polish(objective, evolved.best) if restart.polish else Polished(evolved.best)
    [cost], [misfit] = objective.costs(shares[None]), objective.misfits(shares[None])
    return Minimum(shares, cost, misfit, evolved.history, evolved.stop_reason, trouble)
