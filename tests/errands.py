"""Tasks for workers, which import them as `errands`."""

import os
import time
import warnings
from pathlib import Path

import ssm


def grumble(task):
    """Warns, and fails at 2 and 3; but 2 waits for 3 to fail first."""
    number, folder = task
    warnings.warn(f"doubt {number}", ssm.RunWarning, stacklevel=1)
    if number == 2:
        wait_until(Path(folder, "3").exists)
    if number in (2, 3):
        Path(folder, str(number)).touch()
        raise ssm.DataError(f"fault {number}")
    return number


def square_once_released(task):
    """Leaves its process id in the folder, and then waits for a file named `go`."""
    number, folder = task
    Path(folder, f"{os.getpid()}.pid").touch()
    wait_until(Path(folder, "go").exists)
    return number**2


def process_id(_):
    return os.getpid()


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def pose_as(version, patch=setattr):
    """Makes this process report another version of Dask."""
    from distributed import versions

    truth = versions.get_package_info
    patch(versions, "get_package_info", lambda names: truth(names) | {"distributed": version})
