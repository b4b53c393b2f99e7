"""Finding a backend or a dataset by name, among the entry points."""

import functools
from importlib import metadata
from typing import Any

from ssm.errors import SpecError, listing, quote, suggest

GROUP = "ssm.backends"


@functools.cache
def _entry_points(group: str) -> dict[str, metadata.EntryPoint]:
    return {entry.name: entry for entry in metadata.entry_points(group=group)}


def installed(group: str, wanted: str) -> dict[str, metadata.EntryPoint]:
    """A group's entry points. Reading them is slow, so that is done again only if the one wanted is missing."""
    if wanted not in _entry_points(group):
        _entry_points.cache_clear()
    return _entry_points(group)


def backend_names() -> list[str]:
    return sorted(_entry_points(GROUP))


def load_backend(name: str, ability: str, purpose: str) -> Any:
    """The backend of this name, which must have the attribute `ability`."""
    if name not in installed(GROUP, name):
        raise SpecError(f"there is no backend {quote(name)}. {suggest(name, backends_with(ability))}")
    try:
        backend = _entry_points(GROUP)[name].load()
    except Exception as fault:
        raise SpecError(f"the backend {quote(name)} failed to load: {type(fault).__name__}: {fault}") from fault
    if not hasattr(backend, ability):
        raise SpecError(f"the backend {quote(name)} cannot {purpose}. Choose from: {listing(backends_with(ability))}.")
    return backend


def backends_with(ability: str) -> dict[str, Any]:
    backends = {}
    for name in backend_names():
        try:
            backends[name] = _entry_points(GROUP)[name].load()
        except Exception:  # A broken plug-in must not spoil a message about another.
            continue
    return {name: backend for name, backend in backends.items() if hasattr(backend, ability)}
