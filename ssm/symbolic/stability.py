"""Refusing an explicit step that diffusion would make blow up."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from ssm.arrays import Integers
from ssm.data.timeline import Timeline
from ssm.spec.model import Model
from ssm.symbolic.derivatives import jacobian
from ssm.symbolic.evaluation import evaluate
from ssm.symbolic.program import Program
from ssm.symbolic.system import System

# Each scheme's growth factor as a polynomial in step * eigenvalue, and how far it is stable on the real axis.
_GROWTH = {"euler": ([1.0, 1.0], 2.0), "rk4": ([1 / 24, 1 / 6, 1 / 2, 1, 1], 2.785)}
_MOST_FOR_EIGENVALUES = 600
_TIMES_TRIED = 20


def require_stable(model: Model, system: System, timeline: Timeline) -> None:
    """Refuse the timeline's longest step if it is unstable at the parameters' values."""
    if step := stable_step(model, system, timeline, [model.values]):
        raise model.document.error(
            ("time", "step"),
            f"a step of {timeline.dt[timeline.steps > 0].max():.3g} is unstable for {model.time.scheme} on this grid. "
            f"Use 'step: {step:.2g}', or 'scheme: imex' or 'scheme: implicit'.",
        )


def stable_step(model: Model, system: System, timeline: Timeline, values: Sequence[Sequence[float]]) -> float | None:
    """A step that is stable for each set of parameters, or None if the timeline's longest already is.

    This linearises at the initial state, at several of the run's times.
    """
    if model.space is None or model.time.scheme not in _GROWTH or not timeline.steps.any():
        return None
    (polynomial, reach), step = _GROWTH[model.time.scheme], timeline.dt[timeline.steps > 0].max()
    program, i, j = _slopes(system)
    slopes = []
    for parameters in values if len(i) else ():
        start = evaluate(system.start, np.empty(0), (timeline.signals[0], parameters, (timeline.t0[0], step)))
        # The first row may come long after the start.
        moments = [(timeline.signals[0], timeline.t0[0])]
        tried = np.unique(np.linspace(0, len(timeline) - 1, _TIMES_TRIED).astype(int))
        for signals, t in moments + [(timeline.signals[row], timeline.t[row]) for row in tried]:
            slopes.append(np.nan_to_num(evaluate(program, start, (signals, parameters, (t, step))), posinf=0, neginf=0))
    # Gershgorin's discs bound the fastest decay, and diffusion nearly attains that bound.
    decays = [np.bincount(i, np.where(i == j, -each, np.abs(each))).max() for each in slopes]
    fastest = max(decays, default=0)
    if step * fastest <= reach * (1 + 1e-9):
        return None
    if system.n <= _MOST_FOR_EIGENVALUES:
        matrix = np.zeros((system.n, system.n))
        matrix[i, j] = slopes[int(np.argmax(decays))]
        rates = np.linalg.eigvals(matrix)
        if (np.abs(np.polyval(polynomial, step * rates[rates.real < -1 / step])) <= 1 + 1e-9).all():
            return None
    limit = 0.95 * reach / fastest
    unit = 10.0 ** (math.floor(math.log10(limit)) - 1)
    return float(math.floor(limit / unit) * unit)


@functools.lru_cache(maxsize=8)
def _slopes(system: System) -> tuple[Program, Integers, Integers]:
    """The nonzero entries of the dynamics' Jacobian, with their rows and columns."""
    equations, ties = system.equations, system.equations.ties()
    rows = jacobian(equations.dynamics(equations.pinned(equations.state, equations.t), equations.t), equations.state)
    entries = {(i, j): node for i, row in enumerate(rows) if i not in ties for j, node in row.items()}
    i, j = np.array(list(entries), dtype=np.int64).reshape(-1, 2).T
    return Program.of(list(entries.values())), i, j
