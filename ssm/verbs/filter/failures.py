"""A filter's failures, in words."""

import numpy as np

from ssm.arrays import Floats, Integers
from ssm.dates.calendar import time_text
from ssm.errors import SpecError
from ssm.methods.filtering.problem import INFEASIBLE, UNSOLVED, Failure, FilterProblem
from ssm.results.layout import Layout
from ssm.system.stepping.stability import step_advice
from ssm.system.system import System
from ssm.verbs.wording import observation_text, state_text, stop_text, transition_text


def failure_text(system: System, method: str, failure: int, time: object, index: int) -> str:
    when = f"at time {time_text(time)}"
    if failure == Failure.TRANSITION:
        return transition_text(time)
    if failure == INFEASIBLE:
        return (
            f"{when}, the mhe found no path that keeps the states within their bounds. A bound does not stop the "
            "dynamics here, so give each bounded state a `process_variance`, and each observation a variance."
        )
    if failure == UNSOLVED:
        return (
            f"{when}, the mhe's solver did not converge. It needs smooth equations, and bounds that keep the states "
            "where those hold. Try a shorter `window`, or the method ukf or pf."
        )
    if failure <= Failure.PROCESS_VARIANCE:
        state = state_text(system, index)
        if failure == Failure.START:
            return f"the initial value or variance of {state} is negative or not finite. Check the parameters."
        if failure == Failure.PROCESS_VARIANCE:
            return (
                f"on the way to time {time_text(time)}, the process variance of {state} is negative, not finite, "
                "or too small for its covariances. Check `process_variance`, or give the state a `min`."
            )
        return (
            f"the {method} diverged {when}: {state} or its variance is no longer finite. Try a `min` or `max` "
            f"that keeps states where the equations hold, smaller variances, or {step_advice(system.equations.model)}."
        )
    observation = observation_text(system, index)
    if failure == Failure.OBSERVATION:
        return (
            f"the {method} diverged {when}: the prediction of {observation} is not finite. "
            "Try a `min` or `max` that keeps the states where its equation holds, or smaller variances."
        )
    if failure == Failure.OBSERVATION_VARIANCE:
        needs = " A particle filter needs it above zero." if method == "pf" else ""
        needs = needs if system.n else " Without states, it must be above zero."
        return (
            f"{when}, the variance of {observation} is negative, not finite, or too small for its "
            f"covariances.{needs} Check `observation_variance`."
        )
    if method == "pf":
        return f"{when}, no particle can explain {observation}. Check that value, or try more noise or `particles`."
    return (
        f"{when}, {observation} differs from a value that the model holds certain. "
        "Give it an `observation_variance`, or give the states an initial or process variance."
    )


def require_stationary(problem: FilterProblem, failures: Integers) -> None:
    """If no item could start, that is a fault of the spec."""
    if (failures[:, 0] == Failure.START).all() and (error := _objection(problem, 0)):
        raise error


def _objection(problem: FilterProblem, item: int) -> SpecError | None:
    line, start = problem.timeline, problem.system.regimes or problem.system.initial
    return start.objection(line.signals[line.starts[item]], problem.parameters[item], line.t0[item])


def causes(problem: FilterProblem, layout: Layout, failures: Integers, means: Floats | None = None) -> dict[int, str]:
    """Why each failed item failed. `means` are the filtered ones."""
    found = {}
    for item in np.flatnonzero(failures[:, 0]).tolist():
        failure, row, index = failures[item].tolist()
        time = layout.times[layout.timeline.starts[item] + row]
        if failure == Failure.STATE and means is not None:
            line = problem.timeline
            if stop := stop_text(problem.system, line, line.starts[item] + row, means, problem.parameters[item]):
                found[item] = f"the {problem.method} diverged before time {time_text(time)}: {stop}"
                continue
        objection = _objection(problem, item) if failure == Failure.START else None
        found[item] = (
            str(objection) if objection else failure_text(problem.system, problem.method, failure, time, index)
        )
    return found
