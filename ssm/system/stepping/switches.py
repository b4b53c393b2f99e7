"""Cutting a continuous step at the times when a condition switches.

A scheme has its order only where the rate is smooth. So a step from t to t + dt is cut at each root of g(t) = 0,
for every g(t) < 0 or sign(g(t)) that no state moves, and on each piece every such condition keeps the value that it
has in the middle ("discontinuity locking"; Hairer, Nørsett and Wanner, Solving Ordinary Differential Equations I,
section II.6). The roots are nodes of the graph, so a result is differentiable in a switch's time.
"""

import copy
import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from ssm.graph.derivatives import jacobian
from ssm.graph.loops import repeated
from ssm.graph.nodes import Node, ancestors, dependents

MOST_CUTS = 6  # in one step. A program has no branches, so every step pays for them all
INEQUALITIES = ("lt", "le", "sign")
_MOST_LINES = 8
_NEWTON_STEPS = 3
_PARTIAL = ("log", "log1p", "sqrt", "pow", "asin", "acos")

Lowering = Callable[[Sequence[Node], Node], list[Node]]  # from a state and a time
_Line = tuple[Node, Node]  # the value at t = 0, and the slope


def substituted(outputs: Sequence[Node], replacements: Mapping[Node, Node]) -> list[Node]:
    new = dict(replacements)
    for node in ancestors(outputs):
        if node not in new:
            new[node] = node.graph.apply(node.operation, *(new[a] for a in node.operands)) if node.operands else node
    return [new[output] for output in outputs]


class Switches:
    """The conditions on time within some nodes, which are functions of `state` and `t`."""

    def __init__(self, outputs: Sequence[Node], state: Sequence[Node], clock: tuple[Node, Node], step: float) -> None:
        self.state, (self.t, self.dt), self.graph, self._step = state, clock, clock[0].graph, step
        self._nodes = ancestors(outputs)
        self._timed, self._moving = dependents(self._nodes, [self.t]), dependents(self._nodes, state)
        self.conditions = [a for a in self._nodes if a.operation in INEQUALITIES and self._on_time_alone(a)]

    @cached_property
    def pieces(self) -> list["Piece"]:
        """The step's pieces in order. Those that a step has no use for come last, and have no length."""
        t, dt = self.t, self.dt
        if not self.conditions:
            return [Piece(self, t, t + dt, dt, t)]
        place, pieces = [self.graph.one, self._window[0], t, self.graph.zero], []
        for cuts_left in range(min(len(self._roots), MOST_CUTS), -1, -1):
            piece, place = self._next_piece(place, self._roots if cuts_left else [])
            pieces.append(piece)
        return pieces

    def straight(self) -> "Switches":
        """Those that are straight in time, whose roots are all known."""
        kept, curves = copy.copy(self), [a for a in self.conditions if self._lines_of(excess_of(a)) is None]
        kept.conditions = [a for a in self.conditions if a not in dependents(ancestors([a]), curves)]
        return kept

    def through(self, onwards: Callable[["Piece", list[Node]], list[Node]], values: list[Node]) -> list[Node]:
        """Carry values through any number of pieces, in a loop."""
        if not self.conditions:
            return onwards(self.pieces[0], values)

        def turn(carried: list[Node]) -> list[Node]:
            piece, place = self._next_piece(carried[:4], self._roots)
            return [*place, *onwards(piece, carried[4:])]

        return repeated(turn, [self.graph.one, self._window[0], self.t, self.graph.zero, *values])[4:]

    def _next_piece(self, place: list[Node], roots: list[Node]) -> tuple["Piece", list[Node]]:
        """A place is whether the step goes on, the last root passed, the time, and the part of the step gone by."""
        apply, t, dt, (_, mark, begin, elapsed) = self.graph.apply, self.t, self.dt, place
        root = last = self._window[1]
        for each in roots:
            root = apply("where", apply("lt", mark, each) * apply("lt", each, root), each, root)
        inside = apply("lt", root, last) if roots else self.graph.zero
        end, reached = apply("where", inside, root, t + dt), apply("where", inside, root - t, dt)
        return Piece(self, begin, end, reached - elapsed, 0.5 * (mark + root)), [inside, root, end, reached]

    def accumulated(self, rates: list[Node]) -> list[Node]:
        """Each rate at the start of each piece, times that piece's length, summed over the step."""
        if not self.conditions:
            return [rate * self.dt for rate in rates]
        totals = [self.graph.zero] * len(rates)
        for piece in self.pieces:
            # The first piece may run backwards by a hair, and a variance must not.
            length = self.graph.apply("max", piece.length, 0)
            parts = piece.lower(lambda *_: rates, self.state, piece.begin)
            totals = [total + part * length for total, part in zip(totals, parts, strict=True)]
        return totals

    @cached_property
    def all_found(self) -> bool:
        """Whether the pieces miss no switch, whatever the step."""
        return all(self._lines_of(excess_of(a)) is not None for a in self.conditions) and len(self._roots) <= MOST_CUTS

    def missed(self, shares: Sequence[float]) -> Node:
        """Nonzero if a condition leaves its locked value at one of these shares of the way through a piece."""
        apply, count = self.graph.apply, self.graph.zero
        for piece, share in itertools.product(self.pieces, shares):
            live = substituted(self.conditions, {self.t: piece.begin + share * piece.length})
            differing = self.graph.total(apply("ne", a, b) for a, b in zip(live, piece.locked.values(), strict=True))
            count = count + apply("lt", 1e-6 * self.dt, piece.length) * differing
        return count

    def hazards(self, branch: Node) -> list[Node]:
        """The parts of a branch that may be undefined at some times."""
        parts = ancestors([branch])
        quotients = [1 / a.operands[1] for a in parts if a.operation == "div" and self._on_time_alone(a.operands[1])]
        return quotients + [a for a in parts if a.operation in _PARTIAL and self._on_time_alone(a)]

    def guards(self, outputs: Sequence[Node]) -> list[Node]:
        """Each `where` that time alone decides."""
        return [a for a in ancestors(outputs) if a.operation == "where" and self._on_time_alone(a.operands[0])]

    def _on_time_alone(self, node: Node) -> bool:
        return node in self._timed and node not in self._moving

    @cached_property
    def _window(self) -> tuple[Node, Node]:
        """The times whose switches belong to this step.

        One step's end and the next one's start differ by rounding. Setting the border a little earlier counts a
        switch on the grid exactly once, which its derivative needs.
        """
        begin, end = (a - (1e-9 * self._step + 1e-14 * self.graph.apply("abs", a)) for a in (self.t, self.t + self.dt))
        return begin, end

    @cached_property
    def _roots(self) -> list[Node]:
        """Times at which a condition may switch. One that is not finite, or is outside the window, cuts nothing."""
        roots: list[Node] = []
        for excess in map(excess_of, self.conditions):
            lines = self._lines_of(excess)
            if lines is None:
                roots.append(self._crossing(excess))
            else:
                roots += [_root(*line) for line in lines if line[1].value != 0]
        return list(dict.fromkeys(roots))

    def _crossing(self, excess: Node) -> Node:
        """Where a curve changes sign within the step, by false position and then Newton's method."""
        apply, (first, last) = self.graph.apply, self._window
        slope = jacobian([excess], [self.t])[0].get(0, self.graph.zero)
        [before], [after] = (substituted([excess], {self.t: each}) for each in (first, last))
        root = first + (last - first) * (before / (before - after))
        for _ in range(_NEWTON_STEPS):
            value, rate = substituted([excess, slope], {self.t: root})
            better = root - value / rate
            root = apply("where", apply("lt", first, better) * apply("lt", better, last), better, root)
        return apply("where", apply("lt", before * after, 0), root, last)

    def _lines_of(self, output: Node) -> list[_Line] | None:
        """Straight lines in t, such that the node is always on one of them; or None if it curves."""
        zero, lines = self.graph.zero, dict[Node, list[_Line] | None]()
        for node in ancestors([output]):
            if node is self.t:
                lines[node] = [(zero, self.graph.one)]
            elif self._timed.isdisjoint(node.operands):
                lines[node] = [(node, zero)]
            elif node.operation in INEQUALITIES:
                lines[node] = [(self.graph.constant(a), zero) for a in (-1 if node.operation == "sign" else 0, 1)]
            else:
                lines[node] = _combined(node.operation, [lines[a] for a in node.operands])
        return lines[output]


@dataclass(frozen=True)
class Piece:
    """A part of a step in which no condition on time switches."""

    switches: Switches
    begin: Node
    end: Node
    length: Node
    middle: Node

    @cached_property
    def locked(self) -> dict[Node, Node]:
        conditions = self.switches.conditions
        return dict(zip(conditions, substituted(conditions, {self.switches.t: self.middle}), strict=True))

    def parts(self, count: int) -> list["Piece"]:
        """This piece cut evenly."""
        length = self.length * (1 / count)
        ends = [self.begin, *(self.begin + k * length for k in range(1, count)), self.end]
        return [Piece(self.switches, a, b, length, self.middle) for a, b in itertools.pairwise(ends)]

    def lower(self, lowering: Lowering, state: Sequence[Node], t: Node) -> list[Node]:
        """The lowering at this state and time, with the conditions locked."""
        switches, apply = self.switches, t.graph.apply
        if not switches.conditions:
            return lowering(state, t)
        outputs = lowering(switches.state, switches.t)
        new = {**dict(zip(switches.state, state, strict=True)), switches.t: t, **self.locked}
        # In where(t > 0, sin(t) / t, 1) the branch is undefined at its own edge. There, the condition is as written.
        for guard in switches.guards(outputs):
            hazards = [t.graph.total(switches.hazards(branch)) for branch in guard.operands[1:]]
            if any(each.value is None for each in hazards):
                condition, a, b, *sizes = substituted([*guard.operands, *hazards], new)
                [written] = substituted(guard.operands[:1], {switches.t: t})
                defined = apply("lt", apply("abs", apply("where", condition, *sizes)), math.inf)
                new[guard] = apply("where", apply("where", defined, condition, written), a, b)
        return substituted(outputs, new)


def excess_of(condition: Node) -> Node:
    """What changes sign when the condition switches."""
    return condition.operands[0] if condition.operation == "sign" else condition.operands[0] - condition.operands[1]


def _root(offset: Node, slope: Node) -> Node:
    # Both t < T and t >= T must give the node T itself, so that they share one cut.
    return offset if slope.value == -1 else -offset / slope


def _combined(operation: str, operands: list[list[_Line] | None]) -> list[_Line] | None:
    parts = [each for each in (operands[1:] if operation == "where" else operands) if each is not None]
    if len(parts) < len(operands) - (operation == "where"):
        return None
    lines: list[_Line] = []
    if operation in ("where", "min", "max"):
        lines = parts[0] + parts[1]
    elif operation in ("neg", "abs"):
        lines = [(-a, -b) for a, b in parts[0]] + (parts[0] if operation == "abs" else [])
    elif operation in ("add", "sub", "mul", "div"):
        for (a, b), (c, d) in itertools.product(*parts):
            if operation in ("add", "sub"):
                lines.append((a + c, b + d) if operation == "add" else (a - c, b - d))
            elif d.value == 0:
                lines.append((a * c, b * c) if operation == "mul" else (a / c, b / c))
            elif operation == "mul" and b.value == 0:
                lines.append((a * c, a * d))
            else:
                return None
    lines = list(dict.fromkeys(lines))
    return lines if 0 < len(lines) <= _MOST_LINES else None
