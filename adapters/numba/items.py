"""The fields that every filter's kernel has. An *item* is one set of parameters on one series."""

from ssm.arrays import Floats, Integers

from .compiler.kernels import inline
from .compiler.structs import Struct


class Items(Struct):
    n: int  # states
    m: int  # observations
    signal_count: int
    parameter_count: int
    nominal_step: float
    implicit: int
    state_angles: Integers
    observation_angles: Integers
    clock: Floats

    # The Timeline, and the items on it.
    starts: Integers
    t0: Floats
    t: Floats
    steps: Integers
    dt: Floats
    signals: Floats
    observed: Floats
    item_series: Integers
    parameters: Floats

    # FilterArrays, written only if `storing`; and each item's log-likelihood.
    storing: int
    full_covariance: int
    predicted_mean: Floats
    predicted_sd: Floats
    predicted_cov: Floats
    filtered_mean: Floats
    filtered_sd: Floats
    filtered_cov: Floats
    smoothed_mean: Floats
    smoothed_sd: Floats
    smoothed_cov: Floats
    predicted_observation: Floats
    predicted_observation_sd: Floats
    loglik_step: Floats
    failures: Integers
    loglik: Floats


@inline
def set_clock(w: Items, series: int, row: int, step: int) -> Floats:
    """To the start of one of the steps into a row. Returns the signals that hold during it."""
    first = row == w.starts[series]
    w.clock[0], w.clock[1] = (w.t0[series] if first else w.t[row - 1]) + step * w.dt[row], w.dt[row]
    return w.signals[(row if first else row - 1) * w.signal_count :]
