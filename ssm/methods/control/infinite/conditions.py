"""The conditions of optimality in current values, F(z, z⁺) = 0, for z = (x, λ, u, ν, μ) at many points at once.

With y for the next state, or for x', a step has the Lagrangian l = cost(x, u) + ν·miss(x, u, y) + μ·g(x, u, y):

    by steps:   miss = 0,  ∂l/∂u = 0,  ∂l/∂x = λ,          ∂l/∂y + β λ⁺ = 0
    by rates:   miss = 0,  ∂l/∂u = 0,  ∂l/∂x = ρ λ - λ',   ∂l/∂y + λ = 0

and g = 0 for each active constraint, μ = 0 for the others (Acemoglu, 2009, sections 6.6 and 7.5). In a steady state
z⁺ is z by steps, and zero by rates.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from ssm.arrays import Flags, Floats
from ssm.graph.program import Program
from ssm.methods.control.infinite.discount import Discount
from ssm.methods.control.problem import Problem
from ssm.methods.control.programs import Programs, dense_jacobian
from ssm.system.equations import EXTRA
from ssm.system.evaluation import evaluate


class Linearised(NamedTuple):
    """By point: F, and its Jacobians in z and in z⁺."""

    residual: Floats
    now: Floats
    later: Floats
    cost: Floats
    excess: Floats  # of each constraint
    slopes: Floats  # of the cost, the misses and the constraints, in (x, u, y)
    hessian: Floats  # of the Lagrangian, likewise


class Conditions:
    """The constraints are the spec's, then each finite bound of a control or a state."""

    def __init__(self, problem: Problem, discount: Discount, *, stepped: bool) -> None:
        self.problem, self.discount, self.stepped = problem, discount, stepped
        programs, n, m = problem.programs, problem.programs.n, problem.programs.m
        self.beta = math.exp(-discount.rate * problem.model.time.step)
        [lower], [upper] = problem.bounds(np.array([discount.since]), np.empty((1, 0)))
        self.lower, self.upper = np.append(problem.state_lower, lower), np.append(problem.state_upper, upper)
        # By steps, a state's bound holds where the step ends.
        entries = np.eye(2 * n + m)[[*(range(n + m, 2 * n + m) if stepped else range(n)), *range(n, n + m)]]
        limits = np.append(-self.lower, self.upper)
        self.bounded = np.flatnonzero(np.isfinite(limits))  # among the lower bounds of (x, u), then the upper
        self._bound_rows, self._limits = np.vstack([-entries, entries])[self.bounded], limits[self.bounded]
        written = [each.equality for each in (*programs.mixed, *programs.pure)]
        self.equal = np.array(written + [False] * len(self.bounded), dtype=bool)
        self.size = 3 * n + m + len(self.equal)
        self.x, self.costate, self.u = np.arange(n), np.arange(n, 2 * n), np.arange(2 * n, 2 * n + m)
        self.nu, self.mu = np.arange(2 * n + m, 3 * n + m), np.arange(3 * n + m, self.size)
        self.primal, self.dual = np.r_[self.x, self.u], np.r_[self.costate, self.nu, self.mu]
        given = np.abs(np.append(problem.start, problem.guess))
        usual = np.exp(np.log(given[:n][given[:n] > 0]).mean()) if given[:n].any() else 1.0
        self.typical = np.where(given > 0, given, np.clip(self.upper - self.lower, 1e-100, usual))  # of x and u

    def sizes(self, z: Floats) -> Floats:
        """Of the states and controls."""
        return np.asarray(np.maximum(np.abs(z[..., self.primal]), 1e-3 * self.typical))

    def scales(self, z: Floats, state: Linearised, active: Flags) -> tuple[Floats, Floats]:
        """Factors for F and sizes for z that take the user's units out. Rows ν and μ of F are the misses and g."""
        n, sizes = len(self.x), self.sizes(z)
        moves = np.hstack([sizes, sizes[:, :n] / (1 if self.stepped else self.problem.model.time.step)])
        reaches = np.einsum("kij,kj->ki", np.abs(state.slopes), moves)
        reaches[:, 0] += np.einsum("ki,kij,kj->k", moves, np.abs(state.hessian), moves)
        reaches = np.where(reaches > 0, reaches, 1)
        cost, prices = reaches[:, :1], reaches[:, :1] / reaches[:, 1:]
        rows = np.hstack(
            [moves / cost, 1 / reaches[:, 1 : 1 + n], 1 / np.where(active, reaches[:, 1 + n :], prices[:, n:])]
        )
        return rows, np.hstack([sizes[:, :n], prices[:, :n], sizes[:, n:], prices])

    def defined(self, points: Floats) -> Flags:
        """Whether the cost and the dynamics, with their slopes, are finite at these states and controls."""
        n = len(self.x)
        known, states = self.problem.known(np.empty(0), points[:, n:], self.discount.since), points[:, :n].T
        return np.asarray(
            np.isfinite(evaluate(self.problem.programs.canonical, states, known, np.ones_like(states))).all(axis=0)
        )

    def __call__(self, z: Floats, active: Flags) -> Linearised:
        """At the steady candidates z (points, size)."""
        problem, n, m, count = self.problem, len(self.x), len(self.u), len(z)
        x, costate, mu, width = z[:, self.x], z[:, self.costate], z[:, self.mu], 2 * n + m
        written, v = n + len(self.mu) - len(self.bounded), np.hstack([x, z[:, self.u], x * self.stepped])
        known = problem.known(np.empty(0), z[:, self.u], self.discount.since)
        weights = z[:, 2 * n + m :]
        extra = np.hstack([v[:, -n:], weights[:, :written]])
        flat = evaluate(_lagrangian(problem.programs, self.stepped), x.T, known, extra.T).T
        values, slopes, hessian = np.split(flat, [1 + written, (1 + written) * (1 + width)], axis=1)
        slopes = np.concatenate([slopes.reshape(count, -1, width), np.tile(self._bound_rows, (count, 1, 1))], axis=1)
        excess = np.hstack([values[:, 1 + n :], v @ self._bound_rows.T - self._limits])
        hessian, rows = hessian.reshape(count, width, width), slopes[:, 1:]
        gradient = slopes[:, 0] + np.einsum("ki,kij->kj", weights, rows)
        gradient[:, :n] -= costate * (1 if self.stepped else self.discount.rate)
        gradient[:, -n:] += costate * (self.beta if self.stepped else 1)
        residual = np.hstack([gradient, values[:, 1 : 1 + n], np.where(active, excess, mu)])
        counted = np.hstack([np.ones((count, n), dtype=bool), active])
        by_v = np.concatenate([hessian, np.where(counted[..., None], rows, 0)], axis=1)
        now, later = np.zeros((2, count, self.size, self.size))
        now[:, :, self.primal], later[:, :, self.x] = by_v[..., :-n], by_v[..., -n:]
        now[:, :width, 2 * n + m :], now[:, self.mu, self.mu] = rows.mT, ~active
        if self.stepped:
            now[:, self.x, self.costate], later[:, n + m + self.x, self.costate] = -1, self.beta
        else:
            now[:, self.x, self.costate], now[:, n + m + self.x, self.costate] = -self.discount.rate, 1
            later[:, self.x, self.costate] = 1
        return Linearised(residual, now, later, values[:, 0], excess, slopes, hessian)


@functools.lru_cache(maxsize=16)
def _lagrangian(programs: Programs, stepped: bool) -> Program:
    """The cost and the rows, their Jacobian, and the Lagrangian's Hessian. Extra is y, then the rows' multipliers."""
    equations, n = programs.equations, programs.n
    x, t, graph = equations.state, equations.t, equations.graph
    extra = graph.argument(EXTRA, 2 * n + len(programs.mixed) + len(programs.pure))
    y, variables = extra[:n], programs.step_variables
    if stepped:
        outputs = [*programs.step_nodes, *(equations.scope(y, t)(each.excess) for each in programs.pure)]
    else:
        misses = [a - b for a, b in zip(equations.dynamics(x, t), y, strict=True)]
        excesses = [equations.scope(x, t)(each.excess) for each in (*programs.mixed, *programs.pure)]
        outputs = [*programs.running(x, t), *misses, *excesses]
    total = graph.total(a * b for a, b in zip([graph.one, *extra[n:]], outputs, strict=True))
    hessian = dense_jacobian(dense_jacobian([total], variables), variables)
    return Program.of([*outputs, *dense_jacobian(outputs, variables), *hessian])


def equilibrated(matrices: Floats) -> tuple[Floats, Floats]:
    """Factors for the rows and the columns that bring each one's largest entry near 1 (Ruiz, 2001)."""
    sizes = np.abs(matrices)
    rows, columns = np.ones((2, *sizes.shape[:-1]))
    for _ in range(8):
        scaled = rows[..., None] * sizes * columns[..., None, :]
        for factors, largest in ((rows, scaled.max(axis=-1)), (columns, scaled.max(axis=-2))):
            factors /= np.sqrt(np.where(largest > 0, largest, 1))
    return rows, columns
