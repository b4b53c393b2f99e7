"""The conditions of the maximum principle, derived with SymPy for people to read."""

from collections.abc import Callable
from typing import Any

import sympy
from sympy.printing.str import StrPrinter

from ssm.spec.grammar.expressions import Expression, names_in, walk
from ssm.spec.model import Model

_MOST_PARTS = 250  # of the expressions that a derivative involves; a longer one would not fit a screen
_DEEPEST = 30
_LARGEST_WHOLE = 100


def _function(name: str, slope: Callable[..., Expression]) -> Any:
    """A function of the grammar that SymPy differentiates, but does not reason about."""
    return type(name, (sympy.Function,), {"fdiff": lambda self, argindex=1: slope(argindex - 1, *self.args)})


_FUNCTIONS: dict[str, Any] = {
    "log1p": _function("log1p", lambda i, a: 1 / (1 + a)),
    "abs": _function("abs", lambda i, a: _FUNCTIONS["sign"](a)),
    "min": _function("min", lambda i, *args: _FUNCTIONS["eq"](args[i], _FUNCTIONS["min"](*args))),
    "max": _function("max", lambda i, *args: _FUNCTIONS["eq"](args[i], _FUNCTIONS["max"](*args))),
    "where": _function("where", lambda i, test, a, b: _FUNCTIONS["where"](test, i == 1, i == 2) if i else sympy.S.Zero),
    **{name: _function(name, lambda i, *args: sympy.S.Zero) for name in ("sign", "lt", "le", "eq", "ne")},
}
_COMPARISONS = {"lt": "<", "le": "<=", "eq": "==", "ne": "!="}


class _Printer(StrPrinter):  # type: ignore[misc]
    def _print_Float(self, number: Expression) -> str:
        return f"{float(number):.6g}"

    def _print_BooleanTrue(self, _: Expression) -> str:
        return "1"

    def _print_BooleanFalse(self, _: Expression) -> str:
        return "0"

    def _print_Function(self, call: Expression) -> str:
        if sign := _COMPARISONS.get(call.func.__name__):
            return f"({self.stringify(call.args, f' {sign} ')})"
        return str(super()._print_Function(call))


def conditions(model: Model) -> list[str]:
    """H, each costate's equation and its value at the end. Definitions keep their names."""
    objective, continuous = model.objective, model.time.continuous
    assert objective is not None
    names, later = model.state_names, "" if continuous else "(t+1)"
    costates = [sympy.Symbol(f"λ_{name}{later}") for name in names]
    multipliers = [sympy.Symbol(f"ν{i + 1}") for i in range(len(objective.final))]
    running = _Sum(model, [(1, objective.running), *zip(costates, model.dynamics.values(), strict=True)])
    ending = _Sum(model, [(1, objective.terminal), *zip(multipliers, (c.excess for c in objective.final), strict=True)])
    lines = [f"H = {running.text() or 'running term + λ·dynamics'}"]
    for name in names:
        left, sign = (f"λ_{name}'", -1) if continuous else (f"λ_{name}(t)", 1)
        rate = running.slope(name, sign) or f"{'-' * continuous}∂H/∂{name}"
        end = f",  λ_{name}(T) = {ending.slope(name, 1) or f'∂(terminal + ν·final)/∂{name}'}"
        lines.append(f"{left} = {rate}{'' if model.time.infinite else end}")
    for multiplier, each in zip(multipliers, objective.final, strict=True):
        side = "" if each.equality else f", {multiplier} {'<=' if objective.maximize else '>='} 0 and 0 unless it binds"
        lines.append(f"{' '.join(each.text.split())} at T, with the multiplier {multiplier}{side}")
    if objective.free_end:
        lines.append(f"H(T) = {ending.slope('t', -1) or '-∂(terminal + ν·final)/∂t'}, as the end is free")
    return lines


class _Sum:
    """Weighted expressions. Its texts are None where the expressions are too large to show."""

    def __init__(self, model: Model, terms: list[tuple[Any, Expression]]) -> None:
        quiet = {sympy.Symbol(name): sympy.S.Zero for name in model.shock_symbols}
        with sympy.evaluate(False):
            self.terms = [
                (weight, each.xreplace(quiet) if quiet and _small([each]) else each) for weight, each in terms
            ]
            self.definitions = {
                name: each.xreplace(quiet) if quiet and _small([each]) else each
                for name, each in model.definitions.items()
            }
        self.reach: dict[str, set[str]] = {}  # every name that a definition depends on
        for name, definition in model.definitions.items():
            self.reach[name] = self._reached(definition)

    def text(self) -> str | None:
        if not _small([each for _, each in self.terms]):
            return None
        return _text(sympy.Add(*(weight * _evaluated(each) for weight, each in self.terms)))

    def slope(self, name: str, sign: int) -> str | None:
        terms = [(weight, each) for weight, each in self.terms if name in self._reached(each)]
        used = {other for _, each in terms for other in self._reached(each)}
        through = [other for other in self.definitions if other in used and name in self.reach[other]]
        if not _small([*(each for _, each in terms), *(self.definitions[other] for other in through)]):
            return None
        slopes = {name: sympy.S.One}

        def total_slope(expression: Expression) -> Expression:
            value = _evaluated(expression)
            return sympy.Add(*(value.diff(sympy.Symbol(other)) * slope for other, slope in slopes.items()))

        for other in through:
            slopes[other] = total_slope(self.definitions[other])
            if not _small([slopes[other]]):
                return None
        return _text(sympy.Add(*(sign * weight * total_slope(each) for weight, each in terms)))

    def _reached(self, expression: Expression) -> set[str]:
        return {other for name in names_in(expression) for other in (name, *self.reach.get(name, ()))}


def _small(expressions: list[Expression]) -> bool:
    """Written out as trees, which is what SymPy works on."""
    total = 0
    for expression in expressions:
        sizes: dict[int, tuple[int, int]] = {}
        for part in walk(expression):
            below = [sizes[id(argument)] for argument in part.args]
            sizes[id(part)] = 1 + sum(size for size, _ in below), 1 + max((depth for _, depth in below), default=0)
        size, depth = sizes[id(expression)]
        total += size if depth <= _DEEPEST else _MOST_PARTS + 1
    return total <= _MOST_PARTS


def _evaluated(expression: Expression) -> Expression:
    """With floating-point numbers, as an exact power of whole numbers can take for ever."""
    if expression.is_Number:
        return sympy.Float(expression) if expression else expression
    if not expression.args:
        return expression
    arguments = [_evaluated(each) for each in expression.args]
    if expression.is_Pow and expression.exp.is_Rational and abs(expression.exp) <= 4:
        arguments[1] = expression.exp
    return _FUNCTIONS.get(expression.func.__name__, expression.func)(*arguments)


def _text(expression: Expression) -> str:
    whole = {a: sympy.Integer(int(a)) for a in expression.atoms(sympy.Float) if abs(a) <= _LARGEST_WHOLE and a % 1 == 0}
    # The slope of k^alpha comes as alpha k^alpha / k.
    return str(_Printer().doprint(sympy.powsimp(expression.xreplace(whole), deep=True, combine="exp"))).replace(
        "**", "^"
    )
