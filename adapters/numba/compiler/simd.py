"""Arithmetic on several numbers at once, written as Python and emitted as LLVM vector instructions.

Explicit vectors leave nothing to the auto-vectoriser: there is no scalar remainder loop that rounds differently.
"""

from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba.core import cgutils

WIDTH = 8  # lanes in a vector: one cache line, and two independent chains on a processor with 256-bit vectors
DOUBLE, INTEGER = ir.DoubleType(), ir.IntType(64)
DOUBLES, INTEGERS = ir.VectorType(DOUBLE, WIDTH), ir.VectorType(INTEGER, WIDTH)


def _operator(on_doubles: str, on_integers: str) -> Callable[["Vector", "Vector | float"], "Vector"]:
    def apply(a: "Vector", b: "Vector | float") -> "Vector":
        instruction = getattr(a.builder, on_doubles if a.floating else on_integers)
        return Vector(a.builder, instruction(a.value, a.like(b).value))

    return apply


class Vector:
    """WIDTH doubles, integers or truth values, or a single one, in the function that `builder` is writing."""

    def __init__(self, builder: Any, value: Any) -> None:
        self.builder, self.value = builder, value
        self.doubles = DOUBLES if isinstance(value.type, ir.VectorType) else DOUBLE
        self.floating = value.type == self.doubles

    def like(self, other: "Vector | float") -> "Vector":
        """A number as a vector of this one's kind."""
        return other if isinstance(other, Vector) else Vector(self.builder, self.value.type(other))

    __add__, __sub__, __mul__ = _operator("fadd", "add"), _operator("fsub", "sub"), _operator("fmul", "mul")
    __truediv__ = _operator("fdiv", "udiv")
    __and__, __or__, __xor__ = _operator("", "and_"), _operator("", "or_"), _operator("", "xor")
    __lshift__, __rshift__ = _operator("", "shl"), _operator("", "lshr")

    def __neg__(self) -> "Vector":
        return Vector(self.builder, self.builder.fneg(self.value))

    def __invert__(self) -> "Vector":
        return Vector(self.builder, self.builder.not_(self.value))

    def __abs__(self) -> "Vector":
        return self.call("fabs")

    def compare(self, relation: str, other: "Vector | float") -> "Vector":
        """As in Python, only `!=` holds for NaN."""
        if not self.floating:
            test = self.builder.icmp_unsigned
        else:
            test = self.builder.fcmp_unordered if relation == "!=" else self.builder.fcmp_ordered
        return Vector(self.builder, test(relation, self.value, self.like(other).value))

    def choose(self, if_true: "Vector | float", if_false: "Vector | float") -> "Vector":
        values = [each.value if isinstance(each, Vector) else self.doubles(each) for each in (if_true, if_false)]
        return Vector(self.builder, self.builder.select(self.value, *values))

    def unless(self, invalid: "Vector") -> "Vector":
        """NaN in the invalid lanes. Setting all of their bits is cheaper than choosing."""
        return (self.reinterpreted() | Vector(self.builder, self.builder.sext(invalid.value, INTEGERS))).reinterpreted()

    def reinterpreted(self) -> "Vector":
        """The bits of doubles as integers, or the reverse."""
        return Vector(self.builder, self.builder.bitcast(self.value, INTEGERS if self.floating else DOUBLES))

    def call(self, intrinsic: str, *others: "Vector | float") -> "Vector":
        operands = [self.value, *(self.like(each).value for each in others)]
        name = f"llvm.{intrinsic}.{'f64' if self.doubles is DOUBLE else f'v{WIDTH}f64'}"
        kind = ir.FunctionType(self.doubles, [self.doubles] * len(operands))
        function = cgutils.get_or_insert_function(self.builder.module, kind, name)
        return Vector(self.builder, self.builder.call(function, operands))


def by_library(name: str, operands: Sequence[Vector], known: tuple[Vector, Vector] | None = None) -> Vector:
    """C's function of this name, lane by lane. `known` gives values, and the lanes in which they already hold."""
    builder = operands[0].builder
    function = cgutils.get_or_insert_function(builder.module, ir.FunctionType(DOUBLE, [DOUBLE] * len(operands)), name)
    mask = ir.IntType(WIDTH)
    done = builder.bitcast(known[1].value, mask) if known else mask(0)
    result = cgutils.alloca_once_value(builder, (known or operands)[0].value)
    with (
        builder.if_then(builder.icmp_unsigned("!=", done, mask(-1)), likely=not known),
        cgutils.for_range(builder, mask(WIDTH), intp=mask) as lane,
        builder.if_then(builder.not_(builder.trunc(builder.lshr(done, lane.index), ir.IntType(1)))),
    ):
        value = builder.call(function, [builder.extract_element(each.value, lane.index) for each in operands])
        builder.store(builder.insert_element(builder.load(result), value, lane.index), result)
    return Vector(builder, builder.load(result))
