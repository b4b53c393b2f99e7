"""The exact step of x' = A x + c + noise of intensity S, for constant A, c and S.

Over a time h, x moves to F x + b and gains the covariance Q. With L(S) = A S + S A', for a short h,

    F = Σ (A h)^k / k!      b = Σ A^k c h^(k+1) / (k+1)!      Q = Σ L^k(S) h^(k+1) / (k+1)!

and twice that time has F F, b + F b and Q + F Q F' (Van Loan 1978, IEEE Transactions on Automatic Control 23).
Nothing here grows unless the solution does, so it serves any stiffness and any gap.
"""

import functools
import itertools
import math
from collections.abc import Callable, Sequence

from ssm.graph.derivatives import Row
from ssm.graph.linalg import Symmetric, lyapunov
from ssm.graph.loops import repeated, split
from ssm.graph.nodes import Node

_TERMS, _SHORT = 16, 0.6  # series of so many terms are exact to rounding while h |A| is below the second
_POWERS = (4, 5)

Matrix = dict[tuple[int, int], Node]


def exact_step(A: Sequence[Row], c: Sequence[Node], S: Symmetric, time: Node) -> tuple[Matrix, Row, Matrix]:
    """The nonzero entries of F, b and the lower triangle of Q."""
    graph, call, n = time.graph, time.graph.apply, len(A)
    slopes = {(i, j): a for i, row in enumerate(A) for j, a in row.items()}
    E = _terms(slopes, lambda term: _product(slopes, term))
    b = _terms({(i, 0): a for i, a in enumerate(c)}, lambda term: _product(slopes, term))
    Q = _terms(dict(S), lambda term: lyapunov(A, term))
    # A norm of powers is far less swollen by the states' units than that of A (Al-Mohy and Higham 2009).
    rates = [call("pow", math.factorial(k) * _norm(E[k - 1]), 1 / k) for k in _POWERS if len(E) >= _TERMS]
    size = functools.reduce(functools.partial(call, "max"), rates, graph.zero) * call("abs", time)
    parts = call("binade", call("min", call("max", size * (2 / _SHORT), 1), 1e300)) if rates else graph.one
    first = [_summed(terms, time / parts) for terms in (E, b, Q)]
    # F's diagonal is carried less 1 too, which holds the digits of a slow decay beside a fast one.
    first.insert(0, {(i, i): 1 + first[0].get((i, i), graph.zero) for i in range(n)})

    def named(values: Sequence[Node]) -> list[Matrix]:
        runs = split(values, 1, *map(len, first))[1:]
        return [dict(zip(keys, run, strict=True)) for keys, run in zip(first, runs, strict=False)]

    def double(values: list[Node]) -> list[Node]:
        pairs = zip(_doubled(*named(values)), first, strict=True)
        return [0.5 * values[0] - 0.5, *(new.get(key, graph.zero) for new, old in pairs for key in old)]

    values = [parts - 1, *(a for each in first for a in each.values())]
    diagonal, rest, shift, cov = named(repeated(double, values) if rates else values)
    return rest | diagonal, {i: a for (i, _), a in shift.items()}, cov


def _terms(first: Matrix, following: Callable[[Matrix], Matrix]) -> list[Matrix]:
    """The coefficients of h, h² and so on. Down a chain of states, an entry's series starts late."""
    terms, seen, wanted = list[Matrix](), set[tuple[int, int]](), _TERMS
    while len(terms) < wanted and (first := {key: a for key, a in first.items() if a.value != 0}):
        wanted = wanted if seen.issuperset(first) else len(terms) + _TERMS
        seen.update(first)
        terms.append(first)
        first = {key: a * (1 / (len(terms) + 1)) for key, a in following(first).items()}
    return terms


def _norm(matrix: Matrix) -> Node:
    graph = next(iter(matrix.values())).graph
    rows = sorted({i for i, _ in matrix})
    sums = (graph.total(graph.apply("abs", a) for (i, _), a in matrix.items() if i == row) for row in rows)
    return functools.reduce(functools.partial(graph.apply, "max"), sums)


def _summed(terms: list[Matrix], h: Node) -> Matrix:
    """By Estrin's scheme, whose chain of dependent operations is short."""
    power = h
    while len(terms) > 1:
        pairs = itertools.zip_longest(terms[::2], terms[1::2], fillvalue=Matrix())
        terms, power = [_added(a, {key: power * c for key, c in b.items()}) for a, b in pairs], power * power
    return {key: a * h for term in terms for key, a in term.items()}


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
