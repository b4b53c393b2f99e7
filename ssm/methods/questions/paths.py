"""Joint draws of the states given the data: the smoothed means, plus draws of the smoother's errors.

The errors do not depend on the data's values (Durbin and Koopman 2002, Biometrika 89). So a square-root filter runs
once, on zeros, and writes each row's sources as a linear function of the next row's and of noise that no later row
sees. Drawing that noise, from the last row back, takes one matrix product a row for all the paths together.
"""

from typing import NamedTuple

import numpy as np

from ssm import progress
from ssm.arrays import Floats
from ssm.methods.filtering.gaussian.belief import Belief, Limits, Linearised
from ssm.methods.filtering.gaussian.smoothing import Link
from ssm.methods.filtering.gaussian.square_root import SquareRootForm
from ssm.methods.questions.tangents import Smoothed, Tangent
from ssm.system.evaluation import wrap

_STREAM = 3  # apart from the stream of a search that shares the seed


class Request(NamedTuple):
    run: Smoothed
    paths: int
    seed: int


def draw_given_data(request: Request) -> Floats:
    """Paths (rows, count, n). A direction that no data reach stays at its mean."""
    run, count, seed = request
    system, (start, cov), generator = run.problem.system, run.start(), np.random.default_rng([seed, _STREAM])
    with np.errstate(all="ignore"):
        links = _links(run, start, cov)
    paths, sources = (
        np.empty((len(links), count, system.n)),
        generator.standard_normal((links[-1].loads.shape[1], count)),
    )
    sources[: links[-1].unseen] = 0
    for row, link in reversed(list(enumerate(links))):
        errors = link.loads @ sources + link.spent @ generator.standard_normal((link.spent.shape[1], count))
        paths[row], sources = run.smoothed[row] + errors[: system.n].T, errors[system.n :]
    return np.clip(wrap(paths, system.state_angles), start[1], start[2], out=paths)


def _links(run: Smoothed, start: Floats, cov: Floats) -> list[Link]:
    system, observed, endless = run.problem.system, run.problem.timeline.observed, np.full(len(cov), np.inf)
    limits = Limits(np.zeros(system.n, dtype=bool), -endless, endless, bounded=False)
    form = SquareRootForm(Belief(np.zeros(system.n), cov, system.diffuse), limits, linear=True, truncating=False)
    links = []
    for row, seen in enumerate(~np.isnan(observed)):
        for step in run.steps(row, start):
            form.predict(_centred(step))
        if seen.any():
            form.update(_centred(run.observation(row, run.predicted[row])), seen, np.zeros(seen.sum()))
        if row == len(observed) - 1:
            form.merge()
        links.append(Link.taken_from(form))
        if row % 256 == 0:
            progress.report("drawing paths", row / len(observed))
    return links


def _centred(tangent: Tangent) -> Linearised:
    return Linearised(np.zeros(len(tangent.value)), tangent.slope, tangent.noise)
