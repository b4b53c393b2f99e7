"""The gradient's time loops, for either filter. A bar marks the log-likelihood's derivative in a quantity.

A *stage* takes the regimes' log-probabilities l through one step and, if that ends a row, its densities f:

    w[j, i] = l[i] + log P[i, j] + log f[j, i]      r[j] = log Σ exp w[j, :]      l' = r - log Σ exp r

With u[j, :] = exp(w[j, :] - r[j]), the way back is

    r̅ = l̅' + (1 - Σ l̅') exp l'      w̅[j, :] = u[j, :] r̅[j]      l̅[i] = Σ w̅[:, i]

The tape holds what each stage began with, and the way back runs the stage again.
"""

import math
from collections.abc import Callable

from ssm.arrays import Floats

from ...algebra import add_scaled, copy, fill
from ...compiler.kernels import inline, part
from ...compiler.structs import Struct, call_native
from ...gaussian.gradient.adjoints import Adjoints
from ...gaussian.loop import exchange
from ...items import set_clock
from ..chain import Chain, end_row, set_moves, weigh_pairs


class ChainAdjoints(Struct):
    """Fields named as in a `Chain` hold their adjoints."""

    gradients: Floats  # by item and parameter
    own_count: int  # of a regime's parameters, without the derived ones
    tape: Floats
    logarithms: Floats
    reached: Floats
    weights: Floats
    moves: Floats  # by the regime left
    transition_adjoint: int
    transition_adjoint_result: Floats

    # Hamilton's.
    density_adjoint: int
    density_adjoint_result: Floats
    row: Floats  # the data (m), their log density's adjoint, and a clock

    # Kim's. A belief's adjoint is that of its mean (n), its covariance (n, n) and its infinite covariance (n, n).
    gaussian: Adjoints
    held: Floats
    collapsed: Floats
    records: Floats  # of a step and a row, for each pair that reaches one regime


# Both take the structs, the regime j, the row, whether the stage steps and whether it is the row's last, the signals
# of the step, and the regime's parameters. The first turns the weights w[j, :] without densities into u[j, :], sets
# r[j], and says whether it could. The second follows it, completes w̅[j, :], and adds to the regime's gradient.
Reach = Callable[[Chain, ChainAdjoints, int, int, bool, bool, Floats, Floats], bool]
Through = Callable[[Chain, ChainAdjoints, int, int, bool, bool, Floats, Floats, Floats], None]


@part
def differentiate(c: Chain, g: ChainAdjoints, item: int, reach: Reach, through: Through) -> bool:
    """From a started chain back to the adjoints of its start. False where this form of the filter cannot serve."""
    series, parameter = c.item_series[item], c.parameters[item * c.parameter_count :]
    count, gradient, tape = c.count, g.gradients[item * c.parameter_count :], g.tape
    for row in range(c.starts[series], c.starts[series + 1]):
        for step in range(max(c.steps[row], 1)):
            tape, signal = _exchange(c, tape, False), set_clock(c, series, row, step)
            stepping, last = c.steps[row] > 0, step + 1 >= c.steps[row]
            if stepping and set_moves(c, signal, parameter):
                return False
            for j in range(count):
                weigh_pairs(c, j, stepping)
                if not reach(c, g, j, row, stepping, last, signal, parameter[j * c.block :]):
                    return False
            copy(c.collapsed, c.held, count * c.belief_size)
            copy(c.reached, c.logarithms, count)
            if last and not end_row(c, item, row):
                return False
    fill(g.logarithms, 0.0, count)
    fill(g.held, 0.0, count * adjoint_size(c))
    for row in range(c.starts[series + 1] - 1, c.starts[series] - 1, -1):
        for step in range(max(c.steps[row], 1) - 1, -1, -1):
            stepping, last = c.steps[row] > 0, step + 1 >= c.steps[row]
            _turn_back(c, g, last)
            tape, signal = tape[-count * (1 + c.belief_size) :], set_clock(c, series, row, step)
            _exchange(c, tape, True)
            if stepping:
                set_moves(c, signal, parameter)
            for j in range(count):
                weigh_pairs(c, j, stepping)
                reach(c, g, j, row, stepping, last, signal, parameter[j * c.block :])
                for i in range(count):
                    g.weights[i] = c.weights[i] * g.reached[j]
                through(c, g, j, row, stepping, last, signal, parameter[j * c.block :], gradient[j * c.block :])
                for i in range(count):
                    g.logarithms[i] += g.weights[i]
                    g.moves[i * count + j] += g.weights[i] if stepping else 0.0
            if stepping and c.varying:
                _through_moves(c, g, signal, parameter, gradient)
    if not c.varying:
        _through_moves(c, g, c.signals, parameter, gradient)
    copy(g.logarithms, gradient[count * c.block :], count)
    return True


@inline
def adjoint_size(c: Chain) -> int:
    return int(c.n + 2 * c.n * c.n)


@inline
def _exchange(c: Chain, tape: Floats, reading: bool) -> Floats:
    return exchange(c.held, exchange(c.logarithms, tape, c.count, reading), c.count * c.belief_size, reading)


@inline
def _turn_back(c: Chain, g: ChainAdjoints, last: bool) -> None:
    """What the later stage began with is what this one ended with."""
    rest = 1.0
    for j in range(c.count):
        rest -= g.logarithms[j]
    for j in range(c.count):
        g.reached[j] = g.logarithms[j] + (rest * math.exp(c.logarithms[j]) if last else 0.0)
    fill(g.logarithms, 0.0, c.count)
    copy(g.held, g.collapsed, c.count * adjoint_size(c))
    fill(g.held, 0.0, c.count * adjoint_size(c))


@part
def _through_moves(c: Chain, g: ChainAdjoints, signal: Floats, parameter: Floats, gradient: Floats) -> None:
    call_native(g.transition_adjoint, signal, signal, parameter, c.clock, g.moves, g.transition_adjoint_result)
    add_scaled(gradient, 1.0, g.transition_adjoint_result, g.own_count)
    fill(g.moves, 0.0, c.count * c.count)
