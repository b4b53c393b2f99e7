"""`ssm.methods.filtering.regimes.kim`, compiled."""

import math

from ssm.arrays import Floats

from ..algebra import copy, fill, wrapped
from ..compiler.kernels import inline, kernel, part
from ..compiler.structs import call_native
from ..failures import IMPOSSIBLE, failure, kind_of, report_failure
from ..gaussian.diffuse import clean_dot
from ..gaussian.steps import start_covariance
from ..items import set_clock
from .chain import NEVER, Chain, add_forecast, end_row, normalise, set_moves, start_chain, weigh_pairs
from .pairs import step_pair, update_pair


@kernel
def kim_items(c: Chain, first_item: int, end_item: int, first_phase: int, end_phase: int) -> None:
    """Take items through whole rows, of two phases each. Only a lone item can go on where it stopped."""
    for item in range(first_item, end_item):
        series, parameter = c.item_series[item], c.parameters[item * c.parameter_count :]
        if c.failures[3 * item]:
            continue
        first, index = c.starts[series], first_phase >> 1
        failed = 0 if index else start_chain(c, parameter) or start_beliefs(c, series, parameter)
        fill(c.forecast, 0.0, 2 * c.m + 1)
        while index < min(end_phase >> 1, c.starts[series + 1] - first) and not failed:
            for step in range(max(c.steps[first + index], 1)):
                failed = failed or _stage(c, item, first + index, step, parameter)
            index += failed == 0
        if failed:
            report_failure(c.failures, item, failed, index)


@part
def start_beliefs(c: Chain, series: int, parameter: Floats) -> int:
    w, size = c.gaussian, c.n + c.n * c.n
    for k in range(c.count):
        own = parameter[k * c.block :]
        if w.constants:
            call_native(w.constants, own, own, own, c.clock, own, c.constants[k * c.constant_count :])
        if c.logarithms[k] > NEVER:
            failed = start_covariance(w, series, own)
            if failed:
                return failed
            copy(w.belief, c.held[k * c.belief_size :], size)
            copy(c.first_diffuse, c.held[k * c.belief_size + size :], c.n * w.d)
    return 0


@part
def _stage(c: Chain, item: int, row: int, step: int, parameter: Floats) -> int:
    w, count, size, stepping, last = c.gaussian, c.count, c.belief_size, c.steps[row] > 0, step + 1 >= c.steps[row]
    storing, stage, impossible = last and c.storing != 0, c.stages[row] + step if c.smoothing else 0, 0
    signal = set_clock(c, c.item_series[item], row, step)
    failed = set_moves(c, signal, parameter) if stepping else 0
    if failed:
        return failed
    fill(c.mixture, 0.0, size if storing else 0)
    for j in range(count):
        weigh_pairs(c, j, stepping)
        own, constants, predicted = parameter[j * c.block :], c.constants[j * c.constant_count :], 0.0
        for i in range(count):
            if c.weights[i] == NEVER:
                continue
            pair, weight = c.pairs[i * size :], math.exp(c.weights[i]) if storing else 0.0
            copy(c.held[i * size :], pair, size)
            w.clock[0], w.clock[1] = c.clock[0], c.clock[1]
            failed = step_pair(w, pair, signal, own, constants, c.smoothing != 0) if stepping else 0
            if failed:
                return failed
            if c.smoothing:
                _keep_line(c, (stage * count + j) * count + i, pair, stepping)
            if last:
                _add(c, c.mixture, weight, pair)
                failed, predicted = update_pair(w, pair, row, own, constants, storing), predicted + weight
                if failed and kind_of(failed) != IMPOSSIBLE:
                    return failed
                c.weights[i], impossible = NEVER if failed else c.weights[i] + w.outcome[0], failed or impossible
            if storing:
                add_forecast(
                    c, weight, w.predicted_observation[row * c.m :], w.predicted_observation_sd[row * c.m :], False
                )
        c.reached[j] = normalise(c.weights, count)
        collapse(c, c.collapsed[j * size :], c.pairs)
        if storing:
            c.predicted_probability[row * count + j] = predicted
        if c.smoothing:
            copy(c.weights, c.origins[(stage * count + j) * count :], count)
            copy(c.collapsed[j * size :], c.beliefs[(stage * count + j) * (size - 1) :], size - 1)
    copy(c.collapsed, c.held, count * size)
    copy(c.reached, c.logarithms, count)
    if last and not end_row(c, item, row):
        return impossible or failure(IMPOSSIBLE, 0)
    if storing:
        _store(c, row, c.predicted_mean, c.predicted_sd, c.predicted_cov)
        collapse(c, c.mixture, c.held)
        _store(c, row, c.filtered_mean, c.filtered_sd, c.filtered_cov)
    return 0


@part
def _keep_line(c: Chain, index: int, pair: Floats, stepping: bool) -> None:
    n, line = c.n, c.lines[index * (c.n + 2 * c.n * c.n) :]
    copy(pair, line, n)
    for i in range(n):
        line[n + i * n + i] = 1.0
    if stepping:
        copy(c.gaussian.slope, line[n:], n * n)
        copy(c.gaussian.noise, line[n + n * n :], n * n)


@inline
def collapse(c: Chain, mixture: Floats, beliefs: Floats) -> None:
    """With the weights in `c.weights`."""
    fill(mixture, 0.0, c.belief_size)
    for i in range(c.count):
        _add(c, mixture, c.weights[i], beliefs[i * c.belief_size :])


@inline
def _add(c: Chain, mixture: Floats, weight: float, belief: Floats) -> None:
    n, last = c.n, c.belief_size - 1
    if weight == 0:
        return
    total = mixture[last] + weight
    share, rest = weight / total, mixture[last] / total
    if mixture[last] == 0:
        copy(belief, mixture, last)
    else:
        for i in range(n):
            c.offsets[i] = wrapped(belief[i] - mixture[i]) if c.state_angles[i] else belief[i] - mixture[i]
            mean = mixture[i] + share * c.offsets[i] if share < rest else belief[i] - rest * c.offsets[i]
            mixture[i] = wrapped(mean) if c.state_angles[i] else mean
        for i in range(n):
            for k in range(n):
                entry = n + i * n + k
                mixture[entry] = rest * (mixture[entry] + share * (c.offsets[i] * c.offsets[k])) + share * belief[entry]
    mixture[last] = total


@part
def _store(c: Chain, row: int, mean: Floats, sd: Floats, cov: Floats) -> None:
    """From `c.mixture`."""
    n, d, B = c.n, c.gaussian.d, c.mixture[c.n + c.n * c.n :]
    copy(c.mixture, mean[row * n :], n)
    for i in range(n):
        for k in range(0 if c.full_covariance else i, n if c.full_covariance else i + 1):
            infinite = clean_dot(B[i * d :], B[k * d :], d)
            entry = math.copysign(math.inf, infinite) if infinite != 0 else c.mixture[n + i * n + k]
            if c.full_covariance:
                cov[(row * n + i) * n + k] = entry
            if i == k:
                sd[row * n + i] = math.sqrt(entry)
