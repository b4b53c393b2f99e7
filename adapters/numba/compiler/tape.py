"""Any program over many lanes at once, such as a population or a set of particles.

One interpreter is compiled for all programs, so a new model or a finer grid compiles nothing. Its cost per
instruction is shared among a block of lanes. A lane's result depends on that lane's arguments alone.
"""

from collections.abc import Collection

import numpy as np

from ssm.arrays import Floats, Integers
from ssm.backends import Program

from .assembler import CHANGES, VARIES, assemble
from .interpreter import FIELDS, execute
from .kernels import inline, part
from .native import ARGUMENTS, compiled, widths_of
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
    native: int  # the address of that machine code. `stages` then has where each argument starts in `registers`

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
        """`code` has, for each entry that is read, whether its argument has rows, and whether it varies along them."""
        self._function, widths = compiled(program), widths_of(program)
        self.state, rowed = aligned_zeros(program.size, _LANES), {np.ravel(each)[0] for each in varying}
        kinds = [
            (p in rowed, p in varying or (p, i) in varying) for p, width in enumerate(widths) for i in range(width)
        ]
        super().__init__(
            code=np.array(kinds, dtype=np.int64),
            stages=np.cumsum([0, *widths]),
            registers=np.zeros(sum(widths) + program.size),
            block=_LANES,
            size=program.size,
            native=self._function.address,
        )


@part
def _run_lanes(tape: Tape, arrays: tuple[Floats, ...], lanes: int, stride: int) -> None:
    at, room = tape.stages, tape.registers
    for lane in range(lanes):
        for position in range(ARGUMENTS):
            for i in range(at[position], at[position + 1]):
                row = (i - at[position]) * (stride if tape.code[2 * i] else 1)
                room[i] = arrays[position][row + lane * tape.code[2 * i + 1]]
        call_native(tape.native, room, room[at[1] :], room[at[2] :], room[at[3] :], room[at[4] :], room[at[5] :])
        for entry in range(tape.size):
            arrays[-1][entry * stride + lane] = room[at[5] + entry]


@part
def _run_stages(tape: Tape, shared: int, arrays: tuple[Floats, ...], lanes: int, stride: int) -> None:
    """The shared instructions once, then the others on blocks of about equal size."""
    if tape.native:
        _run_lanes(tape, arrays, lanes if shared else 0, stride)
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
