"""The verb `invert`."""

from collections import defaultdict
from typing import Unpack

import xarray as xr

from ssm import parallel
from ssm.methods.estimation.differential_evolution import EveryMemberFailed, Settings, search_backend
from ssm.methods.inversion.problem import InverseProblem
from ssm.methods.inversion.search import Minimum, Restart, search
from ssm.methods.inversion.solution import best_solution
from ssm.options import InvertOptions
from ssm.results.layout import Layout
from ssm.spec.loading import ModelSource
from ssm.verbs.invert.remarks import remark, remark_on_paths
from ssm.verbs.invert.setup import failure_text, set_up
from ssm.verbs.invert.variables import invert_variables
from ssm.verbs.job import Data, Job, Values, Where, public_verb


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
    sensitivities. Each series of a panel gets its own estimates.

    `data` is a path, a DataFrame or a Dataset, and replaces the spec's file. `parameters` changes values,
    `where` chooses rows, and each option overrides the spec's `invert` section. See docs/invert.md.
    """
    job = Job("invert", model, data, parameters, where, options)
    search_backend(job.options["backend"], job.options["algorithm"])
    for name in {"weight", "crossover"} & job.given.keys() if job.options["algorithm"] == "cmaes" else ():
        raise job.error(name, "this needs `algorithm: de`.")
    layout, problems = set_up(job)
    searches = _search(job, layout, problems)
    solutions = {
        i: best_solution(problems[i], [found for found in each if found], polished=job.options["polish"])
        for i, each in searches.items()
    }
    remark(job, layout, solutions, searches)
    remark_on_paths(job, problems, solutions)
    return job.finish(
        *invert_variables(job, layout, problems, solutions, searches if job.options["restarts"] else None)
    )


def _search(job: Job, layout: Layout, problems: list[InverseProblem]) -> dict[int, list[Minimum | None]]:
    """Every restart's outcome, for each series in which at least one had any."""
    options, restarts = job.options, job.options["restarts"]
    settings = Settings(
        **{name: options[name] for name in ("population", "weight", "crossover", "generations", "target", "algorithm")}
    )
    attempts = [
        (i, Restart(problems[i], options["backend"], settings, seed, options["polish"]))
        for i, series_seed in enumerate(parallel.item_seeds(job.seed(), layout.aligned.series).tolist())
        if i not in layout.causes
        for seed in parallel.item_seeds(series_seed, range(restarts) if restarts else None).tolist()
    ]
    outcomes = parallel.spread(search, [attempt for _, attempt in attempts], options, "searching")
    searches: dict[int, list[Minimum | None]] = defaultdict(list)
    failures = {}
    for (i, _), outcome in zip(attempts, outcomes, strict=True):
        searches[i].append(outcome if isinstance(outcome, Minimum) else None)
        if isinstance(outcome, EveryMemberFailed):
            failures[i] = outcome
    layout.fail({i: failure_text(layout, i, problems[i], each) for i, each in failures.items() if not any(searches[i])})
    return {i: each for i, each in searches.items() if any(each)}
