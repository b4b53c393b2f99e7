"""Control under `scheme: adaptive`.

An optimiser needs steps that stay the same while it searches. So each step is taken in equal parts of rk4, as many as
meet the tolerance along the plan. Their error is judged against twice as many, and falls with the fourth power.
"""

import functools
import math

import numpy as np

from ssm.arrays import Floats
from ssm.errors import SolverError
from ssm.graph.derivatives import jacobian
from ssm.graph.program import Program
from ssm.spec.model import Model
from ssm.system.evaluation import Known, evaluate
from ssm.system.stepping import schemes
from ssm.system.system import System, system_of

TOO_STIFF = "If the model is stiff, shorten `time.step` or use 'scheme: implicit'"
_STABLE = 2.0  # a rate of decay times a step of rk4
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


def most_parts(model: Model) -> int:
    return max(_LONGEST // len(_step(system_of(model.in_parts(1))).instructions), 1)


def refined(model: Model, states: Floats, known: Known) -> tuple[Model, float]:
    """The model with parts enough for these steps, or with the most that it can have; and its error."""
    tolerance, most = model.time.tolerance, most_parts(model)
    while (error := step_error(model, states, known)) > tolerance and model.time.parts < most:
        factor = min((2 * error / tolerance) ** 0.25, _MOST_AT_ONCE) if error < 0.1 else 2
        model = model.in_parts(min(math.ceil(model.time.parts * factor), most))
    return model, error


def refined_at_start(model: Model, signals: Floats, t: float) -> Model:
    """For a step from the initial state. That may be at rest, so stability is judged by the Jacobian."""
    system, known = system_of(model.in_parts(1)), (signals, model.values, (t, model.time.step))
    start, equations = evaluate(system.start, np.empty(0), known)[: system.n], system.equations
    rows = jacobian(equations.dynamics(equations.state, equations.t), equations.state)
    slopes = Program.of([row.get(j, equations.graph.zero) for row in rows for j in range(system.n)])
    matrix = np.nan_to_num(evaluate(slopes, start, known).reshape(system.n, -1), posinf=0, neginf=0)
    rate = -np.linalg.eigvals(matrix).real.min()
    if (parts := max(math.ceil(rate * model.time.step / _STABLE), 1)) > most_parts(model):
        raise SolverError(f"control cannot take steps short enough for a decay at the rate {rate:.2g}. {TOO_STIFF}.")
    stable, clock = model.in_parts(parts), (np.array([t]), np.array([model.time.step]))
    # The controls' guess may be one at which the equations do not hold, and then says nothing.
    if step_error(stable, start[:, None], columns := (signals[:, None], model.values, clock)) == np.inf:
        return stable
    return refined(stable, start[:, None], columns)[0]


@functools.lru_cache(maxsize=32)
def _step(system: System) -> Program:
    """The next state, then the running term's integral."""
    equations, objective = system.equations, system.equations.model.objective
    assert objective is not None
    cost = schemes.integral(equations, lambda x, t: [equations.scope(x, t)(objective.running)], [])
    return Program.of([*system.stepped.state, cost])
