"""Two kinds of number in which zero can be told from small: integers modulo a prime, and long decimals.

A nonzero polynomial of degree d vanishes at a random point modulo p with a chance of at most d / p (Schwartz, 1980).
"""

import decimal
import operator
import random
from collections.abc import Callable
from decimal import Decimal
from typing import Any, TypeAlias

import mpmath

from ssm.methods.observability.literals import Exact

Number: TypeAlias = Any  # an int or a Decimal; +, - and * work on both, and `tidy` finishes the job
Row: TypeAlias = dict[int, Number]  # by column; what is absent is zero

# No special form, so that no constant in a model is likely to be a multiple of it.
PRIME = 461117750302738114141842668113


class PrimeField:
    """Exact for + - * / and whole powers. Division by zero raises ZeroDivisionError."""

    def __init__(self) -> None:
        self.context = decimal.Context()
        self.tidy: Callable[[Number], Number] = PRIME.__rmod__

    def number(self, value: Exact) -> Number:
        residue = value.ratio.numerator * self.inverse(value.ratio.denominator)
        return residue * (self.function("pi") if value.times_pi else 1) % PRIME

    def inverse(self, value: Number) -> Number:
        if value % PRIME == 0:
            raise ZeroDivisionError
        return pow(value, -1, PRIME)

    def function(self, name: str, *arguments: Number) -> Number:
        """A value unrelated to any other. That forgets identities, so it can only overstate a rank."""
        return random.Random(f"{name}{arguments}").randrange(1, PRIME)

    def whole(self, value: Number) -> int | None:
        """The value as an integer, if it is one of a size fit for an exponent."""
        return next((int(each) for each in (value, value - PRIME) if abs(each) < 2**63), None)

    def finite(self, value: Number) -> bool:
        return True


class Decimals:
    """Real numbers to so many digits. What is undefined is NaN or infinite."""

    def __init__(self, digits: int) -> None:
        self.context = decimal.Context(digits, decimal.ROUND_HALF_EVEN, decimal.MIN_EMIN, decimal.MAX_EMAX, traps=[])
        self.tidy: Callable[[Number], Number] = operator.pos
        self._functions = mpmath.MPContext()
        self._functions.dps = digits + 5

    def number(self, value: Exact) -> Number:
        ratio = Decimal(value.ratio.numerator) / value.ratio.denominator
        return ratio * self.function("acos", Decimal(-1)) if value.times_pi else ratio

    def inverse(self, value: Number) -> Number:
        return 1 / Decimal(value) if value else Decimal("NaN")

    def function(self, name: str, *arguments: Number) -> Number:
        functions = self._functions
        # The idle branch of a `where` may ask for anything, and exp(exp(1e9)) would never return.
        if not all(self.finite(each) and (not each or Decimal(each).adjusted() < 400) for each in arguments):
            return Decimal("NaN")
        value = getattr(functions, "power" if name == "pow" else name)(*(functions.mpf(str(a)) for a in arguments))
        if not isinstance(value, functions.mpf) or not functions.isfinite(value) or (value and abs(value.exp) > 1e6):
            return Decimal("NaN")
        return +Decimal(str(value))

    def whole(self, value: Number) -> int | None:
        if not self.finite(value) or abs(value) >= 2**63:
            return None
        nearest = round(value)  # 3 * (1 / 3) is whole, though its last digit is not
        return int(nearest) if abs(value - nearest) < Decimal(10) ** (5 - self.context.prec) else None

    def finite(self, value: Number) -> bool:
        return isinstance(value, int) or bool(value.is_finite())


Arithmetic: TypeAlias = PrimeField | Decimals  # its `context` must be in force around every operation
