"""The compiled backend: generic kernels, compiled once per user, that run any model's programs."""

from typing import TYPE_CHECKING

from ssm.backends import FilterArrays, FilterProblem, Likelihood

if TYPE_CHECKING:
    from .gaussian import GaussianFilter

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


def start(problem: FilterProblem) -> "GaussianFilter":
    from .gaussian import GaussianFilter

    return GaussianFilter(problem)


def run(problem: FilterProblem) -> FilterArrays:
    return start(problem).run()


def likelihood(problem: FilterProblem) -> Likelihood:
    from .gaussian import GaussianLikelihood

    return GaussianLikelihood(problem)
