"""The benchmarks' models, each as a spec and written out by hand for the peers."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

import ssm


@dataclass
class Case:
    name: str
    spec: dict
    f: Any  # (state, array library) to the next state
    h: Any
    F: Any = None  # Jacobians in NumPy, for filterpy
    H: Any = None

    def __post_init__(self):
        self.model = ssm.load(self.spec)
        states = self.spec["states"].values()
        self.mean = np.array([state["initial"] for state in states], dtype=float)
        self.P = np.diag([state["variance"] for state in states])
        self.Q = np.diag(list(self.spec["process_variance"].values()))
        self.R = np.diag(list(self.spec["observation_variance"].values()))

    def sample(self, steps, runs=None):
        """Observations (steps, m), or (runs, steps, m)."""
        run = ssm.simulate({**self.spec, "time": {"end": steps - 1}}, seed=0, runs=runs)
        return run.observations.values

    def table(self, y):
        return table(self.spec["observations"], y)


def table(names, y):
    """Observations (steps, m), or (series, steps, m), as a long table."""
    columns = dict(zip(names, y.reshape(-1, y.shape[-1]).T, strict=True))
    if y.ndim == 3:
        series, time = np.indices(y.shape[:2]).reshape(2, -1)
        columns |= {"unit": series, "time": time}
    return pd.DataFrame(columns)


def pendulum():
    spec = {
        "format": 1,
        "states": {"angle": {"initial": 0.5, "variance": 0.01}, "velocity": {"initial": 0, "variance": 0.01}},
        "dynamics": {"angle": "angle + 0.01 * velocity", "velocity": "0.995 * velocity - 0.0981 * sin(angle)"},
        "observations": {"position": "sin(angle)"},
        "process_variance": {"angle": 1e-6, "velocity": 1e-3},
        "observation_variance": {"position": 0.01},
    }
    return Case(
        "pendulum",
        spec,
        f=lambda x, lib: lib.stack([x[0] + 0.01 * x[1], 0.995 * x[1] - 0.0981 * lib.sin(x[0])]),
        h=lambda x, lib: lib.sin(x[:1]),
        F=lambda x: np.array([[1, 0.01], [-0.0981 * np.cos(x[0]), 0.995]]),
        H=lambda x: np.array([[np.cos(x[0]), 0]]),
    )


def solow():
    """The 11-state Solow model, with each parameter and slope pulled back to its mean so that it lasts."""
    means = {"A": 1.0, "alpha": 0.6, "s": 0.25, "delta": 0.05, "n": 0.02}
    spec = {
        "format": 1,
        "states": {"k": {"initial": 8, "variance": 0.01}},
        "definitions": {"output": "A * k^(1 - alpha)"},
        "dynamics": {"k": "k + s * output - (delta + n) * k"},
        "observations": {"k": "k", "s": "s", "delta": "delta", "n": "n", "y": "output"},
        "process_variance": {"k": 1e-4},
        "observation_variance": {"k": 1e-3, "s": 1e-4, "delta": 1e-5, "n": 1e-5, "y": 1e-3},
    }
    linear, offset = np.zeros((11, 11)), np.zeros(11)
    for i, (name, mean) in zip(range(1, 11, 2), means.items(), strict=True):
        spec["states"] |= {name: {"initial": mean, "variance": 1e-5}, f"v_{name}": {"initial": 0, "variance": 1e-8}}
        spec["dynamics"] |= {name: f"0.95 * {name} + v_{name} + {0.05 * mean}", f"v_{name}": f"0.8 * v_{name}"}
        spec["process_variance"] |= {name: 1e-6, f"v_{name}": 1e-8}
        linear[i, i], linear[i, i + 1], linear[i + 1, i + 1], offset[i] = 0.95, 1, 0.8, 0.05 * mean
    first = np.eye(11)[0]

    def output(x):
        return x[1] * x[0] ** (1 - x[3])

    def output_slope(x):
        slope, y = np.zeros(11), output(x)
        slope[[0, 1, 3]] = (1 - x[3]) * y / x[0], y / x[1], -y * np.log(x[0])
        return slope

    def transition(x):
        F = linear.copy()
        F[0] = x[5] * output_slope(x)
        F[0, [0, 5, 7, 9]] += 1 - x[7] - x[9], output(x), -x[0], -x[0]
        return F

    direct = np.eye(11)[[0, 5, 7, 9]]
    return Case(
        "Solow, 11 states",
        spec,
        f=lambda x, lib: linear @ x + offset + first * (x[0] + x[5] * output(x) - (x[7] + x[9]) * x[0]),
        h=lambda x, lib: lib.stack([x[0], x[5], x[7], x[9], output(x)]),
        F=transition,
        H=lambda x: np.vstack([direct, output_slope(x)]),
    )


def lorenz96(n, dt=0.005):
    """Euler's steps, with every other state observed."""
    start = np.random.default_rng(0).normal(2, 3, n)
    x = [f"x[{i}]" for i in range(1, n + 1)]
    spec = {
        "format": 1,
        "sets": {"i": {"size": n, "cyclic": True}},
        "states": {name: {"initial": float(value), "variance": 0.1} for name, value in zip(x, start, strict=True)},
        "dynamics": {"x[i]": f"x[i] + {dt} * ((x[i+1] - x[i-2]) * x[i-1] - x[i] + 8)"},
        "observations": {f"y{i}": name for i, name in enumerate(x[::2])},
        "process_variance": dict.fromkeys(x, 0.01),
        "observation_variance": {f"y{i}": 0.25 for i in range(n // 2)},
    }
    return Case(
        f"Lorenz-96, {n} states",
        spec,
        f=lambda x, lib: x + dt * ((lib.roll(x, -1) - lib.roll(x, 2)) * lib.roll(x, 1) - x + 8),
        h=lambda x, lib: x[::2],
    )


TREND = {
    "format": 1,
    "parameters": {
        "level_noise": {"value": 0.5, "estimate": True, "min": 0},
        "slope_noise": {"value": 0.01, "estimate": True, "min": 0},
        "noise": {"value": 1, "estimate": True, "min": 0},
    },
    "states": {"level": {"initial": 0, "variance": 100}, "slope": {"initial": 0, "variance": 100}},
    "dynamics": {"level": "level + slope", "slope": "slope"},
    "observations": {"y": "level"},
    "process_variance": {"level": "level_noise", "slope": "slope_noise"},
    "observation_variance": {"y": "noise"},
}
