"""Declare a state-space model once; simulate, filter, fit, sample, control and invert it."""

import importlib
from typing import TYPE_CHECKING

from ssm.errors import DataError, Error, RunWarning, SolverError, SpecError

if TYPE_CHECKING:
    __version__: str
    from ssm.reports.page import report
    from ssm.reports.plots import plot
    from ssm.reports.summaries import summary
    from ssm.results.archive import open, save
    from ssm.spec.loading import load
    from ssm.spec.model import Model
    from ssm.verbs.control import control
    from ssm.verbs.filter import filter
    from ssm.verbs.fit import fit
    from ssm.verbs.invert import invert
    from ssm.verbs.observability import observability
    from ssm.verbs.online import online
    from ssm.verbs.rerun import rerun
    from ssm.verbs.sample import sample
    from ssm.verbs.sample.arviz import to_arviz
    from ssm.verbs.simulate import simulate
    from ssm.verbs.update import update

__all__ = [
    "DataError",
    "Error",
    "Model",
    "RunWarning",
    "SolverError",
    "SpecError",
    "control",
    "filter",
    "fit",
    "invert",
    "load",
    "observability",
    "online",
    "open",
    "plot",
    "report",
    "rerun",
    "sample",
    "save",
    "simulate",
    "summary",
    "to_arviz",
    "update",
]

_HOMES = {
    "Model": "spec.model",
    "load": "spec.loading",
    "open": "results.archive",
    "save": "results.archive",
    "plot": "reports.plots",
    "report": "reports.page",
    "summary": "reports.summaries",
    "to_arviz": "verbs.sample.arviz",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        # Names load on first use, so that `ssm --help` imports no numerical library.
        if name == "__version__":
            return importlib.import_module("importlib.metadata").version("ssm-spec")
        if name not in __all__:
            raise AttributeError(f"module 'ssm' has no attribute {name!r}")
        globals()[name] = getattr(importlib.import_module(f"ssm.{_HOMES.get(name, f'verbs.{name}')}"), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return list(__all__)
