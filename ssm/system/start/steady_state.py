"""A stable steady state of a nonlinear system, for a batch of systems.

With r(x) the rate of change and J its Jacobian, each step is (σ I - J)⁻¹ r: pseudo-transient continuation (Kelley and
Keyes 1998, SIAM Journal on Numerical Analysis 35). Where J is stable σ = 0, which is Newton's method. Elsewhere σ is
twice the fastest growth, so that the search leaves an unstable steady state as the system would.
"""

from collections.abc import Callable

import numpy as np

from ssm.arrays import Floats
from ssm.system.start.lyapunov import solved

GUESSES = (0.0, 1.0, -1.0, 1e-3, 1e3)
_ITERATIONS = 80
_TOLERANCE = 1e-10

Rates = Callable[[Floats], tuple[Floats, Floats]]  # from x (batch, n) to r (batch, n) and J (batch, n, n)


def steady_state(rates: Rates, given: Floats, lower: Floats, upper: Floats) -> Floats:
    """The first that is found (batch, n), or NaN. The search starts from `given`, where that is not NaN."""
    found = np.full(given.shape, np.nan)
    starts = [np.where(np.isnan(given), guess, given) for guess in GUESSES[: 2 if np.isnan(given).any() else 1]]
    for start in [*starts, *(np.full(given.shape, guess) for guess in GUESSES[np.isnan(given).all() * 2 :])]:
        missing = np.isnan(found[:, :1])
        if not missing.any():
            break
        inside = np.where(np.isfinite(upper - lower), (lower + upper) / 2, np.clip(start, lower, upper))
        x = np.where(missing, np.where((lower <= start) & (start <= upper), start, inside), np.nan)
        found = np.where(missing, _search(rates, x, lower, upper), found)
    return found


def _search(rates: Rates, x: Floats, lower: Floats, upper: Floats) -> Floats:
    found, last, identity = np.full(x.shape, np.nan), np.full(x.shape, np.nan), np.eye(x.shape[1])
    for _ in range(_ITERATIONS):
        r, J = rates(x)
        defined = np.isfinite((x + r + J.sum(axis=2)).sum(axis=1, keepdims=True))
        J = np.where(defined[:, None], J, -identity)
        growth = np.linalg.eigvals(J).real.max(axis=1)[:, None]
        step = solved(2 * np.maximum(growth, 0)[:, None] * identity - J, r[:, :, None])[:, :, 0]
        # A state near zero is only as exact as the others that it depends on.
        size = np.abs(x) + (np.abs(J) @ np.abs(x)[:, :, None])[:, :, 0] / np.abs(J).sum(axis=2)
        still = defined & (np.abs(step) <= _TOLERANCE * size + 1e-100).all(axis=1, keepdims=True)
        found = np.where(still & (growth < 0), x + step, found)
        step /= np.maximum((np.abs(step) / (np.abs(x) + 1)).max(axis=1, keepdims=True), 1)
        ahead = np.where(x + step < lower, (x + lower) / 2, np.where(x + step > upper, (x + upper) / 2, x + step))
        x, last = np.where(still, np.nan, np.where(defined, ahead, (x + last) / 2)), np.where(defined, x, last)
        if np.isnan(x).any(axis=1).all():
            break
    return found
