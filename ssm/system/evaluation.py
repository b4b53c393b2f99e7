"""Stepping a system in NumPy, for one state or for many at once."""

from collections.abc import Callable

import numpy as np

from ssm.arrays import Flags, Floats
from ssm.graph.numeric import Argument, numeric
from ssm.graph.program import Program
from ssm.system.start import StartProgram
from ssm.system.stepping.schemes import NEWTON_ITERATIONS, NEWTON_TOLERANCE
from ssm.system.system import System

Known = tuple[Argument, Argument, Argument]  # signal, parameter, clock


def evaluate(program: Program, state: Floats, known: Known, extra: Argument = ()) -> Floats:
    """A program's result for a state (n,), or for each column of states (n, count)."""
    function = numeric(program)
    known = program.complete(known) if isinstance(program, StartProgram) else known
    return function(state, *known, extra) if state.ndim == 1 else function.over(state.shape[1], state, *known, extra)


def advance(system: System, state: Floats, known: Known) -> Floats:
    """One noise-free step. Where an implicit step does not converge, the result is NaN."""
    if not system.implicit:
        return evaluate(system.step, state, known)
    return _converged(lambda guess: evaluate(system.step, state, known, guess), state)


def _converged(improve: Callable[[Floats], Floats], guess: Floats) -> Floats:
    # A finished column is left alone, so that it does not depend on its neighbours.
    open_ = np.ones(guess.shape[1:], dtype=bool)
    for _ in range(NEWTON_ITERATIONS):
        result = improve(guess)
        guess = np.where(open_, result[:-1], guess)
        open_ = open_ & (result[-1] >= NEWTON_TOLERANCE)
        if not open_.any():
            break
    return np.where(open_, np.nan, guess)


def wrap(values: Floats, angles: Flags) -> Floats:
    """Values with the angles among them, along the last axis, brought into [-π, π]."""
    if not angles.any():
        return values
    return np.where(angles, values - 2 * np.pi * np.rint(values / (2 * np.pi)), values)


def draw(generator: np.random.Generator, distribution: str, mean: Floats, noise: Floats, shape: Floats) -> Floats:
    """Observations that are not normal, given normal noise of their stated variance. NaN where undefined."""
    if distribution == "lognormal":
        return np.where(mean > 0, mean * np.exp(noise), np.nan)
    # Student's t and the negative binomial mix a normal and a Poisson over a gamma variable of mean 1.
    mixing = np.ones(len(mean))
    if distribution != "poisson":
        order = np.where(shape > 0, shape / (2 if distribution == "student-t" else 1), np.nan)
        mixing = generator.standard_gamma(np.nan_to_num(order, nan=1)) / order
    if distribution == "student-t":
        return mean + noise / np.sqrt(mixing)
    valid = (mean >= 0) & (mean * mixing < 1e18)
    return np.where(valid, generator.poisson(np.where(valid, mean * mixing, 0)), np.nan)
