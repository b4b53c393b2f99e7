"""The number that a user meant by a float. Read in binary, 0.1 * 3 would differ from 0.3 and add to a rank."""

import functools
import math
from fractions import Fraction
from typing import NamedTuple

_ROUNDING = 6e-16  # what a few float64 operations leave behind


class Exact(NamedTuple):
    ratio: Fraction
    times_pi: bool = False


@functools.lru_cache(maxsize=4096)
def meant(value: float) -> Exact:
    """A short decimal, a simple fraction or a simple multiple of π, if one is within rounding of the value."""
    binary = Fraction(value)
    candidates = (
        Exact(Fraction(f"{value:.12g}")),
        Exact(binary if abs(binary.numerator) < 2**20 else binary.limit_denominator(10_000)),
        Exact(Fraction(value / math.pi).limit_denominator(360), times_pi=True),
    )
    for each in candidates if abs(value) < 1e6 else candidates[:1]:
        if math.isclose(each.ratio * (math.pi if each.times_pi else 1), value, rel_tol=_ROUNDING):
            return each
    return Exact(Fraction(repr(value)))
