"""Refusing an explicit step that diffusion would make blow up."""

import math

import numpy as np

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
    """Linearise at the initial state, at several of the run's times, and test the longest step."""
    if model.space is None or model.time.scheme not in _GROWTH or not timeline.steps.any():
        return
    equations, (polynomial, reach) = system.equations, _GROWTH[model.time.scheme]
    step, ties = timeline.dt[timeline.steps > 0].max(), equations.ties()
    rows = jacobian(equations.dynamics(equations.pinned(equations.state, equations.t), equations.t), equations.state)
    entries = {(i, j): node for i, row in enumerate(rows) if i not in ties for j, node in row.items()}
    if not entries:
        return
    program, (i, j) = Program.of(list(entries.values())), np.array(list(entries)).T
    state = evaluate(system.start, np.empty(0), (timeline.signals[0], model.values, (timeline.t0[0], step)))
    tried = np.unique(np.linspace(0, len(timeline) - 1, _TIMES_TRIED).astype(int))
    slopes = [
        np.nan_to_num(
            evaluate(program, state, (timeline.signals[r], model.values, (timeline.t[r], step))),
            posinf=0,
            neginf=0,
        )
        for r in tried
    ]
    # Gershgorin's discs bound the fastest decay, and diffusion nearly attains that bound.
    decays = [np.bincount(i, np.where(i == j, -each, np.abs(each))).max() for each in slopes]
    fastest = max(decays)
    if step * fastest <= reach * (1 + 1e-9):
        return
    if system.n <= _MOST_FOR_EIGENVALUES:
        matrix = np.zeros((system.n, system.n))
        matrix[i, j] = slopes[int(np.argmax(decays))]
        rates = np.linalg.eigvals(matrix)
        if (np.abs(np.polyval(polynomial, step * rates[rates.real < -1 / step])) <= 1 + 1e-9).all():
            return
    limit = 0.95 * reach / fastest
    unit = 10.0 ** (math.floor(math.log10(limit)) - 1)
    raise model.document.error(
        ("time", "step"),
        f"a step of {step:.3g} is unstable for {model.time.scheme} on this grid. "
        f"Use 'step: {math.floor(limit / unit) * unit:.2g}', or 'scheme: imex' or 'scheme: implicit'.",
    )
