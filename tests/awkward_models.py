"""Seeded linear models that strain a filter's arithmetic, and their exact answers."""

from dataclasses import dataclass

import mpmath
import numpy as np
import pandas as pd
from scipy.linalg import block_diag

DIFFUSE = 10**80


@dataclass
class Awkward:
    """x' = F x + noise(Q), y = H[t] x + noise(R), from a mean of 0."""

    F: np.ndarray
    H: np.ndarray
    Q: np.ndarray
    R: np.ndarray
    variances: np.ndarray  # infinite for a diffuse state
    y: np.ndarray

    @classmethod
    def drawn(cls, rng, F, H, Q, R, variances, rows=45, gaps=0.1):
        (m, n), variances = H.shape[-2:], np.asarray(variances, float)
        H, y = np.broadcast_to(H, (rows, m, n)), np.empty((rows, m))
        x = np.sqrt(np.minimum(variances, 1)) * rng.normal(size=n)
        for t in range(rows):
            y[t] = H[t] @ x + rng.multivariate_normal(np.zeros(m), R)
            x = F @ x + rng.multivariate_normal(np.zeros(n), Q)
        y[1:][rng.random((rows - 1, m)) < gaps] = np.nan
        return cls(F, H, Q, R, variances, y)

    @property
    def inputs(self):
        return {f"h{i}_{j}": self.H[:, i, j] for i, j in np.argwhere(np.ptp(self.H, axis=0) > 0)}

    @property
    def spec(self):
        x, y, inputs = [f"x{i}" for i in range(len(self.F))], [f"y{i}" for i in range(len(self.R))], self.inputs

        def sums(names, A, letter):
            def factor(i, j):
                return f"{letter}{i}_{j}" if f"{letter}{i}_{j}" in inputs else repr(float(A[i, j]))

            return {name: " + ".join(f"{factor(i, j)} * {v}" for j, v in enumerate(x)) for i, name in enumerate(names)}

        def entries(names, C):
            return {", ".join(sorted({names[i], names[j]})): C[i, j] for i, j in np.argwhere(np.tril(C))}

        variances = ["diffuse" if np.isinf(v) else v for v in self.variances]
        return {
            "format": 1,
            "inputs": list(inputs),
            "states": {name: {"initial": 0, "variance": v} for name, v in zip(x, variances, strict=True)},
            "dynamics": sums(x, self.F, "f"),
            "observations": sums(y, self.H[0], "h"),
            "process_variance": entries(x, self.Q),
            "observation_variance": entries(y, self.R),
        }

    @property
    def data(self):
        return pd.DataFrame({**self.inputs, **{f"y{i}": column for i, column in enumerate(self.y.T)}})

    def exact(self):
        """The Kalman filter and the Bryson-Frazier smoother, with a huge variance for a diffuse one."""
        with mpmath.workdps(250):
            long = np.vectorize(lambda value: mpmath.mpf(float(value)), otypes=[object])
            F, Q, n = long(self.F), long(self.Q), len(self.F)
            x, P = long(np.zeros(n)), np.diag([mpmath.mpf(DIFFUSE if np.isinf(v) else v) for v in self.variances])
            stages, updates, loglik, determined = {"predicted": [], "filtered": [], "smoothed": []}, [], 0, []
            for H, y in zip(self.H, self.y, strict=True):
                stages["predicted"].append((x, P))
                H, y, R = long(H[y == y]), long(y[y == y]), long(self.R[y == y][:, y == y])
                updates.append([])
                determined.append(False)
                for i, h in enumerate(H):
                    if R[i, i]:  # take this noise out of the later observations
                        shares = R[i + 1 :, i] / R[i, i]
                        H[i + 1 :] -= np.outer(shares, h)
                        y[i + 1 :] -= shares * y[i]
                        R[i + 1 :] -= np.outer(shares, R[i])
                    M, v = P @ h, y[i] - h @ x
                    S = h @ M + R[i, i]
                    determined[-1] = 1e-14 * (h * h) @ P.diagonal() < S and S < DIFFUSE**0.5
                    loglik -= (mpmath.log(2 * mpmath.pi * (S / DIFFUSE if S > DIFFUSE**0.5 else S)) + v * v / S) / 2
                    x, P = x + M * (v / S), P - np.outer(M, M / S)
                    updates[-1].append((h, M / S, S, v))
                stages["filtered"].append((x, P))
                x, P = F @ x, F @ P @ F.T + Q
            r, N = long(np.zeros(n)), long(np.zeros((n, n)))
            for (x, P), row in zip(stages["filtered"][::-1], updates[::-1], strict=True):
                stages["smoothed"].insert(0, (x + P @ r, P - P @ N @ P))
                for h, K, S, v in row[::-1]:
                    r, N = r + h * (v / S - K @ r), N - np.outer(N @ K, h)
                    N = N - np.outer(h, K @ N - h / S)
                r, N = F.T @ r, F.T @ N @ F
        result = {"loglik": float(loglik), "determined": np.array(determined, bool)}
        for stage, beliefs in stages.items():
            mean, cov = (np.array(each, dtype=float) for each in zip(*beliefs, strict=True))
            result |= {f"{stage}_mean": mean, f"{stage}_cov": np.where(abs(cov) > DIFFUSE**0.5, np.inf, cov)}
        return result | {"noiseless": not self.R.diagonal().all()}


def rotation(angle):
    return np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])


def sizes(rng, low, high, count=None):
    return 10 ** rng.uniform(low, high, count)


def starts(rng, n):
    """All diffuse, all wide, or a mixture with narrow ones."""
    choices = np.array([np.full(n, np.inf), sizes(rng, 6, 16, n), sizes(rng, -2, 2, n)])
    return choices[rng.integers(3, size=n) if rng.random() < 0.4 else np.full(n, rng.integers(2)), range(n)]


def some_noise(rng, n, low=-10, high=0):
    return np.diag(sizes(rng, low, high, n) * (rng.random(n) < 0.5))


def harmonics(rng):
    angle = 2 * np.pi / sizes(rng, 1.3, 3.3)
    F, H = block_diag(1, rotation(angle), rotation(2 * angle)), np.array([[1.0, 1, 0, 1, 0]])
    return Awkward.drawn(rng, F, H, some_noise(rng, 5, -10, -2), np.eye(1), starts(rng, 5))


def polynomial(rng):
    n = rng.integers(2, 6)
    F = np.eye(n) + np.eye(n, k=1) * sizes(rng, -3, 0)
    return Awkward.drawn(
        rng, F, np.eye(1, n), some_noise(rng, n, -12, -4), np.diag(sizes(rng, -8, 0, 1)), starts(rng, n)
    )


def regression(rng):
    """A regressor far from 0, two that nearly agree, and a late step."""
    z = rng.normal(size=(3, 45))
    columns = [
        np.ones(45),
        sizes(rng, 2, 8) + np.arange(45),
        z[0],
        z[0] + sizes(rng, -7, -2) * z[1],
        np.arange(45) > 30,
    ]
    model = Awkward.drawn(
        rng, np.eye(5), np.column_stack(columns)[:, None], np.zeros((5, 5)), np.eye(1), starts(rng, 5)
    )
    model.Q[0, 0] = rng.choice([0, 0.01])
    return model


def arma_errors(rng):
    """No observation noise. The moving average may not be invertible."""
    loading = np.array([1, rng.choice([0.3, -0.9, -1, 2.5])])
    F, Q = block_diag([[0.5, 1], [0, 0]], np.eye(3)), block_diag(np.outer(loading, loading), np.zeros((3, 3)))
    columns = [np.ones(45), np.zeros(45), np.ones(45), sizes(rng, 0, 5) + np.arange(45), np.arange(45) > 35]
    return Awkward.drawn(rng, F, np.column_stack(columns)[:, None], Q, np.zeros((1, 1)), [1, 1, *starts(rng, 3)])


def badly_scaled(rng):
    n, m = rng.integers(2, 5), rng.integers(1, 4)
    F, H, noise = rng.normal(size=(n, n)), rng.normal(size=(m, n)), rng.normal(size=(m, m + 2))
    F *= rng.uniform(0.5, 1.05) / np.abs(np.linalg.eigvals(F)).max()
    H[-1] = H[0] + sizes(rng, -8, 0) * H[-1]
    model = Awkward.drawn(rng, F, H, some_noise(rng, n), noise @ noise.T * sizes(rng, -12, 0), starts(rng, n), gaps=0.3)
    s, o = sizes(rng, -6, 6, n), sizes(rng, -6, 6, m)
    Q, R = model.Q * np.outer(s, s), model.R * np.outer(o, o)
    return Awkward(F * s[:, None] / s, model.H * o[:, None] / s, Q, R, model.variances * s**2, model.y * o)


def long_gap(rng):
    """A trend, or a mixture of growth and decay, unseen for most of the time."""
    mixing = rng.normal(size=(3, 3)) + 2 * np.eye(3)
    F = mixing @ np.diag([rng.uniform(1, 1.12), 1, 0.5]) @ np.linalg.inv(mixing)
    F = np.eye(3) + np.eye(3, k=1) if rng.random() < 0.5 else F
    R = np.diag(sizes(rng, -6, 0, 1))
    model = Awkward.drawn(rng, F, np.eye(1, 3), some_noise(rng, 3, -8, 0), R, starts(rng, 3), rows=150)
    model.y[rng.integers(8, 20) : rng.integers(120, 140)] = np.nan
    return model


def never_determined(rng):
    """Two levels that are seen only as a sum, a cycle, and the change in the first."""
    F = block_diag([[1, 0, 0], [1, 0, 0], [0, 0, 1]], rotation(2 * np.pi / sizes(rng, 0.7, 2)))
    H = np.array([[1.0, 0, 1, 1, 0], [1, -1, 0, 0, 0]])
    variances = np.full(5, rng.choice([np.inf, sizes(rng, 6, 14)]))
    return Awkward.drawn(rng, F, H, np.diag([0.1, 0, 0.01, 0, 0]), np.diag(sizes(rng, -3, 0, 2)), variances)


KINDS = {
    each.__name__.replace("_", " "): each
    for each in (harmonics, polynomial, regression, arma_errors, badly_scaled, long_gap, never_determined)
}
