"""A cluster on this machine: a scheduler in this process, and single-threaded workers in others.

Starting one costs each worker's imports, so it stays for the next call until it has been idle a while.
"""

import atexit
import contextlib
import os
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from ssm.errors import SolverError, quote
from ssm.limits import require_memory

from .logs import muted

IDLE_SECONDS = 60.0
_WORKER_BYTES = 200e6
_MOST_FAILED_STARTS = 3
_ONE_THREAD = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")


class LocalCluster:
    def __init__(self) -> None:
        self.address = ""
        self.processes: list[subprocess.Popen[bytes]] = []
        self.size = 0
        self._resources = contextlib.ExitStack()
        self._folder = tempfile.mkdtemp(prefix="ssm-")
        self._resources.callback(shutil.rmtree, self._folder, ignore_errors=True)
        self._listening, self._guard = threading.Event(), threading.Lock()
        self._closed, self._failure = False, ""
        self._scheduler: Any = None

    def grow(self, size: int, waiting: Callable[[], None]) -> None:
        """Have this many workers, all connected, so that the first does not take every task."""
        # The workers import their libraries while this process imports Dask.
        for _ in range(self.size, size):
            threading.Thread(target=self._keep_worker, args=[self._spawn()], daemon=True).start()
            self.size += 1
        if not self.address:
            self._listen()
        while len(self._scheduler.workers) < self.size:
            self.check()
            waiting()
            time.sleep(0.01)

    def check(self) -> None:
        if self._failure:
            raise SolverError(f"a worker could not start: {self._failure}. Run without `workers`.")

    def close(self) -> None:
        with self._guard:
            self._closed = True
        self._listening.set()
        for process in self.processes:
            process.kill()
        for process in self.processes:
            process.wait()
        self._resources.close()

    def _listen(self) -> None:
        import dask
        import distributed

        class Scheduler(distributed.Scheduler):  # type: ignore[misc]
            def start_http_server(self, *_: Any, **__: Any) -> None:
                pass  # Dask would open a port for HTTP even with no dashboard.

        self._resources.enter_context(muted())
        options = {"host": "127.0.0.1", "port": 0, "protocol": "tcp", "dashboard": False}
        # Compiled code may keep a healthy worker silent for long, and a dead one closes its socket.
        with dask.config.set({"distributed.scheduler.worker-ttl": None, "distributed.scheduler.http.routes": []}):
            cluster = distributed.SpecCluster(scheduler={"cls": Scheduler, "options": options}, shutdown_on_close=False)
        self._resources.callback(cluster.close)
        self._scheduler, self.address = cluster.scheduler, cluster.scheduler_address
        self._listening.set()
        # Registered after Dask's own handlers, so that it runs before them.
        atexit.unregister(shut_down)
        atexit.register(shut_down)

    def _spawn(self) -> "subprocess.Popen[bytes] | None":
        path = os.pathsep.join(os.path.abspath(each) for each in sys.path)
        environment = {**os.environ, **dict.fromkeys(_ONE_THREAD, "1"), "PYTHONPATH": path}
        command = [sys.executable, "-P", "-m", f"{__package__}.worker", self._folder]
        with self._guard:
            if self._closed:
                return None
            with Path(self._folder, "log").open("ab") as log:
                # In a session of its own, a worker does not hear Ctrl-C; this process ends it.
                pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": log}
                self.processes.append(subprocess.Popen(command, env=environment, start_new_session=True, **pipes))
            return self.processes[-1]

    def _keep_worker(self, process: "subprocess.Popen[bytes] | None") -> None:
        """Replace a worker whenever it dies. The scheduler gives its tasks out again."""
        failed_starts = 0
        try:
            while process is not None:
                failed_starts = 0 if self._served(process) else failed_starts + 1
                if failed_starts == _MOST_FAILED_STARTS:
                    said = Path(self._folder, "log").read_text(errors="replace").strip().rpartition("\n")[2]
                    self._failure = quote(said, 200) if said else f"it ended with status {process.returncode}"
                    return
                process = self._spawn()
        except OSError as fault:
            self._failure = str(fault)

    def _served(self, process: "subprocess.Popen[bytes]") -> bool:
        """Wait for a worker to end, and tell whether it had ever connected."""
        assert process.stdin is not None
        assert process.stdout is not None
        self._listening.wait()
        connected = False
        with contextlib.suppress(OSError), process:
            process.stdin.write(f"{self.address}\n".encode())
            process.stdin.flush()
            connected = b"ready" in process.stdout.read()
            process.wait()
        return connected


_current: LocalCluster | None = None
_idle: threading.Timer | None = None
_turn = threading.RLock()


@contextlib.contextmanager
def cluster(needed: int, allowed: int, waiting: Callable[[], None]) -> Iterator[LocalCluster]:
    """This process's cluster, with between so many workers. A fault or Ctrl-C ends it, and its running tasks."""
    global _current, _idle
    require_memory(needed * _WORKER_BYTES / 8, f"{needed:,} workers", "Use fewer `workers`.")
    with _turn:
        if _idle is not None:
            _idle.cancel()
        if _current is not None and _current.size > allowed:
            shut_down()
        try:
            _current = _current or LocalCluster()
            _current.grow(needed, waiting)
            yield _current
        except BaseException:
            shut_down()
            raise
        _idle = threading.Timer(IDLE_SECONDS, shut_down)
        _idle.daemon = True
        _idle.start()


def shut_down() -> None:
    global _current
    with _turn:
        ending, _current = _current, None
        if ending is not None:
            ending.close()


def _forget() -> None:
    """A forked child has none of the cluster's threads, and must leave its parent's workers alone."""
    global _current, _idle, _turn
    _current, _idle, _turn = None, None, threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget)
