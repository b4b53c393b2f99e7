"""What `simulate` writes as a table, the same spec reads back."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import ssm

SPEC = {
    "format": 1,
    "states": {"k": {"initial": 1, "variance": 1}},
    "dynamics": {"k": "0.9 * k"},
    "observations": {"y": "k"},
    "observation_variance": {"y": 1},
}


@pytest.mark.parametrize(
    ("section", "step", "start"),
    [
        ({"time": ["year", "month"]}, "MS", "year,month,y\n2001,10,"),
        ({"time": ["year", "month"]}, "ME", "year,month,y\n2001-10-31,,"),
        ({"time": ["Jahr", "Quartal"]}, "QS", "Jahr,Quartal,y\n2001,4,"),
        ({"time": ["year", "period"], "frequency": "month"}, "MS", "year,period,y\n2001,M10,"),
        ({"time": ["year", "week"]}, "W-MON", "year,week,y\n2001,40,"),
        ({"time": ["YEAR", "DOY"]}, "D", "YEAR,DOY,y\n2001,274,"),
        ({"time": ["YY", "MM", "DD", "hh", "mm"]}, "10min", "YY,MM,DD,hh,mm,y\n2001,10,1,0,0,"),
        ({"time": ["date", "hour"]}, "h", "date,hour,y\n2001-10-01,0,"),
        ({"time": ["Date", "Time"], "date_format": "%d/%m/%Y"}, "90s", "Date,Time,y\n01/10/2001,00:00:00,"),
        ({"time": [2, 3]}, "MS", "y,time,time_2\n"),
        ({"time": 3, "date_format": "%Y%m"}, "MS", "y,empty_2,time\n"),
        ({"time": "date", "date_format": "excel"}, "D", "date,y\n37165,"),
        ({"time": "period", "frequency": "quarter"}, "QS", "period,y\n2001Q4,"),
    ],
)
def test_dates(tmp_path, section, step, start):
    path, times = tmp_path / "table.csv", pd.date_range("2001-10-01", periods=5, freq=step)
    spec = SPEC | {"data": section}
    data = pd.DataFrame({"y": 0.0}, times)
    if "frequency" in section:
        data.index = data.index.to_period(step[0]).astype(str)
        first, *finer = np.atleast_1d(section["time"])
        data = data.rename_axis(first).assign(**dict.fromkeys(finer, ""))
    run = ssm.simulate(spec, data, table=path, seed=1)
    assert path.read_text().startswith(start)
    again = ssm.filter(spec, path, backend="filterpy")
    assert_array_equal(again["time"], times)
    assert_array_equal(again["data_values"].values.ravel(), run["observations"].values.ravel())


def test_times_that_are_numbers(tmp_path):
    path, spec = tmp_path / "table.csv", SPEC | {"time": {"end": 3}, "data": {"time": ["year", "month"]}}
    ssm.simulate(spec, table=path)
    assert_array_equal(ssm.filter(spec, path, backend="filterpy")["time"], range(4))
    with pytest.warns(ssm.RunWarning, match="Read it without those keys"):
        ssm.simulate(spec | {"data": {"date_format": "%Y%m"}}, table=path)
