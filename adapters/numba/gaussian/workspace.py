"""Everything that the Gaussian kernels read and write."""

from ssm.arrays import Floats, Integers

from ..items import Items


class Workspace(Items):
    d: int  # diffuse directions at the start
    bounded: int
    linear: int
    curved_states: Integers  # then whether any is
    curved_observations: Integers
    bending_states: Integers  # which states the curved dynamics read
    bending_observations: Integers  # and which the curved observations do
    jumping_states: Integers
    jumping_observations: Integers
    initial_diffuse: Floats
    correlated: int  # whether the observations' noises may be
    # The possible nonzeros of the slopes, as in `products`: of a step, of its transpose, and of the observations.
    step_pattern: Integers
    flipped_pattern: Integers
    observation_pattern: Integers
    noise_pattern: Integers  # of a step's noise
    full_pattern: Integers
    counting: Integers  # 0, 1, 2 and so on
    zeros: Floats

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
    constants: int  # of the unrolled steps: what depends on the parameters alone
    constants_result: Floats
    unrolled_predict: int
    unrolled_predict_result: Floats
    unrolled_update: int
    unrolled_update_result: Floats

    # Its own part of the FilterArrays.
    rounding: Floats

    # The mean (n), the covariance (n, n), and the largest recent variances (n).
    belief: Floats
    status: Integers  # see the names below
    paused: Floats  # between calls: one state of the filter for each item, or one for all if each runs to its end
    paused_apart: int
    time_invariant: int  # and not taken a row at a time
    settled_predicted: Floats  # a belief
    settled_filtered: Floats  # a covariance
    smoothing: int
    history: Floats  # by row: the filtered mean and covariance, if the results do not hold them
    careful_rows: Integers  # by item: how many rows took the square-root form

    # The square-root form, as columns that lie `stride` apart. Column 0 is the centre, the next d are for γ and then
    # δ, and the root follows. Row k of `equations` has δ's least-squares row for column k + 1, then z and its variance.
    stride: int
    columns: Floats
    equations: Floats
    scale: Floats  # the root's standard deviations before the row's update
    errors: Floats  # the rounding errors that last, and those that pass

    # The latest linearisations: of a step, of all steps into a row, and of the observations.
    moments: Floats
    slope: Floats
    noise: Floats
    transition: Floats
    seen: Integers  # then, at m, their count
    seen_slope: Floats
    seen_noise: Floats
    residual: Floats
    size: Floats

    # Scalar updates, a row for each: its slope h and noise, P h, its gain, variance and innovation.
    rows: Floats
    noises: Floats
    sequence: Integers  # the observation that it stands for, among those seen
    moves: Floats
    gains: Floats
    variances: Floats
    infinite_variances: Floats
    innovations: Floats
    outcome: Floats  # their log-likelihood
    mixes: Floats  # how each is made from the observations seen, if those are correlated
    left: Floats
    right: Floats

    # Factors, sigma points and other scratch.
    order: Integers
    unit: Floats
    pivots: Floats
    remainder: Floats
    point: Floats
    rises: Floats
    bends: Floats
    shift: Floats
    column: Floats
    other_column: Floats
    reach: Floats
    loads: Floats
    before: Floats
    product: Floats
    other_product: Floats
    nonzero: Integers
    infinite: Floats
    spare_columns: Floats

    # The smoother's: r, N and the size of N's terms, for this row and the one before; a link a row; the sources.
    adjoint: Floats
    earlier_adjoint: Floats
    links: Floats
    link_room: int  # in rows
    sources: Floats


# Entries of `status`. UNSEEN columns are for γ, and those up to APART for δ. The root has WIDTH columns.
# HEIGHT counts the passengers too. SAFE_ROW says that the covariance form could have taken the last row.
# The smoother is WAITING while it lacks room for links. SETTLING is the stage in `steady_state`.
CAREFUL, CAREFUL_UNTIL, UNSEEN, APART, WIDTH, HEIGHT, SAFE_ROW, DIFFUSE, WAITING, SETTLING, STATUS_SIZE = range(11)

SCRATCH_VECTORS = (
    *("moments", "residual", "size", "noises", "variances", "innovations", "outcome", "pivots", "remainder", "point"),
    *("bends", "shift", "column", "other_column", "reach", "loads", "before", "scale", "errors", "infinite_variances"),
)
SCRATCH_MATRICES = (
    *("belief", "slope", "noise", "transition", "seen_slope", "seen_noise", "rows", "gains", "unit", "rises"),
    *("product", "infinite", "equations", "adjoint", "earlier_adjoint"),
    *("other_product", "zeros", "moves", "mixes", "settled_predicted", "settled_filtered"),
)
