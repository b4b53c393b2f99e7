"""What the Gaussian filters need to know of a system's shape."""

import functools

import numpy as np

from ssm.arrays import Flags
from ssm.graph.derivatives import jacobian
from ssm.graph.nodes import ancestors
from ssm.system.system import System

_MOST_TANGENTS = 250


def is_linear(system: System) -> bool:
    """Whether one linearisation holds at every state."""
    curved = system.curved_states.any() or system.curved_observations.any()
    return not (curved or system.features & {"angles", "bounds", "state-dependent noise"})


@functools.lru_cache(maxsize=64)
def is_time_invariant(system: System) -> bool:
    """Whether it is linear, with slopes and noise that depend on neither the time nor the inputs."""
    equations = system.equations
    rows = jacobian([*system.stepped.state, *system.expected], equations.state)
    entries = [each for row in rows for each in row.values()]
    entries += [*equations.process_cov().values(), *equations.observation_cov().values()]
    return is_linear(system) and {equations.t, *equations.signal}.isdisjoint(ancestors(entries))


@functools.lru_cache(maxsize=64)
def bending_states(system: System, *, dynamics: bool) -> Flags:
    """The states that curved equations read. Only their bounds hold sigma points back."""
    if dynamics and system.implicit:
        return np.ones(system.n, dtype=bool)
    outputs, curved = (
        (system.stepped.state, system.curved_states) if dynamics else (system.expected, system.curved_observations)
    )
    read = set(ancestors([node for node, bent in zip(outputs, curved, strict=True) if bent]))
    return np.array([x in read for x in system.equations.state], dtype=bool)


def skips_covariance(system: System) -> bool:
    """Whether a gradient leaves out a covariance that is always zero, which spares an adaptive step much work."""
    if not system.equations.model.time.adaptive or system.equations.process_rates() or system.diffuse.size:
        return False
    return not system.regimes and all(entry.value == 0 for entry in system.initial.cov.values())


def can_differentiate(system: System) -> bool:
    """An adaptive step is differentiated forwards, in every state and parameter. Differences soon cost far less."""
    equations, n = system.equations, system.n
    if not equations.model.time.adaptive:
        return True
    if skips_covariance(system):
        return n * (n + len(equations.parameter)) <= _MOST_TANGENTS
    # Past a switch whose time is not known, only first derivatives are exact, and a covariance needs the second.
    most = _MOST_TANGENTS * (4 if equations.gap.linear else 1)
    return not equations.gap.events and n * n * (n + len(equations.parameter)) <= most
