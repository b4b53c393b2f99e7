import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def logistic():
    return {
        "format": 1,
        "time": {"kind": "continuous", "step": 0.01, "start": 0},
        "parameters": {
            "rate": {"value": 0.5, "estimate": True, "min": 0.05, "max": 3},
            "capacity": {"value": 20, "estimate": True, "min": 1, "max": 100, "scale": "log"},
            "first": {"value": 1, "estimate": True, "min": 0.01, "max": 2},
        },
        "states": {"n": "first"},
        "definitions": {"growth": "rate * n * (1 - n / capacity)"},
        "dynamics": {"n": "growth"},
        "observations": {"y": "n"},
        "invert": {"backend": "scipy", "seed": 0},
    }


@pytest.fixture
def counts():
    """Logistic growth at irregular times, with 5% noise."""
    random = np.random.default_rng(0)
    time = np.sort(random.uniform(0, 9, 25))
    return pd.DataFrame({"time": time, "y": 10 / (1 + 24 * np.exp(-0.8 * time)) * random.normal(1, 0.05, 25)})
