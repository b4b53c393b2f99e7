"""Small dense matrices in plain loops. Matrices are flat, by rows."""

import math

import numpy as np

from ssm.arrays import Floats
from ssm.methods.filtering.gaussian.tolerances import CANCELLED

from .compiler.kernels import inline, part, summing
from .compiler.quads import fused, load, spread, store, total, unfused


@inline
def copy(source: Floats, target: Floats, count: int) -> None:
    for i in range(0, count - 3, 4):
        store(target[i:], load(source[i:]))
    for i in range(count & ~3, count):
        target[i] = source[i]


@inline
def fill(target: Floats, value: float, count: int) -> None:
    for i in range(0, count - 3, 4):
        store(target[i:], spread(value))
    for i in range(count & ~3, count):
        target[i] = value


@inline
def dot(a: Floats, b: Floats, count: int) -> float:
    even = odd = spread(0.0)
    for i in range(0, count - 7, 8):
        even, odd = fused(load(a[i:]), load(b[i:]), even), fused(load(a[i + 4 :]), load(b[i + 4 :]), odd)
    result: float = total(even) + total(odd) if count > 7 else 0.0
    for i in range(count & ~7, count):
        result += a[i] * b[i]
    return result


@inline
def add_scaled(target: Floats, factor: float, source: Floats, count: int) -> None:
    for i in range(0, count - 3, 4):
        store(target[i:], unfused(spread(factor), load(source[i:]), load(target[i:])))
    for i in range(count & ~3, count):
        target[i] += factor * source[i]


@summing
def weighted(weights: Floats, values: Floats, count: int) -> float:
    """The size of the terms of a dot product."""
    size = 0.0
    for j in range(count):
        size += abs(weights[j] * values[j])
    return size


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
def clean_multiply(A: Floats, B: Floats, result: Floats, rows: int, inner: int, columns: int) -> bool:
    """A B with entries that cancel set to zero, and whether any is left."""
    alive = False
    for i in range(rows):
        for j in range(columns):
            value = size = 0.0
            for k in range(inner):
                term = A[i * inner + k] * B[k * columns + j]
                value += term
                size += abs(term)
            result[i * columns + j] = cleaned(value, size)
            alive = alive or result[i * columns + j] != 0
    return alive


@inline
def cleaned(value: float, size: float) -> float:
    return value if abs(value) > CANCELLED * size else 0.0


@part
def forget(P: Floats, i: int, n: int) -> None:
    for j in range(n):
        P[i * n + j] = P[j * n + i] = 0.0
