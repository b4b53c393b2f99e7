"""The fields that every filter's kernel has. An *item* is one set of parameters on one series."""

from ssm.arrays import Floats, Integers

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
