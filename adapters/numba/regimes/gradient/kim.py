"""Kim's filter in the gradient's time loops.

Pairs with means x[i] and covariances P[i] collapse to x = Σ u[i] x[i] and P = Σ u[i] (P[i] + d[i] d[i]'), where
d[i] = x[i] - x. So

    x̅[i] = u[i] (x̅ + 2 P̅ d[i])      P̅[i] = u[i] P̅      w̅[i] += u[i] (x̅'d[i] + <P̅, P[i] + d[i] d[i]' - P>)

From there each pair goes back through its Kalman step, with w̅[i] as the adjoint of its log density.
"""

import math

from ssm.arrays import Floats

from ...algebra import add_scaled, copy, dot, fill, wrapped
from ...compiler.kernels import inline, kernel, part
from ...gaussian.gradient.records import UNROLLED, compiled_record_size, record_generic, through_record, through_start
from ..chain import NEVER, Chain, normalise, start_chain
from ..kim import collapse, start_beliefs
from ..pairs import load, load_diffuse, save, take_unrolled
from .chain import ChainAdjoints, adjoint_size, differentiate


@kernel
def differentiate_kim(c: Chain, g: ChainAdjoints, first_item: int, end_item: int) -> None:
    """Add to each item's log-likelihood and gradient. The first is NaN where the covariance form cannot serve."""
    n, a = c.n, g.gaussian
    for item in range(first_item, end_item):
        series, parameter = c.item_series[item], c.parameters[item * c.parameter_count :]
        fill(a.bounds, 0.0, 2 * n)
        failed = start_chain(c, parameter) or start_beliefs(c, series, parameter)
        if failed or not differentiate(c, g, item, _reach, _through):
            c.loglik[item] = math.nan
            continue
        for k in range(c.count):
            if c.logarithms[k] > NEVER:
                copy(g.held[k * adjoint_size(c) :], a.mean, n + n * n)
                gradient = g.gradients[item * c.parameter_count + k * c.block :]
                through_start(c.gaussian, a, series, parameter[k * c.block :], gradient)
                fill(a.bounds, 0.0, 2 * n)  # the regimes share them


@part
def _reach(
    c: Chain, g: ChainAdjoints, j: int, row: int, stepping: bool, last: bool, signal: Floats, parameter: Floats
) -> bool:
    for i in range(c.count):
        if c.weights[i] > NEVER:
            copy(c.held[i * c.belief_size :], c.pairs[i * c.belief_size :], c.belief_size)
            for phase in range(0 if stepping else 1, 2 if last else 1):
                if not _record(c, g, j, i, row, phase, _at(c, row, phase, signal), parameter):
                    return False
            c.weights[i] += c.gaussian.outcome[0] if last else 0.0
    c.reached[j] = normalise(c.weights, c.count)
    collapse(c, c.collapsed[j * c.belief_size :], c.pairs)
    return True


@inline
def _at(c: Chain, row: int, phase: int, signal: Floats) -> Floats:
    """Set the clock for the step, which is phase 0, or for the row. Returns the signals."""
    w = c.gaussian
    w.clock[0], w.clock[1] = (c.t[row], c.nominal_step) if phase else (c.clock[0], c.clock[1])
    return c.signals[row * c.signal_count :] if phase else signal


@inline
def _record_of(c: Chain, g: ChainAdjoints, i: int, phase: int) -> Floats:
    """It starts with its kind."""
    return g.records[(2 * i + phase) * compiled_record_size(c.n, c.m, c.gaussian.d) :]


@inline
def _record(
    c: Chain, g: ChainAdjoints, j: int, i: int, row: int, phase: int, signal: Floats, parameter: Floats
) -> bool:
    w, pair, record = c.gaussian, c.pairs[i * c.belief_size :], _record_of(c, g, i, phase)
    copy(pair, record[1:], c.n + c.n * c.n)
    if take_unrolled(w, pair, row if phase else -1, signal, c.constants[j * c.constant_count :]):
        record[0] = UNROLLED
        return True
    unseen = load(w, pair)
    if unseen:
        load_diffuse(w, pair)
    size, record[0] = record_generic(w, g.gaussian, record[1:], row, phase == 0, signal, parameter)
    save(w, pair, unseen)
    return size >= 0


@part
def _through(
    c: Chain,
    g: ChainAdjoints,
    j: int,
    row: int,
    stepping: bool,
    last: bool,
    signal: Floats,
    parameter: Floats,
    gradient: Floats,
) -> None:
    n, a, constants, first = c.n, g.gaussian, c.constants[j * c.constant_count :], True
    for i in range(c.count):
        if c.weights[i] > 0:
            _through_collapse(c, g, j, i)
            # The collapsed belief took its diffuse part from its first pair.
            fill(a.infinite, 0.0, n * n)
            copy(g.collapsed[j * adjoint_size(c) + n + n * n :], a.infinite, n * n if first else 0)
            first, a.weight[0] = False, g.weights[i]
            for phase in range(1 if last else 0, -1 if stepping else 0, -1):
                record, held = _record_of(c, g, i, phase), _at(c, row, phase, signal)
                kind = int(record[0])
                through_record(c.gaussian, a, record[1:], kind, row, phase == 0, held, parameter, constants, gradient)
            add_scaled(g.held[i * adjoint_size(c) :], 1.0, a.mean, n + n * n)
            add_scaled(g.held[i * adjoint_size(c) + n + n * n :], 1.0, a.infinite, n * n)


@inline
def _through_collapse(c: Chain, g: ChainAdjoints, j: int, i: int) -> None:
    n, a, u, d = c.n, g.gaussian, c.weights[i], c.offsets
    pair, mixture, bar = (
        c.pairs[i * c.belief_size :],
        c.collapsed[j * c.belief_size :],
        g.collapsed[j * adjoint_size(c) :],
    )
    for k in range(n):
        d[k] = wrapped(pair[k] - mixture[k]) if c.state_angles[k] else pair[k] - mixture[k]
    for k in range(n):
        pull = dot(bar[n + k * n :], d, n)
        a.mean[k] = u * (bar[k] + 2 * pull)
        g.weights[i] += u * d[k] * (bar[k] + pull)
    for k in range(n, n + n * n):
        a.mean[k] = u * bar[k]
        g.weights[i] += u * bar[k] * (pair[k] - mixture[k])
