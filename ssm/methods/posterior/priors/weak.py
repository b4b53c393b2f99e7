"""Weak priors for a component's own parameters, scaled to the data that a run may see.

A shock's standard deviation is half-normal. Its scale s is the root mean square of the data's changes, in the
component's units, since no shock can be much larger than those. So its variance is gamma(1/2, 1 / (2 s^2)). The
coefficient of lag k in an ARIMA is normal(0, 1/k), and a cycle's period is lognormal about a tenth of the data's span.
"""

import math
import re

import numpy as np

from ssm.arrays import Floats
from ssm.graph.numeric import numeric
from ssm.methods.filtering.problem import FilterProblem
from ssm.methods.posterior.priors.joint import data_name
from ssm.spec.grammar.expressions import number, symbol
from ssm.spec.model import Model
from ssm.spec.sections.priors import Prior, support

_MOST_STEPS = 12  # that a component may take to reach an observation
_SLOPE_SHARE = 0.25  # of s, for a slope, whose shocks add up twice


def weak_prior(model: Model, name: str, *, mode: bool = False) -> Prior | None:
    """For a `mode`, a variance has the density of its standard deviation, which is finite at 0."""
    key, data = model.expansion.owners.get(name, ("", ""))[1], symbol(data_name(name))
    if key.endswith("variance"):
        family, arguments = ("exponential", (data,)) if mode else ("gamma", (number(0.5), data))
    elif key == "period":
        family, arguments = "lognormal", (data, number(1))
    elif lag := re.search(r"(?:ar|ma)(\d+)$", key):
        family, arguments = "normal", (number(0), number(1 / int(lag[1])))
    else:
        return None
    return Prior(family, arguments, frozenset(), *support(family), math.nan)


def numbers_from_data(model: Model, name: str, problem: FilterProblem) -> Floats:
    """For each series, what the weak prior of this parameter takes from it, or NaN if it says nothing."""
    (component, key), line = model.expansion.owners[name], problem.timeline
    if key == "period":
        spans = line.t[line.starts[1:] - 1] - line.t[line.starts[:-1]]
        return np.log(np.maximum(spans / 10 / _unit(model), 6))
    state = model.state_names.index(component) * len(problem.system.equations.nodes)
    scales = np.array([_scale(model, problem, series, state) for series in range(line.count)])
    return np.asarray(0.5 / (scales * (_SLOPE_SHARE if key == "slope_variance" else 1)) ** 2)


def _unit(model: Model) -> float:
    """The time in which a component counts: steps, or the clock's own."""
    return 1.0 if model.time.continuous else model.time.step


def _scale(model: Model, problem: FilterProblem, series: int, state: int) -> float:
    system, line = problem.system, problem.timeline
    rows, found = slice(*line.starts[series : series + 2]), []
    slopes, expected = _response(problem, series, state)
    for j in np.flatnonzero(slopes):
        seen = ~np.isnan(line.observed[rows, j])
        y, t, slope = line.observed[rows, j][seen], line.t[rows][seen], slopes[j]
        if system.curved_observations[j] and expected[j] > 0 and len(y) and y.min() >= 0 < y.max():
            # As in exp(level): such a component moves the data by a share.
            y, slope = np.log(np.maximum(y, y[y > 0].min() / 2)), slope / expected[j]
        if (apart := np.diff(t) > 0).any():
            changes = np.diff(y)[apart] ** 2 / (np.diff(t)[apart] / _unit(model))
            found.append((math.sqrt(changes.mean()) or 1e-6 * (abs(y[0]) or 1)) / abs(slope))
        elif len(y):
            found.append((abs(y[0]) or 1) / abs(slope))
    return float(max(found, default=math.nan))


def _response(problem: FilterProblem, series: int, state: int) -> tuple[Floats, Floats]:
    """How far a unit of this state moves each observation when it first does, and the observations, near the start."""
    system, line, n, m = problem.system, problem.timeline, problem.system.n, problem.system.m
    signals = np.sqrt((line.signals[slice(*line.starts[series : series + 2])] ** 2).mean(axis=0))
    values = system.initial.extended(signals[None], problem.parameters[[series]], line.t0[[series]], drawing=False)
    known = signals, np.nan_to_num(values[0]), (line.t[line.starts[series + 1] - 1], system.nominal_step)
    x, move = numeric(system.start)((), *known, ())[:n], np.eye(n)[state]
    x = np.where(x == 0, 1, x) if system.curved_observations.any() or system.curved_states.any() else x
    observed = numeric(system.linearised_observation)(x, *known, ())
    for _ in range(_MOST_STEPS):
        if (slopes := np.nan_to_num(observed[m : m + m * n].reshape(m, n) @ move, posinf=0, neginf=0)).any():
            break
        move = numeric(system.linearised_step)(x, *known, x)[n : n + n * n].reshape(n, n) @ move
    return slopes, observed[:m]
