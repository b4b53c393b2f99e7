"""The reasons to doubt an inversion, in words."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from ssm.arrays import Floats
from ssm.errors import counted, listing
from ssm.methods.inversion.problem import InverseProblem
from ssm.methods.inversion.search import Minimum
from ssm.methods.inversion.solution import Solution
from ssm.system.stepping.discontinuities import may_straddle
from ssm.verbs.job import Job
from ssm.verbs.shared.priors import Groups
from ssm.verbs.shared.step_error import remedy
from ssm.verbs.shared.switches import remark_on_switches

Searches = Sequence[Minimum | None]
Remarks = Iterator[tuple[str, str]]  # a few words on the kind, and the sentences


def remark(job: Job, groups: Groups, solutions: Mapping[int, Solution], searches: Mapping[int, Searches]) -> None:
    _tell(groups, job.warn, {i: dict(_warnings(each, searches[i])) for i, each in solutions.items()})
    _tell(groups, job.note, {i: dict(_notes(each)) for i, each in solutions.items()})
    if lost := sum(each.count(None) for each in searches.values()):
        job.warn(f"{lost:,} of the restarts found no member that could be scored; their estimates are missing.")


def remark_on_paths(job: Job, problems: Sequence[InverseProblem], estimates: Mapping[int, Floats]) -> None:
    """Switches that a step straddles, for the first series that has any."""
    for i, estimate in estimates.items() if may_straddle(problems[0].system) else ():
        problem = problems[i]
        values, path = problem.with_estimates(estimate[None]).T, problem.states(estimate, problem.timeline)
        if remark_on_switches(job, problem.system, problem.timeline, values, path, np.ones(1, dtype=bool)):
            return


def _warnings(solution: Solution, searches: Searches) -> Remarks:
    ended = [found for found in searches if found]
    if cut_short := [found for found in ended if found.stop_reason == "generations"]:
        which = "The search" if len(ended) == 1 else f"{len(cut_short)} of {len(ended)} searches"
        text = f"{which} had not settled after {counted(len(cut_short[0].history) - 1, 'generation')}"
        yield "a search cut short", f"{text}, so a better fit may exist. Raise `generations`."
    if solution.best.trouble:
        yield "an unfinished polish", f"The polish did not finish: {solution.best.trouble}."
    if (count := len(solution.fitted)) <= (unknowns := len(solution.estimate)) and np.isnan(solution.covariance).all():
        few = "Fewer measurements than" if count < unknowns else "Only as many measurements as"
        outcome = "other values may fit as well" if count < unknowns else "nothing is left to show the noise"
        text = f"{few} parameters ({count} for {unknowns}): {outcome}, and there are no error bars."
        yield "too few measurements", text
    if solution.doubts:
        yield "an estimate on a bound or not identified", " ".join(solution.doubts)
    if solution.step_bias is None:
        text = "With half the `time.step` the model breaks down at these estimates, so they depend on the step."
        yield "too long a step", f"{text} {remedy(solution.step)}"
    elif moves := listing(f"{name} by about {shift:.2g}" for name, shift in solution.step_bias.items()):
        text = f"Halving `time.step` would move {moves}, which the errors do not allow for."
        yield "too long a step", f"{text} {remedy(solution.step)}"


def _notes(solution: Solution) -> Remarks:
    if solution.notes:
        yield "barely determined parameters", " ".join(solution.notes)


def _tell(groups: Groups, say: Callable[[str], None], remarks: Mapping[int, Mapping[str, str]]) -> None:
    """One series' remarks in full; for a panel, each kind once, with the series that it concerns."""
    panel = not groups.pooled and groups.layout.timeline.count > 1
    concerned: dict[str, list[int]] = defaultdict(list)
    for i, kinds in remarks.items():
        for kind in kinds:
            concerned[kind].append(i)
    for kind, series in concerned.items():
        text = remarks[series[0]][kind]
        if panel:
            labels = [*map(groups.name, series)]
            text = f"{len(series):,} series had {kind}: {listing(labels, 6)}. For {labels[0]}: {text}"
        say(text)
