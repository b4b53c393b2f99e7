"""The LQR rule for a horizon without an end: the stabilising solution of the algebraic Riccati equation.

    S = Q + β A'S A - (β A'S B + N) (R + β B'S B)^-1 (β B'S A + N')

A discount β is the same as scaling A and B by √β (Ljungqvist and Sargent, Recursive Macroeconomic Theory, chapter 5).
"""

import math
import warnings
from typing import NamedTuple

import numpy as np
import scipy.linalg

from ssm.arrays import Floats
from ssm.errors import SolverError, quote
from ssm.methods.control.feedback.expansion import Expansion
from ssm.methods.control.problem import Problem

_MARGIN = 1e-9


class Stationary(NamedTuple):
    transition: Floats  # these four as in an Expansion and the Riccati recursion, for the first step
    weights: Floats
    gain: Floats
    hessian: Floats
    discount: float  # per step
    radius: float  # how fast the closed loop settles, per step, after discounting


def stationary(problem: Problem, expansion: Expansion) -> Stationary:
    """From an expansion over enough steps to show whether it changes with time."""
    n = problem.programs.n
    F, W, discount = constant_part(problem, expansion)
    root = math.sqrt(discount)
    A, B, Q, R, N = root * F[:n, :n], root * F[:n, n + 1 :], W[:n, :n], W[n + 1 :, n + 1 :], W[:n, n + 1 :]
    hessian = np.zeros((n + 1, n + 1))
    try:
        with warnings.catch_warnings(action="ignore"):
            hessian[:n, :n] = scipy.linalg.solve_discrete_are(A, B, (Q + Q.T) / 2, (R + R.T) / 2, s=N)
    except (np.linalg.LinAlgError, ValueError):
        raise _no_solution(problem, A, B, Q) from None
    [gain], [again, _] = problem.backend.riccati(root * F[None], W[None], hessian)
    curvature = R + B.T @ hessian[:n, :n] @ B
    if not (np.isfinite(gain).all() and np.linalg.eigvalsh(curvature)[0] > 0):
        raise _no_solution(problem, A, B, Q)
    closed = A - B @ gain[:, :n]
    radius = float(np.abs(np.linalg.eigvals(closed)).max())
    if radius > 1 - _MARGIN or np.abs(again - hessian)[:n, :n].max() > 1e-6 * np.abs(hessian).max() + 1e-300:
        raise _no_solution(problem, A, B, Q)
    # One step from no linear term gives the constant of that term's own, linear, recursion.
    hessian[:n, n] = hessian[n, :n] = np.linalg.solve(np.eye(n) - root * closed.T, again[:n, n])
    [gain], _ = problem.backend.riccati(root * F[None], W[None], hessian)
    return Stationary(F, W, gain, hessian, discount, radius)


def constant_part(problem: Problem, expansion: Expansion) -> tuple[Floats, Floats, float]:
    """The first step's matrices, and the factor by which each later step's cost shrinks."""
    n = problem.programs.n
    transitions, weights = expansion.transitions, expansion.weights.copy()
    weights[:, n, n] = 0
    discount = float(np.abs(weights[1]).sum() / np.abs(weights[0]).sum()) if weights[0].any() else 1.0
    expected = weights[0] * discount ** np.arange(len(weights))[:, None, None]
    steady = np.allclose(transitions, transitions[0], rtol=1e-7, atol=1e-12 * np.abs(transitions[0]).max())
    close = np.abs(weights - expected).max(axis=(1, 2)) <= 1e-6 * np.abs(expected).max(axis=(1, 2)) + 1e-300
    if not (steady and close.all() and 0 < discount < 1 + _MARGIN):
        what = "objective changes with t, other than by a constant discount" if steady else "dynamics change with t"
        raise problem.model.document.error(("time",), f"there is no stationary rule, as the {what}. Give `time.end`.")
    return transitions[0], weights[0], 1.0 if discount > 1 - 1e-10 else discount


def _no_solution(problem: Problem, A: Floats, B: Floats, Q: Floats) -> SolverError:
    """Hautus's tests, on each mode that does not die out by itself."""

    def blind(matrix: Floats, value: complex, other: Floats) -> str | None:
        """The main state of a direction that `matrix` scales by `value` and `other` sends to zero."""
        norms = np.linalg.norm(other, axis=1, keepdims=True)
        _, sizes, directions = np.linalg.svd(np.vstack([matrix - value * np.eye(len(A)), other / (norms + 1e-300)]))
        return quote(problem.model.state_names[np.abs(directions[-1]).argmax()]) if sizes[-1] < 1e-7 else None

    wanted = "concave" if problem.programs.objective.maximize else "convex"
    cause = f"the objective's quadratic expansion is not {wanted} enough. Add a squared term in each control"
    for value in (each for each in np.linalg.eigvals(A) if abs(each) > 1 - 1e-7):
        if name := blind(A.T, value, B.T):
            cause = f"no control reaches a mode that does not decay (size {abs(value):.4g} a step), mostly in {name}"
            cause += ". Check the dynamics and `about`"
            break
        if abs(value) < 1 + 1e-7 and (name := blind(A, value, Q)):
            cause = f"a mode that neither grows nor decays, mostly in {name}, has no cost. Give it one"
    return SolverError(f"there is no stabilising stationary rule: {cause}, or give `time.end`.")
