"""Reasons to doubt a posterior's draws, each with its remedy."""

import math
from collections.abc import Iterator

import numpy as np

from ssm.errors import listing
from ssm.methods.posterior import diagnostics
from ssm.methods.posterior.chains import Sampled
from ssm.verbs.job import Job
from ssm.verbs.shared.priors import Groups

_Arrays = dict[str, np.ndarray]


def remark(job: Job, groups: Groups, sampled: dict[int, Sampled], arrays: dict[int, _Arrays]) -> None:
    if job.options["prior_only"]:
        job.note("These are independent draws of the prior. The filter at each of them still sees the data.")
        return
    found, alive = dict[str, list[tuple[int, str]]](), groups.layout.alive
    for group in (group for group in sampled if alive[groups.items[group]].any()):
        for kind, sentence in _doubts(job, np.array(groups.names(group)), sampled[group], arrays[group]):
            found.setdefault(kind, []).append((group, sentence))
    for kind, cases in found.items():
        group, sentence = cases[0]
        if len(sampled) > 1:
            sentence = f"In {len(cases):,} of {len(sampled):,} posteriors, such as {groups.name(group)}: {sentence}"
        (job.note if kind == "steady" else job.warn)(sentence)


def _doubts(job: Job, names: np.ndarray, sampled: Sampled, arrays: _Arrays) -> Iterator[tuple[str, str]]:
    if sampled.exact:
        yield (
            "exact",
            "The model can reproduce these data exactly, as it can a constant series. A variance then runs to 0 and "
            "there is no posterior, so the draws and the width of the bands mean nothing. Give the variances a `min` "
            "above 0, or a prior that vanishes there, such as inverse_gamma.",
        )
        return
    r_hat, effective = arrays["r_hat"], np.minimum(arrays["ess_bulk"], arrays["ess_tail"])
    flat, nuts = sampled.draws.reshape(-1, len(names)), job.options["sampler"] == "nuts"
    # Chains that never move have no R-hat, and ArviZ counts all their draws as effective.
    effective = np.where(np.ptp(flat, axis=0) > 0, np.nan_to_num(effective), 0)
    if (apart := r_hat > diagnostics.MOST_R_HAT).any():
        remedy = (
            "Look at the traces in the plot. If they stay apart there are several modes, and a prior, `min` or `max` "
            "should choose one; if they wander, raise `warmup` and `draws`."
            if r_hat[apart].max() > 1.1
            else "Raise `draws` and `warmup`."
        )
        yield (
            "r_hat",
            f"The chains disagree on {listing(names[apart], 6)}: R-hat is up to {r_hat[apart].max():.3f}, and "
            f"should be below 1.01. {remedy}",
        )
    if (few := effective < diagnostics.FEWEST_EFFECTIVE).any():
        wanted = _rounded(job.options["draws"] * 1.5 * diagnostics.FEWEST_EFFECTIVE / max(effective.min(), 4))
        yield (
            "few",
            (
                f"There are few effective draws of {listing(names[few], 6)}: down to {effective.min():.0f}, where 400 "
                f"make an interval reliable. Raise `draws` to about {wanted:,}."
            ),
        )
    if count := int(sampled.diverging.sum()) * nuts:
        yield (
            "diverging",
            (
                f"{count:,} of {len(flat):,} transitions diverged, so the draws may miss part of the posterior. "
                "Use `min` "
                "and `max` to keep parameters where the filter works, tighten the priors, write a hierarchy as "
                "mean + sd * z, or compare with `sampler: metropolis`."
            ),
        )
    if (same := diagnostics.repeats_prior(flat, sampled.prior, arrays["ess_bulk"])).any():
        yield (
            "prior",
            (
                f"The posterior of {listing(names[same], 6)} only repeats the prior: "
                "the data say next to nothing of it. "
                "Choose that prior with care, fix the value, or observe more; `observability` tells what would help."
            ),
        )
    if noise := math.sqrt(np.median(sampled.noise)):
        particles = job.options["particles"]
        wanted = _rounded(particles * min(noise / diagnostics.BEST_NOISE, 30) ** 2)
        figure = f"its logarithm has a standard deviation of {noise:.2g} with {particles:,} particles"
        if noise > diagnostics.MOST_NOISE:
            yield "noisy", f"The likelihood is too noisy, so chains stick: {figure}. Use about {wanted:,} `particles`."
        else:
            fewer = f" About {max(wanted, 50):,} would do." if 2 * max(wanted, 50) < particles else ""
            yield "steady", f"The likelihood is steady enough: {figure}.{fewer}"


def _rounded(count: float) -> int:
    """Up, to two digits."""
    unit = 10 ** max(int(math.log10(max(count, 1))) - 1, 0)
    return int(math.ceil(count / unit) * unit)
