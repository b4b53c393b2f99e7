"""The option `profile`, which `fit` and `invert` share."""

from collections.abc import Iterable, Mapping

import numpy as np

from ssm import parallel
from ssm.errors import listing, quote
from ssm.methods.estimation.profile import Profile, Profiling, profiles
from ssm.methods.estimation.thresholds import thresholds_among
from ssm.results.layout import Labelled
from ssm.system.system import System
from ssm.verbs.job import Job
from ssm.verbs.shared.priors import Groups

_DOUBTS = {
    "abrupt": "The likelihood jumps, or the model fails, at the {}. That end is where this happens.",
    "lost": "The profile could not be followed to the {}, which is missing.",
    "step": "The {} moves with half the `time.step`, and may be only where the step becomes too long. Shorten it.",
    "bound": "At the {}, another parameter is on its `min` or `max`. Without that bound the interval would be wider.",
}


def check_profile(job: Job, system: System, positions: Iterable[int]) -> None:
    options, positions = job.options, list(positions)
    if not options["profile"]:
        return
    for name in (name for name in ("map", "tikhonov") if options.get(name)):
        raise job.error("profile", f"this is of the likelihood alone, so leave out `{name}`, or use `sample`.")
    if options.get("method") == "pf":
        raise job.error("profile", "the likelihood of pf is too rough to follow. Use another method, or `sample`.")
    if not options.get("polish", True):
        raise job.error("profile", "this starts from the exact optimum, so it needs `polish`.")
    for index in (i for i, each in thresholds_among(system, positions).items() if each.stepwise):
        name = quote(job.model.parameter_names[positions[index]])
        raise job.error("profile", f"the fit is a step function of {name}. Fix that at its estimate, or use `sample`.")


def profile_variables(job: Job, groups: Groups, profilings: Mapping[int, Profiling]) -> dict[str, Labelled]:
    """For each group that has estimates. The coordinate goes to the groups' layout."""
    tasks = [
        (group, (each, part.tolist()))
        for group, each in profilings.items()
        for part in (parallel.chunks(len(each.estimate), job.options if len(profilings) == 1 else {}))
    ]
    found: dict[int, list[Profile]] = {group: [] for group in profilings}
    outcomes = parallel.spread(profiles, [task for _, task in tasks], job.options, "profiling")
    for (group, _), some in zip(tasks, outcomes, strict=True):
        found[group] += some
    _remark(job, groups, found)
    longest = max(len(each.values) for some in found.values() for each in some)

    def curves(part: int) -> Labelled:
        padded = {
            group: np.array([np.append(each[part], np.full(longest - len(each.values), np.nan)) for each in some])
            for group, some in found.items()
        }
        return groups.labelled(padded, "parameter", "point")

    groups.layout.coords["side"] = np.array(["lower", "upper"])
    intervals = {group: np.array([each.interval for each in some]) for group, some in found.items()}
    return {
        "profile_value": curves(0),
        "profile_loglik": curves(1),
        "interval": groups.labelled(intervals, "parameter", "side"),
    }


def _remark(job: Job, groups: Groups, found: Mapping[int, list[Profile]]) -> None:
    named = [
        (name + (f" ({groups.name(group)})" if len(groups.items) > 1 else ""), each)
        for group, some in found.items()
        for name, each in zip(groups.names(group), some, strict=True)
    ]
    name, best = max(named, key=lambda pair: pair[1].gain)
    if best.gain:
        job.warn(
            f"The profile found a log-likelihood higher by {best.gain:.2g}, at {name} = "
            f"{best.values[best.logliks.argmax()]:.6g}. The estimates are not the maximum, and the intervals are "
            "too wide. Search again from there."
        )
    for doubt, sentence in _DOUBTS.items():
        ends = [
            f"{side} limit of {name}"
            for name, each in named
            for side, its in zip(("lower", "upper"), each.doubts, strict=True)
            if its == doubt
        ]
        if ends:
            (job.note if doubt == "bound" else job.warn)(sentence.format(listing(ends, 6)))
