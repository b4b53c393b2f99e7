"""What a filter backend provides, and the choice of one that honours the model."""

from collections.abc import Callable, Collection
from typing import Any, Protocol

from ssm.arrays import Floats, Integers
from ssm.errors import SpecError, quote
from ssm.methods.filtering.prepared import PreparedBackend
from ssm.methods.filtering.problem import FilterArrays, FilterProblem
from ssm.methods.filtering.regimes.backend import RegimeBackend
from ssm.registry import backends_with, load_backend
from ssm.system.system import System

_MOST_ON_FILTERPY = 5000  # rows of a small EKF: two seconds, where loading the compiled kernels takes one
_PURPOSES = {"run": "filter", "online": "filter online"}
_GAUSSIAN_ONLY = "use method pf"
# Features that a method lacks on any backend, and what to do.
_BEYOND_METHOD = {
    **{(method, "non-Gaussian observations"): _GAUSSIAN_ONLY for method in ("ekf", "ukf", "enkf", "mhe")},
    **{(method, "non-Gaussian shocks"): _GAUSSIAN_ONLY for method in ("ekf", "ukf", "enkf", "mhe")},
    ("mhe", "regimes"): "use method ekf, ukf or pf",
    ("enkf", "regimes"): "use method ekf, ukf or pf",
    ("enkf", "diffuse start"): "give each state a finite variance, or use method ekf or ukf",
    ("pf", "diffuse start"): "give each state a finite variance, or use method ekf or ukf",
}


# From sets of parameters (k, parameters) and the series (k,) that each is for, to log-likelihoods (k,).
# A filter that fails gives minus infinity.
Likelihood = Callable[[Floats, Integers], Floats]
# The same, and their gradients (k, parameters), which are NaN where the backend has none.
Gradient = Callable[[Floats, Integers], tuple[Floats, Floats]]


class FilterBackend(Protocol):
    """A module or object.

    For closed-loop control it also needs `start(problem) -> RunningFilter`. If it has
    `likelihood(problem) -> Likelihood`, `fit` uses that in place of many calls of `run`, and likewise
    `gradient(problem) -> Gradient | None` in place of differences.
    """

    methods: Collection[str]
    features: Collection[str]  # those of `System.features` that it honours

    def run(self, problem: FilterProblem) -> FilterArrays: ...


class RunningFilter(Protocol):
    """A filter that goes row by row, so that the caller can fill in the timeline as it goes."""

    arrays: FilterArrays

    def predict(self, row: int) -> None:
        """Reach this row of each series. This reads the signals of the row before."""

    def update(self, row: int) -> None:
        """Take in this row of each series: its signals and observations."""


def filter_backend(name: str, method: str, system: System, ability: str = "run") -> Any:
    """The backend of this name, if it honours everything that the model uses."""
    for feature in sorted(system.features):
        if remedy := _BEYOND_METHOD.get((method, feature)):
            raise SpecError(f"{method} cannot handle this model's {feature}; {remedy}.")
    if system.regimes and ability == "start":
        raise SpecError("a model with regimes cannot be filtered in a closed loop. Use `filter`, `fit` or `online`.")
    backend = load_backend(name, ability, _PURPOSES.get(ability, "filter in a closed loop"))
    if lacking := _lacking(backend, method, system):
        able = [other for other, each in backends_with(ability).items() if not _lacking(each, method, system)]
        remedy = f"Use the backend {' or '.join(able)}." if able else "No installed backend can."
        raise SpecError(f"the backend {quote(name)} cannot handle {lacking}. {remedy}")
    if system.regimes:
        return RegimeBackend(backend)
    return PreparedBackend(backend) if system.initial.blocks or "nonlinear shocks" in system.features else backend


def default_filter_backend(method: str, count: int, rows: float = 0, states: int = 0) -> str:
    """filterpy for one Gaussian run, unless it would take seconds.

    The size alone decides, not a clock or what has been compiled, so a call gives the same digits every time.
    """
    if method == "mhe":
        return "casadi"
    work = rows * (1 + states / 25) * (3 if method == "ukf" else 1)
    return "filterpy" if method in ("ekf", "ukf") and count == 1 and work <= _MOST_ON_FILTERPY else "numba"


def _lacking(backend: FilterBackend, method: str, system: System) -> str:
    if method not in backend.methods:
        return f"the method {method}"
    # For a Gaussian filter, the system itself turns shocks into added noise.
    gaussian = method in ("ekf", "ukf", "mhe")
    missing = sorted(system.features - {*backend.features, *(["nonlinear shocks"] if gaussian else [])})
    return f"this model's {' and '.join(missing)}" if missing else ""
