"""One search: differential evolution, then a polish. This is the work that is spread over processes."""

import contextlib
from dataclasses import dataclass, replace

import numpy as np

from ssm import progress
from ssm.arrays import Floats
from ssm.methods.estimation.per_series import origins
from ssm.methods.estimation.search.differential_evolution import EveryMemberFailed, Evolved, Settings, minimise
from ssm.methods.estimation.search.optimise import maximise
from ssm.methods.inversion.least_squares import Polished, polish
from ssm.methods.inversion.likelihood import objective_of
from ssm.methods.inversion.problem import InverseProblem, Objective

_ROUNDS = 5
_ROUGHLY = 0.01  # a search that a polish follows need only find the right valley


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
    problem = restart.problem
    objective, alike = objective_of(problem), _alike(problem)
    try:
        evolved = _evolved(restart, objective_of(alike) if problem.local.any() else objective)
    except EveryMemberFailed as failure:
        return failure.with_traceback(None)
    shares, trouble = evolved.best[origins(problem.local, problem.timeline.count)], ""
    if problem.local.any():
        shares, trouble = _per_series(restart, objective, shares)
    elif restart.polish:
        shares, trouble = _polished(objective, shares)
    [cost], [misfit] = objective.costs(shares[None]), objective.misfits(shares[None])
    return Minimum(shares, cost, misfit, evolved.history, evolved.stop_reason, trouble)


def _evolved(restart: Restart, objective: Objective) -> Evolved:
    count = len(objective.box.names)
    return minimise(restart.backend, objective.costs, np.zeros(count), np.ones(count), restart.seed, restart.settings)


def _polished(objective: Objective, shares: Floats) -> Polished:
    if objective.problem.misfit != "likelihood":
        return polish(objective, shares)
    found = maximise(objective.surface(), objective.problem.unknowns, objective.box.values(shares))
    return Polished(objective.box.shares(found.point), "" if found.converged else "it did not reach a maximum")


def _alike(problem: InverseProblem) -> InverseProblem:
    """With one value of each parameter for all series."""
    return replace(problem, box=problem.box.part(problem.columns[0]), local=np.zeros_like(problem.local))


def _per_series(restart: Restart, objective: Objective, shares: Floats) -> Polished:
    """Search each series' own values, given the shared ones, and polish all; again, while that finds anything.

    One search over everything would need a population that grows with the series, and far more generations.
    """
    problem, trouble = objective.problem, ""
    settings = replace(restart.settings, target=None, tolerance=_ROUGHLY)
    for attempt in range(_ROUNDS):
        shares, gained = shares.copy(), False
        for series, columns in enumerate(problem.columns[:, problem.local]):
            alone = objective_of(_alone(objective, shares, series))
            with contextlib.suppress(EveryMemberFailed), progress.listening(None):
                found = _evolved(replace(restart, settings=settings, seed=restart.seed + attempt), alone)
                [before] = alone.costs(shares[None, columns])
                if found.cost < before - 1e-6 * abs(before):
                    shares[columns], gained = found.best, True
            progress.report("searching each series", series / problem.timeline.count)
        if attempt and not gained:
            return Polished(shares, trouble)
        shares, trouble = _polished(objective, shares)
    return Polished(shares, trouble or "the series' own values were still moving between minima")


def _alone(objective: Objective, shares: Floats, series: int) -> InverseProblem:
    """The problem for one series' own values."""
    problem, local = objective.problem, objective.problem.local
    values = problem.with_estimates(objective.box.values(shares)[None], series)[:, 0]
    own = np.array(problem.estimated)[local]
    values[own] = problem.values[own]
    # The other misfits are means, in which the penalty weighs more as the measurements get fewer.
    weight = 1 if problem.misfit == "likelihood" else objective.firsts[-1] / np.diff(objective.firsts)[series]
    return replace(
        problem,
        timeline=problem.timeline.take(np.array([series])),
        values=values,
        estimated=tuple(own.tolist()),
        box=problem.box.part(problem.columns[series, local]),
        tikhonov=problem.tikhonov * weight,
        local=np.zeros(len(own), dtype=bool),
    )
