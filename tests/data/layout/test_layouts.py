import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from ssm import DataError

pytestmark = pytest.mark.usefixtures("either_reader")

WORLD_BANK = """\ufeff"Data Source","World Development Indicators",

"Last Updated Date","2024-06-28",

"Country Name","Country Code","Indicator Name","Indicator Code","1999","2000","2001",
"Korea, Rep.","KOR","GDP (current US$)","NY.GDP.MKTP.CD","","1.5","2.5",
"Korea, Rep.","KOR","Population, total","SP.POP.TOTL","4","3","5",
"Namibia","NAM","GDP (current US$)","NY.GDP.MKTP.CD","7","8","9",
"""
DATABANK = """Series Name,Series Code,Country Name,Country Code,1999 [YR1999],2000 [YR2000],2001 [YR2001]
GDP (current US$),NY.GDP.MKTP.CD,"Korea, Rep.",KOR,..,1.5,2.5
GDP (current US$),NY.GDP.MKTP.CD,Namibia,NAM,7,8,9
"Population, total",SP.POP.TOTL,"Korea, Rep.",KOR,4,3,5
,,,,,,
,,,,,,
Data from database: World Development Indicators,,,,,,
Last Updated: 06/28/2024,,,,,,
"""
FRED_TEXT = """Title:               Gross Domestic Product
Series ID:           GDP
Units:               Billions of Dollars, Seasonally Adjusted
Date Range:          2001-01-01 to 2001-07-01
Notes:               The value of goods, and of services

DATE          VALUE
2001-01-01     1.5
2001-04-01       .
2001-07-01     3.0
"""


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("DATE,GDP\n2001-01-01,1.5\n2001-04-01,.\n2001-07-01,3\n", "GDP"),
        ("observation_date,GDP\n2001-01-01,1.5\n2001-04-01,\n2001-07-01,3\n", "GDP"),
        (FRED_TEXT, "VALUE"),
    ],
)
def test_fred(read, text, name):
    table = read(text, columns={"y": name})
    assert_array_equal(table.time, np.array(["2001-01", "2001-04", "2001-07"], "datetime64[us]"))
    assert_array_equal(table.columns["y"], [1.5, np.nan, 3])


@pytest.mark.parametrize("data", [WORLD_BANK, DATABANK, pd.read_csv(io.StringIO(WORLD_BANK), skiprows=4)])
class TestWorldBank:
    def test_each_indicator_is_a_column(self, read, data):
        table = read(data, where={"Country Code": "KOR"}, columns={"y": "`NY.GDP.MKTP.CD` / `SP.POP.TOTL`"})
        assert table.time.tolist() == [1999, 2000, 2001]
        assert_array_equal(table.columns["y"], [np.nan, 0.5, 0.5])

    def test_a_panel_in_which_one_country_lacks_an_indicator(self, read, data):
        columns = {"y": "GDP (current US$)", "z": "Population, total"}
        table = read(data, ["y", "z"], time="year", series="Country Name", from_=2000, columns=columns)
        assert table.series.tolist() == ["Korea, Rep.", "Namibia"]
        assert_array_equal(table.columns["y"], [1.5, 2.5, 8, 9])
        assert_array_equal(table.columns["z"], [3, 5, np.nan, np.nan])

    def test_otherwise_the_numbers_are_named_value(self, read, data):
        table = read(data, where={"Country Code": "NAM"}, columns={"y": "value"})
        assert table.columns["y"].tolist() == [7, 8, 9]

    def test_a_misspelt_indicator(self, read, data):
        with pytest.raises(DataError, match=r"Did you mean 'SP.POP.TOTL'.*'value'"):
            read(data, columns={"y": "`SP.POP.TOT`"})


@pytest.mark.parametrize("corner", ["", "variable", "year"])
def test_a_table_on_its_side(read, corner):
    table = read(f"Title\n{corner},2000,2001\ny,1,2\nz,3,4\n", ["y", "z"])
    assert (table.time.tolist(), table.columns["z"].tolist()) == ([2000, 2001], [3, 4])


def test_quarters_across_the_columns(read):
    assert read("name,2001Q4,2001Q3\ny,1,2\n").columns["y"].tolist() == [2, 1]


def test_years_may_name_ordinary_columns(read):
    assert read("t,2000,2001\n0,1,2\n1,3,4\n", columns={"y": "2001"}).columns["y"].tolist() == [2, 4]


def test_faults_give_the_line_and_the_year(read):
    with pytest.raises(DataError, match=r"line 3, under '2001', column 'y': 'oops' is not a number"):
        read("name,2000,2001\nz,1,2\ny,3,oops\n", ["z", "y"])
    with pytest.raises(DataError, match="line 3: 'y' is a duplicate of line 2"):
        read("name,2000,2001\ny,1,2\ny,3,4\n")
