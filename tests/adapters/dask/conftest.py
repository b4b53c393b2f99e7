import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from errands import wait_until

from ssm.adapters.dask import local


class Cluster:
    """A scheduler and workers, started on loopback as a user would, each in an empty folder."""

    def __init__(self, folder):
        self.folder, self.processes = folder, []
        self.scheduler = self._start("scheduler", "--port", "0", "--scheduler-file", str(folder / "scheduler.json"))
        wait_until(lambda: any(path.read_text().endswith("}") for path in folder.glob("scheduler.json")))
        self.address = json.loads((folder / "scheduler.json").read_text())["address"]

    def add_worker(self, threads=1, version=None):
        options = ["--no-nanny", "--nthreads", str(threads), "--local-directory", "."]
        return self._start("worker", self.address, *options, version=version)

    def _start(self, *arguments, version=None):
        (home := self.folder / str(len(self.processes))).mkdir()
        loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        posing = f"import errands, dask.__main__; errands.pose_as({version!r}); dask.__main__.main()"
        command = [sys.executable, *(["-c", posing] if version else ["-m", "dask"]), *arguments, *loopback]
        environment = {**os.environ, "PYTHONPATH": str(Path(__file__).parents[2])}
        self.processes.append(subprocess.Popen(command, cwd=home, env=environment, stderr=subprocess.DEVNULL))
        return self.processes[-1]

    def close(self):
        for process in self.processes:
            process.kill()
            process.wait()


@pytest.fixture(scope="module")
def scheduler(tmp_path_factory):
    cluster = Cluster(tmp_path_factory.mktemp("cluster"))
    cluster.add_worker()
    cluster.add_worker(threads=2)
    yield cluster.address
    cluster.close()


@pytest.fixture
def bare_cluster(tmp_path_factory):
    cluster = Cluster(tmp_path_factory.mktemp("cluster"))
    yield cluster
    cluster.close()


@pytest.fixture(scope="module", autouse=True)
def _no_workers_left():
    yield
    local.shut_down()
