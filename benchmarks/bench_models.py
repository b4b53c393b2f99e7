"""Models of the size that people fit, beside statsmodels, dynamax and a loop in numba.

`python benchmarks/bench_models.py fit-factor lorenz96-40` runs those rows alone, as does `make bench ONLY=models:busy`.
"""

import os
import sys

import timing

CORES = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else None
DEFAULT_THREADS = sys.argv[1:] == ["--default-threads"]
if not DEFAULT_THREADS:
    os.environ |= timing.ONE_THREAD
    timing.one_core()

import functools
import subprocess
import warnings

import models
import numba
import numpy as np
import pandas as pd
import statsmodels.api as sm
from numpy.testing import assert_allclose

import ssm

SEASONAL = ["noise", "level_variance", "season_variance"]


def compare_fits(work, spec, table, peer, judge, order, *, at_least, **settings):
    """`judge` is the peer's exact likelihood, which takes our estimates in `order`. Each side has its own start."""
    ours = functools.partial(ssm.fit, ssm.load(spec), table)
    theirs = functools.partial(peer.fit, disp=False, **settings)
    run = ours()
    assert run.stop_reason == "converged"
    lead = judge(run.estimate.sel(parameter=order).values) - judge(theirs().params)
    assert lead > -1e-7, f"our maximum is {-lead:.3g} below the peer's"
    timing.report_speedup(work, *timing.best_times(ours, theirs, repeats=3), at_least=at_least)


def seasonal(period, rows, variances=None):
    """A level and a seasonal of dummies: its spec, its data, and statsmodels' class for it."""
    rng, season = np.random.default_rng(0), list(np.sin(2 * np.pi * np.arange(period - 1) / period) * 3)
    for _ in range(rows):
        season.append(-sum(season[1 - period :]) + 0.2 * rng.standard_normal())
    y = np.cumsum(0.5 * rng.standard_normal(rows)) + season[-rows:] + rng.standard_normal(rows)
    spec = {
        "format": 1,
        "parameters": {
            name: {"value": value, "estimate": True, "min": 0}
            for name, value in zip(SEASONAL, variances or (1, 1, 1), strict=True)
        },
        "components": {"level": {"kind": "level"}, "season": {"kind": "seasonal", "period": period}},
        "observations": {"y": "level + season"},
        "observation_variance": {"y": "noise"},
    }
    return spec, pd.DataFrame({"y": y}), functools.partial(sm.tsa.UnobservedComponents, y, "llevel", seasonal=period)


def fit_seasonal(period, rows, at_least):
    spec, table, peer = seasonal(period, rows)
    work = f"fit, level and seasonal of {period}, {rows} rows: UnobservedComponents"
    compare_fits(work, spec, table, peer(), peer(use_exact_diffuse=True).loglike, SEASONAL, at_least=at_least)


def smooth_seasonal(period, rows):
    variances = [1, 0.25, 0.04]
    spec, table, peer = seasonal(period, rows, variances)
    ours = functools.partial(ssm.filter, ssm.load(spec), table, backend="numba")
    theirs = functools.partial(peer(use_exact_diffuse=True).smooth, variances, cov_type="none")
    assert_allclose(ours().smoothed_mean.sel(state="level"), theirs().smoothed_state[0], rtol=1e-8, atol=1e-8)
    work = f"Smoothing, level and seasonal of {period}, {rows} rows: statsmodels"
    timing.report_speedup(work, *timing.best_times(ours, theirs), at_least=3)


def fit_factor(series=20, rows=400):
    rng, factor = np.random.default_rng(0), np.zeros(rows)
    for t in range(1, rows):
        factor[t] = 0.7 * factor[t - 1] + rng.standard_normal()
    y = np.outer(factor, rng.uniform(0.5, 1.5, series))
    y += rng.uniform(0.5, 1.2, series) * rng.standard_normal(y.shape)
    spec = {
        "format": 1,
        "sets": {"i": series},
        "parameters": {
            "loading[i]": {"value": 0.5, "estimate": True},
            "noise[i]": {"value": 1, "estimate": True, "min": 0},
            "persistence": {"value": 0.5, "estimate": True, "min": -1, "max": 1},
        },
        "states": {"factor": {"variance": "stationary"}},
        "dynamics": {"factor": "persistence * factor"},
        "process_variance": {"factor": 1},
        "observations": {"y[i]": "loading[i] * factor"},
        "observation_variance": {"y[i]": "noise[i]"},
    }
    members = range(1, series + 1)
    order = [*(f"{name}[{i}]" for name in ("loading", "noise") for i in members), "persistence"]
    table, peer = pd.DataFrame(y, columns=[f"y[{i}]" for i in members]), sm.tsa.DynamicFactor(y, 1, 1)
    work = f"fit, one factor, {series} series, {rows} rows: DynamicFactor"
    compare_fits(work, spec, table, peer, peer.loglike, order, at_least=10, maxiter=1000)


def fit_airline(rows=144):
    """Simulated from Box and Jenkins's estimates."""
    ar, ma = (np.convolve([1, -a], [1, *[0] * 11, -b]) for a, b in ((1, 1), (0.4, 0.6)))
    y = 5 + sm.tsa.arma_generate_sample(ar, ma, rows, 0.037, np.random.default_rng(0).standard_normal, burnin=24)
    spec = {
        "format": 1,
        "parameters": {"x_ma1": {"value": 0}, "x_seasonal_ma1": {"value": 0}, "x_variance": {"value": 0.01}},
        "components": {"x": {"kind": "arima", "order": [0, 1, 1], "seasonal": [0, 1, 1, 12]}},
        "observations": {"y": "x"},
    }
    peer = functools.partial(sm.tsa.SARIMAX, y, order=(0, 1, 1), seasonal_order=(0, 1, 1, 12))
    work, table = f"fit, the airline model, {rows} rows: SARIMAX", pd.DataFrame({"y": y})
    judge = peer(simple_differencing=True).loglike
    compare_fits(work, spec, table, peer(), judge, list(spec["parameters"]), at_least=3)


def against_dynamax(work, case, y, at_least):
    import peers

    ours = functools.partial(ssm.filter, case.model, case.table(y), method="ekf", backend="numba", smooth=False)
    theirs, run = peers.dynamax_filter(case, y, "ekf"), ours()
    # dynamax adds 1e-9 to the diagonal of each matrix that it inverts, so agreement stops there.
    assert (abs(run.filtered_mean - np.asarray(theirs())) < 2e-3 * run.filtered_sd).all()
    timing.report_speedup(work, *timing.best_times(ours, theirs, repeats=3), at_least=at_least)


def lorenz96(states, steps=2000):
    case = models.lorenz96(states)
    against_dynamax(f"EKF, Lorenz-96, {states} states, {steps:,} steps: dynamax", case, case.sample(steps), 3)


def long_ekf(case, at_least, setting=""):
    case = case()
    against_dynamax(f"EKF, {case.name}{setting}: dynamax", case, case.sample(100_000), at_least)


def busy():
    """Threads are chosen as a process starts, so this row takes a new one. Its rivals fill all cores but one."""
    env = {name: value for name, value in os.environ.items() if name not in timing.ONE_THREAD}
    if CORES:
        os.sched_setaffinity(0, CORES)
    count = max(len(CORES or range(os.cpu_count())) - 1, 1)
    rivals = [subprocess.Popen([sys.executable, "-c", "while True: pass"]) for _ in range(count)]
    try:
        subprocess.run([sys.executable, __file__, "--default-threads"], env=env, check=True)
    finally:
        for rival in rivals:
            rival.kill()
            rival.wait()
        timing.one_core()


@numba.njit
def lorenz63_loop(steps, dt):
    def rate(x, y, z):
        return 10 * (y - x), x * (28 - z) - y, x * y - 8 / 3 * z

    path, x, y, z = np.empty((steps + 1, 3)), 1.0, 1.0, 1.0
    for t in range(steps + 1):
        path[t, 0], path[t, 1], path[t, 2] = x, y, z
        a = rate(x, y, z)
        b = rate(x + dt / 2 * a[0], y + dt / 2 * a[1], z + dt / 2 * a[2])
        c = rate(x + dt / 2 * b[0], y + dt / 2 * b[1], z + dt / 2 * b[2])
        d = rate(x + dt * c[0], y + dt * c[1], z + dt * c[2])
        x += dt / 6 * (a[0] + 2 * b[0] + 2 * c[0] + d[0])
        y += dt / 6 * (a[1] + 2 * b[1] + 2 * c[1] + d[1])
        z += dt / 6 * (a[2] + 2 * b[2] + 2 * c[2] + d[2])
    return path


def simulate(steps=100_000, dt=0.01):
    spec = {
        "format": 1,
        "time": {"kind": "continuous", "step": dt, "end": steps * dt},
        "states": {"x": 1, "y": 1, "z": 1},
        "dynamics": {"x": "10 * (y - x)", "y": "x * (28 - z) - y", "z": "x * y - 8 / 3 * z"},
    }
    ours, theirs = functools.partial(ssm.simulate, ssm.load(spec)), functools.partial(lorenz63_loop, steps, dt)
    assert_allclose(ours().states[:1000], theirs()[:1000], atol=1e-8)  # later, chaos magnifies the rounding
    work = f"simulate, Lorenz-63, {steps:,} steps: a loop in numba"
    timing.report_speedup(work, *timing.best_times(ours, theirs), at_least=0.3)


ROWS = {
    "fit-monthly": lambda: fit_seasonal(12, 240, at_least=2),
    "fit-weekly": lambda: fit_seasonal(52, 520, at_least=4),
    "fit-factor": fit_factor,
    "fit-airline": fit_airline,
    "smooth-monthly": lambda: smooth_seasonal(12, 240),
    "smooth-weekly": lambda: smooth_seasonal(52, 520),
    **{f"lorenz96-{states}": functools.partial(lorenz96, states) for states in (20, 40, 100)},
    "pendulum": lambda: long_ekf(models.pendulum, 13),
    "solow": lambda: long_ekf(models.solow, 10),
    "simulate": simulate,
    "busy": busy,
}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if DEFAULT_THREADS:
        long_ekf(models.pendulum, 13, ", default threads, other cores busy")
    elif unknown := set(sys.argv[1:]) - set(ROWS):
        sys.exit(f"No row {', '.join(unknown)}. Choose from: {', '.join(ROWS)}.")
    else:
        for name in sys.argv[1:] or ROWS:
            ROWS[name]()
