"""A solver for a problem that differs little from the last: SQP with exact Hessians and an active set.

From a near guess it needs a few Newton steps, where an interior-point method must first find the active set again
(Diehl, Ferreau and Haverbeke, 2009). A step solves, for the Lagrangian's Hessian H and the active constraints c = 0,

    [H A'] [d]     [∇f]
    [A 0 ] [λ] = - [c ]

which is banded once the unknowns are in order of time. CasADi's own SQP factors it by QR, and is slower than IPOPT.

There are no safeguards. So an answer counts only if it meets the conditions of the first order, and of the second:
H + ρ A'A is positive definite for a large ρ (Nocedal and Wright, 2006, theorem 17.5). Otherwise IPOPT must be asked.
"""

from collections.abc import Sequence
from typing import Any

import casadi as ca
import numpy as np
import scipy.sparse
from scipy.linalg.lapack import dgbsv
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ssm.arrays import Flags, Floats
from ssm.methods.control.nlp import NLP, Outcome

from .assembly import Assembly
from .solvers import LOCK, arguments_of, outcome_of

# These are all in scaled units.
_TOLERANCE = 1e-10
_DAMPING = 1e-11  # of a step, so that a redundant constraint or a flat direction leaves the matrix regular
_NEAR = 1e-3  # a step after which the Hessian is as good as it was
_STIFFNESS, _FLAT = 1e6, 1e-7  # ρ, and a negative curvature that is only rounding
_MOST_STEPS, _MOST_CHANGES, _BOLD_CHANGES = 12, 16, 3
_WIDEST = 150  # of the band, beyond which IPOPT is quicker


def track(assembly: Assembly, problem: NLP, warm: Outcome, *, leaning: bool = True) -> Outcome | None:
    """The minimum near the problem's values, or None. Unless `leaning`, it must be convex without its bounds."""
    with LOCK, np.errstate(all="ignore"):
        if "tracker" not in assembly.solvers:
            assembly.solvers["tracker"] = _Newton(assembly)
        result = assembly.solvers["tracker"].solve(arguments_of(assembly, problem, warm), leaning)
    return result and outcome_of(problem, result, "SQP", "Solve_Succeeded")


class _Buffered:
    """A function of these arrays, as they stand when it is called. Converting them would take longer than the call."""

    def __init__(self, symbols: list[Any], expression: Any, arrays: Sequence[Floats], result: Floats) -> None:
        self._buffer, self.run = ca.Function("buffered", symbols, [expression]).buffer()
        for index, array in enumerate(arrays):
            self._buffer.set_arg(index, array.data)
        self._buffer.set_res(0, result.data)


class _Newton:
    """Vectors hold what concerns the n unknowns, and then the rows. A `side` is -1 or 1 at a limit, and else 0."""

    def __init__(self, assembly: Assembly) -> None:
        x, p, given, jacobian = assembly.x, assembly.p, assembly.derivatives, assembly.jacobian
        self.n, self.size = n, size = assembly.size, assembly.size + assembly.row_count
        weights, held = ca.MX.sym("weights", size - n), ca.MX.sym("held", size)
        hessian = ca.triu2symm(given["hess_lag"](x, p, 1, weights))
        (hi, hj), (ji, jj) = (np.array(each.sparsity().get_triplet(), dtype=np.intp) for each in (hessian, jacobian))
        self.rows, self.columns = np.concatenate([hi, n + ji, jj]), np.concatenate([hj, jj, n + ji])
        links = scipy.sparse.csr_matrix((np.ones(len(self.rows)), (self.rows, self.columns)), shape=(size, size))
        self.order = reverse_cuthill_mckee(links, symmetric_mode=True)
        self.place = place = np.argsort(self.order)
        self.width = width = int(np.abs(place[self.rows] - place[self.columns]).max(initial=0))
        if width > _WIDEST:
            return
        self.diagonal = place * (3 * width + 1) + 2 * width  # in LAPACK's band storage
        self.cells = self.diagonal[self.columns] + place[self.rows] - place[self.columns]
        self.damping = np.where(np.arange(size) < n, _DAMPING, -_DAMPING)
        self.x, self.p, self.prices, self.held, self.pivots = map(np.zeros, (n, p.numel(), size, size, n))
        # The matrix's nonzeros, then the gradient and the rows.
        numbers = np.zeros(len(self.rows) + size)
        self.matrix, self.values = np.split(numbers, [len(self.rows)])
        slopes = ca.vertcat(*[jacobian.nz[:]] * 2, given["grad_f"](x, p)[1], ca.densify(assembly.rows))
        self.slopes = _Buffered([x, p], slopes, [self.x, self.p], numbers[len(hi) :])
        self.curvature = _Buffered([x, p, weights], hessian, [self.x, self.p, self.prices[n:]], numbers[: len(hi)])
        H, A = (ca.MX.sym("matrix", each.sparsity()) for each in (hessian, jacobian))
        stiff = H + _STIFFNESS * (A.T @ ca.diag(held[n:, 0]) @ A + ca.diag(held[:n])) + _FLAT * ca.MX.eye(n)
        entries = ca.SX.sym("entries", stiff.sparsity())
        pivots = ca.Function("pivots", [entries], [ca.densify(ca.ldl(entries, True)[0])])(stiff)
        self.factor = _Buffered([H, A, held], pivots, [numbers, numbers[len(hi) :], self.held], self.pivots)

    def solve(self, given: dict[str, Floats], leaning: bool) -> dict[str, Floats] | None:
        if self.width > _WIDEST:
            return None
        n, x, prices = self.n, self.x, self.prices
        lower, upper = (np.concatenate([given[f"{end}x"], given[f"{end}g"]]) for end in ("lb", "ub"))
        x[:], self.p[:], prices[:n], prices[n:] = given["x0"], given["p"], given["lam_x0"], given["lam_g0"]
        equal, moved = lower == upper, np.inf
        for count in range(_MOST_STEPS):
            self.slopes.run()
            levels = np.concatenate([x, self.values[n:]])
            side = np.where(equal, 1, (levels + prices > upper) * 1 - (levels + prices < lower))
            if count:
                pull = self._times(np.concatenate([0 * x, prices[n:]]))[:n] + self.values[:n] + prices[:n]
                miss = levels - np.minimum(np.maximum(levels + prices, lower), upper)
                if max(np.abs(pull).max() / (1 + np.abs(prices).max() / 100), np.abs(miss).max()) <= _TOLERANCE:
                    return self._checked(equal | (leaning & (np.abs(prices) > _TOLERANCE)))
            if moved > _NEAR:
                self.curvature.run()
            if (step := self._step(side, levels, lower, upper, equal)) is None:
                break
            x[:], moved = np.minimum(np.maximum(x + step, lower[:n]), upper[:n]), np.abs(step).max()
        return None

    def _checked(self, held: Flags) -> dict[str, Floats] | None:
        self.held[:] = held
        self.factor.run()
        found = {"x": self.x.copy(), "lam_x": self.prices[: self.n].copy(), "lam_g": self.prices[self.n :].copy()}
        return found if (self.pivots > 0).all() and np.isfinite(self.matrix.sum() + self.values.sum()) else None

    def _times(self, vector: Floats) -> Floats:
        return np.asarray(np.bincount(self.rows, self.matrix * vector[self.columns], self.size), dtype=float)

    def _step(self, side: Any, levels: Floats, lower: Floats, upper: Floats, equal: Flags) -> Floats | None:
        """Solve the quadratic program, and take its multipliers. The active set changes in bulk, then one at a time."""
        n, width = self.n, self.width
        for change in range(_MOST_CHANGES):
            gap, kept = np.where(side > 0, upper, lower) - levels, side != 0
            kept[:n] = ~kept[:n]  # the other equations only set a value on its bound, or a multiplier to zero
            right = np.where(side != 0, gap, 0)
            right[:n] -= kept[:n] * self.values[:n]
            right[n:] -= kept[n:] * _DAMPING * self.prices[n:]
            band = np.zeros(self.size * (3 * width + 1))
            band[self.cells] = self.matrix * kept[self.rows]
            band[self.diagonal] += np.where(kept, self.damping, 1)
            *_, found, fault = dgbsv(width, width, band.reshape(self.size, -1).T, right[self.order], 1, 1)
            if fault or not np.isfinite(found.sum()):
                break
            found = found[self.place]
            product = self._times(found)
            reached = levels + np.concatenate([found[:n], product[n:]])
            prices = np.concatenate([-self.values[:n] - product[:n], found[n:]]) * (side != 0)
            outside = np.maximum(reached - upper, lower - reached) * (side == 0)
            wrong = -side * prices * ~equal
            if max(outside.max(), wrong.max()) <= _TOLERANCE / 10:
                self.prices[:] = prices
                return np.asarray(found[:n])
            if change < _BOLD_CHANGES:
                turned = (outside > _TOLERANCE / 10) | (wrong > _TOLERANCE / 10)
            else:
                turned = (wrong if wrong.max() > _TOLERANCE / 10 else outside).argmax()
            side[turned] = np.where(side != 0, 0, np.where(reached > upper, 1, -1))[turned]
        return None
