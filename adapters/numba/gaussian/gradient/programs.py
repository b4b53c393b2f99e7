"""A model's part in the gradient: from the adjoints of a linearisation to those of the state and the parameters.

Each program's result is the state's adjoint (n), then the parameters'. It reads the adjoints given from its extra
argument: `Adjoints.step` for a step and the start, and `Adjoints.observations` for a row.
"""

import functools
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from ssm.backends import Program, System
from ssm.graph.derivatives import adjoints, jacobian
from ssm.graph.linalg import Symmetric
from ssm.graph.nodes import Node, ancestors, dependents
from ssm.methods.filtering.gaussian.structure import skips_covariance
from ssm.system.equations import CLOCK, EXTRA, PARAMETER, SIGNAL

Seeds = list[tuple[Node, Node]]


class ModelAdjoints(NamedTuple):
    programs: dict[str, Program]
    # The entries of each Jacobian that depend on the state or a parameter, as positions in the flat matrix.
    varying_steps: list[int]
    varying_observations: list[int]


@functools.lru_cache(maxsize=32)
def model_adjoints(system: System) -> ModelAdjoints:
    equations, graph, n, m = system.equations, system.equations.graph, system.n, system.m
    variables = [*equations.state, *graph.argument(PARAMETER, system.initial.width(drawing=False))]
    F, H = (_varying_slopes(outputs, equations.state) for outputs in (system.stepped.state, system.expected))
    F, front = {} if skips_covariance(system) else F, max(n, m) + 1
    extra = graph.argument(EXTRA, front + n + n * n + max(len(F), 2 * n))
    mean, cov, rest = extra[front : front + n], extra[front + n : front + n + n * n], extra[front + n + n * n :]

    seeds = [*zip(system.stepped.state, mean, strict=True), *zip(F.values(), rest, strict=False)]
    seeds += _covariance_seeds(equations.process_cov(), cov, n)
    if system.implicit:
        # The slopes are taken at the solution, which moves as the step's result does.
        seeds += zip(system.stepped.state, adjoints(seeds, extra[:n]), strict=True)
    step = adjoints(seeds, variables)

    bounds = [*system.bounds[0], *system.bounds[1]]
    seeds = [*zip(system.confined(system.initial.mean), mean, strict=True), *zip(bounds, rest, strict=False)]
    start = adjoints(seeds + _covariance_seeds(system.initial.cov, cov, n), variables)

    given = graph.argument(EXTRA, m + m * n + m * m)
    seeds = [*zip(system.expected, given, strict=False), *((slope, given[m + i]) for i, slope in H.items())]
    row = adjoints(seeds + _covariance_seeds(equations.observation_cov(), given[m + m * n :], m), variables)
    programs = {"step_adjoint": step, "start_adjoint": start, "row_adjoint": row}
    return ModelAdjoints({name: Program.of(each) for name, each in programs.items()}, list(F), list(H))


def _varying_slopes(outputs: Sequence[Node], state: Sequence[Node]) -> dict[int, Node]:
    slopes = {i * len(state) + j: each for i, row in enumerate(jacobian(outputs, state)) for j, each in row.items()}
    varying = _varying(slopes.values())
    return {position: slope for position, slope in slopes.items() if slope in varying}


def _varying(nodes: Iterable[Node]) -> set[Node]:
    every = ancestors(nodes)
    return dependents(every, (a for a in every if a.operation == "argument" and a.source[0] not in (SIGNAL, CLOCK)))


def _covariance_seeds(matrix: Symmetric, given: Sequence[Node], size: int) -> Seeds:
    return [(each, given[i * size + j] + (given[j * size + i] if i != j else 0)) for (i, j), each in matrix.items()]
