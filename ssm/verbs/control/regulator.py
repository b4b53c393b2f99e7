"""`lqr`: from its options to a rule, and from the rule to variables."""

import numpy as np

from ssm.arrays import Floats
from ssm.errors import quote, suggest
from ssm.methods.control.feedback import lqr
from ssm.methods.control.feedback.expansion import Reference, UndefinedExpansion
from ssm.methods.control.problem import Grid, Problem
from ssm.results.layout import Labelled
from ssm.verbs.job import Job


def regulator(job: Job, problem: Problem, grid: Grid | None) -> tuple[lqr.Regulator, Grid]:
    """Without a grid, the stationary rule."""
    about = _reference(job, problem)
    try:
        if grid is None:
            rule, grid = lqr.without_end(problem, about, job.options["intervals"])
            steps = f"{grid.intervals:,} steps"
            job.note(f"There is no end, so the rule is stationary; `objective` covers the first {steps}.")
        else:
            rule = lqr.finite(problem, grid, about)
    except UndefinedExpansion:
        raise job.error(
            "about",
            "the dynamics, the objective or their derivatives are not finite where lqr linearises, which is at the "
            "initial state and the controls' `guess` unless `about` gives other values.",
        ) from None
    # Leaving it out is the default, but can steer to quite another place than `about`.
    if rule.expansion.drifts.any() and not about.affine and about.A is None and about.B is None:
        name = quote(job.model.state_names[rule.expansion.drifts.argmax()])
        job.warn(
            f"The linearised dynamics of {name} have a constant term, which lqr leaves out unless `affine` is set."
        )
    return rule, grid


def _reference(job: Job, problem: Problem) -> Reference:
    names, n = [*job.model.state_names, *job.model.control_names], problem.programs.n
    point = dict(zip(names, [*problem.start, *problem.guess], strict=True))
    for name, value in (job.options["about"] or {}).items():
        if name not in point:
            raise job.error("about", f"{quote(name)} is no state or control. {suggest(name, names)}")
        point[name] = value
    values = np.array(list(point.values()), dtype=float)
    A, B = _matrix(job, "A", n, "state"), _matrix(job, "B", problem.programs.m, "control")
    return Reference(values[:n], values[n:], job.options["affine"], A, B)


def _matrix(job: Job, name: str, width: int, each: str) -> Floats | None:
    given, n = job.options[name], len(job.model.states)
    if given is not None and [len(row) for row in given] != [width] * n:
        raise job.error(name, f"it must be {n} by {width}: a row for each state, a column for each {each}.")
    return None if given is None else np.array(given, dtype=float)


def regulator_variables(rule: lqr.Regulator) -> dict[str, Labelled]:
    gains = np.concatenate([rule.gains, np.full_like(rule.gains[:1], np.nan)])
    arrays = {
        "gain": (("control", "state"), gains[..., :-1]),
        "offset": (("control",), 0.0 - gains[..., -1]),
        "riccati": (("state", "state_other"), rule.sign * rule.hessians[:, :-1, :-1]),
    }
    return {name: (dims, a[0]) if rule.stationary else (("time", *dims), a) for name, (dims, a) in arrays.items()}
