"""The compiled solve of a whole population, against NumPy's of one member at a time."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import ssm
from ssm.data.alignment import without_data
from ssm.methods.inversion import forward
from ssm.system.system import system_of


def solver(model, times, report="states"):
    system, timeline = system_of(model), without_data(model, np.array(times, dtype=float)).timeline
    recurrence = forward.recurrence(system, (0, 1), report)
    return forward.solver(recurrence, timeline, np.ones((len(times), recurrence.report.size), dtype=bool))


def formula(random, depth):
    if depth == 0 or random.random() < 0.25:
        return random.choice([*"uvwzuvwzabct", "0.7"])
    shape = random.choice(["({} + {})", "({} - {})", "({} * {})", "sin({} * {})", "({} / (2 + {}^2))", "({} / a - {})"])
    return shape.format(formula(random, depth - 1), formula(random, depth - 1))


def test_random_maps_whose_states_overwrite_one_another():
    random = np.random.default_rng(0)
    for _ in range(150):
        dynamics = {name: str(formula(random, random.integers(4))) for name in "uvwz"}
        states, values = {"u": "a", "v": 0.3, "w": "b * c", "z": -0.2}, {"a": 1, "b": 1, "c": 0.6}
        model = ssm.load({"format": 1, "parameters": values, "states": states, "dynamics": dynamics})
        a, b = random.uniform(1, 2, (2, 11))
        now, expected = {"u": a, "v": 0.3 + 0 * a, "w": 0.6 * b, "z": -0.2 + 0 * a}, []
        for t in range(4):
            expected += now.values()
            known = {**now, "a": a, "b": b, "c": 0.6, "t": t, "sin": np.sin}
            now = {name: eval(text.replace("^", "**"), known) + 0 * a for name, text in dynamics.items()}
        found, _ = solver(model, range(4))(np.array([a, b, 0.6 + 0 * a]))
        assert_allclose(found, expected, rtol=1e-10, atol=1e-12, err_msg=str(dynamics))


@pytest.mark.parametrize("scheme", ["euler", "rk4", "implicit", "imex"])
@pytest.mark.parametrize("boundary", ["neumann", "periodic", {"dirichlet": "t"}])
def test_fields_and_their_sensitivities(scheme, boundary):
    model = ssm.load(
        {
            "format": 1,
            "time": {"kind": "continuous", "scheme": scheme, "step": 0.05, "start": 0, "end": 0.2},
            "space": {"x": {"from": 0, "to": 1, "nodes": 5}},
            "parameters": {"d": 0.1, "p": 2.5},
            "states": {"k": {"initial": "p * max(x - 0.4, 0)", "boundary": boundary}},
            "dynamics": {"k": "d * (1 + x * t) * laplacian(k) + k^p / (1 + k^p)"},
            "observations": {"k": "k"},
        }
    )
    times, members = 0.05 * np.arange(5), np.random.default_rng(1).uniform([[0.05], [1.5]], [[0.15], [3]], (2, 300))
    solve = solver(model, times)
    found, finite = solve(members)
    assert finite.all()
    alone = ssm.simulate(model, noise=False, parameters=dict(zip("dp", members[:, -1], strict=True)))
    assert_allclose(found[:, -1], alone["states"].values.ravel(), rtol=1e-12, atol=1e-15)
    assert_array_equal(solve(members[:, :-14:-1])[0], found[:, :-14:-1])
    point, nudges = members[:, [0, 0]], 1e-5 * np.eye(2)
    slopes, _ = solver(model, times, "sensitivities")(np.vstack([point, np.eye(2)]))
    assert_allclose(slopes, (solve(point + nudges)[0] - solve(point - nudges)[0]) / 2e-5, atol=1e-7)


@pytest.mark.parametrize("scheme", ["rk4", "implicit"])
def test_a_member_that_blows_up_spoils_no_other(scheme):
    time = {"kind": "continuous", "scheme": scheme, "step": 0.01, "start": 0}
    spec = {"format": 1, "time": time, "parameters": {"a": 1, "b": 1}, "states": {"k": "b"}}
    found, finite = solver(ssm.load({**spec, "dynamics": {"k": "a * k^2"}}), [1])(np.array([[0.1, 5, -1], [1, 1, 1]]))
    assert finite.tolist() == [True, False, True]
    assert_allclose(found[0, finite], [1 / 0.9, 1 / 2], rtol=5e-3)
