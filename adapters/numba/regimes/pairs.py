"""One pair's Kalman step or update, on the Gaussian kernels: in covariance form, unless that would lose digits."""

from ssm.arrays import Floats

from ..algebra import copy, fill
from ..compiler.kernels import inline, part
from ..compiler.structs import call_native
from ..gaussian import diffuse, square_root
from ..gaussian.steps import DELICATE, predict, update
from ..gaussian.workspace import CAREFUL, DIFFUSE, UNSEEN, Workspace


@inline
def _load(w: Workspace, belief: Floats) -> bool:
    """Returns whether part of it is diffuse."""
    size, unseen = w.n + w.n * w.n, False
    copy(belief, w.belief, size)
    fill(w.belief[size:], 0.0, w.n)
    w.status[CAREFUL], w.status[DIFFUSE] = False, False
    for i in range(w.n * w.d):
        unseen = unseen or belief[size + i] != 0
    return unseen


@part
def _generic(w: Workspace, belief: Floats, row: int, signal: Floats, parameter: Floats, storing: bool) -> int:
    """An update, or a step if there is no row."""
    n, d, failed = w.n, w.d, DELICATE
    for careful in range(_load(w, belief), 2):
        if careful:
            _load(w, belief)
            copy(belief[n + n * n :], w.initial_diffuse, n * d)
            w.status[CAREFUL] = True
            diffuse.start(w)
            square_root.start(w)
        failed = predict(w, signal, parameter) if row < 0 else update(w, row, parameter, storing)
        if failed != DELICATE:
            break
    if not failed:
        copy(w.belief, belief, n + n * n)
        for k in range(d if w.status[CAREFUL] else 0):
            column = diffuse.diffuse_of(w)[k * w.stride :]
            for i in range(n):
                belief[n + n * n + i * d + k] = column[i] if k < w.status[UNSEEN] else 0.0
    return failed


@inline
def _unrolled(
    w: Workspace, address: int, belief: Floats, signal: Floats, constants: Floats, extra: Floats, result: Floats
) -> bool:
    if address == 0 or _load(w, belief):
        return False
    call_native(address, w.belief, signal, constants, w.clock, extra, result)
    copy(result[1:], belief, w.n + w.n * w.n if result[0] == 1 else 0)
    return bool(result[0] == 1)


@inline
def step_pair(
    w: Workspace, belief: Floats, signal: Floats, parameter: Floats, constants: Floats, linearised: bool
) -> int:
    """From the time on the clock. If `linearised`, this leaves `w.slope` and `w.noise`."""
    if not linearised and _unrolled(
        w, w.unrolled_predict, belief, signal, constants, signal, w.unrolled_predict_result
    ):
        return 0
    return _generic(w, belief, -1, signal, parameter, False)


@inline
def update_pair(w: Workspace, belief: Floats, row: int, parameter: Floats, constants: Floats, storing: bool) -> int:
    """Leaves the log density in `w.outcome`, and if `storing`, the pair's forecast in the row's results."""
    signal, result = w.signals[row * w.signal_count :], w.unrolled_update_result
    w.clock[0], w.clock[1] = w.t[row], w.nominal_step
    if not storing and _unrolled(w, w.unrolled_update, belief, signal, constants, w.observed[row * w.m :], result):
        w.outcome[0] = result[1 + 2 * w.n + w.n * w.n]
        return 0
    return _generic(w, belief, row, signal, parameter, storing)
