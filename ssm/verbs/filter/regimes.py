"""What `filter` and `fit` check and report for a model with regimes."""

import numpy as np

from ssm.arrays import Floats
from ssm.errors import quote
from ssm.methods.estimation.marginal import multiplying_diffuse
from ssm.methods.filtering.problem import FilterArrays, FilterProblem
from ssm.results.layout import Layout
from ssm.spec.grammar.names import split_index
from ssm.system.system import System
from ssm.verbs.job import Job


def check_regimes(job: Job, system: System) -> None:
    model = job.model
    if not system.regimes:
        return
    for name in (name for name in ("paths", "decompose") if job.options[name]):
        raise job.error(
            name, "this is for models without regimes. `simulate` with `runs` draws paths of one with them."
        )
    positions = tuple(range(len(model.parameters))[system.regimes.positions])
    for position in multiplying_diffuse(system, positions)[:1]:
        chain = split_index(model.parameter_names[position])[0]
        cause = (
            f"a coefficient that switches with {quote(chain)} multiplies a state that starts diffuse, so the regimes' "
            "likelihoods cannot be compared. Give that state a finite or stationary `variance`."
        )
        raise model.document.error(("regimes", chain), cause)


def with_regimes_shown(layout: Layout, problem: FilterProblem, arrays: FilterArrays) -> dict[str, Floats]:
    """The arrays by name, with probabilities summed over the regimes' lags."""
    named, regimes = arrays.named(), problem.system.regimes
    if regimes:
        layout.coords["regime"] = np.array(regimes.labels)
        named |= {name: np.minimum(p @ regimes.shown, 1) for name, p in named.items() if name.endswith("_probability")}
    return named
