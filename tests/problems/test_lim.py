"""Lim, Kek and Leong (2022), against values from independent implementations."""

import re

import numpy as np
import pytest

import ssm
from ssm.problems.lim import backward_residual, least_squares, reproduce, squared_residuals

# J, the final x1 and x2, and the first u.
WITHOUT_NOISE = {
    "rd-growth-printed": (1105.641084, 771.036104, 500.516376, 1.975329),
    "rd-growth": (1114.672092, 780.740253, 506.284673, 1.730209),
    "rd-growth-optimum": (1098.818379, 753.020075, 488.859710, 3.060994),
    "rd-growth-nonnegative": (1099.177229, 754.305636, 489.706233, 3.019491),
    "rd-growth-linear": (1111.632855,),
}


def assert_mean(sample, reference, last_digit):
    """Within three standard errors of the difference from a sample as large, and the reference's rounding."""
    assert abs(sample.mean() - reference) <= 3 * sample.std() * np.sqrt(2 / sample.size) + last_digit / 2


def assert_sd(sample, reference):
    assert abs(sample.std() - reference) <= 3 * reference / np.sqrt(sample.size) + 0.5


@pytest.mark.parametrize("name", WITHOUT_NOISE)
def test_without_noise(name):
    run, expected = ssm.control(name), WITHOUT_NOISE[name]
    found = [run["objective"], *run["states"][-1], run["controls"][0, 0]]
    np.testing.assert_allclose(found[: len(expected)], expected, rtol=1e-6)


@pytest.mark.parametrize("name", ["rd-growth-ekf", "rd-growth-ukf"])
def test_sample_figures(name):
    run = ssm.control(name, runs=10_000, seed=2)
    assert_mean(run["estimated_objective"], 1114, 1)
    assert_sd(run["estimated_objective"], 168)
    assert_mean(run["estimated_objective"] <= 883, 0.08, 0.01)
    assert_mean(squared_residuals(run, "predicted").mean("time"), 261, 1)
    assert_mean(squared_residuals(run, "filtered").mean("time"), 38.2, 0.1)


def test_a_quarter_of_the_noise():
    run = ssm.control("rd-growth-quiet", runs=2000, seed=2)
    assert_mean(run["estimated_objective"], 1107, 1)
    assert_sd(run["estimated_objective"], 42)
    assert_mean(squared_residuals(run, "predicted").mean("time"), 16.43, 0.01)
    assert_mean(squared_residuals(run, "filtered").mean("time"), 2.377, 0.001)


def test_the_least_squares_error_is_half_the_squared_standardised_innovations():
    run = ssm.control("rd-growth-ekf", seed=0)
    squares = (run["innovation"] / run["predicted_observation_sd"])[:-1] ** 2
    np.testing.assert_allclose(least_squares(run), squares.sum() / 2, rtol=1e-10)


def test_the_two_costate_equations_agree_on_the_linear_plant():
    run = ssm.control("rd-growth-linear")
    np.testing.assert_allclose(backward_residual(run.rename(states="predicted_mean")), 0, atol=1e-9)


def test_the_report(tmp_path):
    report = reproduce(tmp_path, None, False).read_text(encoding="utf-8")
    images = re.findall(r"\]\((.+?\.png)\)", report)
    assert len(images) == 6
    assert all((tmp_path / image).is_file() for image in images)
    assert "| EKF4SC | printed | 883.5321 | 828.2637 | 16.56527 |" in report
    assert all(f"| {values[0]} |" in report for values in WITHOUT_NOISE.values())
    assert "| printed, for both | 707.10 | 438.27 |" in report
    assert "is 85.4% below its predicted one" in report
    assert ssm.open(tmp_path / "rd-growth-ukf.nc").attrs["backend"] == "filterpy"
    assert ssm.open(tmp_path / "rd-growth-ukf-runs.nc").sizes["run"] == 1000
