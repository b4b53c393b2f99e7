"""Refusing work that cannot finish, before it starts."""

import contextlib
import os
from pathlib import Path

from ssm.errors import SpecError

MAX_STEPS = 10**10
MAX_STEPS_IN_GAP = 10**7  # from one row to the next


def available_memory() -> float:
    """The bytes that this process may use: the machine's, or less under a container's or a shell's cap."""
    limits = [2.0**40]
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with contextlib.suppress(ValueError, OSError):
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    with contextlib.suppress(ImportError):
        import resource

        if (cap := resource.getrlimit(resource.RLIMIT_AS)[0]) > 0:
            limits.append(cap - _address_space_in_use())
    return min(limits)


def _address_space_in_use() -> int:
    try:
        return int(Path("/proc/self/statm").read_text().split()[0]) * os.sysconf("SC_PAGE_SIZE")
    except OSError:
        return 0


def require_memory(numbers: float, what: str, remedy: str) -> None:
    """Refuse to hold this many float64 numbers unless they fit with room to spare."""
    needed = 8.0 * min(numbers, 1e300)
    if needed > 1e8 and needed > 0.8 * (available := available_memory()):
        raise SpecError(
            f"{what} would need {needed / 1e9:,.3g} GB of memory, and there are {available / 1e9:,.3g} GB. {remedy}"
        )
