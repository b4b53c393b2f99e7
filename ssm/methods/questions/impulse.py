"""Impulse responses: the path without noise after one shock, less the path without that shock.

The shock is one standard deviation, and arrives with the first row. So that row has its impact.
"""

import dataclasses
from collections.abc import Sequence

import numpy as np

from ssm.arrays import Floats
from ssm.errors import quote
from ssm.graph.nodes import Node
from ssm.graph.program import Program
from ssm.methods.questions.shocks import shaken_states
from ssm.methods.simulation import Paths, draw_paths
from ssm.system.evaluation import evaluate, wrap
from ssm.system.noise import Noise, student_variance
from ssm.system.system import System
from ssm.system.timeline import Timeline


def impulse_response(system: System, timeline: Timeline, values: Sequence[float], name: str) -> tuple[Floats, Floats]:
    """The responses of the states (rows, n) and of the observations (rows, m), for one series."""
    quiet = Paths(system, timeline, values, None, together=False)
    [states], [observations] = draw_paths(quiet)
    known = (timeline.signals[0], values, (timeline.t[0], system.nominal_step))
    first, direct, [sd] = np.split(evaluate(_impact(system, name), states[0], known), [system.n, -1])
    if np.isinf(sd):
        cause = f"{quote(name)} has no finite standard deviation, which an impulse needs."
        raise system.equations.model.document.error(("shocks", name), cause)
    [shaken], [seen] = draw_paths(dataclasses.replace(quiet, first=first))
    seen[0] += direct
    with np.errstate(all="ignore"):
        return wrap(shaken - states, system.state_angles), wrap(seen - observations, system.observation_angles)


def _impact(system: System, name: str) -> Program:
    """The state after the shock (n), the shock's own effect on the observations (m), and its size."""
    equations, graph, model = system.equations, system.equations.graph, system.equations.model
    process, observation = equations.stated_noise, equations.observation_noise
    index = next((j for j, each in enumerate(model.shocks) if each.name == name), None)
    if index is None:
        i = next(i for i in shaken_states(model) if model.state_names[i] == name)
        sd = graph.apply("sqrt", process.added[i, i])
        moves, direct = [sd if j == i else graph.zero for j in range(system.n)], [graph.zero] * system.m
    else:
        scope, freedom = equations.scope(equations.state, equations.t), model.shocks[index].degrees_of_freedom
        variance = scope(model.shock_variance[name, name])
        sd = graph.apply("sqrt", variance if freedom is None else student_variance(variance, scope(freedom)))
        moves, direct = (_effect(noise, index, sd) for noise in (process, observation))
    return Program.of(
        [*system.confined([x + move for x, move in zip(equations.state, moves, strict=True)]), *direct, sd]
    )


def _effect(noise: Noise, shock: int, size: Node) -> list[Node]:
    zero = noise.graph.zero
    quiet = [value if bent else zero for value, bent in zip(noise.at(noise.outputs, {}), noise.curved, strict=True)]
    return [a - b for a, b in zip(noise.shaken(quiet, {shock: size}), quiet, strict=True)]
