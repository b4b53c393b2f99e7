"""The draws of one posterior as the variables of a result."""

import numpy as np

from ssm.methods.posterior.chains import Sampled
from ssm.methods.posterior.diagnostics import convergence
from ssm.verbs.job import Job

DIMS = {
    "posterior": ("chain", "draw", "parameter"),
    "diverging": ("chain", "draw"),
    "prior": ("prior_draw", "parameter"),
    "estimate_cov": ("parameter", "parameter_other"),
    **dict.fromkeys(("estimate", "standard_error", "r_hat", "ess_bulk", "ess_tail"), ("parameter",)),
}


def missing(name: str) -> object:
    return False if name == "diverging" else np.nan


def coords(job: Job) -> dict[str, np.ndarray]:
    return {"chain": np.arange(job.options["chains"]), "draw": np.arange(job.options["draws"])}


def of_draws(sampled: Sampled) -> dict[str, np.ndarray]:
    flat = sampled.draws.reshape(-1, sampled.draws.shape[2])
    with np.errstate(all="ignore"):
        centred = flat - flat.mean(axis=0)
        cov = centred.T @ centred / (len(flat) - 1)
    moments = {"estimate": flat.mean(axis=0), "standard_error": np.sqrt(cov.diagonal()), "estimate_cov": cov}
    draws = {"posterior": sampled.draws, "diverging": sampled.diverging, "prior": sampled.prior}
    return draws | moments | convergence(sampled.draws)
