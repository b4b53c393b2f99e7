"""States and forecasts as the mixture over a posterior's draws."""

import copy
import dataclasses

import numpy as np

from ssm import parallel
from ssm.arrays import Floats, Integers
from ssm.methods.filtering.problem import FilterArrays
from ssm.methods.filtering.scores import QUANTILES
from ssm.methods.posterior import mixture
from ssm.methods.posterior.chains import Sampled
from ssm.methods.posterior.density import is_noisy
from ssm.results.layout import Labelled
from ssm.verbs.filter.questions import answers
from ssm.verbs.filter.setup import Filtering, solve
from ssm.verbs.filter.variables import filter_variables
from ssm.verbs.job import Job
from ssm.verbs.shared.priors import Groups
from ssm.verbs.shared.step_error import check_estimates, check_filter

MOST_DRAWS, MOST_NOISY_DRAWS, MOST_FOR_QUESTIONS = 1000, 200, 100
_FEWEST_DRAWS = 20
_MOST_KEPT = 2**24  # predictions of one series, at all its draws
_SERIES_PER_TASK = 16


def mixture_variables(
    job: Job, filtering: Filtering, positions: Integers, groups: Groups, sampled: dict[int, Sampled]
) -> dict[str, Labelled]:
    layout, problem = filtering.layout, filtering.problem
    starts, held_out = problem.timeline.starts, np.full(problem.timeline.observed.shape, np.nan)
    if filtering.ahead is not None:
        held_out[filtering.ahead] = layout.timeline.observed[filtering.ahead]
    drawn, means = list(problem.parameters[:, None]), problem.parameters.copy()
    for group, each in sampled.items():
        flat = each.draws.reshape(-1, each.draws.shape[2])
        for item, columns in zip(groups.items[group], groups.columns(group), strict=True):
            room = max(_MOST_KEPT // ((starts[item + 1] - starts[item]) * problem.system.m), _FEWEST_DRAWS)
            chosen = _thinned(flat, min(MOST_NOISY_DRAWS if is_noisy(problem) else MOST_DRAWS, room))
            drawn[item] = np.tile(problem.parameters[item], (len(chosen), 1))
            drawn[item][:, positions], means[item, positions] = chosen[:, columns], np.median(flat[:, columns], axis=0)
    tasks = [
        mixture.Task(
            job.options["backend"], problem.take(np.array([i])), each, held_out[starts[i] : starts[i + 1]], job.derived
        )
        for i, each in enumerate(drawn)
    ]
    parts = [[tasks[i] for i in part] for part in parallel.chunks(len(tasks), job.options, _SERIES_PER_TASK)]
    mixed = [x for each in parallel.spread(mixture.mix_all, parts, job.options, "filtering at the draws") for x in each]
    more = {
        name: np.concatenate(
            [
                each.more.get(name, np.full((len(task.held_out), *like.shape[1:]), np.nan))
                for each, task in zip(mixed, tasks, strict=True)
            ]
        )
        for name, like in max((each.more for each in mixed), key=len).items()
    }
    typical = dataclasses.replace(filtering, problem=dataclasses.replace(problem, parameters=means))
    arrays = FilterArrays.joined(problem, [each.arrays for each in mixed])
    variables = filter_variables(
        job, typical, arrays, (more["quantile"][..., 0], more["quantile"][..., -1], more["crps"])
    )
    if job.model.time.fixed_steps:
        _check_step(job, typical, positions, groups, sampled)
    layout.coords["quantile"] = np.array(QUANTILES)
    dims, values = layout.labelled(layout.dense(more["quantile"]), "time", "observation", "quantile")
    variables["predicted_observation_quantile"] = dims, values
    for name in more.keys() & {"derived", "derived_sd"}:
        variables[name] = layout.labelled(layout.dense(more[name]), "time", "definition")
    if lost := [each.lost / len(drawn[i]) for i, each in enumerate(mixed) if each.lost and layout.alive[i]]:
        where = f", in {len(lost):,} of {len(mixed):,} runs" if len(mixed) > 1 else ""
        job.warn(
            f"The filter or its forecast fails at up to {max(lost):.1%} of the draws{where}. The bands leave those "
            "draws out, and so may be too narrow. Narrow the priors, or give the states a `min` and `max`."
        )
    return variables | _answers(job, filtering, drawn)


def _check_step(job: Job, typical: Filtering, positions: Integers, groups: Groups, sampled: dict[int, Sampled]) -> None:
    """As `fit` does, at the posterior's median."""
    flat = {group: each.draws.reshape(-1, each.draws.shape[2]) for group, each in sampled.items()}
    if not job.options["prior_only"] and job.options["chains"] * job.options["draws"] > 1:
        found = {group: (np.median(each, axis=0), np.atleast_2d(np.cov(each.T))) for group, each in flat.items()}
        check_estimates(job, typical.problem, positions, groups, found)
    arrays = solve(job, dataclasses.replace(typical.problem, smooth=False, full_covariance=False))
    if (alive := typical.layout.alive & (arrays.failures[:, 0] == 0)).any():
        check_filter(job, typical.problem, arrays, alive)


def _thinned(draws: Floats, most: int) -> Floats:
    count = min(most, len(draws))
    return draws[np.arange(count) * len(draws) // count]


def _answers(job: Job, filtering: Filtering, drawn: list[Floats]) -> dict[str, Labelled]:
    """Paths are shared out among the draws, and a decomposition is their mean."""
    paths, decompose = job.options["paths"] or 0, job.options["decompose"]
    count, kept, sums = MOST_FOR_QUESTIONS if decompose else min(paths, MOST_FOR_QUESTIONS), [], dict[str, Labelled]()
    for k in range(count):
        part, parameters = copy.copy(job), np.array([each[k * len(each) // count] for each in drawn])
        own = (k + 1) * paths // count - k * paths // count
        part.options = job.options | {"paths": own, "seed": job.seed() + k, "workers": None, "scheduler": None}
        one = dataclasses.replace(filtering, problem=dataclasses.replace(filtering.problem, parameters=parameters))
        if (arrays := solve(part, one.problem)).failures[filtering.layout.alive, 0].any():
            raise job.error("paths" if paths else "decompose", "the filter fails at some draws; narrow the priors.")
        for name, (dims, values) in answers(part, one, arrays).items():
            if name == "state_paths":
                kept.append((dims, values))
            else:
                sums[name] = dims, values / count + sums.get(name, (dims, 0))[1]
    if kept:
        dims = kept[0][0]
        sums["state_paths"] = dims, np.concatenate([values for _, values in kept], axis=dims.index("path"))
        filtering.layout.coords["path"] = np.arange(paths)
    return sums
