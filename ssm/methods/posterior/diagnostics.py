"""Whether draws can be trusted: rank-normalised R-hat and effective sizes (Vehtari and others, 2021), by ArviZ."""

import warnings

import numpy as np

from ssm.arrays import Floats

MOST_R_HAT = 1.01
FEWEST_EFFECTIVE = 400
MOST_NOISE, BEST_NOISE = 1.7, 1.1  # sd of an estimated log-likelihood (Doucet, Pitt, Deligiannidis and Kohn, 2015)
_FEWEST_DRAWS = 4
_SAME = 0.06  # the largest gap between two distribution functions at which they look alike


def convergence(draws: Floats) -> dict[str, Floats]:
    """Along parameters, from draws (chains, draws, parameters)."""
    from arviz_stats.base import array_stats

    by_parameter, half = np.moveaxis(draws, 2, 0), draws.shape[1] // 2
    if half < _FEWEST_DRAWS:
        return dict.fromkeys(("r_hat", "ess_bulk", "ess_tail"), np.full(draws.shape[2], np.nan))
    # R-hat needs two chains, which a single one has in its halves.
    several = by_parameter if len(draws) > 1 else by_parameter[:, 0, : 2 * half].reshape(-1, 2, half)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        return {
            "r_hat": array_stats.rhat(several),
            "ess_bulk": array_stats.ess(by_parameter, method="bulk"),
            "ess_tail": array_stats.ess(by_parameter, method="tail", prob=(0.05, 0.95)),
        }


def repeats_prior(draws: Floats, prior: Floats, effective: Floats) -> np.ndarray:
    """By Kolmogorov's distance, with room for the error of both sets of draws (count, parameters)."""
    gaps = []
    for ours, theirs in zip(np.sort(draws.T), np.sort(prior.T), strict=True):
        gaps.append(np.abs(np.searchsorted(theirs, ours) / len(theirs) - np.arange(len(ours)) / len(ours)).max())
    with np.errstate(all="ignore"):
        error = np.sqrt(1 / effective + 1 / len(prior))
    return np.asarray((error < 0.1) & (np.array(gaps) < _SAME + 0.8 * error))
