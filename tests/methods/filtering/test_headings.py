"""An unknown heading in the ensemble and particle filters."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ssm

CASE = Path(__file__).parents[2] / "cases" / "enkf-heading.yaml"
GRID = np.linspace(-np.pi, np.pi, 720, endpoint=False)


def wrapped(angle):
    return (angle + np.pi) % (2 * np.pi) - np.pi


def test_the_ensemble_finds_the_heading_from_any_seed():
    model = ssm.load(CASE)
    last = [ssm.filter(model, method="enkf", seed=seed)["filtered_mean"][-1, 0] for seed in range(25)]
    assert_allclose(last, -2.836, atol=0.015)


def spec(observations, variance, prior=10):
    return {
        "format": 1,
        "states": {"h": {"initial": 2.5, "variance": prior, "angle": True}},
        "dynamics": {"h": "h"},
        "observations": observations,
        "process_variance": {"h": 0.01},
        "observation_variance": dict.fromkeys(observations, variance),
    }


def on_a_grid(data, residuals, variance):
    """The exact filter's means and standard deviations."""
    turns = 2 * np.pi * np.arange(-4, 5)[:, None]
    density, moments = np.exp(-((GRID + turns - 2.5) ** 2) / 20).sum(axis=0), []
    for row in data:
        density *= np.exp(-np.square(residuals(row)).sum(axis=0) / (2 * variance))
        density /= density.sum()
        mean = np.angle(density @ np.exp(1j * GRID))
        moments.append((mean, np.sqrt(density @ wrapped(GRID - mean) ** 2)))
        density = np.exp(-(wrapped(GRID[:, None] - GRID) ** 2) / 0.02) @ density
    return np.transpose(moments)


SENSORS = {
    "compass": ({"y": "h"}, lambda y: [wrapped(y[0] - GRID)]),
    "bearings": (
        {"a": {"equals": "1 - h", "angle": True}, "b": {"equals": "-2 - h", "angle": True}},
        lambda y: [wrapped(y[0] - 1 + GRID), wrapped(y[1] + 2 + GRID)],
    ),
    "sine and cosine": ({"s": "sin(h)", "c": "cos(h)"}, lambda y: [y[0] - np.sin(GRID), y[1] - np.cos(GRID)]),
}


@pytest.mark.parametrize("method", ["enkf", "pf"])
@pytest.mark.parametrize("sensor", SENSORS)
def test_against_the_exact_filter(sensor, method):
    observations, residuals = SENSORS[sensor]
    model = ssm.load(spec(observations, 0.04) | {"time": {"end": 4}})
    # Any Gaussian update errs where an observation curves: on these data ekf, started at the answer, does by 0.64.
    allowed = 0.5 if (sensor, method) == ("sine and cosine", "enkf") else 0.25
    for seed in range(6):
        data = ssm.simulate(model, seed=seed)
        mean, sd = on_a_grid(data["observations"].to_numpy(), residuals, 0.04)
        run = ssm.filter(model, data, method=method, seed=seed, particles=4000)
        assert np.abs(wrapped(run["filtered_mean"][:, 0] - mean) / sd).max() < allowed
        assert_allclose(run["filtered_sd"][:, 0], sd, rtol=0.15)


def test_a_reading_opposite_a_narrow_ensemble_does_not_split_it():
    run = ssm.filter(spec({"y": "h"}, 0.04, prior=0.04), pd.DataFrame({"y": [2.6 - np.pi]}), method="enkf", seed=0)
    assert_allclose(run["filtered_mean"][0, 0], 2.5 - (np.pi - 0.1) / 2, atol=0.1)
    assert_allclose(run["filtered_sd"][0, 0], 0.02**0.5, rtol=0.1)
