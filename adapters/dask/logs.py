"""Keeping Dask's log off the screen. What a user must know arrives as an error or a warning."""

import contextlib
import logging
import threading
from collections.abc import Iterator

_NAMES = ("distributed", "distributed.client", "distributed.gc", "tornado.application")
_lock = threading.Lock()
_levels: list[dict[str, int]] = []  # one entry for each open `muted`; the first holds the user's


@contextlib.contextmanager
def muted() -> Iterator[None]:
    """Uses may overlap in any order. Import distributed first, as that sets the levels."""
    with _lock:
        _levels.append({name: logging.getLogger(name).level for name in _NAMES})
        for name in _NAMES:
            logging.getLogger(name).setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        with _lock:
            for name, level in _levels.pop().items():
                logging.getLogger(name).setLevel(level)
