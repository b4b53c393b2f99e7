"""The stationary covariance of a linear system, for a batch of systems.

In discrete time P = A P A' + Q, which doubling solves: P += A P A', then A = A A (Smith 1968, SIAM Journal on Applied
Mathematics 16). In continuous time A P + P A' + Q = 0, which that paper's Cayley transform turns into the first.

Doubling is quick for a batch, but not accurate for roots that lie close to each other or to the unit circle. Those
systems take the Schur form of A instead (Kitagawa 1977, International Journal of Control 25).
"""

import numpy as np

from ssm.arrays import Floats

_DOUBLINGS = 15
_SWOLLEN = 30  # a diagonal entry of a power of A, past which squaring loses digits
MARGIN = 1e-9  # of a stable root from the unit circle


def solved(matrices: Floats, right: Floats) -> Floats:
    """`np.linalg.solve`, with NaN for the singular members of a batch."""
    try:
        return np.asarray(np.linalg.solve(matrices, right), dtype=float)
    except np.linalg.LinAlgError:
        regular = (np.linalg.slogdet(matrices)[0] != 0)[:, None, None]
        return np.where(regular, np.linalg.solve(np.where(regular, matrices, np.eye(right.shape[1])), right), np.nan)


def stationary_cov(A: Floats, Q: Floats, *, continuous: bool) -> Floats:
    """P (batch, n, n), which is NaN where A is not stable."""
    if A.shape[1] == 1:
        decay = -2 * A if continuous else (1 - A) * (1 + A)
        return np.where(decay > (0 if continuous else 2 * MARGIN), Q / decay, np.nan)
    if continuous:
        identity = np.eye(A.shape[1])
        rate = np.exp(np.linalg.slogdet(A)[1] / A.shape[1])[:, None, None]  # the roots' geometric mean
        inverse = solved(rate * identity - A, np.broadcast_to(identity, A.shape))
        A, Q = inverse @ (rate * identity + A), 2 * rate * inverse @ Q @ inverse.swapaxes(1, 2)
    return _doubled(A, Q)


def _doubled(A: Floats, Q: Floats) -> Floats:
    result, open_, power, P = np.full(Q.shape, np.nan), np.arange(len(A)), A, Q
    for doubling in range(_DOUBLINGS):
        added = power @ P @ power.swapaxes(1, 2)
        P, power = P + added, power @ power
        if doubling < 2:
            continue
        done, going = np.abs(power).max(axis=(1, 2)) < 1e-8, np.abs(power.diagonal(0, 1, 2)).max(axis=1) < _SWOLLEN
        if done.any():
            # The next term is about the square of this one, whatever the states' units.
            done &= ~(added.diagonal(0, 1, 2) > 1e-8 * np.abs(P.diagonal(0, 1, 2))).any(axis=1)
            result[open_[done]] = P[done]
            going &= ~done
        if not going.all():
            open_, power, P = open_[going], power[going], P[going]
            if not len(open_):
                break
    for i in np.flatnonzero(np.isnan(result[:, 0, 0]) & np.isfinite((A + Q).sum(axis=(1, 2)))):
        result[i] = _by_schur(A[i], Q[i])
    return np.asarray((result + result.swapaxes(1, 2)) / 2, dtype=float)


def _by_schur(A: Floats, Q: Floats) -> Floats:
    from scipy import linalg  # slow to import, and seldom needed

    if not np.abs(np.linalg.eigvals(A)).max() < 1 - MARGIN:
        return np.full(Q.shape, np.nan)
    balanced, (units, _) = linalg.matrix_balance(A, permute=False, separate=True)
    T, U = linalg.schur(balanced, output="complex")
    X, identity = U.conj().T @ (Q / units / units[:, None]) @ U, np.eye(len(A))
    for j in reversed(range(len(A))):
        right = X[:, j] + T @ (X[:, j + 1 :] @ T[j, j + 1 :].conj())
        X[:, j] = linalg.solve_triangular(identity - T[j, j].conj() * T, right, check_finite=False)
    return np.asarray((U @ X @ U.conj().T).real * units * units[:, None], dtype=float)


def square_root(P: Floats) -> Floats:
    """R with R R' = P, even if singular. It moves smoothly with P, and so do draws from one seed."""
    finite = np.isfinite(P).all(axis=(1, 2), keepdims=True)
    sd = np.sqrt(np.where(finite, np.maximum(P, 0), 0).diagonal(0, 1, 2))[:, :, None]
    scale = sd * sd.swapaxes(1, 2)
    values, vectors = np.linalg.eigh(np.where(scale > 0, P / scale, 0))
    roots = np.sqrt(np.where(values > 1e-14 * values[:, -1:], values, 0))
    return np.where(finite, sd * (vectors * roots[:, None]) @ vectors.swapaxes(1, 2), np.nan)
