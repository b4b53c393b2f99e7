"""The solution of z' = f(z) from s = 0 to 1, stiff or not, with steps that meet a tolerance.

A step of length h is taken in j = 1, 2, … parts of the linearly implicit Euler method,

    (I - J h / j) (z[k+1] - z[k]) = f(z[k]) h / j

and the results are extrapolated to parts of no length. Leaving out j = 1 gives an estimate of the error (Deuflhard
1985, SIAM Review 27; Hairer and Wanner, Solving Ordinary Differential Equations II, section IV.9). The order holds for
any matrix J. Only stability asks for the Jacobian of f, so costly parts of it can be left out.

The derivative of a flow is the flow of its variational equations, whose error is controlled like the rest. Where
a rate jumps from f to F as some g(z) crosses zero, the derivatives jump too, by (F - f) dg / g' (the "saltation" of
Aizerman and Gantmakher, 1958).
"""

import functools
import graphlib
import math
from collections.abc import Sequence
from typing import Self

import numpy as np

from ssm.graph.derivatives import PARTIALS, Row, jacobian
from ssm.graph.linalg import solve
from ssm.graph.loops import Body, Loop, enclosed, repeated, split
from ssm.graph.nodes import Node, ancestors, dependents, substituted
from ssm.graph.operations import Item
from ssm.graph.program import Program

_ORDER = 8
_SAFETY, _LEAST_CHANGE, _MOST_CHANGE = 0.8, 0.1, 8.0  # of a step's length
_FIRST_STEP = 10.0  # times the shortest time scale. A far longer one could damp an oscillation unseen
_OF_PEAK = 1e-6  # a value that has fallen below this share of its peak is measured by that share
_OF_LARGEST = 1e-12  # and one that starts at zero, by this share of the largest value
_ROUNDING = 1e-13  # of the terms of a rate, as extrapolation magnifies it
_OF_SWITCH = 100.0  # how much extrapolation may magnify a jump in a rate
_RESOLUTION = 2e-15  # of s
_MOST_STEPS, _MOST_WORK = 10**6, 1e9  # the second in instructions, which take a second or so
_MOST_FACTORING = 20_000  # instructions for one block of J
_CONDITIONS = ("lt", "le", "sign", "abs", "min", "max")


class Flow(Loop):
    """`body` is f, whose first entry is s itself. The result is NaN if the steps shrink without end or are too many."""

    tolerance: float

    def with_body(self, body: Program, fixed: int) -> Self:
        flow = super().with_body(body, fixed)
        flow.tolerance = self.tolerance
        return flow

    @functools.cached_property
    def program(self) -> Program:
        """The flow in plain loops, from its two arguments to its result, and then the last z that it reached."""
        carried, _, rates = self.opened
        z = _Extrapolation(self, carried, rates).last()
        return Program.of([*(z[0].graph.apply("where", z[0].graph.apply("le", 1, z[0]), a, math.nan) for a in z), *z])


def flow(rates: Body, first: Sequence[Node], tolerance: float) -> list[Node]:
    """The values at s = 1, from those at 0. `rates` takes s and then the values."""
    start = [first[0].graph.zero, *first]
    program, fixed = enclosed(lambda z: [z[0].graph.one, *rates(z)], start)
    kind = Flow(f"flow {tolerance!r}")
    kind.tolerance = tolerance
    return kind.with_body(program, len(fixed))(*start, *fixed)[1:]


def saltation(rates: Sequence[Node], conditions: Sequence[Node], variables: Sequence[Node]) -> tuple[Node, list[Node]]:
    """Whether one of the conditions has just switched, and terms to add to the rates of these variables.

    The terms are zero. But a flow adds them to z just after a switch, and so adds their derivatives to those of z.
    """
    graph, call = rates[0].graph, rates[0].graph.apply
    before = substituted(rates, {each: each - call("crossed", each) for each in conditions})
    switched, early = graph.zero, graph.zero
    for each in conditions:
        g = each.operands[0] if each.operation == "sign" else each.operands[0] - each.operands[1]
        speed = graph.total(slope * before[j] for j, slope in jacobian([g], variables)[0].items())
        switched = switched + call("abs", call("crossed", each))
        early = call("where", call("crossed", each), call("where", speed, (g - call("frozen", g)) / speed, 0), early)
    jumps = [
        graph.zero if a is b else call("where", switched, (a - b) * early, 0)
        for a, b in zip(rates, before, strict=True)
    ]
    return switched, jumps


def last_reached(result: Node) -> list[Node]:
    """s and the values at which the flow that gave this result stopped. They have no derivatives."""
    [call] = result.operands
    assert isinstance(call.operation, Flow)
    size = call.operation.body.size
    return [call.graph.apply(Item.at(size + i), call) for i in range(size)]


class _Extrapolation:
    def __init__(self, flow: Flow, z: list[Node], rates: list[Node]) -> None:
        self.z, self.tolerance, self.graph = z, flow.tolerance, z[0].graph
        self.call = call = self.graph.apply
        rates = substituted(rates, {a: a.operands[0] for a in ancestors(rates) if a.operation == "frozen"})
        self.marked, self.marks = rates, [a for a in ancestors(rates) if a.operation == "crossed"]
        self.rates = rates = substituted(rates, dict.fromkeys(self.marks, self.graph.zero))
        self.most_steps = np.clip(_MOST_WORK / (_ORDER**2 * len(flow.body.instructions)), 5000, _MOST_STEPS)
        self.blocks = _blocks(slopes := jacobian(rates, z))
        self.slopes = [{j: call("where", self._finite(a), a, 0) for j, a in row.items()} for row in slopes]
        nodes = ancestors(rates)
        moving = dependents(nodes, z)
        self.conditions = [a for a in nodes if a.operation in _CONDITIONS and a in moving]
        switched = dependents(nodes, self.conditions)
        self.switching = [i for i, rate in enumerate(rates) if rate in switched]

    def last(self) -> list[Node]:
        graph, call = self.graph, self.call
        rows = ((self.slopes[i], block) for block in map(set, self.blocks) for i in sorted(block))
        sums = [graph.total(call("abs", a) for j, a in row.items() if j in block) for row, block in rows]
        first = call("min", 1, _FIRST_STEP / self._largest(sums))
        start = [self._finite(graph.total(self.z)), first, graph.zero, *self.z, *(call("abs", a) for a in self.z)]
        return split(repeated(self._attempt, start), 3, len(self.z))[1]

    def _attempt(self, carried: list[Node]) -> list[Node]:
        """One step, taken or refused. It carries whether to go on, the next length, a count, z and its peaks."""
        call, ((_, h, count), z, peaks) = self.call, split(carried, 3, len(self.z))
        h = call("min", h, 1 - z[0])
        entries = iter(self._at(z, [a for row in self.slopes for a in row.values()]))
        J = [{j: next(entries) for j in row} for row in self.slopes]
        moves, errors, missed = self._extrapolated(z, h, J)
        new = [call("where", call("lt", h, 1 - z[0]), z[0] + h, 1), *map(Node.__add__, z[1:], moves[1:])]
        missed = self._missed(z, new, missed)
        for i, rate in zip(self.switching, missed, strict=True):
            errors[i] = call("abs", errors[i]) + _OF_SWITCH * h * rate
        ratio = self._largest([call("abs", errors[i]) / a for i, a in self._bearable(z, new, peaks, h, J).items()])
        # No step across a jump in a rate is smooth, but a very short one does no harm.
        brief = call("lt", 0, self.graph.total(missed)) * call("le", h, (1e-3 * self.tolerance + 1e-14) * (z[0] + 1e-6))
        ratio = call("where", self._finite(self.graph.total(new) + ratio), call("where", brief, 1e-3, ratio), math.inf)
        taken, change = call("le", ratio, 1), _SAFETY * call("pow", ratio, -1 / _ORDER)
        h = h * call("min", call("max", change, _LEAST_CHANGE), _MOST_CHANGE)
        z = [call("where", taken, a, b) for a, b in zip(self._past_switch(z, new), z, strict=True)]
        going = call("lt", z[0], 1) * call("lt", _RESOLUTION * z[0] + 1e-300, h) * call("lt", count, self.most_steps)
        return [going, h, count + 1, *z, *(call("max", a, call("abs", b)) for a, b in zip(peaks, z, strict=True))]

    def _extrapolated(self, z: list[Node], h: Node, J: list[Row]) -> list[list[Node]]:
        """The move of z, its error, and what `_missed` found on the way."""
        graph, size = self.graph, len(z)

        def in_parts(carried: list[Node]) -> list[Node]:
            [parts], moves, errors, missed = split(carried, 1, size, size)
            part = h / parts
            matrix = [{j: -part * a for j, a in row.items()} for row in J]
            for i, row in enumerate(matrix):
                row[i] = 1 + row.get(i, graph.zero)

            def euler(carried: list[Node]) -> list[Node]:
                [left], moved, missed = split(carried, 1, size)
                here = [*map(Node.__add__, z, moved)]
                rates = _solved(matrix, self._at(here, self.rates), self.blocks)
                moved = [a + part * rate for a, rate in zip(moved, rates, strict=True)]
                return [left - 1, *moved, *self._missed(z, here, missed)]

            _, moved, missed = split(repeated(euler, [parts, *[graph.zero] * size, *missed]), 1, size)
            best, error = (
                graph.total(self.call("eq", parts, j) * w for j, w in weights.items())
                for weights in (_weights(1), {j: w - _weights(2).get(j, 0) for j, w in _weights(1).items()})
            )
            moves, errors = (
                [a + weight * b for a, b in zip(sums, moved, strict=True)]
                for sums, weight in ((moves, best), (errors, error))
            )
            return [parts - 1, *moves, *errors, *missed]

        start = [graph.constant(_ORDER), *[graph.zero] * (2 * size + len(self.switching))]
        return split(repeated(in_parts, start), 1, size, size)[1:]

    def _missed(self, start: list[Node], here: list[Node], so_far: list[Node]) -> list[Node]:
        """The most by which a switch since the step's start has changed each rate. Extrapolation would not see it."""
        call, new = self.call, dict(zip(self.z, here, strict=True))
        for node in self.conditions:
            then, now = self._at(start, node.operands), substituted(node.operands, new)
            if node.operation in ("min", "max"):
                new[node] = call("where", call("eq", call(node.operation, *then), then[0]), *now)
            elif node.operation == "abs":
                new[node] = call("where", call("lt", then[0], 0), -now[0], now[0])
            else:
                new[node] = call(node.operation, *then)
        rates, result = [self.rates[i] for i in self.switching], []
        for live, locked, most in zip(self._at(here, rates), substituted(rates, new), so_far, strict=True):
            change = call("where", self._finite(locked), live - locked, call("abs", live) + 1e-300)
            result.append(call("max", most, call("abs", change)))
        return result

    def _past_switch(self, start: list[Node], end: list[Node]) -> list[Node]:
        """The end of a step, with the terms of `saltation`."""
        conditions = [each.operands[0] for each in self.marks]
        changes = map(Node.__sub__, self._at(end, conditions), self._at(start, conditions))
        marked = substituted(self.marked, dict(zip([*self.z, *self.marks], [*end, *changes], strict=True)))
        return [z if a is b else z + (a - b) for z, a, b in zip(end, marked, self._at(end, self.rates), strict=True)]

    def _bearable(self, z: list[Node], new: list[Node], peaks: list[Node], h: Node, J: list[Row]) -> dict[int, Node]:
        """The error that each value can bear. All but one term are in its own units."""
        call, sizes, result = self.call, _terms(self.rates, self.conditions), {}
        terms, later = self._at(z, sizes), self._at([new[0], *z[1:]], [sizes[i] for i in self.switching])
        for i, size in zip(self.switching, later, strict=True):
            terms[i] = call("max", terms[i], size)
        rounding = [_ROUNDING * a / (1 / h + call("abs", J[i].get(i, self.graph.zero))) for i, a in enumerate(terms)]
        # Where a switch starts a model that was all zero, its rounding reaches the other values too.
        passed = _OF_PEAK / self.tolerance * self.graph.total(rounding[i] for i in self.switching)
        floor = _OF_LARGEST * self._largest(peaks[1:]) + passed
        for i in range(1, len(z)):
            size = self._largest([call("abs", z[i]), call("abs", new[i]), _OF_PEAK * peaks[i]])
            result[i] = self.tolerance * (size + call("where", self.z[i], 0, floor)) + rounding[i] + 1e-300
        return result

    def _at(self, z: Sequence[Node], nodes: Sequence[Node]) -> list[Node]:
        return substituted(nodes, dict(zip(self.z, z, strict=True)))

    def _largest(self, nodes: Sequence[Node]) -> Node:
        return functools.reduce(functools.partial(self.call, "max"), nodes)

    def _finite(self, node: Node) -> Node:
        return self.call("lt", self.call("abs", node), math.inf)


@functools.cache
def _weights(first: int) -> dict[int, float]:
    """Lagrange's, for the value at 0 of a polynomial in 1 / j."""
    counts = range(first, _ORDER + 1)
    return {j: j ** (len(counts) - 1) / math.prod(j - k for k in counts if k != j) for j in counts}


def _terms(rates: Sequence[Node], conditions: Sequence[Node]) -> list[Node]:
    """How large each rate would be if none of its terms cancelled.

    Just past a switch, a rate such as max(0, sin(t))^2 is all rounding. So there, terms count inside functions too.
    """
    call, sizes, nodes = rates[0].graph.apply, dict[Node, Node](), ancestors(rates)
    switching = {*ancestors(conditions), *dependents(nodes, conditions)}
    for node in nodes:
        parts = [sizes[each] for each in node.operands]
        if node.operation in ("add", "sub") and any(a.operation in ("min", "max", "where") for a in node.operands):
            # Within its bounds, a value or its slope differs from its clipped self by no rounding at all.
            sizes[node] = call("where", node, node.graph.total(parts), 0)
        elif node.operation in ("add", "sub", "neg"):
            sizes[node] = node.graph.total(parts)
        elif node.operation == "mul":
            sizes[node] = parts[0] * parts[1]
        elif node.operation == "div":
            sizes[node] = parts[0] / call("abs", node.operands[1])
        elif node.operation == "where":
            sizes[node] = call("where", node.operands[0], *parts[1:])
        elif node in switching and node.operation in ("min", "max"):
            sizes[node] = call("where", call("eq", node, node.operands[0]), *parts)
        elif node in switching and isinstance(node.operation, str) and node.operation in PARTIALS:
            passed = call("abs", PARTIALS[node.operation][0](node, *node.operands)) * parts[0]
            sizes[node] = call("max", call("abs", node), call("where", call("lt", passed, math.inf), passed, 0))
        else:
            sizes[node] = call("abs", node)
    return [sizes[rate] for rate in rates]


def _blocks(J: list[Row]) -> list[list[int]]:
    """Groups of values that move each other, each after those that move it, and ordered to lie in a narrow band.

    A block that would cost too much to factor loses its entries off the diagonal.
    """
    from scipy.sparse import csgraph, csr_array

    rows, columns = np.array([(i, j) for i, row in enumerate(J) for j in (i, *row)], dtype=np.int32).T
    pattern = csr_array((np.ones(len(rows)), (rows, columns)))
    labels = csgraph.connected_components(pattern, connection="strong")[1]
    sorter, blocks = graphlib.TopologicalSorter[int](), []
    for a, b in dict.fromkeys(zip(labels[rows].tolist(), labels[columns].tolist(), strict=True)):
        sorter.add(a, *[b] * (a != b))
    for label in sorter.static_order():
        members = np.flatnonzero(labels == label)
        if len(members) > 2:
            block = pattern[members][:, members]
            members = members[csgraph.reverse_cuthill_mckee(csr_array(block + block.T), symmetric_mode=True)]
        blocks.append(members.tolist())
        place = {i: k for k, i in enumerate(blocks[-1])}
        widths = [max(abs(place[i] - place.get(j, place[i])) for j in (i, *J[i])) for i in place]
        if sum(width**2 for width in widths) > max(_MOST_FACTORING, 25 * len(place)):
            for i in place:
                J[i] = {j: a for j, a in J[i].items() if j == i or j not in place}
    return blocks


def _solved(matrix: list[Row], right: list[Node], blocks: list[list[int]]) -> list[Node]:
    """Block by block. Those of derivatives repeat the states' own, and so share its factors."""
    found: Row = {}
    for block in blocks:
        place, total = {i: k for k, i in enumerate(block)}, right[0].graph.total
        own = [{place[j]: a for j, a in matrix[i].items() if j in place} for i in block]
        rest = [right[i] - total(a * found[j] for j, a in matrix[i].items() if j not in place) for i in block]
        found |= zip(block, solve(own, rest, range(len(block)), pivot=False), strict=True)
    return [found[i] for i in range(len(right))]
