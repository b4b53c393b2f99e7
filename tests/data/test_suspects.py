"""Missing codes, flags and slips: what is read as what, and what gets a warning."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from ssm import DataError, RunWarning

pytestmark = pytest.mark.usefixtures("either_reader")
nan = np.nan


def column(*cells):
    return "t,y\n" + "".join(f'{i},"{cell}"\n' for i, cell in enumerate(cells))


@pytest.mark.parametrize("code", [-99.99, -999, -9999, 9999, 999.9, -9, 99, 1e20, -32768])
def test_a_code_far_from_the_rest_is_named_and_kept(read, code):
    text = column(1.5, code, 2.5, 2)
    with pytest.warns(RunWarning, match=r"line 3: column 'y' has .* set data.missing: \["):
        assert read(text).columns["y"][1] == code
    assert_array_equal(read(text, missing=[code]).columns["y"], [1.5, nan, 2.5, 2])
    assert not read(text, missing={"y": []}).reading.notes


@pytest.mark.parametrize("cells", [(998, 999, 950), (-99, -80, 40), (97, 99, 98.5, 90), (-1, 0, 1, 1), (1, 2, 500)])
def test_ordinary_numbers_are_no_codes(read, cells):
    assert not read(column(*cells)).reading.notes


def test_missing_values_leave_times_and_other_columns_alone(read):
    text = "t,y,z\n0,0,0\n1,x,-99.9900\n2,3,4\n"
    table = read(text, ["y", "z"], missing=[0, "X", "-99.99"])
    assert_array_equal([table.time, *table.columns.values()], [[0, 1, 2], [nan, nan, 3], [nan, nan, 4]])
    assert read(text, ["z"], missing={"y": [0], "Z": -99.99}).columns["z"][0] == 0
    with pytest.raises(DataError, match=r"data.missing.yy: .* Did you mean 'y'"):
        read(text, missing={"yy": [0]})
    assert np.isnan(read(pd.DataFrame({"y": np.float32([1, -99.99])}), missing=[-99.99]).columns["y"][1])
    assert np.isnan(read("y\n***\n1\n2\n", missing="***").columns["y"][0])


@pytest.mark.parametrize("cell", ["4.3 b", "4.3 bep", "4.3p", "4.3 (r)", "4.3[e]", "4.3*", "4.3 E", "4,3 d"])
def test_flags(read, cell):
    table = read(column(1, cell, ": c"))
    assert_array_equal(table.columns["y"], [1, 4.3, nan])
    assert "flags after numbers were ignored, 2 in all" in table.reading.notes[0]


@pytest.mark.parametrize(
    "cell", ["5k", "5 k", "3 M", "3 m", "5b", "5 B", "5 bn", "2 cr", "5 (m)", "5 T", "1e", "7 psi"]
)
def test_a_multiplier_is_no_flag(read, cell):
    with pytest.raises(DataError, match=r"line 3, column 'y': .* is not a number"):
        read(column(1, cell, 2))


@pytest.mark.parametrize("row", ["oops,oops", "Break in series", "Total,5", "\nBreak in series,\n", "2oo2,3"])
def test_a_row_among_the_data_stays_an_error(read, row):
    with pytest.raises(DataError, match=r"line [45], column 'year'"):
        read(f"year,y\n2000,1\n2001,2\n{row}\n2003,4\n2004,5\n")


def test_zeros_that_are_readings(read):
    assert not read("t,dose,y\n0,5,0\n1,0,3\n2,0,0\n3,0,2\n").reading.notes


def test_a_label_that_nearly_repeats_another(read):
    path = Path(__file__).parents[1] / "cases" / "tables" / "panel-label-period.csv"
    for options in ({"series": "country"}, {"where": {"country": "France"}}):
        with pytest.warns(RunWarning, match=r"""'France.' is nearly 'France'.*\["France", "France."\]"""):
            read(path, ["gdp"], **options)
    table = read(path, ["gdp"], where={"country": ["France", "France."]})
    assert (len(table), table.reading.notes) == (6, [])


@pytest.mark.parametrize(
    ("usual", "other", "year", "warns"),
    [
        ("Germany", "Gemrany", 4, True),
        ("Côte d'Ivoire", "Cote dIvoire", 4, True),
        ("Gambia", "Zambia", 3, False),
        ("plot 11", "plot 12", 4, False),
        ("1.5 mg", "15 mg", 4, False),
    ],
)
@pytest.mark.filterwarnings("ignore:.*is nearly")
def test_slips_and_labels_that_merely_look_alike(read, usual, other, year, warns):
    text = "id,t,y\n" + "".join(f"{usual},{t},1\n" for t in (1, 2, 3)) + f"{other},{year},1\n"
    assert len(read(text, series="id").reading.doubts) == warns


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t,y\noops,1.5\n1,2\n", "line 2: 'oops' is no time"),
        ("t,y\n0,1\n\noops,oops\n2,3\n", "of 2 tables, table 1 was read"),
        ("year,month,y\n2001,12,1\n2002,1,2\n", r"set data.time: \[year, month\]"),
        ("y,obs\n1,200112\n2,200201\n", "set data.time: obs and data.date_format: '%Y%m'"),
        ("y,Jahr,Monat\n1,2001,Dezember\n2,2002,Januar\n", r"set data.time: \[Jahr, Monat\]"),
    ],
)
def test_what_may_have_been_lost_is_said(read, text, message):
    with pytest.warns(RunWarning, match=message):
        read(text)
