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
