"""From a program to the interpreter's instructions, sorted by how often each must run."""

import functools
from collections import Counter, defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np

from ssm.arrays import Integers
from ssm.backends import Program

from .interpreter import CODES, FIELDS, KEPT, RESULT, SCALED
from .registers import Step, allocate, house
from .simd import WIDTH
from .vector_math import BASIC

Entries = frozenset[int | tuple[int, int]]  # whole arguments by position, or (position, entry)

# A value's stage is the union of its operands' flags: 0 is steady and shared by all lanes.
VARIES, CHANGES = 1, 2
_LEVEL_ONE_NUMBERS = 2048  # half of a 32 KB cache; the arguments need room too
_FEWEST_LANES, _MOST_LANES = 128, 256  # with fewer, starting each instruction costs more than leaving that cache


@dataclass(frozen=True)
class Assembly:
    code: Integers  # (instructions, FIELDS)
    stages: Integers  # (5,) where each stage's code starts, then the end
    constants: dict[int, float]  # by register
    memory: int  # numbers in all the registers
    resident: slice  # of that memory, the rows of a resident state
    block: int  # lanes in a register
    kept: int  # steady values that vary by lane, and so need a row each


@functools.lru_cache(maxsize=128)
def assemble(program: Program, varying: Entries, steady: Entries, resident: bool = False) -> Assembly:
    return _Assembler(_in_short_steps(program, steady), varying, steady).finish(program.size if resident else 0)


def _in_short_steps(program: Program, steady: Entries) -> Program:
    """Split logarithms and powers: a processor overlaps the turns of a short loop, but stalls in a long one.

    Split also a division by a steady value, whose reciprocal is then computed once.
    """
    lines: list[tuple[Any, ...]] = [("constant", 1.0)]
    moved: list[int] = []
    changing: set[int] = set()
    reciprocals: dict[int, int] = {}
    for operation, *operands in program.instructions:
        if operation in ("constant", "argument"):
            changes = operation == "argument" and not {operands[0], tuple(operands)} & steady
        else:
            operands = [moved[i] for i in operands]
            changes = not changing.isdisjoint(operands)
        if operation in ("log", "pow"):
            lines.append(("ratio", operands[0]))
            if operation == "pow":
                lines.append(("fraction", operands[1], len(lines) - 1))
            operands.append(len(lines) - 1)
        elif operation == "div" and steady and changes and operands[1] not in changing:
            if operands[1] not in reciprocals:
                reciprocals[operands[1]] = len(lines)
                lines.append(("div", 0, operands[1]))
            operation, operands[1] = "mul", reciprocals[operands[1]]
        if changes:
            changing.add(len(lines))
        moved.append(len(lines))
        lines.append((operation, *operands))
    return Program(tuple(lines), tuple((entry, moved[value]) for entry, value in program.outputs), program.size)


class _Assembler:
    """Sorts a program's lines into the steps of four stages."""

    def __init__(self, program: Program, varying: Entries, steady: Entries) -> None:
        self.lines = [*program.instructions, ("constant", 0.0)]
        self.with_lanes = {KEPT, RESULT, *(each if isinstance(each, int) else each[0] for each in varying)}
        self.stage: list[int] = []
        for operation, *operands in self.lines:
            if operation == "argument":
                names = {operands[0], tuple(operands)}
                self.stage.append((VARIES if names & varying else 0) | (0 if names & steady else CHANGES))
            else:
                flags = [0] if operation == "constant" else [self.stage[i] for i in operands]
                # Without steady entries nothing is prepared, so not even constants are combined ahead.
                self.stage.append(functools.reduce(int.__or__, flags, 0 if steady else CHANGES))
        self.targets: dict[int, list[int]] = defaultdict(list)
        for entry, value in {
            **dict.fromkeys(range(program.size), len(self.lines) - 1),
            **dict(program.outputs),
        }.items():
            self.targets[value].append(entry)
        self.steps: list[list[Step]] = [[], [], [], []]
        self.present: list[set[int]] = [set(), set(), set(), set()]  # values that each stage has in registers
        self.kept: dict[int, int] = {}
        self.arguments = {line[1:]: value for value, line in enumerate(self.lines) if line[0] == "argument"}
        self._schedule(self._join_pairs())

    def _join_pairs(self) -> set[int]:
        """Fold basic arithmetic into the one basic operation that uses it. Returns the values that are gone."""
        uses = Counter(i for line in self.lines if line[0] not in ("constant", "argument") for i in line[1:])
        gone = set()
        for value, line in enumerate(self.lines):
            for side in (1, 2) if line[0] in BASIC else ():
                inner = line[side]
                alone = uses[inner] == 1 and inner not in self.targets
                if self.lines[inner][0] in BASIC and alone and self.stage[inner] == self.stage[value]:
                    name = f"{self.lines[inner][0]} {1 if line[0] in ('add', 'mul') else side} {line[0]}"
                    self.lines[value] = (name, *self.lines[inner][1:], line[3 - side])
                    gone.add(inner)
                    break
        return gone

    def _schedule(self, gone: set[int]) -> None:
        last = VARIES | CHANGES
        for value, (operation, *operands) in enumerate(self.lines):
            stage = self.stage[value]
            if operation == "argument" and not stage & VARIES:
                self.steps[stage].append(("share", value, *operands))
            elif operation not in ("argument", "constant") and value not in gone:
                for operand in operands:
                    self._fetch(operand, stage)
                self.steps[stage].append((operation, value, *operands))
                self.present[stage].add(value)
            for entry in self.targets.get(value, ()):
                self._store(value, entry, last)
        # A steady value is put away as soon as it is known, which frees its register.
        self.steps[VARIES] = [
            each
            for step in self.steps[VARIES]
            for each in ([step, ("store", step[1], KEPT, self.kept[step[1]])] if step[1] in self.kept else [step])
        ]

    def _store(self, value: int, entry: int, stage: int) -> None:
        self._fetch(value, stage)
        # The result may overwrite the first argument, so read that first.
        if (0, entry) in self.arguments and self.stage[self.arguments[0, entry]] == stage:
            self._fetch(self.arguments[0, entry], stage)
        if not self.stage[value] & VARIES:
            self.stage.append(stage)
            self.steps[stage].append(("copy", len(self.stage) - 1, value))
            value = len(self.stage) - 1
        self.steps[stage].append(("store", value, RESULT, entry))

    def _fetch(self, value: int, stage: int) -> None:
        if self.stage[value] & VARIES and value not in self.present[stage]:
            line = self.lines[value]
            place = line[1:] if line[0] == "argument" else (KEPT, self.kept.setdefault(value, len(self.kept)))
            self.steps[stage].append(("load", value, *place))
            self.present[stage].add(value)

    def finish(self, resident_rows: int) -> Assembly:
        """Memory holds the shared values, then the state if it is resident, then the other registers."""
        housed: list[dict[int, int]] = [{}, {}, {}, {}]
        if resident_rows:
            self.steps[-1], housed[-1] = house(self.steps[-1])
        shared = {value: WIDTH * i for i, value in enumerate(v for v, s in enumerate(self.stage) if not s & VARIES)}
        registers = [allocate(self.steps[stage], housed[stage]) if stage & VARIES else {} for stage in range(4)]
        counts = [resident_rows + max(each.values(), default=0) + 1 for each in registers]
        block = min(max(_LEVEL_ONE_NUMBERS // counts[-1] // WIDTH * WIDTH, _FEWEST_LANES), _MOST_LANES)
        # An odd number of cache lines between registers spreads them over the cache's sets.
        pitch, start = block | WIDTH, WIDTH * len(shared)
        code = []
        for steps, own, residents in zip(self.steps, registers, housed, strict=True):
            rows = residents | {value: resident_rows + register for value, register in own.items()}
            at = shared | {value: start + row * pitch for value, row in rows.items()}
            for operation, value, *rest in steps:
                if operation in ("load", "store", "share"):
                    fields = [*rest, rest[0] in self.with_lanes]
                else:
                    if operation in SCALED and (rest[0] in shared or rest[1] in shared):
                        operation, rest[:2] = SCALED[operation], sorted(rest[:2], key=lambda i: i not in shared)
                    fields = [field for i in rest for field in (at[i], 0 if i in shared else WIDTH)]
                code.append([CODES[operation], at[value], *fields, *[0] * (FIELDS - 2 - len(fields))])
        return Assembly(
            code=np.array(code, dtype=np.int64).reshape(-1, FIELDS),
            stages=np.cumsum([0, *map(len, self.steps)]),
            constants={shared[value]: line[1] for value, line in enumerate(self.lines) if line[0] == "constant"},
            memory=start + max(counts) * pitch,
            resident=slice(start, start + resident_rows * pitch),
            block=block,
            kept=len(self.kept),
        )
