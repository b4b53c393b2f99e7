"""Warnings and progress, on standard error."""

import contextlib
import sys
import time
import warnings
from collections.abc import Iterator
from typing import Any

from ssm import progress
from ssm.errors import RunWarning, printable

_PATIENCE = 1.0  # seconds before a bar appears


class _Bar:
    def __init__(self) -> None:
        self.began = time.monotonic()
        self.display: Any = None

    def __call__(self, task: str, share: float | None) -> None:
        if self.display is None:
            if time.monotonic() - self.began < _PATIENCE:
                return
            from rich import progress as bars
            from rich.console import Console

            label = bars.TextColumn("{task.description}", markup=False)
            columns = label, bars.BarColumn(), bars.TaskProgressColumn(), bars.TimeElapsedColumn()
            self.display = bars.Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False)
            self.task = self.display.add_task(task, total=None)
            self.display.start()
        self.display.tasks[0].total = None if share is None else 1
        self.display.update(self.task, description=printable(task), completed=min(share or 0, 0.999))


@contextlib.contextmanager
def working() -> Iterator[None]:
    """Show warnings as plain lines and, on a terminal, a bar for work that lasts."""
    bar, show_as_usual = _Bar(), warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *where: Any) -> None:
        if issubclass(category, RunWarning):
            print(f"warning: {printable(str(message))}", file=sys.stderr)
        else:
            show_as_usual(message, category, *where)

    with warnings.catch_warnings(), progress.listening(bar if sys.stderr.isatty() else None):
        warnings.simplefilter("always", RunWarning)
        warnings.showwarning = show  # type: ignore[assignment]
        try:
            yield
        finally:
            if bar.display is not None:
                bar.display.stop()
