"""lag and diff look one period back, not one row."""

import pandas as pd
import pytest
from numpy import nan
from numpy.testing import assert_array_equal

import ssm


def changes(frame, time=None, **data):
    spec = {
        "format": 1,
        "time": time,
        "states": {"level": {"initial": 0, "variance": 1}},
        "dynamics": {"level": "level"},
        "observations": {"change": "level"},
        "observation_variance": {"change": 1},
        "data": {"columns": {"change": "diff(y)"}, **data},
    }
    return ssm.filter(spec, frame, backend="filterpy")["observed"].sel(observation="change").values


@pytest.mark.parametrize(
    ("times", "step"),
    [([2000, 2001, 2003, 2004], 1), ([0, 5, 15, 20], 5), (["2000Q3", "2000Q4", "2001Q2", "2001Q3"], 1)],
)
def test_a_skipped_period_is_the_same_as_an_empty_cell(times, step):
    with pytest.warns(ssm.RunWarning, match="the period before this row is skipped, so lag and diff are missing"):
        found = changes(pd.DataFrame({"time": times, "y": [1, 2, 8, 16]}), {"step": step})
    assert_array_equal(found, [nan, 1, nan, nan, 8])
    assert_array_equal(found, changes(pd.DataFrame({"time": range(5), "y": [1, 2, nan, 8, 16]})))


@pytest.mark.filterwarnings("error")
def test_the_start_of_a_series_is_no_skip():
    frame = pd.DataFrame({"id": list("aabb"), "time": [1, 2, 4, 5], "y": [1, 2, 8, 16]})
    assert_array_equal(changes(frame, {"start": -3}, series="id")[:, -4:], [[1, nan, nan, nan], [nan, nan, nan, 8]])


@pytest.mark.filterwarnings("error")
def test_continuous_time_has_no_periods_so_it_looks_one_row_back():
    frame = pd.DataFrame({"time": [0, 1, 3.5], "y": [1, 2, 8]})
    assert_array_equal(changes(frame, {"kind": "continuous"}), [nan, 1, 6])
