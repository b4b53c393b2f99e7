"""Seeded random linear models, each as a spec and as statsmodels' own smoother."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
from statsmodels.tsa.statespace.initialization import Initialization
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother


def covariance(rng, size, rank):
    root = rng.normal(size=(size, rank)) / 2
    return root @ root.T


@dataclass
class Linear:
    """x' = F x + B u + noise(Q), y = H x + D u + noise(R)."""

    F: np.ndarray
    B: np.ndarray
    H: np.ndarray
    D: np.ndarray
    Q: np.ndarray
    R: np.ndarray
    mean: np.ndarray
    variances: np.ndarray  # infinite for a diffuse state
    u: np.ndarray
    y: np.ndarray

    @classmethod
    def random(cls, seed, n=None, m=None, steps=40, singular=False, diffuse=False, gaps=0.25):
        rng = np.random.default_rng(seed)
        n, m = n or int(rng.integers(2, 6)), m or int(rng.integers(1, 4))
        F = rng.normal(size=(n, n))
        F *= rng.uniform(0.7, 1.0) / np.abs(np.linalg.eigvals(F)).max()
        B, H, D = rng.normal(size=(n, 1)), rng.normal(size=(m, n)), rng.normal(size=(m, 1))
        Q = covariance(rng, n, int(rng.integers(1, n)) if singular else n + 1)
        R = covariance(rng, m, m - 1 if singular else m + 1)
        variances = rng.uniform(0.5, 2, n)
        variances[-1] *= not singular
        mean, u = rng.normal(size=n), rng.normal(size=(steps, 1))
        x, y = mean + np.sqrt(variances) * rng.normal(size=n), np.empty((steps, m))
        for t in range(steps):
            y[t] = H @ x + D @ u[t] + rng.multivariate_normal(np.zeros(m), R)
            x = F @ x + B @ u[t] + rng.multivariate_normal(np.zeros(n), Q)
        y[rng.random(y.shape) < gaps] = np.nan
        if diffuse:
            variances[: rng.integers(1, n + 1)] = np.inf
            mean[np.isinf(variances)] = 0
        return cls(F, B, H, D, Q, R, mean, variances, u, y)

    def rescaled(self, states, observations):
        """The same model with each state and observation multiplied by a factor."""
        s, o = np.asarray(states), np.asarray(observations)
        return Linear(
            self.F * s[:, None] / s,
            self.B * s[:, None],
            self.H * o[:, None] / s,
            self.D * o[:, None],
            self.Q * np.outer(s, s),
            self.R * np.outer(o, o),
            self.mean * s,
            self.variances * s**2,
            self.u,
            self.y * o,
        )

    @property
    def spec(self):
        x, y = [f"x{i}" for i in range(len(self.F))], [f"y{i}" for i in range(len(self.H))]

        def sums(names, A, b):
            return {
                name: " + ".join(f"{float(c)!r} * {v}" for c, v in zip([*row, *extra], [*x, "u"], strict=True))
                for name, row, extra in zip(names, A, b, strict=True)
            }

        def entries(names, C):
            pairs = [(i, j) for i in range(len(names)) for j in range(i + 1) if C[i, j]]
            return {names[i] if i == j else f"{names[i]}, {names[j]}": C[i, j] for i, j in pairs}

        return {
            "format": 1,
            "inputs": ["u"],
            "states": {
                name: {"initial": a, "variance": "diffuse" if np.isinf(v) else v}
                for name, a, v in zip(x, self.mean, self.variances, strict=True)
            },
            "dynamics": sums(x, self.F, self.B),
            "observations": sums(y, self.H, self.D),
            "process_variance": entries(x, self.Q),
            "observation_variance": entries(y, self.R),
        }

    @property
    def data(self):
        return pd.DataFrame({"u": self.u[:, 0], **{f"y{i}": column for i, column in enumerate(self.y.T)}})

    def statsmodels(self):
        n, m = len(self.F), len(self.H)
        smoother = KalmanSmoother(m, n, tolerance=0)
        smoother.bind(self.y.copy())
        smoother["transition"], smoother["design"], smoother["selection"] = self.F, self.H, np.eye(n)
        smoother["state_cov"], smoother["obs_cov"] = self.Q, self.R
        smoother["state_intercept"], smoother["obs_intercept"] = self.B @ self.u.T, self.D @ self.u.T
        start = Initialization(n)
        for i, (mean, variance) in enumerate(zip(self.mean, self.variances, strict=True)):
            if np.isinf(variance):
                start.set(i, "diffuse")
            else:
                start.set(i, "known", constant=[mean], stationary_cov=[[variance]])
        smoother.initialize(start)
        with warnings.catch_warnings(action="ignore"):  # about outputs that no test reads
            return smoother.smooth()
