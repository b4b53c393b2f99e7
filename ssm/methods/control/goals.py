"""Several goals as problems with one: each goal alone, and a weighted sum with limits.

The second has a state for each goal's running total, and a constant control s. For the goals J, as costs, it is

    minimise s + Σ w[i] J[i]  subject to  q[i] (J[i] - a[i]) + LEVEL <= s

With small w, that is the scalarisation of Pascoletti and Serafini (1984), which reaches any point of any front.
"""

import dataclasses
import functools
import math

import numpy as np

from ssm.arrays import Floats
from ssm.methods.control.problem import Problem
from ssm.spec.grammar.expressions import Expression, number, symbol
from ssm.spec.model import Constraint, Control, Goal, Model, Parameter, State
from ssm.system.system import System

LEVEL = 2.0  # keeps s away from zero, so that it has a size


def goals_of(model: Model) -> list[Goal]:
    assert model.objective is not None
    first = model.objective
    return [Goal("objective", first.maximize, first.running, first.terminal), *first.against]


@functools.lru_cache(maxsize=32)
def alone(system: System, index: int) -> System:
    """The system whose objective is this goal."""
    model = system.equations.model
    assert model.objective is not None
    goal = goals_of(model)[index]
    objective = dataclasses.replace(
        model.objective, maximize=goal.maximize, running=goal.running, terminal=goal.terminal
    )
    return System(dataclasses.replace(model, objective=objective)) if index else system


def scalarised(problem: Problem, weights: Floats, reference: Floats, slopes: Floats) -> Problem:
    """For w, a and q."""
    free, (lower, upper) = np.full(len(weights), np.inf), problem.widest
    return dataclasses.replace(
        problem,
        system=_scalarised(problem.system),
        parameters=[*problem.parameters, *map(float, (*weights, *reference, *slopes))],
        start=np.append(problem.start, np.zeros(len(weights))),
        state_lower=np.append(problem.state_lower, -free),
        state_upper=np.append(problem.state_upper, free),
        widest=(np.append(lower, -np.inf), np.append(upper, np.inf)),
        guess=np.append(problem.guess, LEVEL),
    )


@functools.lru_cache(maxsize=8)
def _scalarised(system: System) -> System:
    """The new names have spaces, so none can clash with the user's."""
    model, goals = system.equations.model, goals_of(system.equations.model)
    assert model.objective is not None
    definitions, dynamics, level = dict(model.definitions), dict(model.dynamics), symbol("worst goal")
    terminal: Expression = level
    limits = []
    for goal in goals:
        total, running, end, weight, reference, slope = (
            symbol(f"{part} {goal.name}") for part in ("goal", "running", "end", "weight", "reference", "slope")
        )
        definitions |= {running.name: goal.running, end.name: goal.terminal}
        sign = -1 if goal.maximize else 1
        dynamics[total.name] = sign * running if model.time.continuous else total + sign * running
        terminal += weight * (total + sign * end)
        limits.append(Constraint(total.name, slope * (total + sign * end - reference) + LEVEL - level, False))
    names = [f"{part} {goal.name}" for part in ("weight", "reference", "slope") for goal in goals]
    objective = dataclasses.replace(
        model.objective, maximize=False, running=number(0), terminal=terminal, final=(*model.objective.final, *limits)
    )
    return System(
        dataclasses.replace(
            model,
            states=(*model.states, *(State(f"goal {goal.name}", "", "", number(0), number(0)) for goal in goals)),
            parameters=(
                *model.parameters,
                *(Parameter(name, "", "", 0, -math.inf, math.inf, False, False, False, False) for name in names),
            ),
            controls=(*model.controls, Control(level.name, "", "", -math.inf, math.inf, LEVEL, True, constant=True)),
            definitions=definitions,
            dynamics=dynamics,
            objective=objective,
        )
    )
