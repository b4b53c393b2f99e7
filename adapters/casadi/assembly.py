"""The functions of a whole NLP, put together from those of one copy of each block.

Differentiating the whole graph would take longer than solving it. Here only one copy is differentiated,
and a map over the copies gives nonzeros that are added into place.
"""

from collections import OrderedDict
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from ssm.arrays import Floats, Integers
from ssm.backends import NLP

from .graphs import stage_of

_Triplets = tuple[Any, Integers, Integers, Integers]  # values, then for each term its value, row and column


class Assembly:
    """The solver's unknowns are `x`. Its parameters `p` hold all else, scales too, so it can be used again."""

    def __init__(self, problem: NLP) -> None:
        self.free = problem.free.copy()
        self.size, self.row_count = int(self.free.sum()), len(problem.row_scale)
        self.solvers: dict[str, Any] = {}
        self.x = ca.MX.sym("x", self.size)
        cuts = np.cumsum([0, self.size, self.size, len(self.free) - self.size, self.row_count, 1]).tolist()
        self.p = ca.MX.sym("p", cuts[-1])
        offset, self._scale, known, self._row_scale, self._cost_scale = ca.vertsplit(self.p, cuts)
        values = ca.vertcat(offset + self._scale * self.x, known)
        place = np.argsort(np.argsort(~self.free, kind="stable"))  # with the free values first
        self._blocks, first = [], 0
        for program, at in problem.blocks:
            varying = tuple(i for i in sorted(program.reads(0)) if self.free[at[:, i]].any())
            arguments = ca.reshape(values[place[at].ravel().tolist()], at.shape[1], len(at))
            rows = first + np.arange(len(at) * (program.size - 1)).reshape(len(at), -1)
            self._blocks.append((stage_of(program, at.shape[1], varying), arguments, place[at], rows))
            first += rows.size

    def parameters(self, problem: NLP) -> Floats:
        free = self.free
        parts = problem.offset[free], problem.scale[free], problem.values[~free], problem.row_scale
        return np.concatenate([*parts, [problem.cost_scale]])

    @cached_property
    def cost(self) -> Any:
        parts = [ca.sum2(stage.cost.map(len(at))(arguments)) for stage, arguments, at, _ in self._blocks]
        return sum(parts) / self._cost_scale

    @cached_property
    def rows(self) -> Any:
        parts = [ca.vec(stage.rows.map(len(at))(each)) for stage, each, at, rows in self._blocks if rows.size]
        return ca.vertcat(*parts) / self._row_scale

    @cached_property
    def program(self) -> Any:
        return ca.Function("nlp", [self.x, self.p], [self.cost, self.rows], ["x", "p"], ["f", "g"])

    @cached_property
    def jacobian(self) -> Any:
        parts = []
        for stage, arguments, at, rows in self._blocks:
            if rows.size:
                function, i, j = stage.jacobian
                parts.append(_triplets(function, [arguments], rows[:, i], at[:, j]))
        return self._matrix(parts, 1 / self._row_scale)

    @cached_property
    def derivatives(self) -> dict[str, Any]:
        """The options that hand a solver its derivatives. It never reads the values that come with them."""
        weight, multipliers = ca.MX.sym("weight"), ca.MX.sym("multipliers", self.row_count)
        weights = ca.vertcat(multipliers / self._row_scale, weight / self._cost_scale)
        slopes, curvatures = [], []
        for stage, arguments, at, rows in self._blocks:
            function, i, j = stage.gradient
            slopes.append(_triplets(function, [arguments], np.zeros_like(at[:, j]), at[:, j]))
            function, i, j = stage.hessian
            own = np.column_stack([np.full(len(at), self.row_count), rows])
            chosen = ca.reshape(weights[own.ravel().tolist()], own.shape[1], len(at))
            upper, lower = np.minimum(at[:, i], at[:, j]), np.maximum(at[:, i], at[:, j])
            curvatures.append(_triplets(function, [arguments, chosen], upper, lower))
        gradient = ca.densify(self._matrix(slopes, 1 / self._cost_scale).T)
        hessian = self._matrix(curvatures, self._scale)
        return {
            "grad_f": ca.Function("grad_f", [self.x, self.p], [ca.MX.zeros(1), gradient]),
            "jac_g": ca.Function("jac_g", [self.x, self.p], [ca.MX.zeros(self.row_count), self.jacobian]),
            "hess_lag": ca.Function("hess_lag", [self.x, self.p, weight, multipliers], [hessian]),
        }

    def linearised(self, values: Floats) -> tuple[Floats, Any]:
        """The rows and their Jacobian, unscaled."""
        plain = np.concatenate(
            [np.zeros(self.size), np.ones(self.size), values[~self.free], np.ones(self.row_count + 1)]
        )
        rows, jacobian = self._linearised(values[self.free], plain)
        return rows.full().ravel(), jacobian.sparse()

    @cached_property
    def _linearised(self) -> Any:
        return ca.Function("linearised", [self.x, self.p], [self.rows, self.jacobian])

    def _matrix(self, parts: list[_Triplets], row_factors: Any) -> Any:
        """The sum of the terms that lie in a free value's column, scaled."""
        height, starts = row_factors.numel(), np.cumsum([0, *(part[0].numel() for part in parts)])
        sources = np.concatenate([part[1] + start for part, start in zip(parts, starts, strict=False)])
        rows, columns = (np.concatenate([part[k] for part in parts]) for k in (2, 3))
        kept = columns < self.size
        if not kept.any():
            return ca.MX(height, self.size)
        cells, targets = np.unique(columns[kept] * height + rows[kept], return_inverse=True)
        columns, rows = np.divmod(cells, height)
        pattern = ca.Sparsity(height, self.size, np.searchsorted(columns, range(self.size + 1)).tolist(), rows.tolist())
        adding = ca.Sparsity.triplet(len(cells), int(starts[-1]), targets.tolist(), sources[kept].tolist())
        sums = ca.mtimes(ca.DM(adding, 1.0), ca.vertcat(*(part[0] for part in parts)))
        factors = ca.vec(row_factors[rows.tolist()]) * ca.vec(self._scale[columns.tolist()])
        return ca.sparsity_cast(sums * factors, pattern)


def _triplets(function: Any, arguments: list[Any], rows: Integers, columns: Integers) -> _Triplets:
    values = ca.vec(function.map(len(rows))(*arguments)) if rows.size else ca.MX(0, 1)
    return values, np.arange(rows.size), rows.ravel(), columns.ravel()


_RECENT: OrderedDict[object, Assembly] = OrderedDict()


def assembled(problem: NLP) -> Assembly:
    """The assembly, with its solvers, that recent problems of this structure share."""
    key = (problem.free.tobytes(), *((program.digest, at.tobytes()) for program, at in problem.blocks))
    _RECENT[key] = assembly = _RECENT.pop(key, None) or Assembly(problem)
    if len(_RECENT) > 4:
        _RECENT.popitem(last=False)
    return assembly
