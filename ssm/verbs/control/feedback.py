"""The methods that steer a plant by a rule: from a call of `control` to the variables of its result."""

import dataclasses
from typing import Any

import numpy as np

from ssm import parallel
from ssm.arrays import Flags, Floats
from ssm.data.alignment import Aligned
from ssm.errors import SpecError, counted, quote
from ssm.methods.control import arcs, constraints, direct, infinite
from ssm.methods.control.feedback import lqr, mpc
from ssm.methods.control.feedback.closed_loop import Paths, Rule, Task, run_loop
from ssm.methods.control.infinite.saddle import SteadyState
from ssm.methods.control.problem import Grid, Problem, endless
from ssm.methods.filtering.problem import FilterArrays
from ssm.results.layout import Labelled, Layout
from ssm.spec.building import with_parameters
from ssm.verbs.control.horizon import grid_of
from ssm.verbs.control.regulator import regulator, regulator_variables
from ssm.verbs.control.sensing import check_loop, sensing_of
from ssm.verbs.control.steady import steady_state
from ssm.verbs.control.variables import SOFT_DIMS, shared_variables, split_multipliers, switch_labels, with_constants
from ssm.verbs.filter.setup import Filtering
from ssm.verbs.filter.variables import filter_variables
from ssm.verbs.job import Job
from ssm.verbs.shared.derived import derived_variables

_RUNS_AT_ONCE = {"ekf": 2000, "ukf": 2000, "enkf": 50, "pf": 50, "mhe": 50}  # each run holds its particles throughout
_DIMS = {"states": "state", "controls": "control", "costates": "state", "hamiltonian_gradient": "control"}


def steer(job: Job) -> tuple[dict[str, Labelled], dict[str, Any]]:
    """The result's variables and coordinates."""
    problem, grid, rule, steady = _designed(job)
    runs, closed = job.options["runs"], job.options["filter"] is not None
    if closed:
        check_loop(job, problem, grid)
    aligned = Aligned(problem.timeline(grid), grid.labels(grid.t))
    layout = Layout(job.model, aligned, ("run", np.arange(runs)) if runs else None)
    truth = _plant(job, problem, grid)
    tasks = [Task(problem, grid, rule, truth)]
    if closed:
        seeds = parallel.item_seeds(job.seed(), range(runs) if runs else None)
        tasks = [
            Task(
                problem,
                grid,
                rule,
                truth,
                sensing_of(job, problem, aligned.timeline.take(0 * part), seeds[part]),
                seeds[part],
            )
            for part in parallel.chunks(len(seeds), job.options, _RUNS_AT_ONCE[job.options["filter"]])
        ]
    parts = parallel.spread(run_loop, tasks, job.options if closed else {}, "steering")
    arrays = {name: np.concatenate([part.arrays[name] for part in parts]) for name in parts[0].arrays}
    layout.fail(_causes(parts, numbered=bool(runs)))
    of_filter = {}
    if closed:
        observed = arrays["observed"].reshape(len(layout.timeline), -1)
        layout.timeline = layout.timeline.observing(observed)
        sensing = sensing_of(job, problem, layout.timeline, seeds)
        seen = layout.timeline.observing(np.where(sensing.hidden, np.nan, observed))
        whole = dataclasses.replace(sensing.problem, timeline=seen)
        filtered = FilterArrays.joined(whole, [part.filtered for part in parts if part.filtered])
        of_filter = filter_variables(job, Filtering(layout, whole, None), filtered)
    _remark(job, problem, grid, layout, arrays)
    _note_clipping(job, grid, arrays["clipped"][layout.alive])
    variables = _path_variables(job, truth, layout, arrays)
    times = _switch_times(problem, grid, rule, arrays, layout.alive)
    variables["switch_times"] = layout.labelled(switch_labels(grid, times)[None], "control", "switch")
    variables["stop_reason"] = ((), rule.stop_reason)
    if isinstance(rule, lqr.LinearRule):
        variables |= regulator_variables(rule)
    variables |= shared_variables(problem, grid, steady) | of_filter
    if steady and job.model.time.infinite:
        _remark_on_tail(job, steady, arrays["states"][layout.alive])
        return _first_rows(variables, layout.coords, job.options["intervals"] or grid.intervals)
    return variables, layout.coords


def _remark_on_tail(job: Job, steady: SteadyState, states: Floats) -> None:
    gaps = np.abs(states - steady.exact.state)
    if job.options["filter"] or job.options["plant"]:
        job.note("Past the last row, `objective` counts the model's own path into its steady state, without noise.")
    elif (gaps[0, -1] > 0.01 * gaps[0].max(axis=0) + 1e-6 * np.abs(steady.exact.state) + 1e-12 * gaps.max()).any():
        job.warn(
            "Under this rule the plant has not settled at the steady state, so the tail of `objective` is a guess."
        )


def _first_rows(
    variables: dict[str, Labelled], coords: dict[str, Any], intervals: int
) -> tuple[dict[str, Labelled], dict[str, Any]]:
    """The plant has run until it settled, so that the objective counts the tail."""
    if intervals < len(coords["time"]) - 1:
        for name, (dims, values) in variables.items():
            variables[name] = dims, values[: intervals + 1] if dims[:1] == ("time",) else values
        variables["controls"][1][-1] = variables["hamiltonian_gradient"][1][-1] = np.nan
    return variables, coords | {"time": coords["time"][: intervals + 1]}


def _designed(job: Job) -> tuple[Problem, Grid, Rule, SteadyState | None]:
    model, options = job.model, job.options
    without_end = options["method"] == "lqr" and model.time.end is None and not model.inputs
    grid = endless(model, 1) if without_end and not model.time.infinite else grid_of(job)
    problem = Problem.of(model, grid, options["solver"])
    steady = steady_state(job, problem, grid) if model.time.infinite or options["about"] == "steady" else None
    priced = infinite.with_tail(problem, steady) if steady and model.time.infinite else problem
    if options["method"] == "lqr":
        linear, grid = regulator(job, problem, None if without_end else grid, steady)
        return priced, grid, linear, steady
    if steady:
        # The optimal path shows that the steady state can be reached, and how soon.
        settled = infinite.Path(problem, steady, None).held().grid.intervals
        grid = endless(
            model,
            max(options["intervals"] or 0, settled) if options["filter"] is None else options["intervals"] or settled,
        )
    rule = mpc.receding_horizon(priced, grid, options["lookahead"], steady)
    for doubt in direct.doubts(rule.plan):
        job.warn(doubt)
    return priced, grid, rule, steady


def _plant(job: Job, problem: Problem, grid: Grid) -> Problem:
    """The controls' bounds stay those that the rule knows."""
    if not job.options["plant"]:
        return problem
    try:
        model = with_parameters(job.model, job.options["plant"])
    except SpecError as fault:
        raise job.error("plant", str(fault)) from None
    plant = Problem.of(model.in_parts(job.model.time.parts), grid, problem.solver)
    parameters = plant.parameters + problem.parameters[len(plant.parameters) :]
    return dataclasses.replace(plant, parameters=parameters, widest=problem.widest, horizon=problem.horizon)


def _note_clipping(job: Job, grid: Grid, counts: Floats) -> None:
    for side, index in np.argwhere(counts[..., 1].any(axis=0)):
        (rows, each), name = counts[:, side, index].T, quote(job.model.state_names[index])
        often = f"on {counted(int(rows[0]), 'row')}"
        if each[0] > rows[0]:
            often += f", and at some step in {each[0]:,.0f} of {grid.intervals:,} intervals"
        if len(each) > 1:
            share = each.mean() / grid.intervals
            often = f"in {np.count_nonzero(each):,} of {len(each):,} runs, and {share:.1%} of all intervals"
        job.note(
            f"The plant was held at the `{('min', 'max')[side]}` of {name} {often}: that bound clips the plant itself. "
            "If it is a limit for the controller to keep, write it under `constraints` or `soft` instead."
        )


def _causes(parts: list[Paths], *, numbered: bool) -> dict[int, str]:
    causes, first = {}, 0
    for part in parts:
        for run, cause in part.causes.items():
            causes[first + run] = f"run {first + run} {cause}" if numbered else f"the run {cause}"
        first += len(part.arrays["states"])
    return causes


def _path_variables(job: Job, plant: Problem, layout: Layout, arrays: dict[str, Floats]) -> dict[str, Labelled]:
    variables, rows = {}, len(layout.time)
    for name, dim in _DIMS.items():
        values = arrays[name]
        values = np.pad(values, [(0, 0), (0, rows - values.shape[1]), (0, 0)], constant_values=np.nan)
        variables[name] = layout.labelled(layout.dense_items(values), "time", dim)
    for name, dim, values in split_multipliers(plant, arrays["multipliers"]) if "multipliers" in arrays else ():
        variables[name] = layout.labelled(layout.dense_items(values), "time", dim)
    for name in filter(arrays.__contains__, SOFT_DIMS):
        variables[name] = layout.labelled(layout.dense_items(arrays[name]), *SOFT_DIMS[name])
    if job.derived:
        controls = with_constants(plant, np.pad(arrays["controls"], [(0, 0), (0, 1), (0, 0)], constant_values=np.nan))
        signals = layout.timeline.signals.copy()
        signals[:, len(job.model.inputs) :] = controls.reshape(len(signals), -1)
        layout.timeline = dataclasses.replace(layout.timeline, signals=signals)
        states = arrays["states"].reshape(len(signals), -1)
        variables |= derived_variables(job, layout, plant.system, np.array([plant.parameters]), states)
    totals: dict[str, Floats] = {name: arrays[name] for name in ("objective", "estimated_objective") if name in arrays}
    totals["violation"] = arrays["excesses"].max(axis=1)
    return variables | {name: layout.labelled(layout.dense_items(values)) for name, values in totals.items()}


def _switch_times(
    problem: Problem, grid: Grid, rule: Rule, arrays: dict[str, Floats], alive: Flags
) -> list[list[list[float]]]:
    """LQR knows no bounds, so it has no regimes."""
    none: list[list[float]] = [[] for _ in problem.guess]
    if not isinstance(rule, mpc.RecedingHorizon):
        return [none] * len(alive)
    return [
        arcs.path_switches(problem, grid, states, controls, rule.plan.control_scale) if whole else none
        for states, controls, whole in zip(arrays["states"], arrays["controls"], alive, strict=True)
    ]


def _remark(job: Job, problem: Problem, grid: Grid, layout: Layout, arrays: dict[str, Floats]) -> None:
    alive, count = layout.alive, len(layout.alive)
    if layout.causes:
        first = layout.causes[min(layout.causes)]
        job.warn(
            f"{len(layout.causes):,} of {count:,} runs are missing, so the rest may not be typical. First, {first}"
        )
    if "estimated_objective" in arrays and not np.isfinite(arrays["estimated_objective"][alive]).all():
        job.warn("The objective is undefined at some of the estimates, so `estimated_objective` is missing there.")
    excesses = np.where(alive[:, None], np.nan_to_num(arrays["excesses"]), 0)
    # A solver meets a constraint only to its tolerance, which is relative to the sizes of the states and controls.
    size = max(np.abs(arrays[name][alive]).max() for name in ("states", "controls"))
    broken = excesses > (1e-8 * size if job.options["method"] == "mpc" else 0)
    if broken.any():
        run, index = np.unravel_index(excesses.argmax(), excesses.shape)
        when = grid.when(grid.node_times[int(arrays["excess_nodes"][run, index])])
        who = f"{broken.any(axis=1).sum():,} of {count:,} runs break" if count > 1 else "The path breaks"
        why = "The plant strayed from the plan."
        if job.options["method"] == "lqr":
            why = "lqr ignores bounds and constraints; mpc keeps them."
        job.warn(
            f"{who} a bound or constraint. The worst is {constraints.names(problem)[index]}, "
            f"missed by {excesses[run, index]:.3g} at {when}. {why}"
        )
