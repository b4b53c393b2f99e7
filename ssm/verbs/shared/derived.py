"""The option `derived`: a model's definitions as variables of a result."""

import numpy as np

from ssm.arrays import Floats
from ssm.limits import require_memory
from ssm.methods.filtering.regimes.mixtures import mixed
from ssm.results.layout import Labelled, Layout
from ssm.system import definitions
from ssm.system.system import System
from ssm.verbs.job import Job


def derived_variables(
    job: Job,
    layout: Layout,
    system: System,
    parameters: Floats,
    states: Floats,
    covs: Floats | None = None,
    regimes: Floats | None = None,
) -> dict[str, Labelled]:
    """`parameters` is by item, or one row for all; the rest is by row of the layout's timeline.

    With regimes, a definition is the mixture over them, for the probabilities in `regimes`.
    """
    if not (names := job.derived):
        return {}
    timeline = layout.timeline
    require_memory(4.0 * len(states) * len(names) * len(system.equations.nodes), "The result", "Name fewer `derived`.")
    by_row = parameters[0] if len(parameters) == 1 else np.repeat(parameters, np.diff(timeline.starts), axis=0).T

    def moments(values: Floats) -> list[Floats]:
        known = timeline.signals.T, values, (timeline.t, system.nominal_step)
        mean = definitions.values(system, names, states, known)
        return [mean] if covs is None else [mean, definitions.standard_deviations(system, names, states, covs, known)]

    if system.regimes and regimes is not None:
        parts = np.stack([moments(each) for each in system.regimes.in_each(by_row.T).swapaxes(1, -1)], axis=2)
        found = [*mixed(regimes, parts[0], parts[-1] ** 2, np.zeros(1, dtype=bool))][: len(parts)]
        if covs is not None and system.n:
            job.note("`derived` takes the states and the regime as independent.")
    else:
        found = moments(by_row)
    arrays = dict(zip(("derived", "derived_sd"), found, strict=False))
    layout.coords["definition"] = np.array(names, dtype=str)
    return {name: layout.labelled(layout.dense(array), "time", "definition") for name, array in arrays.items()}
