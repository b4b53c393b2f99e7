"""A sample path, x[k+1] = disturb(x[k], step(x[k]), z[k]), on a model's machine code, for given normal draws z."""

import functools

import numpy as np

from ssm.arrays import Floats, Integers
from ssm.backends import Program, System, Timeline
from ssm.system.equations import EXTRA
from ssm.system.stepping.schemes import NEWTON_ITERATIONS, NEWTON_TOLERANCE

from ..algebra import copy, fill
from ..compiler.kernels import inline, kernel
from ..compiler.native import compiled
from ..compiler.structs import Struct, call_native


class _Path(Struct):
    """A series, the programs that step through it, and how far one path has come."""

    t0: float
    t: Floats
    steps: Integers
    dt: Floats
    signals: Floats
    rows: int
    signal_count: int
    parameters: Floats
    n: int
    width: int  # draws in a step
    implicit: int
    step: int  # an implicit step's iteration
    move: int  # to the next state, with noise
    place: Integers  # the row that is being reached, and the steps taken towards it
    state: Floats
    states: Floats  # (rows, n)
    draws: Floats  # (steps, width)
    clock: Floats
    extra: Floats  # an implicit step's solution, then its draws
    improved: Floats  # a better guess of that solution, then its relative change
    spare: Floats  # (2, n) the states between two rows take turns here


class Stepper:
    """A `simulation.Stepper`."""

    def __init__(self, system: System, timeline: Timeline, parameters: Floats) -> None:
        move = _joined(None if system.implicit else system.step, system.disturb)
        self._code = [compiled(each) for each in [system.step] * system.implicit + [move]]
        self._path = _Path(
            t0=timeline.t0[0],
            **{name: np.ascontiguousarray(getattr(timeline, name), dtype=float) for name in ("t", "dt", "signals")},
            steps=np.ascontiguousarray(timeline.steps, dtype=np.int64),
            rows=len(timeline),
            signal_count=timeline.signals.shape[1],
            parameters=parameters,
            n=system.n,
            width=system.draws[1],
            implicit=system.implicit,
            step=self._code[0].address,
            move=self._code[-1].address,
            clock=np.zeros(2),
            extra=np.zeros(system.n + system.draws[1]),
            improved=np.zeros(system.n + 1),
            spare=np.zeros((2, system.n)),
        )

    def start(self, state: Floats, states: Floats) -> None:
        self._path.set(place=np.zeros(2, dtype=np.int64), state=np.array(state), states=states)

    def advance(self, draws: Floats) -> None:
        self._path.set(draws=draws)
        _advance(self._path, len(draws))


@functools.lru_cache(maxsize=32)
def _joined(step: Program | None, disturb: Program) -> Program:
    """`disturb`, with an explicit step put in front, so that extra is the draws alone."""
    step = step or Program((), (), 0)
    lines, moved = [*step.instructions, ("constant", 0.0)], list[int]()
    zero, stepped = len(step.instructions), dict(step.outputs)
    for operation, *operands in disturb.instructions:
        if operation == "argument" and operands[0] == EXTRA:
            if operands[1] < step.size:
                moved.append(stepped.get(operands[1], zero))
                continue
            operands[1] -= step.size
        moved.append(len(lines))
        lines.append(
            (operation, *(operands if operation in ("argument", "constant") else (moved[i] for i in operands)))
        )
    # Zeros are written too, as the result goes straight into fresh memory.
    outputs = dict.fromkeys(range(disturb.size), zero) | {entry: moved[value] for entry, value in disturb.outputs}
    return Program(tuple(lines), tuple(outputs.items()), disturb.size)


@kernel
def _advance(path: _Path, count: int) -> None:
    n, row, taken, draws = path.n, path.place[0], path.place[1], path.draws
    state, spare, other = path.state, path.spare, path.spare[n:]
    while row < path.rows and (count or not path.steps[row]):
        following = path.states[row * n :]
        if not path.steps[row]:
            copy(state, following, n)
            row += 1
            continue
        signals = path.signals[max(row - 1, 0) * path.signal_count :]
        path.clock[0], path.clock[1] = (path.t[row - 1] if row else path.t0) + taken * path.dt[row], path.dt[row]
        if taken + 1 < path.steps[row]:
            following, spare, other, taken = spare, other, spare, taken + 1
        else:
            row, taken = row + 1, 0
        if path.implicit:
            _newton(path, state, signals)
            copy(draws, path.extra[n:], path.width)
        extra = path.extra if path.implicit else draws
        call_native(path.move, state, signals, path.parameters, path.clock, extra, following)
        state, draws, count = following, draws[path.width :], count - 1
    path.place[0], path.place[1] = row, taken
    copy(state, path.state, n)


@inline
def _newton(path: _Path, state: Floats, signals: Floats) -> None:
    n, guess = path.n, path.extra
    copy(state, guess, n)
    for _ in range(NEWTON_ITERATIONS):
        call_native(path.step, state, signals, path.parameters, path.clock, guess, path.improved)
        copy(path.improved, guess, n)
        if not path.improved[n] >= NEWTON_TOLERANCE:
            return
    fill(guess, np.nan, n)
