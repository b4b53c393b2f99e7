"""Small dense matrices in plain loops. Matrices are flat, by rows."""

import math

import numpy as np

from ssm.arrays import Floats, Integers
from ssm.methods.filtering.gaussian.tolerances import CANCELLED, REORDER, SINGULAR

from .compiler.kernels import inline, part
from .gaussian.workspace import Workspace


@inline
def copy(source: Floats, target: Floats, count: int) -> None:
    for i in range(count):
        target[i] = source[i]


@inline
def fill(target: Floats, value: float, count: int) -> None:
    for i in range(count):
        target[i] = value


@inline
def dot(a: Floats, b: Floats, count: int) -> float:
    total = 0.0
    for i in range(count):
        total += a[i] * b[i]
    return total


@inline
def add_scaled(target: Floats, factor: float, source: Floats, count: int) -> None:
    for i in range(count):
        target[i] += factor * source[i]


@inline
def wrapped(angle: float) -> float:
    return float(angle - math.tau * np.rint(angle / math.tau))


@part
def first_not_finite(values: Floats, count: int, stride: int) -> int:
    for i in range(count):
        if not math.isfinite(values[i * stride]):
            return i
    return -1


@part
def multiply(A: Floats, B: Floats, result: Floats, rows: int, inner: int, columns: int) -> None:
    """A B, skipping the zeros of A."""
    fill(result, 0.0, rows * columns)
    for i in range(rows):
        for k in range(inner):
            if A[i * inner + k] != 0:
                add_scaled(result[i * columns :], A[i * inner + k], B[k * columns :], columns)


@part
def transpose(A: Floats, n: int) -> None:
    for i in range(n):
        for j in range(i):
            A[i * n + j], A[j * n + i] = A[j * n + i], A[i * n + j]


@part
def sandwich(A: Floats, P: Floats, result: Floats, scratch: Floats, n: int) -> None:
    """A P A' for symmetric P, which `result` may be."""
    multiply(A, P, scratch, n, n, n)
    transpose(scratch, n)
    multiply(A, scratch, result, n, n, n)


@part
def clean_multiply(A: Floats, B: Floats, result: Floats, rows: int, inner: int, columns: int) -> bool:
    """A B with entries that cancel set to zero, and whether any is left."""
    alive = False
    for i in range(rows):
        for j in range(columns):
            total = size = 0.0
            for k in range(inner):
                term = A[i * inner + k] * B[k * columns + j]
                total += term
                size += abs(term)
            result[i * columns + j] = cleaned(total, size)
            alive = alive or result[i * columns + j] != 0
    return alive


@inline
def cleaned(total: float, size: float) -> float:
    return total if abs(total) > CANCELLED * size else 0.0


@part
def clean_dot(a: Floats, b: Floats, count: int) -> float:
    total = size = 0.0
    for k in range(count):
        total += a[k] * b[k]
        size += abs(a[k] * b[k])
    return cleaned(total, size)


@part
def forget(P: Floats, i: int, n: int) -> None:
    for j in range(n):
        P[i * n + j] = P[j * n + i] = 0.0


@part
def tidy(P: Floats, n: int) -> None:
    """Exactly symmetric, with nothing beside a variance that rounding took to zero or below."""
    for i in range(n):
        for j in range(i):
            P[i * n + j] = P[j * n + i] = (P[i * n + j] + P[j * n + i]) / 2
    for i in range(n):
        if P[i * n + i] <= 0:
            forget(P, i, n)


@part
def factorise(w: Workspace, A: Floats, n: int) -> None:
    """A = sum of pivots[k] u u', where u is row k of `unit`: 1 at order[k], and 0 at the earlier of `order`.

    The order is the natural one unless A is close to singular, as in `ssm.methods.filtering.gaussian.factors`.
    """
    order, unit, rest = w.order, w.unit, w.remainder
    for i in range(n):
        order[i] = i
        rest[i] = A[i * n + i]
    fill(unit, 0.0, n * n)
    for k in range(n):
        j = order[k]
        usable = (rest[j] > 0 and rest[j] >= REORDER * A[j * n + j]) or _bring_forward(order, rest, A, k, n)
        j, u = order[k], unit[k * n :]
        w.pivots[k] = pivot = rest[j] if usable else 0.0
        u[j] = 1.0
        if not usable:
            continue
        for position in range(k + 1, n):
            u[order[position]] = A[order[position] * n + j]
        for earlier in range(k):
            factor = unit[earlier * n + j] * w.pivots[earlier]
            if factor != 0:
                for position in range(k + 1, n):
                    u[order[position]] -= factor * unit[earlier * n + order[position]]
        for position in range(k + 1, n):
            i = order[position]
            entry = u[i]
            u[i] = entry / pivot
            rest[i] -= entry * u[i]


@part
def _bring_forward(order: Integers, rest: Floats, A: Floats, k: int, n: int) -> bool:
    """Move the first sound pivot to position k, if there is one."""
    best = 0.0
    for position in range(k, n):
        i = order[position]
        if A[i * n + i] > 0:
            best = max(best, rest[i] / A[i * n + i])
    for position in range(k, n):
        i = order[position]
        share = rest[i] / A[i * n + i] if A[i * n + i] > 0 else 0.0
        if share > SINGULAR and share >= REORDER * best:
            for later in range(position, k, -1):
                order[later] = order[later - 1]
            order[k] = i
            return True
    return False
