"""Smoothed shocks, and each one's contribution to the signal: the historical decomposition.

With x' = c + F x + G e and e of covariance Σ, the smoothed states give the smoothed disturbance w = x' - c - F x. The
data say no more about e than they do through w, so

    smoothed e = Σ G' (G Σ G')⁺ w

which is Durbin and Koopman's disturbance smoother (2012, section 4.5) for any backend's means and any start. Each
shock's part of the state then follows z' = F z + G e from zero, and its contribution is H z.
"""

from collections.abc import Sequence

import numpy as np

from ssm import progress
from ssm.arrays import Floats
from ssm.methods.questions.shocks import carriers, loadings, shock_names
from ssm.methods.questions.tangents import Smoothed, Tangent
from ssm.spec.model import Model
from ssm.system.evaluation import evaluate, wrap
from ssm.system.system import System

OTHER_SOURCES = ("initial state", "inputs and constants")
_SINGULAR = 1e-13


def driving(system: System) -> list[int]:
    """The shocks that move the states. The others are noise on observations, and no part of the signal."""
    model = system.equations.model
    return [*system.equations.stated_noise.shocks, *range(len(model.shocks), len(shock_names(model)))]


def decompose(run: Smoothed) -> tuple[Floats, Floats]:
    """Shocks (rows, shocks), and contributions (rows, m, sources) of the `driving` ones and the `OTHER_SOURCES`."""
    system, line, model = run.problem.system, run.problem.timeline, run.problem.system.equations.model
    count, (start, _), sources = len(shock_names(model)), run.start(), driving(system)
    shocks, contributions = np.zeros((len(line), count)), np.empty((len(line), system.m, len(sources) + 2))
    parts = _first_parts(model, run.smoothed[0], start[0], count)
    for row, x in enumerate(run.smoothed):
        steps = list(run.steps(row, start)) if row else []
        if steps:
            surprise = x - (steps[-1].value if run.linear else run.predicted[row])
            pushes = _step_shocks(system, steps, run.smoothed[row - 1], surprise)
            for step, (G, drawn) in zip(steps, pushes, strict=True):
                parts = step.slope @ parts
                parts[:, :count] += G * drawn
                shocks[row - 1] += drawn
        signal = run.observation(row, x)
        if system.equations.observation_noise.shocks:
            shocks[row] += _observation_shocks(system, signal, line.observed[row])
        contributions[row, :, :-1] = signal.slope @ parts[:, [*sources, count]]
        contributions[row, :, -1] = signal.value - contributions[row, :, :-1].sum(axis=1)
        if row % 256 == 0:
            progress.report("decomposing", row / len(line))
    for j, i in carriers(model).items():
        shocks[:, j] = run.smoothed[:, i]
    return shocks, contributions


def _first_parts(model: Model, x: Floats, mean: Floats, count: int) -> Floats:
    """The first state as (n, shocks + 1). A steady state is the work of inputs and constants, which take the rest."""
    parts = np.zeros((len(x), count + 1))
    parts[:, count] = x - np.where([state.initial is None for state in model.states], mean, 0)
    for j, i in carriers(model).items():
        parts[i, j], parts[i, count] = x[i], 0
    return parts


def _step_shocks(
    system: System, steps: Sequence[Tangent], before: Floats, surprise: Floats
) -> list[tuple[Floats, Floats]]:
    """G and the shocks of each step between two rows. `surprise` is the later row's distance from its line."""
    angles, laws, total = system.state_angles, [], np.zeros((system.n, system.n))
    carried = wrap(before - steps[0].point, angles)
    for step in steps:
        G, cov = _law(system, step, dynamics=True)
        laws.append((G, cov))
        carried, total = step.slope @ carried, step.slope @ total @ step.slope.T + G @ cov @ G.T
    weights, pushes = _weighted(total, wrap(surprise, angles) - carried), []
    for step, (G, cov) in zip(steps[::-1], laws[::-1], strict=True):
        pushes.append((G, cov @ (weights @ G)))
        weights = weights @ step.slope
    return pushes[::-1]


def _observation_shocks(system: System, signal: Tangent, observed: Floats) -> Floats:
    seen, (D, cov) = ~np.isnan(observed), _law(system, signal, dynamics=False)
    residual = wrap(observed - signal.value, system.observation_angles)[seen]
    return cov @ (_weighted(signal.noise[seen][:, seen], residual) @ D[seen])


def _law(system: System, at: Tangent, *, dynamics: bool) -> tuple[Floats, Floats]:
    count = len(shock_names(system.equations.model))
    both = evaluate(loadings(system, dynamics=dynamics), at.point, at.known).reshape(len(at.value) + count, count)
    return both[: len(at.value)], both[len(at.value) :]


def _weighted(cov: Floats, value: Floats) -> Floats:
    """cov⁺ value, whatever the units."""
    live, result = cov.diagonal() > 0, np.zeros(len(value))
    sd = np.sqrt(cov.diagonal()[live])
    if len(sd):
        sizes, axes = np.linalg.eigh(cov[live][:, live] / sd / sd[:, None])
        result[live] = axes @ (value[live] / sd @ axes / np.where(sizes > _SINGULAR * sizes[-1], sizes, np.inf)) / sd
    return result
