"""`paths` and `decompose`, which `filter` and `fit` answer from the smoother's result."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ssm import parallel
from ssm.arrays import Floats
from ssm.methods.filtering.problem import FilterArrays
from ssm.methods.questions.decomposition import OTHER_SOURCES, decompose, driving
from ssm.methods.questions.paths import Request, draw_given_data
from ssm.methods.questions.shocks import shock_names
from ssm.methods.questions.tangents import Smoothed
from ssm.results.layout import Labelled, Layout
from ssm.verbs.filter.setup import Filtering, solve
from ssm.verbs.job import Job

_FEWEST_DISTINCT = 10


def answers(job: Job, filtering: Filtering, arrays: FilterArrays) -> dict[str, Labelled]:
    layout, problem = filtering.layout, filtering.problem
    asked = [name for name in ("paths", "decompose") if job.options[name]]
    if not asked:
        return {}
    if arrays.smoothed is None:
        raise job.error(asked[0], f"this needs a smoother, and the backend {job.options['backend']} has none.")
    if job.options["decompose"] and job.model.time.adaptive:
        cause = "this needs one shock for each step, and an adaptive scheme has none. Use rk4 with a short `time.step`."
        raise job.error("decompose", cause)
    if problem.method in ("enkf", "pf"):
        return _labelled_paths(layout, _paths_of_members(job, filtering))
    items, starts = np.flatnonzero(layout.alive), problem.timeline.starts
    means = [each.mean for each in (arrays.predicted, arrays.filtered, arrays.smoothed)]
    runs = [Smoothed(problem.take(np.array([i])), *(each[starts[i] : starts[i + 1]] for each in means)) for i in items]
    if not runs[0].linear:
        what = " and ".join({"paths": "paths", "decompose": "contributions"}[name] for name in asked)
        job.note(f"The model is not linear and Gaussian, so the {what} are those of its linearisation by the filter.")
    variables: dict[str, Labelled] = {}
    if job.options["paths"]:
        seeds = parallel.item_seeds(job.seed(), layout.aligned.series)[layout.item_series[items]]
        requests = [Request(run, job.options["paths"], int(seed)) for run, seed in zip(runs, seeds, strict=True)]
        paths = _by_row(layout, _each(job, draw_given_data, requests))
        variables |= _labelled_paths(layout, np.where(np.isinf(arrays.smoothed.sd)[:, None], np.nan, paths))
    if job.options["decompose"]:
        shocks, parts = (layout.dense(_by_row(layout, each)) for each in zip(*_each(job, decompose, runs), strict=True))
        names = shock_names(job.model)
        sources = [job.model.expansion.sources.get(names[j], names[j]) for j in driving(problem.system)]
        columns: dict[tuple[str, bool], list[int]] = {}
        for column, name in enumerate([*sources, *OTHER_SOURCES]):
            columns.setdefault((name, column < len(sources)), []).append(column)
        parts = np.stack([parts[..., each].sum(axis=-1) for each in columns.values()], axis=-1)
        variables["contribution"] = layout.labelled(parts, "time", "observation", "source")
        layout.coords["source"] = np.array([name for name, _ in columns])
        if names:
            variables["smoothed_shock"] = layout.labelled(shocks, "time", "shock")
            layout.coords["shock"] = np.array(names)
    return variables


def _labelled_paths(layout: Layout, paths: Floats) -> dict[str, Labelled]:
    dims, values = layout.labelled(layout.dense(paths), "time", "path", "state")
    time, layout.coords["path"] = dims.index("time"), np.arange(paths.shape[1])
    return {"state_paths": ((*dims[:time], "path", "time", *dims[time + 2 :]), values.swapaxes(time, time + 1))}


def _paths_of_members(job: Job, filtering: Filtering) -> Floats:
    """By a run of their own, so that asking for them changes no other result."""
    layout, count = filtering.layout, job.options["paths"]
    seeds = parallel.item_seeds(job.seed(), layout.aligned.series)[layout.item_series]
    arrays = solve(job, dataclasses.replace(filtering.problem, paths=count, seeds=seeds, full_covariance=False))
    if "paths" not in arrays.of_members:
        raise job.error("paths", f"the backend {job.options['backend']} draws none. Use the backend numba.")
    paths, rows = arrays.of_members["paths"], layout.timeline.rows_of(np.flatnonzero(layout.alive))
    # A state that is known, or that sits on a bound, is rightly the same on every path.
    spread = arrays.of_members.get("filtered_quantile", np.zeros((*arrays.filtered.mean.shape, 5)))
    uncertain = (spread[rows, :, 3] > spread[rows, :, 2]) & (spread[rows, :, 2] > spread[rows, :, 1])
    distinct = 1 + np.count_nonzero(np.diff(np.sort(paths[rows], axis=1), axis=1), axis=1)
    if (merged := (uncertain & (distinct < min(count / 4, _FEWEST_DISTINCT))).any(axis=1)).any():
        job.warn(
            f"At {merged.sum():,} of {len(rows):,} times the paths merge into a few particles, or as few as "
            f"{distinct[uncertain].min()}, and so understate the doubt. Use more `particles`, or enkf or ukf."
        )
    return paths


def _each(job: Job, function: Callable[[Any], Any], tasks: Sequence[Any]) -> list[Any]:
    parts = [(function, [tasks[i] for i in part]) for part in parallel.chunks(len(tasks), job.options)]
    return [result for results in parallel.spread(_all, parts, job.options, "smoothing") for result in results]


def _all(part: tuple[Callable[[Any], Any], Sequence[Any]]) -> list[Any]:
    return [part[0](task) for task in part[1]]


def _by_row(layout: Layout, parts: Sequence[Floats]) -> Floats:
    """The results of the items that did not fail, along the rows of all."""
    rows = np.full((len(layout.timeline), *parts[0].shape[1:]), np.nan)
    rows[layout.timeline.rows_of(np.flatnonzero(layout.alive))] = np.concatenate(parts)
    return rows
