"""Matrix products that skip structural zeros and keep their sums in vector registers. Matrices are flat, by rows.

A pattern lists a matrix's possible nonzeros: row i has the columns pattern[pattern[i] : pattern[i + 1]].
"""

import numpy as np

from ssm.arrays import Flags, Floats, Integers

from ..algebra import add_scaled
from ..compiler.kernels import inline, part
from ..compiler.quads import fused, load, spread, store, transpose_block
from .workspace import Workspace


def pattern_of(nonzero: Flags) -> Integers:
    ends = np.cumsum([len(nonzero) + 1, *nonzero.sum(axis=1)])
    return np.concatenate([ends, nonzero.nonzero()[1]]).astype(np.int64)


@inline
def combine(
    target: Floats,
    base: Floats,
    weights: Floats,
    step: int,
    chosen: Integers,
    count: int,
    rows: Floats,
    stride: int,
    width: int,
) -> None:
    """target = base + the sum, over k in `chosen`, of weights[k * step] times row k of `rows`. It may be `base`."""
    if width < 4:
        for j in range(width):
            value = base[j]
            for position in range(count):
                value += weights[chosen[position] * step] * rows[chosen[position] * stride + j]
            target[j] = value
        return
    # Blocks of sixteen, in four sums. Those that would pass the end move back, within their own block.
    i = 0
    while i < width:
        end = width if width - i <= 16 else min(i + 16, width - 4)
        j, k, last = min(i + 4, end - 4), min(i + 8, end - 4), end - 4
        a, b, c, d = load(base[i:]), load(base[j:]), load(base[k:]), load(base[last:])
        for position in range(count):
            weight, row = spread(weights[chosen[position] * step]), rows[chosen[position] * stride :]
            a, b = fused(weight, load(row[i:]), a), fused(weight, load(row[j:]), b)
            c, d = fused(weight, load(row[k:]), c), fused(weight, load(row[last:]), d)
        store(target[i:], a)
        store(target[j:], b)
        store(target[k:], c)
        store(target[last:], d)
        i = end


@part
def times_rows(w: Workspace, target: Floats, base: Floats, weights: Floats, rows: Floats, count: int) -> None:
    """target = base + weights @ rows, for `count` rows of n, skipping zero weights."""
    used = 0
    for k in range(count):
        w.nonzero[used] = k
        used += weights[k] != 0
    combine(target, base, weights, 1, w.nonzero, used, rows, w.n, w.n)


@part
def sparse_product(
    w: Workspace, target: Floats, A: Floats, pattern: Integers, flipped: bool, B: Floats, lower: bool
) -> None:
    """target = A B, or with A' if `flipped`; the pattern is of that factor. `lower` may skip the upper half."""
    n = w.n
    for i in range(n):
        count, width = pattern[i + 1] - pattern[i], min((i | 3) + 1, n) if lower else n
        weights, step = (A[i:], n) if flipped else (A[i * n :], 1)
        if count == 1 and width >= 4:  # as for a lag or a random walk
            k = pattern[pattern[i]]
            _scale(target[i * n :], weights[k * step], B[k * n :], width)
        else:
            combine(target[i * n :], w.zeros, weights, step, pattern[pattern[i] :], count, B, n, width)


@inline
def _scale(target: Floats, factor: float, source: Floats, width: int) -> None:
    weight, zero = spread(factor), spread(0.0)
    for j in range(0, width - 4, 4):
        store(target[j:], fused(weight, load(source[j:]), zero))
    store(target[width - 4 :], fused(weight, load(source[width - 4 :]), zero))


@part
def sandwich(w: Workspace, target: Floats, A: Floats, pattern: Integers, flipped: bool, P: Floats) -> None:
    """target = A P A', exactly symmetric. It may be P. This leaves P A' in `w.other_product`."""
    sparse_product(w, w.product, A, pattern, flipped, P, False)
    transpose(w.product, w.other_product, w.n)
    sparse_product(w, target, A, pattern, flipped, w.other_product, True)
    mirror(target, w.n)


@part
def add_products(w: Workspace, target: Floats, left: Floats, right: Floats, stride: int, count: int) -> None:
    """Add left' right, which must be symmetric, for `count` rows that lie `stride` apart."""
    n = w.n
    for i in range(n if count else 0):
        width = min((i | 3) + 1, n)
        if count == 1:
            add_scaled(target[i * n :], left[i], right, width)
        else:
            combine(target[i * n :], target[i * n :], left[i:], stride, w.counting, count, right, stride, width)
    if count:
        mirror(target, n)


@part
def add_entries(target: Floats, source: Floats, pattern: Integers, n: int, keep: bool) -> float:
    """Add the pattern's entries, or unless `keep` is set write them, and return the sum of their sizes."""
    size = 0.0
    for i in range(n):
        for position in range(pattern[i], pattern[i + 1]):
            entry = i * n + pattern[position]
            target[entry], size = source[entry] + (target[entry] if keep else 0.0), size + abs(source[entry])
    return size


@part
def add_both_ways(target: Floats, factor: float, sparse: Floats, dense: Floats, n: int) -> None:
    """Add factor (a b' + b a') for vectors a, which may have many zeros, and b."""
    for i in range(n):
        if sparse[i] != 0:
            weight = factor * sparse[i]
            add_scaled(target[i * n :], weight, dense, n)
            for j in range(n):
                target[j * n + i] += weight * dense[j]


@part
def transpose(source: Floats, target: Floats, n: int) -> None:
    for i in range(n if n < 4 else 0):
        for j in range(n):
            target[j * n + i] = source[i * n + j]
    for down in range(0, n if n >= 4 else 0, 4):
        for across in range(0, n, 4):
            i, j = min(down, n - 4), min(across, n - 4)
            transpose_block(source[i * n + j :], target[j * n + i :], n)


@part
def mirror(P: Floats, n: int) -> None:
    """Copy the lower triangle to the upper."""
    for down in range(0, n, 4):
        top = min(down, n - 4)
        for j in range(0, top - 3, 4):
            transpose_block(P[top * n + j :], P[j * n + top :], n)
        for i in range(down, min(down + 4, n)):
            for j in range(max(top, 0) & ~3, i):
                P[j * n + i] = P[i * n + j]
