"""The verb `fit`."""

import dataclasses
from collections.abc import Callable
from typing import Any, Unpack

import numpy as np
import xarray as xr

from ssm import parallel
from ssm.arrays import Flags, Floats, Integers
from ssm.errors import SolverError, listing, quote
from ssm.methods.estimation.likelihood import Unknowns
from ssm.methods.estimation.marginal import multiplying_diffuse
from ssm.methods.estimation.maximum_likelihood import Fitted, Task, fit_task, profiling, search_box
from ssm.methods.estimation.profile import Profiling
from ssm.methods.estimation.search.starts import Roles
from ssm.methods.estimation.uncertainty import Uncertainty
from ssm.methods.filtering.problem import FilterArrays
from ssm.methods.posterior.mode import PriorTerm
from ssm.options import FitOptions
from ssm.results.layout import Labelled
from ssm.spec.loading import ModelSource
from ssm.spec.placeholders import inside
from ssm.verbs.filter.questions import answers
from ssm.verbs.filter.setup import Filtering, set_up, solve
from ssm.verbs.filter.variables import filter_variables
from ssm.verbs.job import Data, Job, Values, Where, public_verb
from ssm.verbs.shared.priors import Groups, Priors
from ssm.verbs.shared.profile import check_profile, profile_variables
from ssm.verbs.shared.step_error import check_estimates, check_filter

_SERIES_PER_TASK = 4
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
    With `map`, the priors are added to it. The result has all that `filter` gives. See docs/fit.md.

    >>> run = ssm.fit("nile")
    >>> run["estimate"].round(-1).to_pandas().to_dict()
    {'level_variance': 1470.0, 'flow_variance': 15100.0}
    """
    job = Job("fit", model, data, parameters, where, options)
    if not job.model.estimated:
        cause = "there is nothing to fit; mark a parameter with 'estimate: true'."
        raise job.model.document.error(("parameters",), cause)
    filtering, unknowns = set_up(job), Unknowns.of(job.model)
    layout, problem = filtering.layout, filtering.problem
    check_profile(job, problem.system, unknowns.positions)
    groups = Groups(job, layout)
    fits = _fit_groups(job, filtering, unknowns, groups)
    values = problem.parameters.copy()
    for index, (items, fitted) in enumerate(zip(groups.items, fits, strict=True)):
        values[np.ix_(items, unknowns.positions)] = fitted.estimate[groups.columns(index)]
    filtering = dataclasses.replace(filtering, problem=dataclasses.replace(problem, parameters=values))
    arrays, fitted_items = solve(job, filtering.problem), layout.alive
    try:
        variables = filter_variables(job, filtering, arrays)
    except SolverError as fault:
        found = any(fitted.stop_reason != "failed" for fitted in fits)
        tried = f"at the estimates, {listing(_values_text(groups.names(0), fits[0]))}" if found else _NOWHERE
        raise SolverError(f"the filter fails {tried}: {fault}") from None
    if multiplying := multiplying_diffuse(problem.system, tuple(unknowns.positions.tolist())):
        names = listing([quote(job.model.parameter_names[position]) for position in multiplying])
        job.note(
            f"A diffuse state is multiplied by {names}, so the estimates maximise the marginal likelihood. "
            "`loglik` is the diffuse one, as in `filter`, and may be higher elsewhere."
        )
    variables |= answers(job, filtering, arrays)
    loglik, counts = _fitted_data(job, filtering, arrays, fitted_items)
    totals = np.array([(loglik[group].sum(), counts[group].sum()) for group in groups.items])
    _remark(job, groups, fits)
    peaks = {index: (each.estimate, each.uncertainty.covariance) for index, each in enumerate(fits) if each.uncertainty}
    check_estimates(job, filtering.problem, unknowns.positions, groups, peaks)
    check_filter(job, filtering.problem, arrays, layout.alive)
    if job.options["profile"]:
        variables |= profile_variables(job, groups, _profilings(job, filtering, unknowns, groups, fits, counts > 0))
    return job.finish(variables | _estimates(groups, fits, totals), layout.coords)


def _profilings(
    job: Job, filtering: Filtering, unknowns: Unknowns, groups: Groups, fits: list[Fitted], counted: Flags
) -> dict[int, Profiling]:
    problem = dataclasses.replace(filtering.problem, timeline=filtering.problem.timeline.without_forecast())
    settings = (unknowns, "local", True, Roles.of(job.model), groups.local)
    return {
        group: profiling(
            Task(job.options["backend"], problem.take(items), *settings, groups.names(group)),
            fits[group],
            np.flatnonzero(counted[items]),
        )
        for group, items in enumerate(groups.items)
        if fits[group].uncertainty and counted[items].any()
    }


def _values_text(names: list[str], fitted: Fitted) -> list[str]:
    return [f"{name} = {value:.6g}" for name, value in zip(names, fitted.estimate, strict=True)]


def _fit_groups(job: Job, filtering: Filtering, unknowns: Unknowns, groups: Groups) -> list[Fitted]:
    options, roles = job.options, Roles.of(job.model)
    # A forecast that fails would otherwise rule out the parameters that led to it.
    problem = dataclasses.replace(filtering.problem, timeline=filtering.problem.timeline.without_forecast())
    term = None
    if options["map"]:
        priors = Priors.of(job, unknowns, mode=True)
        term, lower, upper = (
            PriorTerm(priors.joint, priors.data(job, problem, groups.items)),
            priors.joint.lower,
            priors.joint.upper,
        )
        start = [x if a <= x <= b else inside(x, a, b) for x, a, b in zip(unknowns.start, lower, upper, strict=True)]
        unknowns = dataclasses.replace(unknowns, start=np.array(start), lower=lower, upper=upper)
        _remark_on_priors(job, term, unknowns.start)
    if options["optimizer"] == "de":
        unbounded = np.isinf(unknowns.upper - unknowns.lower)
        if (unbounded & roles.guessed).any():
            job.note("For want of a `value` and bounds, the global search kept near the local estimates.")
        ranges = zip(unknowns.names, *search_box(unknowns), unbounded & ~roles.guessed, strict=True)
        if assumed := [f"{name} from {low:.3g} to {high:.3g}" for name, low, high, open_ended in ranges if open_ended]:
            job.note(f"For want of a `min` and `max`, the global search took {listing(assumed)}.")
    tasks, settings = [], (unknowns, options["optimizer"], options["pooled"], roles, groups.local)
    for part in parallel.chunks(len(groups.items), options, 1 if options["pooled"] else _SERIES_PER_TASK):
        items = np.concatenate([groups.items[group] for group in part])
        own = None if term is None else PriorTerm(term.prior, term.data[items])
        tasks.append(Task(options["backend"], problem.take(items), *settings, groups.names(part[0]), own))
    return [fitted for each in parallel.spread(fit_task, tasks, options, "fitting") for fitted in each]


def _remark_on_priors(job: Job, term: PriorTerm, start: Floats) -> None:
    prior, data = term.prior, np.tile(term.data.mean(axis=0), (len(start), 1))
    job.note("The estimates are the posterior's mode, with errors from its Hessian. `loglik` leaves the prior out.")
    edges = (np.where(np.eye(len(start), dtype=bool), bound, start) for bound in (prior.lower, prior.upper))
    if (endless := np.any([(prior.density(each, data) == np.inf).any(axis=1) for each in edges], axis=0)).any():
        job.warn(
            f"The prior of {listing(np.array(prior.names)[endless])} is infinite at a bound, so the highest mode may "
            "lie there whatever the data say. Use a shape of at least 1, or `sample`."
        )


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


def _estimates(groups: Groups, fits: list[Fitted], totals: Floats) -> dict[str, Labelled]:
    count, (loglik, values) = np.array([len(fit.estimate) for fit in fits]), totals.T
    nothing = [np.full((size, size), np.nan) for size in count]
    by_group: dict[str, Any] = {
        "estimate": [fit.estimate for fit in fits],
        "standard_error": [
            fit.uncertainty.standard_error if fit.uncertainty else no[0] for fit, no in zip(fits, nothing, strict=True)
        ],
        "estimate_cov": [
            fit.uncertainty.covariance if fit.uncertainty else no for fit, no in zip(fits, nothing, strict=True)
        ],
        "aic": 2 * count - 2 * loglik,
        "bic": count * np.log(np.maximum(values, 1)) - 2 * loglik,
        "stop_reason": [fit.stop_reason for fit in fits],
    }
    return {
        name: groups.labelled(
            dict(enumerate(each)),
            *("parameter", "parameter_other")[: np.ndim(each[0])],
            missing="failed" if name == "stop_reason" else np.nan,
        )
        for name, each in by_group.items()
    }


def _remark(job: Job, groups: Groups, fits: list[Fitted]) -> None:
    alive = groups.layout.alive

    def tell(say: Callable[[str], None], sentences: Callable[[Fitted, Uncertainty], list[str]]) -> None:
        found = [
            (group, said)
            for group, fitted in enumerate(fits)
            if fitted.uncertainty
            and alive[groups.items[group]].any()
            and (said := sentences(fitted, fitted.uncertainty))
        ]
        for group, said in found[:1]:
            several = f"In {len(found):,} of {len(fits):,} fits, such as {groups.name(group)}: {said[0]}"
            for sentence in said if len(fits) == 1 else [several]:
                say(sentence)

    tell(job.warn, lambda fitted, _: [_DOUBTS[fitted.stop_reason]] if fitted.stop_reason in _DOUBTS else [])
    tell(job.warn, lambda _, uncertainty: uncertainty.warnings)
    tell(job.note, lambda _, uncertainty: uncertainty.notes)
