"""Four doubles as one value in a kernel.

The auto-vectoriser guards each short loop with checks and a long scalar remainder, which cost more than a row of a
covariance does. These leave it nothing to decide.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

_LANE = ir.IntType(32)
_VECTOR = ir.VectorType(ir.DoubleType(), 4)


class _QuadType(types.Type):  # type: ignore[misc]
    pass


class _QuadModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


register_model(_QuadType)(_QuadModel)
_QUAD = _QuadType("quad")


def _emitting(result: Any) -> Callable[[Callable[..., Any]], Any]:
    """Makes a kernel's function of one that writes LLVM, given the builder and up to three operands."""

    def decorate(write: Callable[..., Any]) -> Any:
        def generate(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
            value = write(builder, *operands)
            return context.get_dummy_value() if value is None else value

        typings = {
            1: lambda _, a: (result(a), generate),
            2: lambda _, a, b: (result(a, b), generate),
            3: lambda _, a, b, c: (result(a, b, c), generate),
        }
        return intrinsic(typings[write.__code__.co_argcount - 1])

    return decorate


def _shuffled(builder: Any, a: Any, b: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(a, b, ir.VectorType(_LANE, 4)(lanes))


def _load(builder: Any, pointer: Any) -> Any:
    return builder.load(builder.bitcast(pointer, _VECTOR.as_pointer()), align=8)


def _store(builder: Any, pointer: Any, quad: Any) -> None:
    builder.store(quad, builder.bitcast(pointer, _VECTOR.as_pointer()), align=8)


load, store = _emitting(_QUAD)(_load), _emitting(types.void)(_store)


@_emitting(_QUAD)
def spread(builder: Any, value: Any) -> Any:
    first = builder.insert_element(_VECTOR(ir.Undefined), value, _LANE(0))
    return _shuffled(builder, first, first, [0] * 4)


@_emitting(_QUAD)
def fused(builder: Any, a: Any, b: Any, c: Any) -> Any:
    """a b + c, with one rounding where the processor can."""
    kind = ir.FunctionType(_VECTOR, [_VECTOR] * 3)
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, "llvm.fmuladd.v4f64"), [a, b, c])


@_emitting(_QUAD)
def unfused(builder: Any, a: Any, b: Any, c: Any) -> Any:
    """a b + c, rounded as plain arithmetic is."""
    return builder.fadd(builder.fmul(a, b), c)


@_emitting(types.float64)
def total(builder: Any, quad: Any) -> Any:
    a, b, c, d = (builder.extract_element(quad, _LANE(i)) for i in range(4))
    return builder.fadd(builder.fadd(a, c), builder.fadd(b, d))


@_emitting(types.void)
def transpose_block(builder: Any, source: Any, target: Any, stride: Any) -> None:
    """A block of four rows by four, in matrices whose rows lie `stride` apart."""
    offsets = [builder.mul(stride, stride.type(i)) for i in range(4)]
    a, b, c, d = (_load(builder, builder.gep(source, [offset])) for offset in offsets)
    pairs = [[_shuffled(builder, *rows, [k, k + 4, k + 2, k + 6]) for rows in ((a, b), (c, d))] for k in (0, 1)]
    for i, offset in enumerate(offsets):
        lanes = [0, 1, 4, 5] if i < 2 else [2, 3, 6, 7]
        _store(builder, builder.gep(target, [offset]), _shuffled(builder, pairs[i % 2][0], pairs[i % 2][1], lanes))
