"""One pair's Kalman step or update, on the Gaussian kernels: in covariance form, unless that would lose digits."""

from ssm.arrays import Floats

from ..algebra import copy, fill
from ..compiler.kernels import inline, part
from ..compiler.structs import call_native
from ..gaussian import diffuse, square_root
from ..gaussian.steps import DELICATE, predict, update
from ..gaussian.workspace import CAREFUL, DIFFUSE, UNSEEN, Workspace


@inline
def load(w: Workspace, belief: Floats) -> bool:
    """Its finite part. Returns whether there is a diffuse one."""
    size, unseen = w.n + w.n * w.n, False
    copy(belief, w.belief, size)
    fill(w.belief[size:], 0.0, w.n)
    w.status[CAREFUL], w.status[DIFFUSE] = False, False
    for i in range(w.n * w.d):
        unseen = unseen or belief[size + i] != 0
    return unseen


@inline
def load_diffuse(w: Workspace, belief: Floats) -> None:
    copy(belief[w.n + w.n * w.n :], w.initial_diffuse, w.n * w.d)
    diffuse.start(w)


@part
def save(w: Workspace, belief: Floats, with_diffuse: bool) -> None:
    n, d = w.n, w.d
    copy(w.belief, belief, n + n * n)
    for k in range(d if with_diffuse else 0):
        column = diffuse.diffuse_of(w)[k * w.stride :]
        for i in range(n):
            belief[n + n * n + i * d + k] = column[i] if k < w.status[UNSEEN] else 0.0


@part
def _generic(w: Workspace, belief: Floats, row: int, signal: Floats, parameter: Floats, storing: bool) -> int:
    """An update, or a step if there is no row."""
    failed = DELICATE
    for careful in range(load(w, belief), 2):
        if careful:
            load(w, belief)
            w.status[CAREFUL] = True
            load_diffuse(w, belief)
            square_root.start(w)
        failed = predict(w, signal, parameter) if row < 0 else update(w, row, parameter, storing)
        if failed != DELICATE:
            break
    if not failed:
        save(w, belief, w.status[CAREFUL] != 0)
    return failed


@inline
def take_unrolled(w: Workspace, belief: Floats, row: int, signal: Floats, constants: Floats) -> bool:
    """Try the model's own straight-line update, or its step if there is no row."""
    address = w.unrolled_predict if row < 0 else w.unrolled_update
    result = w.unrolled_predict_result if row < 0 else w.unrolled_update_result
    if address == 0 or load(w, belief):
        return False
    call_native(address, w.belief, signal, constants, w.clock, w.observed[max(row, 0) * w.m :], result)
    copy(result[1:], belief, w.n + w.n * w.n if result[0] == 1 else 0)
    w.outcome[0] = 0.0 if row < 0 else result[1 + 2 * w.n + w.n * w.n]
    return bool(result[0] == 1)


@inline
def step_pair(
    w: Workspace, belief: Floats, signal: Floats, parameter: Floats, constants: Floats, linearised: bool
) -> int:
    """From the time on the clock. If `linearised`, this leaves `w.slope` and `w.noise`."""
    if not linearised and take_unrolled(w, belief, -1, signal, constants):
        return 0
    return _generic(w, belief, -1, signal, parameter, False)


@inline
def update_pair(w: Workspace, belief: Floats, row: int, parameter: Floats, constants: Floats, storing: bool) -> int:
    """Leaves the log density in `w.outcome`, and if `storing`, the pair's forecast in the row's results."""
    signal = w.signals[row * w.signal_count :]
    w.clock[0], w.clock[1] = w.t[row], w.nominal_step
    if not storing and take_unrolled(w, belief, row, signal, constants):
        return 0
    return _generic(w, belief, row, signal, parameter, storing)
