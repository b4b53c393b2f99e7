"""Every verb's options, declared once. Spec keys, keywords and flags are all made from these classes.

The command line imports this to print its help, so it imports nothing heavy.
"""

import functools
from dataclasses import dataclass
from typing import Annotated, Any, Literal, get_args, get_type_hints

from typing_extensions import TypedDict

Moment = int | float | str  # a number, or a date such as 2001-09-30 or 2001Q3
Matrix = list[list[float]]
FilterMethod = Literal["ekf", "ukf", "enkf", "pf", "mhe"]


@dataclass(frozen=True)
class Option:
    default: Any
    help: str
    shape: Literal["one", "list", "one or list", "mapping", "matrix"] = "one"
    minimum: float | None = None
    maximum: float | None = None


class _Reporting(TypedDict, total=False):
    derived: Annotated[list[str] | None, Option(None, "Definitions to report; control's default is all.", "list")]


class _Seeded(_Reporting, total=False):
    seed: Annotated[int | None, Option(None, "Seed for random draws; else one is drawn.", minimum=0)]
    workers: Annotated[int | None, Option(None, "Spread the work over this many processes.", minimum=1)]
    scheduler: Annotated[str | None, Option(None, "Spread the work over the Dask cluster at this address.")]


class SimulateOptions(_Seeded, total=False):
    runs: Annotated[int | None, Option(None, "Repeat with fresh noise, along `run`.", minimum=1)]
    noise: Annotated[bool, Option(True, "Draw the initial state, process and observation noise.")]
    times: Annotated[list[float] | None, Option(None, "Times of the table's measurements.", "list")]
    places: Annotated[list[float] | None, Option(None, "Their places, for a spatial model.", "list")]
    impulse: Annotated[str | None, Option(None, "Trace the response to one standard deviation of this shock.")]
    table: Annotated[str | None, Option(None, "Write the measurements to this CSV file.")]


class FilterOptions(_Seeded, total=False):
    method: Annotated[FilterMethod, Option("ekf", "The filter: ekf, ukf, enkf, pf or mhe.")]
    backend: Annotated[str | None, Option(None, "What runs it: filterpy, numba, casadi or a plug-in.")]
    observe: Annotated[list[str] | None, Option(None, "Use only these observations.", "list")]
    until: Annotated[
        Moment | list[Moment] | None,
        Option(None, "The last time seen; the rest is forecast. Several give a backtest.", "one or list"),
    ]
    horizon: Annotated[int, Option(0, "Steps to forecast past the data.", minimum=0)]
    smooth: Annotated[bool, Option(True, "Also estimate each state from all the data.")]
    covariance: Annotated[Literal["full", "diagonal"], Option("full", "Keep full or diagonal covariances.")]
    paths: Annotated[int | None, Option(None, "Draw this many whole paths of the states, given the data.", minimum=1)]
    decompose: Annotated[bool, Option(False, "Estimate the shocks, and what each contributed to the observations.")]
    particles: Annotated[int, Option(1000, "Members of enkf, or particles of pf.", minimum=2)]
    inflation: Annotated[float, Option(1.0, "enkf: a factor on deviations from the mean, before an update.", minimum=1)]
    localisation: Annotated[
        float | None, Option(None, "enkf: the taper's half-width, along x or a set.", minimum=1e-100)
    ]
    alpha: Annotated[float, Option(1.0, "ukf: the spread of the sigma points.", minimum=1e-4)]
    beta: Annotated[float, Option(2.0, "ukf: the central point's extra weight in covariances.")]
    kappa: Annotated[float, Option(0.0, "ukf: the secondary spread.")]
    window: Annotated[int, Option(10, "mhe: the rows that each optimisation spans.", minimum=1)]


class _Pooling(TypedDict, total=False):
    pooled: Annotated[bool, Option(False, "Fit one set of parameters to all series of a panel.")]
    per_series: Annotated[list[str] | None, Option(None, "With pooled, these still differ by series.", "list")]


class _Profiling(TypedDict, total=False):
    profile: Annotated[bool, Option(False, "Find each parameter's profile likelihood, and its 95% interval.")]


class _Estimating(FilterOptions, _Pooling, total=False):
    optimizer: Annotated[Literal["local", "de"], Option("local", "Search from the start (local) or globally (de).")]


class FitOptions(_Estimating, _Profiling, total=False):
    map: Annotated[bool, Option(False, "Find the mode of the posterior, not of the likelihood.")]


class SampleOptions(_Estimating, total=False):
    sampler: Annotated[Literal["nuts", "metropolis"] | None, Option(None, "nuts or metropolis; else one that suits.")]
    chains: Annotated[int, Option(4, "Independent chains.", minimum=1)]
    draws: Annotated[int, Option(1000, "Draws kept of each chain.", minimum=1)]
    warmup: Annotated[int, Option(1000, "Draws of each chain that only tune the sampler.", minimum=0)]
    prior_only: Annotated[bool, Option(False, "Draw from the prior, and leave the likelihood out.")]


class ObservabilityOptions(_Reporting, total=False):
    observe: Annotated[list[str] | None, Option(None, "Use only these observations.", "list")]
    subsets: Annotated[bool, Option(False, "Try every set of observations.")]
    at: Annotated[dict[str, float] | None, Option(None, "Values for some names; the rest stay generic.", "mapping")]


class ControlOptions(_Seeded, total=False):
    method: Annotated[
        Literal["direct", "pontryagin", "bang-bang", "lqr", "mpc", "evolution"],
        Option("direct", "The method: direct, pontryagin, bang-bang, lqr, mpc or evolution."),
    ]
    intervals: Annotated[int | None, Option(None, "Control intervals; else from time.step.", minimum=1)]
    solver: Annotated[str, Option("casadi", "The backend that optimises: casadi or a plug-in.")]
    switches: Annotated[int | None, Option(None, "bang-bang: most switches of each control.", minimum=0)]
    about: Annotated[
        dict[str, float] | Literal["steady"] | None,
        Option(None, "lqr: states and controls to linearise at, or steady. It also picks a steady state.", "mapping"),
    ]
    A: Annotated[Matrix | None, Option(None, "lqr: the transition matrix, if not the Jacobian.", "matrix")]
    B: Annotated[Matrix | None, Option(None, "lqr: the control matrix, if not the Jacobian.", "matrix")]
    affine: Annotated[bool, Option(False, "lqr: keep the linearisation's constant term.")]
    points: Annotated[int, Option(20, "Points of the front, with objective.against.", minimum=2)]
    population: Annotated[int | None, Option(None, "evolution: members; else from the unknowns' count.", minimum=5)]
    generations: Annotated[int, Option(1000, "evolution: the most generations to run.", minimum=1)]
    lookahead: Annotated[int | None, Option(None, "mpc: steps planned ahead; else all.", minimum=1)]
    plant: Annotated[
        dict[str, float] | None, Option(None, "lqr, mpc: the plant's parameters, where they differ.", "mapping")
    ]
    filter: Annotated[FilterMethod | None, Option(None, "Close the loop on a noisy plant with this filter.")]
    backend: Annotated[str | None, Option(None, "What runs the filter: filterpy, numba or casadi.")]
    feedback: Annotated[
        Literal["filtered", "predicted"], Option("filtered", "The estimate fed back: filtered or predicted.")
    ]
    runs: Annotated[int | None, Option(None, "Repeat the closed loop with fresh noise.", minimum=1)]


class InvertOptions(_Seeded, _Pooling, _Profiling, total=False):
    backend: Annotated[str, Option("pymoo", "The search: pymoo, scipy or a plug-in.")]
    algorithm: Annotated[Literal["de", "cmaes"], Option("de", "Differential evolution (de) or CMA-ES (cmaes).")]
    misfit: Annotated[
        Literal["squares", "relative", "log1p", "likelihood"],
        Option("squares", "The misfit: squares, relative, log1p or likelihood."),
    ]
    population: Annotated[int | None, Option(None, "Members; else from the parameters' count.", minimum=5)]
    weight: Annotated[float, Option(0.7, "The differential weight.", minimum=0, maximum=1.99)]
    crossover: Annotated[float, Option(0.9, "The crossover probability.", minimum=0, maximum=1)]
    generations: Annotated[int, Option(1000, "The most generations to run.", minimum=1)]
    target: Annotated[float | None, Option(None, "Stop once the misfit is this low.", minimum=0)]
    tikhonov: Annotated[float, Option(0.0, "Weight of the distance from the parameters' values.", minimum=0)]
    polish: Annotated[bool, Option(True, "Finish by a local search.")]
    restarts: Annotated[int | None, Option(None, "Repeat the search, along `restart`.", minimum=1)]


VERBS: dict[str, Any] = {
    "simulate": SimulateOptions,
    "filter": FilterOptions,
    "fit": FitOptions,
    "sample": SampleOptions,
    "observability": ObservabilityOptions,
    "control": ControlOptions,
    "invert": InvertOptions,
}
# The sections of a spec that a verb reads before its own.
INHERITED = {"fit": ("filter",), "sample": ("filter", "fit")}
_SHARED = _Pooling.__optional_keys__ | _Profiling.__optional_keys__


@functools.cache
def options_of(verb: str) -> dict[str, tuple[Any, Option]]:
    """Each option's type and description, with those that all random verbs share coming last."""
    hints = get_type_hints(VERBS[verb], include_extras=True)
    ordered = sorted(hints, key=lambda name: (name in _Seeded.__optional_keys__, name in _SHARED))
    return {name: (get_args(hints[name])[0], get_args(hints[name])[1]) for name in ordered}
