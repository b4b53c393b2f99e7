"""A finished calculation as plain numbers: what the core hands to a backend."""

import functools
import hashlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from ssm.graph.nodes import Graph, Node, ancestors
from ssm.graph.operations import Routine

Value = TypeVar("Value")


@dataclass(frozen=True, eq=False)
class Program:
    """Straight-line code from a few argument vectors to one result vector.

    Instruction i defines value i. It is ("constant", number), ("argument", position, entry), or a name
    from `operations.ON_ARRAYS` followed by the indexes of earlier values. No text of a spec is in it.
    Under `scheme: adaptive`, a name may be a `Routine`, which holds a loop.
    """

    instructions: tuple[tuple[Any, ...], ...]
    outputs: tuple[tuple[int, int], ...]  # (entry of the result, value); other entries are zero
    size: int

    @classmethod
    def of(cls, outputs: Sequence[Node] | Mapping[int, Node], size: int | None = None) -> "Program":
        """The program for a list of nodes, or for the nonzero entries of a result of this size."""
        entries = dict(outputs) if isinstance(outputs, Mapping) else dict(enumerate(outputs))
        nonzero = {entry: node for entry, node in sorted(entries.items()) if node.value != 0}
        index = {node: i for i, node in enumerate(ancestors(nonzero.values()))}
        return cls(
            tuple(_instruction(node, index) for node in index),
            tuple((entry, index[node]) for entry, node in nonzero.items()),
            len(entries) if size is None else size,
        )

    @functools.cached_property
    def digest(self) -> str:
        return hashlib.sha256(repr((self.instructions, self.outputs, self.size)).encode()).hexdigest()

    @functools.cached_property
    def has_loops(self) -> bool:
        return any(isinstance(each[0], Routine) for each in self.instructions)

    def on(self, graph: Graph, arguments: Any) -> list[Node]:
        """The result as nodes of a graph."""
        operations = {each[0]: functools.partial(graph.apply, each[0]) for each in self.instructions}
        return self.interpret(arguments, operations, graph.constant)

    def reads(self, position: int) -> set[int]:
        """The entries of an argument that the result depends on."""
        return {each[2] for each in self.instructions if each[0] == "argument" and each[1] == position}

    def interpret(
        self,
        arguments: Sequence[Any],
        operations: Mapping[str, Callable[..., Value]],
        constant: Callable[[float], Value],
    ) -> list[Value]:
        """Run on any kind of value, such as CasADi's symbols or power series."""
        values: list[Value] = []
        for operation, *operands in self.instructions:
            if operation == "constant":
                values.append(constant(operands[0]))
            elif operation == "argument":
                values.append(arguments[operands[0]][operands[1]])
            else:
                values.append(operations[operation](*(values[i] for i in operands)))
        result = [constant(0.0)] * self.size
        for entry, value in self.outputs:
            result[entry] = values[value]
        return result


def _instruction(node: Node, index: Mapping[Node, int]) -> tuple[Any, ...]:
    if node.operation == "constant":
        return ("constant", node.value)
    if node.operation == "argument":
        return ("argument", *node.source)
    return (node.operation, *(index[operand] for operand in node.operands))
