"""A draw of a nonlinear model's state at the end of a gap, under `scheme: adaptive`.

The gap is crossed in stretches, each so short that the model is nearly linear within the reach of its noise. A stretch
ends at a normal draw about the noiseless path, with the covariance Q of `adaptive` ("local linearisation";
Shoji and Ozaki 1998, Stochastic Analysis and Applications 16). For the columns l of Q's root, the drift's bend adds

    h / 4 Σ (f(x + l) + f(x - l) - 2 f(x))

to the mean. A stretch's length is settled before its noise is drawn, so choosing it biases nothing.
"""

import functools
import math
from collections.abc import Sequence

from ssm.graph.derivatives import jacobian
from ssm.graph.linalg import Symmetric, cholesky
from ssm.graph.loops import repeated, split
from ssm.graph.nodes import Node, substituted
from ssm.system.stepping.adaptive import Gap

# What one standard deviation may change within a stretch.
_OF_DRIFT = 0.02  # the move that the drift's tangent misses, in standard deviations
_OF_VARIANCE = 0.15  # the share of the noise's variance
# The shortest stretches, as shares of the gap. A path that is pressed against a bound would take them for ever.
_SHORTEST, _SHORTEST_AT_BOUND = 1e-4, 1e-2


def drawn(gap: Gap, quiet: Sequence[Node], draws: Sequence[Node]) -> list[Node]:
    """From standard normal draws, which also seed those of later stretches. If all are zero, the result is `quiet`."""
    equations, graph, call = gap.equations, gap.graph, gap.graph.apply
    t, dt, (ends, covariances) = equations.t, equations.dt, gap.with_noise

    def stretch(carried: list[Node]) -> list[Node]:
        (_, left, h), x, normals = split(carried, 3, gap.n)
        h = call("min", h, left)
        now = t + dt * (1 - left)
        here = {**dict(zip(equations.state, x, strict=True)), t: now, dt: dt * h}
        [fault], mean, entries = split(substituted([gap.noise.fault, *ends, *covariances.values()], here), 1, gap.n)
        Q = dict(zip(covariances, entries, strict=True))
        root = cholesky(graph, Q, gap.tolerance)
        columns = [[column.get(i, graph.zero) for i in range(gap.n)] for column in root.columns.values()]
        shift, excess = _bends(gap, mean, Q, columns, now + dt * h, dt * h)
        near = call("where", call("lt", _SHORTEST_AT_BOUND, h), _nearness(gap, mean, Q), 0)
        excess = call("where", call("eq", excess, excess), call("max", excess, near), 16)
        taken = call("max", call("le", excess, 1), call("le", h, _SHORTEST))
        parts = zip(mean, shift, root.times(normals, gap.n), strict=True)
        moved = equations.clipped([call("where", fault, math.nan, a + b + c) for a, b, c in parts])
        x = [call("where", taken, a, b) for a, b in zip(moved, x, strict=True)]
        left, size = left - taken * h, graph.total(x)
        h = call("max", h * call("min", call("max", 0.8 / excess, 0.1), 2), _SHORTEST)
        going = call("lt", 0, left) * call("eq", size, size)
        return [going, left, h, *x, *(call("where", taken, _next_normal(z), z) for z in normals)]

    noisy = call("lt", 0, graph.total(z * z for z in draws))
    x = split(repeated(stretch, [noisy, graph.one, graph.one, *equations.state, *draws]), 3, gap.n)[1]
    x = equations.after_jumps(equations.pinned(x, t + dt))
    return [call("where", noisy, a, b) for a, b in zip(x, quiet, strict=True)]


def _bends(
    gap: Gap, x: list[Node], Q: Symmetric, columns: list[list[Node]], t: Node, h: Node
) -> tuple[list[Node], Node]:
    """The shift of the mean, and how many times too far the model is from linear."""
    graph, call, equations = gap.graph, gap.graph.apply, gap.equations
    size, n = functools.partial(call, "abs"), gap.n

    def at(nodes: Sequence[Node], point: Sequence[Node]) -> list[Node]:
        return substituted(nodes, {**dict(zip(equations.state, point, strict=True)), equations.t: t})

    slopes = jacobian(gap.rates, equations.state)
    entries = iter(at([a for row in slopes for a in row.values()], x))
    J = [{j: next(entries) for j in row} for row in slopes]
    nodes = [*gap.rates, *(gap.intensities.get((i, i), graph.zero) for i in range(n))]
    centre, shift, missed, varied = at(nodes, x), [graph.zero] * n, [graph.zero] * n, [graph.zero] * n
    for column in columns:
        for side in (1, -1):
            changes = [*map(Node.__sub__, at(nodes, [a + side * b for a, b in zip(x, column, strict=True)]), centre)]
            for i, row in enumerate(J):
                bend = changes[i] - side * graph.total(a * column[j] for j, a in row.items())
                bend = call("where", call("lt", size(bend), math.inf), bend, 0)
                shift[i], missed[i], varied[i] = (
                    shift[i] + bend,
                    missed[i] + size(bend),
                    varied[i] + size(changes[n + i]),
                )
    excess = graph.zero
    for i, row in enumerate(J):
        # A state that decays fast remembers only the end of the stretch.
        memory = 1 / (4 / h + 2 * call("max", -row.get(i, graph.zero), 0))
        shift[i], variance = memory * shift[i], Q.get((i, i), graph.zero)
        share = missed[i] / (_OF_DRIFT * call("sqrt", variance)) + 2 * varied[i] / (_OF_VARIANCE * variance)
        excess = call("max", excess, call("where", call("lt", 0, variance), memory * share, 0))
    return shift, excess


def _nearness(gap: Gap, x: list[Node], Q: Symmetric) -> Node:
    """Above 1 if a bound lies within three standard deviations."""
    call, nearness = gap.graph.apply, gap.graph.zero
    for i, bounds in enumerate(zip(*gap.equations.bounds, strict=True)):
        for bound in (each for each in bounds if (i, i) in Q and each.value not in (math.inf, -math.inf)):
            nearness = call(
                "max", nearness, 3 * call("sqrt", call("max", Q[i, i], 0)) / (call("abs", x[i] - bound) + 1e-300)
            )
    return nearness


def _next_normal(z: Node) -> Node:
    """Box and Muller's transform, of two uniform numbers made from the bits of the last draw."""
    call = z.graph.apply
    u = call("scramble", z)
    return call("sqrt", -2 * call("log", u)) * call("cos", math.tau * call("scramble", u))
