"""A small model's whole filter step as one program, with no loops and no multiplications by zero.

The state argument is a belief, laid out as in the workspace. A result starts with 1 if the step was an ordinary
one, then has the new belief. Any other step is left to the generic kernels. In place of the parameters, these
programs read the result of `constants`.
"""

import functools
import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from ssm.backends import Program, System
from ssm.graph.derivatives import Row, adjoints
from ssm.graph.loops import length_of
from ssm.graph.nodes import Graph, Node
from ssm.methods.filtering.gaussian.structure import skips_covariance
from ssm.methods.filtering.gaussian.tolerances import ENTANGLED, FADING, FAINT, FINE, SINGULAR
from ssm.system.densities import if_present, independent_residuals
from ssm.system.equations import EXTRA, PARAMETER, STATE
from ssm.system.system import wrapped

from .hoisting import hoisted
from .lines import Matrix, Sigma, line_through, prior_cov, rooms

_MOST_STATES = 16
_MOST_PRODUCTS = 2500  # observations times the square of the states
_LONGEST = 6000  # instructions; a longer program takes too long to compile
_OBSERVATIONS_PER_LOGARITHM = 8


class _Step(NamedTuple):
    program: Program
    mean: list[Node]
    lower: Matrix  # the covariance's lower triangle
    loglik: Node


@functools.lru_cache(maxsize=32)
def unrolled_programs(system: System, sigma: Sigma | None, *, gradient: bool) -> dict[str, Program]:
    """For the UKF if `sigma` is given, else for the EKF. For a `gradient`, each step has its adjoint too."""
    steps, n = {}, system.n
    if n <= _MOST_STATES and (system.m <= _MOST_STATES or system.m * (n + 2) ** 2 <= _MOST_PRODUCTS):
        steps["unrolled_update"] = _update(system, sigma)
    if n <= _MOST_STATES and not system.implicit and (not sigma or n * _length(system.step) <= _LONGEST):
        steps["unrolled_predict"] = _predict(system, sigma)
    steps = {name: step for name, step in steps.items() if _length(step.program) <= _LONGEST}
    programs = {name: step.program for name, step in steps.items()}
    programs |= {f"{name}_adjoint": _adjoint(system, step) for name, step in steps.items() if gradient}
    return hoisted(programs, PARAMETER) if programs else {}


def _length(program: Program) -> int:
    """Most of an exact linear step depends on the parameters alone, and so costs nothing here."""
    return length_of(hoisted({"step": program}, PARAMETER)["step"] if program.has_loops else program)


def _adjoint(system: System, step: _Step) -> Program:
    """From the adjoints of the new mean and covariance to those of the old, and of the parameters.

    Extra is the row of data, padded to max(n, m), the log density's adjoint, and then those adjoints.
    A covariance's is symmetric.
    """
    graph, n, P = system.equations.graph, system.n, prior_cov(system)
    weight, *given = graph.argument(EXTRA, max(n, system.m) + 1 + n + n * n)[max(n, system.m) :]
    pairs = [(i, j) for i in range(n) for j in range(i + 1)]
    seeds = [(step.loglik, weight), *zip(step.mean, given[:n], strict=True)]
    seeds += [
        (step.lower[i][j], given[n + i * n + j] * (1 + (i != j))) for i, j in pairs if not skips_covariance(system)
    ]
    parameters = graph.argument(PARAMETER, system.initial.width(drawing=False))
    found = adjoints(seeds, [*system.equations.state, *(P[i][j] for i, j in pairs), *parameters])
    cov = {(i, j): each * (1 if i == j else 0.5) for (i, j), each in zip(pairs, found[n:], strict=False)}
    return Program.of(
        [*found[:n], *(cov[max(i, j), min(i, j)] for i in range(n) for j in range(n)), *found[n + len(pairs) :]]
    )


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
) -> _Step:
    """`lower` is the covariance's lower triangle. The step is ordinary if no margin is negative."""
    graph, n = system.equations.graph, system.n
    variances = [lower[i][i] for i in range(n)]
    size = _tree(graph, "add", [*mean, *variances, *margins, *rest])
    ordinary = graph.apply("le", 0, _tree(graph, "min", [*variances, *margins, size - size]))
    cov = [lower[max(i, j)][min(i, j)] for i in range(n) for j in range(n)]
    mean = system.confined(mean)
    return _Step(Program.of([ordinary, *mean, *cov, *peaks, *rest]), mean, lower, rest[0] if rest else graph.zero)


def _tree(graph: Graph, operation: str, nodes: Iterable[Node]) -> Node:
    """Combine in pairs, so that the processor can work on several at once."""
    level = list(nodes)
    while len(level) > 1:
        pairs = zip(level[::2], level[1::2], strict=False)
        level = [graph.apply(operation, a, b) for a, b in pairs] + level[len(level) // 2 * 2 :]
    return level[0]


def _predict(system: System, sigma: Sigma | None) -> _Step:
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


def _update(system: System, sigma: Sigma | None) -> _Step:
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
    slopes = list(H)
    shift, determinant, distance, before, exact = [graph.zero] * n, graph.one, graph.zero, P, False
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
        loud, exact = F - FAINT * terms[i], exact or r is graph.zero
        loud = (loud if r is graph.zero else apply("min", r - FAINT * F, loud)) - (FINE * value) * (FINE * value)
        # One logarithm serves several observations, provided that the product never underflows.
        margins += [if_present(value, loud), determinant - 1e-290]
        if (i + 1) % _OBSERVATIONS_PER_LOGARITHM == 0:
            determinant, distance = graph.one, distance + apply("log", determinant)
    loglik = 0 - 0.5 * (apply("log", determinant) + distance)
    if exact:
        open_ = [apply("lt", SINGULAR * before[j][j], P[j][j]) for j in range(n)]
        margins += [P[j][j] + SINGULAR * before[j][j] for j in range(n)]
        P = [
            [apply("where", open_[a], apply("where", open_[b], P[a][b], 0), 0) for b in range(a + 1)] for a in range(n)
        ]
    mean = [x + move for x, move in zip(system.equations.state, shift, strict=True)]
    for j, x in enumerate(mean):
        # Only an EKF may simply hold a state at its bound, and only one that is not entangled.
        slacks = [ENTANGLED * stated.get((i, i), 0.0) - h[j] * h[j] * P[j][j] for i, h in enumerate(slopes) if j in h]
        for room in rooms(system, j, x):
            margins += [room] if sigma else [apply("max", room, slack) for slack in slacks]
    return _result(
        system, mean, P, peaks, [*margins, -system.equations.observation_noise.fault], [loglik, *predictions, *spreads]
    )
