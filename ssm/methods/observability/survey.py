"""A cheap look, in float64, at how a system behaves at a point and for some steps after it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from ssm.graph.nodes import Node
from ssm.graph.operations import ON_FLOATS
from ssm.methods.observability.system import SWITCHES, AugmentedSystem

_MOST_DIGITS = 250  # a value further than this from 1 is about to overflow or underflow


@dataclass
class Survey:
    times: int = 0  # at how many successive times the equations hold
    faults: dict[Node, float] = field(default_factory=dict)  # what ended them, and how far off it was
    spread: float = 0.0  # the digits between the largest and the smallest value met
    margins: dict[Node, float] = field(default_factory=dict)  # at the start, each switch's distance from its kink
    crossed: bool = False  # whether a later step took another branch

    def visit(self, system: AugmentedSystem, variables: Sequence[float]) -> list[float] | None:
        """Take in one more time, and return the dynamics there unless something is undefined."""
        values, faults = _evaluated(system, variables)
        live = _live(system, values)
        margins = {node: _margin(node, values) for node in system.switches if node in live}
        if not self.times:
            self.margins = margins
        self.faults = {node: distance for node, distance in faults.items() if node in live}
        if self.faults:
            return None
        self.crossed |= any(margin * self.margins.get(node, 0) < 0 for node, margin in margins.items())
        sizes = [0.0, *(_digits(node, values) for node in live if values[node])]
        self.spread = max(self.spread, max(sizes) - min(sizes))
        self.times += 1
        return [values[node] for node in system.dynamics]


def _evaluated(system: AugmentedSystem, variables: Sequence[float]) -> tuple[dict[Node, float], dict[Node, float]]:
    values: dict[Node, float] = {}
    faults = {}
    for node in system.nodes:
        if not node.operands:
            values[node] = variables[node.source[1]] if node.value is None else node.value
            continue
        operands = [values[operand] for operand in node.operands]
        if node.operation != "where" and any(map(math.isnan, operands)):
            values[node] = math.nan
            continue
        try:
            values[node] = value = float(ON_FLOATS[node.operation](*operands))
            underflow = value == 0 and node.operation in ("exp", "pow", "mul", "div") and all(operands)
            sound = not underflow and not (value and abs(_digits(node, values)) > _MOST_DIGITS)
        except (ArithmeticError, ValueError):
            sound = False
        if not sound:
            values[node], faults[node] = math.nan, math.asinh(abs(operands[0]))
    return values, faults


def _digits(node: Node, values: dict[Node, float]) -> float:
    if node.operation == "tanh" and abs(argument := values[node.operands[0]]) > 1:
        return -2 * abs(argument) / math.log(10)  # what matters is how little it differs from ±1
    return math.log10(abs(values[node]))


def _live(system: AugmentedSystem, values: dict[Node, float]) -> set[Node]:
    """The nodes outside the idle branches of `where`."""
    live = {*system.dynamics, *system.observations}
    for node in reversed(system.nodes):
        if node in live:
            used = node.operands
            live.update((used[0], used[1 if values[used[0]] else 2]) if node.operation == "where" else used)
    return live


def sides(node: Node) -> tuple[Node, Node]:
    """The two values that a switch compares."""
    assert node.operation in SWITCHES
    alone = node.operation in ("abs", "sign", "where")
    return node.operands[0], node.graph.zero if alone else node.operands[1]


def _margin(node: Node, values: dict[Node, float]) -> float:
    left, right = sides(node)
    return values[left] - values.get(right, 0.0)
