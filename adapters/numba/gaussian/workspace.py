"""Everything that the Gaussian kernels read and write."""

from ssm.arrays import Floats, Integers

from ..compiler.structs import Struct


class Workspace(Struct):
    n: int  # states
    m: int  # observations
    d: int  # diffuse directions at the start
    signal_count: int
    parameter_count: int
    nominal_step: float
    implicit: int
    bounded: int
    state_angles: Integers
    observation_angles: Integers
    curved_states: Integers  # then whether any is
    curved_observations: Integers
    jumping_states: Integers
    jumping_observations: Integers
    initial_diffuse: Floats

    unscented: int
    spread: float  # alpha² (n + kappa)
    excess: float  # beta - alpha²

    # The addresses of the System's programs and of the unrolled steps, and a result buffer for each.
    start: int
    start_result: Floats
    start_cov: int
    start_cov_result: Floats
    step: int
    step_result: Floats
    linearised_step: int
    linearised_step_result: Floats
    observe: int
    observe_result: Floats
    linearised_observation: int
    linearised_observation_result: Floats
    unrolled_predict: int
    unrolled_predict_result: Floats
    unrolled_update: int
    unrolled_update_result: Floats

    # The Timeline. An item is one set of parameters on one series.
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

    # A belief is a flat mean (n), covariance (n, n), diffuse factor (n, d), and 1 if that is not all zero.
    belief_size: int
    belief: Floats
    paused: Floats  # between calls: one for each item, or one for all if each runs to its end
    paused_apart: int
    smoothing: int
    history: Floats  # by row: the filtered belief, where the results do not hold all of it

    # The latest linearisations: of a step, of all steps into a row, and of the observations.
    clock: Floats
    moments: Floats
    slope: Floats
    noise: Floats
    transition: Floats
    transition_noise: Floats
    seen: Integers
    seen_slope: Floats
    seen_noise: Floats
    residual: Floats
    size: Floats

    # Scalar updates, a row for each: how it mixes the observations, its slope, gain, variance and innovation.
    mixes: Floats
    rows: Floats
    gains: Floats
    variances: Floats
    innovations: Floats
    outcome: Floats  # their log-likelihood

    # Factors, sigma points and other scratch.
    order: Integers
    unit: Floats
    pivots: Floats
    remainder: Floats
    point: Floats
    rises: Floats
    bends: Floats
    shift: Floats
    prior_variances: Floats
    column: Floats
    other_column: Floats
    reach: Floats
    product: Floats

    # The smoother's: r, N and the size of its terms, the later row's result, and its gain.
    adjoint: Floats
    information: Floats
    doubt: Floats
    candidate: Floats
    error: Floats
    later: Floats
    later_infinite: Floats
    gain: Floats
    other_product: Floats


SCRATCH_VECTORS = (
    *("moments", "residual", "size", "variances", "innovations", "outcome", "pivots", "remainder", "point"),
    *("bends", "shift", "prior_variances", "column", "other_column", "reach", "adjoint", "doubt"),
)
SCRATCH_MATRICES = (
    *("slope", "noise", "transition", "transition_noise", "seen_slope", "seen_noise", "mixes", "rows", "gains", "unit"),
    *("rises", "product", "information", "candidate", "error", "later", "later_infinite", "gain", "other_product"),
)
