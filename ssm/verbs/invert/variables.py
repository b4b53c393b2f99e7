"""The solutions as the variables of a run."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ssm.arrays import Floats
from ssm.data.alignment import Aligned
from ssm.data.alignment.clock import TOLERANCE
from ssm.limits import require_memory
from ssm.methods.inversion.problem import InverseProblem
from ssm.methods.inversion.search import Minimum
from ssm.methods.inversion.solution import Solution
from ssm.results.layout import Labelled, Layout
from ssm.spec.model import Time
from ssm.system.timeline import Timeline
from ssm.verbs.derived import derived_variables
from ssm.verbs.job import Job

_MOST_STATE_VALUES = 5_000_000  # beyond this, `states` is given only at the data's times


def invert_variables(
    job: Job,
    layout: Layout,
    problems: Sequence[InverseProblem],
    solutions: Mapping[int, Solution],
    restarts: Mapping[int, Sequence[Minimum | None]] | None,
) -> tuple[dict[str, Labelled], dict[str, Any]]:
    """The variables and their coordinates. `solutions` and `restarts` hold the series that did not fail."""
    box, first = problems[0].box, next(iter(solutions))
    longest = max(len(each.best.history) for each in solutions.values())
    places, coords = _measurements(layout, problems)
    size = len(coords["measurement"])
    require_memory(2.0 * len(problems) * size * (2 + len(box.names)), "The result", "Invert fewer series at a time.")

    def by_series(value: Callable[[int], Any], *dims: str, missing: Any = np.nan) -> Labelled:
        blank = np.full(np.shape(value(first)), missing)
        values = np.array([value(i) if i in solutions else blank for i in range(len(problems))])
        return layout.labelled(layout.dense_items(values, missing), *dims)

    def placed(values: Floats, where: Any, length: int) -> Floats:
        padded = np.full((length, *values.shape[1:]), np.nan)
        padded[where] = values
        return padded

    def history(i: int) -> Floats:
        return placed(solutions[i].best.history, slice(len(solutions[i].best.history)), longest)

    def observed(i: int) -> Floats:
        values = problems[i].timeline.observed
        return placed(values[~np.isnan(values)], places[i], size)

    variables = {
        "estimate": by_series(lambda i: solutions[i].estimate, "parameter"),
        "standard_error": by_series(lambda i: np.sqrt(np.diag(solutions[i].covariance)), "parameter"),
        "estimate_cov": by_series(lambda i: solutions[i].covariance, "parameter", "parameter_other"),
        "misfit": by_series(lambda i: solutions[i].best.misfit),
        "misfit_history": by_series(history, "generation"),
        "stop_reason": by_series(lambda i: solutions[i].best.stop_reason, missing=""),
        "observed": by_series(observed, "measurement"),
        "fitted": by_series(lambda i: placed(solutions[i].fitted, places[i], size), "measurement"),
        "sensitivity": by_series(
            lambda i: placed(solutions[i].sensitivity, places[i], size), "measurement", "parameter"
        ),
    }
    if restarts is not None:
        lost = np.full(len(box.names), np.nan)
        variables["restart_estimate"] = by_series(
            lambda i: [box.values(each.shares) if each else lost for each in restarts[i]], "restart", "parameter"
        )
        variables["restart_misfit"] = by_series(lambda i: [e.misfit if e else np.nan for e in restarts[i]], "restart")
        coords["restart"] = np.arange(len(restarts[first]))
    if len(box.names) < len(layout.model.estimated):
        coords["parameter"] = np.array(box.names, dtype=str)
    paths, labels = _paths(job, layout, problems, solutions)
    return variables | paths | layout.status(), {**labels, **coords, "generation": np.arange(longest)}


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
    job: Job, layout: Layout, problems: Sequence[InverseProblem], solutions: Mapping[int, Solution]
) -> tuple[dict[str, Labelled], dict[str, Any]]:
    size = problems[0].system.n
    fine = Layout(layout.model, _at_every_step(layout, problems))
    fine.causes = layout.causes
    require_memory(2.0 * np.prod(fine.shape, dtype=float) * size, "The result", "Invert fewer series at a time.")
    timeline = fine.timeline
    paths = np.full((len(timeline), size), np.nan)
    values = np.tile(problems[0].values, (len(problems), 1))
    for i, each in solutions.items():
        values[i] = problems[i].with_estimates(each.estimate[None])[:, 0]
        paths[timeline.starts[i] : timeline.starts[i + 1]] = problems[i].states(
            each.estimate, timeline.take(np.array([i]))
        )
    derived = derived_variables(job, fine, problems[0].system, values, paths)
    return {"states": fine.labelled(fine.dense(paths), "time", "state"), **derived}, fine.coords


def _at_every_step(layout: Layout, problems: Sequence[InverseProblem]) -> Aligned:
    """The data's rows with a row for each step between, from the start to `time.end`, where that is practical."""
    aligned, time = dataclasses.replace(layout.aligned, places=None), layout.model.time
    end = time.end if isinstance(time.end, int | float) and not layout.model.signal_names else -np.inf
    beyond = [max(end - float(problem.timeline.t[-1]), 0) / time.step for problem in problems]
    longest = max(float(each.timeline.steps.sum()) + more for each, more in zip(problems, beyond, strict=True))
    if (
        time.unit == "row"
        or layout.time.dtype.kind == "M"
        or longest * len(problems) * problems[0].system.n > _MOST_STATE_VALUES
    ):
        return aligned
    parts = [_refined(problem.timeline, time, more) for problem, more in zip(problems, beyond, strict=True)]
    t, counts, dt, signals = (np.concatenate(each) for each in zip(*parts, strict=True))
    if len(np.unique(t)) > 2 * (longest + 2):  # the series share few steps, so the result would be mostly empty
        return aligned
    starts = np.append(0, np.cumsum([len(part[0]) for part in parts]))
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
