"""A model's programs as machine code, through numba's own LLVM.

A program is already straight-line arithmetic, so it skips numba's type inference, which would take
twenty times as long as the compiling.
"""

import functools
import hashlib
import inspect
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import llvmlite.binding as llvm
from llvmlite import ir
from numba.core.compiler_lock import global_compiler_lock

from ssm import progress
from ssm.backends import Program
from ssm.graph import derivatives, flows, linalg, loops
from ssm.graph.flows import Flow
from ssm.graph.loops import Loop, length_of
from ssm.graph.operations import Item

from . import cache, vector_math
from .kernels import source_digest
from .simd import DOUBLE, INTEGER, Vector

ARGUMENTS = 5
_NAME = "ssm_program"
_SIGNATURE = ir.FunctionType(ir.VoidType(), [DOUBLE.as_pointer()] * (ARGUMENTS + 1))  # the last is the result
# Optimising takes time that grows faster than a program's length.
_LONGEST_OPTIMISED = 6000
_MOST_COPIES = 250  # of arguments to the result, which are the slowest to optimise and gain nothing by it


class NativeFunction:
    """Its address is valid for as long as this lives."""

    def __init__(self, key: str, program: Callable[[], Program], flows: Iterable[Flow] = ()) -> None:
        key = f"{key} {source_digest(__name__)}"
        if (code := cache.load(key)) is None:
            progress.report("compiling the model")
            cache.store(key, code := _object_code(program()))
        self._called = {_symbol(flow): _compiled_flow(flow) for flow in flows}
        with global_compiler_lock:
            for name, function in self._called.items():
                llvm.add_symbol(name, function.address)
            self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine(optimise=False))
            self._engine.add_object_file(llvm.ObjectFileRef.from_data(code))
            self._engine.finalize_object()
        self.address: int = self._engine.get_function_address(_NAME)


@functools.lru_cache(maxsize=128)
def compiled(program: Program) -> NativeFunction:
    """The function writes the nonzero entries of the result, and leaves the others alone."""
    return NativeFunction(f"program {program.digest}", lambda: program, _flows(program))


@functools.lru_cache(maxsize=128)
def _compiled_flow(flow: Flow) -> NativeFunction:
    # Writing a flow out takes longer than loading its code, so the key is the source that would write it.
    sources = (inspect.getsource(each) for each in (flows, loops, linalg, derivatives))
    return NativeFunction(f"{flow} {''.join(sources)}", lambda: flow.program)


def _object_code(program: Program) -> bytes:
    copies = sum(program.instructions[value][0] == "argument" for _, value in program.outputs)
    machine = _machine(optimise=length_of(program) <= _LONGEST_OPTIMISED and copies <= _MOST_COPIES)
    return bytes(machine.emit_object(llvm.parse_assembly(str(_module(program)))))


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

    def store(index: int, value: Any) -> None:
        for entry in targets.get(index, []):
            builder.store(value, _at(builder, result, entry))

    _values(builder, program, lambda position, entry: builder.load(_at(builder, arguments[position], entry)), store)
    builder.ret_void()
    return module


def _at(builder: Any, array: Any, entry: int) -> Any:
    return builder.gep(array, [INTEGER(entry)])


def _values(
    builder: Any, program: Program, argument: Callable[[int, int], Any], known: Callable[[int, Any], None] | None = None
) -> list[Any]:
    """The value of each instruction. That of a loop is a function from a place among its results to that result."""
    values: list[Any] = []
    for operation, *operands in program.instructions:
        if operation == "constant":
            values.append(DOUBLE(operands[0]))
        elif operation == "argument":
            values.append(argument(*operands))
        elif isinstance(operation, Item):
            values.append(values[operands[0]](operation.place))
        else:
            emit: Any = _flow if isinstance(operation, Flow) else _loop if isinstance(operation, Loop) else _apply
            values.append(emit(builder, operation, *(values[i] for i in operands)))
        if known:
            known(len(values) - 1, values[-1])
    return values


def _loop(builder: Any, loop: Loop, *operands: Any) -> Callable[[int], Any]:
    size, before = loop.body.size, builder.block
    test, turn, after = (builder.append_basic_block() for _ in range(3))
    builder.branch(test)
    builder.position_at_end(test)
    carried = [builder.phi(DOUBLE) for _ in range(size)]
    builder.cbranch(builder.fcmp_ordered(">", carried[0], DOUBLE(0)), turn, after)
    builder.position_at_end(turn)
    values = _values(builder, loop.body, lambda position, entry: (carried, operands[size:])[position][entry])
    results = {entry: values[value] for entry, value in loop.body.outputs}
    for entry, each in enumerate(carried):
        each.add_incoming(operands[entry], before)
        each.add_incoming(results.get(entry, DOUBLE(0)), builder.block)
    builder.branch(test)
    builder.position_at_end(after)
    return carried.__getitem__


def _flow(builder: Any, flow: Flow, *operands: Any) -> Callable[[int], Any]:
    """Several programs take the same flow, so it is a function of its own, compiled once."""
    name, size = _symbol(flow), flow.body.size
    function = builder.module.globals.get(name) or ir.Function(builder.module, _SIGNATURE, name)
    entrance = ir.IRBuilder()
    entrance.position_at_start(builder.function.entry_basic_block)
    given, result = entrance.alloca(DOUBLE, len(operands)), entrance.alloca(DOUBLE, 2 * size)
    builder.position_at_end(builder.block)
    for entry, value in enumerate(operands):
        builder.store(value, _at(builder, given, entry))
    builder.call(function, [given, *[_at(builder, given, size)] * (ARGUMENTS - 1), result])
    return lambda place: builder.load(_at(builder, result, place))


def _symbol(flow: Flow) -> str:
    return f"ssm_{hashlib.sha256(flow.encode()).hexdigest()}"


def _flows(program: Program) -> Iterator[Flow]:
    for operation, *_ in program.instructions if program.has_loops else ():
        if isinstance(operation, Loop):
            yield from [operation] if isinstance(operation, Flow) else _flows(operation.body)


def _apply(builder: Any, operation: str, *operands: Any) -> Any:
    if operation in vector_math.EXACT:
        return vector_math.EXACT[operation](*(Vector(builder, each) for each in operands)).value
    if operation == "binade":
        return builder.bitcast(builder.and_(builder.bitcast(operands[0], INTEGER), INTEGER(0x7FF << 52)), DOUBLE)
    if operation == "scramble":  # SplitMix64 (Steele, Lea and Flood, 2014)
        bits = builder.add(builder.bitcast(operands[0], INTEGER), INTEGER(0x9E3779B97F4A7C15))
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
            bits = builder.mul(builder.xor(bits, builder.lshr(bits, INTEGER(shift))), INTEGER(factor))
        odd = builder.or_(builder.lshr(bits, INTEGER(11)), INTEGER(1))
        return builder.fmul(builder.sitofp(odd, DOUBLE), DOUBLE(2.0**-53))
    # The rest bear the names that C's mathematical library gives them. LLVM can join a sine and a cosine.
    name = f"llvm.{operation}.f64" if operation in ("sin", "cos") else operation
    if name not in builder.module.globals:
        declared = ir.Function(builder.module, ir.FunctionType(DOUBLE, [DOUBLE] * len(operands)), name)
        declared.attributes.add("readnone")
        declared.attributes.add("nounwind")
    return builder.call(builder.module.globals[name], operands)
