"""A field is filtered like any other state."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ssm

NODES, PLACES, TIMES = np.linspace(0, 1, 9), [0.1, 0.5, 0.93], [0.2, 0.33, 0.6]
HEAT = {
    "format": 1,
    "time": {"kind": "continuous", "step": 0.1, "start": 0},
    "space": {"x": {"from": 0, "to": 1, "nodes": 9}},
    "states": {"k": {"initial": "x", "variance": 0.5}},
    "dynamics": {"k": "0.1 * laplacian(k)"},
    "observations": {"y": "k"},
    "process_variance": {"k": 0.2},
    "observation_variance": {"y": 0.05},
}
VALUES = np.array([[0.4, 0.1, 1.5], [0.6, np.nan, 1.1], [0.2, 0.5, 0.9]])
DATA = pd.DataFrame({"time": np.repeat(TIMES, 3), "x": np.tile(PLACES, 3), "y": VALUES.ravel()})


def kalman():
    """Backward Euler, with measurements between nodes and between steps."""
    second = np.eye(9, k=1) + np.eye(9, k=-1) - 2 * np.eye(9)
    second[0, 1] = second[-1, -2] = 2
    blend = np.array([np.interp(PLACES, NODES, unit) for unit in np.eye(9)]).T
    mean, cov = NODES, 0.5 * np.eye(9)
    for values, (steps, dt) in zip(VALUES, [(2, 0.1), (2, 0.065), (3, 0.09)], strict=True):
        F = np.linalg.inv(np.eye(9) - dt * 0.1 * 64 * second)
        for _ in range(steps):
            mean, cov = F @ mean, F @ cov @ F.T + 0.2 * dt * np.eye(9)
        H = blend[seen := np.isfinite(values)]
        K = cov @ H.T @ np.linalg.inv(H @ cov @ H.T + 0.05 * np.eye(len(H)))
        mean, cov = mean + K @ (values[seen] - H @ mean), cov - K @ H @ cov
    return mean, np.sqrt(np.diag(cov))


@pytest.mark.parametrize("scheme", ["imex", "implicit"])
@pytest.mark.parametrize(
    ("options", "error"),
    [
        ({"backend": "filterpy"}, 1e-12),
        ({"backend": "numba"}, 1e-12),
        ({"method": "enkf", "particles": 20_000, "seed": 0}, 0.01),
    ],
)
def test_against_a_textbook_kalman_filter(scheme, options, error):
    run = ssm.filter({**HEAT, "time": {**HEAT["time"], "scheme": scheme}}, DATA, **options).sel(time=0.6, state="k")
    assert_allclose([run["filtered_mean"], run["filtered_sd"]], kalman(), atol=error, rtol=0)


@pytest.mark.parametrize(("nodes", "options"), [(26, {}), (201, {"method": "enkf", "particles": 400, "seed": 0})])
def test_a_front_is_found_between_the_measurements(tmp_path, nodes, options):
    """The filter starts a tenth of the domain away from the front, and sees only six places."""
    grid = {"extends": "spatial-solow", "space": {"x": {"nodes": nodes}}, "time": {"end": 3}}
    truth = ssm.simulate(grid, noise=False)["states"].sel(time=3, method="nearest")
    ssm.simulate(grid, times=0.3 * np.arange(1, 11), places=np.linspace(0.1, 0.9, 6), seed=1, table=tmp_path / "k.csv")
    guess = {
        **grid,
        "states": {"k": {"initial": "min(max(25 * (x - 0.4), 0), 10)", "variance": 4 * nodes / 26, "min": 0}},
        "process_variance": {"k": nodes / 26},
        "observation_variance": {"k": "0.01 + (0.1 * k)^2"},
    }
    alone = ssm.simulate(guess, noise=False)["states"].sel(time=3, method="nearest")
    run = ssm.filter(guess, tmp_path / "k.csv", **options).isel(time=-1)
    miss = run["filtered_mean"] - truth
    assert (miss**2).mean() < 0.1 * ((alone - truth) ** 2).mean()
    assert (abs(miss) < 3 * run["filtered_sd"]).all()
