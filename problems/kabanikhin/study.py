"""The experiments of Kabanikhin et al.: their synthetic data, the fits, and how far each lands from the truth."""

import functools
import warnings
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

import ssm
from ssm.arrays import Flags, Floats
from ssm.graph.derivatives import jacobian
from ssm.graph.nodes import Graph
from ssm.graph.numeric import numeric
from ssm.graph.program import Program
from ssm.spec.grammar.lowering import Scope

CAPITAL = np.linspace(0, 20, 2001)
NAMES = ["alpha1", "alpha2", "p"]


class Effort(NamedTuple):
    seeds: int  # data sets for each experiment
    restarts: int  # on the first of them, for the paper's estimator
    starts: int  # data sets for the local fits, each with its own first guess
    options: dict[str, Any]  # of `invert`


@dataclass(frozen=True)
class Experiment:
    places: int
    times: int
    noise: float
    spec: str = "spatial-solow"

    @property
    def name(self) -> str:
        return f"{self.spec}-{self.places}x{self.times}-noise-{100 * self.noise:g}"

    def sample(self, values: xr.DataArray) -> xr.DataArray:
        """The paper's captions give the times. It only draws the places, so their spacing is a guess."""
        steps = 125 + np.arange(self.times) * (126 // self.times)
        return values.isel(time=steps, x=np.arange(self.places) * (26 // self.places))

    def measured(self, seed: int) -> xr.DataArray:
        return noisy(self.sample(field(self.spec)), self.noise, seed)


class Fits(NamedTuple):
    """One experiment's runs, with a row of `score` for each data set, and one for the mean of restarts."""

    seeds: xr.Dataset
    scores: pd.DataFrame
    restarts: xr.Dataset
    mean: dict[str, float]


@functools.lru_cache(maxsize=16)
def field(spec: str, *estimates: float) -> xr.DataArray:
    """k over time and space, by default under the true parameters."""
    values = dict(zip(NAMES, estimates, strict=False))
    return ssm.simulate(spec, parameters=values, noise=False)["states"].sel(state="k", drop=True)


def noisy(values: xr.DataArray, level: float, seed: int) -> xr.DataArray:
    return values * (1 + level * np.random.default_rng(seed).standard_normal(values.shape))


def table(values: xr.DataArray) -> pd.DataFrame:
    return values.to_dataframe("k").reset_index()[["time", "x", "k"]]


def production(model: ssm.Model, estimates: Any = (), capital: Floats = CAPITAL) -> Floats:
    """Rows: the spec's q along capital, then its derivatives by capital and by each estimated parameter."""
    values = dict(zip(model.parameter_names, model.values, strict=True))
    names = [each.name for each in model.estimated]
    values |= dict(zip(names, estimates, strict=False))
    graph = Graph()
    k, parameters = graph.argument(0, 1)[0], dict(zip(values, graph.argument(1, len(values)), strict=True))
    q = Scope(graph, {"k": k, **parameters}, model.definitions)(model.definitions["q"])
    [slopes] = jacobian([q], [k, *(parameters[name] for name in names)])
    program = Program.of([q, *(slopes[j] for j in range(1 + len(names)))])
    return numeric(program).over(len(capital), [capital], list(values.values()))


@functools.cache
def solow() -> ssm.Model:
    return ssm.load("spatial-solow")


def depreciation() -> float:
    return float(solow().values[solow().parameter_names.index("delta")])


def technology(spec: str) -> xr.DataArray:
    """A along x."""
    run = ssm.simulate({"extends": spec, "observations": {"A": "A"}}, noise=False)
    return run["observations"].sel(observation="A").isel(time=0)


def shortfall(estimates: Any, model: ssm.Model | None = None) -> Floats:
    """The paper's δ(k): the true q less the fitted one."""
    difference: Floats = production(solow())[0] - production(model or solow(), estimates)[0]
    return difference


def score(experiment: Experiment, seed: int, estimates: Floats) -> dict[str, float]:
    exact, fitted = field(experiment.spec), field(experiment.spec, *estimates)
    q, slope = production(solow(), estimates)[:2]
    return {
        **dict(zip(NAMES, estimates.tolist(), strict=True)),
        "delta": float(np.abs(shortfall(estimates)).max()),
        "rho": float(np.linalg.norm(fitted - exact) / np.linalg.norm(exact)),
        "J": float(((experiment.sample(fitted) - experiment.measured(seed)) ** 2).mean()),
        "steepest": float(slope.max()),
        "last slope": float(slope[-1]),
        "admissible": float(q[0] == 0 and estimates[2] > 1 and np.isfinite(slope).all() and slope.min() >= 0),
    }


def invert(spec: dict[str, Any], data: pd.DataFrame, **options: Any) -> xr.Dataset:
    # Many of these fits end on a bound, which the report counts.
    with warnings.catch_warnings(action="ignore", category=ssm.RunWarning):
        return ssm.invert(spec, data, **{"seed": 0, **options})


def over_seeds(experiment: Experiment, count: int, **options: Any) -> tuple[xr.Dataset, pd.DataFrame]:
    data = pd.concat([table(experiment.measured(seed)).assign(seed=seed) for seed in range(count)])
    run = invert({"extends": experiment.spec, "data": {"series": "seed"}}, data, **options)
    return run, pd.DataFrame([score(experiment, seed, each) for seed, each in enumerate(run["estimate"].values)])


def fit(experiment: Experiment, effort: Effort) -> Fits:
    """Ours, then the paper's estimator: the mean of unpolished searches on a linear scale."""
    linear = {"extends": experiment.spec, "parameters": {name: {"scale": None} for name in NAMES[:2]}}
    data = table(experiment.measured(0))
    restarts = invert(linear, data, restarts=effort.restarts, polish=False, **effort.options)
    mean = score(experiment, 0, restarts["restart_estimate"].mean("restart").values)
    return Fits(*over_seeds(experiment, effort.seeds, **effort.options), restarts, mean)


def on_a_bound(run: xr.Dataset) -> Flags:
    bounds = np.array([(each.lower, each.upper) for each in solow().estimated])
    reached: Flags = (run["estimate"].values[..., None] == bounds).any(axis=(1, 2))
    return reached


def spread(values: Any, digits: int = 2) -> str:
    low, middle, high = (f"{each:.{digits}g}" for each in np.percentile(values, [10, 50, 90]))
    return f"{middle} ({low} to {high})"
