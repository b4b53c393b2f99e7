"""A system's equations on Taylor series, each with its partial derivatives in the unknowns.

For y = g(a), the chain rule y' = g'(a) a' gives k y[k] = sum(j >= 1) j a[j] g'(a)[k - j].
"""

import operator
from collections.abc import Callable, Sequence
from decimal import Decimal
from typing import NamedTuple

from ssm.graph.nodes import Node
from ssm.methods.observability.arithmetic import Number
from ssm.methods.observability.literals import meant
from ssm.methods.observability.system import SWITCHES, AugmentedSystem
from ssm.methods.observability.taylor import Series, Tape

Gradient = dict[int, Series]  # by unknown

_COMPARISONS = {"lt": operator.lt, "le": operator.le, "eq": operator.eq, "ne": operator.ne}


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
                done[node] = self._constant(self.arithmetic.number(meant(node.value)))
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
            slopes += _SLOPES[name](lambda *call: self._function(*call)[0], self.one, result, *operands)
        return self._applied[key]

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
        return self._constant(int(_COMPARISONS[operation](a, b)))


def _angle_slopes(north: Series, east: Series) -> list[Series]:
    scale = (north * north + east * east).reciprocal()
    return [east * scale, -(north * scale)]


# From a way to apply other functions, the constant 1, the result and the operands.
_SLOPES: dict[str, Callable[..., list[Series]]] = {
    "exp": lambda f, one, y, a: [y],
    "log": lambda f, one, y, a: [a.reciprocal()],
    "log1p": lambda f, one, y, a: [(one + a).reciprocal()],
    "sqrt": lambda f, one, y, a: [(y + y).reciprocal()],
    "pow": lambda f, one, y, a, b: [b * y * a.reciprocal(), y * f("log", a)],
    "sin": lambda f, one, y, a: [f("cos", a)],
    "cos": lambda f, one, y, a: [-f("sin", a)],
    "tan": lambda f, one, y, a: [one + y * y],
    "asin": lambda f, one, y, a: [f("sqrt", one - a * a).reciprocal()],
    "acos": lambda f, one, y, a: [-f("sqrt", one - a * a).reciprocal()],
    "atan": lambda f, one, y, a: [(one + a * a).reciprocal()],
    "atan2": lambda f, one, y, a, b: _angle_slopes(a, b),
    "sinh": lambda f, one, y, a: [f("cosh", a)],
    "cosh": lambda f, one, y, a: [f("sinh", a)],
    "tanh": lambda f, one, y, a: [one - y * y],
}
