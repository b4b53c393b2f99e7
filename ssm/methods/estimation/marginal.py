"""The likelihood that `fit` maximises where a parameter multiplies a diffuse state.

Let X hold the slopes H F ... F B of the observations in the diffuse start. The diffuse likelihood has a term like
-log|X'X| / 2, so it grows without end as a parameter takes a column of X to zero, and it changes if a diffuse state
is rescaled. The marginal likelihood (Francke, Koopman and de Vos, 2010) has neither fault:

    log L_marginal = log L_diffuse + log|X'X| / 2

Here X has only the times that it takes to determine the start. With all of them, an autoregression's explosive roots
would fit as well as their stable inverses; with these, it gets its least-squares estimates.
"""

import functools
from collections.abc import Iterator

import numpy as np

from ssm.arrays import Flags, Floats, Integers
from ssm.graph.derivatives import jacobian
from ssm.graph.nodes import ancestors
from ssm.methods.filtering.backend import Likelihood
from ssm.methods.filtering.problem import FilterProblem
from ssm.system.evaluation import advance, evaluate
from ssm.system.system import System

_DISTINCT = 1e-4  # a time helps to determine the start if it adds a singular value of this size, in scaled columns
_NEARLY_ZERO = 1e-30  # stands for 0, where both terms are infinite but their sum has a limit


@functools.lru_cache(maxsize=32)
def multiplying_diffuse(system: System, positions: tuple[int, ...]) -> list[int]:
    """Those of these parameters that X depends on."""
    equations, reached = system.equations, set(np.flatnonzero(system.diffuse.any(axis=1)).tolist())
    if not reached:
        return []
    F, H = jacobian(system.stepped.state, equations.state), jacobian(system.expected, equations.state)
    while more := {i for i, row in enumerate(F) if reached & row.keys()} - reached:
        reached |= more
    read = set(ancestors([slope for row in F + H for j, slope in row.items() if j in reached]))
    return [position for position in positions if equations.parameter[position] in read]


def marginal(diffuse: Likelihood, problem: FilterProblem, positions: Integers) -> Likelihood:
    """The diffuse likelihood itself, if the two differ by a constant."""
    multiplying = multiplying_diffuse(problem.system, tuple(positions.tolist()))
    if not multiplying:
        return diffuse
    # The start may be a special point, such as 0, at which X has less than its usual rank.
    generic = problem.parameters.copy()
    nudges = 0.03 * np.sqrt(np.arange(2, len(multiplying) + 2))
    generic[:, multiplying] = np.where(generic[:, multiplying] == 0, nudges, generic[:, multiplying] / (1 + nudges))
    times, columns = _determining(problem, generic)

    def likelihood(parameters: Floats, series: Integers) -> Floats:
        parameters = parameters.copy()
        parameters[:, multiplying] = np.where(parameters[:, multiplying] == 0, _NEARLY_ZERO, parameters[:, multiplying])
        blocks = [np.eye(columns.shape[1]) * ~columns[series, None]]
        for kept, X in zip(times, _slopes(problem, parameters, series), strict=False):
            if kept[series].any():
                blocks.append(np.where(kept[series, None, None] & columns[series, None], X, 0))
        with np.errstate(all="ignore"):
            R = _triangle(blocks)
            total = diffuse(parameters, series) + np.log(np.abs(np.diagonal(R, axis1=1, axis2=2))).sum(axis=1)
        return np.where(np.isfinite(total), total, -np.inf)

    return likelihood


def _determining(problem: FilterProblem, parameters: Floats) -> tuple[list[Flags], Flags]:
    """For each leading row, the series in which it raises X's rank; and each series' independent columns of X."""
    from scipy.linalg import qr

    count, d = len(parameters), problem.system.diffuse.shape[1]
    R, ranks, times = np.zeros((count, d, d)), np.zeros(count, dtype=int), []
    for X in _slopes(problem, parameters, np.arange(count)):
        longer = _triangle([R, np.nan_to_num(X, posinf=0, neginf=0)])
        found = np.linalg.matrix_rank(_scaled(longer), _DISTINCT)
        times.append(found > ranks)
        R[times[-1]], ranks = longer[times[-1]], np.maximum(found, ranks)
        if (ranks == d).all():
            break
    while times and not times[-1].any():
        times.pop()
    columns = np.ones((count, d), dtype=bool)
    for series in np.flatnonzero(ranks < d):
        columns[series, qr(_scaled(R[series]), pivoting=True)[2][ranks[series] :]] = False
    return times, columns


def _triangle(blocks: list[Floats]) -> Floats:
    return np.asarray(np.linalg.qr(np.concatenate(blocks, axis=1), mode="r"))


def _scaled(X: Floats) -> Floats:
    lengths = np.abs(X).max(axis=-2, keepdims=True)
    scaled: Floats = X / np.where(lengths > 0, lengths, 1)
    return scaled


def _slopes(problem: FilterProblem, parameters: Floats, series: Integers) -> Iterator[Floats]:
    """X by row, as (items, m, d), along the path without noise. It is 0 where nothing is observed."""
    system, line, n, m = problem.system, problem.timeline, problem.system.n, problem.system.m
    firsts, lasts, nominal = line.starts[series], line.starts[series + 1] - 1, np.full(len(series), system.nominal_step)
    t, signals, B = line.t0[series], line.signals[firsts].T, system.diffuse
    with np.errstate(all="ignore"):
        x = evaluate(system.start, np.empty((0, len(series))), (signals, parameters.T, np.array([t, nominal])))[:n]
    for index in range((lasts - firsts).max() + 1):
        rows = np.minimum(firsts + index, lasts)
        with np.errstate(all="ignore"):
            for k in range(line.steps[rows].max()):
                known = (signals, parameters.T, np.array([t + k * line.dt[rows], line.dt[rows]]))
                result = evaluate(system.linearised_step, x, known, advance(system, x, known) if system.implicit else x)
                moving, F = k < line.steps[rows], result[n : n + n * n].T.reshape(-1, n, n)
                x, B = np.where(moving, result[:n], x), np.where(moving[:, None, None], F @ B, B)
            t, signals = line.t[rows], line.signals[rows].T
            H = evaluate(system.linearised_observation, x, (signals, parameters.T, np.array([t, nominal])))
            X = H[m : m + m * n].T.reshape(-1, m, n) @ B
        yield np.where((~np.isnan(line.observed[rows]) & (firsts + index <= lasts)[:, None])[:, :, None], X, 0)
