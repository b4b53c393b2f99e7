"""The extended and unscented Kalman filters, on filterpy's own classes."""

from ssm.backends import FilterArrays, FilterProblem
from ssm.methods.filtering.gaussian.driver import GaussianFilter

methods = ("ekf", "ukf")
features = (
    "angles",
    "bounds",
    "correlated noise",
    "diffuse start",
    "implicit scheme",
    "space",
    "state-dependent noise",
)


def start(problem: FilterProblem) -> GaussianFilter:
    # Importing filterpy takes seconds, which listing the backends should not.
    from .extended import ExtendedSteps
    from .unscented import UnscentedSteps

    linear = ExtendedSteps(problem.system)
    return GaussianFilter(problem, linear if problem.method == "ekf" else UnscentedSteps(problem, linear), linear)


def run(problem: FilterProblem) -> FilterArrays:
    return start(problem).run()
