"""Hamilton's filter (1989, section 4), for a model with regimes and no states. It is exact, for any distribution:

predicted[j] = Σ filtered[i] P[i, j]      filtered[j] = predicted[j] p(y | j) / p(y | earlier rows)
"""

import numpy as np

from ssm import progress
from ssm.arrays import Flags, Floats
from ssm.methods.filtering.gaussian.belief import Stop
from ssm.methods.filtering.problem import Failure, FilterArrays, FilterProblem
from ssm.methods.filtering.regimes.chain import Chain, History
from ssm.methods.filtering.regimes.mixtures import mixed, normalised
from ssm.methods.filtering.regimes.smoothing import smooth
from ssm.system.densities import density_program
from ssm.system.evaluation import evaluate

_ROWS_PER_REPORT = 1024


def hamilton_filter(problem: FilterProblem) -> FilterArrays:
    arrays = FilterArrays.empty(problem, smoothed=problem.smooth)
    history = History.empty(problem) if problem.smooth else None
    for series in range(problem.timeline.count):
        with np.errstate(all="ignore"):
            try:
                chain = Chain(problem, series)
            except Stop as stop:
                arrays.failures[series] = stop.args[0], 0, stop.args[1]
            else:
                first, end = problem.timeline.starts[series : series + 2]
                filter_rows(problem, chain, first, end, arrays, history)
    return smooth(problem, arrays, history) if history else arrays


def filter_rows(
    problem: FilterProblem, chain: Chain, first: int, end: int, arrays: FilterArrays, history: History | None
) -> None:
    system, line, series = problem.system, problem.timeline, chain.series
    predicted, filtered, rows, row = arrays.predicted_probability, arrays.filtered_probability, slice(first, end), first
    assert predicted is not None
    assert filtered is not None
    try:
        program, clock = density_program(system), (line.t[rows], system.nominal_step)
        laws = [
            evaluate(program, np.empty((0, end - first)), (line.signals[rows].T, each, clock), line.observed[rows].T)
            for each in chain.parameters
        ]
        means, variances, densities = np.reshape(laws, (chain.count, 3, system.m, -1)).transpose(1, 3, 0, 2)
        faulty = ~np.isfinite(means) | np.isnan(variances) | np.isnan(densities)
        for row in range(first, end):
            for stage, (_, pairs) in enumerate(chain.stages(row)):
                origins, chain.logarithms = normalised(pairs)
                if history:
                    history.origins[history.stages[row] + stage] = origins
            predicted[row], live = np.exp(chain.logarithms), chain.logarithms > -np.inf
            _require_defined(means[row - first, live], faulty[row - first, live])
            joint = np.where(live, chain.logarithms + densities[row - first].sum(axis=1), -np.inf)
            filtered[row], loglik = normalised(joint)
            if loglik == -np.inf:
                raise Stop(Failure.IMPOSSIBLE, int(densities[row - first, live.argmax()].argmin()))
            chain.logarithms = joint - loglik
            arrays.loglik_step[row] = 0.0 if np.isnan(line.observed[row]).all() else loglik
            if row % _ROWS_PER_REPORT == 0:
                progress.report("filtering", row / len(line))
    except Stop as stop:
        arrays.failures[series] = stop.args[0], row - first, stop.args[1]
        return
    moments = mixed(predicted[rows], means, variances, system.observation_angles)
    arrays.predicted_observation[rows], arrays.predicted_observation_sd[rows] = moments


def _require_defined(means: Floats, faulty: Flags) -> None:
    for regime, index in np.argwhere(faulty)[:1]:
        raise Stop(Failure.OBSERVATION_VARIANCE if np.isfinite(means[regime, index]) else Failure.OBSERVATION, index)
