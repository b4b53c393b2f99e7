"""A costate is the derivative of the optimal objective, as written, with respect to that state."""

import numpy as np
import pytest

import ssm

MIXED = {"constraints": ["u >= 0.2 * p - 0.2", "q >= -1.1"], "final": ["p + q == 0.3"]}
CASES = {
    "bounds": ("oscillator", {}, {}),
    "implicit": ("oscillator", {"time": {"scheme": "implicit", "step": 0.05}}, {}),
    "discrete": ("brock-mirman", {}, {}),
    "constraints": ("linear", {"objective": MIXED}, {}),
    "free end": ("minimum time", {"states": {"v": 0.3}}, {}),
    "pontryagin": ("oscillator", {}, {"method": "pontryagin"}),
    "pontryagin, discrete": ("brock-mirman", {}, {"method": "pontryagin"}),
    "pontryagin, free end": ("minimum time", {"states": {"v": 0.3}}, {"method": "pontryagin"}),
    "bang-bang": ("oscillator", {"time": {"end": 1.5}}, {"method": "bang-bang"}),
    "switches": ("minimum time", {"states": {"v": 0.3}}, {"method": "bang-bang", "switches": 1}),
    "lqr": ("linear", {}, {"method": "lqr"}),
    "mpc": ("linear", {"objective": MIXED}, {"method": "mpc"}),
}


def negated(model):
    objective = dict(model["objective"])
    old, new = ("minimize", "maximize") if "minimize" in objective else ("maximize", "minimize")
    objective |= {new: f"-({objective.pop(old)})", "terminal": f"-({objective.get('terminal', 0)})"}
    return model | {"objective": objective}


@pytest.mark.parametrize("sense", [dict, negated])
@pytest.mark.parametrize("case", CASES)
def test_against_finite_differences(spec, case, sense):
    name, changes, options = CASES[case]
    model, step = sense(spec(name, **changes)), 1e-5
    run = ssm.control(model, **options)
    start, names = run["states"].values[0], run["state"].values.tolist()

    def optimum(initial):
        return ssm.control(model | {"states": dict(zip(names, initial.tolist(), strict=True))}, **options)["objective"]

    slopes = [(optimum(start + move) - optimum(start - move)) / (2 * step) for move in step * np.eye(len(names))]
    np.testing.assert_allclose(run["costates"][0], slopes, rtol=1e-6)


@pytest.mark.parametrize("sense", [dict, negated])
@pytest.mark.parametrize("method", ["direct", "pontryagin", "lqr", "mpc"])
def test_along_the_path(spec, method, sense):
    run = ssm.control(sense(spec("regulator")), method=method, intervals=400)
    exact = 2 * np.sinh(1 - run["time"]) / np.cosh(1)
    np.testing.assert_allclose(run["costates"][:, 0], exact if sense is dict else -exact, atol=2e-6)
    assert abs(run["hamiltonian_gradient"]).max() < 1e-8


@pytest.mark.parametrize("sense", [dict, negated])
def test_the_hamiltonians_gradient_is_the_price_of_a_bound(spec, sense):
    def solve(lower):
        return ssm.control(sense(spec("regulator", controls={"u": {"min": lower}})))

    price = (solve(-0.3 + 1e-5)["objective"] - solve(-0.3 - 1e-5)["objective"]) / 2e-5
    assert solve(-0.3)["hamiltonian_gradient"].mean() == pytest.approx(price.item(), rel=1e-6)
