"""Every operation of a program, on vectors.

exp, log, pow, sin and cos are polynomials, good to a few units in the last place (pow to 5e-15). Lanes outside a
polynomial's range go to C's library, so NaN, infinities, zeros and subnormals behave as they do in NumPy.
Ranges are reduced as in Cody and Waite (1980): exp(k log 2 + r) = 2^k exp(r), log(2^e m) = e log 2 + 2 atanh(s) for
s = (m - 1) / (m + 1), and sin(k π/2 + r) = ±sin(r) or ±cos(r).
"""

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

from numpy.polynomial import Chebyshev, Polynomial

from .simd import Vector, by_library

# Adding this rounds a double to an integer, and leaves that integer in the low bits.
_ROUNDER = 1.5 * 2.0**52
_ONE_BITS, _ROOT_HALF_BITS, _TWO_TO_52_BITS = 0x3FF0000000000000, 0x3FE6A09E667F3BCD, 0x4330000000000000
_SMALLEST_NORMAL = 2.0**-1022
# Each constant as a sum of doubles.
_LOG_2 = (0.6931471805599453, 2.3190468138462996e-17)
_HALF_PI = (1.5707963267948966, 6.123233995736766e-17, -1.4973849048591698e-33)


def _economised(series: Sequence[float], low: float, high: float, terms: int) -> list[float]:
    """A shorter series with the same constant, which spreads its error evenly between low and high."""
    tail = Polynomial([0] * (terms - 1) + list(series[terms:])).convert(domain=[low, high], kind=Chebyshev)
    folded = tail.truncate(terms - 1).convert(kind=Polynomial).coef
    return [series[0], *(a + float(b) for a, b in zip(series[1:terms], folded, strict=True))]


_EXP = _economised([1 / math.factorial(k) for k in range(18)], -0.347, 0.347, 11)
_EXP2 = [_LOG_2[0] ** k * each for k, each in enumerate(_EXP)]
_ATANH = _economised([2 / (2 * k + 1) for k in range(14)], 0, 0.0295, 8)
_SIN = [(-1) ** k / math.factorial(2 * k + 1) for k in range(9)]
_COS = [(-1) ** k / math.factorial(2 * k) for k in range(9)]


def _polynomial(x: Vector, coefficients: Sequence[float]) -> Vector:
    """Estrin's scheme, whose chain of dependent operations is short. The constant comes last, to round once."""
    terms, power = [x.like(each) for each in coefficients[1:]], x
    while len(terms) > 1:
        pairs = [high.call("fmuladd", power, low) for low, high in zip(terms[::2], terms[1::2], strict=False)]
        terms, power = pairs + terms[2 * len(pairs) :], power * power
    return terms[0].call("fmuladd", x, coefficients[0])


def _reduced(x: Vector, period: Sequence[float]) -> tuple[Vector, Vector]:
    """x less the nearest multiple of the period, and that multiple plus _ROUNDER."""
    rounded = x.call("fmuladd", 1 / period[0], _ROUNDER)
    for piece in period:
        x = (rounded - _ROUNDER).call("fma", -piece, x)
    return x, rounded


def _times_power_of_two(x: Vector, rounded: Vector) -> Vector:
    return (x.reinterpreted() + (rounded.reinterpreted() << 52)).reinterpreted()


def _shifted_bits(x: Vector) -> Vector:
    """Bits that split x as 2^e m, with m within a factor √2 of 1."""
    return x.reinterpreted() + (_ONE_BITS - _ROOT_HALF_BITS)


def _exponent(x: Vector) -> Vector:
    return ((_shifted_bits(x) >> 52) | _TWO_TO_52_BITS).reinterpreted() - (2.0**52 + 1023)


def _ratio(x: Vector) -> Vector:
    """(m - 1) / (m + 1), whose inverse hyperbolic tangent is half of log m. NaN unless x is positive and normal."""
    mantissa = ((_shifted_bits(x) & (2**52 - 1)) + _ROOT_HALF_BITS).reinterpreted()
    return ((mantissa - 1.0) / (mantissa + 1.0)).unless(~(x.compare(">=", _SMALLEST_NORMAL) & x.compare("<", math.inf)))


def _exp(x: Vector) -> Vector:
    rest, rounded = _reduced(x, _LOG_2)
    vanishes = x.compare("<", -746.0)
    value = vanishes.choose(0.0, _times_power_of_two(_polynomial(rest, _EXP), rounded))
    return by_library("exp", [x], (value, vanishes | abs(x).compare("<", 707.0)))


def _log(x: Vector, ratio: Vector) -> Vector:
    value = _exponent(x).call("fmuladd", _LOG_2[0], ratio * _polynomial(ratio * ratio, _ATANH))
    return by_library("log", [x], (value, ratio.compare("==", ratio)))


def _fraction(y: Vector, ratio: Vector) -> Vector:
    """y log2(m). Its rounding error passes into the power, so it is NaN where that would be large."""
    fraction = (y * ratio) * _polynomial(ratio * ratio, [each / _LOG_2[0] for each in _ATANH])
    return fraction.unless(abs(y).compare(">", 16.0))


def _pow(x: Vector, y: Vector, fraction: Vector) -> Vector:
    exponent = _exponent(x)
    whole = y.call("fmuladd", exponent, fraction)
    rounded = whole + _ROUNDER
    # The large part, y * exponent, enters unrounded.
    rest = y.call("fma", exponent, x.like(_ROUNDER) - rounded) + fraction
    value = _times_power_of_two(_polynomial(rest, _EXP2), rounded)
    return by_library("pow", [x, y], (value, abs(whole).compare("<", 1020.0)))


def _wave(name: str, x: Vector, quarter_turns: int) -> Vector:
    rest, rounded = _reduced(x, _HALF_PI)
    quadrant, square = rounded.reinterpreted() + quarter_turns, rest * rest
    sine = x.compare("==", 0.0).choose(x, rest * _polynomial(square, _SIN))  # keeps the sign of a zero
    value = (quadrant & 1).compare("==", 0).choose(sine, _polynomial(square, _COS))
    signed = (value.reinterpreted() ^ ((quadrant & 2) << 62)).reinterpreted()
    return by_library(name, [x], (signed, abs(x).compare("<", 1e9)))


def _lgamma(x: Vector) -> Vector:
    return (x.compare(">", 0.0) & x.compare("<", 1e300)).choose(by_library("lgamma", [x]), math.nan)


def _library(name: str) -> Callable[[Vector], Vector]:
    return lambda x: by_library(name, [x])


def _joined(inner: Callable[..., Vector], outer: Callable[..., Vector], side: int) -> Callable[..., Vector]:
    return lambda a, b, c: outer(inner(a, b), c) if side == 1 else outer(c, inner(a, b))


BASIC: dict[str, Any] = {"add": operator.add, "sub": operator.sub, "mul": operator.mul, "div": operator.truediv}
# The assembler joins pairs of those to save a trip through memory. A pair still rounds twice.
ARITHMETIC = BASIC | {
    f"{inner} {side} {outer}": _joined(BASIC[inner], BASIC[outer], side)
    for inner in BASIC
    for outer in BASIC
    for side in ((1,) if outer in ("add", "mul") else (1, 2))
}
# These round once or not at all, and serve single numbers too.
EXACT: dict[str, Callable[..., Vector]] = {
    **BASIC,
    "neg": operator.neg,
    "abs": operator.abs,
    "sqrt": lambda a: a.call("sqrt"),
    "round": lambda a: a.call("rint"),
    "sign": lambda a: a.compare(">", 0.0).choose(1.0, a.compare("<", 0.0).choose(-1.0, abs(a))),
    "min": lambda a, b: (a.compare("<=", b) | a.compare("!=", a)).choose(a, b),
    "max": lambda a, b: (a.compare(">=", b) | a.compare("!=", a)).choose(a, b),
    "lt": lambda a, b: a.compare("<", b).choose(1.0, 0.0),
    "le": lambda a, b: a.compare("<=", b).choose(1.0, 0.0),
    "eq": lambda a, b: a.compare("==", b).choose(1.0, 0.0),
    "ne": lambda a, b: a.compare("!=", b).choose(1.0, 0.0),
    "where": lambda condition, a, b: condition.compare("!=", 0.0).choose(a, b),
}
ON_VECTORS: dict[str, Callable[..., Vector]] = {
    **ARITHMETIC,
    **EXACT,
    "pow": _pow,
    "exp": _exp,
    "log": _log,
    "sin": lambda a: _wave("sin", a, 0),
    "cos": lambda a: _wave("cos", a, 1),
    **{name: _library(name) for name in ("log1p", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh")},
    "atan2": lambda a, b: by_library("atan2", [a, b]),
    "lgamma": _lgamma,
    # The assembler adds these three. `log` and `pow` take `ratio` and `fraction` as their last operands.
    "ratio": _ratio,
    "fraction": _fraction,
    "copy": lambda a: a,
}
