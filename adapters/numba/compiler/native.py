"""A model's programs as machine code, through numba's own LLVM.

A program is already straight-line arithmetic, so it skips numba's type inference, which would take
twenty times as long as the compiling.
"""

import functools
from typing import Any

import llvmlite.binding as llvm
from llvmlite import ir

from ssm import progress
from ssm.backends import Program

from . import cache, vector_math
from .kernels import source_digest
from .simd import DOUBLE, Vector

_NAME = "ssm_program"
_SIGNATURE = ir.FunctionType(ir.VoidType(), [DOUBLE.as_pointer()] * 6)  # five arguments, then the result
# Optimising takes time that grows faster than a program's length.
_LONGEST_OPTIMISED = 6000
_MOST_COPIES = 250  # of arguments to the result, which are the slowest to optimise and gain nothing by it


class NativeFunction:
    """Its address is valid for as long as this lives."""

    def __init__(self, code: bytes) -> None:
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine(optimise=False))
        self._engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        self._engine.finalize_object()
        self.address = self._engine.get_function_address(_NAME)


@functools.lru_cache(maxsize=128)
def compiled(program: Program) -> NativeFunction:
    """The function writes the nonzero entries of the result, and leaves the others alone."""
    key = f"program {program.digest} {source_digest(__name__)}"
    if (code := cache.load(key)) is None:
        progress.report("compiling the model")
        module = llvm.parse_assembly(str(_module(program)))
        copies = sum(program.instructions[value][0] == "argument" for _, value in program.outputs)
        code = _machine(
            optimise=len(program.instructions) <= _LONGEST_OPTIMISED and copies <= _MOST_COPIES
        ).emit_object(module)
        cache.store(key, code)
    return NativeFunction(code)


def _machine(*, optimise: bool) -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    features = llvm.get_host_cpu_features().flatten()
    return target.create_target_machine(
        llvm.get_host_cpu_name(), features, 2 * optimise, codemodel="jitdefault", jit=True
    )


def _module(program: Program) -> Any:
    module = ir.Module()
    module.triple = llvm.get_process_triple()
    function = ir.Function(module, _SIGNATURE, _NAME)
    function.attributes.add("nounwind")
    *arguments, result = function.args
    result.add_attribute("noalias")
    builder = ir.IRBuilder(function.append_basic_block())
    targets: dict[int, list[int]] = {}
    for entry, value in program.outputs:
        targets.setdefault(value, []).append(entry)
    values: list[Any] = []
    for operation, *operands in program.instructions:
        if operation == "constant":
            values.append(DOUBLE(operands[0]))
        elif operation == "argument":
            values.append(builder.load(builder.gep(arguments[operands[0]], [ir.IntType(64)(operands[1])])))
        else:
            values.append(_apply(builder, operation, *(values[i] for i in operands)))
        for entry in targets.get(len(values) - 1, []):
            builder.store(values[-1], builder.gep(result, [ir.IntType(64)(entry)]))
    builder.ret_void()
    return module


def _apply(builder: Any, operation: str, *operands: Any) -> Any:
    if operation in vector_math.EXACT:
        return vector_math.EXACT[operation](*(Vector(builder, each) for each in operands)).value
    # The rest bear the names that C's mathematical library gives them. LLVM can join a sine and a cosine.
    name = f"llvm.{operation}.f64" if operation in ("sin", "cos") else operation
    if name not in builder.module.globals:
        declared = ir.Function(builder.module, ir.FunctionType(DOUBLE, [DOUBLE] * len(operands)), name)
        declared.attributes.add("readnone")
        declared.attributes.add("nounwind")
    return builder.call(builder.module.globals[name], operands)
