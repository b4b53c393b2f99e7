"""The verb `invert`."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import Unpack

import xarray as xr

from ssm import parallel
from ssm.errors import listing
from ssm.methods.estimation.differential_evolution import EveryMemberFailed, Settings
from ssm.methods.inversion.answer import answer
from ssm.methods.inversion.problem import InverseProblem
from ssm.methods.inversion.search import Attempt, Found, optimiser, search
from ssm.options import InvertOptions
from ssm.results.layout import Layout
from ssm.spec.loading import ModelSource
from ssm.verbs.invert.setup import failure_text, set_up
from ssm.verbs.invert.variables import invert_variables
from ssm.verbs.job import Data, Job, Values, Where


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
    between its `min` and `max`: globally by differential evolution, then by least squares with exact
    sensitivities. Each series of a panel gets its own estimates.

    `data` is a path, a DataFrame or a Dataset, and replaces the spec's file. `parameters` changes values,
    `where` chooses rows, and each option overrides the spec's `invert` section. See docs/invert.md.
    """
    job = Job("invert", model, data, parameters, where, options)
    optimiser(job.options["backend"])
    layout, problems = set_up(job)
    searches = _search(job, layout, problems)
    answers = {
        i: answer(problems[i], [found for found in each if found], polished=job.options["polish"])
        for i, each in searches.items()
    }
    _tell(layout, job.warn, {i: each.warnings for i, each in answers.items()})
    _tell(layout, job.note, {i: each.notes for i, each in answers.items()})
    if lost := sum(each.count(None) for each in searches.values()):
        job.warn(f"{lost:,} of the restarts found no member that could be scored; their estimates are missing.")
    return job.finish(*invert_variables(layout, problems, answers, searches if job.options["restarts"] else None))


def _search(job: Job, layout: Layout, problems: list[InverseProblem]) -> dict[int, list[Found | None]]:
    """Every restart's outcome, for each series in which at least one had any."""
    options, restarts = job.options, job.options["restarts"]
    settings = Settings(
        **{name: options[name] for name in ("population", "weight", "crossover", "generations", "target")}
    )
    attempts = [
        (i, Attempt(problems[i], options["backend"], settings, seed, options["polish"]))
        for i, series_seed in enumerate(parallel.item_seeds(job.seed(), layout.aligned.series).tolist())
        if i not in layout.causes
        for seed in parallel.item_seeds(series_seed, range(restarts) if restarts else None).tolist()
    ]
    outcomes = parallel.spread(search, [attempt for _, attempt in attempts], options, "searching")
    searches: dict[int, list[Found | None]] = defaultdict(list)
    failures = {}
    for (i, _), outcome in zip(attempts, outcomes, strict=True):
        searches[i].append(outcome if isinstance(outcome, Found) else None)
        if isinstance(outcome, EveryMemberFailed):
            failures[i] = outcome
    layout.fail({i: failure_text(layout, i, problems[i], each) for i, each in failures.items() if not any(searches[i])})
    return {i: each for i, each in searches.items() if any(each)}


def _tell(layout: Layout, say: Callable[[str], None], remarks: Mapping[int, Mapping[str, str]]) -> None:
    """One series' remarks in full; for a panel, each kind once, with the series that it concerns."""
    labels = layout.aligned.series
    concerned: dict[str, list[int]] = defaultdict(list)
    for i, kinds in remarks.items():
        for kind in kinds:
            concerned[kind].append(i)
    for kind, series in concerned.items():
        text = remarks[series[0]][kind]
        if labels is not None and len(labels) > 1:
            text = f"{len(series):,} series had {kind}: {listing(labels[series], 6)}. For {labels[series[0]]}: {text}"
        say(text)
