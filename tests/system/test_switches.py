"""Switches in time, against closed forms."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ssm
from ssm import RunWarning

DECAY = 0.3


def spec(inflow, step=0.25, scheme="rk4", **more):
    return {
        "format": 1,
        "time": {"kind": "continuous", "step": step, "scheme": scheme, "start": 0, "end": 4},
        "parameters": {"T": 1.37, "w": 0.05},
        "definitions": {"late": "t - T", "on": "late < 0"},
        "states": {"z": 0},
        "dynamics": {"z": f"{inflow} - {DECAY} * z"},
        **more,
    }


def filled(t, *windows, decay=DECAY):
    """The solution for an inflow of 1 within each window."""
    t = np.asarray(t)
    return (
        sum(np.exp(-decay * (t - np.minimum(t, b))) - np.exp(-decay * (t - np.minimum(t, a))) for a, b in windows)
        / decay
    )


def error(model, *windows):
    run = ssm.simulate(model, noise=False)
    return np.abs(run["states"].to_numpy()[:, 0] - filled(run["time"], *windows)).max()


SPELLINGS = {
    "where(t < T, 1, 0)": [(0, 1.37)],
    "(T >= t)": [(0, 1.37)],
    "(1 - sign(t - T)) / 2": [(0, 1.37)],
    "where(late > 0, 0, 1)": [(0, 1.37)],
    "on": [(0, 1.37)],
    "(t < T) + (t >= T)": [(0, 4)],
    "((t + 2000) / 12 < (2000 + T) / 12)": [(0, 1.37)],
    "(T < t < T + w)": [(1.37, 1.42)],
    "(abs(t - T) < w)": [(1.32, 1.42)],
    "max(1.3 < t < 1.31, T < t < T + w) + (1.45 < t < 3)": [(1.3, 1.31), (1.37, 1.42), (1.45, 3)],
    "(t < 1.5)": [(0, 1.5)],
    "(t <= 1.5)": [(0, 1.5)],
    "(t > 0)": [(0, 4)],
    "(t^2 < T)": [(0, 1.37**0.5)],
    "(sin(3 * t) > 0)": [(0, np.pi / 3), (2 * np.pi / 3, np.pi)],
    " + ".join(f"({k / 3} < t < {k / 3 + 0.1})" for k in range(10)): [(k / 3, k / 3 + 0.1) for k in range(10)],
}


@pytest.mark.parametrize("inflow", SPELLINGS, ids=lambda text: text[:40])
def test_rk4_keeps_its_accuracy_across_any_spelling(inflow):
    assert error(spec(inflow), *SPELLINGS[inflow]) < 5e-7


@pytest.mark.parametrize("scheme", ["euler", "implicit", "imex", "rk4"])
@pytest.mark.parametrize("end", [1.37, 1.5, 0.3, 0.7])
def test_every_scheme_gives_a_whole_dose(scheme, end):
    model = spec("0", 0.1, scheme, dynamics={"z": f"({end} - 0.03 < t < {end}) / 0.03"})
    assert_allclose(ssm.simulate(model)["states"][-1], 1, rtol=1e-12)


@pytest.mark.parametrize("scheme", ["euler", "implicit", "imex", "rk4"])
def test_a_boundary_value_that_switches_within_a_step(scheme):
    """With one inner node, u' = 8 d (boundary - u)."""
    states = {"z": {"initial": 0, "boundary": {"dirichlet": "T < t < T + 0.004"}}}
    model = spec("0", 0.01, scheme, space={"x": {"from": 0, "to": 1, "nodes": 3}}, states=states)
    run = ssm.simulate(model | {"dynamics": {"z": f"{DECAY / 8} * laplacian(z)"}}, parameters={"T": 1.373})
    assert_allclose(run["states"].squeeze()[-1, 1], DECAY * filled(4, (1.373, 1.377)), rtol=3e-3)


def test_a_branch_may_be_undefined_at_its_own_edge():
    model = spec("0", dynamics={"z": "where(t > 0, sin(t) / t, 1) + where(t < T, sqrt(T - t)^4, 0)"})
    assert_allclose(ssm.simulate(model)["states"][-1], 1.758203138949053 + 1.37**3 / 3, rtol=1e-6)


@pytest.mark.parametrize(("backend", "method"), [(b, m) for b in ("filterpy", "numba") for m in ("ekf", "ukf")])
def test_filters_switch_the_mean_and_the_process_variance_at_an_input_s_time(backend, method):
    model = spec("0", 1, inputs=["stop"], dynamics={"z": "t < stop"}, observations={"y": "z"})
    model |= {"process_variance": {"z": "where(t < T, 2, 0)"}, "observation_variance": {"y": 1}}
    data = pd.DataFrame({"t": [0, 1, 2, 4], "stop": [0.4, 1.1, 2.7, 0], "y": [np.nan] * 3 + [1]})
    run = ssm.filter(model, data, backend=backend, method=method)
    assert_allclose(run["predicted_mean"][:, 0], [0, 0.4, 0.5, 1.2], atol=1e-12)
    assert_allclose(run["predicted_sd"][:, 0] ** 2, [0, 2, 2.74, 2.74], atol=1e-12)


@pytest.mark.parametrize(
    ("scheme", "method"), [*((s, "direct") for s in ("rk4", "euler", "implicit")), ("rk4", "pontryagin")]
)
def test_control_integrates_switches_in_the_cost_and_the_dynamics(scheme, method):
    objective = {"minimize": "u^2 + 3 * (t > 2.9)", "final": ["z == 0"]}
    model = spec("0", 0.25, scheme, controls={"u": {}}, dynamics={"z": "on + u"}, objective=objective)
    run = ssm.control(model, method=method)
    assert_allclose(run["objective"], 1.37**2 / 4 + 3.3, rtol=1e-7)


@pytest.mark.parametrize(
    ("inflow", "message"),
    [
        ("(sin(40 * t) > 0)", "straddles a switch"),
        (" + ".join(f"(t < {1.3 + k / 100})" for k in range(7)), "from t = 1.25 straddles"),
        ("(z < 1)", "A condition on z makes a rate jump near t = 1.2"),
        ("(t < T + z)", "makes a rate jump"),
        ("where(max(T - t, 0), 1, 0)", "makes a rate jump near t = 1.37"),
        ("(t == 1)", "holds for an instant"),
    ],
)
def test_a_switch_that_is_not_cut_warns(inflow, message):
    with pytest.warns(RunWarning, match=message):
        ssm.simulate(spec(inflow))


@pytest.mark.parametrize("inflow", ["1 + where(z > 1, z - 1, 0)", "(z < 100)"])
def test_a_state_s_condition_that_makes_no_jump_does_not_warn(inflow):
    with warnings.catch_warnings(action="error", category=RunWarning):
        assert ssm.simulate(spec(inflow))["states"][-1] > 1
