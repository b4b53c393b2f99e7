"""The noise-free model and its forward sensitivities, as recurrences that run for many sets of parameters at once.

For x[k+1] = f(x[k], p), the derivative along a direction d of p is s[k+1] = f_x s[k] + f_p d (Griewank and Walther,
2008, chapter 3). It is that of the discretised model, and so exact for what is fitted.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np

from ssm.arrays import Flags, Floats
from ssm.graph.derivatives import Row, tangents
from ssm.graph.nodes import Node, substituted
from ssm.graph.program import Program
from ssm.registry import load_backend
from ssm.system.densities import log_densities
from ssm.system.equations import EXTRA, PARAMETER, SIGNAL, STATE
from ssm.system.start import Start
from ssm.system.system import System
from ssm.system.timeline import Timeline

# Sensitivities are the derivatives of the observations, and scores those of their log densities.
Report = Literal["states", "observations", "sensitivities", "densities", "scores"]
OF_DATA = ("densities", "scores")  # these read a row's measurements, after its signals


@dataclass(frozen=True)
class Recurrence:
    """Programs with a system's five arguments, for a state of `start.size` entries."""

    start: Program
    # The next state. If there are `unknowns`, then also a better guess of them than extra, and its relative change.
    step: Program
    report: Program  # what is recorded at a row
    unknowns: int  # of an implicit step; their first guess is the leading entries of the state
    parameters: int
    varying: tuple[int, ...]  # the entries of the parameters that differ between lanes
    nominal_step: float  # the dt that `start` and `report` see
    steady: Start | None = None  # finds the steady states that `start` reads, after the model's parameters
    by_row: int = 0  # so many of the last parameters take new values, given after them, on the way to each later row


class Solver(Protocol):
    def __call__(self, parameters: Floats) -> tuple[Floats, Flags]:
        """From (parameters, lanes) to the values wanted (count, lanes), and whether each lane stayed finite."""


def solver(recurrence: Recurrence, timeline: Timeline, wanted: Flags) -> Solver:
    """Runs one series, and records the entries of `report` that are `wanted` (rows, entries), row after row."""
    solve: Solver = load_backend("numba", "path_solver", "solve a model").path_solver(recurrence, timeline, wanted)
    return solve if recurrence.steady is None else functools.partial(_from_steady, solve, recurrence.steady, timeline)


def _from_steady(solve: Solver, start: Start, timeline: Timeline, parameters: Floats) -> tuple[Floats, Flags]:
    own, first = len(start.equations.parameter), np.zeros(parameters.shape[1], dtype=int)
    extended = start.extended(timeline.signals[first], parameters.T, timeline.t0[first], drawing=False).T
    return solve(np.vstack([extended[: own + len(start.entries)], parameters[own:]]))


@functools.lru_cache(maxsize=32)
def recurrence(system: System, estimated: tuple[int, ...], report: Report) -> Recurrence:
    """For derivatives, a direction follows the parameters, and the state's derivative along it follows the state."""
    equations, count = system.equations, len(system.equations.parameter)
    start, (unconfined, change) = system.confined(system.initial.smooth_mean), system.stepped
    steady = None if system.initial.affine else system.initial
    derived = tuple(range(count, count + len(steady.entries))) if steady else ()
    step, varying, count = system.confined(unconfined), estimated + derived, count + len(derived)
    reported = equations.state if report == "states" else system.expected
    if report in OF_DATA:
        data = equations.graph.argument(SIGNAL, len(equations.signal) + system.m)[len(equations.signal) :]
        reported = substituted(
            log_densities(system), dict(zip(equations.graph.argument(EXTRA, system.m), data, strict=True))
        )
    if report in ("sensitivities", "scores"):
        direction = equations.graph.argument(PARAMETER, count + len(estimated))[count:]
        slopes = equations.graph.argument(STATE, 2 * system.n)[system.n :]
        pairs = zip([*(equations.parameter[i] for i in estimated), *equations.state], direction + slopes, strict=True)
        seeds: dict[Node, Row] = {node: {0: slope} for node, slope in pairs}

        def along(nodes: Sequence[Node]) -> list[Node]:
            return [row.get(0, equations.graph.zero) for row in tangents(nodes, seeds)]

        start, step, reported = start + along(start), step + along(step), along(reported)
        varying, count = tuple(range(count, count + len(estimated))), count + len(estimated)
    if change is not None:
        step = [*step, *unconfined, change]
    unknowns = 0 if change is None else system.n
    return Recurrence(
        Program.of(start), Program.of(step), Program.of(reported), unknowns, count, varying, system.nominal_step, steady
    )
