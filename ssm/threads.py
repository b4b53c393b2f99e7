"""Keeping BLAS on one thread.

Its threads wait for each other at every product. For small and thin matrices that gains nothing on an idle machine,
and on a busy one each wait can last a whole time slice of the scheduler.
"""

import contextlib
import functools
import importlib
import threading
from collections.abc import Iterator
from typing import Any

LARGE = 256  # rows of a square matrix whose products repay threads

_lock = threading.Lock()
_callers = 0  # the setting is the whole process's, so the last to leave restores it
_limit: Any = None


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    global _callers, _limit
    with _lock:
        _limit = _limit if _callers else _libraries().limit(limits=1)
        _callers += 1
    try:
        yield
    finally:
        with _lock:
            _callers -= 1
            if not _callers:
                _limit.restore_original_limits()


def allow_for(size: int) -> None:
    """Give the threads back, until `one_thread` ends, if the work is on large square matrices."""
    with _lock:
        if _callers and size >= LARGE:
            _limit.restore_original_limits()


@functools.cache
def _libraries() -> Any:
    from threadpoolctl import ThreadpoolController

    importlib.import_module("scipy.linalg")  # SciPy has a BLAS of its own, which is found only once it is loaded
    return ThreadpoolController().select(user_api="blas")
