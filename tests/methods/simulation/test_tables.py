"""The table of measurements, which the other verbs read back."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import ssm

DECAY = {
    "format": 1,
    "time": {"kind": "continuous", "step": 0.1, "end": 1},
    "states": {"k": 1},
    "dynamics": {"k": "-k"},
    "observations": {"y": "k"},
    "observation_variance": {"y": 0.01},
}
RAMP = {**DECAY, "space": {"x": {"from": 0, "to": 1, "nodes": 5}}, "states": {"k": "x"}, "dynamics": {"k": 1}}


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_table_reads_back_exactly():
    run = ssm.simulate(DECAY, seed=1, table="made.csv")
    for data in ("made.csv", run):
        assert_array_equal(ssm.filter(DECAY, data)["observed"], run["observations"])


def test_times_between_steps_are_reached_not_interpolated():
    ssm.simulate(DECAY, noise=False, times=[0.7, 0.25], table="made.csv")
    table = pd.read_csv("made.csv")
    assert table["time"].tolist() == [0.25, 0.7]
    assert_allclose(table["y"], np.exp(-table["time"]), rtol=1e-6)


@pytest.mark.parametrize("places", [[0.25, 1], [0.1, 0.6]])
def test_a_spatial_table_is_long(places):
    ssm.simulate(RAMP, noise=False, times=[0.5, 1], places=places, table="made.csv")
    assert_allclose(pd.read_csv("made.csv")[["time", "x", "y"]], [[t, x, t + x] for t in (0.5, 1) for x in places])


def test_a_table_has_the_inputs_and_the_specs_names_for_time_and_series():
    model = {**DECAY, "inputs": ["u"], "data": {"time": "day", "series": "id"}}
    data = pd.DataFrame({"id": [*"aab"], "day": [0, 1, 1], "u": [1, 2, 3]})
    ssm.simulate(model, data, table="made.csv")
    table = pd.read_csv("made.csv")
    assert list(table) == ["id", "day", "y", "u"]
    assert table[list(data)].values.tolist() == data.values.tolist()


@pytest.mark.parametrize("name", ["run", "state", "observation", "series", "x"])
def test_an_observation_may_be_named_like_a_dimension_that_the_table_lacks(name):
    ssm.simulate({**DECAY, "observations": {name: "k"}, "observation_variance": {}}, table="made.csv")
    assert list(pd.read_csv("made.csv")) == ["time", name]


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (DECAY, {"times": [2]}, "2 is not among the times of this run, which go from 0 to 1"),
        (DECAY, {"times": []}, "one or more numbers"),
        (RAMP, {"places": [1.5]}, r"1.5 lies outside \[0, 1\]"),
        ({**DECAY, "observations": {}, "observation_variance": {}}, {}, "at least one entry under `observations`"),
        ({**DECAY, "observations": {"y": "k", "time": "t"}}, {}, "two columns named 'time'"),
        ({**DECAY, "controls": {"y": {}}}, {}, "two columns named 'y'"),
    ],
)
def test_mistake(tmp_path, model, options, message):
    with pytest.raises(ssm.SpecError, match=message):
        ssm.simulate(model, table="made.csv", **options)
    assert not list(tmp_path.iterdir())


def test_a_table_never_replaces_the_data_that_was_read(tmp_path):
    (tmp_path / "data.csv").write_text("time\n0\n1\n")
    with pytest.raises(ssm.SpecError, match="one of this run's inputs"):
        ssm.simulate(DECAY, "data.csv", table="data.csv")


@pytest.mark.parametrize(("model", "runs"), [(DECAY, None), (DECAY, 5), (RAMP, None), (RAMP, 2)])
def test_summary_and_plot(tmp_path, model, runs):
    run = ssm.simulate(model, noise=False, runs=runs)
    assert "11 times, 0 to 1" in ssm.summary(run)
    assert ssm.plot(run, "run.svg").axes[0].get_title("left").startswith("k")
