"""Maximum likelihood for groups of series: the work that one process does.

The estimate maximises the sum of log p(y[t] | y[<t]), the prediction error decomposition (Harvey, 1989, section 3.4).
"""

import dataclasses
import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ssm.arrays import Flags, Floats, Integers
from ssm.errors import listing
from ssm.methods.estimation.likelihood import Surface, Unknowns, gradient_of, likelihood_of, surface
from ssm.methods.estimation.marginal import marginal
from ssm.methods.estimation.per_series import Pool, columns_of, flattened, origins
from ssm.methods.estimation.profile import Profiling
from ssm.methods.estimation.roots import Coordinates
from ssm.methods.estimation.search.differential_evolution import EveryMemberFailed, Settings, minimise
from ssm.methods.estimation.search.optimise import maximise
from ssm.methods.estimation.search.regime_starts import find_regime_starts
from ssm.methods.estimation.search.response_surface import maximise_noisy
from ssm.methods.estimation.search.starts import Roles, find_starts
from ssm.methods.estimation.thresholds import Optimiser, maximise_over_thresholds, plateaus, rough, thresholds_among
from ssm.methods.estimation.uncertainty import Uncertainty, assess, bound_warnings
from ssm.methods.filtering.backend import Gradient, Likelihood
from ssm.methods.filtering.problem import FilterProblem

OPEN_RANGE = 1e4  # where a bound is missing, a global search goes this factor beyond the value


@dataclass(frozen=True)
class Task:
    backend: str
    problem: FilterProblem
    unknowns: Unknowns
    optimizer: str
    pooled: bool  # one fit to all the problem's series, and not one to each
    roles: Roles
    local: Flags  # the unknowns that differ by series in a pooled fit
    labels: list[str]  # of the estimates, which have those once for each series
    # For a posterior's mode: adds the prior to a likelihood and its gradient, which will be summed over so many series.
    prior: Callable[[Likelihood, Gradient | None, int], tuple[Likelihood, Gradient | None]] | None = None


@dataclass(frozen=True)
class Fitted:
    estimate: Floats
    uncertainty: Uncertainty | None  # None if the filter fails wherever it was tried
    stop_reason: str


def fit_task(task: Task) -> list[Fitted]:
    likelihood = marginal(likelihood_of(task.backend, task.problem), task.problem, task.unknowns.positions)
    gradient = gradient_of(task.backend, task.problem, task.unknowns.positions)
    everything = np.arange(task.problem.timeline.count)
    if task.pooled:
        return [_fit_pooled(task, likelihood, gradient, everything)]
    return [_fit(task, likelihood, gradient, series) for series in everything[:, None]]


def _fit_pooled(task: Task, likelihood: Likelihood, gradient: Gradient | None, everything: Integers) -> Fitted:
    """A series whose filter fails is left out, unless it recovers at the others' estimate."""

    def working(point: Floats) -> Integers:
        parameters = task.problem.parameters.copy()
        parameters[:, task.unknowns.positions] = point
        return everything[np.isfinite(likelihood(parameters, everything))]

    series, pooled = working(task.unknowns.start), dataclasses.replace(task, prior=None) if task.local.any() else task
    while True:
        fitted = _fit(pooled, likelihood, gradient, series if len(series) else everything)
        if not len(series) or len(recovered := working(fitted.estimate)) <= len(series):
            return _fit_per_series(task, likelihood, gradient, fitted.estimate) if task.local.any() else fitted
        series = recovered


def _fit_per_series(task: Task, likelihood: Likelihood, gradient: Gradient | None, pooled: Floats) -> Fitted:
    """From the estimate with all values alike, fit each series' own values, and then everything together."""
    unknowns, local, count = task.unknowns, task.local, task.problem.timeline.count
    values, rows = task.problem.parameters.copy(), np.tile(pooled, (count, 1))
    values[:, unknowns.positions] = pooled
    own = dataclasses.replace(unknowns, start=np.where(pooled == 0, unknowns.start, pooled)).part(np.flatnonzero(local))
    roles = Roles(*(each[local] for each in dataclasses.astuple(task.roles)))
    alone = dataclasses.replace(
        task, problem=dataclasses.replace(task.problem, parameters=values), unknowns=own, roles=roles, prior=None
    )
    fits = [_fit(alone, likelihood, gradient, series) for series in np.arange(count)[:, None]]
    rows[:, local], working = (
        [each.estimate for each in fits],
        np.flatnonzero([bool(each.uncertainty) for each in fits]),
    )
    places = columns_of(local, count)
    estimate = flattened(rows[None], places)[0]
    if not len(working):
        return Fitted(estimate, None, "failed")
    pool = Pool(values[0], unknowns.positions, columns_of(local, len(working)), working, _polynomials(task))
    kept, origin = np.unique(places[working]), origins(local, count)
    flat = dataclasses.replace(unknowns.part(origin[kept]), names=[task.labels[i] for i in kept])
    if task.prior:
        likelihood, gradient = task.prior(likelihood, gradient, len(working))
    f = pool.surface(likelihood, None if thresholds_among(task.problem.system, unknowns.positions) else gradient)
    # A prior may exclude a bound that the likelihood alone chose.
    start = max((estimate[kept], estimate[kept] + 0.01 * (flat.start - estimate[kept])), key=lambda x: f(x[None])[0])
    x, loglik, (_, information, accuracy), converged = _optimiser(task, 0)(f, flat, start)
    estimate[kept], held = x, (x == flat.lower) | (x == flat.upper)
    if np.isinf(loglik):
        return Fitted(estimate, None, "failed")
    found = assess(information, x, flat.names, flat.lower, flat.upper, accuracy, held, f)
    covariance = np.full((len(estimate), len(estimate)), np.nan)
    covariance[np.ix_(kept, kept)] = found.covariance
    uncertainty = dataclasses.replace(found, standard_error=np.sqrt(covariance.diagonal()), covariance=covariance)
    return Fitted(estimate, uncertainty, "converged" if converged else "not converged")


def profiling(task: Task, fitted: Fitted, working: Integers) -> Profiling:
    """For the one fit of a task, of whose series the `working` ones count."""
    assert fitted.uncertainty
    unknowns, problem = task.unknowns, task.problem
    # A lone coefficient has its limits as bounds. Those of a longer polynomial are a wall in the surface.
    lone = [each for each in _polynomials(task) if len(each[0]) == 1]
    unknowns = Coordinates(unknowns, lone, problem.parameters[0]).unknowns
    flat = dataclasses.replace(unknowns.part(origins(task.local, problem.timeline.count)), names=task.labels)
    surface, continuous = functools.partial(_surface, task, working), problem.system.equations.model.time.continuous
    # More steps would take other draws.
    return Profiling(
        surface, flat, fitted.estimate, fitted.uncertainty.covariance, continuous and problem.method != "enkf"
    )


def _surface(task: Task, working: Integers, parts: int) -> Surface:
    problem = dataclasses.replace(task.problem, timeline=task.problem.timeline.subdivided(parts))
    positions, columns = task.unknowns.positions, columns_of(task.local, problem.timeline.count)[working]
    likelihood = marginal(likelihood_of(task.backend, problem), problem, positions)
    gradient = None if thresholds_among(problem.system, positions) else gradient_of(task.backend, problem, positions)
    return Pool(problem.parameters[0], positions, columns, working, _polynomials(task)).surface(likelihood, gradient)


def _polynomials(task: Task) -> list[tuple[Integers, int]]:
    model = task.problem.system.equations.model
    return [(np.array([*map(model.parameter_names.index, p.parameters)]), p.sign) for p in model.polynomials]


def _optimiser(task: Task, seed: int) -> Optimiser:
    return functools.partial(maximise_noisy, seed=seed) if task.problem.method == "pf" else maximise


def _fit(task: Task, likelihood: Likelihood, gradient: Gradient | None, series: Integers) -> Fitted:
    problem, values = task.problem, task.problem.parameters[series[0]]
    model, seed = problem.system.equations.model, 0 if problem.seeds is None else int(problem.seeds[series[0]])
    if task.prior:
        likelihood, gradient = task.prior(likelihood, gradient, len(series))
    coordinates = Coordinates(task.unknowns, _polynomials(task), values)
    found = thresholds_among(problem.system, task.unknowns.positions)
    # A gradient does not see the jumps that a threshold makes.
    natural = surface(likelihood, values, task.unknowns, series, None if found else gradient)
    f, unknowns = coordinates.surface(natural), coordinates.unknowns
    guess = unknowns.start
    if task.roles.guessed.any() or model.regimes:
        observed = problem.take(series).timeline.observed
        observed = observed.reshape(len(observed), len(model.observations), -1)
        find = functools.partial(find_regime_starts, model) if model.regimes else find_starts
        usual, guess = find(f, unknowns, task.roles, observed, smooth=problem.method != "pf")
        unknowns = dataclasses.replace(unknowns, start=guess if task.optimizer == "de" else usual)
    start, exhausted = _evolved(f, unknowns, seed) if task.optimizer == "de" else (guess, False)
    optimiser = _optimiser(task, seed)
    if found:
        maximum = maximise_over_thresholds(f, unknowns, start, optimiser, task.problem.take(series), found)
    else:
        maximum = optimiser(f, unknowns, start)
    if np.isinf(maximum.loglik):
        return Fitted(coordinates.natural(maximum.point), None, "failed")
    bounds, (_, information, accuracy) = (unknowns.lower, unknowns.upper), maximum.quadratic
    x, steps = plateaus(f, maximum.point, found, *bounds)
    held = (x == unknowns.lower) | (x == unknowns.upper)
    edge, information = coordinates.on_circle(x), coordinates.natural_information(x, information)
    x, bounds = coordinates.natural(x), (task.unknowns.lower, task.unknowns.upper)
    uncertainty = assess(information, x, unknowns.names, *bounds, accuracy, held | edge, natural, steps, rough(found))
    if edge.any():
        names = np.array(unknowns.names)
        root = (
            f"No error bar for {listing(names[edge])}: the estimate has a root on the unit circle. In an MA part that "
            "suggests one difference too many, and in an AR part one too few."
        )
        warnings = [root, *bound_warnings(names, x, *bounds, held & ~edge), *uncertainty.warnings[1:]]
        uncertainty = dataclasses.replace(uncertainty, warnings=warnings)
    return Fitted(
        x, uncertainty, "not converged" if not maximum.converged else "generations" if exhausted else "converged"
    )


def search_box(unknowns: Unknowns) -> tuple[Floats, Floats]:
    """The range of a global search."""
    size = np.where(unknowns.start == 0, 1, np.abs(unknowns.start))
    reach = np.where(unknowns.logarithmic, OPEN_RANGE, np.sqrt(OPEN_RANGE)) * size
    upper = np.where(
        np.isinf(unknowns.upper), np.where(unknowns.logarithmic, 0, unknowns.start) + reach, unknowns.upper
    )
    lower = np.where(np.isinf(unknowns.lower), unknowns.start - reach, unknowns.lower)
    return np.where(unknowns.logarithmic & (lower == 0), np.minimum(size, upper) / OPEN_RANGE, lower), upper


def _evolved(f: Surface, unknowns: Unknowns, seed: int) -> tuple[Floats, bool]:
    """The best point of a differential evolution, and whether that ran out of generations."""
    logarithmic = unknowns.logarithmic & (unknowns.upper > 0)

    def natural(points: Floats) -> Floats:
        return unknowns.clip(np.where(logarithmic, np.exp(np.where(logarithmic, points, 0)), points))

    box = search_box(unknowns)
    lower, upper, guess = (
        np.where(logarithmic, np.log(np.where(logarithmic, x, 1)), x) for x in (*box, np.clip(unknowns.start, *box))
    )
    # A likelihood's peak can be narrow, and a member costs little beside a generation.
    settings = Settings(population=max(100, 15 * len(guess)), guess=guess, tolerance=1e-5)
    try:
        evolved = minimise("pymoo", lambda members: -f(natural(members)), lower, upper, seed, settings)
    except EveryMemberFailed:
        return unknowns.start, False
    return natural(evolved.best), evolved.stop_reason == "generations"
