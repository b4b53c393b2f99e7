"""What ssm chooses for speed, and that it changes no result."""

import numpy as np
import pandas as pd
import pytest
import threadpoolctl
from numpy.testing import assert_allclose

import ssm
from ssm import progress, threads
from ssm.methods.filtering import backend

WALK = {
    "format": 1,
    "states": {"x": {"initial": 0, "variance": 1}},
    "dynamics": {"x": "x"},
    "observations": {"y": "x"},
    "process_variance": {"x": 1},
    "observation_variance": {"y": 1},
}


def readings(rows, gap=1):
    return pd.DataFrame({"time": gap * np.arange(rows), "y": np.random.default_rng(0).standard_normal(rows)})


def test_long_work_is_compiled_and_says_so():
    assert ssm.filter(WALK, readings(100)).attrs["backend"] == "filterpy"
    assert " on numba" in ssm.summary(ssm.filter(WALK, readings(50_000))).splitlines()[0]
    assert ssm.filter(WALK, readings(20, gap=1000)).attrs["backend"] == "numba"


def test_an_archive_reruns_on_the_backend_that_made_it(monkeypatch):
    first = ssm.filter(WALK, readings(50))
    monkeypatch.setattr(backend, "_MOST_ON_FILTERPY", 10)
    compiled = ssm.filter(WALK, readings(50))
    assert [run.attrs["backend"] for run in (first, ssm.rerun(first), compiled)] == ["filterpy", "filterpy", "numba"]
    assert_allclose(compiled.smoothed_mean, first.smoothed_mean, atol=1e-10)


def blas_threads():
    return {each.num_threads for each in threads._libraries().lib_controllers}


@pytest.fixture
def two_threads():
    blas_threads()
    with threadpoolctl.threadpool_limits(2, "blas"):
        if blas_threads() != {2}:
            pytest.skip("this BLAS's threads cannot be set")
        yield


@pytest.mark.usefixtures("two_threads")
@pytest.mark.parametrize(("large", "expected"), [(threads.LARGE, 1), (1, 2)])
def test_only_a_large_model_keeps_the_threads_of_blas(monkeypatch, large, expected):
    monkeypatch.setattr(threads, "LARGE", large)
    during = set()
    with progress.listening(lambda *_: during.update(blas_threads())):
        ssm.filter(WALK, readings(5))
    assert (during, blas_threads()) == ({expected}, {2})


@pytest.mark.usefixtures("two_threads")
def test_threads_come_back_after_an_error_and_after_calls_that_overlap():
    with pytest.raises(ssm.DataError):
        ssm.filter(WALK)
    first, second = threads.one_thread(), threads.one_thread()
    first.__enter__()
    with second:
        first.__exit__(None, None, None)
        assert blas_threads() == {1}
    assert blas_threads() == {2}


def test_a_spec_that_changes_is_read_again(tmp_path):
    base, child = tmp_path / "base.yaml", tmp_path / "child.yaml"
    child.write_text("extends: base.yaml")
    for value in (1, 2):
        base.write_text(f"format: 1\ntime: {{end: 1}}\nstates: {{x: {value}}}\ndynamics: {{x: x}}")
        assert ssm.simulate(child).states[-1] == value
    spec = {"format": 1, "time": {"end": 1}, "states": {"x": 1}, "dynamics": {"x": "x"}}
    ssm.simulate(spec)["state"].attrs["note"] = "mine"
    spec["states"]["x"] = 3
    run = ssm.simulate(spec)
    assert (run.states[-1], run["state"].attrs) == (3, {})
