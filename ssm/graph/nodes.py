"""Calculations as graphs in which equal parts are one node.

Feeding one stage of an integrator into the next costs a SymPy tree a copy of the whole stage, and costs
a graph nothing. So equations are lowered to a graph before they are discretised and differentiated.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence

from ssm.graph.operations import Routine, compute

_COMMUTATIVE = {"add", "mul", "eq", "ne"}
_PERIODIC = {"sin", "cos", "tan"}
_Operator = Callable[["Node", "Node | float"], "Node"]


def _operators(name: str) -> tuple[_Operator, _Operator]:
    return lambda a, b: a.graph.apply(name, a, b), lambda b, a: b.graph.apply(name, a, b)


class Node:
    """A constant, an entry of an argument, or an operation on earlier nodes."""

    __slots__ = ("graph", "index", "operands", "operation", "source", "value")

    def __init__(self, graph: "Graph", operation: str, operands: tuple["Node", ...] = ()) -> None:
        self.graph = graph
        self.index = len(graph.nodes)
        self.operation = operation
        self.operands = operands
        self.value: float | None = None  # of a constant
        self.source = (0, 0)  # of an argument: which one, and which entry

    __add__, __radd__ = _operators("add")
    __sub__, __rsub__ = _operators("sub")
    __mul__, __rmul__ = _operators("mul")
    __truediv__, __rtruediv__ = _operators("div")

    def __neg__(self) -> "Node":
        return self.graph.apply("neg", self)


class Graph:
    """Makes nodes, folding constants and dropping operations that do nothing."""

    def __init__(self) -> None:
        self.nodes: dict[object, Node] = {}
        self.zero = self.constant(0.0)
        self.one = self.constant(1.0)

    def constant(self, value: float) -> Node:
        key = float(value) if value == value else "nan"
        if key not in self.nodes:
            self.nodes[key] = Node(self, "constant")
            self.nodes[key].value = float(value)
        return self.nodes[key]

    def argument(self, position: int, size: int) -> list[Node]:
        """The entries of the vector that a program takes at this position."""
        return [self.entry(position, entry) for entry in range(size)]

    def entry(self, position: int, entry: int) -> Node:
        if (position, entry) not in self.nodes:
            self.nodes[position, entry] = Node(self, "argument")
            self.nodes[position, entry].source = (position, entry)
        return self.nodes[position, entry]

    def apply(self, operation: str, *given: Node | float) -> Node:
        operands = tuple(each if isinstance(each, Node) else self.constant(each) for each in given)
        values = [each.value for each in operands if each.value is not None]
        if len(values) == len(operands) and not isinstance(operation, Routine):
            value = compute(operation, *values)
            # sin(pi) is 0. Its rounding error would let a filter see, faintly, a state that nothing depends on.
            return (
                self.zero
                if operation in _PERIODIC and abs(value) < 5e-16 * min(abs(values[0]), 1e3)
                else self.constant(value)
            )
        if simpler := self._simplified(operation, *operands):
            return simpler
        if operation in _COMMUTATIVE and operands[0].index > operands[1].index:
            operands = operands[::-1]
        key = (operation, *operands)
        node = self.nodes.get(key)
        if node is None:
            node = self.nodes[key] = Node(self, operation, operands)
        return node

    def total(self, terms: Iterable[Node]) -> Node:
        return sum(terms, self.zero)

    def _simplified(self, operation: str, a: Node, *rest: Node) -> Node | None:
        if not rest:
            return a.operands[0] if operation == a.operation == "neg" else None
        b, zero, one = rest[0], self.zero, self.one
        match operation:
            case "add" if a is zero or b is zero:
                return b if a is zero else a
            case "add" if b.operation == "neg":
                return a - b.operands[0]
            case "sub" if a is zero or b is zero:
                return -b if a is zero else a
            case "mul" if a is zero or b is zero:
                return zero
            case "mul" if a is one or b is one:
                return b if a is one else a
            case "mul" if a.value == -1 or b.value == -1:
                return -b if a.value == -1 else -a
            case "div" if b is zero:
                return a * math.inf
            case "div" if a is zero or b is one:
                return a
            case "pow" if b.value is not None:
                return self._constant_power(a, b.value)
            case "where" if a.value is not None or b is rest[1]:
                return rest[1] if a is zero else b
        return None

    def _constant_power(self, base: Node, exponent: float) -> Node | None:
        if exponent == 0.5:
            return self.apply("sqrt", base)
        if exponent in (0, 1):
            return base if exponent else self.one
        if exponent in (2, 3, 4):
            return self.apply("pow", base, exponent // 2) * self.apply("pow", base, exponent - exponent // 2)
        if exponent in (-1, -2):
            return 1 / self.apply("pow", base, -exponent)
        return None


def ancestors(outputs: Iterable[Node]) -> list[Node]:
    """Every node that the outputs need, themselves included, in an order fit to compute them.

    The order depends on the calculation alone, and keeps each value close to its use.
    """
    ordered: dict[Node, None] = {}
    pending = list(outputs)[::-1]
    while pending:
        node = pending[-1]
        waiting = [operand for operand in node.operands if operand not in ordered]
        if waiting:
            pending.extend(waiting)
        else:
            ordered[pending.pop()] = None
    return list(ordered)


def dependents(nodes: Iterable[Node], sources: Iterable[Node]) -> set[Node]:
    """The sources, and whatever they move among the nodes, which come in the order of `ancestors`."""
    moved = set(sources)
    for node in nodes:
        if not moved.isdisjoint(node.operands):
            moved.add(node)
    return moved


def substituted(outputs: Sequence[Node], replacements: Mapping[Node, Node]) -> list[Node]:
    """The outputs, calculated with other nodes in place of some."""
    new = dict(replacements)
    for node in ancestors(outputs) if new else ():
        if node not in new and any(operand in new for operand in node.operands):
            new[node] = node.graph.apply(node.operation, *(new.get(operand, operand) for operand in node.operands))
    return [new.get(output, output) for output in outputs]
