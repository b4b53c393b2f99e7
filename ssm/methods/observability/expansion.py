"""A system's equations on Taylor series, each with its partial derivatives in the unknowns.

For y = g(a), the chain rule y' = g'(a) a' gives k y[k] = sum(j >= 1) j a[j] g'(a)[k - j].
"""

import functools
from collections.abc import Sequence
from decimal import Decimal
from typing import NamedTuple

from ssm.graph.derivatives import PARTIALS
from ssm.graph.nodes import Graph, Node
from ssm.graph.operations import ON_FLOATS, Operations
from ssm.graph.program import Program
from ssm.methods.observability.arithmetic import Number
from ssm.methods.observability.literals import meant
from ssm.methods.observability.system import SWITCHES, AugmentedSystem
from ssm.methods.observability.taylor import Series, Tape

Gradient = dict[int, Series]  # by unknown

_ARITHMETIC: Operations = {name: ON_FLOATS[name] for name in ("add", "sub", "mul", "div", "neg")}


class Expanded(NamedTuple):
    series: Series
    gradient: Gradient


class Expansion:
    """`dynamics` and `observations` along given series for the variables. A switch stays on its first branch."""

    def __init__(self, system: AugmentedSystem, tape: Tape, variables: Sequence[Series]) -> None:
        self.tape, self.arithmetic, self.one = tape, tape.arithmetic, tape.series(1)
        self._applied: dict[tuple[object, ...], tuple[Series, list[Series]]] = {}
        done: dict[Node, Expanded] = {}
        for node in system.nodes:
            if node.value is not None:
                done[node] = self._literal(node.value)
            elif node.operation == "argument":
                index = node.source[1]
                done[node] = Expanded(variables[index], {index: self.one} if index < system.n else {})
            else:
                expand = self._switch if node.operation in SWITCHES else self._smooth
                done[node] = expand(node.operation, *(done[operand] for operand in node.operands))
        self.dynamics = [done[node] for node in system.dynamics]
        self.observations = [done[node] for node in system.observations]

    def _constant(self, value: Number) -> Expanded:
        return Expanded(self.tape.series(value), {})

    def _literal(self, value: float) -> Expanded:
        return self._constant(self.arithmetic.number(meant(value)))

    def _smooth(self, operation: str, *operands: Expanded) -> Expanded:
        a, b, one = operands[0].series, operands[-1].series, self.one
        settled = not b.moves and not operands[-1].gradient
        match operation:
            case "add":
                result, slopes = a + b, [one, one]
            case "sub":
                result, slopes = a - b, [one, -one]
            case "neg":
                result, slopes = -a, [-one]
            case "mul":
                result, slopes = a * b, [b, a]
            case "div":
                result = a * (reciprocal := b.reciprocal())
                slopes = [reciprocal, -(result * reciprocal) if operands[1].gradient else one]
            case "pow" if settled and (exponent := self.arithmetic.whole(b.value)) is not None:
                result, slopes = a.power(exponent), [b * a.power(exponent - 1) if exponent else b, one]
            case _:
                result, slopes = self._function(operation, *(each.series for each in operands))
        gradient: Gradient = {}
        for slope, operand in zip(slopes, operands, strict=True):
            for column, inner in operand.gradient.items():
                term = inner if slope is one else slope if inner is one else slope * inner
                gradient[column] = gradient[column] + term if column in gradient else term
        return Expanded(result, gradient)

    def _function(self, name: str, *operands: Series) -> tuple[Series, list[Series]]:
        """A function's series, integrated by the chain rule, and its slope in each operand."""
        if (key := (name, *operands)) not in self._applied:
            slopes: list[Series] = []

            def coefficient(k: int) -> Number:
                pairs = [(a, slope) for a, slope in zip(operands, slopes, strict=True) if a.moves]
                return self.tape.over(sum(j * a[j] * slope[k - j] for a, slope in pairs for j in range(1, k + 1)), k)

            value = self.arithmetic.function(name, *(each.value for each in operands))
            result = self.tape.series(value, coefficient if any(each.moves for each in operands) else None)
            self._applied[key] = result, slopes  # first, since sin and cos each need the other
            slopes += self._slopes(name, result, *operands)
        return self._applied[key]

    def _slopes(self, name: str, y: Series, *operands: Series) -> list[Series]:
        calls: Operations = {each: lambda *a, each=each: self._function(each, *a)[0] for each in PARTIALS} | _ARITHMETIC
        if name == "pow":  # the graph's rule takes a lower power, whose own slope would take another, without end
            return [operands[1] * y / operands[0], y * calls["log"](operands[0])]
        return _slope_program(name).interpret([[y, *operands]], calls, lambda value: self._literal(value).series)

    def _switch(self, operation: str, *operands: Expanded) -> Expanded:
        deciding = operands[:1] if operation == "where" else operands
        if not all(self.arithmetic.finite(each.series.value) for each in deciding):
            return self._constant(Decimal("NaN"))
        a, b = operands[0].series.value, operands[-1].series.value
        match operation:
            case "where":
                return operands[1 if a else 2]
            case "abs":
                return operands[0] if a >= 0 else self._smooth("neg", operands[0])
            case "sign":
                return self._constant((a > 0) - (a < 0))
            case "min" | "max":
                return operands[0 if (a <= b if operation == "min" else a >= b) else 1]
        return self._constant(int(ON_FLOATS[operation](a, b)))


@functools.cache
def _slope_program(name: str) -> Program:
    """From a function's result and operands to its slope in each, by the graph's own rules."""
    result, *operands = Graph().argument(0, 1 + len(PARTIALS[name]))
    return Program.of([rule(result, *operands) for rule in PARTIALS[name]])
