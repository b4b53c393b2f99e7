"""Refusing work that cannot finish, before it starts."""

import contextlib
import warnings
from pathlib import Path

from ssm.errors import RunWarning, SpecError

MAX_STEPS = 10**10
MAX_STEPS_IN_GAP = 10**7  # from one row to the next
MAX_INTEGRATED_COV, MAX_INTEGRATED_SLOPES = 1300, 7500  # entries that an adaptive scheme carries along
_CONTAINER_CAPS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_NO_CAP = 2**62  # the second of those says so by a number about twice this


def available_memory() -> float:
    """The bytes that this process may use: the machine's, or less under a container's or a shell's cap."""
    import psutil

    limits: list[float] = []
    with contextlib.suppress(OSError, LookupError, psutil.Error):
        limits.append(psutil.virtual_memory().total)
    for cap in _CONTAINER_CAPS:
        with contextlib.suppress(ValueError, OSError):
            limits.append(int(Path(cap).read_text()))
    with contextlib.suppress(AttributeError, OSError, psutil.Error):
        if (space := psutil.Process().rlimit(psutil.RLIMIT_AS)[0]) > 0:
            limits.append(space - psutil.Process().memory_info().vms)
    if min(limits, default=_NO_CAP) >= _NO_CAP:
        warnings.warn("The size of memory is unknown, so only work beyond 1,000 GB is refused.", RunWarning, 2)
        return 1e12
    return min(limits)


def require_memory(numbers: float, what: str, remedy: str) -> None:
    """Refuse to hold this many float64 numbers unless they fit with room to spare."""
    needed = 8.0 * min(numbers, 1e300)
    if needed > 1e8 and needed > 0.8 * (available := available_memory()):
        raise SpecError(
            f"{what} would need {needed / 1e9:,.3g} GB of memory, and there are {available / 1e9:,.3g} GB. {remedy}"
        )
