"""Sparse linear algebra on graph nodes. A banded matrix gives a program whose length is linear in its size.

A x = b by Gaussian elimination, and A = L L' by outer-product Cholesky (Golub and Van Loan, 2013, 3.4 and 4.2).
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ssm.graph.derivatives import Row
from ssm.graph.nodes import Graph, Node

Symmetric = Mapping[tuple[int, int], Node]  # entries on and below the diagonal


def solve(matrix: Sequence[Row], right: Sequence[Node], order: Sequence[int], *, pivot: bool) -> list[Node]:
    """Solve `matrix @ x = right` by eliminating the unknowns in `order`.

    With `pivot`, each pair of rows is swapped at run time if the lower has the larger entry.
    """
    graph = right[0].graph
    last = len(right)  # the right-hand side rides along as one more column
    rows = [{**row, last: value} for row, value in zip(matrix, right, strict=True)]
    holders: dict[int, set[int]] = defaultdict(set)
    for i, row in enumerate(rows):
        for column in row:
            holders[column].add(i)
    done: set[int] = set()
    for k in order:
        done.add(k)
        for i in sorted(holders[k] - done):
            if pivot:
                rows[k], rows[i] = _larger_first(graph, rows[k], rows[i], k)
            entry, top = rows[i].pop(k), rows[k].get(k, graph.zero)
            factor = graph.apply("where", entry, entry / top, 0) if pivot else entry / top
            for column, value in rows[k].items():
                if column != k:
                    rows[i][column] = rows[i].get(column, graph.zero) - factor * value
                    holders[column].add(i)
    solution: Row = {}
    for k in reversed(order):
        rest = rows[k][last]
        for column, value in rows[k].items():
            if column not in (k, last):
                rest = rest - value * solution[column]
        # A reciprocal that does not change from step to step can be computed once.
        solution[k] = rest * (1 / rows[k][k])
    return [solution[i] for i in range(last)]


def _larger_first(graph: Graph, upper: Row, lower: Row, column: int) -> tuple[Row, Row]:
    swap = graph.apply("lt", *(graph.apply("abs", row.get(column, graph.zero)) for row in (upper, lower)))
    pairs = {j: (upper.get(j, graph.zero), lower.get(j, graph.zero)) for j in upper | lower}
    return (
        {j: graph.apply("where", swap, b, a) for j, (a, b) in pairs.items()},
        {j: graph.apply("where", swap, a, b) for j, (a, b) in pairs.items()},
    )


@dataclass(frozen=True)
class Root:
    """The lower Cholesky factor of a covariance that may be singular."""

    columns: dict[int, Row]  # those that are not always zero, each by row
    fault: Node  # 0, or 1 + the first index at which the matrix fails to be positive semidefinite

    def times(self, draws: Sequence[Node], size: int) -> list[Node]:
        """Noise with this covariance, from one standard normal draw per column."""
        noise = [self.fault.graph.zero] * size
        for draw, column in zip(draws, self.columns.values(), strict=True):
            for i, entry in column.items():
                noise[i] = noise[i] + entry * draw
        return noise


def cholesky(graph: Graph, matrix: Symmetric, accuracy: float = 0) -> Root:
    """A matrix that is valid, but known only to a relative `accuracy`, has its doubtful pivots taken for zero."""
    apply = graph.apply
    remaining: dict[int, Row] = defaultdict(dict)
    for (i, j), entry in matrix.items():
        remaining[j][i] = entry
    columns: dict[int, Row] = {}
    valid: dict[int, Node] = {}
    for j in sorted({index for pair in matrix for index in pair}):
        variance = matrix.get((j, j), graph.zero)
        pivot = remaining[j].pop(j, graph.zero)
        valid[j] = apply("le", 0, pivot)
        if pivot is not variance:
            # Perfectly correlated noise leaves a pivot that is zero but for rounding.
            valid[j] = apply("le", -1e-8 * apply("abs", variance), pivot)
            pivot = apply("where", valid[j] * apply("le", pivot, 1e-13 * variance), 0, pivot)
        if accuracy:
            pivot = apply("where", apply("le", pivot, accuracy * variance), 0, pivot)
        root = apply("sqrt", pivot)
        below = {i: apply("where", pivot, entry / root, 0) for i, entry in remaining[j].items()}
        for i, entry in remaining[j].items():
            negligible = apply("le", entry * entry, 1e-8 * variance * matrix.get((i, i), graph.zero))
            valid[j] = valid[j] * apply("where", pivot, 1, negligible)
            for k in (k for k in below if k <= i):
                remaining[k][i] = remaining[k].get(i, graph.zero) - below[i] * below[k]
        if root is not graph.zero:
            columns[j] = {j: root, **below}
    fault = graph.zero
    for j in reversed(valid):
        fault = apply("where", valid[j], fault, j + 1)
    return Root(columns, fault)


def lyapunov(A: Sequence[Row], Q: Symmetric) -> dict[tuple[int, int], Node]:
    """A Q + Q A'."""
    rows: dict[int, Row] = defaultdict(dict)
    for (i, j), entry in Q.items():
        rows[i][j] = rows[j][i] = entry
    result: dict[tuple[int, int], Node] = {}
    for i, row in enumerate(A):
        for k, slope in row.items():
            for j, entry in rows[k].items():
                pair = max(i, j), min(i, j)
                result[pair] = result.get(pair, entry.graph.zero) + slope * entry
    return {(i, j): 2 * entry if i == j else entry for (i, j), entry in result.items()}
