"""What a model does that some filter cannot see."""

import functools

from ssm.system.equations import states_read
from ssm.system.system import System


@functools.lru_cache(maxsize=8)
def flat_shocks(system: System) -> list[str]:
    """Those that move the states, but with a slope of zero at zero."""
    equations, noise = system.equations, system.equations.stated_noise
    flat = set(noise.shocks).difference(*noise.loadings)
    return [equations.model.shocks[j].name for j in sorted({j // len(equations.nodes) for j in flat})]


@functools.lru_cache(maxsize=8)
def volatilities(system: System) -> list[int]:
    """Noisy states that scale a shock which the data show, and never reach an observation's mean."""
    equations = system.equations
    if not equations.model.shocks:
        return []
    dynamics, process, observation = (
        equations.dynamics(equations.state, equations.t),
        equations.stated_noise,
        equations.observation_noise,
    )
    seen, fresh = set[int](), states_read(system.expected)
    while fresh := fresh - seen:
        seen, fresh = seen | fresh, states_read(dynamics[i] for i in fresh)
    shown = [(process, process.loadings[i]) for i in seen] + [(observation, row) for row in observation.loadings]
    sizes = (node for noise, row in shown for j, slope in row.items() for node in (slope, noise.shock_cov[j, j]))
    return sorted(i for i in states_read(sizes) - seen if (i, i) in process.cov)


def constant_states(system: System) -> list[int]:
    """States that no step moves. A particle filter can only discard their values, never find new ones."""
    equations = system.equations
    rates, noisy = equations.dynamics(equations.state, equations.t), equations.process_cov()
    still = [equations.graph.zero] * system.n if equations.model.time.continuous else equations.state
    jumped = {equations.model.state_names.index(name) for name in equations.model.jumps}
    return [
        i
        for i in range(system.n)
        if rates[i] is still[i] and (i, i) not in noisy and i // len(equations.nodes) not in jumped
    ]
