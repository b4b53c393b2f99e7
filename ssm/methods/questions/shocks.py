"""A model's shocks by name. A state's `process_variance` counts as a shock with the state's name."""

import functools

from ssm.graph.program import Program
from ssm.spec.model import Model
from ssm.system.system import System


def shock_names(model: Model) -> list[str]:
    return [*(each.name for each in model.shocks), *(model.state_names[i] for i in shaken_states(model))]


def shaken_states(model: Model) -> list[int]:
    return [i for i, name in enumerate(model.state_names) if (name, name) in model.process_variance]


def carriers(model: Model) -> dict[int, int]:
    """The shocks that are carried as states, with those states."""
    return {j: model.state_names.index(each.name) for j, each in enumerate(model.shocks) if each.symbol != each.name}


@functools.lru_cache(maxsize=32)
def loadings(system: System, *, dynamics: bool) -> Program:
    """The slopes (size, shocks) of a step or of the observations in each shock, and the covariance (shocks, shocks)."""
    equations, model = system.equations, system.equations.model
    noise, size = (equations.stated_noise, system.n) if dynamics else (equations.observation_noise, system.m)
    count, one = len(shock_names(model)), equations.graph.one
    own = {i: len(model.shocks) + k for k, i in enumerate(shaken_states(model))} if dynamics else {}
    length = equations.dt if dynamics and model.time.continuous else one
    cov = {**noise.shock_cov, **{(own[a], own[b]): c for (a, b), c in noise.added.items() if a in own and b in own}}
    outputs = {i * count + j: slope for i, row in enumerate(noise.loadings) for j, slope in row.items()}
    outputs |= {i * count + j: one for i, j in own.items()}
    for (a, b), entry in cov.items():
        outputs[(size + a) * count + b] = outputs[(size + b) * count + a] = entry * length
    if dynamics:
        outputs = dict(zip(outputs, equations.after_jumps([*outputs.values()]), strict=True))
    return Program.of(outputs, (size + count) * count)
