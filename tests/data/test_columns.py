import pytest
from numpy import nan
from numpy.testing import assert_array_equal

from ssm import DataError, SpecError

TABLE = "year,a,b,GDP (real),a/b\n2000,,1,10,7\n2001,2,2,20,7\n2002,6,,30,7\n2003,9,4,40,7\n"
PANEL = "id,year,a\nA,2000,\nA,2001,2\nA,2002,\nA,2003,8\nB,2000,3\nB,2001,-6\nB,2002,\nC,2000,\n"


@pytest.mark.parametrize(
    ("formula", "values"),
    [
        ("b", [1, 2, nan, 4]),
        ("GDP (real)", [10, 20, 30, 40]),
        ("a/b", [7, 7, 7, 7]),
        ("a / b", [nan, 1, nan, 2.25]),
        ("`gdp (real)` / 10 + year", [2001, 2003, 2005, 2007]),
        ("lag(a)", [nan, nan, 2, 6]),
        ("lag(b, 2)", [nan, nan, 1, 2]),
        ("diff(b, 3) + lag(year, 1)", [nan, nan, nan, 2005]),
        ("lag(b, 12)", [nan] * 4),
        ("diff(diff(a))", [nan, nan, nan, -1]),
        ("a / first(a)", [nan, 1, 3, 4.5]),
        ("first(a * b)", [4, 4, 4, 4]),
        ("a > 2", [nan, 0, 1, 1]),
        ("where(year < 2002, b, a)", [1, 2, 6, 9]),
        ("where(a > 2, sqrt(a - 5), 0)", [nan, 0, 1, 2]),
        ("lag(1) * cos(pi)", [nan, -1, -1, -1]),
        (0, [0, 0, 0, 0]),
        (2.5, [2.5] * 4),
    ],
)
def test_expressions(read, formula, values):
    assert_array_equal(read(TABLE, columns={"y": formula}).columns["y"], values)


@pytest.mark.parametrize("periods", ["0", "-1", "1.5", "b", "1e9"])
def test_a_lag_looks_back_whole_periods(read, periods):
    with pytest.raises(SpecError, match="lag looks back a whole number of periods, from 1 to 1,000"):
        read(TABLE, columns={"y": f"lag(a, {periods})"})


def test_rows_are_chosen_before_columns_are_computed(read):
    assert_array_equal(read(TABLE, from_=2002, columns={"y": "diff(a) + first(a)"}).columns["y"], [nan, 9])


def test_optional_names_are_left_out_for_lack_of_columns(read):
    table = read(TABLE, ["a"], ["b", "c", "d", "B"], columns={"d": "a + e", "unused": "1 +"})
    assert list(table.columns) == ["a", "b"]


def test_require_trims_only_the_ends(read):
    table = read(TABLE, require=["a", "b"], columns={"y": "lag(b)"})
    assert table.time.tolist() == [2001, 2002, 2003]
    assert_array_equal(table.columns["y"], [nan, 2, nan])


def test_require_may_name_a_computed_column(read):
    assert read(TABLE, require=["y"], columns={"y": "diff(a)"}).columns["y"].tolist() == [4, 3]


def test_a_panel_acts_within_each_series(read):
    table = read(PANEL, ["y", "z"], series="id", require=["a"], columns={"y": "a / first(a)", "z": "lag(a)"})
    assert (table.series.tolist(), table.starts.tolist()) == (["A", "B"], [0, 3, 5])
    assert_array_equal(table.columns["y"], [1, nan, 4, 1, -2])
    assert_array_equal(table.columns["z"], [nan, 2, nan, nan, 3])
    assert list(table.rejected) == ["C"]
    assert "has a value for a" in table.rejected["C"]


def test_an_undefined_value_rejects_only_its_series(read):
    table = read(PANEL, series="id", columns={"y": "log(a)"})
    assert (table.series.tolist(), table.starts.tolist()) == (["A", "C"], [0, 4, 5])
    assert table.rejected["B"].startswith("table.csv, line 7: y = 'log(a)' is undefined where a = -6")
    assert table.place(4) == "table.csv, line 9"
    with pytest.raises(DataError, match="No series can be used"):
        read(PANEL, series="id", require=["a"], columns={"y": "a / 0"})


@pytest.mark.parametrize(
    ("formula", "error", "message"),
    [
        ("log(a - 6)", DataError, "line 3: .* is undefined where a = 2 .spec at data.columns.y"),
        ("1 / (a - 6)", DataError, "line 4: .* is infinite"),
        ("log(-a) > 0", DataError, "line 3: .* is undefined"),
        ("a + yeer", DataError, "spec at data.columns.y: .* no column 'yeer'. Did you mean 'year'"),
        ("GDP (rea)", SpecError, "spec at data.columns.y: .*Did you mean 'GDP .real.'.*backticks"),
    ],
)
def test_faults(read, formula, error, message):
    with pytest.raises(error, match=message):
        read(TABLE, columns={"y": formula})


def test_in_space_history_runs_along_time_at_each_place(read):
    text = "t,x,a\n1,0.5,40\n0,0,1\n1,0,3\n0,0.5,10\n1,1,7\n"
    table = read(text, ["y", "z"], spatial=True, columns={"y": "diff(a)", "z": "first(a) + x"})
    assert (table.time.tolist(), table.x.tolist()) == ([0, 0, 1, 1, 1], [0, 0.5, 0, 0.5, 1])
    assert_array_equal(table.columns["y"], [nan, nan, 2, 30, nan])
    assert_array_equal(table.columns["z"], [1, 10.5, 1, 10.5, 8])
    with pytest.raises(DataError, match="line 7: the time 1 at x = 1 is a duplicate of line 6"):
        read(text + "1,1,7.0\n", ["a"], spatial=True)
    with pytest.raises(DataError, match="no column 'x'"):
        read(TABLE, ["a"], spatial=True)


@pytest.mark.parametrize("text", ["year,T\n2000,5\n", "T\n5\n"])
def test_an_observation_named_capital_t_is_not_the_time(read, text):
    table = read(text, ["T"])
    assert table.time is None or table.time.tolist() == [2000]
