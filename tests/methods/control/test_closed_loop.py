"""A noisy plant, a filter and a rule."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import ssm
from ssm.errors import RunWarning

A, B = np.array([[1.1, 0.3], [-0.1, 0.9]]), np.array([[0, 0.2], [1, 0.1]])
PROCESS, MEASUREMENT, START = np.diag([0.05, 0.02]), 0.1, np.diag([0.1, 0.2])
FILTERS = [("ekf", "filterpy"), ("ukf", "filterpy"), *((each, "numba") for each in ("ekf", "ukf", "enkf", "pf"))]


def kalman(observed, controls):
    """By row: the predicted and filtered means and covariances."""
    mean, P, rows = np.array([2.0, -1]), START, []
    for y, u in zip(observed, controls, strict=True):
        K = P[0] / (P[0, 0] + MEASUREMENT)
        rows.append({"predicted": (mean, P), "filtered": (mean + K * (y - mean[0]), P - np.outer(K, P[0]))})
        mean, P = A @ rows[-1]["filtered"][0] + B @ u, A @ rows[-1]["filtered"][1] @ A.T + PROCESS
    return rows


def cost_of(states, controls):
    (p, q), (u, w) = states[:-1].T, controls[:-1].T
    return ((p**2 + 2 * q**2 + u**2 + 3 * w**2) / 2 + 0.2 * p * u).sum() + 2 * states[-1, 0] ** 2


def noise_of(run):
    states, controls = run["states"].values, run["controls"].values[..., :-1, :]
    shocks = states[..., 1:, :] - states[..., :-1, :] @ A.T - controls @ B.T
    return states[..., 0, :], shocks, run["observed"].values[..., 0] - states[..., 0]


@pytest.mark.parametrize("feedback", ["filtered", "predicted"])
@pytest.mark.parametrize("rule", ["lqr", "mpc"])
@pytest.mark.parametrize(("method", "backend"), FILTERS)
def test_against_a_textbook_loop(spec, method, backend, rule, feedback):
    model = spec("linear", filter={"particles": 20_000})
    run = ssm.control(model, method=rule, filter=method, backend=backend, feedback=feedback, seed=4)
    controls, fed = run["controls"].values, run[f"{feedback}_mean"].values
    exact = [row[feedback][0] for row in kalman(run["observed"].values[:, 0], controls)]
    np.testing.assert_allclose(fed, exact, atol=1e-9 if method in ("ekf", "ukf") else 0.03)
    reference = ssm.control(model, method="lqr", filter="ekf", seed=4)
    np.testing.assert_allclose(controls, -np.einsum("kij,kj->ki", reference["gain"], fed), atol=1e-8)
    assert run["objective"] == pytest.approx(cost_of(run["states"].values, controls))
    assert run["estimated_objective"] == pytest.approx(cost_of(fed, controls))
    for ours, theirs in zip(noise_of(run), noise_of(reference), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-12)


@pytest.mark.parametrize("feedback", ["filtered", "predicted"])
def test_the_mean_cost_is_that_of_lqg_theory(spec, feedback):
    run = ssm.control(spec("linear"), method="lqr", filter="ekf", feedback=feedback, runs=5000, seed=1)
    S, K, rows = run["riccati"].values, run["gain"].values, kalman(np.zeros(13), np.zeros((13, 2)))
    twice = [2, -1] @ S[0] @ [2, -1] + np.trace(S[0] @ START)
    for k in range(12):
        twice += np.trace(S[k + 1] @ PROCESS)
        twice += np.trace(K[k].T @ (np.diag([1, 3]) + B.T @ S[k + 1] @ B) @ K[k] @ rows[k][feedback][1])
    assert abs(run["objective"].mean() - twice / 2) < 3 * run["objective"].std() / np.sqrt(5000)
    _, shocks, errors = noise_of(run)
    np.testing.assert_allclose([*shocks.var(axis=(0, 1)), errors.var()], [0.05, 0.02, 0.1], rtol=0.02)


@pytest.mark.parametrize(("method", "backend"), FILTERS[:4])
def test_the_estimates_are_those_of_the_verb_filter(spec, method, backend):
    noise = {"process_variance": {"x": 0.01}, "observation_variance": {"y": 0.01, "z": 0.1}}
    sensors = {"observations": {"y": "v + u / 10", "z": "x"}, "filter": {"observe": ["y"], "alpha": 0.5}}
    model = spec("oscillator", time={"step": 0.1}, **noise, **sensors)
    loop = {"filter": method, "backend": backend, "feedback": "predicted", "intervals": 10, "seed": 1}
    run = ssm.control(model, method="mpc", lookahead=4, **loop)
    table = run["observed"].to_pandas().assign(u=run["controls"].to_pandas()["u"].ffill()).reset_index()
    expected = ssm.filter(model, table, method=method, smooth=False)
    for name in ("filtered_mean", "predicted_cov", "loglik"):
        np.testing.assert_allclose(run[name], expected[name], rtol=1e-8, atol=1e-10)


@pytest.mark.parametrize(("rule", "method"), [("lqr", "ekf"), ("lqr", "pf"), ("mpc", "ekf")])
def test_runs_depend_neither_on_workers_nor_on_their_number(spec, rule, method):
    model, options = spec("linear", filter={"particles": 200}), {"method": rule, "filter": method, "seed": 5}
    run = ssm.control(model, runs=5, **options)
    xr.testing.assert_identical(ssm.control(model, runs=5, workers=2, **options), run)
    np.testing.assert_array_equal(ssm.control(model, runs=3, **options)["states"], run["states"][:3])
    assert len(np.unique(run["objective"])) == 5


def test_counts_through_the_particle_filter(spec):
    counts = {"y": {"equals": "3 * exp(p / 2)", "distribution": "poisson"}}
    model = spec("linear", observations=counts, observation_variance={"y": None})
    run = ssm.control(model, method="lqr", filter="pf", runs=20, seed=1)
    assert (run["observed"] % 1 == 0).all()
    assert ((run["filtered_mean"] - run["states"]) / run["filtered_sd"]).std() == pytest.approx(1, abs=0.15)


def test_a_pendulum_stays_upright_while_its_measured_angle_wraps(spec, tmp_path):
    model = spec(
        "regulator",
        time={"end": 4},
        states={"x": {"initial": 3, "angle": True, "variance": 0.01}, "w": 0},
        dynamics={"x": "w", "w": "u - 9.81 * sin(x)"},
        observations={"y": {"equals": "x", "angle": True}},
        observation_variance={"y": 1e-3},
        process_variance={"w": 0.01},
        objective={"minimize": "u^2 + 100 * (x - pi)^2"},
    )
    run = ssm.control(model, method="lqr", about={"x": np.pi}, affine=True, filter="ekf", seed=1)
    assert run["observed"].min() < -3
    assert abs(run["states"].sel(state="x") - np.pi).max() < 0.3
    drawn = ssm.plot(run, tmp_path / "plot.png").axes[0].lines
    assert min(np.min(line.get_ydata()) for line in drawn) > 2.5


def test_a_plant_held_at_its_bound_counts_as_a_violation(spec):
    """Or an empty battery would sell for free."""
    model = spec("battery", controls={"u": {}}, objective={"minimize": "price * u + u^2"})
    with pytest.warns(RunWarning, match="`min` of the state 'e'"):
        run = ssm.control(model, pd.DataFrame({"price": [2.0] * 6}), method="lqr", filter="ekf", seed=1)
    assert run["states"].min() == 0
    assert run["violation"] == pytest.approx(1)


def test_runs_that_break_down_are_missing_and_named(spec):
    model = spec("linear", objective={"minimize": "p^2 + u^2 + w^2 + 1e-9 * log(p + 0.4)"})
    with pytest.warns(RunWarning) as caught:
        run = ssm.control(model, method="lqr", filter="ekf", runs=30, seed=1)
    failed = run["status"] != "ok"
    assert 0 < failed.sum() < 30
    assert f"{failed.sum().item()} of 30 runs are missing" in str(caught[0].message)
    np.testing.assert_array_equal(run["objective"].isnull(), failed)
    assert "the objective is not finite" in run["status"][failed][0].item()
    assert "nan" not in ssm.summary(run)


def test_an_infeasible_window_is_an_error(spec):
    model = spec("linear", controls={"w": {"min": 0, "max": 0}}, objective={"final": ["p == 0"]})
    with pytest.raises(ssm.SolverError, match=r"at time 11: mpc found no plan.*'p == 0'"):
        ssm.control(model, method="mpc", filter="ekf", seed=1)


def test_a_plant_that_differs_from_the_model(spec):
    changes = {
        "parameters": {"a": 1.1},
        "definitions": {"next": "a * p + 0.3 * q + 0.2 * w"},
        "dynamics": {"p": "next"},
    }
    model = spec("linear", **changes)
    run = ssm.control(model, method="lqr", plant={"a": 1.2})
    np.testing.assert_array_equal(run["gain"], ssm.control(model, method="lqr")["gain"])
    (p, q), w = run["states"].values.T, run["controls"].values[:, 1]
    np.testing.assert_allclose(p[1:], (1.2 * p + 0.3 * q + 0.2 * w)[:-1])
    np.testing.assert_allclose(run["derived"][:-1, 0], p[1:])
    loop = ssm.control(model, method="mpc", filter="ekf", seed=0, plant={"a": 1.2})
    (p, q), w = loop["filtered_mean"].values.T, loop["controls"].values[:, 1]
    np.testing.assert_allclose(loop["predicted_mean"][1:, 0], (1.1 * p + 0.3 * q + 0.2 * w)[:-1])
    assert "the plant has a = 1.2" in ssm.summary(loop)
    with pytest.raises(ssm.SpecError, match="option 'plant': cannot set 'b'"):
        ssm.control(model, method="lqr", plant={"b": 1})


def test_the_summary_says_how_often_a_bound_clips_the_plant(spec):
    model = spec("linear", states={"p": {"initial": 2, "variance": 0.1, "min": 0.1}})
    with pytest.warns(RunWarning, match="breaks a bound"):
        run = ssm.control(model, method="lqr", filter="ekf", seed=1)
    count = int((run["states"].sel(state="p") == 0.1).sum())
    assert f"held at the `min` of 'p' on {count} rows:" in ssm.summary(run)


def test_newton_steps_give_the_plans_that_ipopt_gives(spec, monkeypatch):
    from ssm.adapters import casadi

    model, answers, tracker = spec("oscillator"), [], casadi.tracker

    def watched(problem):
        track = tracker(problem)
        return lambda *arguments: answers.append(track(*arguments)) or answers[-1]

    monkeypatch.setattr(casadi, "tracker", watched)
    quick = ssm.control(model, method="mpc", lookahead=4)
    monkeypatch.delattr(casadi, "tracker")
    slow = ssm.control(model, method="mpc", lookahead=4)
    assert sum(each is not None for each in answers) >= 6
    for name in ("controls", "costates"):
        np.testing.assert_allclose(quick[name], slow[name], atol=1e-7)
