"""The filter's results averaged over draws of the parameters, of which only a batch is in memory at a time.

mean = E[mean given a draw],   covariance = E[covariance given a draw] + Cov[mean given a draw]
"""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ssm import progress
from ssm.arrays import Flags, Floats
from ssm.methods.filtering.backend import filter_backend
from ssm.methods.filtering.problem import Estimates, Failure, FilterArrays, FilterProblem
from ssm.methods.filtering.regimes.mixtures import mixed
from ssm.methods.filtering.scores import QUANTILES
from ssm.methods.posterior import predictive
from ssm.methods.posterior.density import is_noisy
from ssm.system import definitions
from ssm.system.evaluation import wrap

_BATCH = 2**22  # numbers
_STAGES = ("predicted", "filtered", "smoothed")


@dataclass(frozen=True)
class Task:
    backend: str
    problem: FilterProblem  # of one series
    parameters: Floats  # (draws, parameters)
    held_out: Floats  # (rows, m): the values to score, and NaN elsewhere
    derived: tuple[str, ...]


@dataclass(frozen=True)
class Mixed:
    arrays: FilterArrays
    more: dict[str, Floats]  # by row: `quantile`, `crps`, and any `derived` and `derived_sd`
    lost: int  # draws at which the filter failed


def filters(backend: str, problem: FilterProblem, parameters: Floats) -> Iterator[tuple[Floats, FilterArrays]]:
    """The filter of one series at each of these draws, in batches."""
    run, system = filter_backend(backend, problem.method, problem.system).run, problem.system
    regimes = 3 * system.regimes.count if system.regimes else 0
    size = max(_BATCH // (len(problem.timeline) * ((system.n + system.m + 2) ** 2 + regimes)), 1)
    for first in range(0, len(parameters), size):
        progress.report("filtering at the draws", first / len(parameters))
        batch = parameters[first : first + size]
        trials = dataclasses.replace(problem.take(np.zeros(len(batch), dtype=np.int64)), parameters=batch)
        if is_noisy(problem) and trials.seeds is not None:
            trials = dataclasses.replace(trials, seeds=trials.seeds // 2 + first + np.arange(len(batch)))
        with progress.listening(None):
            arrays = run(trials)
        yield batch, arrays


def mix_all(tasks: list[Task]) -> list[Mixed]:
    with np.errstate(all="ignore"):
        return [_mix(task) for task in tasks]


class _Moments:
    """Sums about the first draw's mean, so that they keep their digits, and angles their branch."""

    def __init__(self, angles: Flags | None = None) -> None:
        self.angles, self.count = np.zeros(1, dtype=bool) if angles is None else angles, 0
        self.sums: list[Floats] = []

    def add(self, mean: Floats, sd: Floats, cov: Floats | None = None) -> None:
        if not self.count:
            self.origin = mean[0].copy()
        moved = wrap(mean - self.origin, self.angles)
        sums = [moved.sum(axis=0), (moved**2 + sd**2).sum(axis=0)]
        if cov is not None:
            sums.append(cov.sum(axis=0) + moved.transpose(1, 2, 0) @ moved.swapaxes(0, 1))
        self.sums = [a + b for a, b in zip(self.sums, sums, strict=True)] if self.count else sums
        self.count += len(mean)

    def estimates(self) -> Estimates:
        moved, square, *full = (each / self.count for each in self.sums)
        cov = full[0] - moved[:, :, None] * moved[:, None] if full else None
        return Estimates(wrap(self.origin + moved, self.angles), np.sqrt(np.maximum(square - moved**2, 0)), cov)


def _mix(task: Task) -> Mixed:
    problem, system, rows = task.problem, task.problem.system, len(task.problem.timeline)
    states = {stage: _Moments(system.state_angles) for stage in _STAGES}
    derived, others, rounding = _Moments(), dict[str, list[Floats]](), 0.0
    sums = dict[str, Floats]()
    for parameters, arrays in filters(task.backend, problem, task.parameters):
        named = {name: each.reshape(len(parameters), rows, *each.shape[1:]) for name, each in arrays.named().items()}
        good = (arrays.failures[:, 0] == 0) & np.isfinite(named["predicted_observation"]).all(axis=(1, 2))
        if not good.any():
            continue
        named, rounding = {name: each[good] for name, each in named.items()}, max(rounding, arrays.rounding[good].max())
        for stage in (stage for stage in _STAGES if f"{stage}_mean" in named):
            mean, sd, cov = named.pop(f"{stage}_mean"), named.pop(f"{stage}_sd"), named.pop(f"{stage}_cov", None)
            states[stage].add(mean, sd, cov)
        if task.derived:  # at the last stage, which is the best
            regimes = named.get("smoothed_probability", named.get("filtered_probability"))
            derived.add(*_derived(task, parameters[good], mean, sd**2 if cov is None else cov, regimes))
        for name in ("predicted_observation", "predicted_observation_sd", "loglik_step"):
            others.setdefault(name, []).append(named.pop(name))
        sums = {name: sums.get(name, 0) + each.sum(axis=0) for name, each in named.items()}
    result = FilterArrays.empty(problem, smoothed=arrays.smoothed is not None)
    more = {"quantile": np.full((rows, system.m, len(QUANTILES)), np.nan), "crps": task.held_out * np.nan}
    if not others:
        result.failures[0] = arrays.failures[0] if arrays.failures[0, 0] else (Failure.OBSERVATION, rows - 1, 0)
        return Mixed(result, more, len(task.parameters))
    for stage, moments in states.items():
        setattr(result, stage, moments.estimates() if moments.count else None)
    if task.derived:
        more |= {"derived": derived.estimates().mean, "derived_sd": derived.estimates().sd}
    whole, result.rounding[0] = {name: np.concatenate(parts) for name, parts in others.items()}, rounding
    _observations(task, whole.pop("predicted_observation"), whole.pop("predicted_observation_sd"), result, more)
    steps = whole.pop("loglik_step")
    result.loglik_step = steps.max(axis=0) + np.log(np.exp(steps - steps.max(axis=0)).mean(axis=0))
    for name, each in sums.items():
        result.named()[name][:] = each / len(steps)
    return Mixed(result, more, len(task.parameters) - len(steps))


def _derived(
    task: Task, parameters: Floats, mean: Floats, covs: Floats, regimes: Floats | None
) -> tuple[Floats, Floats]:
    system, line, (count, rows) = task.problem.system, task.problem.timeline, mean.shape[:2]
    mean, covs = (each.reshape(count * rows, *each.shape[2:]) for each in (mean, covs))

    def moments(values: Floats) -> Floats:
        clock = (np.tile(line.t, count), system.nominal_step)
        known = np.tile(line.signals.T, count), np.repeat(values, rows, axis=0).T, clock
        sd = definitions.standard_deviations(system, task.derived, mean, covs, known)
        return np.array([definitions.values(system, task.derived, mean, known), sd]).reshape(2, count, rows, -1)

    if system.regimes and regimes is not None:
        means, sds = np.stack([moments(each) for each in system.regimes.in_each(parameters)], axis=3)
        return mixed(regimes, means, sds**2, np.zeros(1, dtype=bool))
    means, sds = moments(parameters)
    return means, sds


def _observations(task: Task, mean: Floats, sd: Floats, result: FilterArrays, more: dict[str, Floats]) -> None:
    system, moments = task.problem.system, _Moments(angles := task.problem.system.observation_angles)
    moments.add(mean, sd)
    centre = result.predicted_observation = moments.estimates().mean
    result.predicted_observation_sd = moments.estimates().sd
    # An angle's quantiles lie about its mean, and so may pass ±π.
    mean, observed = (np.where(angles, centre + wrap(x - centre, angles), x) for x in (mean, task.held_out))
    for j, distribution in enumerate(system.distributions):
        for rows in np.array_split(np.arange(len(centre)), -(-mean[:, :, j].size * 32 // _BATCH)):
            more["quantile"][rows, j] = predictive.quantiles(mean[:, rows, j], sd[:, rows, j], distribution)
        if (scored := ~np.isnan(observed[:, j])).any():
            more["crps"][scored, j] = predictive.crps(observed[scored, j], mean[:, scored, j], sd[:, scored, j])
