"""A small model's whole filter step as one program, with no loops and no multiplications by zero.

The state argument is the mean, then the covariance. A result starts with 1 if the step was an ordinary one,
then has the new mean and covariance. Any other step is left to the generic kernels.
"""

import functools
import math
from collections.abc import Iterable, Sequence

from ssm.backends import Program, System
from ssm.gaussian.tolerances import FAINT, NOISELESS
from ssm.symbolic.derivatives import Row
from ssm.symbolic.equations import EXTRA
from ssm.symbolic.graph import Graph, Node
from ssm.symbolic.linear import cholesky
from ssm.symbolic.system import wrapped

from .unrolled_lines import Matrix, Sigma, line_through, prior_cov

_MOST_STATES = 16
_LONGEST = 6000  # instructions; a longer program takes too long to compile


@functools.lru_cache(maxsize=32)
def unrolled_programs(system: System, sigma: Sigma | None) -> dict[str, Program]:
    """For the UKF if `sigma` is given, else for the EKF."""
    if max(system.n, system.m) > _MOST_STATES:
        return {}
    programs = {"unrolled_update": _update(system, sigma)}
    if not system.implicit and (not sigma or system.n * len(system.step.instructions) <= _LONGEST):
        programs["unrolled_predict"] = _predict(system, sigma)
    return {name: program for name, program in programs.items() if len(program.instructions) <= _LONGEST}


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


def _predict(system: System, sigma: Sigma | None) -> Program:
    graph, n, P, Q = system.equations.graph, system.n, prior_cov(system), system.equations.process_cov()
    mean, F, missed, margins = line_through(
        system, system.stepped.state, system.curved_states, system.jumping_states, sigma
    )
    FP = [[_times(row, P[j]) for j in range(n)] for row in F]
    lower = [
        [_times(F[j], FP[i]) + Q.get((i, j), 0.0) + missed.get((i, j), 0.0) for j in range(i + 1)] for i in range(n)
    ]
    return _result(system, mean, lower, [*margins, -cholesky(graph, Q).fault], [])


def _update(system: System, sigma: Sigma | None) -> Program:
    """Extra is the row of data. The result ends with the log-likelihood, predictions (m) and their sd (m)."""
    graph, n, m, P = system.equations.graph, system.n, system.m, prior_cov(system)
    apply, stated, values = graph.apply, system.equations.observation_cov(), graph.argument(EXTRA, system.m)
    expected, H, missed, margins = line_through(
        system, system.expected, system.curved_observations, system.jumping_observations, sigma
    )
    R = [[graph.total(part.get((i, j), graph.zero) for part in (stated, missed)) for j in range(m)] for i in range(m)]
    turned = [wrapped if angle else lambda node: node for angle in system.observation_angles]
    predictions = [turned[i](expected[i]) for i in range(m)]
    spreads = [apply("sqrt", _times(H[i], [_times(H[i], row) for row in P]) + R[i][i]) for i in range(m)]
    residuals = [turned[i](values[i] - expected[i]) for i in range(m)]
    shift, determinant, distance = [graph.zero] * n, graph.one, graph.zero
    for i, value in enumerate(values):

        def if_present(node: Node, otherwise: float = 0.0, value: Node = value) -> Node:
            return apply("where", apply("eq", value, value), node, otherwise)

        h, r, residual = H[i], R[i][i], if_present(residuals[i])
        # Take this observation's share out of the later ones' noise, which leaves them independent of it.
        for later in (later for later in range(i + 1, m) if R[later][i] is not graph.zero):
            share = if_present(R[later][i] / r)
            H[later] = {j: H[later].get(j, graph.zero) - share * h.get(j, 0.0) for j in H[later] | h}
            residuals[later] = residuals[later] - share * residual
            for j in range(i + 1, later + 1):
                R[later][j] = R[later][j] - share * R[j][i]
        M = [_times(h, row) for row in P]
        F = _times(h, M) + r
        v, weight = residual - _times(h, shift), if_present(1 / F)
        K = [entry * weight for entry in M]
        shift = [a + k * v for a, k in zip(shift, K, strict=True)]
        P = [[P[a][b] - K[max(a, b)] * M[min(a, b)] for b in range(n)] for a in range(n)]
        determinant, distance = determinant * if_present(math.tau * F, 1.0), distance + v * v * weight
        loud = r - FAINT * (F + stated.get((i, i), 0.0)) - (NOISELESS * value) * (NOISELESS * value)
        # One logarithm serves the row, provided that the product never underflows.
        margins += [if_present(loud), determinant - 1e-290]
    loglik = 0 - 0.5 * (apply("log", determinant) + distance)
    mean = [x + move for x, move in zip(system.equations.state, shift, strict=True)]
    return _result(system, mean, P, [*margins, -cholesky(graph, stated).fault], [loglik, *predictions, *spreads])
