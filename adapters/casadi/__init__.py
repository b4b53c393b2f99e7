"""Optimal control on CasADi. `ssm.methods.control.staged.ControlBackend` describes these functions."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from ssm.arrays import Flags, Floats

if TYPE_CHECKING:
    from ssm.methods.control.staged import Optimizer, Outcome, Staged


def optimizer(problem: "Staged") -> "Optimizer":
    from .assembly import assembled
    from .solvers import ipopt

    return ipopt(assembled(problem))


def branch_and_bound(problem: "Staged", whole: Flags, nodes: int, cutoff: float) -> "Outcome":
    from .assembly import assembled
    from .solvers import bonmin

    return bonmin(assembled(problem), problem, whole, nodes, cutoff)


def linearizer(problem: "Staged") -> Callable[[Floats], tuple[Floats, Any]]:
    from .assembly import Assembly

    return Assembly(problem).linearised


def riccati(transitions: Floats, weights: Floats, terminal: Floats) -> tuple[Floats, Floats]:
    from .recursion import backwards

    return backwards(transitions, weights, terminal)
