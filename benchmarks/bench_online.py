"""One measurement at a time: `ssm.online` beside filterpy's `KalmanFilter`."""

import timing

timing.one_core()

import numpy as np
import psutil
from filterpy.kalman import KalmanFilter
from numpy.testing import assert_allclose

import ssm

PLANE = {
    "format": 1,
    "states": {name: {"initial": 0, "variance": 1} for name in ("x", "y", "u", "v")},
    "dynamics": {"x": "x + 0.1 * u", "y": "y + 0.1 * v", "u": "u", "v": "v"},
    "observations": {"east": "x", "north": "y"},
    "process_variance": dict.fromkeys(("x", "y", "u", "v"), 0.01),
    "observation_variance": {"east": 1, "north": 1},
}
ROWS = list(np.random.default_rng(0).normal(size=(400, 2)))


def steps(work, rows, at_least=None, **options):
    live, peer = ssm.online(PLANE, **options), KalmanFilter(4, 2)
    peer.F, peer.H, peer.Q = np.eye(4) + 0.1 * np.eye(4, k=2), np.eye(2, 4), 0.01 * np.eye(4)
    live.step()

    def ours():
        for row in rows:
            live.step(row)

    def theirs():
        for row in ROWS:
            peer.predict()
            peer.update(row)

    times = timing.best_times(ours, theirs)
    assert_allclose(live.mean, peer.x[:, 0], rtol=1e-10)
    timing.report_speedup(f"A step {work}: against filterpy", *(each / len(rows) for each in times), at_least=at_least)


def memory():
    live = ssm.online(PLANE, history=False)
    sizes = []
    for repeats in (5, 2500):
        for _ in range(repeats):
            for row in ROWS:
                live.step(row)
        sizes.append(psutil.Process().memory_info().rss)
    timing.report("Memory gained over a million steps", (sizes[1] - sizes[0]) / 1e6, at_most=0.5, unit="MB")


steps("with an array", ROWS, at_least=3)
steps("by name", [{"east": east, "north": north} for east, north in ROWS])
steps("on the filterpy backend", ROWS, backend="filterpy")
memory()
