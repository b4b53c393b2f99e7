import os
import sys
from pathlib import Path

import pytest

ROOM = 2**30


@pytest.fixture
def capped():
    """Leaves this process one more GiB of address space, so that refusing too late is a MemoryError."""
    if sys.platform != "linux":
        pytest.skip("needs Linux's limit on address space")
    import resource

    used = int(Path("/proc/self/statm").read_text().split()[0]) * os.sysconf("SC_PAGE_SIZE")
    before = resource.getrlimit(resource.RLIMIT_AS)
    resource.setrlimit(resource.RLIMIT_AS, (used + ROOM, before[1]))
    yield
    resource.setrlimit(resource.RLIMIT_AS, before)
