"""The maximum principle solves its own equations, shows them, and refuses what it cannot treat."""

import numpy as np
import pytest
import scipy.integrate

import ssm


def test_it_is_exact_on_a_grid_too_coarse_for_direct(spec):
    model = spec("regulator", time={"step": 0.5})
    run, t = ssm.control(model, method="pontryagin"), np.array([0, 0.5, 1])
    assert run["objective"] == pytest.approx(np.tanh(1), rel=1e-10)
    np.testing.assert_allclose(run["controls"][:, 0], -np.sinh(1 - t) / np.cosh(1), atol=1e-8)
    assert ssm.control(model)["objective"] > 1.01 * np.tanh(1)


def test_a_bounded_control_against_scipys_boundary_value_solver(spec):
    def best(costate):
        return np.clip(-costate / 2, -0.75, 1)

    def rates(t, z):
        x, v, a, b = z
        return [(1 - v**2) * x - v + best(a), x, -(2 * x + a * (1 - v**2) + b), -(2 * v - a * (2 * v * x + 1))]

    def ends(first, last):
        return [first[0] - 0.2, first[1] - 1, last[2] - 2 * last[0], last[3]]

    expected = scipy.integrate.solve_bvp(rates, ends, np.linspace(0, 3, 50), np.zeros((4, 50)), tol=1e-8, max_nodes=1e5)
    assert expected.success
    run = ssm.control(spec("oscillator"), method="pontryagin")
    path = expected.sol(run["time"].values)
    np.testing.assert_allclose(np.hstack([run["states"], run["costates"]]), path.T, atol=1e-6)
    np.testing.assert_allclose(run["controls"][:, 0], best(path[2]), atol=1e-6)
    touching = -expected.sol(run["switch_times"].values[0])[2] / 2
    np.testing.assert_allclose(touching, np.where(touching > 0, 1, -0.75), atol=1e-6)


@pytest.mark.parametrize(("final", "end"), [("x >= 0.9", 0.9), ("x <= 0.9", 1 / np.cosh(1))])
def test_a_final_inequality_binds_only_if_it_must(spec, final, end):
    run = ssm.control(spec("regulator", objective={"final": [final]}), method="pontryagin")
    assert run["states"][-1, 0] == pytest.approx(end, rel=1e-9)


def test_a_state_constraint_that_never_binds_is_allowed(spec):
    run = ssm.control(spec("regulator", objective={"constraints": ["x >= 0.1"]}), method="pontryagin")
    assert run["objective"] == pytest.approx(np.tanh(1), rel=1e-10)


@pytest.mark.parametrize(
    ("name", "changes", "cause"),
    [
        ("bryson-denham", {}, "state constraint, and the constraint 'x <= 1/9' binds"),
        ("singular", {}, r"singular arc: H does not determine 's' from time 1\.6"),
        ("regulator", {"states": {"x": {"initial": 1, "min": 0.9}}}, "the `min` of the state 'x' binds"),
        ("brock-mirman", {"objective": {"final": None, "constraints": ["k >= 0.001"]}}, "could go under `final`"),
    ],
)
def test_refusals(spec, name, changes, cause):
    with pytest.raises(ssm.SolverError, match=f"{cause}.*Use the method direct"):
        ssm.control(spec(name, **changes), method="pontryagin")


@pytest.mark.parametrize(
    ("name", "lines"),
    [
        ("minimum time", ["H = u*λ_v + v*λ_x + 1", "λ_v' = -λ_x,  λ_v(T) = ν2", "H(T) = 0, as the end is free"]),
        ("brock-mirman", ["λ_k(t) = 0.3*λ_k(t+1)/k^0.7,  λ_k(T) = -ν1"]),
        ("regulator", ["λ_x' = -2*x,  λ_x(T) = 0"]),
    ],
)
def test_the_summary_shows_the_conditions(spec, name, lines):
    assert set(lines) <= set(ssm.summary(ssm.control(spec(name), method="pontryagin")).splitlines())
