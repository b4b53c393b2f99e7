"""What the likelihood's gradient costs beside the likelihood, and at ten times the rows."""

import timing

timing.one_core()

import functools
import tracemalloc

import models
import numpy as np

import ssm
from ssm.methods.estimation.likelihood import gradient_of, likelihood_of
from ssm.verbs.filter.setup import set_up
from ssm.verbs.job import Job

FACTOR = {
    "format": 1,
    "sets": {"i": 20},
    "parameters": {"loading[i]": 0.8, "noise[i]": 0.5, "persistence": 0.7},
    "states": {"factor": {"variance": "stationary"}},
    "dynamics": {"factor": "persistence * factor"},
    "process_variance": {"factor": 1},
    "observations": {"y[i]": "loading[i] * factor"},
    "observation_variance": {"y[i]": "noise[i]"},
}
SEASONAL = {
    "format": 1,
    "parameters": {"level_variance": 0.25, "season_variance": 0.04, "noise": 1},
    "components": {"level": {"kind": "level"}, "season": {"kind": "seasonal", "period": 52}},
    "observations": {"y": "level + season"},
    "observation_variance": {"y": "noise"},
}
HAMILTON = {
    "format": 1,
    "sets": {"phase": 2},
    "regimes": {"phase": {"transition": [["p", "1 - p"], ["1 - q", "q"]]}},
    "parameters": {"p": 0.9, "q": 0.8, "mean[phase]": [1, -1], "noise[phase]": [0.5, 1]},
    "observations": {"y": "mean[phase]"},
    "observation_variance": {"y": "noise[phase]"},
}
KIM = HAMILTON | {
    "states": {"cycle": {"variance": "stationary"}},
    "dynamics": {"cycle": "0.7 * cycle + mean[phase]"},
    "process_variance": {"cycle": 1},
    "observations": {"y": "cycle"},
}
MODELS = {
    "a local linear trend": models.TREND,
    "a factor, 41 parameters": FACTOR,
    "a weekly seasonal": SEASONAL,
    "Hamilton's filter": HAMILTON,
    "Kim's filter": KIM,
}


def calls(spec, rows):
    """The likelihood and the gradient, and the memory that setting up and calling the second reserves."""
    table = ssm.simulate(spec | {"time": {"end": rows - 1}}, seed=0).observations.to_pandas()
    problem, first = set_up(Job("filter", spec, table, None, None, {})).problem, np.zeros(1, dtype=int)
    for _ in range(2):  # the first time compiles
        tracemalloc.start()
        gradient = functools.partial(gradient_of("numba", problem, first[:0]), problem.parameters, first)
        assert np.isfinite(gradient()[1]).all()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    return functools.partial(likelihood_of("numba", problem), problem.parameters, first), gradient, peak


if __name__ == "__main__":
    for name, spec in MODELS.items():
        (likelihood, gradient, low), (_, longer, high) = calls(spec, 5000), calls(spec, 50_000)
        alone, short, long = timing.best_times(likelihood, gradient, longer)
        timing.report(f"Gradient of {name}, in likelihoods", short / alone, at_most=5, detail=timing.duration(short))
        timing.report("  at ten times the rows: time", long / short, at_most=10)
        timing.report("  at ten times the rows: memory", high / low, at_most=10)
