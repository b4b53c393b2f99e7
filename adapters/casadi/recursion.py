"""The Riccati recursion as a CasADi function.

With T = W + F'S F in blocks for (x, u): K = T_uu^-1 T_ux, and S <- [I; -K]' T [I; -K].
"""

import functools
from typing import Any

import casadi as ca
import numpy as np

from ssm.arrays import Floats


@functools.lru_cache(maxsize=16)
def _step(n: int, m: int) -> Any:
    later, transition, weight = ca.MX.sym("S", n, n), ca.MX.sym("F", n, n + m), ca.MX.sym("W", n + m, n + m)
    total = weight + transition.T @ later @ transition
    # A solve written out in symbols gives NaN for a singular matrix, where a numerical one would throw.
    curvature, cross = ca.SX.sym("R", m, m), ca.SX.sym("N", m, n)
    diagonal, upper, order = ca.ldl(curvature, False)
    divide = ca.Function("divide", [curvature, cross], [ca.ldl_solve(cross, diagonal, upper, order)])
    gain = divide(total[n:, n:], total[n:, :n])
    # Joseph's form stays symmetric and semidefinite under rounding.
    closed = ca.vertcat(ca.MX.eye(n), -gain)
    hessian = closed.T @ total @ closed
    return ca.Function("riccati", [later, transition, weight], [(hessian + hessian.T) / 2, gain])


def backwards(transitions: Floats, weights: Floats, terminal: Floats) -> tuple[Floats, Floats]:
    count, n, width = transitions.shape
    sweep = _step(n, width - n).mapaccum(count)
    results = sweep(terminal, np.hstack(list(transitions[::-1])), np.hstack(list(weights[::-1])))
    hessians, gains = (each.full().reshape(-1, count, n).transpose(1, 0, 2)[::-1] for each in results)
    return gains, np.concatenate([hessians, terminal[None]])
