"""Finding an explicit step that would make a state blow up."""

import functools
import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ssm.arrays import Floats, Integers
from ssm.graph.derivatives import jacobian
from ssm.graph.program import Program
from ssm.spec.model import Model
from ssm.system.equations import CLOCK, SIGNAL
from ssm.system.evaluation import evaluate
from ssm.system.system import System
from ssm.system.timeline import Timeline

# Each scheme's growth factor as a polynomial in step * eigenvalue, and how far it is stable on the real axis.
_GROWTH = {"euler": ([1.0, 1.0], 2.0), "rk4": ([1 / 24, 1 / 6, 1 / 2, 1, 1], 2.785)}
_GROWTH["imex"] = _GROWTH["euler"]
_MOST_GROWTH = 2.0
_MOST_FOR_ALL_RATES = 600
_TIMES_TRIED = 20


def require_stable(model: Model, system: System, timeline: Timeline) -> None:
    """Refuse the timeline's longest step if it is unstable at the parameters' values."""
    if model.space and (step := stable_step(model, system, timeline, [model.values])):
        raise model.document.error(
            ("time", "step"),
            f"a step of {timeline.dt[timeline.steps > 0].max():.3g} is unstable for {model.time.scheme} on this grid. "
            f"Use 'step: {step:.2g}', or {other_schemes(model)}.",
        )


def doubt_about_step(model: Model, system: System, timeline: Timeline, values: Sequence[Sequence[float]]) -> str:
    """For a model without space, a warning or nothing. It is no refusal, as the model may soon leave a stiff start."""
    if model.space or not (step := stable_step(model, system, timeline, values)):
        return ""
    return (
        f"At the initial state, `time.step` is unstable for {model.time.scheme}, so the results may be far off. "
        f"Use a step well under {step:.2g}, or 'scheme: adaptive'."
    )


def step_advice(model: Model) -> str:
    if model.time.scheme == "implicit":
        return "a shorter `time.step`, as the implicit step may not have converged"
    return "a shorter `time.step` or 'scheme: adaptive'" if model.time.fixed_steps else "other parameter values"


def stable_step(model: Model, system: System, timeline: Timeline, values: Sequence[Sequence[float]]) -> float | None:
    """A step that is stable for each set of parameters, or None if the timeline's longest already is.

    This linearises at the initial state, at several of the run's times.
    """
    if model.time.scheme not in _GROWTH or not timeline.steps.any():
        return None
    (polynomial, reach), step = _GROWTH[model.time.scheme], timeline.dt.max(where=timeline.steps > 0, initial=0)
    program, i, j = _slopes(system)
    slopes, changing = [], bool(program.reads(SIGNAL) or program.reads(CLOCK))
    for parameters in values if len(i) else ():
        start = evaluate(system.start, np.empty(0), (timeline.signals[0], parameters, (timeline.t0[0], step)))
        # The first row may come long after the start.
        moments = [(timeline.signals[0], timeline.t0[0])]
        tried = np.unique(np.linspace(0, len(timeline) - 1, _TIMES_TRIED * changing).astype(int))
        for signals, t in moments + [(timeline.signals[row], timeline.t[row]) for row in tried]:
            slopes.append(np.nan_to_num(evaluate(program, start, (signals, parameters, (t, step))), posinf=0, neginf=0))
    # Gershgorin's discs bound the fastest decay, and diffusion nearly attains that bound.
    decays = [np.bincount(i, np.where(i == j, -each, np.abs(each))).max() for each in slopes]
    bound = max(decays, default=0)
    if step * bound <= reach * (1 + 1e-9):
        return None
    rates = _fastest_rates(system.n, i, j, slopes[int(np.argmax(decays))], bound)
    rates, span = (
        rates[rates.real <= 1e-6 * np.abs(rates)],
        float((timeline.dt * timeline.steps).sum() / timeline.count),
    )

    def unstable(length: float) -> bool:
        """A mode that should not grow changes sign and grows, or, as a wave does, grows markedly over the run."""
        growth = np.abs(np.polyval(polynomial, length * rates))
        allowed = np.where(length * rates.real < -1, 1 + 1e-9, _MOST_GROWTH ** min(length / span, 1))
        return length * bound > reach and bool((growth > allowed).any())

    if not unstable(step):
        return None
    limit = min(step, reach / np.abs(rates).max())
    while unstable(limit := 0.95 * limit):
        pass
    unit = 10.0 ** (math.floor(math.log10(limit)) - 1)
    return float(math.floor(limit / unit) * unit)


def other_schemes(model: Model) -> str:
    return "'scheme: implicit'" if model.time.scheme == "imex" else "'scheme: imex' or 'scheme: implicit'"


def _fastest_rates(size: int, i: Integers, j: Integers, entries: Floats, bound: float) -> NDArray[np.complex128]:
    """The eigenvalues of a sparse matrix; for a large one, only the largest, a little overstated."""
    from scipy import sparse
    from scipy.sparse.linalg import ArpackError, eigs

    matrix = sparse.csr_array((entries, (i, j)), shape=(size, size))
    if size <= _MOST_FOR_ALL_RATES:
        return np.linalg.eigvals(matrix.toarray()).astype(complex)
    try:
        first = np.random.default_rng(0).standard_normal(size)
        rates: NDArray[np.complex128] = eigs(matrix, 2, v0=first, ncv=40, tol=1e-3, return_eigenvectors=False)
    except ArpackError:
        return np.array([-bound], dtype=complex)
    # At this tolerance, a wave may seem to grow slightly.
    rates.real[np.abs(rates.real) < 0.01 * np.abs(rates)] = 0
    return rates * float(np.clip(bound / max(np.abs(rates).max(), 1e-300), 1, 1.01))


@functools.lru_cache(maxsize=8)
def _slopes(system: System) -> tuple[Program, Integers, Integers]:
    """The nonzero entries of the Jacobian of what is stepped explicitly, with their rows and columns."""
    equations, ties = system.equations, system.equations.ties()
    flat = [equations.graph.zero] * system.n if equations.model.time.scheme == "imex" else None
    rates = equations.dynamics(equations.pinned(equations.state, equations.t), equations.t, flat)
    rows = jacobian(rates, equations.state)
    entries = {(i, j): node for i, row in enumerate(rows) if i not in ties for j, node in row.items()}
    i, j = np.array(list(entries), dtype=np.int64).reshape(-1, 2).T
    return Program.of(list(entries.values())), i, j
