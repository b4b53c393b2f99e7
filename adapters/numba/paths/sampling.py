"""A sample path, x[k+1] = disturb(x[k], step(x[k]), z[k]), on a model's machine code, for given normal draws z."""

import numpy as np

from ssm.arrays import Floats, Integers
from ssm.backends import System, Timeline
from ssm.system.schemes import NEWTON_ITERATIONS, NEWTON_TOLERANCE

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
    step: int
    disturb: int
    place: Integers  # the row that is being reached, and the steps taken towards it
    state: Floats
    states: Floats  # (rows, n)
    draws: Floats  # (steps, width)
    clock: Floats
    extra: Floats  # the step without noise, then its draws
    improved: Floats  # an implicit step's better guess, then its relative change
    spare: Floats  # (2, n) the latest states take turns here, which spares a copy between steps


class Stepper:
    """A `simulation.Stepper`."""

    def __init__(self, system: System, timeline: Timeline, parameters: Floats) -> None:
        self._code = compiled(system.step), compiled(system.disturb)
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
            disturb=self._code[1].address,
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


@kernel
def _advance(path: _Path, count: int) -> None:
    n, row, taken, done = path.n, path.place[0], path.place[1], 0
    state, following, other = path.state, path.spare, path.spare[n:]
    while row < path.rows:
        if taken == path.steps[row]:
            for i in range(n):
                path.states[row * n + i] = state[i]
            row, taken = row + 1, 0
            continue
        if done == count:
            break
        signals = path.signals[max(row - 1, 0) * path.signal_count :]
        path.clock[0], path.clock[1] = (path.t[row - 1] if row else path.t0) + taken * path.dt[row], path.dt[row]
        if path.implicit:
            _newton(path, state, signals)
        else:
            call_native(path.step, state, signals, path.parameters, path.clock, state, path.extra)
        for j in range(path.width):
            path.extra[n + j] = path.draws[done * path.width + j]
        call_native(path.disturb, state, signals, path.parameters, path.clock, path.extra, following)
        state, following, other = following, other, following
        taken, done = taken + 1, done + 1
    path.place[0], path.place[1] = row, taken
    for i in range(n):
        path.state[i] = state[i]


@inline
def _newton(path: _Path, state: Floats, signals: Floats) -> None:
    n, guess = path.n, path.extra
    for i in range(n):
        guess[i] = state[i]
    for _ in range(NEWTON_ITERATIONS):
        call_native(path.step, state, signals, path.parameters, path.clock, guess, path.improved)
        for i in range(n):
            guess[i] = path.improved[i]
        if not path.improved[n] >= NEWTON_TOLERANCE:
            return
    for i in range(n):
        guess[i] = np.nan
