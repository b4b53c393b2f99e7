"""One naming of the regimes for all draws.

Where regimes can swap names without changing the posterior, it has a copy of each mode for each naming, and means over
draws that mix them say nothing (Frühwirth-Schnatter, 2006, section 3.7). So each draw's regimes are put in the order of
the family of parameters that best tells them apart. Points are as in `Density`, but of the parameters themselves.
"""

import dataclasses
import math

import numpy as np

from ssm.arrays import Floats, Integers
from ssm.methods.estimation.likelihood import Unknowns
from ssm.methods.estimation.per_series import flattened
from ssm.methods.estimation.search.regime_starts import renamed
from ssm.methods.posterior.chains import Sampled
from ssm.methods.posterior.density import Density
from ssm.spec.model import Chain, Model
from ssm.spec.sections.regimes import switching_parameters

_TRIALS = 64  # draws at which a swap must leave the posterior as it was


def relabelled(model: Model, density: Density, sampled: Sampled) -> Sampled:
    """For a density of one group. A chain whose members the model or the prior tells apart is left alone."""
    draws, prior = sampled.draws.reshape(-1, density.size), sampled.prior
    slack = 1e-6 + 4 * math.sqrt(2 * min(np.median(sampled.noise), 4) / _TRIALS)
    names, columns = density.prior.names, density.columns
    found = [(chain, each) for chain, each in switching_parameters(model) if {*each} <= {*names}]

    def ordered(points: Floats, chain: Chain, key: Integers, ranks: Integers) -> Floats:
        x = points[:, columns]
        orders = np.argsort(x[:, :, key].mean(axis=1), axis=1)[:, ranks]
        for order in np.unique(orders, axis=0):
            alike = (orders == order).all(axis=1)
            x[alike] = renamed(model, chain, order, x[alike])
        return flattened(x, columns)

    for chain in model.regimes:
        families = sorted([*map(names.index, each)] for owner, each in found if owner is chain)
        if not families or len(chain.members) < 2:
            continue
        key = np.array(max(families, key=lambda each: _separation(draws[:, columns[:, each]].mean(axis=1))))
        means = ordered(draws, chain, key, np.arange(len(key))).mean(axis=0)[columns].mean(axis=0)
        ranks = _ranks(model, families, means)
        tried = ordered(draws[np.arange(_TRIALS) * len(draws) // _TRIALS], chain, key, ranks)
        # A swap and a rotation make every other naming between them.
        others = (ordered(tried, chain, key, each) for each in (np.roll(ranks, 1), ranks[[1, 0, *range(2, len(key))]]))
        with np.errstate(invalid="ignore"):
            changes = [np.mean(_heights(density, each) - _heights(density, tried)) for each in others]
        if np.abs(changes).max() < slack:
            draws, prior = (ordered(each, chain, key, ranks) for each in (draws, prior))
    return dataclasses.replace(sampled, draws=draws.reshape(sampled.draws.shape), prior=prior)


def _separation(values: Floats) -> float:
    """The least gap between a family's members (draws, members), in its own standard deviations."""
    gaps = np.diff(np.sort(values, axis=1), axis=1)
    return float((gaps.mean(axis=0) / (gaps.std(axis=0) + 1e-300)).min())


def _ranks(model: Model, families: list[list[int]], means: Floats) -> Integers:
    """Which regime each member names: as the spec's values are ordered, if they differ, and else as in `fit`."""
    unknowns = Unknowns.of(model)
    for each in families:
        if len({*unknowns.start[each]}) == len(each) and not any(model.estimated[i].guessed for i in each):
            return np.argsort(means[each])[unknowns.start[each].argsort().argsort()]
    return np.argsort(means[families[0]] * (1 if unknowns.logarithmic[families[0]].all() else -1))


def _heights(density: Density, points: Floats) -> Floats:
    """The log posterior of the parameters themselves."""
    series = np.tile(density.members[0], len(points))
    x = points[:, density.columns].reshape(len(series), -1)
    prior = density.prior.density(x, density.data[series])
    loglik = density.loglik(x, series, np.arange(len(series))) + prior[:, 1]
    return np.asarray(prior[:: len(density.columns), 0] + loglik.reshape(len(points), -1).sum(axis=1))
