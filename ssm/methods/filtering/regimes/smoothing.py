"""Kim's smoother (1994, section 3), from the history of any backend's filter.

    p(i, j | all data) = p(j | all data) w[j, i]
    x[j, i] = x[i] + G (smoothed x[j] - predicted x[j, i])      with the pair's gain G = P[i] F' / (F P[i] F' + Q)

and the pairs that leave i are collapsed to one Gaussian. Without states this is exact. With them, w is the filter's
weight, which has seen the later row's observations too; Kim's own leaves those out, and is further from exact.
"""

import numpy as np

from ssm import progress
from ssm.arrays import Floats
from ssm.methods.filtering.gaussian.belief import Belief
from ssm.methods.filtering.gaussian.factors import clean_product
from ssm.methods.filtering.problem import Estimates, FilterArrays, FilterProblem
from ssm.methods.filtering.regimes.chain import History
from ssm.methods.filtering.regimes.mixtures import collapsed
from ssm.system.evaluation import evaluate, wrap

_NEGLIGIBLE = 1e-11  # a direction with less than this share of a prediction's variance, or a diffuse part's length
_STAGES_PER_REPORT = 1024


def store(estimates: Estimates, row: int, belief: Belief) -> None:
    mean, cov, B = belief
    if B.size:
        infinite = clean_product(B, B.T)
        cov = np.where(infinite != 0, np.copysign(np.inf, infinite), cov)
    estimates.mean[row], estimates.sd[row] = mean, np.sqrt(np.maximum(cov.diagonal(), 0))
    if estimates.cov is not None:
        estimates.cov[row] = cov


def smooth(problem: FilterProblem, arrays: FilterArrays, history: History) -> FilterArrays:
    assert arrays.filtered_probability is not None
    assert arrays.smoothed_probability is not None
    for series in np.flatnonzero(arrays.failures[:, 0] == 0):
        first, end = problem.timeline.starts[series : series + 2]
        ends = history.stages[first + 1 : end + 1] - 1  # each row's last stage
        origins = history.origins[ends[0] + 1 : ends[-1] + 1]
        probabilities = np.tile(arrays.filtered_probability[end - 1], (len(origins) + 1, 1))
        for stage in reversed(range(len(origins))):
            probabilities[stage] = probabilities[stage + 1] @ origins[stage]
        probabilities /= probabilities.sum(axis=1, keepdims=True)
        arrays.smoothed_probability[first:end] = probabilities[ends - ends[0]]
        if problem.system.n and arrays.smoothed:
            with np.errstate(all="ignore"):
                _smooth_states(problem, int(series), history, probabilities, arrays.smoothed)
    return arrays


def _smooth_states(
    problem: FilterProblem, series: int, history: History, probabilities: Floats, smoothed: Estimates
) -> None:
    system, line, (n, d) = problem.system, problem.timeline, problem.system.diffuse.shape
    (first, end), angles = line.starts[series : series + 2], system.state_angles
    ends = history.stages[first + 1 : end + 1] - 1
    beliefs, pairs = history.beliefs[ends[0] : ends[-1] + 1], slice(ends[0] + 1, ends[-1] + 1)
    x, P = beliefs[..., :n], beliefs[..., n : n + n * n].reshape(*beliefs.shape[:2], n, n)
    stages = np.arange(len(beliefs))
    B = beliefs[stages, probabilities.argmax(axis=1), n + n * n :].reshape(len(beliefs), n, d)
    lines = history.lines[pairs]
    F, Q = np.moveaxis(lines[..., n:].reshape(*lines.shape[:3], 2, n, n), 3, 0)
    joint = (probabilities[1:, :, None] * history.origins[pairs]).swapaxes(1, 2)
    onward = np.nan_to_num(joint / joint.sum(axis=2, keepdims=True))
    gains = _gains(P[:-1, None], F, Q, np.empty((n, 0)))
    means, covs, unknown = x.copy(), P.copy(), B * (stages == stages[-1])[:, None, None]
    for s in stages[-2::-1]:
        if B[s].any():
            live = B[s][:, B[s].any(axis=0)]
            for j, i in np.argwhere(onward[s].T):
                gains[s, j, i] = _gains(P[s, i], F[s, j, i], Q[s, j, i], live)
            left, reached = np.unravel_index(joint[s].argmax(), joint[s].shape)
            still = _still_diffuse(live, F[s, reached, left], unknown[s + 1])
            unknown[s, :, : still.shape[1]] = still
        G, rest = gains[s], np.eye(n) - gains[s] @ F[s]
        mean = x[s] + (G @ wrap(means[s + 1, :, None] - lines[s, ..., :n], angles)[..., None])[..., 0]
        cov = rest @ P[s] @ rest.swapaxes(2, 3) + G @ (Q[s] + covs[s + 1, :, None]) @ G.swapaxes(2, 3)
        means[s], covs[s] = collapsed(onward[s], mean.swapaxes(0, 1), cov.swapaxes(0, 1), angles)
        if s % _STAGES_PER_REPORT == 0:
            progress.report("smoothing", 1 - s / len(stages))
    kept = ends - ends[0]
    mean, cov = collapsed(probabilities[kept], means[kept], covs[kept], angles)
    if system.bounded:
        known = (line.signals[first], problem.parameters[series], (line.t0[series], system.nominal_step))
        mean = np.clip(mean, *evaluate(system.start, np.empty(0), known).reshape(3, -1)[1:])
    cov = (cov + cov.swapaxes(1, 2)) / 2
    smoothed.mean[first:end], smoothed.sd[first:end] = mean, np.sqrt(np.maximum(cov.diagonal(0, 1, 2), 0))
    if smoothed.cov is not None:
        smoothed.cov[first:end] = cov
    for row in np.flatnonzero(unknown[kept].any(axis=(1, 2))):
        store(smoothed, first + row, Belief(mean[row], cov[row], unknown[kept[row]]))


def _gains(P: Floats, F: Floats, Q: Floats, B: Floats) -> Floats:
    """G, in the limit of the covariance P + ∞ B B'. With a B, this is for one pair."""
    crossed = P @ F.swapaxes(-1, -2)
    S = F @ crossed + Q
    sd = np.sqrt(np.maximum(S.diagonal(0, -2, -1), 0))
    sd = np.where(sd > 0, sd, 1)[..., None, :]
    S, crossed = S / sd / sd.swapaxes(-1, -2), crossed / sd
    if not B.size:
        return np.asarray(crossed @ _inverse(S) / sd)
    C = clean_product(F, B) / sd.T
    lengths = np.where(C.any(axis=0), np.linalg.norm(C, axis=0), 1)
    direct, others = B / lengths @ np.linalg.pinv(C / lengths, _NEGLIGIBLE), _null_space((C / lengths).T)
    return np.asarray((direct + (crossed - direct @ S) @ others @ _inverse(others.T @ S @ others) @ others.T) / sd)


def _inverse(S: Floats) -> Floats:
    """Of correlations, along the directions in which they vary."""
    values, vectors = np.linalg.eigh(S)
    return np.asarray(vectors / np.where(values > _NEGLIGIBLE, values, np.inf)[..., None, :] @ vectors.swapaxes(-1, -2))


def _null_space(A: Floats) -> Floats:
    """Of a matrix whose entries are of size 1 or less."""
    _, values, rows = np.linalg.svd(A)
    return np.asarray(rows[np.count_nonzero(values > _NEGLIGIBLE) :].T)


def _still_diffuse(B: Floats, F: Floats, later: Floats) -> Floats:
    """The part of B that no data reach: what the step forgets, or takes into the later stage's."""
    C, later = clean_product(F, B), later[:, later.any(axis=0)]
    lengths = np.where(C.any(axis=0), np.linalg.norm(C, axis=0), 1)
    known = _null_space((later / np.linalg.norm(later, axis=0)).T) if later.size else np.eye(len(B))
    B = B / lengths
    still = B @ _null_space(known.T @ C / lengths)
    return np.where(np.abs(still) > _NEGLIGIBLE * np.linalg.norm(B, axis=1, keepdims=True), still, 0)
