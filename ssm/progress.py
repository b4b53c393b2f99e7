"""Long work reports how far it is; the command line may be listening."""

import contextlib
from collections.abc import Callable, Iterator
from contextvars import ContextVar

Listener = Callable[[str, float | None], None]  # what is being done, and the share of it, if known

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


def report(task: str, share: float | None = None) -> None:
    if listener := _listener.get():
        listener(task, share)


@contextlib.contextmanager
def listening(listener: Listener | None) -> Iterator[None]:
    """Send reports to this listener; None mutes the parts of a task that reports for itself."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)
