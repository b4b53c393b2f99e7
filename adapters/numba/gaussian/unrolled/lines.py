"""`linearising`, on graph nodes: the line that stands for a function about the belief."""

import math
from typing import NamedTuple

from ssm.arrays import Flags
from ssm.backends import Program, System
from ssm.graph.derivatives import Row, jacobian
from ssm.graph.linalg import Symmetric
from ssm.graph.nodes import Node
from ssm.methods.filtering.gaussian.tolerances import EPSILON, REORDER, TOWARD_BOUND, UNNOTICEABLE
from ssm.system.equations import STATE
from ssm.system.system import wrapped

Matrix = list[list[Node]]


class Line(NamedTuple):
    mean: list[Node]
    slope: list[Row]
    missed: dict[tuple[int, int], Node]  # the covariance of what the line misses, lower triangle
    margins: list[Node]  # the line is valid if none is negative


class Sigma(NamedTuple):
    spread: float
    excess: float


def prior_cov(system: System) -> Matrix:
    """The state argument of an unrolled step is the mean, the covariance, and the largest recent variances."""
    n = system.n
    entries = system.equations.graph.argument(STATE, n + n * n)[n:]
    return [[entries[max(i, j) * n + min(i, j)] for j in range(n)] for i in range(n)]


def rooms(system: System, index: int, value: Node) -> list[Node]:
    """How far a value of one state lies inside each bound that it has."""
    lower, upper = (bounds[index] for bounds in system.bounds)
    return [value - lower] * (lower.value != -math.inf) + [upper - value] * (upper.value != math.inf)


def line_through(
    system: System, outputs: list[Node], bent: Flags, jumping: Flags, noise: Symmetric, sigma: Sigma | None
) -> Line:
    """The tangent, or the regression on sigma points. Unless an output is `bent`, the two are the same."""
    equations, graph = system.equations, system.equations.graph
    line = Line(list(outputs), jacobian(outputs, equations.state), {}, [])
    curved = bent.nonzero()[0].tolist()
    if not sigma or not curved:
        return line
    program = Program.of([outputs[i] for i in curved])
    count = 1 + max(program.reads(STATE))
    P = prior_cov(system)
    unit, pivots = _factorised(P, count, line.margins)
    for i in curved if sigma.spread < 1 else []:
        row = line.slope[i].items()
        size = graph.total(graph.apply("abs", term) for term in [outputs[i], *(s * equations.state[j] for j, s in row)])
        variance = graph.total(s * s * P[j][j] for j, s in row) + noise.get((i, i), 0.0)
        line.margins.append(sigma.spread * graph.apply("sqrt", variance) - EPSILON / UNNOTICEABLE * size)
    for j in program.reads(STATE):
        # No sigma point lies further out than this.
        extent = graph.apply("sqrt", max(sigma.spread, 1) / TOWARD_BOUND**2 * P[j][j])
        line.margins.extend(room - extent for room in rooms(system, j, equations.state[j]))
    known = (equations.signal, equations.parameter, [equations.t, equations.dt])

    def offsets(direction: Row, move: Node) -> list[Node]:
        point = [x + move * direction.get(j, 0.0) for j, x in enumerate(equations.state)]
        images = program.on(graph, [point, *known])
        moves = [image - outputs[i] for i, image in zip(curved, images, strict=True)]
        return [wrapped(each) if jumping[i] else each for i, each in zip(curved, moves, strict=True)]

    rises, bends = [], []
    for direction, pivot in zip(unit, pivots, strict=True):
        distance = graph.apply("sqrt", sigma.spread * pivot)
        per_move = graph.apply("where", pivot, 0.5 / distance, 0)
        sides = list(zip(offsets(direction, distance), offsets(direction, -distance), strict=True))
        rises.append([(up - down) * per_move for up, down in sides])
        bends.append([0.5 * (up + down) for up, down in sides])
    shifts = [graph.total(column) * (1 / sigma.spread) for column in zip(*bends, strict=True)]
    for a, i in enumerate(curved):
        line.mean[i] = outputs[i] + shifts[a]
        slope: Row = {}
        line.slope[i] = slope
        for k in reversed(range(count)):
            slope[k] = rises[k][a] - graph.total(unit[k][j] * entry for j, entry in slope.items())
        for b in range(a + 1):
            scatter = graph.total(bend[a] * bend[b] for bend in bends) * (1 / sigma.spread)
            line.missed[i, curved[b]] = scatter + sigma.excess * shifts[a] * shifts[b]
    return line


def _factorised(P: Matrix, count: int, margins: list[Node]) -> tuple[list[Row], list[Node]]:
    """The leading block's unit columns and pivots, in the natural order."""
    graph, rest = P[0][0].graph, [row[:count] for row in P[:count]]
    unit, pivots = [], []
    for k in range(count):
        pivots.append(rest[k][k])
        margins.append(pivots[k] - REORDER * P[k][k])
        inverse = graph.apply("where", pivots[k], 1 / pivots[k], 0)
        unit.append({k: graph.one, **{i: rest[i][k] * inverse for i in range(k + 1, count)}})
        for i in range(k + 1, count):
            for j in range(k + 1, i + 1):
                rest[i][j] = rest[i][j] - unit[k][i] * rest[j][k]
    return unit, pivots
