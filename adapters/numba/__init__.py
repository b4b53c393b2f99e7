"""The compiled backend: generic kernels, compiled once per user, that run any model's programs."""

from typing import TYPE_CHECKING

from ssm.arrays import Flags, Floats
from ssm.backends import FilterArrays, FilterProblem, Gradient, Likelihood, Program, RunningFilter, System, Timeline
from ssm.graph.numeric import NumericFunction
from ssm.methods.filtering.online import OnlineFilter
from ssm.methods.inversion.forward import Recurrence, Solver
from ssm.methods.simulation import Stepper

if TYPE_CHECKING:
    from .running import CompiledFilter

methods = ("ekf", "ukf", "enkf", "pf")
features = (
    "adaptive scheme",
    "angles",
    "bounds",
    "correlated noise",
    "diffuse start",
    "implicit scheme",
    "inflation",
    "localisation",
    "non-Gaussian observations",
    "non-Gaussian shocks",
    "nonlinear shocks",
    "regimes",
    "space",
    "state-dependent noise",
)
_GAUSSIAN = methods[:2]


def run(problem: FilterProblem) -> FilterArrays:
    return _filter(problem).storing(in_step=False, smoothed=problem.smooth and problem.method in _GAUSSIAN).run()


def start(problem: FilterProblem) -> RunningFilter:
    return _filter(problem).storing(in_step=True)


def online(problem: FilterProblem) -> OnlineFilter:
    from .window import OnlineEnsemble, OnlineGaussian, OnlineRegimes

    if problem.system.regimes:
        return OnlineRegimes(_filter(problem))
    return (OnlineGaussian if problem.method in _GAUSSIAN else OnlineEnsemble)(_filter(problem))


def likelihood(problem: FilterProblem) -> Likelihood:
    return _filter(problem).likelihood


def gradient(problem: FilterProblem) -> Gradient | None:
    if problem.method not in _GAUSSIAN:
        return None
    if problem.system.regimes:
        from .regimes.gradient import DifferentiatedRegimes

        return DifferentiatedRegimes(problem).gradient
    from .gaussian.gradient import DifferentiatedFilter

    return DifferentiatedFilter(problem).gradient


def function(program: Program) -> NumericFunction:
    from .compiler.calling import CompiledFunction

    return CompiledFunction(program)


def path_solver(recurrence: Recurrence, timeline: Timeline, wanted: Flags) -> Solver:
    from .paths import PathSolver

    return PathSolver(recurrence, timeline, wanted)


def stepper(system: System, timeline: Timeline, parameters: Floats) -> Stepper:
    from .paths import sampling

    return sampling.Stepper(system, timeline, parameters)


def _filter(problem: FilterProblem) -> "CompiledFilter":
    # Importing numba takes a second, which listing the backends should not.
    if problem.system.regimes:
        from .regimes import RegimeFilter

        return RegimeFilter(problem)
    if problem.method in _GAUSSIAN:
        from .gaussian import GaussianFilter

        return GaussianFilter(problem)
    from .particles import EnsembleFilter

    return EnsembleFilter(problem)
