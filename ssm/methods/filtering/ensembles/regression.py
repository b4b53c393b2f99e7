"""The ensemble Rauch-Tung-Striebel smoother (Raanes, 2016). From the last row back, each member k moves by

    x[k] += cov(x, f) inv(cov(f, f)) (s[k] - f[k]),

where f is the next row's forecast, after inflation, and s its smoothed value. Localisation tapers both covariances.
A small ridge, which vanishes as the ensemble grows, keeps a direction without spread from magnifying what a bound did.
"""

import functools
from collections.abc import Iterator

import numpy as np

from ssm.arrays import Floats
from ssm.graph.program import Program
from ssm.methods.filtering.ensembles.cloud import Cloud, Series
from ssm.system.evaluation import evaluate
from ssm.system.localisation import Taper, state_taper
from ssm.system.system import System

_RIDGE = 0.2  # over the number of members, on a matrix of correlations
_ROUNDING = 1e-14  # a spread of this share of its mean is none


def smooth_ensemble(series: Series, clouds: Iterator[Cloud]) -> None:
    problem, later = series.problem, None
    system, line = problem.system, problem.timeline
    taper = state_taper(system, problem.localisation) if problem.localisation else None
    for cloud in clouds:
        members = cloud.filtered
        if later is not None and not series.settled[cloud.row]:
            members = members + _regressed(series.centred(members)[1], *later, taper)
            if system.bounded or system.state_angles.any():
                members = evaluate(confinement(system), members, series.known(cloud.row))
        series.store(cloud.row, *series.centred(members), problem.particles - 1)
        if problem.paths:
            series.arrays.of_members["paths"][cloud.row] = members.T[: problem.paths]
        mean, forecast = series.centred(cloud.predicted)
        if line.steps[cloud.row] and not np.isnan(line.observed[cloud.row]).all():
            forecast *= problem.inflation
        sizes = np.linalg.norm(forecast, axis=1, keepdims=True)
        sizes[sizes <= _ROUNDING * np.abs(mean[:, None]) * problem.particles**0.5] = np.inf
        later = forecast / sizes, series.wrapped(members - mean[:, None] - forecast) / sizes


def _regressed(deviations: Floats, forecast: Floats, changes: Floats, taper: Taper | None) -> Floats:
    """All are (n, members), and each row of `forecast` has length 1 or 0."""
    n, size = forecast.shape
    ridge = min(_RIDGE, n / size) / size
    if taper is None and n > size:
        return deviations @ np.linalg.solve(forecast.T @ forecast + ridge * np.eye(size), forecast.T @ changes)
    if taper is None:
        return np.asarray(
            np.linalg.solve(forecast @ forecast.T + ridge * np.eye(n), forecast @ deviations.T).T @ changes
        )
    from scipy import sparse
    from scipy.sparse.linalg import splu

    pairs = zip(np.split(taper.columns, taper.starts[1:-1]), np.stack([forecast, deviations], axis=2), strict=True)
    entries = np.concatenate([forecast[near] @ own for near, own in pairs]).T * taper.weights
    within, across = (sparse.csr_array((each, taper.columns, taper.starts), shape=(n, n)) for each in entries)
    factor = splu(sparse.csc_array(within + ridge * sparse.identity(n)), "MMD_AT_PLUS_A", diag_pivot_thresh=0)
    return np.asarray(across @ factor.solve(changes))


@functools.lru_cache(maxsize=32)
def confinement(system: System) -> Program:
    return Program.of(system.confined(system.equations.state))
