"""Everything that can be checked without running a verb."""

import warnings

import numpy as np

from ssm.data import alignment
from ssm.data.table import Table
from ssm.errors import RunWarning, SpecError, quote, suggest
from ssm.limits import require_memory
from ssm.methods.estimation.likelihood import Unknowns
from ssm.methods.filtering.backend import default_filter_backend, filter_backend
from ssm.registry import backend_names
from ssm.spec.loading import ModelSource
from ssm.spec.model import Model
from ssm.system.stepping.stability import require_stable
from ssm.system.system import System, system_of
from ssm.verbs import observability, simulate
from ssm.verbs.control.horizon import grid_of
from ssm.verbs.filter import setup as filtering
from ssm.verbs.invert import setup as inversion
from ssm.verbs.job import Job, Stored, Where
from ssm.verbs.sample import sampling
from ssm.verbs.shared.priors import Priors


def check(source: ModelSource, data: str | None = None, where: Where = None) -> tuple[Model, Table | None, list[str]]:
    """The model, its data if it has any, and what a run would note of them."""
    job = Job("filter", source, data, None, where, {})
    model, aligned = job.model, None
    system = system_of(model)
    _ = system.stepped
    for verb in (verb for verb, options in model.options.items() if options or not model.regimes):
        _check_backend(Job(verb, model, None, None, None, {}), system)
    if job.has_data:
        observed = job.observed_names() if model.observations else []
        required = [*observed, *model.inputs] if model.objective is None else list(model.inputs)
        table = job.read(required, [*model.observation_names, *model.control_names])
        if all(name in table.columns for name in model.control_names):
            aligned = job.align(table)
    elif isinstance(model.time.end, int | float) and not isinstance(model.time.start, str):
        times = alignment.span(model)
        require_memory(
            float(len(times)) * system.n, f"{model.document.origin}: any result", "Take a longer `time.step`."
        )
        aligned = None if model.inputs else alignment.without_data(model, times)
    signals = aligned.timeline.signals[0] if aligned else None if model.signal_names else []
    start = system.regimes or system.initial
    if signals is not None and (error := start.objection(signals, model.values, _first_time(model, aligned))):
        raise error
    if aligned:
        require_stable(model, system, aligned.timeline)
    with warnings.catch_warnings(action="ignore", category=RunWarning):
        _set_up_verbs(model, has_data=job.has_data, has_times=aligned is not None)
    return model, job.table, job.notes


def _first_time(model: Model, aligned: alignment.Aligned | None) -> float:
    stated = model.time.start if isinstance(model.time.start, int | float) else 0.0
    return float(aligned.timeline.t0[0] if aligned else stated)


def _set_up_verbs(model: Model, *, has_data: bool, has_times: bool) -> None:
    """A spec with a section for a verb means to be run by it, so that verb's own checks apply."""
    sections = {verb for verb, options in model.options.items() if options}
    if "simulate" in sections and has_times:
        simulate.set_up(Job("simulate", model, None, None, None, {}))
    if "observability" in sections:
        observability.set_up(Job("observability", model, None, None, None, {}))
    if model.objective and has_times and (model.time.end is not None or model.inputs) and not model.data.series:
        grid_of(Job("control", model, None, None, None, {}))
    if has_data or not isinstance(model.time.start, str):
        data = None if has_data else _one_row(model)
        for verb in sorted(sections & {"filter", "fit"}):
            filtering.set_up(Job(verb, model, data, None, None, {} if has_data else {"until": None}))
        if "sample" in sections:
            job = Job("sample", model, data, None, None, {} if has_data else {"until": None})
            sampling.set_up(job, Priors.of(job, Unknowns.of(model)))
        if "invert" in sections:
            inversion.set_up(Job("invert", model, data, None, None, {}))


def _one_row(model: Model) -> Stored:
    """The least data that a verb could be given. What is refused with it is refused with any."""
    columns = {name: np.ones(1) for name in (*model.observation_names, *model.inputs)}
    columns |= {control.name: np.array([control.guess]) for control in model.controls}
    x = np.array([model.space.start]) if model.space else None
    return Stored(Table("the data", columns, None, np.array([0, 1]), x=x), model.document.origin)


def _check_backend(job: Job, system: System) -> None:
    name, method = job.options.get("backend"), job.options.get("method")
    if name is not None and name not in backend_names():
        raise job.error("backend", f"there is no backend {quote(name)}. {suggest(name, backend_names())}")
    written = job.model.options[job.verb]
    if job.verb in ("filter", "fit") and (written.get("backend") or written.get("method") in ("ekf", "ukf", "mhe")):
        try:
            filter_backend(name or default_filter_backend(str(method), 1), str(method), system)
        except SpecError as fault:
            raise job.error("backend" if name else "method", str(fault)) from None
