"""The expression grammar. Text becomes an unevaluated SymPy tree, and is never run as Python.

Nothing here recurses, and nothing is simplified: the tree computes just what was written.
"""

import functools
import math
import re
import unicodedata
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import sympy

from ssm.errors import CURLY_QUOTES, quote, suggest

Expression: TypeAlias = Any  # a sympy.Expr

MAX_DEPTH = 200
_UNARY = "exp log log1p sqrt sin cos tan asin acos atan sinh cosh tanh abs sign"
# Each function's number of arguments; None means two or more, and 0 any.
FUNCTIONS: dict[str, int | None] = {
    **dict.fromkeys(_UNARY.split(), 1),
    "atan2": 2,
    "min": None,
    "max": None,
    "where": 3,
}
MODEL_FUNCTIONS = {**FUNCTIONS, "laplacian": 1}
COLUMN_FUNCTIONS = {**FUNCTIONS, "lag": 1, "diff": 1, "first": 1}
_MOST_PERIODS = 1000  # that a column's lag or diff may look back

_SMOOTH = {"exp", "log", "sin", "cos", "tan", "asin", "acos", "atan", "atan2", "sinh", "cosh", "tanh"}
_COMPARISONS = {"<": "lt", "<=": "le", ">": "lt", ">=": "le", "==": "eq", "!=": "ne"}
_LOGIC = {"and": "For both, write where(a, where(b, x, y), y).", "or": "For either, write where(a, x, where(b, x, y))."}
_PRECEDENCE = {**dict.fromkeys(_COMPARISONS, 1), "+": 2, "-": 2, "*": 3, "/": 3, "negate": 4, "^": 5}
_PASTED = {"−": "-", "–": "-", "×": "*", "·": "*", "⋅": "*", "∗": "*", "÷": "/"}
_SPELLINGS = {**_PASTED, "≤": "<=", "≥": ">=", "≠": "!=", "**": "^"}
_NUMBER = re.compile(r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+−]?[0-9]+)?")
_SYMBOL = re.compile(r"\*\*|[<>=!]=|[-+*/^(),<>≤≥≠" + "".join(_PASTED) + "]")
_SHIFT = re.compile(r"\w+ ?[(\[] ?(?:t|[tk]? ?[-+−] ?\d+) ?[)\]]")  # as in k(-1) or k[t+1]
_INDEX = re.compile(r"\[[^\[\]`]+\]")
_NO_SHIFTS = "A name takes no time index: alone, it is the current value. For an earlier one, use lag(...)."
_HINTS = {
    "=": "Give only the right-hand side of an equation. Write == to compare.",
    "&": "Multiply conditions to require both.",
    "|": "Use max(a, b) to require either condition.",
    "[": "Use round brackets.",
    "²": "Write ^2.",
    "³": "Write ^3.",
    **dict.fromkeys(CURLY_QUOTES, "Use straight quotes around the whole expression, or none."),
}


class ExpressionError(ValueError):
    """A fault in an expression. Whoever knows the file and line turns it into an ssm.Error."""


def symbol(name: str) -> Expression:
    return sympy.Symbol(name)


def number(value: float) -> Expression:
    return sympy.Integer(int(value)) if value == int(value) and abs(value) < 1e6 else sympy.Float(value, 17)


def call(name: str, *arguments: Expression) -> Expression:
    """A function of the grammar, or a comparison (lt, le, eq, ne), applied but not evaluated."""
    if name in _SMOOTH:
        return getattr(sympy, name)(*arguments, evaluate=False)
    if name == "sqrt":
        return sympy.Pow(arguments[0], sympy.S.Half, evaluate=False)
    # SymPy's own Min, Max and Piecewise reason about their arguments, slowly and sometimes fatally.
    return sympy.Function(name)(*arguments)


def difference(a: Expression, b: Expression) -> Expression:
    return _combined(["-"], [a, b])


def walk(expression: Expression) -> Iterator[Expression]:
    """Every distinct subexpression, arguments before the operations on them."""
    seen: set[int] = set()
    pending = [(expression, False)]
    while pending:
        part, ready = pending.pop()
        if ready:
            yield part
        elif id(part) not in seen:
            seen.add(id(part))
            pending.append((part, True))
            pending.extend((argument, False) for argument in reversed(part.args))


def names_in(expression: Expression) -> list[str]:
    """The names that an expression uses, in reading order."""
    return list(dict.fromkeys(part.name for part in walk(expression) if part.is_Symbol))


def parse(text: str, functions: Mapping[str, int | None] = MODEL_FUNCTIONS, *, indexed: bool = False) -> Expression:
    """Read an expression. Names become Symbols, `t`, `dt` and `pi` among them.

    An index, as in k[north], is part of a name. One such as k[t-1] is taken for a slip, unless `indexed`.
    """
    return _parsed(text) if functions is MODEL_FUNCTIONS and not indexed else _Parser(text, functions, indexed).run()


@functools.lru_cache(maxsize=1024)
def _parsed(text: str) -> Expression:
    """A model is built again for each new value of a parameter."""
    return _Parser(text, MODEL_FUNCTIONS, False).run()


def tokens_of(text: str, *, indexed: bool = False) -> list["Token"]:
    return list(_Parser(text, MODEL_FUNCTIONS, indexed).tokens())


def spelled(name: str) -> str:
    """A name as an expression must write it."""
    family, bracket, index = name.partition("[")
    plain = family.isidentifier() and (not bracket or _INDEX.fullmatch(bracket + index)) and not _SHIFT.match(name)
    return name if plain else f"`{name}`"


@dataclass(frozen=True)
class Token:
    kind: str  # number, name, or the operator itself
    text: str
    position: int


@dataclass
class _Operator:
    """An operator or bracket that waits for operands. A run such as a + b - c is one operator."""

    token: Token
    signs: list[str] = field(default_factory=list)
    function: str | None = None
    arguments: int = 1

    @property
    def precedence(self) -> int:
        return _PRECEDENCE[self.signs[0]] if self.signs else 0

    @property
    def nests(self) -> bool:
        return self.precedence in (0, 4, 5)


class _Parser:
    def __init__(self, text: str, functions: Mapping[str, int | None], indexed: bool) -> None:
        self.text, self.indexed = text, indexed
        self.functions = functions
        self.operands: list[Expression] = []
        self.operators: list[_Operator] = []

    def fail(self, cause: str, position: int, hint: str = "") -> ExpressionError:
        where = f"at character {position + 1}" if position < len(self.text) else "at the end"
        return ExpressionError(f"{cause} {where} of {quote(self.text)}. {hint}".rstrip())

    def tokens(self) -> Iterator[Token]:
        text, at = self.text, 0
        while at < len(text):
            start, character = at, text[at]
            if character.isspace():
                at += 1
            elif match := _NUMBER.match(text, at):
                at = match.end()
                yield Token("number", match.group().replace("−", "-"), start)
            elif match := _SYMBOL.match(text, at):
                at = match.end()
                yield Token(_SPELLINGS.get(match.group(), match.group()), match.group(), start)
            elif character.isidentifier():
                while at < len(text) and ("_" + text[at]).isidentifier() and text[at] not in _PASTED:
                    at += 1
                if (index := _INDEX.match(text, at)) and (self.indexed or not _SHIFT.match(text, start)):
                    at = index.end()
                yield Token("name", text[start:at], start)
            elif character == "`" and (end := text.find("`", at + 1)) > at + 1:
                at = end + 1
                yield Token("name", text[start + 1 : end], start)
            else:
                described = unicodedata.name(character, f"U+{ord(character):04X}").lower()
                hint = _NO_SHIFTS if at and _SHIFT.match(text, at - 1) else _HINTS.get(character, "")
                raise self.fail(f"unexpected {quote(character)} ({described})", at, hint)

    def run(self) -> Expression:
        tokens = [*self.tokens(), Token("end", "", len(self.text))]
        wants_operand, index = True, 0
        while index < len(tokens):
            token = tokens[index]
            if not wants_operand:
                wants_operand = self.after_operand(token)
            elif token.kind == "name" and tokens[index + 1].kind == "(":
                self.open_call(token)
                index += 1
            else:
                wants_operand = self.before_operand(token)
            index += 1
        return self.operands[0]

    def push(self, operator: _Operator) -> None:
        self.operators.append(operator)
        if len(self.operators) > MAX_DEPTH:
            brackets = sum(not each.signs for each in self.operators)
            if max(brackets, sum(each.nests for each in self.operators) - brackets) > MAX_DEPTH:
                raise self.fail(f"nesting passes the limit of {MAX_DEPTH} levels", operator.token.position)

    def open_call(self, token: Token) -> None:
        if token.text not in self.functions:
            hint = "Did you mean 'log'?" if token.text == "ln" else suggest(token.text, self.functions)
            # Told to add a *, the author of k(-1) would get a valid model with the wrong sign.
            shifted = token.text != "ln" and _SHIFT.match(self.text, token.position)
            hint = _NO_SHIFTS if shifted else f"{hint} A product needs its *."
            hint = "It is for the model's equations." if token.text == "lag" else hint
            hint = "It adds up over a set, and there are no `sets`." if token.text == "sum" else hint
            raise self.fail(f"unknown function {quote(token.text)}", token.position, hint)
        self.push(_Operator(token, function=token.text))

    def before_operand(self, token: Token) -> bool:
        if token.kind == "number":
            if not math.isfinite(float(token.text)):
                raise self.fail("the number is too large", token.position)
            self.operands.append(number(float(token.text)))
        elif token.kind == "name":
            self.operands.append(symbol(token.text))
        elif token.kind == "(":
            self.push(_Operator(token))
        elif token.kind == "-":
            self.push(_Operator(token, ["negate"]))
        elif token.kind != "+":
            raise self.fail("expected a number, a name or a bracket", token.position)
        return token.kind not in ("number", "name")

    def after_operand(self, token: Token) -> bool:
        if token.kind in _PRECEDENCE:
            precedence = _PRECEDENCE[token.kind]
            self.reduce_above(precedence)
            if token.kind != "^" and self.operators and self.operators[-1].precedence == precedence:
                self.operators[-1].signs.append(token.kind)
            else:
                self.push(_Operator(token, [token.kind]))
            return True
        if token.kind not in (",", ")", "end"):
            cause = f"expected an operator before {quote(token.text)}"
            raise self.fail(cause, token.position, _LOGIC.get(token.text.lower(), "A product needs its *."))
        self.reduce_above(0)
        bracket = self.operators[-1] if self.operators else None
        if token.kind == "end":
            if bracket:
                raise self.fail("unclosed bracket", bracket.token.position)
        elif token.kind == ",":
            if not bracket or not bracket.function:
                raise self.fail("unexpected comma", token.position, "Decimals take a point.")
            bracket.arguments += 1
        elif not bracket:
            raise self.fail("unmatched ')'", token.position)
        else:
            self.close(self.operators.pop())
        return token.kind == ","

    def take(self, count: int) -> list[Expression]:
        taken = self.operands[-count:]
        del self.operands[-count:]
        return taken

    def close(self, bracket: _Operator) -> None:
        if not bracket.function:
            return
        wanted = self.functions[bracket.function]
        if bracket.function in ("lag", "diff") and wanted == 1 and bracket.arguments == 2:
            wanted, periods = 2, self.operands[-1]
            if not periods.is_Number or float(periods) not in range(1, _MOST_PERIODS + 1):
                cause = f"{bracket.function} looks back a whole number of periods, from 1 to {_MOST_PERIODS:,},"
                raise self.fail(cause, bracket.token.position)
        if wanted != 0 and bracket.arguments != (wanted or max(bracket.arguments, 2)):
            count = {None: "2 or more arguments", 1: "1 argument"}.get(wanted, f"{wanted} arguments")
            cause = f"{bracket.function} takes {count}, but has {bracket.arguments},"
            raise self.fail(cause, bracket.token.position)
        self.operands.append(call(bracket.function, *self.take(bracket.arguments)))

    def reduce_above(self, precedence: int) -> None:
        while self.operators and self.operators[-1].precedence > precedence:
            signs = self.operators.pop().signs
            if signs == ["negate"]:
                self.operands.append(_negated(self.operands.pop()))
            else:
                self.operands.append(_combined(signs, self.take(len(signs) + 1)))


def _negated(operand: Expression) -> Expression:
    return -operand if operand.is_Number else sympy.Mul(-1, operand, evaluate=False)


def _combined(signs: list[str], operands: list[Expression]) -> Expression:
    first, rest = operands[0], list(zip(signs, operands[1:], strict=True))
    if signs[0] == "^":
        return sympy.Pow(*operands, evaluate=False)
    if signs[0] in "+-":
        return sympy.Add(first, *(b if sign == "+" else _negated(b) for sign, b in rest), evaluate=False)
    if signs[0] in "*/":
        factors = (b if sign == "*" else sympy.Pow(b, -1, evaluate=False) for sign, b in rest)
        return sympy.Mul(first, *factors, evaluate=False)
    # A chain such as 0 < x < 1 holds when every link does.
    links = [
        call(_COMPARISONS[sign], *((b, a) if sign[0] == ">" else (a, b)))
        for a, (sign, b) in zip(operands, rest, strict=False)
    ]
    return sympy.Mul(*links, evaluate=False)
