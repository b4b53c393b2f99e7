"""`lqr`: from its options to a rule, and from the rule to variables."""

import contextlib

import numpy as np

from ssm.arrays import Floats
from ssm.errors import SolverError, quote
from ssm.methods.control.feedback import lqr
from ssm.methods.control.feedback.expansion import Reference, UndefinedExpansion, left_out
from ssm.methods.control.feedback.saddle_rule import saddle_rule, sampled_radius
from ssm.methods.control.infinite.discount import NeverSettles, discount_of
from ssm.methods.control.infinite.saddle import SteadyState, steady_state_at
from ssm.methods.control.problem import Grid, Problem, endless
from ssm.results.layout import Labelled
from ssm.verbs.control.steady import named_point
from ssm.verbs.job import Job

_LARGE = 0.1  # a change in the gains, as a share of their size
_NONE = np.empty(0)


def regulator(
    job: Job, problem: Problem, grid: Grid | None, steady: SteadyState | None, held: Floats = _NONE
) -> tuple[lqr.LinearRule, Grid]:
    """Without a grid, the stationary rule, for inputs that are `held` at these values."""
    about = _reference(job, problem, steady)
    try:
        rule, grid = (
            _stationary(job, problem, about, steady, held)
            if grid is None
            else (_finite(job, problem, grid, about), grid)
        )
    except UndefinedExpansion:
        raise job.error(
            "about",
            "the dynamics, the objective or their derivatives are not finite where lqr linearises, which is at the "
            "initial state and the controls' `guess` unless `about` gives other values, or is `steady`.",
        ) from None
    # Leaving it out is the default, but can steer to quite another place than `about`.
    if isinstance(rule, lqr.Regulator) and rule.expansion.drifts.any() and not about.affine and about.from_model:
        name = quote(job.model.state_names[rule.expansion.drifts.argmax()])
        job.warn(
            f"The linearised dynamics of {name} have a constant term, which lqr leaves out unless `affine` is set."
        )
    return rule, grid


def _finite(job: Job, problem: Problem, grid: Grid, about: Reference) -> lqr.Regulator:
    rule = lqr.finite(problem, grid, about)
    if about.from_model and not (change := lqr.change_by_curvature(problem, grid, about, rule)) <= _LARGE:
        job.warn(
            "lqr with an end leaves out the costate times the curvature of the dynamics, which here would change the "
            f"gains by {f'{change:.0%}' if change < 10 else 'far more than their size'}. For an optimal rule use mpc, "
            "or `time.end: infinite` with `about: steady`."
        )
    return rule


def _stationary(
    job: Job, problem: Problem, about: Reference, steady: SteadyState | None, held: Floats
) -> tuple[lqr.LinearRule, Grid]:
    first, n = endless(job.model, 1), problem.programs.n
    expansion = lqr.first_steps(problem, about, held)
    # The Hessian of each state's dynamics, where lqr linearises.
    curvatures = left_out(problem, about, np.eye(n), np.full(n, first.t[0]), np.tile(held, (n, 1)))
    curved, found = about.from_model and bool(curvatures.any()), steady
    if curved and found is None and not held.size:
        with contextlib.suppress(NeverSettles):
            found = steady_state_at(problem, discount_of(problem, first.t[0]), np.append(about.state, about.controls))
    if found and about.from_model and (found.exact.constrained or _matters(problem, found, curvatures)):
        rule, grid = _by_hamiltonian(job, problem, found)
    else:
        try:
            rule, grid = lqr.without_end(problem, expansion, _whole(job), job.options["intervals"])
        except SolverError as fault:
            raise SolverError(f"{fault} Or try `about: steady`.") if curved and not found else fault from None
        if curved and not found:
            job.warn(
                "lqr linearises at a point that is no optimal steady state, and the dynamics curve there, so its rule "
                "is not the optimal one, even to first order. Use `about: steady`."
            )
    if not job.model.time.infinite:
        job.note(f"There is no end, so the rule is stationary; `objective` covers the first {grid.intervals:,} steps.")
    return rule, grid


def _whole(job: Job) -> bool:
    """Whether the plant must run until it settles, whatever is reported, for the objective to count the tail."""
    return job.model.time.infinite and job.options["filter"] is None


def _matters(problem: Problem, steady: SteadyState, curvatures: Floats) -> bool:
    """Whether the costate times the curvature of the dynamics is more than rounding, beside the value's Hessian."""
    term, hessian = np.abs(np.tensordot(steady.exact.costate, curvatures, 1)), steady.stepped.hessian
    size = 0 if hessian is None else np.abs(hessian.diagonal()).min() / problem.model.time.step
    return bool(term.max() > 1e-12 * size)


def _by_hamiltonian(job: Job, problem: Problem, steady: SteadyState) -> tuple[lqr.LinearRule, Grid]:
    if steady.stepped.fault:
        raise SolverError(f"there is no stationary rule at {steady.text(problem)}: {steady.stepped.fault}.")
    saddle, radius = steady.stepped, steady.stepped.radius
    if problem.continuous and not steady.exact.fault:
        held = sampled_radius(problem, steady, steady.exact)
        if held < 1 or not steady.stepped.decays:
            saddle, radius = steady.exact, held
        else:
            job.warn(
                "The true policy is unstable if it holds over so long a `time.step`. This is the best rule that holds."
            )
    grid = lqr.settling_grid(problem, radius, _whole(job), job.options["intervals"])
    return saddle_rule(problem, grid, saddle, steady.discount, radius), grid


def _reference(job: Job, problem: Problem, steady: SteadyState | None) -> Reference:
    point, named, n = np.append(problem.start, problem.guess), named_point(job), problem.programs.n
    point[list(named)] = list(named.values())
    A, B = _matrix(job, "A", n, "state"), _matrix(job, "B", problem.programs.m, "control")
    if steady:
        return Reference(steady.exact.state, steady.exact.controls, True, A, B)
    return Reference(point[:n], point[n:], job.options["affine"], A, B)


def _matrix(job: Job, name: str, width: int, each: str) -> Floats | None:
    given, n = job.options[name], len(job.model.states)
    if given is not None and [len(row) for row in given] != [width] * n:
        raise job.error(name, f"it must be {n} by {width}: a row for each state, a column for each {each}.")
    return None if given is None else np.array(given, dtype=float)


def regulator_variables(rule: lqr.LinearRule) -> dict[str, Labelled]:
    gains = np.concatenate([rule.gains, np.full_like(rule.gains[:1], np.nan)])
    arrays = {
        "gain": (("control", "state"), gains[..., :-1] + 0.0),
        "offset": (("control",), 0.0 - gains[..., -1]),
        "riccati": (("state", "state_other"), rule.sign * rule.hessians[:, :-1, :-1]),
    }
    stationary = rule.radius is not None
    return {name: (dims, a[0]) if stationary else (("time", *dims), a) for name, (dims, a) in arrays.items()}
