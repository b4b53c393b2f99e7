"""From a call of `invert` to an inverse problem for each series, refusing what cannot be solved."""

import math

import numpy as np

from ssm.arrays import Floats, Integers
from ssm.data.support import check_support
from ssm.dates.calendar import time_text
from ssm.errors import DataError, listing, quote
from ssm.limits import require_memory
from ssm.methods.estimation.search.differential_evolution import EveryMemberFailed, default_population
from ssm.methods.inversion.forward import recurrence
from ssm.methods.inversion.likelihood import objective_of
from ssm.methods.inversion.problem import Box, InverseProblem
from ssm.results.layout import Layout
from ssm.spec.model import Model, Parameter
from ssm.system.equations import PARAMETER
from ssm.system.stepping.stability import other_schemes, require_stable, stable_step, step_advice
from ssm.system.system import System, system_of
from ssm.verbs.job import Job
from ssm.verbs.shared.priors import per_series
from ssm.verbs.shared.profile import check_profile
from ssm.verbs.wording import observation_text, state_text, stop_text


def set_up(job: Job) -> tuple[Layout, list[InverseProblem]]:
    model, options = job.model, job.options
    names = job.observed_names()
    if not model.estimated:
        cause = "invert has nothing to estimate. Give at least one parameter 'estimate: true', a `min` and a `max`."
        raise model.document.error(("parameters",) if model.parameters else (), cause)
    _check_options(job, system_of(model))
    estimated = _estimated(job, system_of(model))
    check_profile(job, system_of(model), estimated)
    table = job.read([*names, *model.signal_names])
    if options["misfit"] == "likelihood":
        check_support(model, table)
    aligned = job.align(table)
    system, layout = system_of(model, aligned.places), Layout(model, aligned)
    box, values = Box.of([model.parameters[i] for i in estimated]), np.array(model.values, dtype=float)
    settings = values, estimated, box, options["misfit"], options["tikhonov"], np.zeros(len(estimated), dtype=bool)
    problems = [
        InverseProblem(system, aligned.timeline.take(np.array([i])), *settings) for i in range(aligned.timeline.count)
    ]
    _check_stability(job, layout, problems[0])
    _check_memory(job, problems)
    causes = {i: cause for i, problem in enumerate(problems) if (cause := _data_fault(job, layout, i, problem))}
    layout.fail(causes, DataError)
    if model.process_variance or system.equations.stated_noise.shocks:
        job.note("invert follows the equations without process noise; `fit` allows for it.")
    return layout, problems


def _check_options(job: Job, system: System) -> None:
    if per_series(job) and not job.options["polish"]:
        raise job.error("per_series", "only the polish fits shared and own values together, so this needs `polish`.")
    variances = system.stated_variances[:: len(system.equations.places)]
    for each, variance in (
        zip(job.model.observations, variances, strict=True) if job.options["misfit"] == "likelihood" else ()
    ):
        if variance.value == 0 and each.distribution not in ("poisson", "negative-binomial"):
            cause = f"a likelihood needs the noise of {quote(each.name)}. Give it under `observation_variance`."
            raise job.error("misfit", cause)


def _estimated(job: Job, system: System) -> tuple[int, ...]:
    """The parameters to search for: those marked, less any that only variances use."""
    model = job.model
    marked = tuple(i for i, parameter in enumerate(model.parameters) if parameter.estimate)
    by_likelihood = job.options["misfit"] == "likelihood"
    programs = recurrence(system, marked, "densities" if by_likelihood else "observations")
    used = {i for each in (programs.start, programs.step, programs.report) for i in each.reads(PARAMETER)}
    if idle := [model.parameters[i].name for i in marked if i not in used]:
        cause = f"no state or observation depends on {listing(idle)}, and invert ignores "
        cause += "the states' variances" if by_likelihood else "variances"
        if len(idle) == len(marked):
            other = "" if by_likelihood else ", or `misfit: likelihood`,"
            raise model.document.error(("parameters", idle[0]), f"{cause}. Use `fit`{other} to estimate those.")
        job.warn(f"Not estimated: {cause}.")
    for i in marked:
        if i in used:
            _require_range(model, model.parameters[i])
    return tuple(i for i in marked if i in used)


def _require_range(model: Model, parameter: Parameter) -> None:
    name, path = quote(parameter.name), ("parameters", parameter.name)
    if lacking := [key for key, bound in (("min", parameter.lower), ("max", parameter.upper)) if math.isinf(bound)]:
        wanted = " and ".join(f"a `{key}`" for key in lacking)
        raise model.document.error(path, f"invert searches between bounds, so {name} needs {wanted}.")
    if parameter.log_scale and parameter.lower <= 0:
        raise model.document.error(path, f"invert searches for {name} in logarithms, so it needs a `min` above zero.")
    if not 0 < parameter.upper - parameter.lower < math.inf:
        raise model.document.error(path, f"{name} needs a `min` below its `max`, and a finite distance between them.")


def _check_stability(job: Job, layout: Layout, problem: InverseProblem) -> None:
    """Members that blow up drop out, which would hide a best fit that lies among them."""
    model, box, timeline = job.model, problem.box, layout.timeline
    if model.space is None:
        return
    require_stable(model, problem.system, timeline)
    middle, moved = problem.values[list(problem.estimated)], np.eye(len(box.names), dtype=bool)
    extremes = np.vstack([box.lower, box.upper, np.where(moved, box.lower, middle), np.where(moved, box.upper, middle)])
    if step := stable_step(model, problem.system, timeline, problem.with_estimates(extremes).T.tolist()):
        job.warn(
            f"The {model.time.scheme} step is unstable in part of the search range, where a better fit may lie. "
            f"Use 'step: {step:.2g}', narrower bounds, or {other_schemes(model)}."
        )


def _check_memory(job: Job, problems: list[InverseProblem]) -> None:
    count, options = len(problems[0].estimated), job.options
    sizes = [int(np.isfinite(problem.timeline.observed).sum()) for problem in problems]
    most, own = sum(sizes) if options["pooled"] else max(sizes), len(per_series(job)) * len(problems)
    require_memory(8.0 * most * own, "The sensitivities", "Use fewer series, or fewer parameters `per_series`.")
    members = float(min(options["population"] or default_population(count), 1e18))
    require_memory(members * (4 * most + 10 * count + 100), "The population", "Use a smaller `population`.")
    searches = len(problems) * float(min(options["restarts"] or 1, 1e18))
    require_memory(searches * (300 + count), "The searches", "Use fewer `restarts`.")


def _data_fault(job: Job, layout: Layout, series: int, problem: InverseProblem) -> str:
    assert job.table is not None
    observed, misfit = problem.timeline.observed, problem.misfit
    if np.isnan(observed).all():
        return f"{job.table.source}: there is no measurement to fit; every observation is missing."
    undefined = {"relative": observed == 0, "log1p": observed <= -1}.get(misfit, np.zeros(observed.shape, dtype=bool))
    for row, column in np.argwhere(undefined & ~problem.system.observation_angles)[:1]:
        time = time_text(layout.times[layout.timeline.starts[series] + row])
        needs = "divides by it" if misfit == "relative" else "needs values above -1"
        return (
            f"{job.table.source}, time {time}: {observation_text(problem.system, column)} is "
            f"{observed[row, column]:g}, and the misfit '{misfit}' {needs}. Choose another `misfit`."
        )
    return ""


def failure_text(layout: Layout, items: Integers, problems: list[InverseProblem], failure: EveryMemberFailed) -> str:
    """That no member could be scored, and what went wrong for one of them, in one of these series."""
    box = problems[0].box
    shares = np.full(len(box.names), 0.5) if failure.members is None else failure.members[0]
    series = max(items.tolist(), key=lambda i: objective_of(problems[i]).misfits(shares[None])[0])
    example = ", ".join(f"{name} = {value:.3g}" for name, value in zip(box.names, box.values(shares), strict=True))
    times, labels = layout.times[layout.timeline.starts[series] :], layout.aligned.series
    place = f"in series {labels[series]}, " if len(items) > 1 and labels is not None else ""
    return f"{failure} With {example}, for example, {place}{_breakdown(layout.model, problems[series], shares, times)}"


def _breakdown(model: Model, problem: InverseProblem, shares: Floats, times: Floats) -> str:
    system, objective = problem.system, objective_of(problem)
    cells = np.argwhere(~np.isnan(problem.timeline.observed))
    states = problem.states(problem.box.values(shares), problem.timeline)[: cells[-1, 0] + 1]
    for row, index in np.argwhere(~np.isfinite(states))[:1]:
        values = problem.with_estimates(problem.box.values(shares)[None])[:, 0]
        return stop_text(system, problem.timeline, row, states, values) or (
            f"{state_text(system, index)} is not finite by time {time_text(times[row])}. Check the bounds; or try "
            f"a `min` or `max` that keeps the state where the equations hold, or {step_advice(model)}."
        )
    [fitted] = objective.fitted(shares[None])
    with np.errstate(over="ignore"):
        terms, advice = objective.residuals(fitted) ** 2, "Check the bounds and that observation's equation."
    if problem.misfit == "likelihood":
        terms = -objective.solved("densities", problem.box.values(shares[None]))[0]
        advice += " Its variance must be above 0 there, and so must the mean of a lognormal or of a count above 0."
    worst = int(np.argmax(np.nan_to_num(terms, nan=np.inf, posinf=np.inf)))
    row, column = cells[worst]
    return (
        f"{observation_text(system, column)} is {fitted[worst]:g} at time {time_text(times[row])}, "
        f"where the misfit '{problem.misfit}' is not finite. {advice}"
    )
