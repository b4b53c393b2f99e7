"""One step or row of the filter in covariance form, as a record, and from a record back to its adjoints.

A record starts with the belief before its step, of which the generic steps keep the covariance only if a slope
varies. A generic update adds its scalar updates. A record's *kind* is its count of diffuse columns, or `UNROLLED`.
"""

from ssm.arrays import Floats

from ...algebra import add_scaled, copy
from ...compiler.kernels import inline, part
from ...compiler.structs import call_native
from ..diffuse import diffuse_of
from ..linearising import is_diffuse, linearise
from ..loop import exchange
from ..steps import predict_covariance, prepare_row, update_covariance
from ..workspace import DIFFUSE, UNSEEN, Workspace
from .adjoints import Adjoints
from .backward import through_row, through_step

UNROLLED = -1


def record_size(n: int, m: int, d: int) -> int:
    """With two numbers to spare, for the caller."""
    return n + n * n + n * d + m * (2 * n + 3) + 2


compiled_record_size = inline(record_size)


@part
def record_generic(
    w: Workspace, a: Adjoints, record: Floats, row: int, stepping: bool, signal: Floats, parameter: Floats
) -> tuple[int, int]:
    """Take the workspace's belief through a step or a row. Returns the record's size, or -1, and its kind."""
    kind = w.status[UNSEEN] if is_diffuse(w) else 0
    # Sigma points have an adjoint only in the unrolled steps.
    if w.unscented and not kind and (w.curved_states[w.n] if stepping else w.curved_observations[w.m]):
        return -1, kind
    size = _move_belief(w, a, record, stepping, kind, False)
    if stepping:
        return -1 if predict_covariance(w, signal, parameter) else size, kind
    if prepare_row(w, row, parameter) or update_covariance(w):
        return -1, kind
    return size + _move_updates(w, record[size:], False), kind


@inline
def through_record(
    w: Workspace,
    a: Adjoints,
    record: Floats,
    kind: int,
    row: int,
    stepping: bool,
    signal: Floats,
    parameter: Floats,
    constants: Floats,
    gradient: Floats,
) -> None:
    """From the adjoints of the belief after it to those before it, adding to the parameters'."""
    n, m = w.n, w.m
    if kind == UNROLLED:
        address = a.unrolled_predict_adjoint if stepping else a.unrolled_update_adjoint
        result = a.unrolled_predict_adjoint_result if stepping else a.unrolled_update_adjoint_result
        copy(w.observed[row * m :], a.step, 0 if stepping else m)
        call_native(address, record, signal, constants, w.clock, a.step, result)
        copy(result, a.mean, n + n * n)
        add_scaled(gradient, 1.0, result[n + n * n :], w.parameter_count)
        return
    w.status[UNSEEN], w.status[DIFFUSE] = kind, kind > 0
    updates = record[_move_belief(w, a, record, stepping, kind, True) :]
    if stepping:
        linearise(w, True, signal, parameter)
        through_step(w, a, signal, parameter, gradient)
    else:
        prepare_row(w, row, parameter)
        _move_updates(w, updates, True)
        through_row(w, a, signal, parameter, updates, gradient)


@part
def through_start(w: Workspace, a: Adjoints, series: int, parameter: Floats, gradient: Floats) -> None:
    w.clock[0], w.clock[1], signal = w.t0[series], w.nominal_step, w.signals[w.starts[series] * w.signal_count :]
    copy(a.bounds, a.slopes, 2 * w.n)
    call_native(a.start_adjoint, w.belief, signal, parameter, w.clock, a.step, a.start_adjoint_result)
    add_scaled(gradient, 1.0, a.start_adjoint_result[w.n :], w.parameter_count)


@part
def _move_belief(w: Workspace, a: Adjoints, record: Floats, stepping: bool, unseen: int, reading: bool) -> int:
    """To the record or from it. Returns the size taken."""
    n, whole = w.n, a.varying_steps[0] if stepping else a.observations_vary
    size = n + n * n if whole else n
    exchange(w.belief, record, size, reading)
    for c in range(unseen if whole else 0):
        exchange(diffuse_of(w)[c * w.stride :], record[size:], n, reading)
        size += n
    return size


@part
def _move_updates(w: Workspace, record: Floats, reading: bool) -> int:
    """The innovations come first, and are only written."""
    n, count = w.n, w.seen[w.m]
    copy(w.innovations, record, 0 if reading else count)
    record = exchange(w.variances, record[count:], count, reading)
    record = exchange(w.infinite_variances, record, count, reading)
    exchange(w.gains, exchange(w.moves, record, count * n, reading), count * n, reading)
    return int(count * (2 * n + 3))
