"""What the compiled filters for regimes read and write, and their chain's steps."""

import math

from ssm.arrays import Floats, Integers

from ..algebra import copy, fill, wrapped
from ..compiler.kernels import inline, part
from ..compiler.structs import call_native
from ..failures import START, TRANSITION, failure
from ..gaussian.workspace import Workspace
from ..items import Items

NEVER = -math.inf  # the logarithm of what cannot happen


class Chain(Items):
    count: int  # of regimes
    block: int  # parameters of one regime

    # Its own part of the FilterArrays.
    predicted_probability: Floats
    filtered_probability: Floats
    smoothed_probability: Floats

    # The History, written only if `smoothing`.
    smoothing: int
    stages: Integers
    origins: Floats
    beliefs: Floats
    lines: Floats

    transition: int
    transition_result: Floats
    varying: int
    moves: Floats  # log P by the regime reached, then 1 once it has been set
    logarithms: Floats  # of the regimes' probabilities
    reached: Floats  # the next ones
    weights: Floats  # of the pairs that reach one regime
    forecast: Floats  # the observations' means (m) and variances (m) so far, and the weight that these have

    # Hamilton's: the address of `density_program`.
    density: int
    density_result: Floats

    # Kim's. A belief is a mean (n), a covariance (n, n), a diffuse factor (n, d), and its weight in a mixture.
    gaussian: Workspace
    belief_size: int
    first_diffuse: Floats
    constants: Floats  # those of the unrolled steps, for each regime
    constant_count: int
    held: Floats  # a belief for each regime
    collapsed: Floats  # the next ones
    pairs: Floats  # those that reach one regime
    mixture: Floats
    offsets: Floats


@part
def start_chain(c: Chain, parameter: Floats) -> int:
    for i in range(c.parameter_count):
        if math.isnan(parameter[i]):
            return failure(START, 0)
    for k in range(c.count):
        c.logarithms[k] = math.log(parameter[c.count * c.block + k])
    c.moves[c.count * c.count] = 0.0
    return 0


@inline
def set_moves(c: Chain, signal: Floats, parameter: Floats) -> int:
    """For the step from the time on the clock."""
    size = c.count
    if c.varying or c.moves[size * size] == 0:
        call_native(c.transition, signal, signal, parameter, c.clock, signal, c.transition_result)
        if c.transition_result[size * size] != 0:
            return failure(TRANSITION, 0)
        for i in range(size):
            for j in range(size):
                probability = c.transition_result[i * size + j]
                c.moves[j * size + i] = math.log(probability) if probability > 0 else NEVER
        c.moves[size * size] = 1.0
    return 0


@inline
def weigh_pairs(c: Chain, j: int, stepping: bool) -> None:
    """The log-probability of each pair that reaches regime j."""
    for i in range(c.count):
        c.weights[i] = c.logarithms[i] + (c.moves[j * c.count + i] if stepping else 0.0 if i == j else NEVER)


@inline
def normalise(weights: Floats, count: int) -> float:
    """Turn logarithms into weights that sum to 1, or are all 0. Returns the logarithm of the sum that they had."""
    top, total = NEVER, 0.0
    for i in range(count):
        top = max(top, weights[i])
    for i in range(count):
        weights[i] = 0.0 if weights[i] == NEVER else 1.0 if weights[i] == top else math.exp(weights[i] - top)
        total += weights[i]
    scale = 1 / total
    for i in range(count if total else 0):
        weights[i] *= scale
    return top + math.log(total) if total else NEVER


@inline
def end_row(c: Chain, item: int, row: int) -> bool:
    """Take the regimes' probabilities from `reached`, which has the row's densities. False if it is impossible."""
    size, m, seen = c.count, c.m, False
    copy(c.reached, c.weights, size)
    loglik = normalise(c.weights, size)
    for k in range(size):
        c.logarithms[k] = c.reached[k] - loglik
    for i in range(m):
        seen = seen or not math.isnan(c.observed[row * m + i])
    c.loglik[item] += loglik if seen else 0.0
    if c.storing:
        c.loglik_step[row] = loglik if seen else 0.0
        copy(c.weights, c.filtered_probability[row * size :], size)
        for i in range(m):
            c.predicted_observation[row * m + i] = wrapped(c.forecast[i]) if c.observation_angles[i] else c.forecast[i]
            c.predicted_observation_sd[row * m + i] = math.sqrt(c.forecast[m + i])
        fill(c.forecast, 0.0, 2 * m + 1)
    return loglik > NEVER


@part
def add_forecast(c: Chain, weight: float, means: Floats, spreads: Floats, squared: bool) -> None:
    """Add a part to the mixture of the observations' laws. `spreads` are variances if `squared`."""
    m = c.m
    c.forecast[2 * m] += weight
    share = weight / c.forecast[2 * m]
    for i in range(m if weight > 0 else 0):
        offset = wrapped(means[i] - c.forecast[i]) if c.observation_angles[i] else means[i] - c.forecast[i]
        earlier = (1 - share) * (c.forecast[m + i] + share * offset * offset) if share < 1 else 0.0
        c.forecast[m + i] = earlier + share * (spreads[i] if squared else spreads[i] ** 2)
        c.forecast[i] = c.forecast[i] + share * offset if share < 1 else means[i]
