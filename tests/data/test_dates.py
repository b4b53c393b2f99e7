import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from ssm import DataError, SpecError
from ssm.dates.written import parse_period
from ssm.errors import RunWarning

END = "T23:59:59.999999"


def column(cells):
    return "date,y\n" + "".join(f'"{cell}",{i}\n' for i, cell in enumerate(cells))


@pytest.mark.parametrize(
    ("value", "first", "last"),
    [
        (2000, "2000-01-01", "2000-12-31" + END),
        (2000.0, "2000-01-01", "2000-12-31" + END),
        ("1500", "1500-01-01", "1500-12-31" + END),
        ("2001Q3", "2001-07-01", "2001-09-30" + END),
        ("2000-02", "2000-02-01", "2000-02-29" + END),
        ("2001-09-30", "2001-09-30", "2001-09-30" + END),
        ("2001-09-30 14:05", "2001-09-30T14:05", "2001-09-30T14:05"),
        ("2001-09-30T01:00:00.5+02:00", "2001-09-29T23:00:00.5", "2001-09-29T23:00:00.5"),
    ],
)
def test_a_period_has_a_first_and_a_last_instant(value, first, last):
    assert parse_period(value) == (np.datetime64(first), np.datetime64(last))


@pytest.mark.parametrize(
    "value", [2000.5, -1, 10**30, float("inf"), "", "soon", "2001Q5", "2001-13", "2001-02-30", "01/02/2001"]
)
def test_what_is_not_a_period(value):
    with pytest.raises(ValueError, match="Write it like"):
        parse_period(value)


@pytest.mark.usefixtures("either_reader")
@pytest.mark.parametrize(
    ("cells", "dates"),
    [
        (["2001Q3", "2001-q4", "Q1 2002", "2Q2002"], ["2001-07", "2001-10", "2002-01", "2002-04"]),
        (["2001-09", "2001M10", "Nov 2001", "12/2001"], ["2001-09", "2001-10", "2001-11", "2001-12"]),
        (["2001-W01", "2001W02"], ["2001-01-01", "2001-01-08"]),
        (["2001-09-03", "2001/9/4", "5 Sep 2001", "Sept. 6th, 2001"], [f"2001-09-0{day}" for day in "3456"]),
        (["Monday, September 3, 2001", "04-Sep-2001"], ["2001-09-03", "2001-09-04"]),
        (["01/02/2001", "13/02/2001"], ["2001-02-01", "2001-02-13"]),
        (["01/02/2001", "1/13/2001"], ["2001-01-02", "2001-01-13"]),
        (["01.02.2001", "13.02.2001"], ["2001-02-01", "2001-02-13"]),
        (["01/01/2001", "01/01/2002"], ["2001", "2002"]),
        (["20010903", "20010904"], ["2001-09-03", "2001-09-04"]),
        (["۲۰۰۱/۰۹/۰۳"], ["2001-09-03"]),
        (["1500-01-01", "2500-01-01 06:00"], ["1500-01-01", "2500-01-01T06"]),
        (["9/13/2001 12:30 AM", "9/13/2001 1:00 pm"], ["2001-09-13T00:30", "2001-09-13T13"]),
        (
            ["2001-10-28T02:30:00+02:00", "2001-10-28T02:30:00+01:00"],
            ["2001-10-28T00:30", "2001-10-28T01:30"],
        ),
        (["2001-10-28 02:30 UTC", "2001-10-28 02:30-0330"], ["2001-10-28T02:30", "2001-10-28T06:00"]),
    ],
)
def test_spellings(read, cells, dates):
    assert_array_equal(read(column(cells)).time, np.array(dates, "datetime64[us]"), strict=True)


@pytest.mark.usefixtures("either_reader")
@pytest.mark.parametrize(
    ("cells", "date_format", "dates"),
    [
        (["01/02/2001", "01/03/2001"], "%d/%m/%Y", ["2001-02-01", "2001-03-01"]),
        (["01/02/2001", "01/03/2001"], "%m/%d/%Y", ["2001-01-02", "2001-01-03"]),
        (["01/02/03"], "%y/%m/%d", ["2001-02-03"]),
        (["Jan-01"], "%b-%y", ["2001-01-01"]),
        (["200109", "200110"], "%Y%m", ["2001-09", "2001-10"]),
        (["36526", "36527.25"], "excel", ["2000-01-01", "2000-01-02T06"]),
    ],
)
def test_a_doubtful_date_needs_the_option(read, cells, date_format, dates):
    with pytest.raises(DataError, match=r"line 2, column 'date'.*data.date_format"):
        read(column(cells))
    assert_array_equal(read(column(cells), date_format=date_format).time, np.array(dates, "datetime64[us]"))


def test_numbers_stay_numbers(read):
    assert read(column([2000, 2000.5])).time.tolist() == [2000, 2000.5]
    assert read(column([36526]), date_format="number").time.tolist() == [36526]
    assert read("t,y\n36526,1\n").time.tolist() == [36526]


def test_rows_not_chosen_may_show_the_order_of_day_and_month(read):
    table = read("id,date,y\nA,01/02/2001,1\nB,13/02/2001,2\n", where={"id": "A"})
    assert table.time[0] == np.datetime64("2001-02-01")


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["13/01/2001", "01/14/2001"], "has the month first, but other dates do not"),
        (["2001-02-28", "2001-02-30"], "'2001-02-30' is not a date"),
        (["2001-02-27", "today"], "'today' is not a date"),
        (["2001-01-01 10:00Z", "2001-01-02 10:00"], "time zone"),
        (["2001Q1", "2001-05"], "different lengths"),
    ],
)
def test_faults(read, cells, message):
    with pytest.raises(DataError, match=f"line 3.*{message}"):
        read(column(cells))


def test_a_wrong_format(read):
    with pytest.raises(DataError, match=r"line 2.*does not fit data.date_format"):
        read(column(["2001-01-01"]), date_format="%d/%m/%Y")
    for date_format in ("%Q", "dd/mm/yyyy", "mixed", "%d%d"):
        with pytest.raises(SpecError, match="is not a date format"):
            read(column(["2001-01-01"]), date_format=date_format)


def test_dates_under_another_name_are_pointed_out(read):
    with pytest.warns(RunWarning, match="column 'quarter', set data.time"):
        assert read("quarter,y\n2001Q2,1\n2001Q1,2\n").time is None


@pytest.mark.parametrize("name", ["Time (s)", "time_s", "t [ms]", "timestamp", "Day", "period", "hours"])
@pytest.mark.parametrize("required", [("y",), ("y", "T")])
def test_numeric_times_under_another_name_are_pointed_out(read, name, required):
    with pytest.warns(RunWarning, match="To use the times in column"):
        assert read(f"y,T,{name}\n1,30,0\n2,20,0.5\n", required).time is None


def test_years_under_a_heading_in_another_language_are_pointed_out(read):
    with pytest.warns(RunWarning, match="column 'Jahr', set data.time"):
        assert read("Jahr,y\n2003,1\n2001,2\n").time is None


def test_a_temperature_is_not_the_time(read):
    table = read("T,yearly,daylight\n30,1,1\n20,2,2\n", ["T"])
    assert table.time is None
    assert_array_equal(table.columns["T"], [30, 20])
    assert_array_equal(read("T,y\n1,5\n3,6\n").time, [1, 3])


def test_an_index_of_floats_is_the_time(read):
    frame = pd.DataFrame({"y": [1, 2, 3]}, index=[0, 0.5, 2])
    assert_array_equal(read(frame).time, [0, 0.5, 2])
    assert_array_equal(read(frame.assign(year=[7, 8, 9])).time, [7, 8, 9])


@pytest.mark.parametrize(
    ("cells", "form", "dates"),
    [
        ((202012, 202101), "%Y%m", ["2020-12-01", "2021-01-01"]),
        ((20200131, 20200201), "%Y%m%d", ["2020-01-31", "2020-02-01"]),
    ],
)
def test_a_calendar_in_digits_is_not_a_long_gap(read, cells, form, dates):
    text = column(cells).replace("date", "time")
    with pytest.raises(DataError, match=f"date_format to '{form}'"):
        read(text)
    assert_array_equal(read(text, date_format=form).time, np.array(dates, "M8[us]"))
    assert_array_equal(read(text, date_format="number").time, cells)


@pytest.mark.parametrize("cells", [("2008-09", "2009-10"), ("1999/00", "2000/01"), ("2019/20", "2020/21")])
def test_fiscal_years_are_not_months(read, cells):
    with pytest.raises(DataError, match="fiscal year"):
        read(column(cells))


@pytest.mark.usefixtures("either_reader")
@pytest.mark.parametrize("months", ["07 08 09 1 11 12", "7 8 9 10 11 12"])
def test_a_month_after_a_point(read, months):
    text = column([*(f"2001.{month}" for month in months.split()), "2002.01" if "07" in months else "2002.1"])
    assert_array_equal(read(text, date_format="%Y.%m").time, np.datetime64("2001-07") + np.arange(7))
    if "07" in months:
        with pytest.raises(DataError, match=r"date_format to '%Y\.%m'"):
            read(text)


@pytest.mark.parametrize(
    "times", [1701010100 + 100 * np.arange(9), 2000 + np.arange(30) / 12, 2000 + np.arange(150) / 100]
)
def test_seconds_since_1970_and_fractions_of_years_are_no_calendar(read, times):
    assert_array_equal(read(column(times)).time, times)
