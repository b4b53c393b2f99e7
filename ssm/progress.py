"""Long work reports how far it is; a terminal shows it."""

import contextlib
import sys
import threading
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any

from ssm.errors import printable

Listener = Callable[[str, float | None], None]  # what is being done, and the share of it, if known

_PATIENCE = 1.0  # seconds before a bar appears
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


@contextlib.contextmanager
def shown() -> Iterator[None]:
    """A bar on standard error for work that lasts, if that is a terminal and nobody listens yet."""
    on_terminal = not getattr(sys.stderr, "closed", True) and sys.stderr.isatty()
    if _listener.get() or threading.current_thread() is not threading.main_thread() or not on_terminal:
        yield
        return
    with contextlib.closing(_Bar()) as bar, listening(bar):
        yield


class _Bar:
    """A timer brings it up, as the longest waits, such as compiling, report only once."""

    def __init__(self) -> None:
        self.task, self.count = "working", 0
        self.share: float | None = None
        self.display: Any = None
        self.timer = threading.Timer(_PATIENCE, self._open)
        self.timer.start()

    def __call__(self, task: str, share: float | None) -> None:
        self.task, self.share, self.count = task, share, self.count + 1 if task == self.task else 1

    def _open(self) -> None:
        from rich.console import Console
        from rich.live import Live
        from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

        label = TextColumn("{task.description}", markup=False)
        bar = Progress(label, BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
        bar.add_task("")
        [task] = bar.tasks
        task.start_time = bar.get_time() - _PATIENCE

        def current() -> Progress:
            share = self.share
            # Work of unknown length shows that it moves by counting.
            task.description = printable(self.task) + (f", step {self.count:,}" * (share is None and self.count > 1))
            task.total, task.completed = (None, 0) if share is None else (1, min(share, 0.999))
            return bar

        self.display = Live(console=Console(stderr=True), get_renderable=current, transient=True, redirect_stdout=False)
        self.display.start(refresh=True)

    def close(self) -> None:
        self.timer.cancel()
        self.timer.join()
        if self.display is not None:
            self.display.stop()
