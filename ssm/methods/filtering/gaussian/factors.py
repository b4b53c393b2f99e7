"""Factors of covariances that may be singular or badly scaled."""

import contextlib
from typing import NamedTuple

import numpy as np

from ssm.arrays import Floats, Integers
from ssm.methods.filtering.gaussian.tolerances import CANCELLED, REORDER, SINGULAR


class Factors(NamedTuple):
    """A[order][:, order] = unit @ diag(pivots) @ unit.T, with `unit` lower triangular."""

    order: Integers
    unit: Floats
    pivots: Floats

    def root(self) -> Floats:
        """S with S S' = A: the Cholesky factor, unless A is close to singular."""
        root = np.empty_like(self.unit)
        root[self.order] = self.unit * np.sqrt(self.pivots)
        return root


def factorise(A: Floats) -> Factors:
    n, variances = len(A), A.diagonal()
    with contextlib.suppress(np.linalg.LinAlgError):
        L = np.linalg.cholesky(A)
        if (L.diagonal() ** 2 >= REORDER * variances).all():
            return Factors(np.arange(n), L / L.diagonal(), L.diagonal() ** 2)
    rest, left, order = A.copy(), list(range(n)), []
    columns, pivots = np.zeros((n, n)), np.zeros(n)
    scale = np.where(variances > 0, variances, np.inf)
    for k in range(n):
        shares = rest.diagonal()[left] / scale[left]
        usable = (shares > SINGULAR) & (shares >= REORDER * shares.max())
        j = left.pop(int(usable.argmax()))
        order.append(j)
        columns[j, k] = 1
        if usable.any():
            pivots[k] = rest[j, j]
            columns[left, k] = rest[left, j] / pivots[k]
            rest -= pivots[k] * np.outer(columns[:, k], columns[:, k])
    return Factors(np.array(order, dtype=np.int64), columns[order], pivots)


def tidy(P: Floats) -> Floats:
    """Exactly symmetric, with nothing beside a variance that rounding took to zero or below."""
    P = (P + P.T) / 2
    gone = P.diagonal() <= 0
    if gone.any():
        P[gone] = P[:, gone] = 0
    return P


def clean_product(A: Floats, B: Floats) -> Floats:
    """A @ B, with entries that cancel set to exactly zero: a diffuse direction is either there or not."""
    product = A @ B
    return np.where(np.abs(product) > CANCELLED * (np.abs(A) @ np.abs(B)), product, 0.0)


def norms(A: Floats) -> Floats:
    """The length of each row."""
    lengths: Floats = np.sqrt((A * A).sum(axis=1))
    return lengths


def compress(S: Floats, height: int) -> Floats:
    """A root of S S' with no more columns than rows, whose first `height` rows are zero past that many columns."""
    from scipy.linalg import qr

    S = S[:, S.any(axis=0)]
    if S.shape[1] <= 1 or not np.isfinite(S.sum()):
        return S
    # With both pivotings, Householder's reflections keep a small column's digits beside a large one's.
    lengths = norms(S[:height])
    scale = np.where(lengths > 0, lengths, 1)[:, None]
    S = S[:, np.argsort(-np.abs(S[:height] / scale).max(axis=0), kind="stable")]
    Q, R, order = qr((S[:height] / scale).T, pivoting=True, check_finite=False)
    below = S[height:] @ Q
    rest = compress(below[:, height:], len(below))
    above = R.T[np.argsort(order), :height] * scale
    return np.block([[above, np.zeros((height, rest.shape[1]))], [below[:, :height], rest]])


def concentrate(S: Floats, loads: Floats, noise: float, *, clean: bool = False) -> tuple[Floats, Floats]:
    """Rotate the columns of [0 S], on which an observation loads as [noise loads], until only the first has a load.

    Returns that column and the others. This is a chain of Givens rotations, written with running sums.
    """
    chosen = np.flatnonzero(loads)
    columns, loads, rest = S[:, chosen], loads[chosen], S.copy()
    lengths = np.hypot.accumulate(np.append(noise, loads))
    cosines, sines = lengths[:-1] / lengths[1:], loads / lengths[1:]

    def running(terms: Floats) -> Floats:
        return np.column_stack([np.zeros(len(S)), np.cumsum(terms, axis=1) / lengths[1:]])

    gathered = running(columns * loads)
    others = cosines * columns - sines * gathered[:, :-1]
    if clean:
        sizes = running(np.abs(columns * loads))
        others[np.abs(others) <= CANCELLED * (cosines * np.abs(columns) + np.abs(sines) * sizes[:, :-1])] = 0
    rest[:, chosen] = others
    return gathered[:, -1], rest
