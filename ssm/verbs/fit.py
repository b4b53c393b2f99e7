"""The verb `fit`."""

import dataclasses
from collections.abc import Callable
from typing import Unpack

import numpy as np
import xarray as xr

from ssm import parallel
from ssm.arrays import Flags, Floats, Integers
from ssm.dates.calendar import time_text
from ssm.errors import SolverError, listing, quote
from ssm.methods.estimation.likelihood import Unknowns
from ssm.methods.estimation.marginal import multiplying_diffuse
from ssm.methods.estimation.maximum_likelihood import Fitted, Task, fit_task, search_box
from ssm.methods.estimation.starts import Roles
from ssm.methods.estimation.uncertainty import Uncertainty
from ssm.methods.filtering.problem import FilterArrays
from ssm.methods.step_error import Estimate
from ssm.options import FitOptions
from ssm.results.layout import Labelled, Layout
from ssm.spec.loading import ModelSource
from ssm.verbs.filter.questions import answers
from ssm.verbs.filter.setup import Filtering, set_up, solve
from ssm.verbs.filter.variables import filter_variables
from ssm.verbs.job import Data, Job, Values, Where, public_verb
from ssm.verbs.step_error import check_estimate, check_filter

_SERIES_PER_TASK = 4
_FITS_CHECKED = 3  # of a panel, for the error of their steps
_NOWHERE = "at the starting values, and at all others tried"
_DOUBTS = {
    "not converged": "The optimiser did not converge, so the estimates may not be the maximum and their errors may "
    "be wrong. Try other starting values, a `min` and `max`, `optimizer: de`, or for pf more `particles`.",
    "generations": "The global search ran out of generations, so a higher maximum may exist. Narrow `min` and `max`.",
}


@public_verb
def fit(
    model: ModelSource,
    data: Data = None,
    *,
    parameters: Values = None,
    where: Where = None,
    **options: Unpack[FitOptions],
) -> xr.Dataset:
    """Estimate the parameters marked `estimate` by maximum likelihood, and filter with them.

    This maximises the filter's log-likelihood within each parameter's `min` and `max`, starting from its
    `value`. Standard errors come from the observed information, which is minus the Hessian at the maximum.
    The result has all that `filter` gives. See docs/fit.md.
    """
    job = Job("fit", model, data, parameters, where, options)
    if not job.model.estimated:
        cause = "there is nothing to fit; mark a parameter with 'estimate: true'."
        raise job.model.document.error(("parameters",), cause)
    filtering, unknowns = set_up(job), Unknowns.of(job.model)
    layout, problem = filtering.layout, filtering.problem
    groups, fits = _fit_groups(job, filtering, unknowns)
    values = problem.parameters.copy()
    for group, fitted in zip(groups, fits, strict=True):
        values[np.ix_(group, unknowns.positions)] = fitted.estimate
    filtering = dataclasses.replace(filtering, problem=dataclasses.replace(problem, parameters=values))
    arrays, fitted_items = solve(job, filtering.problem), layout.alive
    try:
        variables = filter_variables(job, filtering, arrays)
    except SolverError as fault:
        found = any(fitted.stop_reason != "failed" for fitted in fits)
        tried = f"at the estimates, {listing(_values_text(unknowns, fits[0]))}" if found else _NOWHERE
        raise SolverError(f"the filter fails {tried}: {fault}") from None
    if multiplying := multiplying_diffuse(problem.system, tuple(unknowns.positions.tolist())):
        names = listing([quote(job.model.parameter_names[position]) for position in multiplying])
        job.note(
            f"A diffuse state is multiplied by {names}, so the estimates maximise the marginal likelihood. "
            "`loglik` is the diffuse one, as in `filter`, and may be higher elsewhere."
        )
    variables |= answers(job, filtering, arrays)
    loglik, counts = _fitted_data(job, filtering, arrays, fitted_items)
    totals = np.array([(loglik[group].sum(), counts[group].sum()) for group in groups])
    _remark(job, layout, groups, fits)
    _check_step(job, filtering, arrays, unknowns, groups, fits)
    return job.finish(variables | _estimates(job, layout, groups, fits, totals), layout.coords)


def _check_step(
    job: Job, filtering: Filtering, arrays: FilterArrays, unknowns: Unknowns, groups: list[Integers], fits: list[Fitted]
) -> None:
    alive = filtering.layout.alive
    for items, fitted in [*zip(groups, fits, strict=True)][:: -(-len(fits) // _FITS_CHECKED)]:
        if fitted.uncertainty and len(items := items[alive[items]]):
            columns = np.tile(np.arange(len(unknowns.names)), (len(items), 1))
            estimate = Estimate(items, unknowns.positions, columns, fitted.estimate, fitted.uncertainty.covariance)
            check_estimate(job, filtering.problem, estimate, unknowns.names)
    check_filter(job, filtering.problem, arrays, alive)


def _values_text(unknowns: Unknowns, fitted: Fitted) -> list[str]:
    return [f"{name} = {value:.6g}" for name, value in zip(unknowns.names, fitted.estimate, strict=True)]


def _fit_groups(job: Job, filtering: Filtering, unknowns: Unknowns) -> tuple[list[Integers], list[Fitted]]:
    """The items that share a fit, and that fit. No two origins do, so none sees another's data."""
    layout, options = filtering.layout, job.options
    alive = np.flatnonzero(layout.alive)
    roles = Roles.of(job.model)
    if options["optimizer"] == "de":
        unbounded = np.isinf(unknowns.upper - unknowns.lower)
        if (unbounded & roles.guessed).any():
            job.note("For want of a `value` and bounds, the global search kept near the local estimates.")
        ranges = zip(unknowns.names, *search_box(unknowns), unbounded & ~roles.guessed, strict=True)
        if assumed := [f"{name} from {low:.3g} to {high:.3g}" for name, low, high, open_ended in ranges if open_ended]:
            job.note(f"For want of a `min` and `max`, the global search took {listing(assumed)}.")
    if options["pooled"]:
        parts = groups = [
            each for origin in range(layout.repeats) if len(each := alive[alive % layout.repeats == origin])
        ]
    else:
        parts = [alive[part] for part in parallel.chunks(len(alive), options, _SERIES_PER_TASK)]
        groups = list(alive[:, None])
    settings = (unknowns, options["optimizer"], options["pooled"], roles)
    # A forecast that fails would otherwise rule out the parameters that led to it.
    problem = dataclasses.replace(filtering.problem, timeline=filtering.problem.timeline.without_forecast())
    tasks = [Task(options["backend"], problem.take(part), *settings) for part in parts]
    return groups, [fitted for each in parallel.spread(fit_task, tasks, options, "fitting") for fitted in each]


def _fitted_data(job: Job, filtering: Filtering, arrays: FilterArrays, tried: Flags) -> tuple[Floats, Integers]:
    """Each item's log-likelihood and count of values, or zeros if it had no part in the estimates."""
    problem, counted = filtering.problem, filtering.layout.alive
    with np.errstate(all="ignore"):
        loglik = np.add.reduceat(arrays.loglik_step, problem.timeline.starts[:-1])
        # A series whose forecast alone failed has still shaped a pooled fit.
        if job.options["pooled"] and len(lost := np.flatnonzero(tried & ~counted)):
            past = dataclasses.replace(problem, timeline=problem.timeline.without_forecast()).take(lost)
            again = solve(job, past)
            loglik[lost] = np.add.reduceat(again.loglik_step, past.timeline.starts[:-1])
            counted[lost] = (again.failures[:, 0] == 0) & np.isfinite(loglik[lost])
    counts = np.add.reduceat(np.isfinite(problem.timeline.observed).sum(axis=1), problem.timeline.starts[:-1])
    return np.where(counted, loglik, 0), counts * counted


def _estimates(
    job: Job, layout: Layout, groups: list[Integers], fits: list[Fitted], totals: Floats
) -> dict[str, Labelled]:
    count, (loglik, values) = len(job.model.estimated), totals.T
    nothing = np.full((count, count), np.nan)
    by_group = {
        "estimate": [fit.estimate for fit in fits],
        "standard_error": [fit.uncertainty.standard_error if fit.uncertainty else nothing[0] for fit in fits],
        "estimate_cov": [fit.uncertainty.covariance if fit.uncertainty else nothing for fit in fits],
        "aic": 2 * count - 2 * loglik,
        "bic": count * np.log(np.maximum(values, 1)) - 2 * loglik,
        "stop_reason": [fit.stop_reason for fit in fits],
    }
    owner = np.zeros(len(layout.item_series), dtype=np.int64)
    for index, group in enumerate(groups):
        owner[group] = index
    variables = {}
    for name, each in by_group.items():
        by_item = np.asarray(each)[owner]
        dense = layout.dense_items(by_item, "failed" if name == "stop_reason" else np.nan)
        dims, array = layout.labelled(dense, *("parameter", "parameter_other")[: by_item.ndim - 1])
        if job.options["pooled"] and "series" in dims:
            # Any series that did not fail holds the shared value.
            holder = layout.dense_items(layout.alive, False).argmax(axis=0)
            dims, array = dims[1:], dense[holder, np.arange(layout.repeats)].reshape(array.shape[1:])
        variables[name] = (dims, array)
    return variables


def _remark(job: Job, layout: Layout, groups: list[Integers], fits: list[Fitted]) -> None:
    def tell(say: Callable[[str], None], sentences: Callable[[Fitted, Uncertainty], list[str]]) -> None:
        found = [
            (int(group[0]), said)
            for group, fitted in zip(groups, fits, strict=True)
            if fitted.uncertainty and layout.alive[group].any() and (said := sentences(fitted, fitted.uncertainty))
        ]
        for item, said in found[:1]:
            several = f"In {len(found):,} of {len(fits):,} fits, such as {_label(job, layout, item)}: {said[0]}"
            for sentence in said if len(fits) == 1 else [several]:
                say(sentence)

    tell(job.warn, lambda fitted, _: [_DOUBTS[fitted.stop_reason]] if fitted.stop_reason in _DOUBTS else [])
    tell(job.warn, lambda _, uncertainty: uncertainty.warnings)
    tell(job.note, lambda _, uncertainty: uncertainty.notes)


def _label(job: Job, layout: Layout, item: int) -> str:
    series, parts = layout.aligned.series, []
    if series is not None and not job.options["pooled"]:
        parts.append(str(series[layout.item_series[item]]))
    if "origin" in layout.coords:
        parts.append(f"until {time_text(layout.coords['origin'][item % layout.repeats])}")
    return " ".join(parts)
