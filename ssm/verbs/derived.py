"""The option `derived`: a model's definitions as variables of a result."""

import numpy as np

from ssm.arrays import Floats
from ssm.limits import require_memory
from ssm.results.layout import Labelled, Layout
from ssm.system import definitions
from ssm.system.system import System
from ssm.verbs.job import Job


def derived_variables(
    job: Job, layout: Layout, system: System, parameters: Floats, states: Floats, covs: Floats | None = None
) -> dict[str, Labelled]:
    """`parameters` is by item, or one row for all; the rest is by row of the layout's timeline."""
    if not (names := job.derived):
        return {}
    timeline = layout.timeline
    require_memory(4.0 * len(states) * len(names) * len(system.equations.nodes), "The result", "Name fewer `derived`.")
    by_row = parameters[0] if len(parameters) == 1 else np.repeat(parameters, np.diff(timeline.starts), axis=0).T
    known = timeline.signals.T, by_row, (timeline.t, system.nominal_step)
    arrays = {"derived": definitions.values(system, names, states, known)}
    if covs is not None:
        arrays["derived_sd"] = definitions.standard_deviations(system, names, states, covs, known)
    layout.coords["definition"] = np.array(names, dtype=str)
    return {name: layout.labelled(layout.dense(array), "time", "definition") for name, array in arrays.items()}
