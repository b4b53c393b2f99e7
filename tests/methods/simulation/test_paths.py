"""Simulations without noise, against closed forms."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ssm


def path(dynamics, state=1, space=None, **time):
    spec = {"format": 1, "time": time, "space": space, "states": {"k": state}, "dynamics": {"k": dynamics}}
    return ssm.simulate(spec, noise=False)["states"].sel(state="k")


def test_a_discrete_model_follows_its_recurrence():
    k = path("0.5 * k + 1", start=2000, end=2005)
    assert k["time"].values.tolist() == list(range(2000, 2006))
    assert k.values.tolist() == (2 - 0.5 ** np.arange(6)).tolist()


@pytest.mark.parametrize(("scheme", "order"), [("euler", 1), ("implicit", 1), ("imex", 1), ("rk4", 4)])
def test_the_order_of_each_scheme(scheme, order):
    # k = 1 / (1 + t^2)
    ends = [path("-2 * t * k^2", kind="continuous", scheme=scheme, step=step, end=2)[-1] for step in (0.01, 0.005)]
    assert np.log2((ends[0] - 0.2) / (ends[1] - 0.2)) == pytest.approx(order, abs=0.03)


@pytest.mark.parametrize(
    ("scheme", "factor"), [("euler", 0.5), ("implicit", 1 / 1.5), ("rk4", 1 - 1 / 2 + 1 / 8 - 1 / 48 + 1 / 384)]
)
def test_each_scheme_has_its_growth_factor(scheme, factor):
    assert_allclose(path("-k", kind="continuous", scheme=scheme, step=0.5, end=2), factor ** np.arange(5), rtol=1e-14)


def test_times_without_data():
    assert path("k", step=0.1, end=0.3)["time"].values.tolist() == [i * 0.1 for i in range(4)]
    assert path("k", step=2, end=5)["time"].values.tolist() == [0, 2, 4]
    k = path("1", state=0, kind="continuous", step=2, end=5)
    assert k["time"].values.tolist() == k.values.tolist() == [0, 2, 4, 5]


@pytest.mark.parametrize("scheme", ["euler", "implicit", "imex"])
@pytest.mark.parametrize(
    ("boundary", "mode", "waves"),
    [("neumann", "cos(pi * x)", 1), ({"dirichlet": 0}, "sin(pi * x)", 1), ("periodic", "cos(2 * pi * x)", 2)],
)
def test_a_mode_of_diffusion_decays_at_its_own_rate(scheme, boundary, mode, waves):
    state, space = {"initial": mode, "boundary": boundary}, {"x": {"from": 0, "to": 1, "nodes": 11}}
    k = path("laplacian(k)", state, space, kind="continuous", scheme=scheme, step=0.002, end=0.02)
    decay = 0.002 * 400 * np.sin(waves * np.pi * 0.05) ** 2
    assert_allclose(k[-1], k[0] * (1 - decay if scheme == "euler" else 1 / (1 + decay)) ** 10, atol=1e-13)


def test_a_state_is_held_at_its_bounds_and_the_summary_says_so():
    spec = {"format": 1, "time": {"end": 3}, "states": {"k": {"initial": 3, "min": 0}}, "dynamics": {"k": "k - 2"}}
    run = ssm.simulate(spec)
    assert run["states"].values.ravel().tolist() == [3, 1, 0, 0]
    assert "Held at a `min` or `max` at times: k." in ssm.summary(run)


def test_an_angle_is_wrapped_unless_it_has_bounds():
    assert_allclose(path("k + 2", {"initial": 0, "angle": True}, end=3), [0, 2, 4 - 2 * np.pi, 6 - 2 * np.pi])
    assert path("k + 2", {"initial": 0, "angle": True, "max": 5}, end=3).values.tolist() == [0, 2, 4, 5]


STEERED = {
    "format": 1,
    "time": {"end": 2},
    "states": {"k": 0},
    "controls": {"u": {"min": 1, "max": 3}},
    "dynamics": {"k": "k + u"},
    "observations": {"y": "k + 100 * u"},
}


def test_controls_come_from_the_data_or_stay_at_their_guess():
    held = ssm.simulate(STEERED)
    assert held["states"].values.ravel().tolist() == [0, 2, 4]
    assert "controls stay at their guess: u = 2" in ssm.summary(held)
    read = ssm.simulate(STEERED, pd.DataFrame({"year": [2000, 2001, 2002], "u": [1, 3, 2]}))
    assert read["observations"].values.ravel().tolist() == [100, 301, 204]
    assert read["controls"].values.ravel().tolist() == [1, 3, 2]


def test_each_series_of_a_panel_has_its_own_times_and_inputs():
    data = pd.DataFrame({"id": [*"aabbb"], "time": [0, 1, 1, 2, 3], "u": [1, 1, 2, 2, 2]})
    run = ssm.simulate({**STEERED, "data": {"series": "id"}}, data, runs=2, noise=False)
    assert run["states"].dims == ("series", "run", "time", "state")
    assert_allclose(run["states"][:, 1, :, 0], [[0, 1, np.nan, np.nan], [np.nan, 0, 2, 4]])


def test_a_breakdown_gives_the_time_and_the_state():
    with pytest.raises(ssm.SolverError, match=r"broke down at time 2: .*'k'.* is not finite"):
        path("log(k)", end=5)


@pytest.mark.parametrize(("scheme", "limit"), [("euler", 2), ("rk4", 2.785)])
def test_a_step_that_turns_decay_into_growth_is_pointed_out(scheme, limit):
    time = {"kind": "continuous", "end": 50, "step": 1, "scheme": scheme}
    decay = {"format": 1, "time": time, "parameters": {"k": 1}, "states": {"z": 1}, "dynamics": {"z": "-k * z"}}
    calm = ssm.simulate(decay, parameters={"k": 0.98 * limit})
    assert abs(calm["states"][-1]) < 1
    assert "unstable" not in ssm.summary(calm)
    with pytest.warns(ssm.RunWarning, match=f"unstable for {scheme}"):
        assert abs(ssm.simulate(decay, parameters={"k": 1.02 * limit})["states"][-1]) > 1
