"""A small model's whole filter step as one program, with no loops and no multiplications by zero.

The state argument is a belief, laid out as in the workspace. A result starts with 1 if the step was an ordinary
one, then has the new belief. Any other step is left to the generic kernels.
"""

import functools
import math
from collections.abc import Iterable, Sequence

from ssm.backends import Program, System
from ssm.graph.derivatives import Row
from ssm.graph.nodes import Graph, Node
from ssm.methods.filtering.gaussian.tolerances import FADING, FAINT, FINE
from ssm.system.densities import if_present, independent_residuals
from ssm.system.equations import EXTRA, STATE
from ssm.system.system import wrapped

from .unrolled_lines import Matrix, Sigma, line_through, prior_cov, rooms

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


def _squares(row: Row, variances: Sequence[Node]) -> Node:
    """The size of the terms in the variance of row @ x."""
    return _times({j: entry * entry for j, entry in row.items()}, variances)


def _peaks(system: System) -> list[Node]:
    n = system.n
    return system.equations.graph.argument(STATE, 2 * n + n * n)[-n:]


def _result(
    system: System, mean: list[Node], lower: Matrix, peaks: list[Node], margins: list[Node], rest: list[Node]
) -> Program:
    """`lower` is the covariance's lower triangle. The step is ordinary if no margin is negative."""
    graph, n = system.equations.graph, system.n
    variances = [lower[i][i] for i in range(n)]
    size = _tree(graph, "add", [*mean, *variances, *margins, *rest])
    ordinary = graph.apply("le", 0, _tree(graph, "min", [*variances, *margins, size - size]))
    cov = [lower[max(i, j)][min(i, j)] for i in range(n) for j in range(n)]
    return Program.of([ordinary, *system.confined(mean), *cov, *peaks, *rest])


def _tree(graph: Graph, operation: str, nodes: Iterable[Node]) -> Node:
    """Combine in pairs, so that the processor can work on several at once."""
    level = list(nodes)
    while len(level) > 1:
        pairs = zip(level[::2], level[1::2], strict=False)
        level = [graph.apply(operation, a, b) for a, b in pairs] + level[len(level) // 2 * 2 :]
    return level[0]


def _predict(system: System, sigma: Sigma | None) -> Program:
    n, P, Q = system.n, prior_cov(system), system.equations.process_cov()
    mean, F, missed, margins = line_through(
        system, system.stepped.state, system.curved_states, system.jumping_states, Q, sigma
    )
    FP = [[_times(row, P[j]) for j in range(n)] for row in F]
    lower = [
        [_times(F[j], FP[i]) + Q.get((i, j), 0.0) + missed.get((i, j), 0.0) for j in range(i + 1)] for i in range(n)
    ]
    variances = [P[i][i] for i in range(n)]
    margins += [lower[i][i] - FAINT * _squares(row, variances) for i, row in enumerate(F) if len(row) > 1]
    return _result(system, mean, lower, _peaks(system), [*margins, -system.equations.process_noise.fault], [])


def _update(system: System, sigma: Sigma | None) -> Program:
    """Extra is the row of data. The result ends with the log-likelihood, predictions (m) and their sd (m)."""
    graph, n, P = system.equations.graph, system.n, prior_cov(system)
    apply, stated, values = graph.apply, system.equations.observation_cov(), graph.argument(EXTRA, system.m)
    expected, H, missed, margins = line_through(
        system, system.expected, system.curved_observations, system.jumping_observations, stated, sigma
    )
    R = {pair: stated.get(pair, graph.zero) + missed.get(pair, 0.0) for pair in {**stated, **missed}}
    predictions = [wrapped(y) if angle else y for y, angle in zip(expected, system.observation_angles, strict=True)]
    spreads = [apply("sqrt", _times(h, [_times(h, row) for row in P]) + R.get((i, i), 0.0)) for i, h in enumerate(H)]
    peaks = [apply("max", P[j][j], FADING * peak) for j, peak in enumerate(_peaks(system))]
    terms = [_squares(h, peaks) + stated.get((i, i), 0.0) for i, h in enumerate(H)]
    shift, determinant, distance = [graph.zero] * n, graph.one, graph.zero
    for i, (value, residual, r, shares) in enumerate(
        zip(values, *independent_residuals(system, expected, R), strict=True)
    ):
        for earlier, share in shares.items():
            H[i] = {j: H[i].get(j, graph.zero) - share * H[earlier].get(j, 0.0) for j in H[i] | H[earlier]}
        h = H[i]
        M = [_times(h, row) for row in P]
        F = _times(h, M) + r
        v, weight = residual - _times(h, shift), if_present(value, 1 / F)
        K = [entry * weight for entry in M]
        shift = [a + k * v for a, k in zip(shift, K, strict=True)]
        P = [[P[a][b] - K[max(a, b)] * M[min(a, b)] for b in range(n)] for a in range(n)]
        determinant, distance = determinant * if_present(value, math.tau * F, 1.0), distance + v * v * weight
        loud = apply("min", r - FAINT * F, F - FAINT * terms[i]) - (FINE * value) * (FINE * value)
        # One logarithm serves the row, provided that the product never underflows.
        margins += [if_present(value, loud), determinant - 1e-290]
    loglik = 0 - 0.5 * (apply("log", determinant) + distance)
    mean = [x + move for x, move in zip(system.equations.state, shift, strict=True)]
    margins += [room for j, x in enumerate(mean) for room in rooms(system, j, x) if sigma]
    return _result(
        system, mean, P, peaks, [*margins, -system.equations.observation_noise.fault], [loglik, *predictions, *spreads]
    )
