"""No failure to write loses a file, and a path that will not do is refused before the work."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import ssm

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and links")
SPEC = "extends: base.yaml\ndata: {file: data.csv}"
WRITERS = {
    "out.nc": "rerun run.nc -o",
    "out.png": "show run.nc --plot",
    "out.csv": "show run.nc --csv",
    "out.yaml": "show run.nc --spec",
    "table.csv": "simulate sir --table",
}


def contents():
    return {path.name: path.read_bytes() for path in Path().iterdir() if path.is_file()}


@pytest.fixture
def folder(cli):
    for name, text in {"base.yaml": "extends: nile", "model.yaml": SPEC, "data.csv": "year,volume\n1,2\n2,3\n"}.items():
        Path(name).write_text(text)
    ssm.save(ssm.filter("model.yaml"), "run.nc")


@posix
@pytest.mark.parametrize("name", WRITERS)
def test_a_full_disk_leaves_the_old_file(cli, folder, monkeypatch, name):
    import resource

    from ssm.results import files

    def limited_scratch(size):
        """The limit would also stop pytest's own output, so it starts with the writing."""
        resource.setrlimit(resource.RLIMIT_FSIZE, (100, unlimited[1]))
        return os.urandom(size).hex()

    Path(name).write_text("earlier")
    before, unlimited = contents(), resource.getrlimit(resource.RLIMIT_FSIZE)
    monkeypatch.setattr(files.secrets, "token_hex", limited_scratch)
    try:
        status, out, err = cli(*WRITERS[name].split(), name)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, unlimited)
    assert status == 2
    assert f"cannot write {name}" in err
    assert contents() == before
    assert ("nile: filter" in out) or name != "out.nc"


@posix
def test_a_kill_in_mid_write_leaves_the_old_archive(folder):
    script = (
        "import resource, signal, ssm; run = ssm.open('run.nc').assign_attrs(model='new');"
        # The kernel ends the process, with no cleaning up, at the write that passes the limit.
        "signal.signal(signal.SIGXFSZ, signal.SIG_DFL); resource.setrlimit(resource.RLIMIT_CORE, (0, 0));"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (10_000, 10_000)); ssm.save(run, 'run.nc')"
    )
    before = contents()
    assert subprocess.run([sys.executable, "-B", "-c", script], capture_output=True).returncode == -signal.SIGXFSZ
    [scratch] = Path().glob(".ssm-*.tmp")
    assert contents() == before | {scratch.name: scratch.read_bytes()}
    ssm.save(ssm.open("run.nc"), "next.nc")
    assert not scratch.exists()


def test_only_abandoned_scratch_files_are_cleared(folder):
    from ssm.results.files import replacing

    fresh, stale, mine = map(Path, [f".ssm-00000000-1-{'a' * 12}.tmp", f".ssm-{'b' * 12}.tmp", ".ssm-notes.tmp"])
    with replacing("slow.txt") as busy:
        for path in (fresh, stale, mine, busy):
            path.write_text("text")
            os.utime(path, None if path is fresh else (0, 0))
        ssm.save(ssm.open("run.nc"), "next.nc")
        assert [path.exists() for path in (fresh, stale, mine, busy)] == [True, False, True, True]


def test_an_interrupt_leaves_the_old_archive_and_no_scratch(folder, monkeypatch):
    before, run = contents(), ssm.open("run.nc").assign_attrs(model="new")
    monkeypatch.setattr(os, "fsync", lambda _: signal.raise_signal(signal.SIGINT))
    with pytest.raises(KeyboardInterrupt):
        ssm.save(run, "run.nc")
    assert contents() == before


@posix
@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("filter model.yaml -o nowhere/run.nc", "there is no folder nowhere"),
        ("filter model.yaml -o data.csv/run.nc", "there is no folder data.csv"),
        ("filter model.yaml -o .", "it is a folder"),
        (f"filter model.yaml -o {'n' * 300}.nc", "too long"),
        ("filter model.yaml --plot nowhere/run.png", "there is no folder"),
        ("filter model.yaml --plot run.txt", "must end in one of png"),
        ("filter model.yaml -o same.png --plot ./same.png", "named for two outputs"),
        ("filter model.yaml -o model.yaml", "one of this run's inputs"),
        ("filter model.yaml -o base.yaml", "one of this run's inputs"),
        ("filter model.yaml -o data.csv", "one of this run's inputs"),
        ("filter model.yaml -o link.csv", "one of this run's inputs"),
        ("filter model.yaml -o twin.csv", "one of this run's inputs"),
        ("filter nile --data link.csv -o data.csv", "one of this run's inputs"),
        ("simulate model.yaml --table nowhere/table.csv", "there is no folder"),
        ("simulate model.yaml --table table.csv -o table.csv", "named for two outputs"),
        ("rerun run.nc -o run.nc", "one of this run's inputs"),
        ("show run.nc --csv run.nc", "one of this run's inputs"),
        ("show run.nc --csv out --spec out", "named for two outputs"),
        ("show run.nc --csv out.csv --spec nowhere/out.yaml", "there is no folder"),
    ],
    ids=lambda text: text[:60],
)
def test_an_output_is_refused_before_the_work(cli, folder, monkeypatch, arguments, cause):
    os.symlink("data.csv", "link.csv")
    os.link("data.csv", "twin.csv")
    for verb in ("filter", "simulate", "rerun", "open"):
        monkeypatch.setattr(ssm, verb, lambda *_, **__: pytest.fail("the work began"))
    before = contents()
    status, out, err = cli(*arguments.split())
    assert (status, out) == (2, "")
    assert cause in err
    assert contents() == before


@posix
@pytest.mark.parametrize(("locked", "cause"), [("run.nc", "read-only"), (".", "Permission denied")])
def test_what_may_not_be_written_is_refused(cli, folder, locked, cause):
    if os.geteuid() == 0:
        pytest.skip("root may write anything")
    os.chmod(locked, 0o555)
    status, out, err = cli("filter", "nile", "-o", "run.nc")
    os.chmod(locked, 0o755)
    assert (status, out) == (2, "")
    assert cause in err


@posix
def test_a_replaced_file_keeps_its_permissions_and_links(cli, folder):
    os.chmod("run.nc", 0o600)
    os.symlink("run.nc", "latest.nc")
    assert cli("filter", "nile", "-o", "latest.nc").status == 0
    assert Path("latest.nc").is_symlink()
    assert (Path("run.nc").stat().st_mode & 0o777, ssm.open("run.nc").sizes["time"]) == (0o600, 100)
