import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from ssm import DataError

QUARTERS = np.array(["2001-01", "2001-04", "2001-07"], "datetime64[us]")
Y = [1.0, np.nan, 3.0]


@pytest.mark.parametrize(
    "data",
    [
        pd.DataFrame({"date": QUARTERS, "y": Y}),
        pd.DataFrame({"date": ["2001Q1", "2001Q2", "2001Q3"], "y": ["1", None, 3]}),
        pd.DataFrame({"date": [each.date() for each in QUARTERS.tolist()], "y": pd.array([1, None, 3])}),
        pd.DataFrame({"date": pd.Categorical(QUARTERS), "y": pd.array(["1", None, "3"], "string")}),
        pd.DataFrame({"y": Y}, pd.DatetimeIndex(QUARTERS)),
        pd.DataFrame({"y": Y}, pd.DatetimeIndex(QUARTERS, tz="UTC", name="when").tz_convert("Asia/Tehran")),
        pd.DataFrame({"y": Y}, pd.period_range("2001Q1", periods=3, freq="Q")),
        pd.Series(Y, QUARTERS),
        pd.Series(Y, QUARTERS, name="other"),
        xr.DataArray(Y, {"when": QUARTERS}),
        xr.Dataset({"y": ("time", Y), "unused": (("a", "b"), np.ones((2, 2)))}, {"time": QUARTERS}),
    ],
)
def test_dated_objects(read, data):
    table = read(data)
    assert_array_equal(table.time, QUARTERS, strict=True)
    assert_array_equal(table.columns["y"], Y)


def test_an_index_is_time_unless_it_only_numbers_rows(read):
    assert read(pd.DataFrame({"y": Y}, pd.Index([5, 6, 8], name="year"))).time.tolist() == [5, 6, 8]
    assert read(pd.Series(Y, [5, 6, 8]), time="year").time.tolist() == [5, 6, 8]
    assert read(pd.DataFrame({"y": Y}, QUARTERS), time="date").has_dates
    for data in (pd.Series(Y), pd.DataFrame({"y": Y}, [5, 6, 8]), xr.Dataset({"y": ("time", Y)})):
        assert read(data).time is None


def test_a_frame_saved_with_its_index_reads_the_same(read):
    assert_array_equal(read(pd.DataFrame({"y": Y}, QUARTERS).to_csv()).time, QUARTERS)


LONG = pd.DataFrame({"id": list("bbaa"), "year": [2, 1, 1, 2], "y": [4.0, 3.0, 1.0, 2.0]})


@pytest.mark.parametrize(
    "data",
    [
        LONG,
        LONG.astype({"id": "category"}),
        LONG.astype({"id": "string"}),
        LONG.set_index(["id", "year"]),
        LONG.set_index(["year", "id"])["y"],
        LONG.set_index(["year", "id"]).to_xarray(),
        LONG.set_index(["id", "year"]).to_xarray()["y"],
        xr.Dataset.from_dataframe(LONG),
    ],
)
def test_panels(read, data):
    table = read(data, series="id")
    assert (table.series.tolist(), table.time.tolist()) == (["a", "b"], [1, 2, 1, 2])
    assert table.columns["y"].tolist() == [1, 2, 3, 4]
    assert read(data, where={"id": "b"}).columns["y"].tolist() == [3, 4]
    with pytest.raises(DataError, match=r"data\.series: id"):
        read(data)


def test_the_table_shares_no_memory_with_the_frame(read):
    frame = pd.DataFrame({"t": [0.0, 1.0, 2.0], "y": Y})
    table = read(frame)
    assert not np.shares_memory(table.columns["y"], frame["y"].to_numpy())
    assert not np.shares_memory(table.time, frame["t"].to_numpy())


def simulation():
    values = np.arange(24.0).reshape(2, 3, 2, 2)
    return xr.Dataset(
        {
            "observations": (("run", "time", "observation", "x"), values),
            "states": (("run", "time", "state", "x"), -values),
            "inputs": (("time", "input"), [[7.0], [8.0], [9.0]]),
            "controls": (("run", "time", "control"), np.ones((2, 3, 1))),
        },
        {"time": [0, 1, 2], "observation": ["y", "z"], "input": ["u"], "control": ["c"], "x": [0.0, 0.5]},
    )


@pytest.mark.parametrize("saved", [False, True])
def test_a_simulation(read, tmp_path, saved):
    data = tmp_path / "run.nc" if saved else simulation()
    if saved:
        simulation().to_netcdf(data)
    table = read(data, ["z", "u", "c"], spatial=True, where={"run": 1})
    assert table.columns["z"].tolist() == [14, 15, 18, 19, 22, 23]
    assert table.columns["u"].tolist() == [7, 7, 8, 8, 9, 9]
    assert table.x.tolist() == [0, 0.5] * 3
    assert table.place(3).endswith("point (run=1, time=1, x=0.5)")
    assert read(data, spatial=True, series="run").series.tolist() == [0, 1]
    with pytest.raises(DataError, match="Did you mean 'z'"):
        read(data, ["zz"], spatial=True)


def test_one_run_picked_from_a_simulation(read):
    assert read(simulation().isel(run=1, x=0)).columns["y"].tolist() == [12, 16, 20]


def test_a_simulation_keeps_its_time_whatever_the_spec_calls_the_column(read):
    assert read(simulation().isel(run=1, x=0), time="year").time.tolist() == [0, 1, 2]


def test_netcdf_with_dates(read, tmp_path):
    xr.Dataset({"y": ("time", Y)}, {"time": QUARTERS}).to_netcdf(tmp_path / "table.dat")
    assert_array_equal(read(tmp_path / "table.dat").time, QUARTERS)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (pd.DataFrame({"y": [1, np.inf]}, ["a", "b"]), r"row 2 \(index b\), column 'y': 'inf' is infinite"),
        (pd.DataFrame({"y": [1, [2]]}), "row 2 .* is not a number"),
        (pd.DataFrame({"y": [1j]}), "not a real number"),
        (pd.DataFrame({"y": []}), "no rows"),
        (pd.DataFrame({("y", "a"): [1]}), "several levels"),
        (pd.DataFrame({"y": [1]}, pd.to_timedelta([1], "h")), "durations are not times"),
        (xr.Dataset({"y": (("land", "period"), np.ones((2, 2)))}), "dimensions land, period"),
        ([1, 2], "not 'list'"),
    ],
)
def test_faults(read, data, message):
    with pytest.raises(DataError, match=message):
        read(data)


def test_places_need_coordinates(read):
    with pytest.raises(DataError, match="no column 'x'"):
        read(simulation().isel(run=0).drop_vars("x"), spatial=True)
