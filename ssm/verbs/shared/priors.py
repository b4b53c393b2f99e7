"""What the verbs that estimate share: each unknown's prior, and which unknowns differ by series."""

from dataclasses import dataclass

import numpy as np

from ssm.arrays import Floats, Integers
from ssm.dates.calendar import time_text
from ssm.errors import quote, suggest
from ssm.methods.estimation.likelihood import Unknowns
from ssm.methods.estimation.per_series import columns_of
from ssm.methods.filtering.problem import FilterProblem
from ssm.methods.posterior.priors.joint import JointPrior
from ssm.methods.posterior.priors.weak import numbers_from_data, weak_prior
from ssm.results.layout import Labelled, Layout
from ssm.spec.grammar.expressions import number
from ssm.spec.sections.priors import Prior
from ssm.verbs.job import Job


def per_series(job: Job) -> list[str]:
    """The unknowns that differ by series in a pooled run."""
    names, estimated = job.options["per_series"] or [], [each.name for each in job.model.estimated]
    for name in names:
        if name not in estimated:
            raise job.error("per_series", f"{quote(name)} is not an estimated parameter. {suggest(name, estimated)}")
    if names and not job.options["pooled"]:
        raise job.error("per_series", "this needs `pooled`; without it, every parameter differs by series.")
    if names and not job.model.data.series:
        raise job.error("per_series", "this needs a panel; name the column of series under `data`.")
    return [name for name in estimated if name in names]


@dataclass(frozen=True)
class Priors:
    joint: JointPrior
    weak: dict[str, Prior]

    @classmethod
    def of(cls, job: Job, unknowns: Unknowns, *, mode: bool = False) -> "Priors":
        model, local, priors, weak = job.model, per_series(job), {}, {}
        for each, lower, upper in zip(model.estimated, unknowns.lower, unknowns.upper, strict=True):
            path = ("parameters", each.name)
            if lower >= upper or (each.prior and lower >= each.prior.upper):
                cause = f"the prior has no mass in [{lower:g}, {upper:g}], which is this parameter's range."
                raise model.document.error((*path, "prior") if each.prior else path, cause)
            if each.prior:
                priors[each.name] = each.prior
            elif np.isfinite(upper - lower):
                priors[each.name] = Prior("uniform", (number(lower), number(upper)), frozenset(), lower, upper, np.nan)
            elif prior := weak_prior(model, each.name, mode=mode):
                priors[each.name] = weak[each.name] = prior
            else:
                example = _example(each.value, lower)
                cause = f'this needs a prior, such as prior: "{example}", or else both a `min` and a `max`.'
                raise model.document.error(path, cause)
            if each.name not in local and (used := sorted(priors[each.name].parents & {*local})):
                cause = f"this uses {quote(used[0])}, which differs by series; add {quote(each.name)} to `per_series`."
                raise model.document.error((*path, "prior"), cause)
        return cls(JointPrior(model, unknowns, priors, local), weak)

    def numbers(self, job: Job, problem: FilterProblem | None, groups: list[Integers]) -> Floats:
        """What the weak priors take from the data (items, unknowns). A group shares its median."""
        data = np.zeros((problem.timeline.count if problem else 1, len(self.joint.names)))
        for name, prior in self.weak.items():
            column, index = data[:, self.joint.names.index(name)], self.joint.names.index(name)
            if any(each.is_Symbol for each in prior.arguments):
                column[:] = numbers_from_data(job.model, name, problem) if problem else np.nan
                for group in groups:
                    known = column[group][np.isfinite(column[group])]
                    if not len(known):
                        cause = "the data give no scale for this component's prior; write one under `parameters`."
                        raise job.model.document.error(("parameters", name), cause)
                    own = self.joint.local[index] & np.isfinite(column[group])
                    column[group] = np.where(own, column[group], np.median(known))
        return data

    def data(self, job: Job, problem: FilterProblem | None, groups: list[Integers]) -> Floats:
        """The same, for a run whose summary will state them."""
        data, stated = self.numbers(job, problem, groups), []
        for name, prior in self.weak.items():
            used = data[np.concatenate(groups), self.joint.names.index(name)]
            values = (np.median(used) if each.is_Symbol else float(each) for each in prior.arguments)
            varies = " in the median" if np.ptp(used) else ""
            stated.append(f"{name} ~ {prior.family}({', '.join(f'{value:.4g}' for value in values)}){varies}")
        if stated:
            more = f"; and {len(stated) - 12} more" if len(stated) > 12 else ""
            job.note(f"Weak priors, scaled to the data: {'; '.join(stated[:12])}{more}.")
        return data


def _example(value: float, lower: float) -> str:
    value = float(f"{value:.2g}")
    return f"lognormal(log({value:g}), 1.5)" if lower >= 0 < value else f"normal({value:g}, {max(abs(value), 1):g})"


class Groups:
    """The items that share their estimates, and where a result puts those. No two origins share any."""

    def __init__(self, job: Job, layout: Layout, names: list[str] | None = None) -> None:
        """`names` are those of the unknowns, if they are not all that the spec marks."""
        self.layout, self.pooled, alive = layout, job.options["pooled"], np.flatnonzero(layout.alive)
        names, own = names or [each.name for each in job.model.estimated], per_series(job)
        self.local = np.array([name in own for name in names])
        self.items: list[Integers] = list(alive[:, None])
        if self.pooled:
            self.items = [each for k in range(layout.repeats) if len(each := alive[alive % layout.repeats == k])]
        self._series = np.unique(layout.item_series[alive])
        self.labels = names
        if own and layout.aligned.series is not None:
            series = layout.aligned.series[self._series]
            self.labels = [x for name in names for x in ([f"{name}[{s}]" for s in series] if name in own else [name])]
            layout.coords["parameter"] = np.array(self.labels)

    def columns(self, group: int) -> Integers:
        """Where each item of a group finds each unknown among the group's own estimates."""
        return columns_of(self.local, len(self.items[group]))

    def places(self, group: int) -> Integers:
        """Of each of a group's estimates, among the labels."""
        series = np.searchsorted(self._series, self.layout.item_series[self.items[group]])
        return np.unique(columns_of(self.local, len(self._series))[series])

    def names(self, group: int) -> list[str]:
        return [self.labels[place] for place in self.places(group)]

    def name(self, group: int) -> str:
        layout, item, parts = self.layout, int(self.items[group][0]), []
        if layout.aligned.series is not None and not self.pooled:
            parts.append(str(layout.aligned.series[layout.item_series[item]]))
        if "origin" in layout.coords:
            parts.append(f"until {time_text(layout.coords['origin'][item % layout.repeats])}")
        return " ".join(parts)

    def labelled(self, by_group: dict[int, np.ndarray], *dims: str, missing: object = np.nan) -> Labelled:
        """Arrays with these dimensions as one variable. A group whose series all failed is `missing`."""
        layout, arrays = self.layout, {group: np.asarray(each) for group, each in by_group.items()}
        sizes = zip(dims, next(iter(arrays.values())).shape, strict=True)
        shape = [len(self.labels) if dim.startswith("parameter") else size for dim, size in sizes]
        kind = np.result_type(np.asarray(missing), *{each.dtype for each in arrays.values()})
        dense = np.full((1 if self.pooled else layout.shape[0], layout.repeats, *shape), missing, dtype=kind)
        alive = layout.alive
        for group, array in arrays.items():
            if alive[items := self.items[group]].any():
                series = 0 if self.pooled else layout.positions[layout.item_series[items[0]]]
                along = [self.places(group) if "parameter" in d else range(n) for d, n in zip(dims, shape, strict=True)]
                dense[(series, items[0] % layout.repeats, *(np.ix_(*along) if self.local.any() else ()))] = array
        leading = [dim for dim in layout.leading if dim != "series" or not self.pooled]
        return (*leading, *dims), dense.reshape([*(len(layout.coords[dim]) for dim in leading), *shape])
