"""From a call of `filter` or `fit` to the problem that a backend takes."""

from dataclasses import dataclass

import numpy as np

from ssm import parallel, threads
from ssm.arrays import Flags, Floats, Integers, Times
from ssm.data.alignment.clock import TOLERANCE, as_time
from ssm.data.computed.recipes import lags_of
from ssm.data.support import check_support
from ssm.data.table import Table
from ssm.dates.calendar import time_text
from ssm.errors import DataError, SpecError, listing, quote
from ssm.limits import require_memory
from ssm.methods.filtering.backend import default_filter_backend, filter_backend
from ssm.methods.filtering.problem import SETTINGS, FilterArrays, FilterProblem
from ssm.results.layout import Layout
from ssm.system.localisation import Places
from ssm.system.stepping.stability import require_stable
from ssm.system.system import System, system_of
from ssm.system.timeline import Timeline
from ssm.verbs.filter.regimes import check_regimes
from ssm.verbs.job import Job

MAX_GAUSSIAN_STATES = 400


@dataclass(frozen=True)
class Filtering:
    """One item of `problem` for each series and origin. Its timeline has only what the filter may see."""

    layout: Layout
    problem: FilterProblem
    ahead: Flags | None  # the rows after `until`


def set_up(job: Job) -> Filtering:
    model, options, used = job.model, job.options, job.observed_names()
    method, until = options["method"], options["until"]
    if until == []:
        raise job.error("until", "give at least one time.")
    table = job.read([*used, *model.signal_names], model.observation_names)
    check_support(model, table)
    aligned = job.align(table, options["horizon"])
    system = system_of(model, aligned.places)
    count = aligned.timeline.count * (len(until) if isinstance(until, list) else 1)
    rows = (len(aligned.timeline) + aligned.timeline.steps.sum()) / 2  # a step costs about as much as an update
    rows *= system.regimes.count**2 if system.regimes and system.n else 1
    default = default_filter_backend(method, count if job.verb == "filter" else 0, rows, system.n)
    options["backend"] = options["backend"] or default
    threads.allow_for(system.n)
    filter_backend(options["backend"], method, system)
    check_method(job, system)
    require_stable(model, system, aligned.timeline)
    cutoffs = None if until is None else _cutoffs(job, aligned.times)
    layout = Layout(model, aligned, ("origin", _origins(aligned.times, cutoffs)) if isinstance(until, list) else None)
    try:
        _check_memory(job, layout, system.n, system.m)
    except SpecError:
        if method not in ("enkf", "pf") or not options["smooth"] or options["paths"]:
            raise
        options["smooth"] = False
        _check_memory(job, layout, system.n, system.m)
        job.note("The smoother would need too much memory, so there are no smoothed estimates.")
    check_regimes(job, system)
    _check_questions(job, layout, system)
    timeline, ahead = layout.timeline, None
    if cutoffs is not None:
        limits = np.repeat(np.tile(cutoffs, aligned.timeline.count), np.diff(timeline.starts))
        ahead = layout.times > (limits if table.has_dates else limits + TOLERANCE * model.time.step)
    if ahead is not None or len(used) < len(model.observations):
        hidden = np.repeat([name not in used for name in model.observation_names], len(system.equations.places))
        timeline = timeline.observing(
            np.where(hidden | (False if ahead is None else ahead[:, None]), np.nan, timeline.observed)
        )
    _fail_blind_items(layout, timeline.observed, table, until)
    if options["horizon"] and model.held_names:
        job.note("Past the data, inputs and controls hold their last values.")
    if options["horizon"] or until is not None:
        _warn_of_earlier_data(job)
    seeds = None
    if method in ("enkf", "pf") or options.get("optimizer") == "de":
        seeds = parallel.item_seeds(job.seed(), aligned.series)[layout.item_series]
    return Filtering(layout, problem_of(job, system, timeline, seeds), ahead)


def _warn_of_earlier_data(job: Job) -> None:
    model = job.model
    if lags := lags_of(model.observation_names, model.inputs, model.data):
        job.warn(
            f"Forecasts do not feed back into {listing(lags)}, made from an observation's earlier data. Such an input "
            "takes the actual data after `until`, and stands still past the table's end, so these are not true "
            "forecasts. For those, make the series a state and write its lags in `dynamics`."
        )


def check_method(job: Job, system: System) -> None:
    method, options = job.options["method"], job.options
    for name in ["inflation"] * (options["inflation"] != 1) + ["localisation"] * bool(options["localisation"]):
        if method != "enkf":
            job.note(f"`{name}` is for enkf, and {method} ignores it.")
        elif name not in filter_backend(options["backend"], method, system).features:
            raise job.error(name, f"the backend {quote(options['backend'])} lacks this. Use the backend numba.")
        elif name == "localisation" and not Places(system).placed.any():
            raise job.error(name, "this needs states along `space` or a numbered set, such as x[i] with sets: {i: 40}.")
    if method == "ukf" and system.n and system.n + job.options["kappa"] <= 0:
        raise job.error("kappa", f"it must be above minus the number of states, {-system.n}.")
    if method in ("ekf", "ukf", "mhe") and job.model.space and system.n > MAX_GAUSSIAN_STATES:
        cause = f"{method} takes at most {MAX_GAUSSIAN_STATES} states at nodes, not {system.n:,}; use enkf."
        raise job.error("method", cause)


def problem_of(job: Job, system: System, timeline: Timeline, seeds: Integers | None) -> FilterProblem:
    model, options = job.model, job.options
    return FilterProblem(
        system,
        timeline,
        np.tile(np.array(model.values, dtype=float), (timeline.count, 1)),
        full_covariance=options["covariance"] == "full",
        seeds=seeds,
        **{name: options[name] for name in ("method", "smooth", *SETTINGS)},
    )


def solve(job: Job, problem: FilterProblem) -> FilterArrays:
    parts = parallel.chunks(problem.timeline.count, job.options)
    tasks = [(job.options["backend"], problem.take(part)) for part in parts]
    return FilterArrays.joined(problem, parallel.spread(_run, tasks, job.options, "filtering"))


def _run(task: tuple[str, FilterProblem]) -> FilterArrays:
    name, problem = task
    arrays: FilterArrays = filter_backend(name, problem.method, problem.system).run(problem)
    return arrays


def _cutoffs(job: Job, times: Times) -> Times:
    until = job.options["until"]
    return np.unique(
        [as_time(each, times, "until", last=True) for each in (until if isinstance(until, list) else [until])]
    )


def _origins(times: Times, cutoffs: Times | None) -> Times:
    """A date such as 2005 stands for the last time seen in it, which is how users will select it."""
    assert cutoffs is not None
    if times.dtype.kind != "M":
        return cutoffs
    known = np.unique(times)
    last_seen: Times = known[np.maximum(np.searchsorted(known, cutoffs, side="right") - 1, 0)]
    return last_seen if len(np.unique(last_seen)) == len(cutoffs) else cutoffs


def _fail_blind_items(layout: Layout, observed: Floats, table: Table, until: object) -> None:
    starts = layout.timeline.starts
    # Nearly every series shows a value in its first row, which spares a pass over the rest.
    suspects = np.flatnonzero(np.isnan(observed[starts[:-1]]).all(axis=1))
    blind = [i for i in suspects.tolist() if np.isnan(observed[starts[i] : starts[i + 1]]).all()]
    cause = "there is no observation to filter" + ("" if until is None else " at or before `until`")
    layout.fail(
        {i: f"{table.source}: {cause}; the first time is {time_text(layout.times[starts[i]])}." for i in blind},
        DataError,
    )


def _check_questions(job: Job, layout: Layout, system: System) -> None:
    options, cells = job.options, float(np.prod(layout.shape, dtype=float))
    for name in (name for name in ("paths", "decompose") if options[name]):
        if options["method"] == "mhe" or not options["smooth"]:
            raise job.error(name, "this needs a smoother: use method ekf or ukf, and leave `smooth` on.")
    if options["decompose"] and options["method"] in ("enkf", "pf"):
        raise job.error("decompose", "this needs a Kalman smoother: use method ekf or ukf.")
    if options["method"] == "enkf" and (options["paths"] or 0) > options["particles"]:
        raise job.error("paths", "each path is a member of the ensemble, so this needs at least as many `particles`.")
    if options["decompose"]:
        if job.model.space:
            raise job.error("decompose", "a model with `space` has shocks at every node, and is not decomposed.")
        sources = len(job.model.shocks) + len(job.model.process_variance) + 2
        require_memory(3 * cells * sources * (system.m + 1), "The decomposition", "Use less data.")
    require_memory(3 * cells * min(options["paths"] or 0, 1e18) * system.n, "The paths", "Ask for fewer `paths`.")


def _check_memory(job: Job, layout: Layout, n: int, m: int) -> None:
    options, cells = job.options, float(np.prod(layout.shape, dtype=float))
    gaussian, full = options["method"] in ("ekf", "ukf", "mhe"), options["covariance"] == "full"
    stages = 2 + options["smooth"]
    squares = stages if full else (stages - 2) * gaussian
    per_row = stages * 2 * n + squares * n * n + 8 * m + 6
    copies = len(layout.timeline) * ((cells > len(layout.timeline)) + parallel.is_spread(options))
    remedy = (
        "Use `covariance: diagonal`" + (" and `smooth: false`" if stages == 3 else "") if squares else "Use less data"
    )
    require_memory((cells + copies) * per_row, "The result", f"{remedy}.")
    if not gaussian and options["smooth"]:
        kept = min(options["particles"], 1e18) * (n + 2) * (3 * np.diff(layout.timeline.starts).max() ** 0.5 + 10)
        require_memory(kept, "The smoother", "Use fewer `particles`, or `smooth: false`.")
    if not gaussian:
        require_memory(
            float(min(options["particles"], 1e18)) * (4 * n + 3 * m),
            "The particles",
            "Use fewer `particles`.",
        )
