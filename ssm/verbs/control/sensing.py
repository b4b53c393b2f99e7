"""The filter of a closed loop, set up from the options and the spec's `filter` section."""

import numpy as np

from ssm.arrays import Integers
from ssm.limits import require_memory
from ssm.methods.control.feedback.closed_loop import Sensing
from ssm.methods.control.problem import Grid, Problem
from ssm.methods.filtering.backend import default_filter_backend, filter_backend
from ssm.methods.filtering.problem import SETTINGS, FilterProblem
from ssm.options import options_of
from ssm.system.equations import SIGNAL
from ssm.system.timeline import Timeline
from ssm.verbs.job import Job


def check_loop(job: Job, problem: Problem, grid: Grid) -> None:
    """Settle the backend, and refuse a loop that cannot run."""
    system, options, model = problem.system, job.options, job.model
    if not model.observations:
        raise job.error("filter", "a closed loop needs at least one entry under `observations`.")
    read = system.observation_laws.reads(SIGNAL) | system.observation_noise.reads(SIGNAL)
    if options["feedback"] == "filtered" and max(read, default=-1) >= len(model.inputs):
        cause = "an observation depends on a control, which cannot also wait for it. Use `feedback: predicted`."
        raise job.error("feedback", cause)
    section = {name: option.default for name, (_, option) in options_of("filter").items()} | {**model.options["filter"]}
    if options["filter"] == "ukf" and system.n + section["kappa"] <= 0:
        raise model.document.error(("filter", "kappa"), f"it must be above minus the number of states, {-system.n}.")
    runs = float(min(options["runs"] or 1, 10**18))
    per_row = 4 * system.n**2 + (16 + 8 * grid.steps[0]) * (system.n + system.m + len(model.controls))
    particles = min(section["particles"], 1e18) * 4 * system.n * (options["filter"] in ("enkf", "pf"))
    require_memory(runs * len(grid.t) * per_row + particles, "The result", "Use fewer `runs` or `intervals`.")
    options["backend"] = options["backend"] or default_filter_backend(options["filter"], options["runs"] or 1)
    filter_backend(options["backend"], options["filter"], system, "start")


def sensing_of(job: Job, problem: Problem, timeline: Timeline, seeds: Integers) -> Sensing:
    """For the runs with these seeds, which are the series of the timeline."""
    section, method = job.model.options["filter"], job.options["filter"]
    filtering = FilterProblem(
        problem.system,
        timeline,
        np.tile(np.array(job.model.values, dtype=float), (len(seeds), 1)),
        method,
        full_covariance=section.get("covariance") != "diagonal",
        seeds=seeds if method in ("enkf", "pf") else None,
        **{name: section[name] for name in SETTINGS if name in section},
    )
    names = job.model.observation_names
    hidden = np.array([name not in (section.get("observe") or names) for name in names])
    return Sensing(filtering, job.options["backend"], job.options["feedback"] == "predicted", hidden)
