"""The verb `simulate`."""

from typing import Any, Unpack

import numpy as np
import pandas as pd
import xarray as xr

from ssm import parallel
from ssm.arrays import Floats, Times
from ssm.data import alignment
from ssm.data.alignment import Aligned
from ssm.data.alignment.places import nearest, off_node_places, outside
from ssm.dates.calendar import time_text
from ssm.errors import listing, quote, suggest
from ssm.limits import require_memory
from ssm.methods.questions.impulse import impulse_response
from ssm.methods.questions.shocks import shock_names
from ssm.methods.simulation import Paths, draw_paths
from ssm.options import SimulateOptions
from ssm.results.export import write_table
from ssm.results.files import check_outputs
from ssm.results.layout import Labelled, Layout
from ssm.results.table_times import time_names, with_times_as_read
from ssm.spec.loading import ModelSource
from ssm.system.evaluation import evaluate, wrap
from ssm.system.stepping.stability import doubt_about_step, require_stable, step_advice
from ssm.system.system import System, system_of
from ssm.verbs.job import Data, Job, Values, Where, public_verb
from ssm.verbs.shared.derived import derived_variables
from ssm.verbs.shared.regimes import lost_regimes, regime_variables, regimes_drawn, settle_regime, to_draw
from ssm.verbs.shared.step_error import check_path
from ssm.verbs.shared.switches import remark_on_switches
from ssm.verbs.wording import observation_text, state_text, stop_text


@public_verb
def simulate(
    model: ModelSource,
    data: Data = None,
    *,
    parameters: Values = None,
    where: Where = None,
    **options: Unpack[SimulateOptions],
) -> xr.Dataset:
    """Draw `states` and `observations` from a model, or with `noise=False` follow its equations exactly.

    Data gives the times, inputs and controls; without it the run goes from `time.start` to `time.end`.
    `table` writes the observations at `times` and `places` as a CSV file that the other verbs read.
    See docs/simulate.md.

    >>> run = ssm.simulate("tracker", runs=20, seed=1)
    >>> dict(run["states"].sizes)
    {'run': 20, 'time': 101, 'state': 4}
    """
    job = Job("simulate", model, data, parameters, where, options)
    layout, system = set_up(job)
    aligned, table = layout.aligned, job.options["table"]
    check_outputs([table], [*job.model.document.files, job.model.data.file if job.table else None])
    chosen, times = _chosen_times(job, layout)
    names = {} if table is None else _column_names(job, layout)
    states, observations = _draw(job, layout, system)
    regimes, states = regimes_drawn(job, system, states), states[:, : system.n]
    layout.fail(lost_regimes(layout, regimes))
    layout.fail(_breakdowns(layout, system, states, observations))
    if layout.causes:
        count, first = f"{len(layout.causes):,} of {len(layout.item_series):,}", layout.causes[min(layout.causes)]
        job.warn(f"{count} paths are missing, so the rest may not be typical. First, {first}")
    if doubt := doubt_about_step(job.model, system, aligned.timeline, [job.model.values]):
        job.warn(doubt)
    remark_on_switches(job, system, layout.timeline, np.array([job.model.values]), states, layout.alive)
    quiet = None if job.options["noise"] and system.draws[0] + system.draws[1] else states
    check_path(job, system, layout.timeline, np.array([job.model.values]), layout.alive, quiet)
    _note_bounds(job, system, aligned, states)
    variables = {"states": layout.labelled(layout.dense(states), "time", "state")}
    if system.m:
        observations = wrap(observations, system.observation_angles)
        variables["observations"] = layout.labelled(layout.dense(observations), "time", "observation")
    if job.options["impulse"] is not None:
        variables |= _responses(job, layout, system)
    variables |= regime_variables(layout, system, regimes)
    variables |= derived_variables(job, layout, system, np.array([job.model.values]), states, regimes=regimes)
    single, inputs = Layout(job.model, aligned), len(job.model.inputs)
    given = aligned.timeline.signals[:, : len(job.model.signal_names)]
    for dim, signals in zip(("input", "control"), np.split(given, [inputs], axis=1), strict=True):
        if signals.size:
            variables[f"{dim}s"] = single.labelled(single.dense(signals), "time", dim)
    run = job.finish(variables | layout.status(), layout.coords)
    if table is not None:
        write_table(_measurements(job, run.isel(time=chosen).assign_coords(time=times), names), table)
    return run


def set_up(job: Job) -> tuple[Layout, System]:
    _check_impulse(job)
    aligned, runs = _aligned(job), job.options["runs"]
    system = system_of(job.model, aligned.places)
    require_stable(job.model, system, aligned.timeline)
    settle_regime(job, system, aligned.timeline)
    regimes = system.regimes.count if system.regimes else 0
    numbers = float(min(runs or 1, 1e18)) * len(aligned.timeline) * (2 * system.n + 7 * system.m + 8 + 3 * regimes)
    require_memory(numbers, "The result", "Use fewer `runs`, or a longer `time.step`.")
    return Layout(job.model, aligned, ("run", np.arange(runs)) if runs else None), system


def _check_impulse(job: Job) -> None:
    model, name = job.model, job.options["impulse"]
    if name is None:
        return
    if model.space:
        raise job.error("impulse", "a model with `space` has shocks at every node. Compare runs from two `initial`s.")
    if name not in (names := shock_names(model)):
        hint = suggest(name, names) if names else "Declare one under `shocks`."
        raise job.error("impulse", f"{quote(name)} is no shock, nor a state with a `process_variance`. {hint}")
    if job.given.get("runs") or job.given.get("noise"):
        raise job.error("impulse", "a response is the difference of two runs without noise; drop `runs` and `noise`.")
    job.options |= {"noise": False, "runs": None}


def _responses(job: Job, layout: Layout, system: System) -> dict[str, Labelled]:
    model, name, timeline = job.model, job.options["impulse"], layout.timeline
    parts = [impulse_response(system, timeline.take(np.array([i])), model.values, name) for i in range(timeline.count)]
    states, observations = (np.concatenate(each) for each in zip(*parts, strict=True))
    failed = _breakdowns(layout, system, states, observations)
    layout.fail({item: f"after the impulse to {quote(name)}, {cause}" for item, cause in failed.items()})
    pairs = [pair for pair in (*model.shock_variance, *model.process_variance) if name in pair]
    if others := [other for pair in pairs for other in pair if other != name]:
        job.note(f"The impulse is to {name} alone, although that shock is correlated with {listing(others)}.")
    if not states.any() and not observations.any():
        job.warn(f"Nothing responds: at the first time, {quote(name)} has no variance or no effect.")
    variables = {"response": layout.labelled(layout.dense(states), "time", "state")}
    if system.m:
        variables["observation_response"] = layout.labelled(layout.dense(observations), "time", "observation")
    return variables


def _aligned(job: Job) -> Aligned:
    model, times, places = job.model, job.options["times"], job.options["places"]
    if places is not None:
        if not model.space or not places:
            raise job.error("places", "this takes one or more places, in a model with a `space` section.")
        for index in outside(model, np.array(places))[:1]:
            raise job.error("places", f"{places[index]:g} lies outside [{model.space.start:g}, {model.space.end:g}].")
        places = off_node_places(model, np.array(places))
    # A spec that sets its own end and has no signals needs nothing from its data, which may not exist yet.
    self_contained = job.data is None and not model.signal_names and (model.time.end is not None or times)
    if model.inputs or (job.has_data and not self_contained):
        return job.align(job.read(model.signal_names, spatial=False), places=places)
    if model.controls:
        held = listing(f"{control.name} = {control.guess:g}" for control in model.controls)
        job.note(f"There is no data, so controls stay at their guess: {held}.")
    steps = alignment.span(model, max(times) if times and model.time.end is None else None)
    if times and model.time.continuous:
        wanted = np.array(times, dtype=float)
        between = np.abs(steps[nearest(steps, wanted)] - wanted) > 1e-6 * model.time.step
        steps = np.union1d(steps, wanted[between & (wanted > steps[0]) & (wanted < steps[-1])])
    return alignment.without_data(model, steps, places)


def _chosen_times(job: Job, layout: Layout) -> tuple[Any, Times]:
    """The table's rows among the run's times, and their times as the user wrote them."""
    if job.options["times"] is None:
        return slice(None), layout.time
    if not job.options["times"] or layout.time.dtype.kind == "M":
        raise job.error("times", "this takes one or more numbers, in a run without dates.")
    wanted = np.array(job.options["times"], dtype=float)
    chosen = nearest(layout.time, wanted)
    for time in wanted[np.abs(layout.time[chosen] - wanted) > 1e-6 * job.model.time.step][:1]:
        span = f"{time_text(layout.time[0])} to {time_text(layout.time[-1])}"
        raise job.error("times", f"{time:g} is not among the times of this run, which go from {span}.")
    rows, first = np.unique(chosen, return_index=True)
    return rows, wanted[first]


def _draw(job: Job, layout: Layout, system: System) -> tuple[Floats, Floats]:
    """States and observations by row of the layout."""
    aligned, runs, noise = layout.aligned, job.options["runs"], job.options["noise"]
    series_seeds = parallel.item_seeds(job.seed(), aligned.series) if noise else None
    tasks = []
    for series in range(aligned.timeline.count):
        timeline = aligned.timeline.take(np.array([series]))
        if series_seeds is None:
            tasks.append(Paths(system, timeline, job.model.values, None, together=False))
            continue
        seeds = parallel.item_seeds(int(series_seeds[series]), range(runs) if runs else None)
        # A step costs little more for many paths than for few, so cut no finer than the workers need.
        parts = parallel.chunks(len(seeds), job.options if aligned.series is None else {}, largest=2000, per_worker=1)
        drawn, values = to_draw(job, system, timeline)
        tasks += [Paths(drawn, timeline, values, seeds[part], bool(runs)) for part in parts]
    results = parallel.spread(draw_paths, tasks, job.options, "simulating")
    copies = 1 if noise else layout.repeats
    states, observations = (_by_row([result[i] for result in results], copies) for i in (0, 1))
    return states, observations


def _by_row(parts: list[Floats], copies: int) -> Floats:
    """Arrays (paths, rows, width) end to end, with this many copies of each."""
    rows = [part.reshape(len(part) * part.shape[1], part.shape[2]) for part in parts for _ in range(copies)]
    return rows[0] if len(rows) == 1 else np.concatenate(rows)


def _breakdowns(layout: Layout, system: System, states: Floats, observations: Floats) -> dict[int, str]:
    if np.isfinite(states).all() and np.isfinite(observations).all():
        return {}
    bad = ~np.isfinite(np.hstack([states, observations]))
    rows = np.flatnonzero(bad.any(axis=1))
    items, first = np.unique(np.searchsorted(layout.timeline.starts, rows, side="right") - 1, return_index=True)
    causes = {}
    for item, row in zip(items.tolist(), rows[first], strict=True):
        index = int(bad[row].argmax())
        what = state_text(system, index) if index < system.n else observation_text(system, index - system.n)
        which = f"run {item % layout.repeats}" if "run" in layout.coords else "the simulation"
        if stop := stop_text(system, layout.timeline, row, states, np.array(layout.model.values)):
            causes[item] = f"{which} broke down before time {time_text(layout.times[row])}: {stop}"
            continue
        causes[item] = (
            f"{which} broke down at time {time_text(layout.times[row])}: {what} is not finite, or its variance "
            "is negative. Try a `min` or `max` that keeps states where the equations hold, "
            f"or {step_advice(layout.model)}."
        )
    return causes


def _note_bounds(job: Job, system: System, aligned: Aligned, states: Floats) -> None:
    if system.bounded:
        known = (aligned.timeline.signals[0], job.model.values, (aligned.timeline.t0[0], 0.0))
        start, lower, upper = evaluate(system.start, np.empty(0), known).reshape(3, -1)
        moved = np.logical_or.accumulate(states != start)
        held = (((states == lower) | (states == upper)) & moved).any(axis=0).reshape(len(job.model.states), -1)
        if held.any():
            job.note(
                f"Held at a `min` or `max` at times: {listing(np.array(job.model.state_names)[held.any(axis=1)])}."
            )


def _column_names(job: Job, layout: Layout) -> dict[str, str]:
    """What the table calls each dimension, so that the spec reads it back."""
    model = job.model
    first, *finer = time_names(model.data)
    names = {dim: dim for dim in layout.leading} | {"time": first}
    names |= {"series": model.data.series or "series"} if "series" in names else {}
    names |= {"x": "x"} if model.space else {}
    columns = [*names.values(), *finer, *job.observed_names(), *model.signal_names]
    for name in sorted({name for name in columns if columns.count(name) > 1})[:1]:
        raise job.error("table", f"the table would have two columns named {quote(name)}. Rename the observation.")
    return names


def _measurements(job: Job, run: xr.Dataset, names: dict[str, str]) -> pd.DataFrame:
    """A long table that reads back as data."""
    observations, places = run["observations"].reset_coords(drop=True), job.options["places"]
    if "place" in observations.dims:
        observations = observations.rename(place="x")
    elif places is not None:
        observations = observations.isel(x=np.unique(nearest(run["x"].values, np.array(places))))
    keys = pd.MultiIndex.from_product([observations[dim].values for dim in names], names=list(names.values()))
    cells, columns = observations.isel(observation=0, drop=True), {}
    for dim in ("observation", "input", "control"):
        for index, name in enumerate(run[dim].values if dim in run.dims else []):
            values = (observations if dim == "observation" else run[f"{dim}s"]).isel({dim: index}, drop=True)
            columns[str(name)] = values.broadcast_like(cells).transpose(*names).values.ravel()
    table = pd.DataFrame(columns, keys).dropna(how="all").reset_index()
    if (spelled := with_times_as_read(table, job.model.data)) is None:
        job.warn("The table's times do not fit `data.date_format` or `data.frequency`. Read it without those keys.")
    return table if spelled is None else spelled
