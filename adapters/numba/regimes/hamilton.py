"""`ssm.methods.filtering.regimes.hamilton`, compiled."""

import math

from ssm.arrays import Floats

from ..algebra import copy, fill
from ..compiler.kernels import inline, kernel
from ..compiler.structs import call_native
from ..failures import IMPOSSIBLE, OBSERVATION, OBSERVATION_VARIANCE, failure, report_failure
from ..items import set_clock
from .chain import NEVER, Chain, add_forecast, end_row, normalise, set_moves, start_chain, weigh_pairs


@kernel
def hamilton_items(c: Chain, first_item: int, end_item: int, first_phase: int, end_phase: int) -> None:
    """Take items through whole rows, of two phases each. Only a lone item can go on where it stopped."""
    for item in range(first_item, end_item):
        series, parameter = c.item_series[item], c.parameters[item * c.parameter_count :]
        if c.failures[3 * item]:
            continue
        first, index = c.starts[series], first_phase >> 1
        failed = 0 if index else start_chain(c, parameter)
        fill(c.forecast, 0.0, 2 * c.m + 1)
        while index < min(end_phase >> 1, c.starts[series + 1] - first) and not failed:
            failed = _predict(c, series, first + index, parameter) or _update(c, item, first + index, parameter)
            index += failed == 0
        if failed:
            report_failure(c.failures, item, failed, index)


@inline
def _predict(c: Chain, series: int, row: int, parameter: Floats) -> int:
    size, stepping = c.count, c.steps[row] > 0
    for step in range(max(c.steps[row], 1)):
        failed = set_moves(c, set_clock(c, series, row, step), parameter) if stepping else 0
        if failed:
            return failed
        for j in range(size):
            weigh_pairs(c, j, stepping)
            c.reached[j] = normalise(c.weights, size)
            if c.smoothing:
                copy(c.weights, c.origins[((c.stages[row] + step) * size + j) * size :], size)
        copy(c.reached, c.logarithms, size)
    return 0


@inline
def _update(c: Chain, item: int, row: int, parameter: Floats) -> int:
    m, signal, law, culprit = c.m, c.signals[row * c.signal_count :], c.density_result, -1
    c.clock[0], c.clock[1] = c.t[row], c.nominal_step
    for j in range(c.count):
        if c.storing:
            c.predicted_probability[row * c.count + j] = math.exp(c.logarithms[j])
        if c.logarithms[j] == NEVER:
            continue
        call_native(c.density, signal, signal, parameter[j * c.block :], c.clock, c.observed[row * m :], law)
        for i in range(m):
            if not math.isfinite(law[i]):
                return failure(OBSERVATION, i)
            if math.isnan(law[m + i]) or math.isnan(law[2 * m + i]):
                return failure(OBSERVATION_VARIANCE, i)
            c.reached[j] += law[2 * m + i]
            culprit = i if culprit < 0 and law[2 * m + i] == NEVER else culprit
        if c.storing:
            add_forecast(c, math.exp(c.logarithms[j]), law, law[m:], True)
    return 0 if end_row(c, item, row) else failure(IMPOSSIBLE, max(culprit, 0))
