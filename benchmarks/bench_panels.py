"""Many short series: the compiled filter beside simdkalman and dynamax under vmap."""

import timing

timing.one_core()

import functools
import warnings

import models
import numpy as np
import peers
import simdkalman
from numpy.testing import assert_allclose

import ssm

SERIES, STEPS = 10_000, 100


def as_panel(spec):
    return ssm.load({**spec, "data": {"series": "unit"}})


def linear():
    y = ssm.simulate({**models.TREND, "time": {"end": STEPS - 1}}, seed=0, runs=SERIES).observations.values
    y[np.random.default_rng(0).random(y.shape) < 0.1] = np.nan
    ours = functools.partial(ssm.filter, as_panel(models.TREND), models.table(["y"], y), smooth=False)
    peer = simdkalman.KalmanFilter(np.array([[1.0, 1], [0, 1]]), np.diag([0.5, 0.01]), np.array([[1.0, 0]]), 1.0)
    start = {"initial_value": np.zeros(2), "initial_covariance": 100 * np.eye(2)}
    theirs = functools.partial(peer.compute, y[..., 0], 0, **start, smoothed=False, filtered=True, log_likelihood=True)
    assert_allclose(ours().filtered_mean, theirs().filtered.states.mean, rtol=1e-8, atol=1e-9)
    work = f"{SERIES:,} linear series with gaps: against simdkalman"
    timing.report_speedup(work, *timing.best_times(ours, theirs), at_least=4)


def nonlinear(case):
    y = case.sample(STEPS, runs=SERIES)
    ours = functools.partial(ssm.filter, as_panel(case.spec), case.table(y), smooth=False)
    theirs, run = peers.dynamax_filter(case, y, "ekf"), ours()
    assert (abs(run.filtered_mean - np.asarray(theirs())) < 2e-3 * run.filtered_sd).all()
    work = f"{SERIES:,} pendulums: against dynamax under vmap"
    timing.report_speedup(work, *timing.best_times(ours, theirs), at_least=2)


def countries():
    warnings.simplefilter("ignore", ssm.RunWarning)
    (seconds,) = timing.best_times(functools.partial(ssm.filter, "solow-forecast"))
    timing.report("All of pwt91: solow-forecast, read, filtered and smoothed", seconds, at_most=1, unit="s")


if __name__ == "__main__":
    linear()
    nonlinear(models.pendulum())
    countries()
