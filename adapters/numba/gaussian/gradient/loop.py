"""The gradient's time loops: the filter in covariance form, which writes a tape, and then the tape read backwards.

On the tape, each record ends with where it began, and its kind.
"""

import math

from ssm.arrays import Floats

from ...algebra import copy, fill
from ...compiler.kernels import inline, kernel, part
from ...items import set_clock
from ..loop import bring_home, take_unrolled
from ..steps import start_covariance
from ..workspace import Workspace
from .adjoints import Adjoints
from .records import UNROLLED, compiled_record_size, record_generic, through_record, through_start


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
            if top + compiled_record_size(n, m, w.d) > a.tape_size:
                return -1
            stepping = k < w.steps[row]
            signal, record = _at(w, series, row, k), a.tape[top:]
            address = w.unrolled_predict if stepping else w.unrolled_update
            result = w.unrolled_predict_result if stepping else w.unrolled_update_result
            if (k > 0 and stepping) or w.steps[row] == 0:  # a step may not write where it reads
                held = bring_home(w, held)
            if take_unrolled(w, address, held, signal, w.observed[row * m :], result):
                copy(held, record, n + n * n)
                size, held, kind = n + n * n, result[1:], UNROLLED
                w.loglik[item] += 0.0 if stepping else result[1 + 2 * n + n * n]
            else:
                held = bring_home(w, held)
                size, kind = record_generic(w, a, record, row, stepping, signal, parameter)
                if size < 0:
                    return -1
                w.loglik[item] += 0.0 if stepping else w.outcome[0]
            record[size], record[size + 1] = top, kind
            top += size + 2
    return top


@part
def _backward(w: Workspace, a: Adjoints, series: int, parameter: Floats, top: int, gradient: Floats) -> None:
    n = w.n
    fill(a.mean, 0.0, n + n * n)
    fill(a.infinite, 0.0, n * n)
    fill(a.bounds, 0.0, 2 * n)
    for row in range(w.starts[series + 1] - 1, w.starts[series] - 1, -1):
        for k in range(w.steps[row], -1, -1):
            stepping, kind, top = k < w.steps[row], int(a.tape[top - 1]), int(a.tape[top - 2])
            signal, record = _at(w, series, row, k), a.tape[top:]
            through_record(w, a, record, kind, row, stepping, signal, parameter, w.constants_result, gradient)
    through_start(w, a, series, parameter, gradient)


@inline
def _at(w: Workspace, series: int, row: int, k: int) -> Floats:
    """Set the clock for step k into a row or, after the last of those, for the row. Returns the signals."""
    if k < w.steps[row]:
        return set_clock(w, series, row, k)
    w.clock[0], w.clock[1] = w.t[row], w.nominal_step
    return w.signals[row * w.signal_count :]
