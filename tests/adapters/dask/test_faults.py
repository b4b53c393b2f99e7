import os
import pickle
import signal
import socket
import subprocess
import sys
import warnings

import errands
import psutil
import pytest
from errands import wait_until

import ssm
from ssm import parallel, progress
from ssm.adapters.dask import local, map_tasks, mapping, parcels


def busy_workers(folder):
    return [int(path.stem) for path in folder.glob("*.pid")]


def is_gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def killing_one(folder, own):
    """A listener that kills a worker once it is in the middle of a task, and then lets the rest go on."""

    def listen(_):
        if busy_workers(folder) and not (folder / "go").exists():
            victim = busy_workers(folder)[0]
            [process] = [each for each in own() if each.pid == victim]
            process.kill()
            process.wait()
            (folder / "go").touch()

    return listen


def test_workers_are_kept_for_the_next_call_and_listen_only_on_loopback():
    used = {pid for _ in range(2) for pid in map_tasks(errands.process_id, range(8), workers=2)}
    assert used <= {process.pid for process in local._current.processes}
    assert len(local._current.processes) == 2
    for pid in (*used, os.getpid()):
        ports = [each.laddr for each in psutil.Process(pid).net_connections() if each.status == "LISTEN"]
        assert [address.ip for address in ports] == ["127.0.0.1"]


def test_there_is_one_rising_report_of_progress():
    reports = []
    with progress.listening(lambda *report: reports.append(report)):
        assert parallel.spread(abs, range(-5, 0), {"workers": 2}, "adding") == [5, 4, 3, 2, 1]
    assert reports == sorted(reports)
    assert all(label == f"adding on workers, {round(5 * share)} of 5 parts done" for label, share in reports)
    assert (reports[0][1], reports[-1][1]) == (0, 1)


def test_killing_a_local_worker_loses_nothing(tmp_path, capfd):
    tasks, kill = [(i, tmp_path) for i in range(9)], killing_one(tmp_path, lambda: local._current.processes)
    assert map_tasks(errands.square_once_released, tasks, workers=2, on_done=kill) == [i**2 for i in range(9)]
    assert capfd.readouterr() == ("", "")


def test_warnings_and_the_error_are_those_of_a_plain_loop(tmp_path):
    with warnings.catch_warnings(record=True, action="always", category=ssm.RunWarning) as caught:
        with pytest.raises(ssm.DataError) as fault:
            map_tasks(errands.grumble, [(i, tmp_path) for i in (2, 3)], workers=2)
        with pytest.raises(ZeroDivisionError, match="On a worker"):
            pickle.loads(parcels.run(pickle.dumps(((1).__floordiv__, 0)), ssm.__version__)).replay()
    assert fault.value.args == ("fault 2",)
    assert [str(each.message) for each in caught if each.category is ssm.RunWarning] == ["doubt 2"]
    assert local._current is None


def test_a_cluster_that_starts_empty_loses_a_worker_and_then_its_scheduler(bare_cluster, tmp_path, monkeypatch, capfd):
    monkeypatch.setattr(mapping, "PATIENCE_SECONDS", 0)
    tasks, kill = [(i, tmp_path) for i in range(9)], killing_one(tmp_path, lambda: bare_cluster.processes)

    def listen(done):
        if caught and len(bare_cluster.processes) == 1:
            bare_cluster.add_worker(), bare_cluster.add_worker()
        kill(done)

    with warnings.catch_warnings(record=True, action="always", category=ssm.RunWarning) as caught:
        results = map_tasks(errands.square_once_released, tasks, scheduler=bare_cluster.address, on_done=listen)
    assert results == [i**2 for i in range(9)]
    assert "has no workers" in str(caught[0].message)
    (tmp_path / "go").unlink()
    with pytest.raises(ssm.SolverError, match="connection to the Dask scheduler was lost"):
        map_tasks(
            errands.square_once_released,
            tasks,
            scheduler=bare_cluster.address,
            on_done=lambda _: bare_cluster.scheduler.kill(),
        )
    assert capfd.readouterr() == ("", "")


UNGUARDED = """
import sys
from errands import square_once_released
from ssm.adapters.dask import map_tasks

print("started", flush=True)
try:
    print(map_tasks(square_once_released, [(i, sys.argv[1]) for i in range(4)], workers=2))
except KeyboardInterrupt:
    print("interrupted")
"""


@pytest.mark.parametrize(
    ("stop", "said"), [(None, "[0, 1, 4, 9]\n"), (signal.SIGINT, "interrupted\n"), (signal.SIGKILL, "")]
)
def test_a_script_needs_no_guard_and_leaves_nothing_however_it_ends(tmp_path, stop, said):
    (scratch := tmp_path / "scratch").mkdir()
    # A job in the background inherits a deaf ear for Ctrl-C.
    hearing = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    (tmp_path / "script.py").write_text(hearing + UNGUARDED)
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path), "TMPDIR": str(scratch)}
    command = [sys.executable, tmp_path / "script.py", tmp_path]
    with subprocess.Popen(
        command, env=environment, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as script:
        wait_until(lambda: len(busy_workers(tmp_path)) == 2 or script.poll() is not None)
        script.send_signal(stop) if stop else (tmp_path / "go").touch()
        assert script.communicate() == (f"started\n{said}", "")
    wait_until(lambda: all(map(is_gone, busy_workers(tmp_path))))
    assert not [path for path in scratch.iterdir() if path.name.startswith("ssm")]


@pytest.mark.parametrize("listening", [False, True])
def test_a_port_with_no_scheduler_behind_it(cli, monkeypatch, listening):
    monkeypatch.setattr(mapping, "CONNECT_SECONDS", 0.2)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        if listening:
            reserved.listen()
        address = f"127.0.0.1:{reserved.getsockname()[1]}"
        status, out, err = cli("simulate", "sir", "--scheduler", address)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert f"there is no Dask scheduler at '{address}'" in err


def test_a_worker_that_cannot_start_says_why(monkeypatch, tmp_path):
    local.shut_down()
    (tmp_path / "dask.py").write_text("raise ImportError('broken on purpose')")
    pytest.importorskip("distributed")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(ssm.SolverError, match="could not start: 'ImportError: broken on purpose'"):
        map_tasks(abs, [1], workers=1)


def test_a_worker_with_another_version_refuses():
    with pytest.raises(ssm.SpecError, match="Install the same on each"):
        pickle.loads(parcels.run(pickle.dumps((abs, 1)), "0.0.0")).replay()


def test_a_cluster_with_another_dask_is_named_before_it_gets_work(bare_cluster, monkeypatch):
    import distributed

    worker = bare_cluster.add_worker(version="2020.1.0")
    with distributed.Client(bare_cluster.address, set_as_default=False) as client:
        client.wait_for_workers(1, timeout=60)
    with pytest.raises(ssm.SpecError, match=r"the worker at 'tcp://127.0.0.1:\d+' has version '2020.1.0' of Dask"):
        map_tasks(abs, [1], scheduler=bare_cluster.address)
    assert worker.poll() is None
    errands.pose_as("2020.1.0", monkeypatch.setattr)
    with pytest.raises(ssm.SpecError, match=r"the scheduler has version .* of Dask, and this is '2020.1.0'"):
        map_tasks(abs, [1], scheduler=bare_cluster.address)


def test_without_dask_the_message_says_how_to_get_it(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    status, _, err = cli("simulate", "sir", "--runs", 2, "--workers", 2)
    assert status == 2
    assert 'pip install "ssm-spec[cluster]"' in err
