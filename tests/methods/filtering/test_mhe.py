"""Moving-horizon estimation, against the Kalman filter and against bounded least squares by SciPy."""

import pickle

import numpy as np
import pandas as pd
import pytest
from linear_models import Linear
from numpy.testing import assert_allclose
from scipy.optimize import least_squares

import ssm
from ssm.errors import SolverError, SpecError

# Haseltine and Rawlings (2005), example 1: 2A -> B in a batch reactor, of which only the total pressure is measured.
REACTOR = {
    "format": 1,
    "time": {"step": 0.1},
    "states": {"A": {"initial": 0.1, "variance": 36, "min": 0}, "B": {"initial": 4.5, "variance": 36, "min": 0}},
    "definitions": {"left": "A / (2 * 0.16 * 0.1 * A + 1)"},
    "dynamics": {"A": "left", "B": "B + (A - left) / 2"},
    "observations": {"P": "A + B"},
    "process_variance": {"A": 1e-6, "B": 1e-6},
    "observation_variance": {"P": 0.01},
}


def reactor_run(seed, rows=100):
    A = 3 / (1 + 0.096 * np.arange(rows))
    truth = np.column_stack([A, 1 + (3 - A) / 2])
    return truth, pd.DataFrame({"P": truth.sum(axis=1) + np.random.default_rng(seed).normal(0, 0.1, rows)})


def fenced(spec):
    """With a bound that is never near, as otherwise a linear model is not optimised at all."""
    first = next(iter(spec["states"]))
    return spec | {"states": spec["states"] | {first: spec["states"][first] | {"min": -1e6}}}


def assert_same(run, reference, tolerance=1e-8):
    for name in ("filtered_mean", "filtered_cov", "predicted_mean", "predicted_observation_sd", "loglik"):
        assert_allclose(run[name], reference[name], rtol=tolerance, atol=tolerance)


@pytest.mark.parametrize(
    ("seed", "window", "kind"),
    [
        (0, 1, {}),
        (1, 4, {"singular": True}),
        (2, 3, {"diffuse": True}),
        *(
            pytest.param(seed, window, kind, marks=pytest.mark.long)
            for seed, window in enumerate([2, 7, 100, 1, 5, 12], 3)
            for kind in ({}, {"singular": True}, {"diffuse": True})
        ),
    ],
    ids=str,
)
def test_it_is_the_kalman_filter_on_a_linear_model(seed, window, kind):
    model = Linear.random(seed, steps=25, **kind)
    reference, oracle = ssm.filter(model.spec, model.data, horizon=2), model.statsmodels()
    for spec in (model.spec, fenced(model.spec)):
        run = ssm.filter(spec, model.data, method="mhe", window=window, horizon=2)
        assert_same(run, reference)
        assert_allclose(run["filtered_mean"][8:25], oracle.filtered_state.T[8:], atol=1e-7)


@pytest.mark.filterwarnings("ignore:`time.step` is too long")
@pytest.mark.parametrize("scheme", ["rk4", "implicit"])
def test_irregular_times_and_second_readings(scheme):
    spec = {
        "format": 1,
        "time": {"kind": "continuous", "step": 0.25, "scheme": scheme, "start": 0},
        "states": {"x": {"initial": 1, "variance": 1}, "v": {"initial": 0, "variance": 1}},
        "dynamics": {"x": "v", "v": "-x + sin(t)"},
        "observations": {"y": "x + t"},
        "process_variance": {"v": 0.1},
        "observation_variance": {"y": 0.5},
        "data": {"time": "when"},
    }
    data = pd.DataFrame({"when": [0.3, 0.4, 1.5, 1.5, 2, 4.1, 4.2], "y": [1, 2, 1, 1.5, np.nan, 4, 3]})
    assert_same(ssm.filter(fenced(spec), data, method="mhe", window=3), ssm.filter(spec, data))


def test_a_whole_window_is_bounded_least_squares():
    _, data = reactor_run(3, rows=12)
    spec = REACTOR | {"states": REACTOR["states"] | {"B": {"initial": 1, "variance": 36, "max": 1.2}}}

    def residuals(flat):
        A, B = flat.reshape(2, -1)
        left = A[:-1] / (0.032 * A[:-1] + 1)
        moves = np.append(A[1:] - left, B[1:] - B[:-1] - (A[:-1] - left) / 2)
        return np.concatenate([[(A[0] - 0.1) / 6, (B[0] - 1) / 6], moves / 1e-3, (A + B - data["P"]) / 0.1])

    bounds = np.repeat([[0, -np.inf], [np.inf, 1.2]], 12, axis=1)
    best = least_squares(residuals, np.repeat([3.0, 1], 12), "3-point", bounds, xtol=1e-15, ftol=1e-15, gtol=1e-15)
    last = ssm.filter(spec, data, method="mhe", window=12)["filtered_mean"][-1]
    assert_allclose(last, best.x[[11, 23]], atol=1e-6)
    assert_allclose(last[1], 1.2)


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.long) for seed in range(1, 12))])
def test_the_reactor_converges_where_the_ekf_goes_negative(seed):
    truth, data = reactor_run(seed)
    unbounded = {name: {"initial": each["initial"], "variance": 36} for name, each in REACTOR["states"].items()}
    ekf = ssm.filter(REACTOR | {"states": unbounded}, data)["filtered_mean"].values
    mhe = ssm.filter(REACTOR, data, method="mhe")["filtered_mean"].values
    assert ekf[:, 0].min() < 0
    assert mhe.min() >= 0
    assert np.abs(mhe - truth)[25:].max() < 0.25
    assert np.abs(mhe - truth)[-1].max() < 0.05


def test_online_gives_the_same_and_pickles():
    _, data = reactor_run(1, rows=14)
    run, live = ssm.filter(REACTOR, data, method="mhe", window=4), ssm.online(REACTOR, method="mhe", window=4)
    for row, pressure in enumerate(data["P"]):
        live.step([pressure])
        if row == 6:
            live.forecast(6)
            live = pickle.loads(pickle.dumps(live))
        assert_allclose(live.mean, run["filtered_mean"][row], atol=1e-10)
    assert_same(live.result(), run, 1e-10)


def test_a_heading_that_passes_pi():
    spec = {
        "format": 1,
        "states": {"heading": {"initial": 3, "variance": 0.1, "angle": True}},
        "dynamics": {"heading": "heading + 0.7"},
        "observations": {"compass": {"equals": "heading", "angle": True}},
        "process_variance": {"heading": 0.01},
        "observation_variance": {"compass": 0.1},
    }
    data = pd.DataFrame({"compass": np.angle(np.exp(1j * (3 + 0.72 * np.arange(15))))})
    assert_same(ssm.filter(spec, data, method="mhe", window=4), ssm.filter(spec, data))


def test_it_closes_a_loop():
    spec = {
        "format": 1,
        "time": {"end": 8},
        "states": {"x": {"initial": 2, "variance": 1}},
        "controls": {"u": {}},
        "dynamics": {"x": "1.1 * x + u"},
        "observations": {"y": "x"},
        "process_variance": {"x": 0.1},
        "observation_variance": {"y": 0.5},
        "objective": {"minimize": "x^2 + u^2"},
        "filter": {"window": 3},
    }
    loop = {"method": "mpc", "lookahead": 3, "runs": 2, "seed": 1}
    run, reference = (
        ssm.control(fenced(spec), filter="mhe", **loop),
        ssm.control(spec, filter="ekf", backend="filterpy", **loop),
    )
    assert_allclose(run["states"], reference["states"], atol=1e-7)
    assert_same(run, reference, 1e-7)


def test_what_it_cannot_do_is_said():
    drained = {
        "format": 1,
        "states": {"level": {"initial": 1, "min": 0}},
        "dynamics": {"level": "level - 0.6"},
        "observations": {"y": "level"},
        "observation_variance": {"y": 1},
    }
    data = pd.DataFrame({"y": [1, 0.5, 0, 0]})
    with pytest.raises(SolverError, match="at time 2, the mhe found no path that keeps the states within"):
        ssm.filter(drained, data, method="mhe")
    with pytest.raises(SpecError, match="Use the backend casadi"):
        ssm.filter(drained, data, method="mhe", backend="filterpy")


ADAPTIVE = {"kind": "continuous", "scheme": "adaptive", "step": 0.1}


@pytest.mark.long
def test_with_adaptive_steps_it_meets_least_squares_on_the_closed_form():
    spec = REACTOR | {"time": ADAPTIVE, "dynamics": {"A": "-0.32 * A^2", "B": "0.16 * A^2"}, "process_variance": {}}
    del spec["definitions"]
    t = np.array([0, 0.1, 0.3, 0.35, 1, 2.5, 6])

    def path(start):
        A = start[0] / (1 + 0.32 * start[0] * t)
        return np.column_stack([A, start[1] + (start[0] - A) / 2])

    def residuals(start):
        return np.append((start - [0.1, 4.5]) / 6, (path(start).sum(axis=1) - P) / 0.1)

    P = path([3, 1]).sum(axis=1) + np.random.default_rng(0).normal(0, 0.1, len(t))
    best = least_squares(residuals, [2.0, 2.0], bounds=(0, np.inf), xtol=1e-14, ftol=1e-14).x
    run = ssm.filter(spec, pd.DataFrame({"time": t, "P": P}), method="mhe")
    assert_allclose(run["filtered_mean"][-1], path(best)[-1], atol=1e-5)


@pytest.mark.long
def test_with_adaptive_steps_it_is_the_kalman_filter_on_a_stiff_linear_model_with_doses():
    spec = {
        "format": 1,
        "time": ADAPTIVE,
        "inputs": ["dose"],
        "states": {"gut": {"initial": 0, "variance": 1}, "body": {"initial": 0, "variance": 1}},
        "dynamics": {"gut": "-900 * gut", "body": "900 * gut - 0.2 * body"},
        "jumps": {"gut": "dose"},
        "observations": {"y": "body"},
        "process_variance": {"gut": 0.3},
        "observation_variance": {"y": 0.5},
    }
    data = pd.DataFrame({"time": [0, 0.5, 3, 3.2, 9], "dose": [10, 0, 10, 0, 0], "y": [0.2, 9.5, 5, np.nan, 4]})
    run, live = ssm.filter(fenced(spec), data, method="mhe", window=3), ssm.online(fenced(spec), method="mhe", window=3)
    assert_same(run, ssm.filter(spec, data), 1e-6)
    for time, dose, y in data.values:
        live.step([y, dose], time=time)
    assert_allclose(live.mean, run["filtered_mean"][-1], atol=1e-10)
