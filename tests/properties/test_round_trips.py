"""Whatever is written reads back as it was: specs, archives and tables."""

import re
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st

import ssm
from ssm.results.export import write_spec

seeded = settings(derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck))
# Text that YAML, unless it is quoted, takes for something else.
TRAPS = re.split(" ", "null ~ no True 1e3 1_0 0x1F 007 .inf +.5 1. 2001-09-30 12:30 << = - --- a: #a *a !a | ``` ' “a")
letters = st.text(st.characters(codec="utf-8", exclude_characters="\0"), max_size=4)
texts = st.lists(st.sampled_from([*TRAPS, *" \t\n\r\xa0\x85\u2028\ufeff,"]) | letters, max_size=3).map("".join)
names = st.sampled_from(["k", "null", "no", "True", "δ", "e3", "_", "nan", "time", "state"])
numbers = st.floats(allow_nan=False, allow_infinity=False, min_value=-1e300, max_value=1e300) | st.integers(-9, 10**20)


@st.composite
def specs(draw):
    state, parameter = draw(st.lists(names, min_size=2, max_size=2, unique=True))
    described = {"unit": draw(texts), "description": draw(texts)}
    return {
        "format": 1,
        "name": draw(texts),
        "description": draw(texts),
        "time": {"end": 2},
        "parameters": {parameter: {"value": draw(numbers), **described}},
        "states": {state: {"initial": parameter, "variance": 1, **described}},
        "dynamics": {state: state},
        "observations": {draw(names | st.sampled_from(TRAPS)): state},
        "data": {"where": {draw(texts): draw(texts | numbers | st.booleans())}},
    }


def saved_and_opened(run):
    with tempfile.TemporaryDirectory() as folder:
        ssm.save(run, Path(folder, "run.nc"))
        return ssm.open(Path(folder, "run.nc"))


@settings(seeded, max_examples=100)
@given(specs())
def test_a_spec_comes_back_from_its_run(spec):
    with tempfile.TemporaryDirectory() as folder:
        write_spec(ssm.simulate(spec, noise=False), Path(folder, "model.yaml"))
        found = ssm.load(Path(folder, "model.yaml")).document.content
    assert repr(found) == repr(spec | {"name": spec["name"] or "model"})


@settings(seeded, max_examples=25)
@given(specs(), st.integers(0, 2**70))
def test_a_run_comes_back_from_its_archive_and_runs_again(spec, seed):
    run = ssm.simulate(spec, seed=seed, runs=2)
    opened = saved_and_opened(run)
    xr.testing.assert_identical(opened, run)
    xr.testing.assert_identical(ssm.rerun(opened), run)


WALK = {
    "format": 1,
    "time": {"kind": "continuous", "step": 1e4, "unit": "day"},
    "states": {"k": {"initial": 0, "variance": 1}},
    "dynamics": {"k": 0},
    "observations": {"y": "k"},
    "observation_variance": {"y": 1},
    "data": {"series": "id"},
}
dates = st.datetimes(pd.Timestamp("1500-01-01").to_pydatetime(), pd.Timestamp("2500-01-01").to_pydatetime())


@settings(seeded, max_examples=25)
@given(
    labels=st.lists(st.integers(0, 10**17), min_size=1, max_size=2, unique=True)
    | st.lists(st.sampled_from(["NA", "007", "Côte, d'Ivoire", 'a "b"', "日本", "nan"]), min_size=1, unique=True),
    times=st.lists(dates, min_size=1, max_size=4, unique=True)
    | st.lists(st.integers(-(10**6), 10**6).map(lambda t: t / 7), min_size=1, max_size=4, unique=True),
    value=st.floats(-1e100, 1e100),
)
@example(labels=[0], times=[0.0], value=1e14)
@example(labels=["NA"], times=[0.0], value=5e-324)
@example(labels=[0], times=[pd.Timestamp("1600-01-01"), pd.Timestamp("2263-01-01 00:00:00.000001")], value=0.1)
def test_data_comes_back_from_a_file_and_from_an_archive(labels, times, value):
    frame = pd.DataFrame([(label, time, value) for label in labels for time in times], columns=["id", "time", "y"])
    with tempfile.TemporaryDirectory() as folder:
        frame.to_csv(Path(folder, "data.csv"), index=False)
        run = ssm.filter(WALK, Path(folder, "data.csv"), backend="filterpy")
    assert run["series"].values.tolist() == sorted(labels)
    np.testing.assert_array_equal(run["time"], np.unique(frame["time"]))
    assert (run["observed"] == value).all()
    opened = saved_and_opened(run)
    xr.testing.assert_identical(opened, run)
    xr.testing.assert_identical(ssm.rerun(opened), run)
