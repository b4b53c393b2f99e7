"""Sampling for groups of series: the work that one process does."""

import dataclasses
import functools
from dataclasses import dataclass

import numpy as np

from ssm import progress
from ssm.arrays import Flags, Floats, Integers
from ssm.methods.estimation.likelihood import gradient_of
from ssm.methods.estimation.per_series import flattened
from ssm.methods.filtering.backend import filter_backend
from ssm.methods.filtering.problem import FilterProblem
from ssm.methods.posterior import metropolis, nuts
from ssm.methods.posterior.density import Density
from ssm.methods.posterior.priors.joint import JointPrior
from ssm.methods.posterior.start import Start, starts

PRIOR_DRAWS = 1000
_NOISE_TRIALS = 25  # for each chain
_ROUNDING = 1e-13  # of the data's size: a standard deviation that rounding alone explains


@dataclass(frozen=True)
class Task:
    backend: str
    problem: FilterProblem
    prior: JointPrior
    data: Floats  # (series, unknowns), for the weak priors
    members: Integers  # (groups, series of each)
    seeds: Integers  # (groups,)
    chains: range
    sampler: str
    optimizer: str  # what looks for the modes
    warmup: int
    draws: int


@dataclass(frozen=True)
class Sampled:
    draws: Floats  # (chains, draws, size)
    diverging: Flags  # (chains, draws)
    prior: Floats  # (PRIOR_DRAWS, size), independent draws of the prior
    noise: Floats  # (chains,): the variance of an estimated log-likelihood at the chain's last point, or 0
    exact: bool = False  # whether the model can reproduce the data, so that the density has no highest point

    @classmethod
    def joined(cls, parts: "list[Sampled]") -> "Sampled":
        draws, diverging, noise = (
            np.concatenate([getattr(part, name) for part in parts]) for name in ("draws", "diverging", "noise")
        )
        return cls(draws, diverging, parts[0].prior, noise, any(part.exact for part in parts))


def sample_task(task: Task) -> list[Sampled | None]:
    """None for a group whose filter fails wherever it was tried."""
    density = Density(task.backend, task.problem, task.prior, task.data, task.members)
    priors, begun = [], dict[int, list[Start]]()
    for group, (series, seed) in enumerate(zip(task.members, task.seeds.tolist(), strict=True)):
        progress.report("finding where to start")
        drawn = task.prior.draw(PRIOR_DRAWS, task.data[series], np.random.default_rng([seed, 0, 2]))
        priors.append(flattened(drawn, density.columns))
        if found := starts(density, group, drawn, seed, task.chains, task.optimizer):
            begun[group] = found
    results: list[Sampled | None] = [None] * len(task.members)
    if not begun:
        return results
    groups, every = np.repeat(list(begun), len(task.chains)), [start for each in begun.values() for start in each]
    seeds = [(int(task.seeds[group]), chain, 3) for group in begun for chain in task.chains]
    exact = np.array([_is_exact(density, g, start, priors[g]) for g, start in zip(groups, every, strict=True)])
    if task.sampler == "nuts":
        gradient, chains = gradient_of(task.backend, task.problem, task.prior.positions), []
        for index, (group, start, key) in enumerate(zip(groups.tolist(), every, seeds, strict=True)):
            if exact[index]:  # among rounding errors, every draw of nuts would take its longest path
                (walk,) = metropolis.sample(density, groups[[index]], [start], [key], task.warmup, task.draws)
                chains.append((walk, np.zeros(task.draws, dtype=bool)))
            else:
                report = functools.partial(_report, index, len(groups))
                chains.append(nuts.sample(density, gradient, group, start, key, task.warmup, task.draws, report))
        points, diverging = (np.array(each) for each in zip(*chains, strict=True))
    else:
        points = metropolis.sample(density, groups, every, seeds, task.warmup, task.draws)
        diverging = np.zeros(points.shape[:2], dtype=bool)
    noise = np.array([_noise(density, *each) for each in zip(groups, points, seeds, strict=True)])
    for group in begun:
        own = groups == group
        draws = density.values(points[own].reshape(-1, density.size), group).reshape(points[own].shape)
        results[group] = Sampled(draws, diverging[own], priors[group], noise[own], bool(exact[own].any()))
    return results


def _is_exact(density: Density, group: int, start: Start, prior: Floats) -> bool:
    """Whether the climb to this mode took a parameter to 0, where the filter predicts some data to within rounding."""
    mode = density.values(start.centre[None], group)[0]
    if density.noisy or not (np.abs(mode) < 1e-6 * np.median(prior, axis=0)).any():
        return False
    problem = dataclasses.replace(density.problem.take(density.members[group]), smooth=False, paths=0)
    problem.parameters[:, density.prior.positions] = mode[density.columns]
    arrays, line = filter_backend(density.backend, problem.method, problem.system).run(problem), problem.timeline
    certain = arrays.predicted_observation_sd < _ROUNDING * np.abs(line.observed) + 1e-100
    return bool(certain.any()) and not arrays.failures[:, 0].any()


def _report(chain: int, count: int, share: float) -> None:
    progress.report("sampling", (chain + share) / count)


def _noise(density: Density, group: int, points: Floats, seed: tuple[int, ...]) -> float:
    if not density.noisy:
        return 0
    seeds = np.random.default_rng([*seed, 1]).integers(2**62, size=_NOISE_TRIALS)
    heights = density.terms(np.tile(points[-1], (len(seeds), 1)), np.full(len(seeds), group), seeds).sum(axis=1)
    return float(heights.var(ddof=1)) if np.isfinite(heights).all() else np.inf
