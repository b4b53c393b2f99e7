"""What `simulate` does for a model with regimes."""

import numpy as np

from ssm.arrays import Floats
from ssm.results.layout import Labelled, Layout
from ssm.spec.sections.regimes import in_regime
from ssm.system.drawn_regimes import drawn_regimes
from ssm.system.system import System
from ssm.system.timeline import Timeline
from ssm.verbs.job import Job
from ssm.verbs.wording import transition_text


def to_draw(job: Job, system: System, timeline: Timeline) -> tuple[System, list[float]]:
    """The system and parameters for one series. With regimes, its state ends in the one that holds."""
    if not system.regimes or not job.options["noise"]:
        return system, job.model.values
    values = system.regimes.extended(timeline.signals[:1], np.array([job.model.values]), timeline.t0, drawing=True)
    return drawn_regimes(system), values[0].tolist()


def settle_regime(job: Job, system: System, timeline: Timeline) -> None:
    """Check that the chain can start. A run without noise stays in the likeliest first regime."""
    if not (regimes := system.regimes):
        return
    if error := regimes.objection(timeline.signals[0], job.model.values, timeline.t0[0]):
        raise error
    if not job.options["noise"]:
        first = regimes.first(timeline.signals[:1], np.array([job.model.values]), timeline.t0[:1])[0]
        label = regimes.label(int(first.round(12).argmax()))
        job.model = in_regime(job.model, regimes.steady(label))
        job.note(f"Without noise the regime stays {label}, the likeliest at the start; `initial` chooses another.")


def regimes_drawn(job: Job, system: System, states: Floats) -> Floats | None:
    """(rows, regimes), with 1 for the one that holds."""
    if not system.regimes:
        return None
    if job.options["noise"]:
        return states[:, system.n :]
    held = (system.regimes.indicators == job.model.values[system.regimes.positions]).all(axis=1)
    return np.tile(held.astype(float), (len(states), 1))


def lost_regimes(layout: Layout, regimes: Floats | None) -> dict[int, str]:
    """Why an item's chain broke down, for those whose did."""
    rows = np.flatnonzero(np.isnan(regimes).any(axis=1)) if regimes is not None else np.empty(0, dtype=int)
    items, first = np.unique(np.searchsorted(layout.timeline.starts, rows, side="right") - 1, return_index=True)
    return {int(item): transition_text(layout.times[row]) for item, row in zip(items, rows[first], strict=True)}


def regime_variables(layout: Layout, system: System, regimes: Floats | None) -> dict[str, Labelled]:
    if regimes is None or not system.regimes:
        return {}
    layout.coords["regime"] = np.array(system.regimes.labels)
    return {"regimes": layout.labelled(layout.dense(regimes @ system.regimes.shown), "time", "regime")}
