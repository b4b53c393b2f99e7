"""Hamilton's filter in the gradient's time loops. A row's density depends on the regime reached alone."""

import math

from ssm.arrays import Floats

from ...algebra import add_scaled, copy
from ...compiler.kernels import inline, kernel
from ...compiler.structs import call_native
from ..chain import NEVER, Chain, normalise, start_chain
from .chain import ChainAdjoints, differentiate


@kernel
def differentiate_hamilton(c: Chain, g: ChainAdjoints, first_item: int, end_item: int) -> None:
    """Add to each item's log-likelihood and gradient. The first is NaN where the filter fails."""
    for item in range(first_item, end_item):
        if start_chain(c, c.parameters[item * c.parameter_count :]) or not differentiate(c, g, item, _reach, _through):
            c.loglik[item] = math.nan


@inline
def _reach(
    c: Chain, g: ChainAdjoints, j: int, row: int, stepping: bool, last: bool, signal: Floats, parameter: Floats
) -> bool:
    m, law = c.m, c.density_result
    c.reached[j] = normalise(c.weights, c.count)
    if not last or c.reached[j] == NEVER:
        return True
    signal, g.row[m + 1], g.row[m + 2] = c.signals[row * c.signal_count :], c.t[row], c.nominal_step
    call_native(c.density, signal, signal, parameter, g.row[m + 1 :], c.observed[row * m :], law)
    for i in range(m):
        c.reached[j] += law[2 * m + i] if math.isfinite(law[i]) and not math.isnan(law[m + i]) else math.nan
    return not math.isnan(c.reached[j])


@inline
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
    if last and c.reached[j] > NEVER:
        copy(c.observed[row * c.m :], g.row, c.m)
        signal, g.row[c.m] = c.signals[row * c.signal_count :], g.reached[j]
        call_native(g.density_adjoint, signal, signal, parameter, g.row[c.m + 1 :], g.row, g.density_adjoint_result)
        add_scaled(gradient, 1.0, g.density_adjoint_result, c.block)
