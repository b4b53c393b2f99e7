"""Rows that share a time. The reference gives each repeated reading an observation of its own."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import ssm
from ssm import DataError, RunWarning

CASES = Path(__file__).parents[1] / "cases"
nan = np.nan
LONG = pd.DataFrame(
    {"t": [0, 0, 1, 3, 3, 3, 4, 4], "y": [1, 1.4, 2, 2.5, 3.1, 2.8, 3, 3.3], "u": [1, 1, 0, 2, nan, 2, 0, 0]}
)
WIDE = LONG.assign(turn=LONG.groupby("t").cumcount()).pivot(index="t", columns="turn", values="y")
WIDE = WIDE.set_axis(["y", "y2", "y3"], axis=1).assign(u=[1, 0, 2, 0])


def model(kind="discrete", names=("y",), **more):
    return {
        "format": 1,
        "time": {"kind": kind},
        "inputs": ["u"],
        "parameters": {"a": {"value": 0.5, "estimate": True, "min": 0.01, "max": 2}},
        "states": {"x": {"initial": 1, "variance": 2}},
        "dynamics": {"x": "a * x + u" if kind == "discrete" else "u - a * x"},
        "observations": dict.fromkeys(names, "x"),
        "process_variance": {"x": 0.3},
        "observation_variance": dict.fromkeys(names, 0.5),
    } | more


def both(verb, kind="discrete", **options):
    return verb(model(kind), LONG, **options), verb(model(kind, ["y", "y2", "y3"]), WIDE, **options)


def last_of_each_time(run):
    return run.drop_duplicates("time", keep="last")


@pytest.mark.parametrize("kind", ["discrete", "continuous"])
@pytest.mark.parametrize("backend", ["filterpy", "numba"])
@pytest.mark.parametrize("method", ["ekf", "ukf"])
def test_repeated_readings_are_independent_measurements(method, backend, kind):
    long, wide = both(ssm.filter, kind, method=method, backend=backend, horizon=2)
    assert_allclose(long["loglik"], wide["loglik"], rtol=1e-8)
    for name in ("filtered_mean", "filtered_sd", "smoothed_mean", "smoothed_sd"):
        assert_allclose(last_of_each_time(long)[name], wide[name], rtol=1e-7)
    assert_allclose(long["smoothed_mean"], wide["smoothed_mean"].sel(time=long["time"]), rtol=1e-7)
    assert long["observed"].sel(time=3).values.ravel().tolist() == [2.5, 3.1, 2.8]


@pytest.mark.parametrize(("method", "backend"), [("enkf", "numba"), ("pf", "numba")])
def test_with_particles(method, backend):
    run = ssm.filter(model(), LONG, method=method, backend=backend, particles=50_000, seed=1)
    exact = ssm.filter(model(), LONG)
    # Five standard errors, for a fiftieth of the particles being effective.
    assert_allclose(run["filtered_mean"], exact["filtered_mean"], atol=5 * 0.65 / 1000**0.5)
    assert_allclose(run["filtered_sd"], exact["filtered_sd"], rtol=5 / 2000**0.5)


@pytest.mark.parametrize("kind", ["discrete", "continuous"])
def test_fit_and_invert(kind):
    for verb, options in ((ssm.fit, {}), (ssm.invert, {"seed": 1})):
        long, wide = both(verb, kind, **options)
        assert_allclose(long["estimate"], wide["estimate"], rtol=1e-4)
    assert long["observed"].values.tolist() == LONG["y"].tolist()
    assert long["measurement_time"].values.tolist() == LONG["t"].tolist()
    assert_allclose(long["states"], wide["states"], rtol=1e-4)


def test_simulate_and_control_have_one_row_for_each_time():
    long, wide = both(ssm.simulate, noise=False)
    assert_array_equal(long["states"], wide["states"])
    plan = {"controls": {"c": {}}, "dynamics": {"x": "a * x + u + c"}, "objective": {"minimize": "x^2 + c^2"}}
    assert_allclose(*(ssm.control(model(**plan), data)["objective"] for data in (LONG, WIDE)))


def test_a_panel_with_backtests_and_its_archive(tmp_path):
    panel = pd.concat([LONG.assign(id="a"), LONG.iloc[[0, 2, 3, 6]].assign(id="b")])
    run = ssm.filter(model(data={"series": "id"}), panel, until=[0, 1], backend="filterpy")
    alone = ssm.filter(model(), LONG.iloc[[0, 2, 3, 6]], until=1)
    assert run["time"].values.tolist() == [0, 0, 1, 2, 3, 3, 3, 4, 4]
    assert_allclose(run["filtered_mean"].sel(series="b", origin=1).dropna("time"), alone["filtered_mean"])
    errors = (run["observed"] - run["predicted_observation"]).sel(series="a")
    by_lead = np.concatenate([errors.sel(origin=0, time=3), errors.sel(origin=1, time=4)])
    assert_allclose(run["backtest_mse"].sel(series="a", lead=3), np.mean(by_lead**2))
    ssm.save(run, tmp_path / "run.nc")
    assert ssm.rerun(tmp_path / "run.nc").identical(run)


def test_two_sensors_in_rows_of_their_own():
    run = ssm.filter(CASES / "same-time.yaml")
    joined = ssm.filter(CASES / "same-time.yaml", pd.DataFrame({"t": [0, 1, 2], "a": [1, 2, 3], "b": [nan, 2.2, 3]}))
    assert_array_equal(run["filtered_mean"], joined["filtered_mean"])
    assert "joined into one: line 3 and line 4" in run.attrs["notes"]


def test_each_reading_may_have_its_own_variance():
    polls = model(dynamics={"x": "x"}, observation_variance={"y": "1 / u"})
    run = ssm.filter(polls, pd.DataFrame({"t": [0, 0], "y": [2, 4], "u": [1, 3]}))
    assert_allclose(run["filtered_mean"][-1], (1 / 2 + 2 + 3 * 4) / (1 / 2 + 1 + 3))


def test_in_space():
    heat = {
        "format": 1,
        "space": {"x": {"from": 0, "to": 1, "nodes": 3}},
        "states": {"h": {"initial": 0, "variance": 1}},
        "dynamics": {"h": "h"},
        "observations": {"y": "h"},
        "observation_variance": {"y": 1},
    }
    run = ssm.filter(heat, pd.DataFrame({"t": [0, 0, 0, 1], "x": [0, 1, 1, 0.5], "y": [2, 3, 6, 4]}))
    assert_allclose(run["filtered_mean"][-1].values.ravel(), [1, 2, 3])


def test_columns_are_computed_after_rows_are_joined(read):
    table = read("t,a,b\n0,1,\n0,,2\n1,,4\n1,6,\n", ["y", "z"], columns={"y": "a / b", "z": "diff(a)"})
    assert_array_equal([table.columns["y"], table.columns["z"]], [[0.5, 1.5], [nan, 5]])


def test_a_sample_at_the_time_of_a_dose():
    data = pd.DataFrame({"t": [0, 1, 1, 2], "u": [5, 0, 5, 0], "y": [nan, 2, nan, 3]})
    with pytest.warns(RunWarning, match="column 'u' is 0, but not in another row"):
        assert ssm.filter(model(), data)["data_values"].values[1].tolist() == [5, 5, 0]
    with pytest.raises(DataError, match="column 'u': another row has 5 for the time 1"):
        ssm.filter(model(), data.assign(y=[1, 2, 3, 4]))


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("t,y,note\n0,1,a\n0,2,b\n0,1.0,A\n", {}, "line 4: the time 0 is a duplicate of line 2, in every cell"),
        ("date,y\n2001-01-01,1\n1 Jan 2001,1\n", {}, "line 3: the time 2001-01-01 is a duplicate of line 2"),
        ("year,month,y\n2001,1,1\n2001,2,2\n", {"time": "year"}, r"Set data.time: \[year, month\]"),
        ("country,year,y\nA,2001,1\nB,2001,2\n", {}, "data.series: country"),
        ("kind,2001,2002\nA,1,2\nB,3,4\n", {"columns": {"y": "value"}}, "data.series: kind"),
        ("t,a\n0,1\n0,2\n1,3\n", {"columns": {"y": "diff(a)"}}, "line 3: lag and diff need one value for each time"),
    ],
)
def test_what_is_no_repeated_reading(read, text, options, message):
    with pytest.raises(DataError, match=message):
        read(text, **options)


def test_a_column_that_tells_readings_apart_is_named(read):
    text = "t,probe,y\n0,A,1\n0,B,1\n1,A,3\n1,B,4\n"
    with pytest.warns(RunWarning, match="data.series: probe.*list them all in data.where"):
        assert len(read(text)) == 4
    assert not read(text, where={"probe": ["A", "B"]}).reading.doubts
