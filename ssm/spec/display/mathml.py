"""Formulas as MathML, in the order that they were written.

SymPy's own printer sorts terms and knows nothing of sets or lags, so this one walks the parser's unevaluated tree.
All text goes through `Markup.format`, which escapes it.
"""

import itertools
import re
import unicodedata
from collections.abc import Container, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from markupsafe import Markup, escape

from ssm.errors import printable, quote
from ssm.spec.expansion.templates import FUNCTIONS
from ssm.spec.grammar.expressions import Expression, ExpressionError, parse, walk
from ssm.spec.grammar.names import split_index

RELATION, SUM, PRODUCT, POWER, ATOM = range(5)

_LONGEST = 3000  # characters of a formula
_MOST_ITEMS = 8
_GREEK = {
    unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda"): letter
    for letter in "αβγδεζηθικλμνξπρστυφχψω"
}
_GREEK |= {name.capitalize(): letter.upper() for name, letter in _GREEK.items() if letter in "γδθλξπσφψω"}
_RELATIONS = {"lt": "<>", "le": "≤≥", "eq": "==", "ne": "≠≠"}  # as parsed, and turned round


def tag(name: str, *parts: object) -> Markup:
    return Markup("<{0}>{1}</{0}>").format(name, Markup().join(map(escape, parts)))


def sign(text: str) -> Markup:
    # Each term is a formula of its own, in which a leading + would otherwise lose its spacing.
    return Markup('<mo form="infix">{}</mo>').format(text)


def words(text: object) -> Markup:
    return tag("mtext", printable(" ".join(str(text).split())))


def fenced(inner: Markup, brackets: str = "()") -> Markup:
    tall = "true" if "<mfrac" in inner or "<mtable" in inner or "<munder" in inner else "false"
    left, right = (Markup('<mo stretchy="{}">{}</mo>').format(tall, each) for each in brackets)
    return tag("mrow", left, inner, right)


def commas(items: Iterable[Markup]) -> Markup:
    return tag("mrow", tag("mo", ",").join(items))


def upright(text: str) -> Markup:
    return Markup('<mi mathvariant="normal">{}</mi>').format(text)


def applied(function: str, *arguments: Markup) -> Markup:
    return tag("mrow", upright(function), fenced(commas(arguments)))


def number(value: float) -> Markup:
    digits, _, exponent = f"{abs(value):.10g}".replace("inf", "∞").partition("e")
    if digits.startswith("0.000"):
        digits, exponent = f"{abs(value) * 1e4:.10g}", "-4"
    result = tag("mn", digits)
    if exponent:
        power = tag("msup", tag("mn", 10), number(int(exponent)))
        result = power if digits == "1" else result + tag("mo", "×") + power
    return tag("mrow", tag("mo", "−") if value < 0 else "", result)


@dataclass(frozen=True)
class Formula:
    terms: Sequence[Markup]  # a line may break between these
    level: int = ATOM  # how tightly it binds
    negative: bool = False  # it starts with a minus

    @property
    def whole(self) -> Markup:
        return tag("mrow", *self.terms)

    def within(self, level: int) -> "Formula":
        """In brackets, unless it binds at least this tightly."""
        return self if self.level >= level and not self.negative else self.bracketed()

    def bracketed(self) -> "Formula":
        if len(self.terms) > 2:  # brackets that do not pair up, so that a long sum may still break
            left, right = (Markup('<mo stretchy="false">{}</mo>').format(each) for each in "()")
            return Formula([left + self.terms[0], *self.terms[1:-1], self.terms[-1] + right])
        return Formula([fenced(self.whole)])

    def after(self, prefix: Markup) -> list[Markup]:
        return [prefix + self.terms[0], *self.terms[1:]]


class Typesetter:
    """The families in `timed` get the subscript t."""

    def __init__(self, timed: Container[str] = (), declared: Container[str] = ()) -> None:
        self.timed, self.declared = timed, declared

    def name(self, name: str, time: Markup | None = None, above: Markup | None = None) -> Markup:
        """`phi1[north]` as φ with the subscripts 1 and north."""
        family, indices = split_index(name)
        parts = re.fullmatch(r"([^\W\d_]+)(?:_?(\d+)|_(\w+))?", family)
        if parts and (parts[1] in _GREEK or (len(parts[1]) == 1 and family != "dt")):
            base = tag("mi", _GREEK.get(parts[1], parts[1]))
            below = [tag("mn" if parts[2] else "mi", _GREEK.get(each, each)) for each in parts.groups()[1:] if each]
        elif family == "dt" and family not in self.declared:
            base, below = tag("mrow", tag("mi", "Δ"), tag("mi", "t")), []
        else:
            base, below = tag("mi", family) if family.isidentifier() else words(family), []
        below += [self._index(index) for index in indices]
        if time is not None or family in self.timed:
            below.append(tag("mi", "t") if time is None else time)
        if above is not None:
            return tag("msubsup", base, commas(below), above) if below else tag("msup", base, above)
        return tag("msub", base, commas(below)) if below else base

    def _index(self, text: str) -> Markup:
        return tag("mi", text) if text.isidentifier() else Typesetter().formula(text).whole

    def value(self, value: Any) -> Formula:
        """A formula, or what a family takes: a list, nested lists or a mapping by member."""
        if isinstance(value, dict):
            pairs = (words(key) + tag("mo", ":") + self.value(each).whole for key, each in value.items())
            return self.listed(pairs, len(value), "{}")
        if not isinstance(value, list):
            return self.formula(value)
        if not (value and all(isinstance(row, list) for row in value)):
            return self.listed((self.value(each).whole for each in value), len(value), "()")
        rows = [_cut((self.value(each).whole for each in row), len(row), "⋯") for row in value[: _MOST_ITEMS + 1]]
        lines = (tag("mtr", *(tag("mtd", cell) for cell in row)) for row in _cut(rows, len(value), "⋮", nested=True))
        return Formula([fenced(tag("mtable", *lines))])

    @staticmethod
    def listed(items: Iterable[Markup], count: int, brackets: str) -> Formula:
        left, right = (Markup('<mo stretchy="false">{}</mo>').format(each) for each in brackets)
        *most, last = _cut(items, count, "…") or [Markup()]
        terms = [*(each + tag("mo", ",") for each in most), last + right]
        return Formula(Formula(terms).after(left))

    def formula(self, written: object) -> Formula:
        if isinstance(written, int | float):
            return self._number(float(written))
        text = str(written)
        try:
            tree = parse(text, FUNCTIONS, indexed=True) if len(text) <= _LONGEST else None
        except ExpressionError:
            tree = None
        if tree is None:
            return Formula([words(quote(text, 200)[1:-1])], RELATION)
        # The parser turns a > b into b < a.
        turned, done = bool(re.search("[>≥]", text)) and not re.search("[<≤]", text), dict[int, Formula]()
        for part in walk(tree):
            done[id(part)] = self._part(part, done, turned)
        return done[id(tree)]

    @staticmethod
    def _number(value: float) -> Formula:
        markup = number(value)
        return Formula([markup], PRODUCT if "<msup>" in markup else ATOM, value < 0)

    def _part(self, part: Expression, done: dict[int, Formula], turned: bool) -> Formula:
        if part.is_Symbol:
            return Formula([self.name(part.name)])
        if part.is_Number:
            return self._number(float(part))
        arguments = [done[id(each)] for each in part.args]
        if part.is_Add:
            terms = list((arguments[0] if arguments[0].level > SUM else arguments[0].bracketed()).terms)
            for each, formula in zip(part.args[1:], arguments[1:], strict=True):
                if each.is_Number and each < 0:
                    terms += self._number(-float(each)).after(sign("−"))
                elif _is_negation(each):
                    terms += done[id(each.args[1])].within(PRODUCT).after(sign("−"))
                else:
                    terms += formula.within(PRODUCT).after(sign("+"))
            return Formula(terms, SUM)
        if _is_negation(part):
            return Formula(
                arguments[1].within(PRODUCT).after(Markup('<mo form="prefix">−</mo>')), PRODUCT, negative=True
            )
        if part.is_Mul:
            return self._chain(part, done, turned) or self._product(part.args, done)
        if part.is_Pow:
            if part.exp.is_Rational and part.exp.q == 2:
                return Formula([tag("msqrt", arguments[0].whole)], POWER)
            return Formula([tag("msup", arguments[0].within(ATOM).whole, arguments[1].whole)], POWER)
        return self._call(type(part).__name__, part.args, arguments, turned)

    @staticmethod
    def _product(factors: Sequence[Expression], done: dict[int, Formula]) -> Formula:
        above = [each for each in factors if not (each.is_Pow and each.exp == -1)]
        below = [each.base for each in factors if each.is_Pow and each.exp == -1]

        def row(parts: Sequence[Expression]) -> Formula:
            if len(parts) < 2:
                return done[id(parts[0])] if parts else Formula([tag("mn", 1)])
            # A factor after a sum over a set would seem to be inside it.
            first, *others = (
                done[id(each)].bracketed() if type(each).__name__ == "sum" and k < len(parts) else done[id(each)]
                for k, each in enumerate(parts, 1)
            )
            terms = list((first if first.level >= PRODUCT else first.bracketed()).terms)
            for other in others:
                head, *rest = other.within(PRODUCT).after(tag("mo", "⋅"))
                terms += [head, *rest] if len(terms[-1]) > 250 else [terms.pop() + head, *rest]
            return Formula(terms, PRODUCT, first.negative and first.level >= PRODUCT)

        return Formula([tag("mfrac", row(above).whole, row(below).whole)], POWER) if below else row(above)

    @staticmethod
    def _chain(part: Expression, done: dict[int, Formula], turned: bool) -> Formula | None:
        """0 < x < 1, which is parsed as a product of its links."""
        if not all(type(link).__name__ in ("lt", "le") for link in part.args):
            return None
        sides = [link.args[::-1] if turned else link.args for link in part.args]
        if any(before[1] != after[0] for before, after in itertools.pairwise(sides)):
            return None
        terms = list(done[id(sides[0][0])].terms)
        for link, (_, right) in zip(part.args, sides, strict=True):
            terms += done[id(right)].after(sign(_RELATIONS[type(link).__name__][turned]))
        return Formula(terms, RELATION)

    def _call(self, function: str, parts: Sequence[Expression], arguments: list[Formula], turned: bool) -> Formula:
        wholes = [each.whole for each in arguments]
        if function in _RELATIONS:
            sides = arguments[::-1] if turned and function in ("lt", "le") else arguments
            left, right = (each if each.level > RELATION else each.bracketed() for each in sides)
            return Formula([*left.terms, *right.after(sign(_RELATIONS[function][turned]))], RELATION)
        if function == "lag" and parts and parts[0].is_Symbol and split_index(parts[0].name)[0] in self.timed:
            steps = arguments[1].within(PRODUCT).whole if arguments[1:] else tag("mn", 1)
            return Formula([self.name(parts[0].name, tag("mrow", tag("mi", "t"), tag("mo", "−"), steps))])
        if function == "sum":
            symbol = tag("munder", tag("mo", "∑"), commas(wholes[:-1]))
            return Formula(arguments[-1].within(PRODUCT).after(symbol), PRODUCT)
        if function == "abs":
            return Formula([fenced(wholes[0], "||")])
        if function == "laplacian":
            square = tag("msup", tag("mi", "x"), tag("mn", 2))
            partial = upright("∂")
            above = tag("mrow", tag("msup", partial, tag("mn", 2)), wholes[0])
            return Formula([tag("mfrac", above, tag("mrow", partial, square))], POWER)
        if function == "where":
            cases = [(wholes[1], tag("mtext", "if\xa0") + wholes[0]), (wholes[2], words("otherwise"))]
            rows = (tag("mtr", tag("mtd", value), tag("mtd", when)) for value, when in cases)
            return Formula([tag("mrow", tag("mo", "{"), tag("mtable", *rows))], SUM)
        if len(arguments) == 1 and arguments[0].level < ATOM:  # so that a long argument may break
            return Formula(arguments[0].bracketed().after(upright(function)))
        return Formula([applied(function, *wholes)])


def _is_negation(part: Expression) -> bool:
    return bool(part.is_Mul and len(part.args) == 2 and part.args[0] == -1)


def _cut(items: Iterable[Any], count: int, dots: str, *, nested: bool = False) -> list[Any]:
    shown = [item for _, item in zip(range(_MOST_ITEMS), items, strict=False)]
    more = tag("mi", dots)
    return shown + [[more] if nested else more] * (count > _MOST_ITEMS)
