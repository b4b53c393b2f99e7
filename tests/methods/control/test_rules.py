"""LQR and MPC on a plant without noise."""

import numpy as np
import pytest
import scipy.linalg

import ssm
from ssm.errors import RunWarning

A, B = np.array([[1.1, 0.3], [-0.1, 0.9]]), np.array([[0, 0.2], [1, 0.1]])
Q, R, N = np.diag([1.0, 2]), np.diag([1.0, 3]), np.array([[0.2, 0], [0, 0]])
COST = "(p^2 + 2 * q^2 + u^2 + 3 * w^2) / 2 + 0.2 * p * u"


def textbook(steps):
    """Gains and Riccati matrices, by step."""
    gains, matrices = [], [np.diag([4.0, 0])]
    for _ in range(steps):
        S = matrices[0]
        gains.insert(0, np.linalg.solve(R + B.T @ S @ B, B.T @ S @ A + N.T))
        matrices.insert(0, Q + A.T @ S @ A - (A.T @ S @ B + N) @ gains[0])
    return gains, matrices


def test_finite_horizon_gains(spec):
    run, (gains, matrices) = ssm.control(spec("linear"), method="lqr"), textbook(12)
    np.testing.assert_allclose(run["gain"][:-1], gains, atol=1e-12)
    np.testing.assert_allclose(run["riccati"], matrices, atol=1e-12)
    assert run["objective"] == pytest.approx([2, -1] @ matrices[0] @ [2, -1] / 2, rel=1e-12)
    assert abs(run["hamiltonian_gradient"]).max() < 1e-12


@pytest.mark.parametrize("discount", [1, 0.9])
def test_the_stationary_rule_against_scipy_and_a_long_horizon(spec, discount):
    objective = {"minimize": f"{discount}^t * ({COST} + p)"}
    run = ssm.control(spec("linear", time={"end": None}, objective=objective), method="lqr")
    S = scipy.linalg.solve_discrete_are(discount**0.5 * A, discount**0.5 * B, Q, R, s=N)
    np.testing.assert_allclose(run["riccati"], S, rtol=1e-10)
    long = ssm.control(spec("linear", time={"end": 200}, objective=objective), method="lqr").isel(time=0)
    for name in ("gain", "offset", "riccati", "costates"):
        np.testing.assert_allclose(run[name].isel(time=0, missing_dims="ignore"), long[name], rtol=1e-9)


def test_the_stationary_rule_nears_the_continuous_one(spec):
    model = spec("oscillator", time={"end": None, "step": 1e-3}, controls={"u": {}})
    run = ssm.control(model, method="lqr", about={"x": 0, "v": 0}, intervals=1)
    S = scipy.linalg.solve_continuous_are([[1, -1], [1, 0]], [[1], [0]], 2 * np.eye(2), [[2]])
    np.testing.assert_allclose(run["riccati"], S, rtol=1e-5)


@pytest.mark.parametrize(
    ("changes", "error", "cause"),
    [
        ({"dynamics": {"p": "1.1 * p"}}, ssm.SolverError, "no control reaches a mode.*'p'"),
        (
            {"dynamics": {"p": "p + w", "q": "q / 2 + u"}, "objective": {"minimize": "q^2 + u^2 + w^2"}},
            ssm.SolverError,
            "'p', has no cost",
        ),
        ({"objective": {"minimize": "p^2 - u^2 - w^2"}}, ssm.SolverError, "not convex"),
        ({"dynamics": {"p": "sin(t) * p + w"}}, ssm.SpecError, "dynamics change with t"),
        ({"objective": {"minimize": "(p - t)^2 + u^2 + w^2"}}, ssm.SpecError, "objective changes with t"),
    ],
)
def test_why_there_is_no_stationary_rule(spec, changes, error, cause):
    with pytest.raises(error, match=cause):
        ssm.control(spec("linear", time={"end": None}, **changes), method="lqr")


@pytest.mark.parametrize("method", ["mpc", "direct", "pontryagin"])
@pytest.mark.parametrize("drift", ["0", "1 + sin(t)"])
def test_other_methods_agree_with_lqr(spec, method, drift):
    model = spec("linear", dynamics={"q": f"0.9 * q + u + {drift}"}, objective={"minimize": f"{COST} + t * q - u"})
    run, expected = ssm.control(model, method=method), ssm.control(model, method="lqr", affine=True)
    for name in ("objective", "states", "controls", "costates"):
        np.testing.assert_allclose(run[name], expected[name], rtol=1e-8, atol=1e-9)


def test_lqr_warns_of_what_it_leaves_out(spec):
    with pytest.warns(RunWarning, match="'q' have a constant term.*`affine`"):
        ssm.control(spec("linear", dynamics={"q": "q + u + 1"}), method="lqr")
    with pytest.warns(RunWarning, match="`min` of the control 'w'.*lqr ignores bounds"):
        run = ssm.control(spec("linear", controls={"w": {"min": -0.5}}), method="lqr")
    assert run["violation"] == pytest.approx(-0.5 - run["controls"].sel(control="w").min().item())


def test_given_matrices_design_the_rule_and_the_spec_stays_the_plant(spec):
    run = ssm.control(spec("linear", dynamics={"p": "sin(p) + w"}), method="lqr", A=A, B=B)
    np.testing.assert_allclose(run["gain"][:-1], textbook(12)[0], atol=1e-12)
    assert run["states"][1, 0] == pytest.approx(np.sin(2) + run["controls"][0, 1].item())


def test_a_short_lookahead_applies_that_horizons_first_gain(spec):
    run, gains = ssm.control(spec("linear"), method="mpc", lookahead=3), textbook(3)[0]
    applied = np.array([gains[0]] * 9 + gains)
    np.testing.assert_allclose(run["controls"][:-1], -np.einsum("kij,kj->ki", applied, run["states"][:-1]), atol=1e-9)


def test_each_constrained_window_is_the_direct_optimum(spec):
    objective = {"minimize": "(x - sin(t))^2 + v^2 + u^2 / 10", "constraints": ["x >= -0.03"]}
    run = ssm.control(spec("oscillator", objective=objective), method="mpc", lookahead=4)
    assert run["states"].sel(state="x").min() == pytest.approx(-0.03)
    for t, (x, v), (u,) in zip(run["time"].values[:-1], run["states"].values, run["controls"].values, strict=False):
        window = {"time": {"start": t, "end": min(t + 1, 3)}, "states": {"x": max(x, -0.03), "v": v}}
        alone = ssm.control(spec("oscillator", objective=objective, **window))
        assert alone["controls"][0, 0] == pytest.approx(u, abs=1e-6)


def test_mpc_builds_its_solvers_once(spec, monkeypatch):
    import casadi

    built, build = [], casadi.nlpsol
    monkeypatch.setattr(casadi, "nlpsol", lambda *arguments: built.append(1) or build(*arguments))
    ssm.control(spec("linear", dynamics={"p": "0.77 * p + w"}), method="mpc", lookahead=5, filter="ekf", runs=2, seed=1)
    assert 1 <= len(built) <= 2  # from cold, and from warm if Newton steps ever fail
