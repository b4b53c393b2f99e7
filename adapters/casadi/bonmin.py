"""Bonmin, in a process of its own. This file is also that process's script, so it imports nothing of ssm.

Bonmin takes over Ctrl-C for good, reads `bonmin.opt` from the current folder, prints whatever its options say, and
can abort on an assertion or loop where no limit of its own is checked.
"""

import faulthandler
import os
import pickle
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import casadi as ca

_SECONDS = 120  # after which the process ends itself, even if its parent is gone


def search(program: Any, options: dict[str, Any], arguments: dict[str, Any]) -> tuple[dict[str, Any] | None, str]:
    """The result, if there is one, and Bonmin's status."""
    options = options | {"bonmin": options["bonmin"] | {"time_limit": _SECONDS / 2}}
    with tempfile.TemporaryDirectory(prefix="ssm-bonmin-") as folder:
        Path(folder, "task").write_bytes(pickle.dumps((program, options, arguments)))
        # In its own session it gets no Ctrl-C from the terminal. `run` kills it when we are interrupted.
        subprocess.run(
            [sys.executable, "-P", __file__, str(_SECONDS)],
            cwd=folder,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(os.path.abspath(each) for each in sys.path if each)},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
            check=False,
        )
        try:
            result, status = pickle.loads(Path(folder, "result").read_bytes())
        except (OSError, EOFError, pickle.UnpicklingError):
            return None, f"it failed, or gave no answer in {_SECONDS:g} s"
    return result, status


def _serve(seconds: float) -> None:
    faulthandler.dump_traceback_later(seconds, exit=True)  # a watchdog that needs no turn of the interpreter
    program, options, arguments = pickle.loads(Path("task").read_bytes())
    solver = ca.nlpsol("bonmin", "bonmin", program, options)
    Path("result").write_bytes(pickle.dumps((solver(**arguments), solver.stats()["return_status"])))


if __name__ == "__main__":
    _serve(float(sys.argv[1]))
