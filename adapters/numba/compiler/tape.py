"""Any program over many lanes at once, such as a population or a set of particles.

One interpreter is compiled for all programs, so a new model or a finer grid compiles nothing. Its cost per
instruction is shared among a block of lanes. A lane's result depends on that lane's arguments alone.
"""

import functools
from collections import defaultdict
from collections.abc import Collection

import numpy as np

from ssm.arrays import Floats, Integers
from ssm.backends import Program
from ssm.graph.loops import enclosed
from ssm.graph.nodes import Graph, Node

from .assembler import CHANGES, VARIES, assemble
from .interpreter import FIELDS, execute
from .kernels import inline, part
from .native import compiled
from .simd import WIDTH
from .structs import Struct, call_native

Entries = Collection[int | tuple[int, int]]  # whole arguments by position, or (position, entry)
_LANES = 64  # in a block that runs a lane at a time


def aligned_zeros(*shape: int) -> Floats:
    """Zeros that start on a cache line, where vectors load fastest."""
    size = int(np.prod(shape))
    spacious = np.zeros(size + WIDTH)
    return spacious[-spacious.ctypes.data // 8 % WIDTH :][:size].reshape(shape)


class Tape(Struct):
    """A program with its registers, for one thread at a time.

    An argument with any entry in `varying` has a row of lanes for each entry, and its other entries are read
    from the first lane. Any other argument has one number for each entry.

    What depends only on the entries in `steady` is computed by `prepare_tape`, and not by `run_tape`. If some of
    those vary by lane, give the `stride` that both will be called with.

    A `resident` tape, for a program that maps a state to the next, works on its own array `state` (size, stride)
    without copying. Pass that as both the state and the result, with at most `block` lanes.

    Lanes would leave a loop at different turns, so a program with loops runs as machine code, a lane at a time.
    """

    code: Integers
    stages: Integers
    registers: Floats
    kept: Floats
    block: int  # the most lanes that run together
    size: int  # entries in the result
    shared: int  # the addresses of that machine code, for what all lanes share and for each lane's own part
    own: int

    def __init__(
        self, program: Program, varying: Entries, steady: Entries = (), stride: int = 0, *, resident: bool = False
    ) -> None:
        if program.has_loops:
            self._lane_by_lane(program, varying)
            return
        assembly = assemble(program, frozenset(varying), frozenset(steady), resident)
        registers = aligned_zeros(assembly.memory)
        for register, value in assembly.constants.items():
            registers[register : register + WIDTH] = value
        if resident:
            self.state = registers[assembly.resident].reshape(program.size, -1)
            stride = self.state.shape[1]
        if assembly.kept and not stride:
            raise ValueError("a tape whose steady entries vary by lane needs a stride")
        super().__init__(
            code=assembly.code,
            stages=assembly.stages,
            registers=registers,
            kept=aligned_zeros(assembly.kept, stride),
            block=assembly.block,
            size=program.size,
        )

    def _lane_by_lane(self, program: Program, varying: Entries) -> None:
        """`registers` holds the entries that all lanes share, the first part's result, a lane's own entries and
        its result; `stages` says where. `code` has each entry's position, index, and whether it has a row."""
        shared, own, entries = _in_two(program, frozenset(varying))
        self._functions, self.state = (compiled(shared), compiled(own)), aligned_zeros(program.size, _LANES)
        rowed = {each if isinstance(each, int) else each[0] for each in varying}
        stages = np.cumsum([0, len(entries[0]), shared.size, len(entries[1])])
        super().__init__(
            code=np.array([(p, i, p in rowed) for each in entries for p, i in each], dtype=np.int64),
            stages=stages,
            registers=np.zeros(stages[-1] + program.size),
            block=_LANES,
            size=program.size,
            shared=self._functions[0].address,
            own=self._functions[1].address,
        )


@functools.lru_cache(maxsize=128)
def _in_two(program: Program, varying: Entries) -> tuple[Program, Program, list[list[tuple[int, int]]]]:
    """What all lanes share, what each does with that and with its own entries, and the entries that each part reads."""
    read = [(each[1], each[2]) for each in program.instructions if each[0] == "argument"]
    mine = [each for each in read if each in varying or each[0] in varying] or read[:1]
    graph, others = Graph(), [each for each in read if each not in mine]

    def lane(values: list[Node]) -> list[Node]:
        arguments: dict[int, dict[int, Node]] = defaultdict(dict)
        for (position, entry), value in zip(mine + others, values + graph.argument(0, len(others)), strict=True):
            arguments[position][entry] = value
        return program.on(graph, arguments)

    own, fixed = enclosed(lane, [graph.zero] * len(mine))
    return Program.of(fixed), own, [others, mine]


@part
def _run_lanes(tape: Tape, arrays: tuple[Floats, ...], lanes: int, stride: int) -> None:
    at, room = tape.stages, tape.registers
    fixed, own, result = room[at[1] :], room[at[2] :], room[at[3] :]
    _gather(tape.code, at[1], arrays, 0, stride, room)
    call_native(tape.shared, room, room, room, room, room, fixed)
    for lane in range(lanes):
        _gather(tape.code[3 * at[1] :], at[3] - at[2], arrays, lane, stride, own)
        call_native(tape.own, own, fixed, own, own, own, result)
        for entry in range(tape.size):
            arrays[-1][entry * stride + lane] = result[entry]


@part
def _gather(code: Integers, count: int, arrays: tuple[Floats, ...], lane: int, stride: int, values: Floats) -> None:
    for i in range(count):
        values[i] = arrays[code[3 * i]][code[3 * i + 1] * (stride if code[3 * i + 2] else 1) + lane]


@part
def _run_stages(tape: Tape, shared: int, arrays: tuple[Floats, ...], lanes: int, stride: int) -> None:
    """The shared instructions once, then the others on blocks of about equal size."""
    if tape.own:
        if shared == CHANGES:
            _run_lanes(tape, arrays, lanes, stride)
        return
    blocks = (lanes + tape.block - 1) // tape.block
    block = ((lanes + blocks - 1) // blocks + WIDTH - 1) // WIDTH * WIDTH if lanes else 0
    for index in range(-1, blocks):
        stage, first = (shared, 0) if index < 0 else (shared | VARIES, index * block)
        count = 1 if index < 0 else min(block, lanes - first)
        start, end = tape.stages[stage], tape.stages[stage + 1]
        if count > 0:
            execute(tape.code[start * FIELDS :], end - start, tape.registers, arrays, first, count, stride)


@inline
def prepare_tape(
    tape: Tape, state: Floats, signal: Floats, parameter: Floats, clock: Floats, extra: Floats, lanes: int, stride: int
) -> None:
    """Compute the steady values. Call it before `run_tape`, and again whenever a steady entry has changed."""
    _run_stages(tape, 0, (state, signal, parameter, clock, extra, tape.kept, tape.kept), lanes, stride)


@inline
def run_tape(
    tape: Tape,
    state: Floats,
    signal: Floats,
    parameter: Floats,
    clock: Floats,
    extra: Floats,
    result: Floats,
    lanes: int,
    stride: int,
) -> None:
    """Fill every entry of `result`, which may be `state` itself.

    The arrays are bare pointers. In those with lanes, the result among them, an entry of a lane is at
    `entry * stride + lane`. A tape without steady entries needs no preparing.
    """
    _run_stages(tape, CHANGES, (state, signal, parameter, clock, extra, tape.kept, result), lanes, stride)
