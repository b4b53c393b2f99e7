"""The machine that runs a tape: a loop over instructions, each a loop over the vectors of one block of lanes.

An instruction is FIELDS integers: its code and its target register, then for each operand a register and the
distance between its vectors, which is 0 for a value that all lanes share. An instruction that moves data has, in
place of operands, the argument's position, the entry, and whether the argument has lanes.
"""

import inspect
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .simd import DOUBLES, INTEGER, WIDTH, Vector
from .vector_math import ARITHMETIC, ON_VECTORS

FIELDS = 8
# Loading is the bottleneck of simple arithmetic, so a product has a form that loads a shared first factor once.
SCALED = {name: f"scaled {name}" for name in ARITHMETIC if name.startswith("mul")}
CODES = {name: code for code, name in enumerate(["load", "store", "share", *ON_VECTORS, *SCALED.values()])}
KEPT, RESULT = 5, 6  # these follow a program's five arguments


class _Instruction:
    """Writes the code for whichever instruction `fields` points at."""

    def __init__(self, builder: Any, fields: Any, registers: Any, lanes: Any) -> None:
        self.builder, self.fields, self.registers, self.lanes = builder, fields, registers, lanes

    def field(self, index: int) -> Any:
        return self.builder.load(self.builder.gep(self.fields, [INTEGER(index)]))

    def register(self, index: int) -> Any:
        return self.builder.gep(self.registers, [self.field(index)])

    def compute(self, function: Callable[..., Vector], *, scaled: bool = False) -> None:
        builder, count = self.builder, len(inspect.signature(function).parameters)
        operands = [(self.register(2 + 2 * i), self.field(3 + 2 * i)) for i in range(count)]
        factor = [Vector(builder, self._repeated(operands.pop(0)[0]))] if scaled else []

        def value(vector: Any) -> Any:
            places = (self._vector(start, builder.mul(vector, distance)) for start, distance in operands)
            return function(*factor, *(Vector(builder, builder.load(each, align=8)) for each in places)).value

        self._fill(self.register(1), builder.udiv(builder.add(self.lanes, INTEGER(WIDTH - 1)), INTEGER(WIDTH)), value)

    def share(self, source: Any) -> None:
        self.builder.store(self._repeated(source), self._vector(self.register(1), INTEGER(0)), align=8)

    def load(self, row: Any) -> None:
        builder, target = self.builder, self.register(1)
        # Spare lanes repeat a real one; leftovers there could be slow to compute with.
        last = builder.sub(self.lanes, INTEGER(1))
        spare = self._vector(target, builder.and_(last, INTEGER(-WIDTH)))
        builder.store(self._repeated(builder.gep(row, [last])), spare, align=8)
        self._copy(row, target)

    def store(self, row: Any) -> None:
        self._copy(self.register(1), row)

    def _copy(self, source: Any, target: Any) -> None:
        builder = self.builder
        whole = builder.udiv(self.lanes, INTEGER(WIDTH))
        with builder.if_then(builder.icmp_unsigned("!=", whole, INTEGER(0)), likely=True):
            self._fill(
                target,
                whole,
                lambda i: builder.load(self._vector(source, builder.mul(i, INTEGER(WIDTH))), align=8),
            )
        with cgutils.for_range(builder, self.lanes, builder.mul(whole, INTEGER(WIDTH))) as lane:
            builder.store(builder.load(builder.gep(source, [lane.index])), builder.gep(target, [lane.index]))

    def _fill(self, target: Any, vectors: Any, value: Callable[[Any], Any]) -> None:
        """Store `value` of each vector's index. There is at least one."""
        builder = self.builder
        before, body, after = builder.block, builder.append_basic_block(), builder.append_basic_block()
        builder.branch(body)
        builder.position_at_end(body)
        vector = builder.phi(INTEGER)
        builder.store(value(vector), self._vector(target, builder.mul(vector, INTEGER(WIDTH))), align=8)
        following = builder.add(vector, INTEGER(1))
        vector.add_incoming(INTEGER(0), before)
        vector.add_incoming(following, builder.block)
        again = builder.cbranch(builder.icmp_unsigned("<", following, vectors), body, after)
        again.set_metadata("llvm.loop", _left_rolled(builder.module))
        builder.position_at_end(after)

    def _vector(self, start: Any, offset: Any) -> Any:
        return self.builder.bitcast(self.builder.gep(start, [offset]), DOUBLES.as_pointer())

    def _repeated(self, source: Any) -> Any:
        first = self.builder.insert_element(DOUBLES(None), self.builder.load(source), INTEGER(0))
        return self.builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))


def _left_rolled(module: Any) -> Any:
    """Marks a loop as too short to gain from unrolling. LLVM wants such a mark to begin with itself."""
    hint = module.add_metadata(["llvm.loop.unroll.disable"])
    mark = ir.MDValue(module, [hint], name=str(len(module.metadata)))
    mark.operands = (mark, hint)
    return mark


def _call_apart(builder: Any, name: str, *arguments: Any) -> None:
    """Compute in a function of its own, whose constants would otherwise crowd the loop over instructions."""
    kind = ir.FunctionType(ir.VoidType(), [each.type for each in arguments])
    function = ir.Function(builder.module, kind, builder.module.get_unique_name(f"ssm_simd_{name}"))
    function.linkage = "internal"
    function.attributes.add("noinline")
    inner = ir.IRBuilder(function.append_basic_block())
    _Instruction(inner, *function.args).compute(ON_VECTORS[name])
    inner.ret_void()
    builder.call(function, arguments)


def _generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    code, count, registers, arrays, first, lanes, stride = arguments
    table = cgutils.alloca_once_value(builder, arrays)
    with cgutils.for_range(builder, count) as step:
        fields = builder.gep(code, [builder.mul(step.index, INTEGER(FIELDS))])
        instruction = _Instruction(builder, fields, registers, lanes)
        done = builder.append_basic_block()
        switch = builder.switch(instruction.field(0), done)
        for name, number in CODES.items():
            block = builder.append_basic_block()
            switch.add_case(INTEGER(number), block)
            builder.position_at_end(block)
            if (plain := name.removeprefix("scaled ")) in ARITHMETIC:
                instruction.compute(ON_VECTORS[plain], scaled=plain != name)
            elif name in ON_VECTORS:
                _call_apart(builder, name, fields, registers, lanes)
            else:
                array, entry = (
                    builder.load(builder.gep(table, [INTEGER(0), instruction.field(2)])),
                    instruction.field(3),
                )
                has_lanes = builder.trunc(instruction.field(4), ir.IntType(1))
                offset = builder.select(has_lanes, builder.add(builder.mul(entry, stride), first), entry)
                getattr(instruction, name)(builder.gep(array, [offset]))
            builder.branch(done)
        builder.position_at_end(done)
    return context.get_dummy_value()


def _execute(_: Any, code: Any, count: Any, registers: Any, arrays: Any, first: Any, lanes: Any, stride: Any) -> Any:
    return types.void(code, types.int64, registers, arrays, types.int64, types.int64, types.int64), _generate


def _pointer(_: Any, array: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return context.make_array(array)(context, builder, arguments[0]).data

    return types.CPointer(array.dtype)(array), generate


# execute(code, count, registers, arrays, first, lanes, stride) runs `count` instructions on `lanes` lanes from
# `first`. `arrays` is a tuple of seven pointers, and `stride` the distance between their rows.
execute = intrinsic(_execute)
# pointer(array) is a contiguous array as the bare pointer that a Struct's field would be.
pointer = intrinsic(_pointer)
