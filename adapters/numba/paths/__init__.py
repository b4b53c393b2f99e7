"""One series solved for a whole population of parameters, in one compiled call.

Each lane follows x[k+1] = f(x[k], p) with its own p, and takes an implicit step by Newton's method.
"""

import numpy as np

from ssm.arrays import Flags, Floats, Integers
from ssm.backends import Timeline
from ssm.methods.inversion.forward import Recurrence
from ssm.system.equations import CLOCK, EXTRA, PARAMETER, STATE
from ssm.system.stepping.schemes import NEWTON_ITERATIONS, NEWTON_TOLERANCE

from ..compiler.interpreter import pointer
from ..compiler.kernels import kernel, part
from ..compiler.simd import WIDTH
from ..compiler.structs import Struct
from ..compiler.tape import Tape, aligned_zeros, prepare_tape, run_tape

_IMPLICIT_LANES = 56  # a block iterates until its slowest lane has converged


class _Workspace(Struct):
    """A series, and room to run one block of lanes through it."""

    rows: int
    t0: float
    t: Floats
    steps: Integers
    dt: Floats
    nominal_step: float
    signals: Floats
    signal_count: int
    firsts: Integers  # (rows + 1,) where each row's values start among those wanted
    entries: Integers  # of the report, for each value wanted
    size: int
    unknowns: int
    parameter_count: int
    by_row: int
    block: int  # the most lanes in one
    stride: int  # between the rows of the arrays below
    state: Floats
    parameters: Floats
    guess: Floats
    result: Floats
    clock: Floats


class PathSolver:
    """A `forward.Solver`."""

    def __init__(self, recurrence: Recurrence, timeline: Timeline, wanted: Flags) -> None:
        lanes: list[int | tuple[int, int]] = [STATE, EXTRA, *((PARAMETER, entry) for entry in recurrence.varying)]
        self._start, self._report = Tape(recurrence.start, lanes), Tape(recurrence.report, lanes)
        steady: list[int | tuple[int, int]] = [PARAMETER, (CLOCK, 1)]
        if recurrence.unknowns:
            self._step = Tape(recurrence.step, lanes, steady, _IMPLICIT_LANES)
            state = aligned_zeros(recurrence.start.size, _IMPLICIT_LANES)
        else:
            self._step = Tape(recurrence.step, lanes, steady, resident=True)
            state = self._step.state
        rows, entries = np.nonzero(wanted)
        self._count, stride = len(rows), state.shape[1]
        self._work = _Workspace(
            rows=rows[-1] + 1,
            t0=timeline.t0[0],
            **{name: np.ascontiguousarray(getattr(timeline, name)) for name in ("t", "steps", "dt", "signals")},
            nominal_step=recurrence.nominal_step,
            signal_count=timeline.signals.shape[1],
            firsts=np.append(0, np.cumsum(wanted.sum(axis=1))),
            entries=np.ascontiguousarray(entries),
            size=recurrence.start.size,
            unknowns=recurrence.unknowns,
            parameter_count=recurrence.parameters,
            by_row=recurrence.by_row,
            stride=stride,
            block=min(stride, self._step.block),
            state=state,
            parameters=aligned_zeros(recurrence.parameters, stride),
            guess=aligned_zeros(recurrence.unknowns, stride),
            result=aligned_zeros(max(recurrence.step.size, recurrence.report.size), stride),
            clock=np.zeros(2),
        )

    def __call__(self, parameters: Floats) -> tuple[Floats, Flags]:
        given, lanes = np.array(parameters, dtype=float, order="C"), parameters.shape[1]
        if len(given) != (expected := self._work.parameter_count + self._work.by_row * (self._work.rows - 2)):
            raise ValueError(f"expected {expected} parameters, not {len(given)}")
        values, health = np.empty((self._count, lanes)), np.zeros(lanes)
        _solve(self._work, self._start, self._step, self._report, given, values, health)
        return values, health == 0


@kernel
def _solve(
    work: _Workspace, start: Tape, step: Tape, report: Tape, given: Floats, values: Floats, health: Floats
) -> None:
    """Each block goes all the way through before the next starts, so that its state stays in the cache."""
    total, stride = len(health), work.stride
    blocks = (total + work.block - 1) // work.block
    first = 0
    for block in range(blocks):
        padded = ((total - first + blocks - block - 1) // (blocks - block) + WIDTH - 1) // WIDTH * WIDTH
        lanes = min(padded, total - first)
        for entry in range(work.parameter_count):
            for lane in range(padded):
                work.parameters[entry * stride + lane] = given[entry, first + min(lane, lanes - 1)]
        _run(work, start, work.signals, work.t0, work.nominal_step, work.state, padded)
        for row in range(work.rows):
            for entry in range(work.parameter_count - work.by_row * (row > 1), work.parameter_count):
                for lane in range(padded):
                    value = given[entry + (row - 1) * work.by_row, first + min(lane, lanes - 1)]
                    work.parameters[entry * stride + lane] = value
            _reach(work, step, row, padded)
            if work.firsts[row + 1] > work.firsts[row]:
                signals = work.signals[row * work.signal_count :]
                _run(work, report, signals, work.t[row], work.nominal_step, work.result, padded)
                _record(work, row, pointer(values)[first:], total, pointer(health)[first:], lanes)
        first += lanes


@part
def _record(work: _Workspace, row: int, values: Floats, total: int, health: Floats, lanes: int) -> None:
    for index in range(work.firsts[row], work.firsts[row + 1]):
        for lane in range(lanes):
            values[index * total + lane] = work.result[work.entries[index] * work.stride + lane]
    for entry in range(work.size):
        for lane in range(lanes):
            health[lane] += 0.0 * work.state[entry * work.stride + lane]  # NaN unless the state is finite


@part
def _run(work: _Workspace, tape: Tape, signals: Floats, t: float, dt: float, result: Floats, lanes: int) -> None:
    work.clock[0], work.clock[1] = t, dt
    run_tape(tape, work.state, signals, work.parameters, work.clock, work.guess, result, lanes, work.stride)


@part
def _reach(work: _Workspace, step: Tape, row: int, lanes: int) -> None:
    begin, dt = work.t[row - 1] if row else work.t0, work.dt[row]
    signals = work.signals[max(row - 1, 0) * work.signal_count :]
    if row == 0 or work.by_row or dt != work.dt[row - 1]:
        work.clock[1] = dt
        prepare_tape(step, work.state, signals, work.parameters, work.clock, work.guess, lanes, work.stride)
    for index in range(work.steps[row]):
        if work.unknowns:
            _newton(work, step, signals, begin + index * dt, dt, lanes)
        else:
            _run(work, step, signals, begin + index * dt, dt, work.state, lanes)


@part
def _newton(work: _Workspace, step: Tape, signals: Floats, t: float, dt: float, lanes: int) -> None:
    stride, state, guess = work.stride, work.state, work.guess
    better, change = work.result[work.size * stride :], work.result[(work.size + work.unknowns) * stride :]
    for entry in range(work.unknowns):
        for lane in range(lanes):
            guess[entry * stride + lane] = state[entry * stride + lane]
    for _ in range(NEWTON_ITERATIONS):
        _run(work, step, signals, t, dt, work.result, lanes)
        unsettled = 0
        for lane in range(lanes):
            unsettled += change[lane] >= NEWTON_TOLERANCE
        if not unsettled:
            break
        # A finished lane keeps its guess, and so its result, however long the others take.
        for entry in range(work.unknowns):
            for lane in range(lanes):
                at = entry * stride + lane
                guess[at] = better[at] if change[lane] >= NEWTON_TOLERANCE else guess[at]
    for entry in range(work.size):
        for lane in range(lanes):
            at = entry * stride + lane
            state[at] = work.result[at] if change[lane] < NEWTON_TOLERANCE else np.nan
