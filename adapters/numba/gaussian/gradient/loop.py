"""The gradient's time loops: the filter in covariance form, which writes a tape, and then the tape read backwards.

A record starts with the belief before its step, of which the generic steps keep the covariance only if a slope
varies. A generic update adds its scalar updates. The record ends with where it began, and its count of diffuse
columns, which is `_UNROLLED` for an unrolled step.
"""

import math

from ssm.arrays import Floats

from ...algebra import add_scaled, copy, fill
from ...compiler.kernels import inline, kernel, part
from ...compiler.structs import call_native
from ..diffuse import diffuse_of
from ..linearising import is_diffuse, linearise
from ..loop import bring_home, exchange, take_unrolled
from ..steps import predict_covariance, prepare_row, set_clock, start_covariance, update_covariance
from ..workspace import DIFFUSE, UNSEEN, Workspace
from .adjoints import Adjoints
from .backward import through_row, through_step

_UNROLLED = -1


def record_size(n: int, m: int, d: int) -> int:
    return n + n * n + n * d + m * (2 * n + 3) + 2


_record_size = inline(record_size)


@kernel
def differentiate_items(w: Workspace, a: Adjoints, first_item: int, end_item: int) -> None:
    """Add to each item's log-likelihood and gradient. The first is NaN where this form of the filter cannot serve."""
    for item in range(first_item, end_item):
        series, parameter = w.item_series[item], w.parameters[item * w.parameter_count :]
        top = _forward(w, a, item, series, parameter)
        if top < 0:
            w.loglik[item] = math.nan
        else:
            _backward(w, a, series, parameter, top, a.gradients[item * w.parameter_count :])


@part
def _forward(w: Workspace, a: Adjoints, item: int, series: int, parameter: Floats) -> int:
    """Returns the length of the tape, or -1."""
    n, m, top, held = w.n, w.m, 0, w.belief
    if start_covariance(w, series, parameter):
        return -1
    for row in range(w.starts[series], w.starts[series + 1]):
        for k in range(w.steps[row] + 1):
            if top + _record_size(n, m, w.d) > a.tape_size:
                return -1
            stepping = k < w.steps[row]
            signal, record = _at(w, series, row, k), a.tape[top:]
            address = w.unrolled_predict if stepping else w.unrolled_update
            result = w.unrolled_predict_result if stepping else w.unrolled_update_result
            if (k > 0 and stepping) or w.steps[row] == 0:  # a step may not write where it reads
                held = bring_home(w, held)
            if take_unrolled(w, address, held, signal, w.observed[row * m :], result):
                copy(held, record, n + n * n)
                size, held, kind = n + n * n, result[1:], _UNROLLED
                w.loglik[item] += 0.0 if stepping else result[1 + 2 * n + n * n]
            else:
                held, kind = bring_home(w, held), w.status[UNSEEN] if is_diffuse(w) else 0
                # Sigma points have an adjoint only in the unrolled steps.
                if w.unscented and not kind and (w.curved_states[n] if stepping else w.curved_observations[m]):
                    return -1
                size = _move_belief(w, a, record, stepping, kind, False)
                if stepping and predict_covariance(w, signal, parameter):
                    return -1
                if not stepping:
                    if prepare_row(w, row, parameter) or update_covariance(w):
                        return -1
                    size += _move_updates(w, record[size:], False)
                    w.loglik[item] += w.outcome[0]
            record[size], record[size + 1] = top, kind
            top += size + 2
    return top


@part
def _backward(w: Workspace, a: Adjoints, series: int, parameter: Floats, top: int, gradient: Floats) -> None:
    n, m = w.n, w.m
    fill(a.mean, 0.0, n + n * n)
    fill(a.infinite, 0.0, n * n)
    fill(a.bounds, 0.0, 2 * n)
    for row in range(w.starts[series + 1] - 1, w.starts[series] - 1, -1):
        for k in range(w.steps[row], -1, -1):
            stepping, kind, top = k < w.steps[row], int(a.tape[top - 1]), int(a.tape[top - 2])
            signal, record = _at(w, series, row, k), a.tape[top:]
            if kind == _UNROLLED:
                address = a.unrolled_predict_adjoint if stepping else a.unrolled_update_adjoint
                result = a.unrolled_predict_adjoint_result if stepping else a.unrolled_update_adjoint_result
                copy(w.observed[row * m :], a.step, 0 if stepping else m)
                call_native(address, record, signal, w.constants_result, w.clock, a.step, result)
                copy(result, a.mean, n + n * n)
                add_scaled(gradient, 1.0, result[n + n * n :], w.parameter_count)
                continue
            w.status[UNSEEN], w.status[DIFFUSE] = kind, kind > 0
            updates = record[_move_belief(w, a, record, stepping, kind, True) :]
            if stepping:
                linearise(w, True, signal, parameter)
                through_step(w, a, signal, parameter, gradient)
            else:
                prepare_row(w, row, parameter)
                _move_updates(w, updates, True)
                through_row(w, a, signal, parameter, updates, gradient)
    w.clock[0], w.clock[1], signal = w.t0[series], w.nominal_step, w.signals[w.starts[series] * w.signal_count :]
    copy(a.bounds, a.slopes, 2 * n)
    call_native(a.start_adjoint, w.belief, signal, parameter, w.clock, a.step, a.start_adjoint_result)
    add_scaled(gradient, 1.0, a.start_adjoint_result[n:], w.parameter_count)


@inline
def _at(w: Workspace, series: int, row: int, k: int) -> Floats:
    """Set the clock for step k into a row or, after the last of those, for the row. Returns the signals."""
    if k < w.steps[row]:
        return set_clock(w, series, row, k)
    w.clock[0], w.clock[1] = w.t[row], w.nominal_step
    return w.signals[row * w.signal_count :]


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
