"""The extended and unscented Kalman filters, on filterpy's own classes."""

from ssm.backends import FilterArrays, FilterProblem
from ssm.methods.filtering.gaussian.belief import Steps
from ssm.methods.filtering.gaussian.driver import GaussianFilter
from ssm.methods.filtering.gaussian.online import OnlineSeries
from ssm.methods.filtering.online import OnlineFilter
from ssm.methods.filtering.regimes.hamilton import hamilton_filter
from ssm.methods.filtering.regimes.kim import kim_filter
from ssm.methods.filtering.regimes.online import OnlineRegimes

methods = ("ekf", "ukf")
features = (
    "adaptive scheme",
    "angles",
    "bounds",
    "correlated noise",
    "diffuse start",
    "implicit scheme",
    "regimes",
    "space",
    "state-dependent noise",
)


def start(problem: FilterProblem) -> GaussianFilter:
    return GaussianFilter(problem, *_steps(problem))


def run(problem: FilterProblem) -> FilterArrays:
    if problem.system.regimes:
        return kim_filter(problem, *_steps(problem)) if problem.system.n else hamilton_filter(problem)
    return start(problem).run()


def online(problem: FilterProblem) -> OnlineFilter:
    if problem.system.regimes:
        return OnlineRegimes(problem, _steps(problem) if problem.system.n else None)
    return OnlineSeries(problem, *_steps(problem))


def _steps(problem: FilterProblem) -> tuple[Steps, Steps]:
    # Importing filterpy takes seconds, which listing the backends should not.
    from .extended import ExtendedSteps
    from .unscented import UnscentedSteps

    linear = ExtendedSteps(problem.system)
    return linear if problem.method == "ekf" else UnscentedSteps(problem, linear), linear
