"""A small model's whole EKF step as one program, with no loops and no multiplications by zero.

The state argument is the mean, then the covariance. A result starts with 1 if the step was an ordinary one,
then has the new mean and covariance. Any other step is left to the generic kernels.
"""

import functools
import math
from collections.abc import Iterable, Sequence

from ssm.backends import Program, System
from ssm.gaussian.tolerances import FAINT, NOISELESS
from ssm.symbolic.derivatives import Row, jacobian
from ssm.symbolic.equations import EXTRA, STATE
from ssm.symbolic.graph import Graph, Node
from ssm.symbolic.linear import cholesky
from ssm.symbolic.system import wrapped

Matrix = list[list[Node]]

_MOST_STATES = 16
_LONGEST = 5000  # instructions; a longer program takes too long to compile


@functools.lru_cache(maxsize=32)
def unrolled_programs(system: System) -> dict[str, Program]:
    if system.n > _MOST_STATES or system.m > 2 * _MOST_STATES:
        return {}
    programs = {} if system.implicit else {"unrolled_predict": _predict(system)}
    if all(i == j for i, j in system.equations.observation_cov()):
        programs["unrolled_update"] = _update(system)
    return {name: program for name, program in programs.items() if len(program.instructions) <= _LONGEST}


def _prior_cov(system: System) -> Matrix:
    n = system.n
    entries = system.equations.graph.argument(STATE, n + n * n)[n:]
    return [[entries[max(i, j) * n + min(i, j)] for j in range(n)] for i in range(n)]


def _times(row: Row, vector: Sequence[Node]) -> Node:
    return vector[0].graph.total(entry * vector[j] for j, entry in row.items())


def _result(system: System, mean: list[Node], lower: Matrix, margins: list[Node], rest: list[Node]) -> Program:
    """`lower` is the covariance's lower triangle. The step is ordinary if no margin is negative."""
    graph, n = system.equations.graph, system.n
    variances = [lower[i][i] for i in range(n)]
    size = _tree(graph, "add", [*mean, *variances, *margins, *rest])
    ordinary = graph.apply("le", 0, _tree(graph, "min", [*variances, *margins, size - size]))
    cov = [lower[max(i, j)][min(i, j)] for i in range(n) for j in range(n)]
    return Program.of([ordinary, *system.confined(mean), *cov, *rest])


def _tree(graph: Graph, operation: str, nodes: Iterable[Node]) -> Node:
    """Combine in pairs, so that the processor can work on several at once."""
    level = list(nodes)
    while len(level) > 1:
        pairs = zip(level[::2], level[1::2], strict=False)
        level = [graph.apply(operation, a, b) for a, b in pairs] + level[len(level) // 2 * 2 :]
    return level[0]


def _predict(system: System) -> Program:
    equations, n = system.equations, system.n
    mean, P, Q = system.stepped.state, _prior_cov(system), equations.process_cov()
    F = jacobian(mean, equations.state)
    FP = [[_times(row, P[j]) for j in range(n)] for row in F]
    lower = [[_times(F[j], FP[i]) + Q.get((i, j), 0.0) for j in range(i + 1)] for i in range(n)]
    return _result(system, mean, lower, [-cholesky(equations.graph, Q).fault], [])


def _update(system: System) -> Program:
    """Extra is the row of data. The result ends with the log-likelihood, predictions (m) and their sd (m)."""
    equations, n = system.equations, system.n
    graph, apply = equations.graph, equations.graph.apply
    prior = P = _prior_cov(system)
    shift, determinant, distance = [graph.zero] * n, graph.one, graph.zero
    margins, predictions, spreads = [], [], []
    slopes, values = jacobian(system.expected, equations.state), graph.argument(EXTRA, system.m)
    rows = zip(system.expected, slopes, system.stated_variances, values, system.observation_angles, strict=True)
    for expected, h, r, value, angle in rows:
        predictions.append(wrapped(expected) if angle else expected)
        spreads.append(apply("sqrt", _times(h, [_times(h, row) for row in prior]) + r))
        present, M = apply("eq", value, value), [_times(h, row) for row in P]
        F = _times(h, M) + r
        residual = wrapped(value - expected) if angle else value - expected
        v, weight = apply("where", present, residual - _times(h, shift), 0), apply("where", present, 1 / F, 0)
        margins.append(apply("where", present, r - FAINT * F - (NOISELESS * value) * (NOISELESS * value), r))
        K = [entry * weight for entry in M]
        shift = [a + k * v for a, k in zip(shift, K, strict=True)]
        P = [[P[i][j] - K[max(i, j)] * M[min(i, j)] for j in range(n)] for i in range(n)]
        determinant, distance = determinant * apply("where", present, math.tau * F, 1), distance + v * v * weight
        # One logarithm serves the row, provided that the product never underflows.
        margins.append(determinant - 1e-290)
    loglik = 0 - 0.5 * (apply("log", determinant) + distance)
    mean = [x + move for x, move in zip(equations.state, shift, strict=True)]
    return _result(system, mean, P, margins, [loglik, *predictions, *spreads])
