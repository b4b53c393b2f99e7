"""Estimated switch times and breaks, against closed forms and exhaustive searches."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import curve_fit

import ssm

CASE = Path(__file__).parents[2] / "cases" / "switch-time.yaml"
T = np.arange(60.0)


def tank(t, a, k, switch):
    return a / k * (np.exp(-k * np.maximum(t - switch, 0)) - np.exp(-k * t))


def free(value, low=None, high=None):
    return {"value": value, "estimate": True} | ({} if low is None else {"min": low, "max": high})


def test_invert_gives_a_switch_time_and_its_error():
    data, run = pd.read_csv(CASE.with_suffix(".csv")), ssm.invert(CASE, seed=1)
    estimate, covariance = curve_fit(tank, data["t"], data["y"], [2, 0.3, 7.2])
    assert_allclose(run["estimate"], estimate, rtol=1e-6)
    assert_allclose(run["standard_error"], np.sqrt(covariance.diagonal()), rtol=1e-4)
    assert_allclose([run["estimate"][2], run["standard_error"][2]], [7.296, 0.055], atol=5e-4)


@pytest.mark.parametrize("start", [1, 7, 14])
def test_fit_gives_a_switch_time_and_its_error(start):
    data, run = pd.read_csv(CASE.with_suffix(".csv")), ssm.fit(CASE, parameters={"T": start})
    estimate, covariance = curve_fit(tank, data["t"], data["y"], [2, 0.3, 7.2], np.full(41, 0.15), absolute_sigma=True)
    assert_allclose(run["estimate"], estimate, rtol=1e-6)
    # The observed information differs a little from the expected.
    assert_allclose(run["standard_error"], np.sqrt(covariance.diagonal()), rtol=0.02)
    assert (run["stop_reason"], run["loglik"]) == ("converged", pytest.approx(28.434, abs=1e-3))


@pytest.mark.parametrize("seed", [1, 4, 8])
def test_a_switch_at_the_very_time_of_a_row_keeps_an_honest_error(seed):
    t = np.arange(41) / 2
    run = ssm.fit(
        CASE, pd.DataFrame({"t": t, "y": tank(t, 2, 0.3, 7.5) + np.random.default_rng(seed).normal(0, 0.15, 41)})
    )
    assert_allclose(run["estimate"][2], 7.5, atol=1e-4)
    x = run["estimate"].to_numpy() + np.array([0, 0, 1e-3])
    slopes = np.array([tank(t, *(x + move)) - tank(t, *x) for move in 1e-7 * np.eye(3)]) / 1e-7
    assert_allclose(run["standard_error"], 0.15 * np.sqrt(np.linalg.inv(slopes @ slopes.T).diagonal()), rtol=0.05)


def test_exact_data_with_a_switch_on_the_grid_has_the_right_sensitivity():
    t = np.arange(41) / 2
    run = ssm.invert(CASE, pd.DataFrame({"t": t, "y": tank(t, 2, 0.3, 7.3)}), seed=1)
    assert_allclose(run["estimate"], [2, 0.3, 7.3], rtol=1e-9)
    slopes = run["sensitivity"].sel(parameter="T").squeeze()
    assert_allclose(slopes, 2 * np.exp(-0.3 * (t - 7.3)) * (t > 7.3), atol=1e-8)


BREAKS = {
    "observation": ({"k": "k"}, "a + k + b * (t > T)", 0),
    "dynamics": ({"k": "where(t + 1 > T, b, 0)"}, "a + k", 0),
    "input": ({"k": "k"}, "a + k + b * (u > T)", 100),
}


@pytest.mark.parametrize("verb", ["fit", "invert"])
@pytest.mark.parametrize("place", BREAKS)
def test_a_break_in_discrete_time_is_put_on_the_best_step(place, verb):
    dynamics, equals, offset = BREAKS[place]
    y = 1 - 0.8 * (T > 41) + 0.5 * np.random.default_rng(3).standard_normal(60)
    best = min(range(1, 60), key=lambda i: y[:i].var() * i + y[i:].var() * (60 - i))
    bounds = (offset, offset + 59) if verb == "invert" else ()
    model = {
        "format": 1,
        "parameters": {"a": free(0, -5, 5), "b": free(1, -5, 5), "T": free(offset + 5, *bounds)},
        "inputs": ["u"],
        "states": {"k": 0},
        "dynamics": dynamics,
        "observations": {"y": equals},
        "observation_variance": {"y": 0.25},
    }
    with pytest.warns(ssm.RunWarning, match=f"step function.* from {offset + best - 1} to {offset + best}\\.") as said:
        run = getattr(ssm, verb)(model, pd.DataFrame({"t": T, "u": T + 100, "y": y}), seed=0)
    assert len(said) == 1
    assert_allclose(run["estimate"], [y[:best].mean(), y[best:].mean() - y[:best].mean(), offset + best - 0.5], 1e-6)
    assert np.isnan(run["standard_error"]).to_numpy().tolist() == [False, False, True]
