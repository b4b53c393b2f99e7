"""The compiled gradient against extrapolated differences of the likelihood."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from linear_models import Linear
from numpy.testing import assert_allclose

import ssm
from ssm.methods.estimation.likelihood import likelihood_of
from ssm.methods.filtering.backend import filter_backend
from ssm.verbs.filter.setup import set_up
from ssm.verbs.job import Job

DIFFUSE = {"initial": 0, "variance": "diffuse"}
CURVED = {
    "parameters": {"a": 0.3, "b": 0.4, "q": 0.02, "r": 0.05, "c": -0.01, "m": 0.5, "v": 0.2},
    "inputs": ["u"],
    "states": {"p": {"initial": "m", "variance": "v"}, "s": {"initial": -0.3, "variance": 0.1}},
    "dynamics": {"p": "0.9 * p + a * s", "s": "0.8 * s - b * sin(p) + 0.1 * u * cos(t)"},
    "observations": {"y": "sin(p) + a * s^2", "z": "exp(b * s) + u"},
    "process_variance": {"p": "q * (1 + s^2)", "s": "q", "p, s": "q / 4"},
    "observation_variance": {"y": "r * (1 + p^2)", "z": 0.04, "y, z": "c"},
}
LINEAR = CURVED | {
    "states": {"p": DIFFUSE, "s": DIFFUSE, "w": {"initial": "m", "variance": "v"}},
    "dynamics": {"p": "p + a * s + m * u", "s": "b * s - a * p + w", "w": "0.5 * w"},
    "observations": {"y": "p + b * s", "z": "a * p * u + w + m"},
    "process_variance": {"p": "q", "w": 0.3},
    "observation_variance": {"y": "r", "z": 0.04, "y, z": "c"},
}
RING = {
    "sets": {"i": {"size": 18, "cyclic": True}},
    "parameters": {"a": 0.3, "b": 0.4, "q": 0.02, "r": 0.05},
    "states": {"x[i]": {"initial": "sin(i)", "variance": "b"}},
    "dynamics": {"x[i]": "a * x[i] + b * sin(x[i-1]) * x[i+1]"},
    "observations": {"y": "x[1] * x[2]", "z": "a * x[9]"},
    "process_variance": {"x[i]": "q"},
    "observation_variance": {"y": "r", "z": "r"},
}
MODELS = {
    "curved": CURVED,
    "rk4": CURVED | {"time": {"kind": "continuous", "step": 0.4}, "dynamics": {"p": "a * s", "s": "-b * sin(p) - s"}},
    "diffuse": LINEAR,
    "exact": LINEAR | {"observation_variance": {"y": "r"}},
    "stationary": CURVED | {"states": {"p": {"variance": "stationary"}, "s": {"variance": "stationary"}}},
    "stationary flow": LINEAR
    | {
        "time": {"kind": "continuous", "step": 0.5},
        "states": {"p": {"variance": "stationary"}, "s": {"variance": "stationary"}, "w": {"variance": "stationary"}},
        "dynamics": {"p": "m - p + a * s", "s": "-b * s - a * p", "w": "-v * w"},
    },
    "components": {
        "parameters": {"level_variance": 0.1, "season_variance": 0.05, "x_ar1": 0.5, "x_ma1": 0.3, "x_variance": 1},
        "components": {
            "level": {"kind": "level"},
            "season": {"kind": "seasonal", "period": 18},
            "x": {"kind": "arima", "order": [1, 0, 1]},
        },
        "observations": {"y": "level + season + x"},
    },
    "idle branch": CURVED | {"observations": {"y": "where(p > 9, log(a * p - 2), p)", "z": "s + min(a, b)"}},
}
EKF_ONLY = {
    "ring": RING,
    "implicit": MODELS["rk4"] | {"time": {"kind": "continuous", "step": 0.4, "scheme": "implicit"}},
    "bounds": CURVED | {"states": {"p": {"initial": 0, "variance": "v", "min": "-a / 3", "max": "a"}, "s": 0}},
    "bounded ring": RING | {"states": {"x[i]": {"initial": 0.1, "variance": "b", "min": "-q"}}},
    "curved and diffuse": CURVED | {"states": {"p": {"initial": "m", "variance": "diffuse"}, "s": DIFFUSE}},
}


def switching(spec, transition=(("stay", "1 - stay"), ("a", "1 - a")), **chain):
    """The same model, in which `b` and `r` differ between two regimes."""
    parameters = {name: value for name, value in CURVED["parameters"].items() if name not in "br"}
    parameters |= {"stay": 0.8, "b[phase]": [0.4, 0.1], "r[phase]": [0.05, 0.2]}
    spec = json.loads(re.sub(r"\b([br])\b", r"\1[phase]", json.dumps(spec | {"parameters": {}})))
    regimes = {"phase": {"transition": [list(row) for row in transition], **chain}}
    return spec | {"sets": {"phase": ["one", "two"]}, "regimes": regimes, "parameters": parameters}


PLAIN = {
    "inputs": ["u"],
    "observations": {"y": "b * u + m", "z": "exp(b)"},
    "observation_variance": {"y": "r", "z": "v"},
}
BY_INPUT = (("stay", "1 - stay"), ("1 / (1 + exp(a * u))", "1 - 1 / (1 + exp(a * u))"))
HEAVY = {"y": {"equals": "b * u", "distribution": "student-t", "degrees_of_freedom": "1 / v"}, "z": "exp(b)"}
REGIMES = {
    "hamilton": switching(PLAIN),
    "hamilton by input": switching(PLAIN, BY_INPUT, initial=["m", "1 - m"]),
    "hamilton with lags": switching(PLAIN | {"observations": {"y": "b - m * lag(b, 2)", "z": "a"}}),
    "hamilton with a break": switching(PLAIN, (("stay", "1 - stay"), (0, 1)), initial=[1, 0]),
    "hamilton with heavy tails": switching(PLAIN | {"observations": HEAVY}),
    "kim": switching(CURVED, BY_INPUT),
    "kim stationary": switching(MODELS["stationary"]),
    "kim in steps": switching(MODELS["rk4"], (("1 - a * dt", "a * dt"), ("stay * dt", "1 - stay * dt"))),
    "kim diffuse": switching(
        LINEAR
        | {
            "dynamics": {"p": "p + s + b * u", "s": "s + w", "w": "b * w"},
            "observations": {"y": "p + b * w", "z": "p * u + w + m"},
        }
    ),
    "kim bounded": switching(EKF_ONLY["bounds"]),
}
EKF_ONLY |= REGIMES
MODELS["kim"] = EKF_ONLY.pop("kim")


def problem_of(spec, method):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"u": rng.normal(size=30), "y": rng.normal(0, 0.4, 30), "z": rng.normal(1, 0.4, 30)})
    data.loc[[0, 5, 6, 11], "y"] = data.loc[[3, 6, 20], "z"] = np.nan
    return set_up(Job("filter", {"format": 1, **spec}, data, None, None, {"method": method})).problem


@pytest.mark.parametrize(
    ("name", "method"), [*((name, "ekf") for name in MODELS | EKF_ONLY), *((name, "ukf") for name in MODELS)]
)
def test_it_meets_differences(name, method):
    check_gradient(problem_of((MODELS | EKF_ONLY)[name], method), method)


@pytest.mark.long
@pytest.mark.parametrize("method", ["ekf", "ukf"])
@pytest.mark.parametrize("kind", [{}, {"singular": True}, {"diffuse": True}], ids=str)
@pytest.mark.parametrize("seed", range(6))
def test_it_meets_differences_on_the_filters_linear_models(seed, kind, method):
    linear = Linear.random(seed, **kind)
    spec = linear.spec | {"parameters": {"a": 1, "b": 1, "q": 1, "r": 1}}
    for section, factor in zip(
        ("dynamics", "observations", "process_variance", "observation_variance"), "abqr", strict=True
    ):
        spec[section] = {key: f"{factor} * ({value})" for key, value in spec[section].items()}
    check_gradient(set_up(Job("filter", spec, linear.data, None, None, {"method": method})).problem, method)


@pytest.mark.long
@pytest.mark.parametrize("name", ["nile", "pendulum", "tracker", "solow-us", "solow-9-us", "solow-iran-pwt"])
def test_it_meets_differences_on_the_bundled_models(name):
    data = ssm.simulate(name, seed=1).observations.to_pandas() if name in ("pendulum", "tracker") else None
    problem = set_up(Job("filter", name, data, None, None, {"method": "ekf"})).problem
    check_gradient(problem, "ekf")


def check_gradient(problem, method):
    values, first = problem.parameters, np.zeros(1, dtype=int)
    loglik, gradient = filter_backend("numba", method, problem.system).gradient(problem)(values, first)
    assert_allclose(loglik, likelihood_of("filterpy", problem)(values, first), rtol=1e-10)
    free = np.flatnonzero(
        [
            name not in problem.system.equations.model.indicators
            for name in problem.system.equations.model.parameter_names
        ]
    )
    steps = np.diag(1e-4 * np.where(values[0], np.abs(values[0]), 0.1))[free]
    points = np.vstack([values + k * steps for k in (1, -1, 2, -2)])
    sides = likelihood_of("numba", problem)(points, np.zeros(len(points), dtype=int)).reshape(4, -1)
    assert_allclose(gradient[0, free], np.array([8, -8, -1, 1]) @ sides / 12 / steps.sum(axis=1), rtol=1e-6, atol=1e-6)


def test_it_declines_what_needs_the_square_root_form(case):
    spec = {"extends": str(case("wide-prior")), "parameters": {"r": 1e-6}, "observation_variance": {"y": "r"}}
    problem = set_up(Job("filter", spec, None, None, None, {})).problem
    loglik, gradient = filter_backend("numba", "ekf", problem.system).gradient(problem)(
        problem.parameters, np.zeros(1, int)
    )
    assert_allclose(loglik, ssm.filter(spec).loglik)
    assert np.isnan(gradient).all()


def test_it_declines_a_move_that_never_happens():
    problem = problem_of(switching(PLAIN), "ekf")
    values = np.where(problem.parameters == 0.8, 0, problem.parameters)
    loglik, gradient = filter_backend("numba", "ekf", problem.system).gradient(problem)(values, np.zeros(1, int))
    assert np.isfinite(loglik).all()
    assert np.isnan(gradient[values == 0][0])
