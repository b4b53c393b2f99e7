"""Everything that can be checked without running a verb."""

from ssm.backends import backend_names, default_filter_backend, filter_backend
from ssm.data import alignment
from ssm.errors import SpecError, quote, suggest
from ssm.filtering import setup
from ssm.limits import require_memory
from ssm.spec.loading import ModelSource
from ssm.spec.model import Model
from ssm.symbolic.stability import require_stable
from ssm.symbolic.system import System, system_of
from ssm.verbs import simulate
from ssm.verbs.job import Job


def check(source: ModelSource) -> tuple[Model, int | None]:
    """The model, and the number of rows in its data if it names any."""
    job = Job("filter", source, None, None, None, {})
    model, aligned = job.model, None
    system = system_of(model)
    _ = system.stepped
    for verb in model.options:
        _check_backend(Job(verb, model, None, None, None, {}), system)
    if job.has_data:
        observed = job.observed_names() if model.observations else []
        required = [*observed, *model.inputs] if model.objective is None else list(model.inputs)
        table = job.read(required, [*model.observation_names, *model.control_names])
        if all(name in table.columns for name in model.control_names):
            aligned = alignment.align(model, table)
    elif isinstance(model.time.end, int | float) and not isinstance(model.time.start, str):
        times = alignment.span(model)
        require_memory(
            float(len(times)) * system.n, f"{model.document.origin}: any result", "Take a longer `time.step`."
        )
        aligned = None if model.inputs else alignment.without_data(model, times)
    if aligned:
        require_stable(model, system, aligned.timeline)
        # A spec with a section for a verb means to be run by it.
        if model.options["simulate"]:
            simulate.set_up(Job("simulate", model, None, None, None, {}))
        if model.options["filter"] and job.has_data:
            setup.set_up(job)
    return model, None if job.table is None else len(job.table)


def _check_backend(job: Job, system: System) -> None:
    name, method = job.options.get("backend"), job.options.get("method")
    if name is not None and name not in backend_names():
        raise job.error("backend", f"there is no backend {quote(name)}. {suggest(name, backend_names())}")
    written = job.model.options[job.verb]
    if job.verb in ("filter", "fit") and (written.get("backend") or written.get("method") in ("ekf", "ukf")):
        try:
            filter_backend(name or default_filter_backend(str(method), 1), str(method), system)
        except SpecError as fault:
            raise job.error("backend" if name else "method", str(fault)) from None
