"""Problems with known answers."""

import warnings

import numpy as np
import pandas as pd
import pytest

from ssm.errors import RunWarning


def continuous(end, step):
    return {"kind": "continuous", "end": end, "step": step}


PROBLEMS = {
    "minimum time": {
        "time": continuous(3, 0.1),
        "states": {"x": 1, "v": 0},
        "controls": {"u": {"min": -1, "max": 1}},
        "dynamics": {"x": "v", "v": "u"},
        "objective": {"minimize": 1, "final": ["x == 0", "v == 0"], "free_end": True},
    },
    "bryson-denham": {
        "time": continuous(1, 0.05),
        "states": {"x": 0, "v": 1},
        "controls": {"u": {}},
        "dynamics": {"x": "v", "v": "u"},
        "objective": {"minimize": "u^2 / 2", "constraints": ["x <= 1/9"], "final": ["x == 0", "v == -1"]},
    },
    "singular": {
        "time": continuous(6, 0.1),
        "states": {"k": 0.25},
        "controls": {"s": {"min": 0, "max": 1}},
        "dynamics": {"k": "s * sqrt(k) - k / 2"},
        "objective": {"maximize": "(1 - s) * sqrt(k)"},
    },
    "brock-mirman": {
        "time": {"end": 10},
        "states": {"k": 0.1},
        "controls": {"c": {}},
        "dynamics": {"k": "k^0.3 - c"},
        "objective": {"maximize": "0.95^t * log(c)", "final": ["k >= 0"]},
    },
    "regulator": {  # the optimal objective is x^2 tanh(1 - t)
        "time": continuous(1, 0.05),
        "states": {"x": 1},
        "controls": {"u": {}},
        "dynamics": {"x": "u"},
        "objective": {"minimize": "x^2 + u^2"},
    },
    "oscillator": {
        "time": continuous(3, 0.25),
        "states": {"x": 0.2, "v": 1},
        "controls": {"u": {"min": -0.75, "max": 1}},
        "dynamics": {"x": "(1 - v^2) * x - v + u", "v": "x"},
        "objective": {"minimize": "x^2 + v^2 + u^2", "terminal": "x^2"},
    },
    "battery": {
        "inputs": ["price"],
        "states": {"e": {"initial": 1, "min": 0, "max": 3, "variance": 0.01}},
        "controls": {"u": {"min": -1, "max": 1}},
        "dynamics": {"e": "e + u"},
        "observations": {"y": "e"},
        "process_variance": {"e": 0.001},
        "observation_variance": {"y": 0.01},
        "objective": {"minimize": "price * u"},
    },
    "linear": {
        "time": {"end": 12},
        "states": {"p": {"initial": 2, "variance": 0.1}, "q": {"initial": -1, "variance": 0.2}},
        "controls": {"u": {}, "w": {}},
        "dynamics": {"p": "1.1 * p + 0.3 * q + 0.2 * w", "q": "0.9 * q - 0.1 * p + u + 0.1 * w"},
        "observations": {"y": "p"},
        "process_variance": {"p": 0.05, "q": 0.02},
        "observation_variance": {"y": 0.1},
        "objective": {"minimize": "(p^2 + 2 * q^2 + u^2 + 3 * w^2) / 2 + 0.2 * p * u", "terminal": "2 * p^2"},
    },
}


@pytest.fixture(autouse=True)
def _warnings_are_errors():
    with warnings.catch_warnings():
        warnings.simplefilter("error", RunWarning)
        warnings.simplefilter("error", RuntimeWarning)
        yield


@pytest.fixture
def spec():
    """A problem by name, with some keys of its sections replaced; None removes one."""

    def build(name, **changes):
        content = {"format": 1, **PROBLEMS.get(name, {})}
        for key, section in changes.items():
            if isinstance(section, dict):
                section = {k: v for k, v in (content.get(key, {}) | section).items() if v is not None}
            content[key] = section
        return content

    return build


@pytest.fixture
def prices():
    return pd.DataFrame({"date": pd.date_range("2024-01-01", periods=13, freq="MS"), "price": 2 + np.sin(range(13))})
