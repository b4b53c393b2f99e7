"""The primitive operations of a program, and what each means. Every backend implements this table."""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

Operations = dict[str, Callable[..., Any]]


class Routine(str):
    """An operation of `ssm.graph.loops`, which is named for its content. Only compiled code runs these."""


class Item(Routine):
    """One of the results of a loop."""

    @classmethod
    def at(cls, place: int) -> "Item":
        return cls(f"item {place}")

    @property
    def place(self) -> int:
        return int(self.removeprefix("item "))


ON_ARRAYS: Operations = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "div": np.divide,
    "neg": np.negative,
    # NumPy knows these by C's names.
    **{name: getattr(np, name) for name in ("pow", "exp", "log", "log1p", "sqrt", "abs", "sign", "atan2")},
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh")},
    # min and max pass NaN on, so that a failure cannot hide behind a bound.
    "min": np.minimum,
    "max": np.maximum,
    # Comparisons give 1 or 0. `where` takes any other value than 0 for true, and ignores the other branch.
    "lt": lambda a, b: np.less(a, b) * 1.0,
    "le": lambda a, b: np.less_equal(a, b) * 1.0,
    "eq": lambda a, b: np.equal(a, b) * 1.0,
    "ne": lambda a, b: np.not_equal(a, b) * 1.0,
    "where": lambda condition, a, b: np.where(np.not_equal(condition, 0), a, b),
    # The grammar lacks these two; they serve to wrap angles and to write densities.
    "round": np.rint,
    "lgamma": np.vectorize(lambda a: math.lgamma(a) if 0 < a < 1e300 else math.nan, otypes=[float]),
}

# Twenty times as fast on single numbers, but these raise where NumPy returns NaN or infinity.
ON_FLOATS: Operations = {
    **{name: getattr(math, name) for name in ON_ARRAYS if hasattr(math, name)},
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": operator.truediv,
    "neg": operator.neg,
    "abs": abs,
    "round": lambda a: float(round(a)),
    "sign": lambda a: 1.0 if a > 0 else -1.0 if a < 0 else a,
    "min": lambda a, b: a if a <= b or a != a else b,
    "max": lambda a, b: a if a >= b or a != a else b,
    "lt": lambda a, b: float(a < b),
    "le": lambda a, b: float(a <= b),
    "eq": lambda a, b: float(a == b),
    "ne": lambda a, b: float(a != b),
    "where": lambda condition, a, b: a if condition != 0 else b,
}

# Four more occur only in programs with loops. `binade` is the largest power of two that is not above its operand,
# and `scramble` makes a uniform number in (0, 1) from its operand's bits.
# `crossed` and `frozen` are marks that `ssm.graph.flows` reads and removes.


def compute(operation: str, *values: float) -> float:
    """One operation on numbers, with NaN or infinity where it is undefined."""
    try:
        return float(ON_FLOATS[operation](*values))
    except (ArithmeticError, ValueError):
        with np.errstate(all="ignore"):
            return float(ON_ARRAYS[operation](*values))
