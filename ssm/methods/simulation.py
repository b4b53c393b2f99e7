"""Sample paths of x[k+1] = f(x[k]) + L z[k], where L L' is the step's noise covariance and z is standard normal.

In continuous time that covariance is Q dt, as in the Euler-Maruyama scheme (Kloeden and Platen, 1992, section 9.1).
Each path has its own generator, so it does not depend on the others.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from ssm import progress
from ssm.arrays import Floats, Integers, room
from ssm.graph.loops import length_of
from ssm.registry import load_backend
from ssm.system.evaluation import Known, advance, draw, evaluate
from ssm.system.system import System
from ssm.system.timeline import Timeline

_BLOCK = 2**20  # random numbers drawn at a time
_TURNS = 100  # of an adaptive step's loops, roughly
_OPERATIONS_PER_CALL = 10**8  # of compiled code, between returns to Python for progress and for Ctrl-C


@dataclass(frozen=True)
class Paths:
    """A request for several paths through one series."""

    system: System
    timeline: Timeline
    parameters: Sequence[float]
    seeds: Integers | None  # one per path, or None for a single path without noise
    together: bool  # as arrays across the paths, which is slower for one
    first: Floats | None = None  # the state at the first row, in place of the one that the model would reach


class Stepper(Protocol):
    """Compiled code that takes one path at a time through a series."""

    def start(self, state: Floats, states: Floats) -> None:
        """Begin a path, which will fill `states` (rows, n)."""

    def advance(self, draws: Floats) -> None:
        """Take a step for each row of standard normal draws."""


class _Compiling:
    """Whether to compile, from rough costs in seconds. They are never measured, so the choice can be repeated."""

    spent = 0.0  # on single paths in Python, by this process

    @classmethod
    def pays(cls, paths: Paths) -> bool:
        length = _operations(paths.system)
        in_python = paths.timeline.steps.sum() * (1e-5 + length * (1e-6 if paths.together else 5e-8))
        compiling = 0.02 + 1e-4 * length
        if paths.together:  # NumPy's functions of arrays may differ in the last bit, so only size may decide
            return bool(in_python > 0.5 + compiling)
        # Loading the compiler takes half a second or more, but only once, so many short runs repay it too.
        cls.spent += in_python
        return bool(cls.spent > 0.5 + compiling and in_python > compiling / 4)


def normal_draws(generators: Sequence[np.random.Generator], count: int, size: int) -> Iterator[Floats]:
    """`count` arrays (size, paths) of standard normal draws."""
    block = max(1, _BLOCK // max(size * len(generators), 1))
    for done in range(0, count, block):
        yield from np.stack([each.standard_normal((min(block, count - done), size)) for each in generators], -1)


def draw_paths(paths: Paths) -> tuple[Floats, Floats]:
    """States (paths, rows, n) and observations (paths, rows, m). NaN marks where a path broke down."""
    paths = replace(paths, system=paths.system.quiet) if paths.seeds is None else paths
    system, timeline = paths.system, paths.timeline
    generators = [] if paths.seeds is None else [np.random.default_rng(seed) for seed in paths.seeds]
    column = slice(None) if paths.together else 0

    def draws(count: int, size: int) -> Iterator[Floats]:
        if not generators:
            return (np.zeros((size, 1))[:, column] for _ in range(count))
        return (each[:, column] for each in normal_draws(generators, count, size))

    [first] = draws(1, system.draws[0])
    known: Known = (timeline.signals[0], paths.parameters, (timeline.t0[0], system.nominal_step))
    state = evaluate(system.draw_start, first, known, first)
    if paths.first is None and _Compiling.pays(paths):
        states = _compiled_states(paths, state.reshape(system.n, -1).T, generators)
        return states, _observe(paths, states, generators)
    states = np.full((max(len(generators), 1), len(timeline), system.n), np.nan)
    shocks = draws(int(timeline.steps.sum()), system.draws[1])
    for row in range(len(timeline)):
        signals = timeline.signals_before(0, row).tolist()
        for clock in timeline.clocks(0, row):
            known = (signals, paths.parameters, clock)
            extra = np.concatenate([advance(system, state, known), next(shocks)])
            state = evaluate(system.disturb, state, known, extra)
        state = state if row or paths.first is None else paths.first
        states[:, row] = state.T
        if row % 64 == 0:
            progress.report("simulating", row / len(timeline))
            if not np.isfinite(state).all(axis=0).any():
                break
    return states, _observe(paths, states, generators)


def _operations(system: System) -> int:
    """In one step."""
    repeats = 4 if system.implicit else _TURNS if system.step.has_loops else 1
    return length_of(system.step) * repeats + length_of(system.disturb) + 1


def _compiled_states(paths: Paths, starts: Floats, generators: Sequence[np.random.Generator]) -> Floats:
    system, timeline, width = paths.system, paths.timeline, paths.system.draws[1]
    backend = load_backend("numba", "stepper", "simulate")
    stepper: Stepper = backend.stepper(system, timeline, np.array(paths.parameters, dtype=float))
    states, steps = room(len(starts), len(timeline), system.n), int(timeline.steps.sum())
    block = max(min(_BLOCK // max(width, 1), _OPERATIONS_PER_CALL // _operations(system)), 1)
    for index, start in enumerate(starts):
        stepper.start(start, states[index])
        draw = generators[index].standard_normal if generators else np.zeros
        for done in range(0, max(steps, 1), block):
            progress.report("simulating", (index + done / max(steps, 1)) / len(starts))
            stepper.advance(draw((min(block, steps - done), width)))
    return states


def _observe(paths: Paths, states: Floats, generators: Sequence[np.random.Generator]) -> Floats:
    system, timeline, count = paths.system, paths.timeline, len(states)
    if not system.m:
        return np.empty((count, len(timeline), 0))
    clock = (np.tile(timeline.t, count), system.nominal_step)
    known, flat = (
        (np.tile(timeline.signals.T, count), paths.parameters, clock),
        states.reshape(-1, system.n).T,
    )
    if not generators:
        return evaluate(system.observe, flat, known).T.reshape(count, len(timeline), system.m)
    normals = np.concatenate([each.standard_normal((len(timeline), system.draws[2])) for each in generators]).T
    noise = evaluate(system.observation_noise, flat, known, normals).T.reshape(count, len(timeline), system.m)
    mean, _, shape = np.moveaxis(
        evaluate(system.observation_laws, flat, known).T.reshape(count, len(timeline), 3, system.m), 2, 0
    )
    with np.errstate(all="ignore"):
        observations = mean + noise
        for j, distribution in enumerate(system.distributions):
            for i, generator in enumerate(generators if distribution != "normal" else []):
                observations[i, :, j] = draw(generator, distribution, mean[i, :, j], noise[i, :, j], shape[i, :, j])
    return observations
