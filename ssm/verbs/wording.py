"""An entry of a system's vectors, in the user's terms."""

import numpy as np

from ssm.arrays import Floats
from ssm.dates.calendar import time_text
from ssm.errors import listing, quote
from ssm.system.evaluation import Known, evaluate
from ssm.system.system import System
from ssm.system.timeline import Timeline

_STATES_NAMED = 6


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


def stop_text(system: System, timeline: Timeline, row: int, states: Floats, values: Floats) -> str:
    """Where an adaptive step into this row stops, if it does. `states` (rows, n) is good up to the row before."""
    if not system.equations.model.crosses_gaps or not timeline.steps[row]:
        return ""
    series = int(np.searchsorted(timeline.starts, row, side="right")) - 1
    [clock] = timeline.clocks(series, row)
    known: Known = (timeline.signals_before(series, row), values, clock)
    state = states[row - 1] if row > timeline.starts[series] else evaluate(system.start, np.empty(0), known)[: system.n]
    if np.isfinite(evaluate(system.step, state, known)).all():
        return ""
    [t], reached = np.split(evaluate(system.last_reached, state, known), [1])
    largest = np.sort(np.argsort(-np.abs(reached))[:_STATES_NAMED])
    where = listing(f"{state_text(system, i).removeprefix('the state ')} is {reached[i]:.4g}" for i in largest)
    return (
        f"the solution cannot be followed past t = {t:.8g}, where {where}. Its steps shrink without end or are too "
        "many, as when it blows up, leaves the range where its equations hold, or flips back and forth at a switch. "
        "Check the equations and parameters, give the state a `min` or `max`, or smooth the switch with tanh."
    )
