"""Control under `scheme: adaptive`.

An optimiser needs steps that stay the same while it searches. So each step is taken in equal parts of rk4, as many as
meet the tolerance along the plan. Their error is judged against twice as many, and falls with the fourth power.
"""

import functools
import math

import numpy as np

from ssm.arrays import Floats
from ssm.graph.program import Program
from ssm.spec.model import Model
from ssm.system import schemes
from ssm.system.evaluation import Known, evaluate
from ssm.system.system import System, system_of

_LONGEST = 30_000  # instructions of a step, beyond which a solver takes too long to build its Hessian
_MOST_AT_ONCE = 16  # times as many parts


def step_error(model: Model, states: Floats, known: Known) -> float:
    """The worst relative error of the steps from these states (n, steps). It is infinite where they are unstable."""
    program, (signals, values, (t, dt)) = _step(system_of(model)), known
    whole, half = (evaluate(program, states, (signals, values, (t, length))) for length in (dt, dt / 2))
    halves = evaluate(program, half[:-1], (signals, values, (t + dt / 2, dt / 2)))
    halves[-1] += half[-1]
    with np.errstate(all="ignore"):
        sizes = np.append(np.abs(states).max(axis=1), 0)[:, None] + np.abs(halves).max(axis=1, keepdims=True)
        return float(np.nan_to_num(np.abs(whole - halves) / (sizes / 2 + 1e-300), nan=np.inf, posinf=np.inf).max())


def refined(model: Model, states: Floats, known: Known) -> tuple[Model, float]:
    """The model with parts enough for these steps, or with the most that it can have; and its error."""
    model, tolerance = model.in_parts(model.time.parts or 1), model.time.tolerance
    most = max(_LONGEST // len(_step(system_of(model.in_parts(1))).instructions), 1)
    while (error := step_error(model, states, known)) > tolerance and model.time.parts < most:
        factor = min((2 * error / tolerance) ** 0.25, _MOST_AT_ONCE) if error < 0.1 else 2
        model = model.in_parts(min(math.ceil(model.time.parts * factor), most))
    return model, error


def refined_at_start(model: Model, signals: Floats, t: float) -> Model:
    """For a first step from the initial state. Where even a very short step is undefined, this says nothing."""
    model, clock = model.in_parts(1), (np.array([t]), np.array([model.time.step]))
    start = evaluate(system_of(model).start, np.empty(0), (signals, model.values, (t, model.time.step)))
    states, signals = start[: len(model.states), None], signals[:, None]
    if step_error(model, states, (signals, model.values, (clock[0], 1e-9 * clock[1]))) == np.inf:
        return model
    finer, error = refined(model, states, (signals, model.values, clock))
    return finer if error < np.inf else model


@functools.lru_cache(maxsize=32)
def _step(system: System) -> Program:
    """The next state, then the running term's integral."""
    equations, objective = system.equations, system.equations.model.objective
    assert objective is not None
    cost = schemes.integral(equations, lambda x, t: [equations.scope(x, t)(objective.running)], [])
    return Program.of([*system.stepped.state, cost])
