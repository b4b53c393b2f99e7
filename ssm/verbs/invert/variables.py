"""The solutions as the variables of a run."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ssm.arrays import Floats
from ssm.data.alignment import Aligned
from ssm.data.alignment.clock import TOLERANCE
from ssm.limits import require_memory
from ssm.methods.inversion.problem import InverseProblem, Objective
from ssm.methods.inversion.search import Minimum
from ssm.methods.inversion.solution import Solution
from ssm.results.layout import Labelled, Layout
from ssm.spec.model import Time
from ssm.system.timeline import Timeline
from ssm.verbs.job import Job
from ssm.verbs.shared.derived import derived_variables
from ssm.verbs.shared.priors import Groups

_POINTS, _MOST_IN_GAP = 400, 20  # at which an adaptive scheme's path is shown
_MOST_STATE_VALUES = 5_000_000  # beyond this, `states` is given only at the data's times


def search_variables(
    job: Job,
    groups: Groups,
    problems: Sequence[InverseProblem],
    solutions: Mapping[int, Solution],
    searches: Mapping[int, Sequence[Minimum | None]],
) -> dict[str, Labelled]:
    """All is by group, and `solutions` holds those that did not fail. The coordinates go to the layout."""
    layout, longest = groups.layout, max(len(each.best.history) for each in solutions.values())

    def by_group(value: Callable[[int], Any], *dims: str, missing: Any = np.nan) -> Labelled:
        return groups.labelled({i: value(i) for i in solutions}, *dims, missing=missing)

    def history(i: int) -> Floats:
        return np.append(solutions[i].best.history, np.full(longest - len(solutions[i].best.history), np.nan))

    variables = {
        "estimate": by_group(lambda i: solutions[i].estimate, "parameter"),
        "standard_error": by_group(lambda i: np.sqrt(np.diag(solutions[i].covariance)), "parameter"),
        "estimate_cov": by_group(lambda i: solutions[i].covariance, "parameter", "parameter_other"),
        "misfit": by_group(lambda i: solutions[i].best.misfit),
        "misfit_history": by_group(history, "generation"),
        "stop_reason": by_group(lambda i: solutions[i].best.stop_reason, missing=""),
    }
    count = len(problems[0].box.names)
    if job.options["misfit"] == "likelihood":
        variables["aic"] = by_group(lambda i: 2 * count + 2 * solutions[i].best.misfit)
        variables["bic"] = by_group(lambda i: count * np.log(len(solutions[i].fitted)) + 2 * solutions[i].best.misfit)
    if job.options["restarts"]:
        box, lost = problems[0].box, np.full(count, np.nan)
        variables["restart_estimate"] = by_group(
            lambda i: [box.values(each.shares) if each else lost for each in searches[i]], "restart", "parameter"
        )
        variables["restart_misfit"] = by_group(lambda i: [e.misfit if e else np.nan for e in searches[i]], "restart")
        layout.coords["restart"] = np.arange(job.options["restarts"])
    if len(problems[0].estimated) < len(layout.model.estimated):
        layout.coords["parameter"] = np.array(groups.labels, dtype=str)
    layout.coords["generation"] = np.arange(longest)
    return variables


def series_variables(
    job: Job,
    groups: Groups,
    problems: Sequence[InverseProblem],
    solutions: Mapping[int, Solution],
    estimates: Mapping[int, Floats],
) -> tuple[dict[str, Labelled], dict[str, Any]]:
    """The variables that each series has, and their coordinates. `problems` and `estimates` are by series."""
    layout, count = groups.layout, len(groups.labels)
    places, coords = _measurements(layout, problems)
    size = len(coords["measurement"])
    require_memory(2.0 * len(problems) * size * (2 + count), "The result", "Invert fewer series at a time.")
    observed, fitted = np.full((2, len(problems), size), np.nan)
    sensitivity = np.full((len(problems), size, count), np.nan)
    for group, solution in solutions.items():
        items = groups.items[group]
        cells = np.repeat(items, [len(places[i]) for i in items]), np.concatenate([places[i] for i in items])
        values = layout.timeline.take(items).observed
        observed[cells], fitted[cells], sensitivity[cells] = (
            values[~np.isnan(values)],
            solution.fitted,
            solution.sensitivity,
        )
    variables = {
        "observed": layout.labelled(layout.dense_items(observed), "measurement"),
        "fitted": layout.labelled(layout.dense_items(fitted), "measurement"),
        "sensitivity": layout.labelled(layout.dense_items(sensitivity), "measurement", "parameter"),
    }
    if job.options["misfit"] == "likelihood":
        logliks = np.full(len(problems), np.nan)
        for i, estimate in estimates.items():
            logliks[i] = Objective(problems[i]).solved("densities", estimate[None]).sum()
        variables["loglik"] = layout.labelled(layout.dense_items(logliks))
    paths, labels = _paths(job, layout, problems, estimates)
    return variables | paths, labels | coords


def _measurements(layout: Layout, problems: Sequence[InverseProblem]) -> tuple[list[Any], dict[str, Any]]:
    """Each series' positions along `measurement`, which lists all that any series has; and its coordinates."""
    system, timeline, axis = problems[0].system, layout.timeline, layout.time
    rows, columns = np.nonzero(~np.isnan(timeline.observed))
    cells, positions = np.unique(layout.slots[rows] * system.m + columns, return_inverse=True)
    observation, place = np.divmod(cells % system.m, len(system.equations.places))
    coords = {
        "measurement": np.arange(len(cells)),
        "measurement_time": ("measurement", axis[cells // system.m]),
        "measurement_observation": ("measurement", np.array(layout.model.observation_names, dtype=str)[observation]),
    }
    if layout.model.space:
        coords["measurement_x"] = ("measurement", np.array([site.x for site in system.equations.places])[place])
    return np.split(positions, np.searchsorted(rows, timeline.starts[1:-1])), coords


def _paths(
    job: Job, layout: Layout, problems: Sequence[InverseProblem], estimates: Mapping[int, Floats]
) -> tuple[dict[str, Labelled], dict[str, Any]]:
    size = problems[0].system.n
    fine = Layout(layout.model, _at_every_step(layout, problems))
    fine.causes = layout.causes
    require_memory(2.0 * np.prod(fine.shape, dtype=float) * size, "The result", "Invert fewer series at a time.")
    timeline = fine.timeline
    paths = np.full((len(timeline), size), np.nan)
    values = np.tile(problems[0].values, (len(problems), 1))
    for i, estimate in estimates.items():
        values[i] = problems[i].with_estimates(estimate[None])[:, 0]
        paths[timeline.starts[i] : timeline.starts[i + 1]] = problems[i].states(estimate, timeline.take(np.array([i])))
    derived = derived_variables(job, fine, problems[0].system, values, paths)
    return {"states": fine.labelled(fine.dense(paths), "time", "state"), **derived}, fine.coords


def _at_every_step(layout: Layout, problems: Sequence[InverseProblem]) -> Aligned:
    """The data's rows with a row for each step between, from the start to `time.end`, where that is practical."""
    aligned, time = dataclasses.replace(layout.aligned, places=None), layout.model.time
    if layout.model.crosses_gaps:  # one step for each gap would show nothing of the path between the rows
        parts = int(np.clip(_POINTS // max(len(each.timeline) for each in problems), 1, _MOST_IN_GAP))
        problems = [dataclasses.replace(each, timeline=each.timeline.subdivided(parts)) for each in problems]
    end = time.end if isinstance(time.end, int | float) and not layout.model.signal_names else -np.inf
    beyond = [max(end - float(problem.timeline.t[-1]), 0) / time.step for problem in problems]
    longest = max(float(each.timeline.steps.sum()) + more for each, more in zip(problems, beyond, strict=True))
    if (
        time.unit == "row"
        or layout.time.dtype.kind == "M"
        or longest * len(problems) * problems[0].system.n > _MOST_STATE_VALUES
    ):
        return aligned
    pieces = [_refined(problem.timeline, time, more) for problem, more in zip(problems, beyond, strict=True)]
    t, counts, dt, signals = (np.concatenate(each) for each in zip(*pieces, strict=True))
    # If the series share few steps, the result is mostly empty. But the rows alone would hide what a dose does.
    room = _MOST_STATE_VALUES / len(problems) / problems[0].system.n if layout.model.jumps else 2 * (longest + 2)
    if len(np.unique(t)) > room:
        return aligned
    starts = np.append(0, np.cumsum([len(part[0]) for part in pieces]))
    timeline = Timeline(starts, layout.timeline.t0, t, counts, dt, signals, np.empty((len(t), 0)))
    return dataclasses.replace(aligned, timeline=timeline, times=t)


def _refined(timeline: Timeline, time: Time, beyond: float) -> tuple[Any, ...]:
    """t, steps, dt and signals for one series, with a row for the start, each step, and `beyond` steps at the end."""
    more = int(np.ceil(beyond - 1e-6)) if time.continuous else int(beyond * (1 + TOLERANCE))
    last_step = beyond * time.step / more if time.continuous and more else time.step
    counts, lengths = np.append(timeline.steps, more), np.append(timeline.dt, last_step)
    begins, gap = np.append(timeline.t0, timeline.t), np.repeat(np.arange(len(counts)), counts)
    taken = np.arange(len(gap)) + 1 - (np.cumsum(counts) - counts)[gap]
    t = np.append(timeline.t0, begins[gap] + taken * lengths[gap])
    # Rounding lets users select a time by the number that they would write.
    t = np.round(t, 14 - int(np.ceil(np.log10(np.abs(t).max() + last_step))))
    reached = np.cumsum(timeline.steps)
    t[reached] = timeline.t
    latest = np.maximum(np.searchsorted(reached, np.arange(len(t)), side="right") - 1, 0)
    return t, np.append(0, np.ones(len(gap), np.int64)), np.append(last_step, lengths[gap]), timeline.signals[latest]
