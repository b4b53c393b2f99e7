"""From SymPy expressions to graph nodes."""

import functools
import math
from collections.abc import Callable, Mapping

from ssm.graph.nodes import Graph, Node
from ssm.spec.grammar.expressions import Expression, names_in, walk


def laplacian_of(field: str) -> str:
    """The name under which a scope holds a field's Laplacian. No declared name can clash with it."""
    return f"laplacian({field})"


class Scope:
    """Lowers expressions, given a node for each name. A definition is lowered once, when first used."""

    def __init__(
        self, graph: Graph, values: Mapping[str, Node], definitions: Mapping[str, Expression] | None = None
    ) -> None:
        self.graph = graph
        self.definitions = definitions or {}
        self.values = {**({} if "pi" in self.definitions else {"pi": graph.constant(math.pi)}), **values}

    def __call__(self, expression: Expression) -> Node:
        pending = self._undefined(expression)
        while pending:
            definition = self.definitions[pending[-1]]
            if earlier := self._undefined(definition):
                pending.extend(earlier)
            elif (name := pending.pop()) not in self.values:
                self.values[name] = self._lower(definition)
        return self._lower(expression)

    def _undefined(self, expression: Expression) -> list[str]:
        return [name for name in names_in(expression) if name not in self.values]

    def _lower(self, expression: Expression) -> Node:
        nodes: dict[int, Node] = {}
        for part in walk(expression):
            nodes[id(part)] = self._lower_part(part, lambda argument: nodes[id(argument)])
        return nodes[id(expression)]

    def _lower_part(self, part: Expression, node_of: Callable[[Expression], Node]) -> Node:
        graph = self.graph
        if part.is_Symbol:
            return self.values[part.name]
        if part.is_Number:
            return graph.constant(float(part))
        if part.is_Mul:
            product = graph.one
            for factor in part.args:
                divides = factor.is_Pow and factor.exp.is_Integer and int(factor.exp) == -1
                product = product / node_of(factor.base) if divides else product * node_of(factor)
            return product
        operands = [node_of(argument) for argument in part.args]
        name = "add" if part.is_Add else "pow" if part.is_Pow else part.func.__name__
        if name == "laplacian":
            return self.values[laplacian_of(part.args[0].name)]
        if name in ("add", "min", "max"):
            return functools.reduce(functools.partial(graph.apply, name), operands)
        return graph.apply(name, *operands)
