"""One long series: the compiled filters beside dynamax, filterpy, statsmodels and NumPy."""

import timing

timing.one_core()

import functools
import time
import warnings

import models
import numpy as np
import pandas as pd
import peers
from numpy.testing import assert_allclose

import ssm

STEPS = 100_000


def gaussian(case):
    y = case.sample(STEPS)
    for method, floor in (("ekf", 10), ("ukf", 6)):
        ours = functools.partial(ssm.filter, case.model, case.table(y), method=method, backend="numba", smooth=False)
        theirs, run = peers.dynamax_filter(case, y, method), ours()
        # dynamax adds 1e-9 to the diagonal of each matrix that it inverts, so agreement stops there.
        assert (abs(run.filtered_mean - np.asarray(theirs())) < 2e-3 * run.filtered_sd).all()
        times = timing.best_times(ours, theirs)
        timing.report_speedup(f"{method.upper()}, {case.name}: against dynamax", *times, at_least=floor)
        if method == "ekf":
            began = time.perf_counter()
            means = peers.filterpy_filter(case, y)()
            slow = time.perf_counter() - began
            assert_allclose(run.filtered_mean, means, rtol=1e-8, atol=1e-10)
            timing.report_speedup(f"EKF, {case.name}: against filterpy", times[0], slow, at_least=80)


def likelihood():
    from statsmodels.tsa.statespace.structural import UnobservedComponents

    from ssm.methods.estimation.likelihood import likelihood_of
    from ssm.verbs.filter.setup import set_up
    from ssm.verbs.job import Job

    y = ssm.simulate({**models.TREND, "time": {"end": STEPS - 1}}, seed=0).observations.values[:, 0]
    for steps, calls, floor in ((STEPS, 1, 5), (100, 200, None)):
        problem = set_up(Job("fit", models.TREND, pd.DataFrame({"y": y[:steps]}), None, None, {})).problem
        ours = functools.partial(likelihood_of("numba", problem), problem.parameters, np.zeros(1, dtype=int))
        peer = UnobservedComponents(y[:steps], "lltrend", loglikelihood_burn=0)
        peer.ssm.initialize_known(np.zeros(2), 100 * np.eye(2))
        theirs = functools.partial(peer.loglike, np.array([1, 0.5, 0.01]))
        assert_allclose(ours(), theirs(), rtol=1e-9)
        times = timing.best_times(*(lambda f=f, calls=calls: [f() for _ in range(calls)] for f in (ours, theirs)))
        work = f"Likelihood of a local linear trend, {steps:,} steps: statsmodels"
        timing.report_speedup(work, *(each / calls for each in times), at_least=floor)


def particles(case):
    y = case.sample(2000)
    ours = functools.partial(ssm.filter, case.model, case.table(y), method="pf", particles=10_000, seed=0, smooth=False)
    theirs, run = peers.numpy_particle_filter(case, y, 10_000), ours()
    assert np.sqrt((((run.filtered_mean - theirs()) / run.filtered_sd) ** 2).mean()) < 0.1
    times = timing.best_times(ours, theirs, repeats=3)
    timing.report_speedup("Particle filter, 10,000 particles, 2,000 steps: against NumPy", *times, at_least=2)


def first_use(case):
    """A constant that has never been seen makes a model that has never been compiled."""
    table = case.table(case.sample(100))
    warnings.simplefilter("ignore", ssm.RunWarning)
    for method in ("ekf", "ukf", "pf"):
        ssm.filter(case.model, table, method=method, backend="numba")
        nudge, spec = 1e-12 * (1 + np.random.default_rng().random()), dict(case.spec)
        for section in ("dynamics", "observations", "process_variance", "observation_variance"):
            spec[section] = {name: f"{value} + {nudge}" for name, value in spec[section].items()}
        began = time.perf_counter()
        ssm.filter(spec, table, method=method, backend="numba")
        timing.report(
            f"First use of a new model, {method}, {case.name}", time.perf_counter() - began, at_most=2, unit="s"
        )


if __name__ == "__main__":
    gaussian(models.pendulum())
    gaussian(models.solow())
    likelihood()
    particles(models.pendulum())
    first_use(models.solow())
