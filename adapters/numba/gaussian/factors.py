"""`ssm.methods.filtering.gaussian.factors`, compiled."""

import math

from ssm.arrays import Floats, Integers
from ssm.methods.filtering.gaussian.tolerances import REORDER, SINGULAR

from ..algebra import cleaned, copy, fill
from ..compiler.kernels import inline, part
from ..compiler.quads import fused, load, spread, store
from .products import add_products
from .workspace import Workspace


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


@part
def append_root(w: Workspace, A: Floats, size: int, columns: Floats, height: int) -> int:
    """Write a root of A (size, size) as columns of this height, and return how many there are."""
    factorise(w, A, size)
    count = 0
    for k in range(size):
        if w.pivots[k] > 0:
            column, length = columns[count * w.stride :], math.sqrt(w.pivots[k])
            for i in range(size):
                column[i] = length * w.unit[k * size + i]
            fill(column[size:], 0.0, height - size)
            count += 1
    return count


@inline
def rotate(a: Floats, b: Floats, cosine: float, sine: float, count: int) -> None:
    c, s, minus, zero = spread(cosine), spread(sine), spread(-sine), spread(0.0)
    for i in range(0, count - 3, 4):
        x, y = load(a[i:]), load(b[i:])
        store(a[i:], fused(c, x, fused(s, y, zero)))
        store(b[i:], fused(c, y, fused(minus, x, zero)))
    for i in range(count & ~3, count):
        a[i], b[i] = cosine * a[i] + sine * b[i], cosine * b[i] - sine * a[i]


@inline
def hypotenuse(a: float, b: float) -> float:
    length = math.sqrt(a * a + b * b)
    return length if 1e-150 < length < 1e150 else math.hypot(a, b)


@part
def triangularise(columns: Floats, stride: int, width: int, rows: int, height: int) -> int:
    """Rotate columns until only the leading ones have entries in these rows, and return how many those are."""
    rank = 0
    for i in range(rows):
        if rank == width:
            break
        pivot = columns[rank * stride + i :]
        for c in range(rank + 1, width):
            other = columns[c * stride + i :]
            if other[0] != 0:
                length = hypotenuse(pivot[0], other[0])
                rotate(pivot, other, pivot[0] / length, other[0] / length, height - i)
                other[0] = 0.0
        rank += pivot[0] != 0
    return rank


@part
def concentrate(
    w: Workspace, columns: Floats, width: int, height: int, loads: Floats, noise: float, clean: bool
) -> float:
    """Rotate an observation's loads on the columns, and on its noise, into `w.column`. Returns its load on that."""
    gathered, length = w.column, noise
    fill(gathered, 0.0, height)
    for c in range(width):
        if loads[c] != 0:
            other, longer = columns[c * w.stride :], hypotenuse(length, loads[c])
            cosine, sine, length = length / longer, loads[c] / longer, longer
            if clean:
                copy(other, w.other_column, height)
                copy(gathered, w.point, height)
            rotate(gathered, other, cosine, sine, height)
            for i in range(height if clean else 0):
                other[i] = cleaned(other[i], abs(cosine * w.other_column[i]) + abs(sine * w.point[i]))
    return length


@part
def clean_outer(w: Workspace, columns: Floats, width: int) -> bool:
    """Set `w.infinite` to B B', with entries that cancel set to zero. Returns whether any is left."""
    n, sizes, alive = w.n, w.product, False
    for c in range(width):
        for i in range(n):
            w.other_product[c * n + i] = abs(columns[c * w.stride + i])
    fill(w.infinite, 0.0, n * n)
    fill(sizes, 0.0, n * n)
    add_products(w, w.infinite, columns, columns, w.stride, width)
    add_products(w, sizes, w.other_product, w.other_product, n, width)
    for i in range(n * n):
        w.infinite[i] = cleaned(w.infinite[i], sizes[i])
    for i in range(n):
        alive = alive or sizes[i * n + i] != 0
    return alive


@part
def row_norms(columns: Floats, stride: int, width: int, result: Floats, n: int) -> None:
    fill(result, 0.0, n)
    for c in range(width):
        for i in range(n):
            result[i] += columns[c * stride + i] ** 2
    for i in range(n):
        result[i] = math.sqrt(result[i])
