import math
import os
import stat
import subprocess
import sys

import pandas as pd
import pytest

import ssm
from ssm.adapters.numba.compiler import cache, native

DATA = pd.DataFrame({"y": [1.0, 2, 4]})
SPEC = {
    "format": 1,
    "parameters": {"a": 0.5},
    "states": {"x": {"initial": 1, "variance": 1}},
    "dynamics": {"x": "a * x + sin(x)"},
    "observations": {"y": "x"},
    "observation_variance": {"y": 1},
}


@pytest.fixture
def compilations(tmp_path, monkeypatch):
    """With an empty cache: a function that filters as a new process would, and counts what that compiles."""
    ssm.filter(SPEC, DATA, backend="numba")
    monkeypatch.setenv("SSM_CACHE_DIR", str(tmp_path / "cache"))
    compiled, translate = [], native._module
    monkeypatch.setattr(native, "_module", lambda program: compiled.append(program) or translate(program))

    def count(spec=SPEC, data=DATA):
        native.compiled.cache_clear()
        compiled.clear()
        assert ssm.filter(spec, data, backend="numba").loglik == pytest.approx(ssm.filter(spec, data).loglik.item())
        return len(compiled)

    return count


def test_only_new_equations_compile(compilations):
    assert compilations() > 0
    assert compilations() == 0
    assert compilations({**SPEC, "parameters": {"a": 0}}) == 0
    assert compilations(data=pd.DataFrame({"time": [3, 9], "y": [None, 1]})) == 0
    assert compilations({**SPEC, "dynamics": {"x": "a * x + cos(x)"}}) > 0


@pytest.mark.parametrize("damage", [lambda old: b"", lambda old: old[:-9], lambda old: old[:200] + b"?" + old[201:]])
def test_damage_costs_one_compilation(compilations, damage):
    first = compilations()
    for file in cache.cache_folder().iterdir():
        file.write_bytes(damage(file.read_bytes()))
    assert (compilations(), compilations()) == (first, 0)


def test_a_full_cache_drops_what_was_used_least_lately(tmp_path, monkeypatch):
    monkeypatch.setenv("SSM_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(cache, "MOST_BYTES", 350_000)
    monkeypatch.setattr(cache, "_room", 0)
    for age, key in enumerate("cba", 1):
        cache.store(key, bytes(100_000))
        os.utime(cache._path(key), (1e9 - age, 1e9 - age))
    (foreign := cache.cache_folder() / "notes.txt").write_bytes(bytes(10**6))
    assert cache.load("a")
    cache.store("d", bytes(100_000))
    assert [key for key in "abcd" if cache.load(key)] == ["a", "c", "d"]
    assert foreign.exists()


def test_a_cache_that_cannot_be_written_costs_only_time(compilations, tmp_path):
    (tmp_path / "cache").write_text("A file in the way stops even the superuser.")
    assert compilations() == compilations() > 0


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")
def test_the_cache_is_private_and_is_not_trusted_otherwise(compilations):
    first, folder = compilations(), cache.cache_folder()
    assert not any(stat.S_IMODE(each.stat().st_mode) & 0o077 for each in [folder, *folder.iterdir()])
    folder.chmod(0o777)
    assert compilations() == first


def test_a_new_process_compiles_nothing():
    script = """
import ssm
from ssm import progress

tasks = []
with progress.listening(lambda task, *_: tasks.append(task)):
    ssm.filter("nile", backend="numba", parameters={"flow_variance": 7})
print(*tasks)
"""
    ssm.filter("nile", backend="numba")
    tasks = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert "filtering" in tasks
    assert "compiling" not in tasks


def test_kernels_compile_though_numba_is_told_not_to(tmp_path):
    (tmp_path / "script.py").write_text("""
import numba
from ssm.adapters.numba.algebra import wrapped
from ssm.adapters.numba.compiler.kernels import kernel

@kernel
def folded(angle):
    return max(wrapped(angle), -1.0)

print(folded(7.0), len(folded.signatures), numba.config.DISABLE_JIT)
""")
    environment = {**os.environ, "NUMBA_DISABLE_JIT": "1", "SSM_CACHE_DIR": str(tmp_path)}
    done = subprocess.run([sys.executable, tmp_path / "script.py"], env=environment, capture_output=True, text=True)
    assert done.stdout.split() == [str(7 - math.tau), "1", "1"], done.stderr
