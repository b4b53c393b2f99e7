"""The verb `invert`."""

import functools
from collections import defaultdict
from typing import Unpack

import xarray as xr

from ssm import parallel
from ssm.errors import SolverError
from ssm.methods.estimation.profile import Profiling
from ssm.methods.estimation.search.differential_evolution import EveryMemberFailed, Settings, search_backend
from ssm.methods.inversion.likelihood import surface_of
from ssm.methods.inversion.problem import InverseProblem
from ssm.methods.inversion.search import Minimum, Restart, search
from ssm.methods.inversion.solution import Solution, best_solution
from ssm.options import InvertOptions
from ssm.spec.loading import ModelSource
from ssm.verbs.invert.remarks import remark, remark_on_paths
from ssm.verbs.invert.setup import failure_text, set_up
from ssm.verbs.invert.variables import search_variables, series_variables
from ssm.verbs.job import Data, Job, Values, Where, public_verb
from ssm.verbs.shared.priors import Groups
from ssm.verbs.shared.profile import profile_variables


@public_verb
def invert(
    model: ModelSource,
    data: Data = None,
    *,
    parameters: Values = None,
    where: Where = None,
    **options: Unpack[InvertOptions],
) -> xr.Dataset:
    """Find the parameters under which the noise-free model best fits measurements.

    This minimises the mean square of fitted minus observed values over the parameters marked `estimate`, each
    between its `min` and `max`: globally by differential evolution or CMA-ES, then by least squares with exact
    sensitivities. With `misfit: likelihood` it maximises the likelihood of the observation noise instead. Each series
    of a panel gets its own estimates, unless they are `pooled`.

    `data` is a path, a DataFrame or a Dataset, and replaces the spec's file. `parameters` changes values,
    `where` chooses rows, and each option overrides the spec's `invert` section. See docs/invert.md.

    >>> import pandas as pd
    >>> decay = {
    ...     "format": 1,
    ...     "parameters": {"kept": {"estimate": True, "min": 0, "max": 1}},
    ...     "states": {"mass": 8},
    ...     "dynamics": {"mass": "kept * mass"},
    ...     "observations": {"weight": "mass"},
    ... }
    >>> run = ssm.invert(decay, pd.DataFrame({"weight": [8, 4, 2, 1]}), seed=1)
    >>> run["estimate"].round(6).item()
    0.5
    """
    job = Job("invert", model, data, parameters, where, options)
    search_backend(job.options["backend"], job.options["algorithm"])
    for name in {"weight", "crossover"} & job.given.keys() if job.options["algorithm"] == "cmaes" else ():
        raise job.error(name, "this needs `algorithm: de`.")
    layout, problems = set_up(job)
    groups = Groups(job, layout, list(problems[0].box.names))
    joint = [
        problems[items[0]].pooled(layout.timeline.take(items), groups.local, groups.names(group))
        for group, items in enumerate(groups.items)
    ]
    searches = _search(job, groups, problems, joint)
    solutions = {
        group: best_solution(joint[group], [found for found in each if found], polished=job.options["polish"])
        for group, each in searches.items()
    }
    estimates = {
        item: each.estimate[columns]
        for group, each in solutions.items()
        for item, columns in zip(groups.items[group].tolist(), groups.columns(group), strict=True)
    }
    remark(job, groups, solutions, searches)
    remark_on_paths(job, problems, estimates)
    variables = search_variables(job, groups, joint, solutions, searches)
    if job.options["profile"]:
        profilings = {group: _profiling(joint[group], each) for group, each in solutions.items()}
        variables |= profile_variables(job, groups, profilings)
    paths, coords = series_variables(job, groups, problems, solutions, estimates)
    # The paths have times and nodes of their own.
    return job.finish(
        variables | paths | layout.status(), {k: v for k, v in layout.coords.items() if k != "place"} | coords
    )


def _profiling(problem: InverseProblem, solution: Solution) -> Profiling:
    surface, continuous = functools.partial(surface_of, problem), problem.system.equations.model.time.continuous
    return Profiling(surface, problem.unknowns, solution.estimate, solution.covariance, continuous)


def _search(
    job: Job, groups: Groups, problems: list[InverseProblem], joint: list[InverseProblem]
) -> dict[int, list[Minimum | None]]:
    """Every restart's outcome, for each group in which at least one had any."""
    options, restarts, layout = job.options, job.options["restarts"], groups.layout
    settings = Settings(
        **{name: options[name] for name in ("population", "weight", "crossover", "generations", "target", "algorithm")}
    )
    seeds = parallel.item_seeds(job.seed(), None if groups.pooled else layout.aligned.series).tolist()
    attempts = [
        (group, Restart(joint[group], options["backend"], settings, seed, options["polish"]))
        for group, items in enumerate(groups.items)
        for seed in parallel.item_seeds(
            seeds[0 if groups.pooled else items[0]], range(restarts) if restarts else None
        ).tolist()
    ]
    outcomes = parallel.spread(search, [attempt for _, attempt in attempts], options, "searching")
    searches: dict[int, list[Minimum | None]] = defaultdict(list)
    failures = {}
    for (group, _), outcome in zip(attempts, outcomes, strict=True):
        searches[group].append(outcome if isinstance(outcome, Minimum) else None)
        if isinstance(outcome, EveryMemberFailed):
            failures[group] = outcome
    causes = {
        int(groups.items[group][0]): failure_text(layout, groups.items[group], problems, each)
        for group, each in failures.items()
        if not any(searches[group])
    }
    if causes and groups.pooled:
        raise SolverError(*causes.values())
    layout.fail(causes)
    return {group: each for group, each in searches.items() if any(each)}
