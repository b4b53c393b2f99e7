"""`ssm.methods.filtering.gaussian.factors`, compiled."""

from ssm.arrays import Floats, Integers
from ssm.methods.filtering.gaussian.tolerances import REORDER, SINGULAR

from ..algebra import fill
from ..compiler.kernels import part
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
