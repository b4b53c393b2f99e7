"""The verb `observability`."""

import contextlib
import itertools
import math
from typing import Any, Unpack

import numpy as np
import xarray as xr

from ssm import progress
from ssm.errors import Error, listing, quote, suggest
from ssm.methods.observability import caveats
from ssm.methods.observability.rank import PathEnded, RankTest, RowSpace
from ssm.methods.observability.system import AugmentedSystem, count_unknowns
from ssm.options import ObservabilityOptions
from ssm.spec.loading import ModelSource
from ssm.verbs.job import Data, Job, Stored, Values, Where, public_verb

MOST_UNKNOWNS = 300
MOST_SUBSETS = 2**10 - 1

_Subset = tuple[str, ...]


@public_verb
def observability(
    model: ModelSource,
    data: Data = None,
    *,
    parameters: Values = None,
    where: Where = None,
    **options: Unpack[ObservabilityOptions],
) -> xr.Dataset:
    """Tell which states and estimated parameters the observations can reveal, without any data.

    `rank` is that of the gradients, in those unknowns, of the noise-free observations and all their time
    derivatives (Hermann and Krener), or in discrete time all their later values. An unknown is `observable` if
    those fix it locally. Inputs and controls are known, generic signals. See docs/observability.md.

    >>> run = ssm.observability("solow", observe=["k", "s"])
    >>> run["observable"].sel(state=["A", "delta"]).values.tolist()
    [True, False]
    """
    job = Job("observability", model, data, parameters, where, options)
    names, at, subsets = set_up(job)
    system = AugmentedSystem(job.model, at, job.derived)
    test, spans = _examine(job, system, subsets)
    observable = np.array([[each.fixes(system.columns(name)) for name in system.names] for each in spans])
    ranks = np.array([each.rank for each in spans])
    results = {"rank": ranks, "order": np.array([each.order for each in spans]), "observable": observable}
    dims = {name: ("subset", "state")[: values.ndim] for name, values in results.items()}
    coords = {"state": np.array(system.names, dtype=str), "observation": np.array(job.model.observation_names)}
    if job.options["subsets"]:
        variables = {name: (dims[name], values) for name, values in results.items()}
        variables["minimal"] = (("subset",), _minimal(subsets, ranks))
        coords["subset"] = np.array([",".join(subset) for subset in subsets], dtype=str)
    else:
        variables = {name: (dims[name][1:], values[0]) for name, values in results.items()}
    variables |= _remedies(test, names, spans[-1])
    if job.derived:
        # The observations fix a definition if measuring it too would tell nothing new.
        with_each = (test.find(system.deriving(name), beside=system.observing(names)) for name in job.derived)
        variables["derived_observable"] = (("definition",), np.array([e.rank == spans[-1].rank for e in with_each]))
        coords["definition"] = np.array(job.derived, dtype=str)
    _comment(job, test, names, spans[-1], dict(zip(system.names, observable[-1].tolist(), strict=True)))
    return job.finish(variables, coords, unknowns=system.n)


def set_up(job: Job) -> tuple[_Subset, dict[str, float], list[_Subset]]:
    """The observations, the values given, and the sets of observations to try."""
    if job.model.jumps:
        cause = "observability cannot handle `jumps`. To ask what one dose reveals, leave them out: it sets a state."
        raise job.model.document.error(("jumps",), cause)
    names, at = tuple(job.observed_names()), _point(job)
    subsets = _subsets(job, names) if job.options["subsets"] else [names]
    _require_small(job)
    return names, at, subsets


def _point(job: Job) -> dict[str, float]:
    model, at = job.model, dict(job.options["at"] or {})
    valid = list(dict.fromkeys([*model.state_names, *model.parameter_names, *model.signal_names, "t"]))
    for name, value in at.items():
        if name not in valid:
            raise job.error(
                "at", f"{quote(name)} is not a state, parameter, input, control or t. {suggest(name, valid)}"
            )
        if not math.isfinite(value):
            raise job.error("at", f"{quote(name)} needs a finite value.")
    return at


def _subsets(job: Job, names: _Subset) -> list[_Subset]:
    """The smallest first, and all the observations last."""
    if 2 ** len(names) - 1 > MOST_SUBSETS:
        raise job.error(
            "subsets",
            f"{len(names)} observations have more than the limit of {MOST_SUBSETS:,} subsets. "
            f"Choose at most {MOST_SUBSETS.bit_length()} of them with `observe`.",
        )
    return [subset for size in range(len(names)) for subset in itertools.combinations(names, size + 1)]


def _require_small(job: Job) -> None:
    if (count := count_unknowns(job.model)) > MOST_UNKNOWNS:
        cause = f"observability takes at most {MOST_UNKNOWNS} unknowns, and this model has {count:,}"
        if job.model.space:
            cause += ", one for each field at each node. Test it with fewer `nodes`"
        raise job.model.document.error(("space", "x", "nodes") if job.model.space else ("states",), f"{cause}.")


def _examine(job: Job, system: AugmentedSystem, subsets: list[_Subset]) -> tuple[RankTest, list[RowSpace]]:
    test = RankTest(system)
    try:
        return test, _find_each(test, subsets)
    except PathEnded:
        if system.rational or system.switches or system.given:
            raise
    test = RankTest(system, residues=True)
    spans = _find_each(test, subsets)
    job.warn(
        "From every start tried, this map overflows or leaves its domain before the rank is known. The rank given is "
        "an upper bound: it is too high if an identity between functions, such as sin² + cos² = 1, hides a state."
    )
    return test, spans


def _find_each(test: RankTest, subsets: list[_Subset]) -> list[RowSpace]:
    spans = []
    for done, subset in enumerate(subsets):
        progress.report("finding the rank", done / len(subsets) if done else None)
        spans.append(test.find(test.system.observing(subset)))
    return spans


def _minimal(subsets: list[_Subset], ranks: Any) -> Any:
    """Those that reach the rank of all the observations, and would not without any one of their own."""
    sufficient = {subset for subset, rank in zip(subsets, ranks, strict=True) if rank == ranks[-1] > 0}
    return np.array([s in sufficient and sufficient.isdisjoint(itertools.combinations(s, len(s) - 1)) for s in subsets])


def _remedies(test: RankTest, names: _Subset, span: RowSpace) -> dict[str, Any]:
    """The rank with one more observation, and with one unknown known or measured."""
    system = test.system

    def rank_with(channels: tuple[int, ...]) -> float:
        if span.rank == system.n:
            return span.rank
        with contextlib.suppress(Error):
            return test.find(channels, beside=system.observing(names)).rank
        return math.nan

    observing = [
        span.rank if name in names else rank_with(system.observing([name])) for name in system.model.observation_names
    ]
    knowing = [rank_with(system.measuring(name)) for name in system.names]
    return {
        "rank_if_observed": (("observation",), np.array(observing, dtype=float)),
        "rank_if_known": (("state",), np.array(knowing, dtype=float)),
    }


def _comment(job: Job, test: RankTest, names: _Subset, span: RowSpace, observable: dict[str, bool]) -> None:
    system, model, at = test.system, job.model, job.options["at"] or {}
    notes = [*caveats.branch(test), *caveats.unseen_by_the_test(model, observable)]
    if span.rank < system.n - len(caveats.outside_equations(model)):
        notes += caveats.special_values(system, at, list(names), span)
        notes += caveats.across_branches(test)
    if varied := [name for name in model.signal_names if name not in at]:
        notes.append(f"Taken as known and freely varying: {listing(varied)}. `at` holds a signal constant.")
    if job.data is not None and not isinstance(job.data, Stored):
        notes.append("The data was not read: observability depends on the equations alone.")
    for note in notes:
        job.note(note)
    for doubt in caveats.other_branches(test, system.observing(names), span):
        job.warn(doubt)
