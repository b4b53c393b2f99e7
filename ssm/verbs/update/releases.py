"""The new values as releases, and their news as the variables of a result."""

import copy
import dataclasses

import numpy as np

from ssm.arrays import Flags, Floats, Integers
from ssm.data.alignment import align
from ssm.dates.calendar import time_text
from ssm.limits import require_memory
from ssm.methods.filtering.backend import default_filter_backend
from ssm.methods.questions.news import news, weighs_jointly
from ssm.results.layout import Labelled, Layout
from ssm.verbs.filter.setup import Filtering, solve
from ssm.verbs.job import Job

REVISIONS = "revisions"
# Each release costs a pass of the smoother. Past these counts, the values of an observation are taken together.
_MOST = {"ekf": 500, "ukf": 500}
_MOST_OTHERWISE, _MOST_NUMBERS = 24, 3e7


def news_variables(job: Job, filtering: Filtering, previous: Floats) -> dict[str, Labelled]:
    """`previous` is (columns, rows) of the job's table, as the earlier run had them."""
    layout, problem, table = filtering.layout, filtering.problem, job.table
    assert table is not None
    earlier = dataclasses.replace(table, columns=dict(zip(table.columns, previous, strict=True)))
    old, line = align(job.model, earlier, job.options["horizon"]).timeline, problem.timeline
    hidden = np.isnan(line.observed) & ~np.isnan(layout.timeline.observed)
    old = old.observing(np.where(hidden, np.nan, old.observed))
    known = np.logical_or.reduceat(~np.isnan(old.observed).all(axis=1), line.starts[:-1]) & layout.alive
    compared = np.repeat(known, np.diff(line.starts))[:, None]
    releases, labels = _releases(job, filtering, ~np.isnan(line.observed) & np.isnan(old.observed) & compared)
    require_memory(2.0 * np.prod(layout.shape) * problem.system.m * len(labels), "The news", "Update fewer series.")

    quick = copy.copy(job)
    if job.options["backend"] == "filterpy":  # which was chosen for one pass
        backend = default_filter_backend(problem.method, line.count, len(line) * (len(labels) + 2), problem.system.n)
        quick.options = {**job.options, "backend": backend}
    found = news(problem, old, releases, len(labels), lambda each: solve(quick, each))

    revised = (~np.isnan(old.observed) & (old.observed != line.observed) & compared).sum()
    inputs = not np.array_equal(old.signals, line.signals)
    if not (labels or revised or inputs or (layout.alive & ~known).any()):
        job.warn("The new data has no value that the run did not have already.")
    if inputs:
        job.note(f"The inputs are not those that the earlier run had or assumed, which counts among the `{REVISIONS}`.")
    if len(labels) > 1 and not found.joint:
        why = "The new values determine each other" if weighs_jointly(problem) else "This is not a linear Kalman filter"
        job.note(f"{why}, so each release's news is what it adds to those before it.")
    if not found.smoothed:
        job.note("Without a smoother, the news shows no effect on times before a release.")
    if problem.seeds is not None:
        job.note("The news includes the noise of the filter's own random draws.")

    def by_time(values: Floats, *dims: str) -> Labelled:
        values = np.where(compared.reshape(-1, *[1] * (values.ndim - 1)), values, np.nan)
        return layout.labelled(layout.dense(values), "time", "observation", *dims)

    layout.coords["release"] = np.array([*labels, REVISIONS])
    return {
        "forecast_change": by_time(found.change),
        "previous_forecast": by_time(found.previous),
        "news": by_time(found.parts, "release"),
        "release_value": _by_release(layout, releases, line.observed),
        "release_expected": _by_release(layout, releases, found.expected),
        "revised_values": ((), int(revised)),
        "data_previous": (("data_column", "data_row"), previous),
    }


def _releases(job: Job, filtering: Filtering, new: Flags) -> tuple[Integers, list[str]]:
    """The number of each new value's release, and their labels. A release is an observation at a time."""
    layout, names, (rows, cells) = filtering.layout, job.model.observation_names, np.nonzero(new)
    times, moments = np.unique(layout.time[layout.slots[rows]], return_inverse=True)
    observations, releases = cells // (new.shape[1] // len(names)), np.full(new.shape, -1)
    pairs, numbers = np.unique(moments * len(names) + observations, return_inverse=True)
    room = _MOST_NUMBERS / (np.prod(layout.shape) * new.shape[1])
    most = max(min(_MOST.get(job.options["method"], _MOST_OTHERWISE), room), 1)
    if len(pairs) <= most:
        labels = [f"{names[pair % len(names)]} {time_text(times[pair // len(names)])}" for pair in pairs]
    else:
        kinds, numbers = np.unique(observations, return_inverse=True)
        labels = [names[kind] for kind in kinds] if len(kinds) <= most else ["new values"]
        numbers = np.minimum(numbers, len(labels) - 1)
        together = "by observation" if len(kinds) <= most else "for all together"
        job.note(f"{len(pairs):,} releases are too many to weigh one by one, so `news` is {together}.")
    releases[rows, cells] = numbers
    return releases, labels


def _by_release(layout: Layout, releases: Integers, values: Floats) -> Labelled:
    """For each series, if the release is a single value."""
    (rows, cells), shape = np.nonzero(releases >= 0), (layout.timeline.count, len(layout.coords["release"]))
    at = np.searchsorted(layout.timeline.starts, rows, side="right") - 1, releases[rows, cells]
    found, counts = np.zeros((2, *shape))
    found[at] = values[rows, cells]
    np.add.at(counts, at, 1)
    return layout.labelled(layout.dense_items(np.where(counts == 1, found, np.nan)), "release")
