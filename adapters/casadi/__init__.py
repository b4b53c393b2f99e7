"""Optimal control and moving-horizon estimation on CasADi. `ControlBackend` and `FilterBackend` describe these."""

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from ssm.arrays import Flags, Floats

if TYPE_CHECKING:
    from ssm.methods.control.nlp import NLP, Optimizer, Outcome, Tracker
    from ssm.methods.filtering.gaussian.driver import GaussianFilter
    from ssm.methods.filtering.gaussian.online import OnlineSeries
    from ssm.methods.filtering.problem import FilterArrays, FilterProblem

methods = ("mhe",)
features = (
    "angles",
    "bounds",
    "correlated noise",
    "diffuse start",
    "implicit scheme",
    "adaptive scheme",
    "space",
    "state-dependent noise",
)


def start(problem: "FilterProblem") -> "GaussianFilter":
    from . import mhe

    return mhe.start(problem)


def run(problem: "FilterProblem") -> "FilterArrays":
    return start(problem).run()


def online(problem: "FilterProblem") -> "OnlineSeries":
    from . import mhe

    return mhe.online(problem)


def optimizer(problem: "NLP") -> "Optimizer":
    from .assembly import assembled
    from .solvers import ipopt

    return ipopt(assembled(problem))


def tracker(problem: "NLP") -> "Tracker":
    from .assembly import assembled
    from .tracking import track

    return functools.partial(track, assembled(problem))


def branch_and_bound(problem: "NLP", whole: Flags, nodes: int, cutoff: float) -> "Outcome":
    from .assembly import assembled
    from .solvers import bonmin

    return bonmin(assembled(problem), problem, whole, nodes, cutoff)


def linearizer(problem: "NLP") -> Callable[[Floats], tuple[Floats, Any]]:
    from .assembly import Assembly

    return Assembly(problem).linearised


def riccati(transitions: Floats, weights: Floats, terminal: Floats) -> tuple[Floats, Floats]:
    from .recursion import backwards

    return backwards(transitions, weights, terminal)
