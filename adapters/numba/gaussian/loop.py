"""The time loop of the compiled EKF and UKF.

One unrolled step reads the mean and covariance straight from the other's result, as copying them costs time.
`held` points at wherever they are now, and the generic steps first bring them home to `w.belief`.
"""

from ssm.arrays import Floats

from ..algebra import copy
from ..compiler.kernels import inline, kernel
from ..compiler.structs import call_native
from ..failures import report_failure
from .linearising import is_diffuse
from .steps import outer_diffuse, predict, start, store, store_infinite, update
from .workspace import Workspace


@kernel
def filter_items(w: Workspace, first_item: int, end_item: int, first_phase: int, end_phase: int) -> None:
    """Take items through some phases: row i of a series is predicted in phase 2i and updated in 2i + 1."""
    for item in range(first_item, end_item):
        series, parameter = w.item_series[item], w.parameters[item * w.parameter_count :]
        first_row, phases = w.starts[series], 2 * (w.starts[series + 1] - w.starts[series])
        if first_phase >= phases or w.failures[3 * item]:
            continue
        failed, phase, loglik, held = start(w, series, parameter), first_phase, 0.0, w.belief
        if first_phase:
            copy(w.paused[item * w.paused_apart :], w.belief, w.belief_size)
        while phase < min(end_phase, phases) and not failed:
            row = first_row + (phase >> 1)
            if phase & 1:
                failed, held = _update(w, held, row, parameter)
                loglik += w.outcome[0]
            else:
                failed, held = _predict(w, held, row, phase == 0, w.t0[series], parameter)
            phase += failed == 0
        w.loglik[item] += loglik
        if failed:
            report_failure(w.failures, item, failed, phase >> 1)
        elif phase < phases:
            copy(_home(w, held), w.paused[item * w.paused_apart :], w.belief_size)


@inline
def _home(w: Workspace, held: Floats) -> Floats:
    copy(held, w.belief, w.n + w.n * w.n)
    return w.belief


@inline
def _unrolled(
    w: Workspace, address: int, held: Floats, signal: Floats, parameter: Floats, extra: Floats, result: Floats
) -> bool:
    """Try the model's own straight-line step, which declines anything out of the ordinary."""
    if address == 0 or is_diffuse(w):
        return False
    call_native(address, held, signal, parameter, w.clock, extra, result)
    return bool(result[0] == 1)


@inline
def _predict(w: Workspace, held: Floats, row: int, first: bool, t0: float, parameter: Floats) -> tuple[int, Floats]:
    begin, signal = t0 if first else w.t[row - 1], w.signals[(row if first else row - 1) * w.signal_count :]
    for k in range(w.steps[row]):
        w.clock[0], w.clock[1] = begin + k * w.dt[row], w.dt[row]
        if k:
            held = _home(w, held)  # a step may not write where it reads
        if _unrolled(w, w.unrolled_predict, held, signal, parameter, signal, w.unrolled_predict_result):
            held = w.unrolled_predict_result[1:]
        else:
            held = _home(w, held)
            failed = predict(w, signal, parameter)
            if failed:
                return failed, held
    if w.steps[row] == 0:
        held = _home(w, held)
    if w.storing:
        _store(w, held, row, w.predicted_mean, w.predicted_sd, w.predicted_cov)
    return 0, held


@inline
def _update(w: Workspace, held: Floats, row: int, parameter: Floats) -> tuple[int, Floats]:
    m, result, signal = w.m, w.unrolled_update_result, w.signals[row * w.signal_count :]
    w.clock[0], w.clock[1] = w.t[row], w.nominal_step
    if _unrolled(w, w.unrolled_update, held, signal, parameter, w.observed[row * m :], result):
        held, rest = result[1:], result[1 + w.n + w.n * w.n :]
        w.outcome[0] = rest[0]
        for i in range(m if w.storing else 0):
            w.predicted_observation[row * m + i] = rest[1 + i]
            w.predicted_observation_sd[row * m + i] = rest[1 + m + i]
    else:
        held = _home(w, held)
        failed = update(w, row, parameter, w.storing != 0)
        if failed:
            return failed, held
    if w.storing:
        w.loglik_step[row] = w.outcome[0]
        _store(w, held, row, w.filtered_mean, w.filtered_sd, w.filtered_cov)
        if w.smoothing and (is_diffuse(w) or not w.full_covariance):
            copy(_home(w, held), w.history[row * w.belief_size :], w.belief_size)
    return 0, held


@inline
def _store(w: Workspace, held: Floats, row: int, mean: Floats, sd: Floats, cov: Floats) -> None:
    store(w, held, row, mean, sd, cov)
    if is_diffuse(w):
        outer_diffuse(w, w.product)
        store_infinite(w, w.product, row, sd, cov)
