"""The particle smoother, and quantiles.

Paths are drawn backwards. Each goes to its particle's parent a, and then offers to swap that for another particle b,
drawn by the filter's weights, with probability p(x' | b) / p(x' | a) (Bunch and Godsill, 2013; Dau and Chopin, 2023).

Where a step has no density to hand, paths follow their parents, and so merge. A row's estimates then pass to a set of
paths that began at an earlier row, once the old set is down to a few particles and cannot be told from the new. That is
fixed-lag smoothing (Kitagawa and Sato, 2001), with a lag that grows with the number of particles.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ssm.arrays import Flags, Floats, Integers
from ssm.methods.filtering.ensembles.cloud import Cloud, Series, centred
from ssm.methods.filtering.scores import QUANTILES
from ssm.system.densities import transition_program
from ssm.system.evaluation import draw, evaluate

_FEW = 2  # times the root of the number of particles
_ALIKE = 2  # Monte Carlo errors


class _Paths(NamedTuple):
    serial: int
    end: int  # the row at which they began
    particles: Integers


def smooth_particles(series: Series, clouds: Iterator[Cloud]) -> None:
    problem, random, results = series.problem, series.random, series.arrays.of_members
    size, later, begun = problem.particles, None, 0
    sets: list[_Paths] = []
    # The same numbers at every row keep the bands from being ragged.
    normals, order = _even_normals(size)[random.permutation(size)], random.permutation(size)
    for cloud in clouds:
        row, sample = cloud.row, _comb(cloud.weights, size, random.uniform())
        if later is None:
            whole = random.permutation(_comb(cloud.weights, problem.paths, random.uniform()))
        else:
            offers = np.resize(sample[np.roll(order, random.integers(size))], size + problem.paths)
            moved = _back(series, cloud, later, np.append(sets[0].particles, whole), offers)
            rest = [each._replace(particles=_parents(later, each.particles)) for each in sets[1:]]
            sets, whole = [sets[0]._replace(particles=moved[:size]), *rest], moved[size:]
        if later is None or (later.parents is not None and not series.settled[row]):
            # The sets that are kept lie ever further apart, so that they stay few.
            sets[1:] = [each for each in sets[1:] if begun - each.serial < 4 * (each.serial & -each.serial)]
            sets.append(_Paths(begun, row, sample))
            begun += 1
        while len(sets) > 1 and _spent(series, cloud, sets[0].particles, sets[1].particles):
            del sets[0]
        smoothed = cloud.filtered[:, sets[0].particles]
        series.store(row, *series.centred(smoothed), size)
        for name, members in (("smoothed_quantile", smoothed), ("filtered_quantile", cloud.filtered[:, sample])):
            results[name][row] = _quantiles(members, problem.system.state_angles)
        results["predicted_observation_quantile"][row] = _observation_quantiles(series, cloud, normals)
        results["lookahead"][row] = sets[0].end - row if sets[0].serial else np.inf
        # Particles that are all the same lose nothing by merging.
        results["effective"][row] = _effective(sets[0].particles) if np.ptp(cloud.filtered, axis=1).any() else size
        if problem.paths:
            results["paths"][row] = cloud.filtered[:, whole].T
        later = cloud


def _comb(weights: Floats, count: int, shift: float) -> Integers:
    """Systematic resampling."""
    reached = np.cumsum(weights)
    teeth = np.minimum((reached * (count / reached[-1]) + shift).astype(np.int64), count)
    teeth[-1] = count
    return np.repeat(np.arange(len(weights)), np.diff(teeth, prepend=0))


def _parents(cloud: Cloud, particles: Integers) -> Integers:
    return particles if cloud.parents is None else cloud.parents[particles]


def _back(series: Series, cloud: Cloud, later: Cloud, particles: Integers, offers: Integers) -> Integers:
    """From the later row's particles to this one's."""
    parents, line = _parents(later, particles), series.problem.timeline
    program = transition_program(series.problem.system)
    if program is None or line.steps[later.row] != 1 or series.settled[cloud.row]:
        return parents
    known, reached = series.known(cloud.row, line.dt[later.row]), later.predicted[:, particles]
    [old], [new] = (evaluate(program, cloud.filtered[:, each], known, reached) for each in (parents, offers))
    return np.where(old - new < series.random.standard_exponential(len(parents)), offers, parents)


def _effective(particles: Integers) -> float:
    counts = np.bincount(particles)
    return float(len(particles) ** 2 / (counts @ counts))


def _spent(series: Series, cloud: Cloud, old: Integers, new: Integers) -> bool:
    effective = _effective(old)
    if effective > min(_FEW * len(old) ** 0.5, len(old) / 4):
        return False
    (before, _), (after, deviations) = (series.centred(cloud.filtered[:, each]) for each in (old, new))
    error = np.sqrt(np.mean(deviations**2, axis=1) / effective)
    return bool((np.abs(series.wrapped(before - after)) <= _ALIKE * error + 1e-12 * np.abs(after)).all())


def _quantiles(values: Floats, angles: Flags) -> Floats:
    """An angle's lie about its mean, and so may pass ±π."""
    if angles.any():
        mean, deviations = centred(values, angles)
        values = np.where(angles[:, None], mean[:, None] + deviations, values)
    return np.sort(values, axis=1)[:, (np.array(QUANTILES) * values.shape[1]).astype(int)]


def _even_normals(size: int) -> Floats:
    from scipy.special import ndtri

    return np.asarray(ndtri((np.arange(size) + 0.5) / size))


def _observation_quantiles(series: Series, cloud: Cloud, normals: Floats) -> Floats:
    """From a draw of the observations for each particle."""
    system = series.problem.system
    states = cloud.predicted[:, _comb(cloud.prior, len(normals), 0.5)]
    means, variances, shapes = np.split(evaluate(system.observation_laws, states, series.known(cloud.row)), 3)
    noise = np.sqrt(variances) * normals
    values = means + noise
    for j, distribution in enumerate(system.distributions):
        if distribution != "normal":
            values[j] = draw(series.random, distribution, means[j], noise[j], shapes[j])
    return _quantiles(values, system.observation_angles)
