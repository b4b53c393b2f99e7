"""Estimates and their errors, against least squares on closed forms."""

import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.optimize import least_squares

import ssm

pytestmark = pytest.mark.filterwarnings("error::ssm.RunWarning")

RESIDUALS = {
    "squares": lambda fitted, y: fitted - y,
    "relative": lambda fitted, y: fitted / y - 1,
    "log1p": lambda fitted, y: np.log1p(fitted) - np.log1p(y),
}


def curve(time, rate, capacity, first):
    return capacity / (1 + (capacity / first - 1) * np.exp(-rate * np.asarray(time)))


def reference(residuals, start=(0.8, 10, 0.4)):
    fit = least_squares(residuals, start, "cs", ftol=1e-15, xtol=1e-15, gtol=1e-15)
    return fit, np.linalg.inv(fit.jac.T @ fit.jac) * 2 * fit.cost / (len(fit.fun) - len(start))


def static(observations, **parameters):
    estimated = {
        name: {"value": high, "estimate": True, "min": low, "max": high} for name, (low, high) in parameters.items()
    }
    model = {"format": 1, "parameters": estimated, "states": {"k": 0}, "dynamics": {"k": "k + 1"}}
    return {**model, "observations": observations, "invert": {"seed": 0}}


LINE = pd.DataFrame({"y": [1.1, 2.9, 5.2, 6.8, 9.1]})


@pytest.mark.parametrize(("misfit", "backend"), [("squares", "pymoo"), *((name, "scipy") for name in RESIDUALS)])
def test_an_ode_at_irregular_times(logistic, counts, misfit, backend):
    run = ssm.invert(logistic, counts, misfit=misfit, backend=backend)
    fit, covariance = reference(lambda values: RESIDUALS[misfit](curve(counts["time"], *values), counts["y"].values))
    assert_allclose(run["estimate"], fit.x, rtol=1e-7)
    assert_allclose(run["estimate_cov"], covariance, rtol=1e-6)
    assert_allclose(run["standard_error"], np.sqrt(np.diag(covariance)), rtol=1e-6)
    assert_allclose(run["misfit"], np.mean(fit.fun**2), rtol=1e-8)
    assert_allclose(run["fitted"], curve(counts["time"], *fit.x), rtol=1e-7)
    assert_allclose(run["states"].squeeze(), curve(run["time"], *fit.x), rtol=1e-7)
    slopes = [curve(counts["time"], *(fit.x + 1e-30j * unit)).imag * 1e30 for unit in np.eye(3)]
    assert_allclose(run["sensitivity"].T, slopes, rtol=1e-6)
    assert run["stop_reason"] == "stagnation"


def test_the_tikhonov_penalty(logistic, counts):
    def terms(values):
        shares = [(values[0] - 0.5) / 2.95, np.log(values[1] / 20) / np.log(100), (values[2] - 1) / 1.99]
        return np.append((curve(counts["time"], *values) - counts["y"].values) / 5, np.sqrt(3) * np.array(shares))

    run, (fit, _) = ssm.invert(logistic, counts, tikhonov=3), reference(terms)
    assert_allclose(run["estimate"], fit.x, rtol=1e-7)
    assert_allclose(run["misfit"], (fit.fun[:-3] ** 2).sum(), rtol=1e-7)
    assert_allclose(run["misfit_history"][-1], 2 * fit.cost, rtol=1e-5)


def test_a_map_with_an_input_dates_and_gaps():
    push, level = np.random.default_rng(0).normal(size=12), [2.0]
    for each in push[:-1]:
        level.append(0.6 * level[-1] + 1.5 * each)
    data = pd.DataFrame({"date": pd.date_range("2020-01-01", periods=12, freq="MS"), "u": push, "y": level})
    data.loc[[3, 4], "y"] = np.nan
    model = static({"y": "k"}, a=(-1, 1), b=(0, 5)) | {"inputs": ["u"], "states": {"k": 2}}
    run = ssm.invert(model | {"dynamics": {"k": "a * k + b * u"}}, data)
    assert_allclose(run["estimate"], [0.6, 1.5], rtol=1e-12)
    assert_allclose(run["states"].squeeze(), level, rtol=1e-11)
    assert run["measurement_time"].values.tolist() == data.dropna()["date"].values.astype(run["time"].dtype).tolist()


def test_a_field_measured_between_nodes_and_steps():
    time, x = np.random.default_rng(0).uniform(0, 1, (2, 20))
    model = static({"y": "k"}, d=(0.01, 0.1), decay=(0, 2)) | {
        "time": {"kind": "continuous", "step": 0.004, "start": 0},
        "space": {"x": {"from": 0, "to": 1, "nodes": 41}},
        "states": {"k": "1 + cos(pi * x)"},
        "dynamics": {"k": "d * laplacian(k) - decay * k"},
    }
    exact = np.exp(-0.7 * time) * (1 + np.exp(-0.05 * np.pi**2 * time) * np.cos(np.pi * x))
    run = ssm.invert(model, pd.DataFrame({"time": time, "x": x, "y": exact}), backend="scipy")
    assert_allclose(run["estimate"], [0.05, 0.7], rtol=5e-3)
    assert_allclose(run["measurement_x"], x[np.argsort(time)])


def test_the_global_minimum_among_many_and_angles_that_wrap():
    data = pd.DataFrame({"y": np.angle(np.exp(2.3j * np.arange(12)))})
    run = ssm.invert(static({"y": {"equals": "speed * k", "angle": True}}, speed=(0, 6)), data)
    assert_allclose(run["estimate"], [2.3], rtol=1e-12)


def test_an_estimate_on_a_bound():
    with pytest.warns(ssm.RunWarning, match="On a bound.* b at its max, 1.5"):
        run = ssm.invert(static({"y": "a + b * k"}, a=(0, 5), b=(0, 1.5)), LINE)
    rest = LINE["y"] - 1.5 * np.arange(5)
    assert_allclose(run["estimate"], [rest.mean(), 1.5], rtol=1e-9)
    assert_allclose(run["standard_error"], [rest.sem(), np.nan], rtol=1e-9)
    assert "(at max)" in ssm.summary(run)


def test_a_product_is_found_though_its_factors_are_not():
    with pytest.warns(ssm.RunWarning, match=r"determine only a\*b = 1.99 ± 0.06"):
        run = ssm.invert(static({"y": "a * b * k + c"}, a=(0.5, 4), b=(0.5, 4), c=(0, 3)), LINE)
    line, covariance = np.polyfit(range(5), LINE["y"], 1, cov=True)
    assert_allclose(run["estimate"][2], line[1], rtol=1e-8)
    assert_allclose(run["standard_error"], [np.nan, np.nan, np.sqrt(covariance[1, 1])], rtol=1e-6)


def test_members_that_blow_up_drop_out():
    model = static({"y": "k"}, a=(0, 10)) | {"states": {"k": 1}, "dynamics": {"k": "a * k^2"}}
    time = np.linspace(0, 1, 6)
    data = pd.DataFrame({"time": time, "y": 1 / (1 - 0.5 * time)})
    run = ssm.invert(model | {"time": {"kind": "continuous", "step": 0.01}}, data)
    assert_allclose(run["estimate"], [0.5], rtol=1e-8)


def test_each_reason_to_stop_is_told(logistic, counts):
    assert "Stopped at the target" in ssm.summary(ssm.invert(logistic, counts, target=0.5))
    with pytest.warns(ssm.RunWarning, match="had not settled after 3 generations"):
        run = ssm.invert(logistic, counts, generations=3, polish=False)
    assert (run["stop_reason"], run["misfit"]) == ("generations", run["misfit_history"][3])


def test_restarts_and_their_archive(logistic, counts, tmp_path):
    run = ssm.invert(logistic, counts, restarts=4, target=0.3, polish=False)
    estimates = run["restart_estimate"].values
    assert len(np.unique(estimates[:, 0])) == 4
    misfits = [np.mean((curve(counts["time"], *each) - counts["y"]) ** 2) for each in estimates]
    assert_allclose(run["restart_misfit"], misfits, rtol=1e-7)
    assert run["estimate"].values.tolist() == estimates[np.argmin(misfits)].tolist()
    row = [line for line in ssm.summary(run).splitlines() if line.startswith("rate")][-1]
    assert_allclose(np.array(row.split()[1:3], float), [estimates[:, 0].mean(), estimates[:, 0].std(ddof=1)], 1e-3)
    ssm.save(run, tmp_path / "run.nc")
    xr.testing.assert_equal(ssm.rerun(tmp_path / "run.nc"), run)


def test_an_infinite_slope_at_a_bound():
    with pytest.warns(ssm.RunWarning, match="b at its min, 0"):
        run = ssm.invert(static({"y": "a - sqrt(b) * k"}, a=(0, 9), b=(0, 1)), LINE)
    assert_allclose([run["estimate"], run["standard_error"]], [[5.02, 0], [LINE["y"].sem(), np.nan]], rtol=1e-7)


def test_a_step_that_biases_the_estimates_is_pointed_out():
    """With steps of h, Euler's scheme takes the decay exp(-t) for a rate of (1 - exp(-h)) / h."""
    model = static({"y": "k"}, a=(0, 2)) | {"states": {"k": 1}, "dynamics": {"k": "-a * k"}}
    data = pd.DataFrame({"time": np.arange(5.0), "y": np.exp(-np.arange(5))})
    with pytest.warns(ssm.RunWarning, match="Halving"):
        coarse, fine = (
            ssm.invert(model | {"time": {"kind": "continuous", "step": 0.1, "scheme": scheme}}, data)
            for scheme in ("euler", "rk4")
        )
    shift = (1 - np.exp(-0.05)) / 0.05 - (1 - np.exp(-0.1)) / 0.1
    told = re.search(r"Halving `time.step` would move a by about ([\d.]+)", ssm.summary(coarse))
    assert float(told[1]) == pytest.approx(shift, rel=0.1)  # to first order, and in two digits
    assert "Halving" not in ssm.summary(fine)
