"""An entry of a system's vectors, in the user's terms."""

from ssm.errors import quote
from ssm.system.system import System


def state_text(system: System, index: int) -> str:
    state, site = system.equations.entries()[index]
    return f"the state {quote(state.name)}" + (f" at x = {site.x:g}" if system.equations.model.space else "")


def observation_text(system: System, index: int) -> str:
    model, places = system.equations.model, system.equations.places
    name = quote(model.observations[index // len(places)].name)
    return f"the observation {name}" + (f" at x = {places[index % len(places)].x:g}" if model.space else "")
