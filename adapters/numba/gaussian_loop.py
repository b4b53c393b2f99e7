"""The time loop of the compiled EKF and UKF."""

from ssm.arrays import Floats

from .algebra import copy
from .failures import report_failure
from .gaussian_steps import outer_diffuse, predict, start, store, store_infinite, update
from .kernels import inline, kernel
from .linearising import is_diffuse
from .structs import call_native
from .workspace import Workspace


@kernel
def filter_items(w: Workspace, first_item: int, end_item: int, first_phase: int, end_phase: int) -> None:
    """Take items through some phases: row i of a series is predicted in phase 2i and updated in 2i + 1."""
    for item in range(first_item, end_item):
        series, parameter = w.item_series[item], w.parameters[item * w.parameter_count :]
        first_row, phases = w.starts[series], 2 * (w.starts[series + 1] - w.starts[series])
        if first_phase >= phases or w.failures[3 * item]:
            continue
        failed, phase, loglik = start(w, series, parameter), first_phase, 0.0
        if first_phase:
            copy(w.paused[item * w.paused_apart :], w.belief, w.belief_size)
        while phase < min(end_phase, phases) and not failed:
            row = first_row + (phase >> 1)
            if phase & 1:
                failed = _update(w, row, parameter)
                loglik += w.outcome[0]
            else:
                failed = _predict(w, row, phase == 0, w.t0[series], parameter)
            phase += failed == 0
        w.loglik[item] += loglik
        if failed:
            report_failure(w.failures, item, failed, phase >> 1)
        elif phase < phases:
            copy(w.belief, w.paused[item * w.paused_apart :], w.belief_size)


@inline
def _unrolled(w: Workspace, address: int, signal: Floats, parameter: Floats, extra: Floats, result: Floats) -> bool:
    """Try the model's own straight-line step, which declines anything out of the ordinary."""
    if address == 0 or is_diffuse(w):
        return False
    call_native(address, w.belief, signal, parameter, w.clock, extra, result)
    if result[0] != 1:
        return False
    copy(result[1:], w.belief, w.n + w.n * w.n)
    return True


@inline
def _predict(w: Workspace, row: int, first: bool, t0: float, parameter: Floats) -> int:
    begin, signal = t0 if first else w.t[row - 1], w.signals[(row if first else row - 1) * w.signal_count :]
    for k in range(w.steps[row]):
        w.clock[0], w.clock[1] = begin + k * w.dt[row], w.dt[row]
        if not _unrolled(w, w.unrolled_predict, signal, parameter, signal, w.unrolled_predict_result):
            failed = predict(w, signal, parameter)
            if failed:
                return failed
    if w.storing:
        _store(w, row, w.predicted_mean, w.predicted_sd, w.predicted_cov)
    return 0


@inline
def _update(w: Workspace, row: int, parameter: Floats) -> int:
    m, result = w.m, w.unrolled_update_result
    w.clock[0], w.clock[1] = w.t[row], w.nominal_step
    if _unrolled(w, w.unrolled_update, w.signals[row * w.signal_count :], parameter, w.observed[row * m :], result):
        rest = result[1 + w.n + w.n * w.n :]
        w.outcome[0] = rest[0]
        for i in range(m if w.storing else 0):
            w.predicted_observation[row * m + i] = rest[1 + i]
            w.predicted_observation_sd[row * m + i] = rest[1 + m + i]
    else:
        failed = update(w, row, parameter, w.storing != 0)
        if failed:
            return failed
    if w.storing:
        w.loglik_step[row] = w.outcome[0]
        _store(w, row, w.filtered_mean, w.filtered_sd, w.filtered_cov)
        if w.smoothing and (is_diffuse(w) or not w.full_covariance):
            copy(w.belief, w.history[row * w.belief_size :], w.belief_size)
    return 0


@inline
def _store(w: Workspace, row: int, mean: Floats, sd: Floats, cov: Floats) -> None:
    store(w, w.belief, row, mean, sd, cov)
    if is_diffuse(w):
        outer_diffuse(w, w.product)
        store_infinite(w, w.product, row, sd, cov)
