"""The exact step of x' = A x + c + noise of intensity S, for constant A, c and S.

Over a time h, x moves to F x + b and gains the covariance Q. With L(S) = A S + S A', for a short h,

    F = Σ (A h)^k / k!      b = Σ A^k c h^(k+1) / (k+1)!      Q = Σ L^k(S) h^(k+1) / (k+1)!

and twice that time has F F, b + F b and Q + F Q F' (Van Loan 1978, IEEE Transactions on Automatic Control 23).
Nothing here grows unless the solution does, so it serves any stiffness and any gap.
"""

import functools
from collections.abc import Callable, Sequence

from ssm.graph.derivatives import Row
from ssm.graph.linalg import Symmetric, lyapunov
from ssm.graph.loops import repeated, split
from ssm.graph.nodes import Node

_TERMS, _SHORT = 10, 0.1  # the series, of so many terms, are exact to rounding while h |A| is below the second

Matrix = dict[tuple[int, int], Node]


def exact_step(A: Sequence[Row], c: Sequence[Node], S: Symmetric, time: Node) -> tuple[Matrix, Row, Matrix]:
    """The nonzero entries of F, b and the lower triangle of Q."""
    graph, call, n = time.graph, time.graph.apply, len(A)
    slopes = {(i, j): a for i, row in enumerate(A) for j, a in row.items()}
    E = _terms(slopes, lambda term: _product(slopes, term))
    b = _terms({(i, 0): a for i, a in enumerate(c)}, lambda term: _product(slopes, term))
    Q = _terms(dict(S), lambda term: lyapunov(A, term))
    doublings, share = graph.zero, graph.one
    if max(len(E), len(b), len(Q)) == _TERMS:  # or else the series end by themselves
        norm = functools.reduce(
            functools.partial(call, "max"), (graph.total(call("abs", a) for a in row.values()) for row in A)
        )
        size = call("min", norm * call("abs", time), 1e300)
        _, doublings, share = repeated(
            lambda v: [call("lt", 2 * _SHORT, size * v[2]), v[1] + 1, 0.5 * v[2]],
            [call("lt", _SHORT, size), doublings, share],
        )
    first = [_summed(terms, time * share) for terms in (E, b, Q)]
    # F's diagonal is carried less 1 too, which holds the digits of a slow decay beside a fast one.
    first.insert(0, {(i, i): 1 + first[0].get((i, i), graph.zero) for i in range(n)})
    while True:  # a long chain of states has entries that are still zero after the series
        filled = [dict.fromkeys(new, graph.zero) | old for new, old in zip(_doubled(*first), first, strict=True)]
        if doublings is graph.zero or [*map(len, filled)] == [*map(len, first)]:
            break
        first = filled

    def named(values: Sequence[Node]) -> list[Matrix]:
        runs = split(values, 1, *map(len, first))[1:]
        return [dict(zip(keys, run, strict=True)) for keys, run in zip(first, runs, strict=False)]

    def double(values: list[Node]) -> list[Node]:
        pairs = zip(_doubled(*named(values)), first, strict=True)
        return [values[0] - 1, *(new.get(key, graph.zero) for new, old in pairs for key in old)]

    values = [doublings, *(a for each in first for a in each.values())]
    diagonal, rest, shift, cov = named(values if doublings is graph.zero else repeated(double, values))
    return rest | diagonal, {i: a for (i, _), a in shift.items()}, cov


def _terms(first: Matrix, following: Callable[[Matrix], Matrix]) -> list[Matrix]:
    """The coefficients of h, h² and so on."""
    terms: list[Matrix] = []
    while len(terms) < _TERMS and (first := {key: a for key, a in first.items() if a.value != 0}):
        terms.append(first)
        first = {key: a * (1 / (len(terms) + 1)) for key, a in following(first).items()}
    return terms


def _summed(terms: Sequence[Matrix], h: Node) -> Matrix:
    total: Matrix = {}
    for term in reversed(terms):
        total = {key: a * h for key, a in _added(term, total).items()}
    return total


def _doubled(diagonal: Matrix, E: Matrix, b: Matrix, Q: Matrix) -> list[Matrix]:
    """E is F - I."""
    F, off = E | diagonal, {(i, j): a for (i, j), a in E.items() if i != j}
    new_diagonal, new_E, crossed = dict(diagonal), _product(F, F), _product(off, off)
    for key, d in diagonal.items():
        call, zero = d.graph.apply, d.graph.zero
        e = E.get(key, zero) * (1 + d) + crossed.get(key, zero)
        new_diagonal[key], new_E[key] = call("where", call("lt", -0.5, e), 1 + e, d * d + crossed.get(key, zero)), e
    return [new_diagonal, new_E, _added(b, _product(F, b)), _added(Q, sandwich(F, Q))]


def sandwich(F: Matrix, Q: Symmetric) -> Matrix:
    """The lower triangle of F Q F'."""
    whole = {**Q, **{(j, i): a for (i, j), a in Q.items()}}
    product = _product(_product(F, whole), {(j, i): a for (i, j), a in F.items()})
    return {(i, j): a for (i, j), a in product.items() if j <= i}


def _added(a: Matrix, b: Matrix) -> Matrix:
    return a | {key: a[key] + entry if key in a else entry for key, entry in b.items()}


def _product(a: Matrix, b: Matrix) -> Matrix:
    result: Matrix = {}
    for (i, k), left in a.items():
        for (row, j), right in b.items():
            if row == k:
                result[i, j] = result.get((i, j), left.graph.zero) + left * right
    return result
