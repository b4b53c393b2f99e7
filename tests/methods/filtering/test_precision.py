"""Awkward linear models against a textbook filter in 250 digits. The answer is right, or the run says it is not."""

import functools
import warnings

import numpy as np
import pandas as pd
import pytest
from awkward_models import KINDS, Awkward, rotation
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

import ssm

TOLERANCE = 1e-5  # standard deviations


@functools.cache
def drawn(kind, seed):
    model = KINDS[kind](np.random.default_rng(seed))
    return model, model.exact()


def errors(run, exact):
    """By result, the worst error in standard deviations."""
    found = {"loglik": abs(run.loglik.item() - exact["loglik"]) / np.sqrt(run.sizes["time"])}
    # Until the data determine the start, a filtered estimate is as ill-conditioned as a fit to those rows alone.
    for stage, rows in (
        ("smoothed", slice(None)),
        ("filtered", exact["determined"]),
        ("predicted", exact["determined"]),
    ):
        mean, cov = exact[f"{stage}_mean"][rows], exact[f"{stage}_cov"][rows]
        variance = np.diagonal(cov, axis1=1, axis2=2)
        known = np.isfinite(variance)
        found[f"{stage}_diffuse"] = float((np.isfinite(run[f"{stage}_sd"].values[rows]) != known).any())
        # A state that is known exactly has the rounding errors of its own size, or of its prediction's spread.
        before = np.nan_to_num(np.diagonal(exact["predicted_cov"][rows], axis1=1, axis2=2), posinf=0)
        floor = 1e-18 * mean**2 + (1e-9 * np.minimum(before, 1e6) + 1e-18 if exact["noiseless"] else 0)
        sd = np.sqrt(np.where(known, variance + floor, np.nan)) + 1e-150
        found[f"{stage}_mean"] = np.nanmax(np.abs(run[f"{stage}_mean"].values[rows] - mean) / sd, initial=0)
        with np.errstate(invalid="ignore"):
            differences = np.abs(run[f"{stage}_cov"].values[rows] - cov) / sd[:, None] / sd[:, :, None]
        found[f"{stage}_cov"] = np.nanmax(differences, initial=0)
    return found


def outcome(gaussian, kind, seed):
    model, exact = drawn(kind, seed)
    with warnings.catch_warnings(action="ignore"):
        run = gaussian(model.spec, model.data)
    wrong = {name: error for name, error in errors(run, exact).items() if not error <= TOLERANCE}
    return wrong, "Rounding errors" in run.attrs["notes"]


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", KINDS)
def test_right_or_says_so(gaussian, kind, seed):
    wrong, warned = outcome(gaussian, kind, seed)
    assert warned or not wrong


@pytest.mark.long
@pytest.mark.parametrize("kind", KINDS)
def test_right_or_seldom_says_so_on_many_more(gaussian, kind):
    outcomes = {seed: outcome(gaussian, kind, seed) for seed in range(2, 22)}
    assert {seed: wrong for seed, (wrong, warned) in outcomes.items() if wrong and not warned} == {}
    assert sum(warned for _, warned in outcomes.values()) <= 4


@pytest.mark.filterwarnings("error")
def test_slow_harmonics(gaussian, case):
    run = gaussian(case("harmonics"))
    assert run.loglik == pytest.approx(-72.87507, abs=5e-6)
    assert_allclose([run.filtered_mean[-1, 0], run.filtered_sd[-1, 0]], [157.240, 165.453], rtol=0, atol=5e-4)


@pytest.mark.filterwarnings("error")
def test_a_wide_prior(gaussian, case):
    run = gaussian(case("wide-prior"))
    assert run.loglik == pytest.approx(27.48048, abs=5e-6)
    assert run.smoothed_sd[0, 0] == pytest.approx(0.00060867, abs=5e-9)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("period", "harmonics", "rows"), [(365.25, 4, 500), (8766, 2, 2500)])
def test_fixed_harmonics_are_least_squares(backend, period, harmonics, rows):
    angles = 2 * np.pi / period * np.arange(1, harmonics + 1)
    F, n = block_diag(1, *map(rotation, angles)), 1 + 2 * harmonics
    X = np.column_stack([np.ones(rows), *(f(w * np.arange(rows)) for w in angles for f in (np.cos, np.sin))])
    y = X @ np.append(100, np.arange(n - 1)) + np.random.default_rng(0).normal(size=rows)
    model = Awkward(F, np.tile(X[0], (rows, 1, 1)), np.zeros((n, n)), np.eye(1), np.full(n, np.inf), y[:, None])
    run, (Q, R) = ssm.filter(model.spec, model.data, backend=backend), np.linalg.qr(X)
    estimate, sd = np.linalg.solve(R, Q.T @ y), np.linalg.norm(np.linalg.inv(R), axis=1)
    assert_allclose(run.smoothed_mean[0] / sd, estimate / sd, rtol=0, atol=1e-7)
    assert_allclose(run.smoothed_sd[0], sd, rtol=1e-8)
    squares = ((y - X @ estimate) ** 2).sum()
    assert_allclose(run.loglik, -(rows * np.log(2 * np.pi) + squares) / 2 - np.log(abs(R.diagonal())).sum(), 0, 1e-6)


def test_the_sine_at_half_the_period_is_never_seen(backend):
    spec = {"format": 1, "states": {name: {"initial": 0, "variance": "diffuse"} for name in "ab"}}
    spec["dynamics"] = {"a": "cos(w) * a + sin(w) * b", "b": "cos(w) * b - sin(w) * a"}
    spec |= {"definitions": {"w": "2 * pi * 6 / 12"}, "observations": {"y": "a"}, "observation_variance": {"y": 1}}
    with pytest.warns(ssm.RunWarning, match="never pins down the state 'b'"):
        run = ssm.filter(spec, pd.DataFrame({"y": [1.0, -1, 1, -1]}), backend=backend)
    assert_allclose(run.loglik, -2 * np.log(2 * np.pi) - np.log(2))


def test_lost_precision_is_said(gaussian):
    spec = {"format": 1, "inputs": ["x"], "observations": {"y": "a + b * x"}, "observation_variance": {"y": 1}}
    spec["parameters"] = {name: {"value": 0, "varies": "walk", "variance": "diffuse"} for name in "ab"}
    data = pd.DataFrame({"x": 1e12 + 9 * np.arange(20.0), "y": np.random.default_rng(0).normal(size=20)})
    with pytest.warns(ssm.RunWarning, match="Rounding errors may reach .* standard deviations.*centre"):
        gaussian(spec, data)


def test_a_late_gap_restarts_a_filter_that_goes_row_by_row(backend):
    from ssm.methods.filtering.backend import filter_backend
    from ssm.verbs.filter.setup import set_up
    from ssm.verbs.job import Job

    model, exact = drawn("long gap", 0)
    problem = set_up(Job("filter", model.spec, model.data, None, None, {"smooth": False})).problem
    running = filter_backend(backend, "ekf", problem.system, "start").start(problem)
    for row in range(len(model.y)):
        running.predict(row)
        running.update(row)
    assert_allclose(running.arrays.loglik_step.sum(), exact["loglik"], rtol=1e-8)
    assert_allclose(running.arrays.filtered.mean[-1], exact["filtered_mean"][-1], rtol=1e-7)
