"""The time loop of the compiled EKF and UKF.

One unrolled step reads the mean and covariance straight from the other's result, as copying them costs time.
`held` points at wherever they are now, and the generic steps first bring them home to `w.belief`.
"""

from ssm.arrays import Floats

from ..algebra import copy
from ..compiler.kernels import inline, kernel, part
from ..compiler.structs import call_native
from ..failures import report_failure
from ..items import set_clock
from . import diffuse, square_root, steady_state
from .linearising import is_diffuse
from .steps import DELICATE, predict, start, store, update
from .workspace import CAREFUL, CAREFUL_UNTIL, SAFE_ROW, SETTLING, STATUS_SIZE, Workspace


@kernel
def filter_items(w: Workspace, first_item: int, end_item: int, first_phase: int, end_phase: int) -> None:
    """Take items through some phases: row i of a series is predicted in phase 2i and updated in 2i + 1."""
    for item in range(first_item, end_item):
        series, parameter = w.item_series[item], w.parameters[item * w.parameter_count :]
        first_row, phases = w.starts[series], 2 * (w.starts[series + 1] - w.starts[series])
        if first_phase >= phases or w.failures[3 * item]:
            continue
        failed, phase, loglik, held = start(w, series, parameter, False), first_phase, 0.0, w.belief
        w.status[CAREFUL_UNTIL] = 0
        if first_phase:
            _pause(w, w.paused[item * w.paused_apart :], True)
        w.status[SETTLING] = steady_state.MOVING
        while phase < min(end_phase, phases) and not failed:
            row = first_row + (phase >> 1)
            if phase & 1:
                special = w.status[CAREFUL] or is_diffuse(w)
                failed, held = _update(w, held, row, phase == 1, parameter)
                loglik += w.outcome[0]
                if special:
                    _end_careful_row(w, item, 1 + (phase >> 1))
            else:
                failed, held = _predict(w, held, series, row, parameter)
            phase += failed == 0
            if failed == DELICATE:
                w.status[CAREFUL_UNTIL], w.status[SETTLING] = phase | 1, steady_state.MOVING
                failed, phase, loglik, held = start(w, series, parameter, True), 0, 0.0, w.belief
        w.loglik[item] += loglik
        if failed:
            report_failure(w.failures, item, failed, phase >> 1)
        elif phase < phases:
            bring_home(w, held)
            _pause(w, w.paused[item * w.paused_apart :], False)


@part
def _end_careful_row(w: Workspace, item: int, rows: int) -> None:
    if w.storing:
        w.rounding[item] = max(w.errors[0], w.errors[1])
    if w.smoothing:
        w.careful_rows[item] = rows
    if w.status[SAFE_ROW] and not is_diffuse(w) and rows >= w.status[CAREFUL_UNTIL]:
        w.status[CAREFUL] = False


def pause_size(n: int, d: int) -> int:
    return STATUS_SIZE + (2 * n + n * n) + 2 + d * (d + 2) + (1 + d + n) * n


@part
def _pause(w: Workspace, kept: Floats, resuming: bool) -> None:
    """Put the state of the filter away, or take it out again."""
    n, d = w.n, w.d
    for i in range(STATUS_SIZE):
        w.status[i], kept[i] = (int(kept[i]), kept[i]) if resuming else (w.status[i], float(w.status[i]))
    kept = exchange(w.belief, kept[STATUS_SIZE:], 2 * n + n * n, resuming)
    if w.status[CAREFUL] or is_diffuse(w):
        kept = exchange(w.errors, kept, 2, resuming)
        kept = exchange(w.equations, kept, d * (d + 2), resuming)
        for c in range(1 + d + n):
            kept = exchange(w.columns[c * w.stride :], kept, n, resuming)
        if resuming and w.status[CAREFUL]:
            square_root.summarise(w)
        diffuse.summarise(w)


@part
def exchange(live: Floats, kept: Floats, count: int, resuming: bool) -> Floats:
    copy(kept if resuming else live, live if resuming else kept, count)
    return kept[count:]


@inline
def bring_home(w: Workspace, held: Floats) -> Floats:
    copy(held, w.belief, 2 * w.n + w.n * w.n)
    return w.belief


@inline
def take_unrolled(w: Workspace, address: int, held: Floats, signal: Floats, extra: Floats, result: Floats) -> bool:
    """Try the model's own straight-line step, which declines anything out of the ordinary."""
    if address == 0 or w.status[CAREFUL] or is_diffuse(w):
        return False
    call_native(address, held, signal, w.constants_result, w.clock, extra, result)
    return bool(result[0] == 1)


@inline
def _predict(w: Workspace, held: Floats, series: int, row: int, parameter: Floats) -> tuple[int, Floats]:
    if w.status[SETTLING] and not steady_state.is_regular(w, row):
        w.status[SETTLING] = steady_state.MOVING
    if w.status[SETTLING] == steady_state.SETTLED:
        return steady_state.predict(w, series, row, parameter), held
    for k in range(w.steps[row]):
        signal = set_clock(w, series, row, k)
        if k:
            held = bring_home(w, held)  # a step may not write where it reads
        if take_unrolled(w, w.unrolled_predict, held, signal, signal, w.unrolled_predict_result):
            held = w.unrolled_predict_result[1:]
        else:
            held = bring_home(w, held)
            failed = predict(w, signal, parameter)
            if failed:
                return failed, held
    if w.steps[row] == 0:
        held = bring_home(w, held)
    if w.status[SETTLING]:
        copy(held, w.settled_predicted, w.n + w.n * w.n)
    if w.storing:
        diffuse.complete(w)
        store(w, held, row, w.predicted_mean, w.predicted_sd, w.predicted_cov)
    return 0, held


@inline
def _update(w: Workspace, held: Floats, row: int, first: bool, parameter: Floats) -> tuple[int, Floats]:
    m, result, signal = w.m, w.unrolled_update_result, w.signals[row * w.signal_count :]
    w.clock[0], w.clock[1] = w.t[row], w.nominal_step
    if take_unrolled(w, w.unrolled_update, held, signal, w.observed[row * m :], result):
        held, rest = result[1:], result[1 + 2 * w.n + w.n * w.n :]
        w.outcome[0] = rest[0]
        for i in range(m if w.storing else 0):
            w.predicted_observation[row * m + i] = rest[1 + i]
            w.predicted_observation_sd[row * m + i] = rest[1 + m + i]
    else:
        held = bring_home(w, held)
        if w.status[SETTLING] == steady_state.SETTLED:
            failed = steady_state.update(w, row, parameter)
        else:
            plain = w.time_invariant and not (first or w.status[CAREFUL] or is_diffuse(w))
            failed = update(w, row, parameter, w.storing != 0)
            if plain and steady_state.is_regular(w, row):
                steady_state.watch(w)
        if failed:
            return failed, held
    if w.storing:
        w.loglik_step[row] = w.outcome[0]
        diffuse.complete(w)
        store(w, held, row, w.filtered_mean, w.filtered_sd, w.filtered_cov)
        if w.smoothing and not w.full_covariance:
            copy(held, w.history[row * (w.n + w.n * w.n) :], w.n + w.n * w.n)
    return 0, held
