"""The smoothers of the ensemble and particle filters, which go back over the members that a backend hands them."""

from collections.abc import Callable, Iterator

import numpy as np

from ssm import progress
from ssm.methods.filtering.ensembles.cloud import Cloud, Series
from ssm.methods.filtering.ensembles.particles import smooth_particles
from ssm.methods.filtering.ensembles.regression import smooth_ensemble
from ssm.methods.filtering.problem import Estimates, FilterArrays, FilterProblem
from ssm.methods.filtering.scores import QUANTILES

__all__ = ["Cloud", "smooth"]

_STREAM = 5  # apart from the other streams of the seed


def smooth(problem: FilterProblem, arrays: FilterArrays, backwards: Callable[[int], Iterator[Cloud]]) -> None:
    """Complete a filter's arrays. `backwards` gives the rows of a series, from the last to the first."""
    system, line, weighted = problem.system, problem.timeline, problem.method == "pf"
    arrays.smoothed = Estimates.empty(len(line), system.n, full=problem.full_covariance)
    assert problem.seeds is not None
    shapes: dict[str, tuple[int, ...]] = {"paths": (problem.paths, system.n)} if problem.paths else {}
    if weighted:
        shapes |= {f"{stage}_quantile": (system.n, len(QUANTILES)) for stage in ("filtered", "smoothed")}
        shapes |= {"predicted_observation_quantile": (system.m, len(QUANTILES)), "lookahead": (), "effective": ()}
    arrays.of_members = {name: np.full((len(line), *shape), np.nan) for name, shape in shapes.items()}
    settled = line.past_data() | np.roll(line.past_data(), -1)
    settled[line.starts[1:] - 1] = True

    def reporting(index: int) -> Iterator[Cloud]:
        for cloud in backwards(index):
            progress.report("smoothing", (line.starts[index] + line.starts[index + 1] - 1 - cloud.row) / len(line))
            yield cloud

    for index in np.flatnonzero(arrays.failures[:, 0] == 0).tolist():
        series = Series(problem, arrays, index, settled, np.random.default_rng([problem.seeds[index], _STREAM]))
        with np.errstate(all="ignore"):
            (smooth_particles if weighted else smooth_ensemble)(series, reporting(index))
    # No later data bear on these rows.
    named = arrays.named() | arrays.of_members
    for name in (name for name in named if name.startswith("smoothed_")):
        named[name][settled] = named[name.replace("smoothed", "filtered")][settled]
