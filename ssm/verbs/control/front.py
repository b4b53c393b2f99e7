"""`method: evolution` and `objective.against`: from their options to searches, and from a front to variables."""

import functools
from typing import Any

import numpy as np

from ssm import parallel
from ssm.limits import require_memory
from ssm.methods.control import direct, evolution, pareto
from ssm.methods.control.goals import goals_of
from ssm.methods.control.problem import Grid, Problem, Solution
from ssm.results.layout import Labelled
from ssm.verbs.control.variables import plan_variables, shared_variables, switch_labels
from ssm.verbs.job import Job


def evolved_plan(job: Job, problem: Problem, grid: Grid) -> Solution:
    return evolution.solve(_search(job, problem, grid), _spread(job))


def front_variables(job: Job, problem: Problem, grid: Grid) -> tuple[dict[str, Labelled], dict[str, Any]]:
    """The variables of a plan gain the dimension `point`."""
    goals, count, evolves = goals_of(job.model), job.options["points"], job.options["method"] == "evolution"
    if count < len(goals):
        raise job.error("points", f"a front of {len(goals)} goals has at least {len(goals)} points.")
    width = 8 * (len(problem.start) + len(problem.guess)) + 200 * len(goals)
    require_memory(float(min(count, 10**18)) * len(grid.node_rows) * width, "The front", "Use fewer `points`.")
    points = pareto.front(problem, grid, count, _search(job, problem, grid) if evolves else None, _spread(job))
    solutions = [each.solution for each in points]
    if len(points) < count:
        job.note(f"Of {count:,} points sought, {len(points):,} are distinct and on the front, which may have gaps.")
    doubts = {doubt[:12]: doubt for each in solutions for doubt in each.doubts}  # one of each kind
    for doubt in (each for each in doubts.values() if not (evolves and each == direct.MAY_JUMP)):
        job.warn(doubt)
    plans = [plan_variables(job, problem, each) for each in solutions]
    variables: dict[str, Labelled] = {
        name: (("point", *dims), np.array([plan[name][1] for plan in plans]))
        for name, (dims, _) in plans[0].items()
        if name != "switch_times"
    }
    variables["switch_times"] = ("point", "control", "switch"), switch_labels(grid, [e.switch_times for e in solutions])
    variables["front"] = (
        ("point", "goal"),
        np.array([e.costs * [-1 if g.maximize else 1 for g in goals] for e in points]),
    )
    coords = {
        "point": np.arange(len(points)),
        "goal": np.array([goal.name for goal in goals], dtype=str),
        "time": grid.labels(grid.t),
    }
    if problem.programs.objective.free_end:
        job.note("Each point has its own end, so `time` is the share of its horizon, and `times` has its true times.")
        variables["times"] = ("point", "time"), np.array([each.grid.t for each in solutions])
        coords["time"] = (grid.t - grid.t[0]) / np.ptp(grid.t)
    return variables | shared_variables(problem, grid, None), coords


def _search(job: Job, problem: Problem, grid: Grid) -> evolution.Search:
    population, size = job.options["population"], grid.intervals * len(problem.guess)
    require_memory(
        float(min(population or 100, 10**18)) * (20 * size + 200), "The search", "Use a smaller `population`."
    )
    return evolution.Search(problem, grid, job.seed(), population, job.options["generations"])


def _spread(job: Job) -> evolution.Spread:
    return functools.partial(parallel.spread, options=job.options, label="optimising")
