"""What a model does in the long run: from some time on, f and g do not depend on t, and L = exp(-ρ t) l(x, u)."""

import functools
import math
from typing import NamedTuple

import numpy as np

from ssm.arrays import Floats
from ssm.graph.nodes import ancestors, dependents
from ssm.graph.program import Program
from ssm.methods.control.problem import Problem
from ssm.methods.control.programs import Programs, dense_jacobian
from ssm.system.evaluation import evaluate

MOST_STEPS = 20_000
_SAME = 1e-9
_SMALLEST = 1e-200  # a discount below this may have lost digits


class Discount(NamedTuple):
    rate: float  # ρ, per unit of time
    since: float  # the time from which nothing else changes
    factor: float  # the discount at that time

    def at(self, t: Floats | float) -> Floats:
        """The discount relative to that at `since`."""
        return np.asarray(np.exp(-self.rate * (t - self.since)))


class NeverSettles(Exception):
    """Its text says what goes on changing with t."""


def discount_of(problem: Problem, t0: float) -> Discount:
    """Found by trying the equations at a few points, at every step and then at far later times."""
    n, step = problem.programs.n, problem.model.time.step
    t = t0 + step * np.append(np.arange(MOST_STEPS), np.geomspace(MOST_STEPS, 1e7, 64).round()).astype(float)
    found = np.array([_probed(problem, state, controls, t) for state, controls in _points(problem)])
    running, growth, rest = found[:, 0], found[:, 1], found[:, 2:]
    with np.errstate(all="ignore"):
        usable = (np.abs(np.log(np.abs(running))) < -math.log(_SMALLEST)) & np.isfinite(growth)
        rate, moves = 0.0, np.zeros(running.shape, dtype=bool)
        if usable.any():
            lasts = len(t) - 1 - usable[:, ::-1].argmax(axis=1)
            best = int(np.where(usable.any(axis=1), lasts, -1).argmax())
            rate = float(-growth[best, lasts[best]] / running[best, lasts[best]]) + 0.0
            expected = running[range(len(lasts)), lasts, None] * np.exp(-rate * (t - t[lasts, None]))
            comparable = usable.any(axis=1)[:, None] & (np.abs(np.log(np.abs(expected))) < -math.log(_SMALLEST))
            moves = comparable & ~np.isclose(running, expected, rtol=_SAME, atol=0)
            # A rate that is still changing where the term runs out of digits is no constant rate.
            moves[best, -1] |= moves[best, lasts[best] // 2 : lasts[best]].any()
        changes = ~np.isclose(rest, rest[..., -1:], rtol=_SAME, atol=0, equal_nan=True)
    parts = {
        "dynamics never stop changing with t": changes[:, :n].any(axis=(0, 1)),
        "objective never stops changing with t, other than by a constant rate of discount": moves.any(axis=0),
        "bounds or constraints never stop changing with t": changes[:, n:].any(axis=(0, 1)),
    }
    last = {what: int(np.flatnonzero(each).max(initial=-1)) for what, each in parts.items()}
    for what in (what for what, index in last.items() if index >= MOST_STEPS - 1):
        raise NeverSettles(what)
    since = float(t[max(last.values()) + 1])
    # It is written from time zero, as exp(-ρ t), or else counts from the start.
    known = problem.known(np.empty(0), problem.guess, t0)
    factors = np.abs(evaluate(_clock_terms(problem.programs), problem.start, known))
    with np.errstate(all="ignore"):
        from_zero = np.isclose(np.abs(np.log(factors)), abs(rate * t0), rtol=_SAME, atol=0).any()
    return Discount(rate, since, math.exp(-rate * (since if from_zero else since - t0)))


def _points(problem: Problem) -> list[tuple[Floats, Floats]]:
    """Uneven, so that no term vanishes at all of them by chance."""
    lower, upper, random = problem.lower, problem.upper, np.random.default_rng(0)
    points = []
    for size in (0.3, 1e-2, 1e-4):
        state = problem.start + size * random.uniform(0.5, 1, len(problem.start)) * (np.abs(problem.start) + 1)
        move = size * random.uniform(0.5, 1, len(lower)) * np.minimum(np.abs(problem.guess) + 1, upper - lower)
        points.append((state, np.where(problem.guess + move < upper, problem.guess + move, problem.guess - move)))
    return points


def _probed(problem: Problem, state: Floats, controls: Floats, t: Floats) -> Floats:
    programs, states, known = problem.programs, np.tile(state[:, None], len(t)), problem.known(np.empty(0), controls, t)
    return np.vstack([evaluate(each, states, known) for each in (_terms(programs), programs.path, programs.bounds)])


@functools.lru_cache(maxsize=16)
def _terms(programs: Programs) -> Program:
    """The running cost, its slope in t, and the dynamics."""
    x, t = programs.equations.state, programs.equations.t
    running = programs.running(x, t)
    return Program.of([*running, *dense_jacobian(running, [t]), *programs.equations.dynamics(x, t)])


@functools.lru_cache(maxsize=16)
def _clock_terms(programs: Programs) -> Program:
    """The parts of the running cost that depend on t, and on no state or control."""
    equations = programs.equations
    nodes = ancestors(programs.running(equations.state, equations.t))
    timed, others = dependents(nodes, [equations.t]), dependents(nodes, [*equations.state, *equations.signal])
    return Program.of([each for each in nodes if each in timed and each not in others])
