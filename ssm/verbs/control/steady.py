"""The optimal steady state: from `time.end: infinite` and `about` to a SteadyState, and the path into it."""

import math

import numpy as np

from ssm.errors import SolverError, counted, quote, suggest
from ssm.methods.control import infinite
from ssm.methods.control.infinite.discount import Discount, NeverSettles, discount_of
from ssm.methods.control.infinite.saddle import SteadyState, optimal_steady_state
from ssm.methods.control.problem import Grid, Problem, Solution
from ssm.verbs.control.horizon import NO_INPUTS
from ssm.verbs.job import Job


def named_point(job: Job) -> dict[int, float]:
    """The values in `about`, by position among the states and controls."""
    names, about = [*job.model.state_names, *job.model.control_names], job.options["about"]
    about = about if isinstance(about, dict) else {}
    for name in about:
        if name not in names:
            raise job.error("about", f"{quote(name)} is no state or control. {suggest(name, names)}")
    return {names.index(name): value for name, value in about.items()}


def steady_state(job: Job, problem: Problem, grid: Grid) -> SteadyState:
    error, endless = job.model.document.error, job.model.time.infinite
    if job.model.inputs:
        raise error(("inputs",), NO_INPUTS)
    try:
        discount = discount_of(problem, grid.t[0])
    except NeverSettles as fault:
        remedy = "If that is growth, detrend the model: divide each growing quantity by its trend"
        raise error(("time",), f"there is no steady state, as the {fault}. {remedy}. Or give a finite end.") from None
    if discount.rate < 0:
        growth = math.exp(-discount.rate * job.model.time.step)
        raise SolverError(f"the objective diverges: its weight grows by a factor of {growth:.6g} a step. Discount it.")
    if endless:
        _check_prices(job, problem, discount)
    steady = optimal_steady_state(problem, discount, named_point(job))
    if endless:
        infinite.require_convergence(problem, steady)
    if steady.others:
        job.note(
            f"The conditions of optimality have {counted(steady.others, 'other steady state')}, but no other saddle."
        )
    return steady


def _check_prices(job: Job, problem: Problem, discount: Discount) -> None:
    t = discount.since + job.model.time.step * np.array([0, 1, 10, 100, 1000, 10_000])
    prices = problem.prices(t, np.empty((len(t), 0)))
    settled = np.isclose(prices, prices[0] * discount.at(t)[:, None], rtol=1e-7, atol=1e-200).all(axis=0)
    for j in np.flatnonzero(~settled):
        cause = "without an end, a price must have the objective's discount, and change with t in no other way."
        example = f" Multiply it by exp(-{discount.rate:.12g} * t), or the like." if discount.rate else ""
        raise job.model.document.error(("objective", "soft", problem.programs.soft[j].text), cause + example)


def endless_plan(job: Job, problem: Problem, steady: SteadyState) -> Solution:
    """Unless a method is named, continuous time gets the exact path wherever pontryagin can give it."""
    intervals, chosen = job.options["intervals"], "method" in job.given or "method" in job.model.options["control"]
    path = infinite.Path(problem, steady, intervals)
    if job.options["method"] == "pontryagin":
        return path.exact()
    if problem.continuous and not chosen and hasattr(problem.backend, "linearizer"):
        try:
            solution = path.exact()
        except SolverError:
            job.note("Controls hold over each step, so the path is less exact than pontryagin's, which does not apply.")
        else:
            job.options["method"] = "pontryagin"
            return solution
    return path.held()
