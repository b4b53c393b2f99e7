"""The whole interface for writing a backend; docs/backends.md explains it."""

from ssm.graph.program import Program
from ssm.methods.control.nlp import NLP, ControlBackend, Outcome
from ssm.methods.estimation.search.differential_evolution import Search, SearchBackend
from ssm.methods.filtering.backend import FilterBackend, Gradient, Likelihood, RunningFilter
from ssm.methods.filtering.problem import Estimates, Failure, FilterArrays, FilterProblem
from ssm.system.evaluation import advance, evaluate
from ssm.system.system import System
from ssm.system.timeline import Timeline

__all__ = [
    "NLP",
    "ControlBackend",
    "Estimates",
    "Failure",
    "FilterArrays",
    "FilterBackend",
    "FilterProblem",
    "Gradient",
    "Likelihood",
    "Outcome",
    "Program",
    "RunningFilter",
    "Search",
    "SearchBackend",
    "System",
    "Timeline",
    "advance",
    "evaluate",
]
