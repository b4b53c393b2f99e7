"""An entry of a system's vectors, in the user's terms."""

from ssm.dates.calendar import time_text
from ssm.errors import quote
from ssm.system.system import System


def state_text(system: System, index: int) -> str:
    state, site = system.equations.entries()[index]
    return f"the state {quote(state.name)}" + (f" at x = {site.x:g}" if system.equations.model.space else "")


def observation_text(system: System, index: int) -> str:
    model, places = system.equations.model, system.equations.places
    name = quote(model.observations[index // len(places)].name)
    return f"the observation {name}" + (f" at x = {places[index % len(places)].x:g}" if model.space else "")


def transition_text(time: object) -> str:
    return (
        f"on the way to time {time_text(time)}, a row of the regimes' `transition` is negative or does not sum "
        "to 1. Keep each entry between 0 and 1, as 1 / (1 + exp(-x)) does, and write one as 1 minus the others."
    )
