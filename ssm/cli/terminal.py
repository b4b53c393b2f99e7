"""Warnings and progress, on standard error."""

import contextlib
import sys
import warnings
from collections.abc import Iterator
from typing import Any

from ssm import progress
from ssm.errors import RunWarning, printable


@contextlib.contextmanager
def working() -> Iterator[None]:
    """Show warnings as plain lines and, on a terminal, a bar for work that lasts."""
    show_as_usual = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *where: Any) -> None:
        if issubclass(category, RunWarning):
            print(f"warning: {printable(str(message))}", file=sys.stderr)
        else:
            show_as_usual(message, category, *where)

    with warnings.catch_warnings(), progress.shown():
        warnings.simplefilter("always", RunWarning)
        warnings.showwarning = show  # type: ignore[assignment]
        yield
