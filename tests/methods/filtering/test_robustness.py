"""Covariances over a million steps."""

import math

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import solve_discrete_are

import ssm

STEPS = 1_000_000
LARGE, SMALL = 1e6, 1e-6


def constant_acceleration(noise):
    """Position is 1e12 times the size of acceleration, and position plus speed is what is seen."""
    return {
        "format": 1,
        "states": {
            "p": {"initial": 0, "variance": LARGE**2},
            "v": {"initial": 0, "variance": 1},
            "a": {"initial": 0, "variance": SMALL**2},
        },
        "dynamics": {"p": f"0.99 * p + {LARGE} * v", "v": f"0.9 * v + a / {SMALL}", "a": "0.8 * a"},
        "observations": {"y": f"p / {LARGE} + 2 * v"},
        "process_variance": {"a": SMALL**2, "v": 0.1},
        "observation_variance": {"y": noise},
    }


@pytest.mark.parametrize(("method", "noise"), [("ekf", 0), ("ukf", 1e-12), ("ekf", 1)])
@pytest.mark.long
def test_a_million_steps_stay_symmetric_semidefinite_and_on_the_riccati_solution(method, noise):
    y = np.random.default_rng(0).normal(size=STEPS)
    y[np.random.default_rng(1).integers(0, STEPS // 2, 1000)] = np.nan
    run = ssm.filter(constant_acceleration(noise), pd.DataFrame({"y": y}), method=method, backend="numba")
    units = np.outer([LARGE, 1, SMALL], [LARGE, 1, SMALL])
    for stage in ("predicted", "filtered", "smoothed"):
        cov = run[f"{stage}_cov"].values
        assert (cov == cov.transpose(0, 2, 1)).all()
        np.linalg.cholesky(cov / units + 1e-12 * np.eye(3))
    F = np.array([[0.99, 1, 0], [0, 0.9, 1], [0, 0, 0.8]])
    steady = solve_discrete_are(F.T, np.array([[1.0], [2], [0]]), np.diag([0, 0.1, 1]), np.array([[noise]]))
    assert_allclose(run.predicted_cov[-1] / units, steady, rtol=1e-8, atol=1e-10)


def test_a_nonlinear_model_observed_exactly_for_a_million_steps():
    spec = {
        "format": 1,
        "states": {"x": {"initial": 0.1, "variance": 0.01}, "v": {"initial": 0, "variance": 0.01}},
        "dynamics": {"x": "x + 0.1 * v", "v": "0.9 * v - 0.1 * sin(x)"},
        "observations": {"y": "x"},
        "process_variance": {"v": 1e-3},
    }
    shocks = np.random.default_rng(0).normal(0, 0.03, STEPS - 1).tolist()
    path = [(0.1, 0.0)]
    for shock in shocks:
        x, v = path[-1]
        path.append((x + 0.1 * v, 0.9 * v - 0.1 * math.sin(x) + shock))
    truth = np.array(path)
    run = ssm.filter(spec, pd.DataFrame({"y": truth[:, 0]}), backend="numba")
    assert (np.linalg.eigvalsh(run.filtered_cov.values) >= 0).all()
    # Two exact positions give the speed between them.
    assert abs(run.smoothed_mean - truth)[:-1].max() < 1e-10
    assert run.smoothed_sd[:-1].max() < 1e-8
