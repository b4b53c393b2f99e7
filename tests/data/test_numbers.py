import numpy as np
import pytest
from numpy.testing import assert_array_equal

from ssm import DataError

pytestmark = pytest.mark.usefixtures("either_reader")


def column(cells, separator=","):
    rows = (f'{i}{separator}"{cell}"\n' for i, cell in enumerate(cells))
    return f"t{separator}y\n" + "".join(rows)


@pytest.mark.parametrize("separator", [",", ";", "\t"])
@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1,5", "1.234", "1.234.567,25"], [1.5, 1234, 1234567.25]),
        (["1.5", "1,234", "1,234,567.25"], [1.5, 1234, 1234567.25]),
        (["0,125", "1,234"], [0.125, 1.234]),
        (["1 234,5", "1\u00a0234", "1\u202f234\u202f567"], [1234.5, 1234, 1234567]),
        (["1'234.5", "1’234"], [1234.5, 1234]),
        (["12,34,567"], [1234567]),
        (["7.1%", "-3 %", "100%"], [0.071, -0.03, 1]),
        (["−1.5", "–2", "1e−3", "+4", "(5.5)"], [-1.5, -2, 0.001, 4, -5.5]),
        (["۱۲٫۵", "۱٬۲۳۴", "٣", "۵٪", "１２"], [12.5, 1234, 3, 0.05, 12]),
        (["$1,234.50", "-$3", "4 €"], [1234.5, -3, 4]),
        (["TRUE", "false"], [1, 0]),
        (["1", "NA", "n/a", ".", "..", "-", "#N/A", "NaN", "…", "—", ":"], [1] + [np.nan] * 10),
        (
            ["0.1", "5e-324", "1.7976931348623157e+308", "0.30000000000000004"],
            [0.1, 5e-324, np.finfo(float).max, 0.1 + 0.2],
        ),
    ],
)
def test_spellings(read, cells, values, separator):
    assert_array_equal(read(column(cells, separator)).columns["y"], values)


@pytest.mark.parametrize(
    ("cells", "separator", "with_point", "with_comma"),
    [
        (["1,234", "2,345"], ",", [1234, 2345], [1.234, 2.345]),
        (["1.234", "2.345"], ";", [1.234, 2.345], [1234, 2345]),
        (["1.120", "963"], "\t", [1.12, 963], [1120, 963]),
    ],
)
def test_a_doubtful_mark_needs_the_option(read, cells, separator, with_point, with_comma):
    text = column(cells, separator)
    with pytest.raises(DataError, match=r"line 2, column 'y'.*could be.*data.decimal"):
        read(text)
    assert read(text, decimal=".").columns["y"].tolist() == with_point
    assert read(text, decimal=",").columns["y"].tolist() == with_comma


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("t;y;z\n0;1.234;0,5\n", [1234]),
        ("t\ty\tz\n0\t1.234\t0,5\n", [1234]),
        ("t;y;z\n0;1.234;0.5\n", [1.234]),
        ('t,y,z\n0,"1,234",0.5\n', [1234]),
        ('t,y\n0,"1,120"\n1,963\n', [1120, 963]),
        ("t,y\n0,1.234\n1,2\n", [1.234, 2]),
        ("y\n1,5\n2,25\n", [1.5, 2.25]),
    ],
)
def test_the_rest_of_the_table_settles_the_mark(read, text, values):
    assert read(text).columns["y"].tolist() == values


@pytest.mark.parametrize("cell", ["abc", "1_000", "0x10", "1.2.3", "12 34", "10²", "5 kg", "#DIV/0!", "--5", "2,5"])
def test_text_among_numbers(read, cell):
    with pytest.raises(DataError, match=r"table.csv, line 3, column 'y': .* is not a number"):
        read(column(["1.5", cell, "2"]))


@pytest.mark.parametrize("cell", ["inf", "-Infinity", "∞", "1e999"])
def test_infinite_values(read, cell):
    with pytest.raises(DataError, match=r"line 3, column 'y': .* is infinite"):
        read(column(["1", cell, "2"]))


def test_only_the_rows_chosen_are_read(read):
    text = "id,year,y\nA,1999,oops\nA,2000,1\nB,never,inf\n"
    assert read(text, where={"id": "A"}, from_=2000).columns["y"].tolist() == [1]


def test_rows_that_require_drops_need_hold_no_numbers(read):
    assert read("t,y,z\n0,pending,\n1,1.5,7\n", require=["z"]).columns["y"].tolist() == [1.5]
