"""Loops within a program, for what takes as many turns as its numbers call for.

A loop is one node. Its operands are the first values of what it carries from turn to turn, and then all that its body
reads from outside. Whatever the carried values do not move stays outside, and so is computed once.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Self

from ssm.graph.nodes import Graph, Node, ancestors, dependents
from ssm.graph.operations import Item, Routine
from ssm.graph.program import Program

CARRIED, FIXED = range(2)  # the arguments of a body
_PLACEHOLDERS = 1000  # argument positions from here on, which no program keeps

Body = Callable[[list[Node]], Sequence[Node]]


class Loop(Routine):
    """Replaces the carried values by the result of `body`, for as long as the first of them is above zero."""

    body: Program
    fixed: int  # how many values it takes after those that it carries

    def with_body(self, body: Program, fixed: int) -> Self:
        """The same kind of loop, around another body."""
        loop = type(self)(f"{self.partition(':')[0]}: {body.digest} {fixed}")
        loop.body, loop.fixed = body, fixed
        return loop

    def __call__(self, *operands: Node) -> list[Node]:
        """The carried values at the end."""
        graph = operands[0].graph
        call = graph.apply(self, *operands)
        return [graph.apply(Item.at(i), call) for i in range(self.body.size)]

    @functools.cached_property
    def opened(self) -> tuple[list[Node], list[Node], list[Node]]:
        """The carried values, the fixed ones and the body's result, on a graph of their own."""
        graph = Graph()
        carried, fixed = graph.argument(CARRIED, self.body.size), graph.argument(FIXED, self.fixed)
        return carried, fixed, self.body.on(graph, [carried, fixed])


def repeated(body: Body, first: Sequence[Node]) -> list[Node]:
    """Apply `body` again and again, while the first value is above zero."""
    program, fixed = enclosed(body, first)
    return Loop("loop").with_body(program, len(fixed))(*first, *fixed)


def enclosed(body: Body, first: Sequence[Node]) -> tuple[Program, list[Node]]:
    """A body as a program, and the nodes that it reads as its fixed values."""
    outer, inner = first[0].graph, Graph()
    carried = outer.argument(_PLACEHOLDERS + len(outer.nodes), len(first))
    results = body(carried)
    nodes = ancestors(results)
    moved, fixed = dependents(nodes, carried), list[Node]()
    new = dict(zip(carried, inner.argument(CARRIED, len(first)), strict=True))

    def inside(node: Node) -> Node:
        if node not in new and node.value is None:
            new[node] = inner.entry(FIXED, len(fixed))
            fixed.append(node)
        return new[node] if node.value is None else inner.constant(node.value)

    for node in nodes:
        if node in moved and node.operands:
            new[node] = inner.apply(node.operation, *map(inside, node.operands))
    return Program.of([inside(each) for each in results]), fixed


def split(values: Sequence[Node], *sizes: int) -> list[list[Node]]:
    """Runs of these sizes, and then the rest."""
    ends = [sum(sizes[:i]) for i in range(len(sizes) + 1)]
    return [list(values[a:b]) for a, b in zip(ends, [*ends[1:], len(values)], strict=True)]


@functools.lru_cache(maxsize=256)
def length_of(program: Program) -> int:
    """The instructions, with those of one turn of each loop."""
    return sum(1 + (length_of(each[0].body) if isinstance(each[0], Loop) else 0) for each in program.instructions)
