"""Compiled paths against those that Python steps through, for the same seed."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import ssm
from ssm.methods import simulation

SHAKEN = {
    "format": 1,
    "time": {"end": 40},
    "parameters": {"a": 0.6},
    "shocks": {"e": 0.3, "f": {"variance": 0.1, "distribution": "student-t", "degrees_of_freedom": 4}},
    "states": {
        "x": {"variance": "stationary"},
        "k": {"initial": 1, "variance": 0.1, "min": 0.5},
        "heading": {"initial": 3, "angle": True},
        "gone": 7,
    },
    "dynamics": {"x": "a * x + e + 0.4 * lag(e)", "k": "k^0.5 * exp(f)", "heading": "heading + x", "gone": 0},
    "process_variance": {"k": "0.01 * k^2"},
    "observations": {"y": "x + k", "count": {"equals": "k", "distribution": "poisson"}},
    "observation_variance": {"y": 1},
}
DRIVEN = {
    "format": 1,
    "time": {"kind": "continuous", "step": 0.1},
    "inputs": ["u"],
    "states": {"x": 1, "v": {"initial": 0, "variance": 1}},
    "dynamics": {"x": "v", "v": "u * cos(t) - sin(x) - where(t < 1.23, v, 0)"},
    "process_variance": {"v": 0.1},
}
UNEVEN = pd.DataFrame({"time": [0, 0.05, 0.9, 1, 4.321], "u": [1.0, -2, 3, 0, 5]})


@pytest.fixture
def both(monkeypatch):
    def run(*arguments, **options):
        monkeypatch.setattr(simulation, "_BLOCK", 7)  # so that calls end within a row
        runs = []
        for compiled in (True, False):
            monkeypatch.setattr(simulation._Compiling, "pays", lambda _, compiled=compiled: compiled)
            runs.append(ssm.simulate(*arguments, seed=3, **options))
        return runs

    return run


@pytest.mark.parametrize("options", [{}, {"noise": False}, {"runs": 3}])
@pytest.mark.parametrize(
    ("spec", "data"),
    [
        (SHAKEN, None),
        ({**SHAKEN, "time": {"end": 0}}, None),
        (DRIVEN, UNEVEN),
        ({**DRIVEN, "time": {**DRIVEN["time"], "scheme": "implicit"}}, UNEVEN),
    ],
)
def test_a_seed_gives_the_same_paths(both, spec, data, options):
    compiled, plain = both(spec, data, **options)
    for name in {"states", "observations"} & set(plain):
        if "runs" in options:
            assert_allclose(compiled[name], plain[name], rtol=1e-12, atol=1e-12)
        else:
            assert_array_equal(compiled[name], plain[name])


def test_the_same_runs_break_down(both):
    spec = {**SHAKEN, "states": {**SHAKEN["states"], "k": 1}, "process_variance": {"k": 0.1}}
    with pytest.warns(ssm.RunWarning, match="paths are missing"):
        compiled, plain = both(spec, runs=20)
    assert_array_equal(compiled.status, plain.status)
    assert 0 < np.sum(plain.status == "ok") < 20


def test_only_long_work_is_compiled(monkeypatch):
    lengths, compiled = [], simulation._compiled_states
    monkeypatch.setattr(simulation._Compiling, "spent", 0)
    monkeypatch.setattr(simulation, "_compiled_states", lambda *a: lengths.append(len(a[0].timeline)) or compiled(*a))
    for end in (2000, 99_999, 50, 2000):
        ssm.simulate({**SHAKEN, "time": {"end": end}}, seed=0)
    assert lengths == [100_000, 2001]
