"""A time-invariant filter's covariance settles (Anderson and Moore, 1979, section 4.4). Then only the mean moves.

That lasts for as long as rows are whole, and each one equal step after the last.
"""

import math

from ssm.arrays import Floats
from ssm.methods.filtering.gaussian.tolerances import SINGULAR

from ..algebra import add_scaled, copy, dot, fill
from ..compiler.kernels import inline, part
from ..failures import IMPOSSIBLE, STATE, failure
from ..items import set_clock
from .steps import check_belief, prepare_row, prepare_step, store
from .workspace import SETTLING, Workspace

MOVING, CHECKING, SETTLED = range(3)


@inline
def is_regular(w: Workspace, row: int) -> bool:
    """Whether a row, other than a first, is whole and is reached as the one before it was."""
    regular = w.steps[row] == 1 and w.steps[row - 1] == 1 and w.dt[row] == w.dt[row - 1]
    for i in range(w.m):
        regular = regular and not math.isnan(w.observed[row * w.m + i])
    return bool(regular)


@part
def watch(w: Workspace) -> None:
    """After a regular row's update. Once the variances repeat, the next row's whole covariance is compared."""
    n, P, earlier, predicted = w.n, w.belief[w.n :], w.settled_filtered, w.before
    same, checking = True, w.status[SETTLING] == CHECKING
    for i in range(n):
        for j in range(0 if checking else i, i + 1):
            same = same and (P[i * n + j] - earlier[i * n + j]) ** 2 <= SINGULAR**2 * predicted[i] * predicted[j]
        earlier[i * n + i] = P[i * n + i]
    w.status[SETTLING] = w.status[SETTLING] + 1 if same else MOVING
    copy(P, earlier, n * n if same else 0)


@part
def predict(w: Workspace, series: int, row: int, parameter: Floats) -> int:
    failed = prepare_step(w, set_clock(w, series, row, 0), parameter)
    copy(w.moments, w.belief, w.n)
    if w.storing:
        copy(w.moments, w.settled_predicted, w.n)
        store(w, w.settled_predicted, row, w.predicted_mean, w.predicted_sd, w.predicted_cov)
    return failed


@part
def update(w: Workspace, row: int, parameter: Floats) -> int:
    """With the gains that the last full update left."""
    n, m, failed = w.n, w.m, prepare_row(w, row, parameter)
    if failed:
        return failed
    fill(w.shift, 0.0, n)
    for k in range(m):
        v, F = w.innovations[k] - dot(w.rows[k * n :], w.shift, n), w.variances[k]
        add_scaled(w.shift, v, w.gains[k * n :], n)
        w.outcome[0] -= (math.log(math.tau * F) + v * v / F) / 2
    add_scaled(w.belief, 1.0, w.shift, n)
    if w.storing:
        copy(w.moments, w.predicted_observation[row * m :], m)
        copy(w.predicted_observation_sd[(row - 1) * m :], w.predicted_observation_sd[row * m :], m)
    return check_belief(w, STATE) if math.isfinite(w.outcome[0]) else failure(IMPOSSIBLE, 0)
