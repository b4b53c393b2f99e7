"""Taylor series in time, which all grow by one coefficient at a time (Griewank and Walther, 2008, chapter 13).

A product has the coefficients c[k] = sum a[j] b[k - j], and a reciprocal r[k] = -r[0] sum(j >= 1) a[j] r[k - j].
"""

from collections.abc import Callable
from operator import mul

from ssm.methods.observability.arithmetic import Arithmetic, Number

Rule = Callable[[int], Number]  # coefficient k >= 1, from those that exist by then


class Tape:
    """Holds series in the order of their making, in which each needs only earlier ones and lower coefficients."""

    def __init__(self, arithmetic: Arithmetic) -> None:
        self.arithmetic = arithmetic
        self.order = 0
        self._rules: list[tuple[list[Number], Rule]] = []

    def series(self, value: Number, rule: Rule | None = None) -> "Series":
        """A series that starts at this value. Without a rule it is constant."""
        series = Series(self, self.arithmetic.tidy(value), moves=rule is not None)
        if rule:
            self._rules.append((series.terms, rule))
        return series

    def extend(self) -> None:
        self.order += 1
        for terms, rule in self._rules:
            terms.append(self.arithmetic.tidy(rule(self.order)))

    def over(self, value: Number, k: int) -> Number:
        return value * self.arithmetic.inverse(k)


class Series:
    __slots__ = ("moves", "tape", "terms")

    def __init__(self, tape: Tape, value: Number, *, moves: bool) -> None:
        self.tape, self.terms, self.moves = tape, [value], moves

    @property
    def value(self) -> Number:
        return self.terms[0]

    def __getitem__(self, k: int) -> Number:
        return self.terms[k] if self.moves or k == 0 else 0

    def __add__(self, other: "Series") -> "Series":
        return self._made(other, self.value + other.value, lambda k: self[k] + other[k])

    def __sub__(self, other: "Series") -> "Series":
        return self._made(other, self.value - other.value, lambda k: self[k] - other[k])

    def __neg__(self) -> "Series":
        return self._made(self, -self.value, lambda k: -self[k])

    def __mul__(self, other: "Series") -> "Series":
        a, b = (other.terms, self.terms) if self.moves else (self.terms, other.terms)
        return self._made(other, self.value * other.value, lambda k: sum(map(mul, a, reversed(b))))

    def __truediv__(self, other: "Series") -> "Series":
        return self * other.reciprocal()

    def reciprocal(self) -> "Series":
        first = self.tape.arithmetic.inverse(self.value)
        result: Series = self._made(self, first, lambda k: -first * sum(map(mul, self.terms[1:], result.terms[::-1])))
        return result

    def power(self, exponent: int) -> "Series":
        """By multiplication alone, which holds at zero too."""
        if exponent < 0:
            return self.reciprocal().power(-exponent)
        if exponent < 2:
            return self if exponent else self.tape.series(1)
        half = self.power(exponent // 2)
        return half * half * self if exponent % 2 else half * half

    def _made(self, other: "Series", value: Number, rule: Rule) -> "Series":
        return self.tape.series(value, rule if self.moves or other.moves else None)
