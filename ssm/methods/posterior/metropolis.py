"""Adaptive Metropolis-Hastings, with all chains in one batch.

A proposal u' from q is accepted with probability min(1, p(u') q(u | u') / (p(u) q(u' | u))). A sweep makes one step of
a random walk (Haario, Saksman and Tamminen, 2001), then tries a few independent draws from a Student's t (Tierney,
1994). Each chain fits both to its own warm-up, and leaves them alone afterwards. In a hierarchy, each series' own
parameters and then the shared ones get a sweep in turn.

An unbiased estimate of the likelihood may stand for it, if it is kept until a proposal is accepted: that is particle
marginal Metropolis-Hastings (Andrieu, Doucet and Holenstein, 2010).
"""

import math
from collections.abc import Sequence

import numpy as np

from ssm import progress
from ssm.arrays import Floats, Integers
from ssm.methods.posterior.density import Density
from ssm.methods.posterior.start import Start

_ROUND = 20  # sweeps between changes of the random walk's scale
_REFITS = (0.05, 0.1, 0.2, 0.4, 0.9)  # shares of the warm-up
_DEGREES_OF_FREEDOM = 6
_MOST_SWEEPS = 16  # between draws


def sample(
    density: Density, groups: Integers, starts: Sequence[Start], seeds: Sequence[Sequence[int]], warmup: int, draws: int
) -> Floats:
    """Points (chains, draws, size). Each chain has its group, its start and its seed, and depends on no other."""
    chains = _Chains(density, groups, starts, seeds)
    local, columns = density.prior.local, density.columns
    parts = [(columns[:, local], slice(1, None)), (columns[:1, ~local], slice(None))]
    blocks = [_Block(chains, starts, *part) for part in parts if part[0].size]
    width = sum(block.width for block in blocks)
    sweeps = min(math.ceil(width / 2) * len(blocks), _MOST_SWEEPS)
    warm, kept = (math.ceil(count * sweeps / _ROUND) for count in (warmup, draws))
    refits, points = {math.ceil(share * warm) for share in _REFITS}, []
    for index in range(1, warm + kept + 1):
        progress.report("warming up" if index <= warm else "sampling", index / (warm + kept))
        for block in blocks:
            block.draw_proposals()
        for sweep in range(_ROUND):
            for block in blocks:
                block.sweep(sweep)
            if index > warm and ((index - warm - 1) * _ROUND + sweep + 1) % sweeps == 0:
                points.append(chains.points.copy())
        for block in blocks if index <= warm else ():
            block.adapt(refit=index in refits)
    return np.stack(points[:draws], axis=1)


class _Chains:
    def __init__(self, density: Density, groups: Integers, starts: Sequence[Start], seeds: Sequence[Sequence[int]]):
        self.density, self.groups = density, groups
        self.generators = [np.random.default_rng(seed) for seed in seeds]
        self.points = np.array([start.point for start in starts])
        self.terms = density.terms(self.points, groups)


class _Block:
    """Columns (parts, width) of the points. The parts are independent given the rest, so they move at once.

    Arrays are (chains, parts, ...), and z stands for a part's coordinates: centre + factor z.
    """

    def __init__(self, chains: _Chains, starts: Sequence[Start], columns: Integers, terms: slice) -> None:
        self.chains, self.columns, self.terms, self.width = chains, columns, terms, columns.shape[1]
        self.proposals = 2 if chains.density.problem.method in ("enkf", "pf") or chains.density.prior.local.any() else 4
        self.groups = np.repeat(chains.groups, self.proposals)
        self.centre = np.array([start.centre[columns] for start in starts])
        self.factor = np.array([start.block(columns) for start in starts])
        self.z = np.linalg.solve(self.factor, (chains.points[:, columns] - self.centre)[..., None])[..., 0]
        # Noise in the likelihood caps the share of steps that are accepted, however short they are.
        self.target = 0.12 if chains.density.noisy else 0.23 + 0.2 / self.width
        self.scale = np.ones(self.z.shape[:2])
        self.visited = np.empty((*self.z.shape[:2], _ROUND, self.width))
        self.chain, self.part = np.arange(len(starts))[:, None], np.arange(len(columns))
        self._forget()

    def draw_proposals(self) -> None:
        shape, generators = (len(self.columns), _ROUND, self.proposals), self.chains.generators
        self.tries = np.array([each.standard_normal((*shape, self.width)) for each in generators])
        divisors = np.array([each.chisquare(_DEGREES_OF_FREEDOM, shape) for each in generators])
        self.tries[:, :, :, 1:] /= np.sqrt(divisors[..., 1:, None] / _DEGREES_OF_FREEDOM)
        self.tries[:, :, :, 0] *= 2.38 / math.sqrt(self.width) * self.scale[:, :, None, None]
        self.margins = np.array([each.standard_exponential(shape) for each in generators])
        self.seeds = np.array([each.integers(2**62, size=shape[1:]) for each in generators])
        self.accepted = np.zeros(self.scale.shape)

    def sweep(self, index: int) -> None:
        chains, count, parts = self.chains, len(self.z), len(self.columns)
        z = np.concatenate([self.z[:, :, None], self.tries[:, :, index]], axis=2)  # the present point comes first
        z[:, :, 1] += self.z
        points = np.repeat(chains.points[:, None], self.proposals + 1, axis=1)
        points[:, 1:, self.columns] = (self.centre[:, :, None] + z[:, :, 1:] @ self.factor.mT).swapaxes(1, 2)
        tried = chains.density.terms(
            points[:, 1:].reshape(len(self.groups), -1), self.groups, self.seeds[:, index].ravel()
        )
        terms = np.concatenate([chains.terms[:, None], tried.reshape(count, self.proposals, -1)], axis=1)
        terms = terms[:, :, self.terms].reshape(count, -1, parts, 1 if parts > 1 else chains.terms[0, self.terms].size)
        heights, margins = terms.sum(axis=3).swapaxes(1, 2), self.margins[:, :, index]
        squares = (z * z).sum(axis=3) / _DEGREES_OF_FREEDOM
        weights = heights + (_DEGREES_OF_FREEDOM + self.width) / 2 * np.log1p(squares)  # log p - log q
        walked = heights[..., 1] + margins[..., 0] > heights[..., 0]
        choice, weight = walked.astype(np.int64), np.where(walked, weights[..., 1], weights[..., 0])
        for k in range(2, self.proposals + 1):
            better = weights[..., k] + margins[..., k - 1] > weight
            choice, weight = np.where(better, k, choice), np.where(better, weights[..., k], weight)
        self.accepted += walked
        self.z = self.visited[:, :, index] = z[self.chain, self.part, choice]
        chains.points[:, self.columns] = points[self.chain[..., None], choice[..., None], self.columns]
        chains.terms[:, self.terms] = terms[self.chain, choice, self.part].reshape(count, -1)

    def adapt(self, *, refit: bool) -> None:
        self.rounds += 1
        self.scale *= np.exp(3 * (self.accepted / _ROUND - self.target) / math.sqrt(self.rounds))
        moved = self.visited - self.origin[:, :, None]
        self.sums += moved.sum(axis=2)
        self.products += moved.mT @ moved
        self.jumps += (np.diff(moved, axis=2) ** 2).sum(axis=2)
        if refit:
            self._refit()

    def _refit(self) -> None:
        """Blend the points' covariance with the last one, by how many independent points they are worth."""
        mean = self.sums / (self.rounds * _ROUND)
        cov = self.products / (self.rounds * _ROUND) - mean[..., None] * mean[..., None, :]
        worth = (self.jumps / np.maximum(cov.diagonal(axis1=2, axis2=3), 1e-300)).mean(axis=2) / 4
        weight = np.minimum(worth / (worth + self.width + 2), 0.999)[..., None, None]
        before = np.clip(self.scale, 0.01, 1)[..., None, None] ** 2 * np.eye(self.width)
        root, mean = np.linalg.cholesky(weight * cov + (1 - weight) * before), mean + self.origin
        self.centre = self.centre + (self.factor @ mean[..., None])[..., 0]
        self.factor, self.z = self.factor @ root, np.linalg.solve(root, (self.z - mean)[..., None])[..., 0]
        self.scale = np.ones(self.scale.shape)
        self._forget()

    def _forget(self) -> None:
        self.rounds, self.origin = 0, self.z
        self.sums, self.jumps = np.zeros((2, *self.z.shape))
        self.products = np.zeros(self.factor.shape)
