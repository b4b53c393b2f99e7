"""Tables laid out as their publishers write them, with made-up numbers."""

# ruff: noqa: E501

import re
import warnings
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from ruamel.yaml import YAML

from ssm import DataError

pytestmark = pytest.mark.usefixtures("either_reader")

CASES = Path(__file__).parents[2] / "cases" / "tables"
nan = np.nan
MONTHS = "Jan,Feb,Mar,Apr,May,Jun,Jul,Aug,Sep,Oct,Nov,Dec"


def months(first, count):
    return np.datetime64(first) + np.arange(count)


def dates(text):
    return np.array(text.split(), "M8")


NOVEMBER = months("2001-11", 3)
BY_MONTH = {"time": 1, "date_format": "%Y%m"}
STARS = {"missing": ["***"]}
ANOMALIES = [*range(11, 23), *range(21, 33), 31, 32, 33]
YEARS, FLOW = [2001, 2002, 2003], [1.5, 2.5, 2]
# A file or its text, the options, the column, and its right times and values.
TABLES = {
    "transform-row.csv": ({"time": "sasdate", "date_format": "%m/%d/%Y"}, "OUTPUT", months("2001-01", 4), [41.5, 41.9, 42.4, 42.2]),
    "sentinel-missing.txt": ({"missing": [-99.99], "time": [1, 2]}, "average", months("2001-11", 5), [201.1, 202.4, nan, 203.3, 204]),
    "dose-rows.txt": ({"missing": {"DV": [0]}}, "DV", [0, 2, 12, 24], [nan, 11.5, nan, 14.5]),
    "unnamed-time-yyyymm.csv": (BY_MONTH, "Market", dates("2001-11 2001-12 2002-02 2002-03"), [1.1, -0.4, 2.3, 0.7]),
    "two-blocks-unnamed-time.csv": (BY_MONTH, "Market", months("2001-11", 4), [1.1, -0.4, 2.3, 0.7]),
    "three-row-header.csv": ({"time": "Date"}, "Close", dates("2002-01-03 2002-01-04 2002-01-07"), [10.5, 10.7, 10.4]),
    "year-month-columns.csv": ({"time": ["year", "month"]}, "average", months("2001-11", 4), [201.1, 202.4, 202.8, 203.3]),
    "year-period-columns.csv": ({"time": ["year", "period"], "frequency": "month"}, "value", months("2001-11", 4), [4.1, 4.2, 4.3, 4.4]),
    "year-monthname-unnamed.csv": ({"time": [1, 2]}, "Price index", months("2001-11", 5), [101, 101.5, 101.5, 101.9, nan]),
    "stacked-frequencies.csv": ({"time": 1, "frequency": "month"}, "Made-up rate: %", months("2002-10", 3), [3.6, 3.7, 3.8]),
    "metadata-below-header.csv": ({"time": 1}, "Indice fictif", NOVEMBER, [101.75, 102.25, 103.5]),
    "months-across-stars.csv": (STARS, "value", months("2001-01", 27), np.divide(ANOMALIES, 100)),
    "months-across-stars.csv ": (STARS, "J-D", YEARS, [0.17, 0.27, nan]),
    "packed-keys-flags.tsv": ({}, "A,PC,AA", [*YEARS, 2004], [4.1, 4.3, nan, 4.8]),
    "packed-keys-flags.tsv ": ({}, "A,PC,CC", [*YEARS, 2004], [nan, 2.2, 2.3, 2.4]),
    "legend-below.xlsx": ({}, "Northland", YEARS, [nan, 4.5, 4.25]),
    "short-header.csv": ({"time": [1, 2]}, "column 4", months("2001-11", 2), [201.1, 202.4]),
    **{name: ({}, "flow", YEARS, FLOW) for name in ("plain.csv.gz", "plain.dta", "plain.parquet")},
    "bank-style.zip": ({}, "FL.OW", YEARS, FLOW),
}  # fmt: skip
TEXTS = {
    "factors and codes": (
        "sasdate,GDP,CONS\nfactors,0,1\ntransform,5,5\n3/1/2001,1.5,7\n6/1/2001,2.5,8\n9/1/2001,2,9\n",
        {"time": "sasdate", "date_format": "%m/%d/%Y"}, "GDP", dates("2001-03 2001-06 2001-09"),
    ),
    "a central bank's key and flags": (
        '"";AB.D.USD;AB.D.USD_FLAGS\n"";Ein Kurs / 1 EUR = ... USD;\nEinheit;USD;\nDezimalstellen;4;\n'
        'Stand vom;02.01.2002 16:00:00 Uhr;\n2001-11;1,5;\n2001-12;2,5;Vorläufig\n2002-01;2;\n"";Bemerkung: neu ab 2002.\n',
        {}, "AB.D.USD", NOVEMBER,
    ),
    "a header of five rows": (
        "Data Source in SDW: here\n,EXR.M.A\n,A rate\nCollection:,Average (A)\nPeriod\\Unit:,[USD]\n2002Jan,2\n2001Dec,2.5\n2001Nov,1.5\n",
        {}, "EXR.M.A", NOVEMBER,
    ),
    "a code in the second row": (
        'Title,A rate\nCDID,ABCD\nRelease date,15-03-2003\nImportant notes,\n2001,1.5\n2002,2.5\n2003,2\n2003 Q1,7\n',
        {"time": 1, "frequency": "year"}, "ABCD", YEARS,
    ),
    "series metadata with dates in it": (
        ",A rate;  Persons\nUnit,Percent\nSeries Start,Nov-2001\nNo. Obs,3\nSeries ID,A123X\nNov-2001,1.5\nDec-2001,2.5\nJan-2002,2\n",
        {"time": 1}, "A123X", NOVEMBER,
    ),
    "two tickers": (
        "Price,Close,Close,Open,Open\nTicker,AB,XY,AB,XY\nDate,,,,\n2001-11-01,9,1.5,9,9\n2001-12-01,9,2.5,9,9\n2002-01-01,9,2,9,9\n",
        {}, "Close XY", NOVEMBER,
    ),
    "SDMX": (
        "DATAFLOW,LAST UPDATE,freq,TIME_PERIOD,OBS_VALUE,OBS_FLAG\n"
        + "".join(f"E:A(1.0),01/02/24 23:00:00,{row}\n" for row in ("A,2001,9,", "M,2001-11,1.5,b", "M,2001-12,2.5,", "M,2002-01,2,p")),
        {"time": "TIME_PERIOD", "frequency": "month"}, "OBS_VALUE", NOVEMBER,
    ),
    "padded tabs": (
        "series_id     \tyear\tperiod\t  value\tfootnote_codes\n"
        + "".join(f"AB1  \t{row}\t\n" for row in ("2001\tQ04\t  1.5", "2001\tQ05\t  9", "2002\tQ01\t  2.5", "2002\tQ02\t  2(P)")),
        {"time": ["year", "period"], "frequency": "quarter"}, "value", dates("2001-10 2002-01 2002-04"),
    ),
    "German months, and each year once": (
        "Tabelle 1\n;;Index\n;;2000=100\n2001;Dezember;1,5\n2002;Februar;2,5\n;März;2\n______\n© Ein Amt, 2002\n",
        {"time": [1, 2]}, "Index", dates("2001-12 2002-02 2002-03"),
    ),
    "French months": ("mois;y\ndéc. 2001;1,5\nfévrier 2002;2,5\naoût 2002;2\n", {"time": "mois"}, "y", dates("2001-12 2002-02 2002-08")),
    "French quarters": ("date;y\n2001-T4;1,5\nT1 2002;2,5\n2e trimestre 2002;2\n", {}, "y", dates("2001-10 2002-01 2002-04")),
    "Spanish days": ("date,y\n1 de enero de 2001,1.5\n2 ene 2001,2.5\n3 dic. 2001,2\n", {}, "y", dates("2001-01-01 2001-01-02 2001-12-03")),
    "short years in Italian": ("date,y\nnov-01,1.5\ndic-01,2.5\ngen-02,2\n", {"date_format": "%b-%y"}, "y", NOVEMBER),
    "a buoy": (
        "#YY  MM DD hh mm WSPD\n#yr  mo dy hr mn m/s\n2001 12 31 23 50  1.5\n2002 01 01 00 00  2.5\n2002 01 01 00 10  2.0\n",
        {"time": ["YY", "MM", "DD", "hh", "mm"]}, "WSPD", dates("2001-12-31T23:50 2002-01-01T00:00 2002-01-01T00:10"),
    ),
    "days of the year": (
        "-BEGIN HEADER-\nMissing: -999\n-END HEADER-\nYEAR,DOY,T2M\n2000,365,1.5\n2000,366,2.5\n2001,1,2\n",
        {"time": ["YEAR", "DOY"]}, "T2M", dates("2000-12-30 2000-12-31 2001-01-01"),
    ),
    "hours ending": ("date,hour,y\n2001-01-01,23,1.5\n2001-01-01,24,2.5\n2001-01-02,1,2\n", {"time": ["date", "hour"]}, "y", dates("2001-01-01T23 2001-01-02T00 2001-01-02T01")),
    "a date and a clock": ("Date;Time;y\n13/01/2001;17:24:00;1.5\n13/01/2001;5:25 PM;2.5\n14/01/2001;00:00;2\n", {"time": ["Date", "Time"]}, "y", dates("2001-01-13T17:24 2001-01-13T17:25 2001-01-14T00:00")),
    "weeks": ("year,week,y\n2020,52,1.5\n2020,53,2.5\n2021,1,2\n", {"time": ["year", "week"]}, "y", dates("2020-12-21 2020-12-28 2021-01-04")),
    "quarters without a heading": (",,y\n2001,3,1.5\n2001,4,2.5\n2002,1,2\n", {"time": [1, 2]}, "y", dates("2001-07 2001-10 2002-01")),
    "months across, with halves": (f"Year,{MONTHS},HALF1,HALF2\n2001,,,,,,,,,,,1.5,2.5,,9\n2002,2,,,,,,,,,,,,,\n", {}, "value", NOVEMBER),
    "months across, by element": (
        f"element,year,{MONTHS}\nrain,2001{',' * 11}1.5,2.5\nsun,2001{',9' * 12}\nrain,2002,2{',' * 11}\n", {}, "rain", NOVEMBER,
    ),
    "quarters across": ("Jahr,Q1,Q2,Q3,Q4\n2001,1.5,2.5,2,\n", {}, "value", dates("2001-01 2001-04 2001-07")),
    "months down": ("month,2001,2002\nJan,1.5,2\nFeb,2.5,\n", {"require": ["value"]}, "value", dates("2001-01 2001-02 2002-01")),
    "years over quarters": (
        "Table 1\nLine,,2001,2001,2002,2002\nLine,,Q3,Q4,Q1,Q2\n1,GDP,1.5,2.5,2,9\n2,Imports,7,7,7,7\n", {"to": "2002Q1"}, "GDP", dates("2001-07 2001-10 2002-01"),
    ),
    "flags in columns of their own": (
        "A rate\n\nTIME,2001,,2002,,2003,\nGEO (Labels),,,,,,\nNorth,1.5,b,2.5,,2,p\nSouth,:,,7,,8,\n\nSpecial value\n:,not available\nb,break in time series\n",
        {}, "North", YEARS,
    ),
    "a numbered legend": ("year,y\n2001,1.5\n2002,2.5*\n2003 (p),2\n\n1,Estimated\n-99,no figure\np,provisional\n", {}, "y", YEARS),
    "a second simulation": (
        "TABLE NO.  1\n ID TIME DV\n 1 0 9\n 1 1 9\nTABLE NO.  2\n ID TIME DV\n 1 0 1.5\n 1 1 2.5\n 1 2 2\n", {"table": 2}, "DV", [0, 1, 2],
    ),
    "a table of the station first": ("latitude,longitude,elevation\n52.5,13.4,38\n\ntime,y\n2001,1.5\n2002,2.5\n2003,2\n", {}, "y", YEARS),
    "side by side": ("Title,,,,\nyear,y,,year,y\n1990,9,,2001,1.5\n1991,9,,2002,2.5\n,,,2003,2\n", {"table": 2}, "y", YEARS),
    "a row for the dates' heading": ("Close,Open,Price\nAB,AB,Ticker\n,,Date\n1.5,9,2001-11-01\n2.5,9,2001-12-01\n2,9,2002-01-01\n", {"time": "Date"}, "Close", NOVEMBER),
    "a header on each page": ("year,y\n2001,1.5\nyear,y\n2002,2.5\nyear,y\n2003,2\n", {}, "y", YEARS),
    "two wide tables": ("Levels\nname,2001,2002,2003\nz,7,8,9\n\nRates\nname,2001,2002,2003\ny,1.5,2.5,2\n", {}, "y", YEARS),
    "hours in digits": ("ID;MESS_DATUM;y\n44;2001013123;1.5\n44;2001020100;2.5\n44;2001020101;2\n", {"time": "MESS_DATUM", "date_format": "%Y%m%d%H"}, "y", dates("2001-01-31T23 2001-02-01T00 2001-02-01T01")),
    "minutes in digits": ("START,y\n200101312330,1.5\n200102010000,2.5\n200102010030,2\n", {"time": 1, "date_format": "%Y%m%d%H%M"}, "y", dates("2001-01-31T23:30 2001-02-01T00:00 2001-02-01T00:30")),
    "months saved as floats": ("year,month,y\n2001.0,11.0,1.5\n2001.0,12.0,2.5\n2002.0,1.0,2\n", {}, "y", NOVEMBER),
    "quarters saved as floats": (",,y\n2001.0,3.0,1.5\n2001.0,4.0,2.5\n2002.0,1.0,2\n", {"time": [1, 2]}, "y", dates("2001-07 2001-10 2002-01")),
    "Dutch periods": ("ID;Perioden;y\n0;2001MM11;1.5\n1;2001MM12;2.5\n2;2001KW04;9\n3;2001JJ00;9\n4;2002MM01;2\n", {"time": "Perioden", "frequency": "month"}, "y", NOVEMBER),
    "a row of widths": ("site\tdate\ty\n15s\t20d\t14n\nA\t2001-11-01\t1.5\nA\t2001-12-01\t2.5\nA\t2002-01-01\t2\n", {}, "y", NOVEMBER),
    "flags without a space": ("year,y\n2001,1.5#\n2002,2.5E\n2003,2\n", {}, "y", YEARS),
    "no header": ("2001;11;  1.5;1\n2001;12;  2.5;1\n2002;01;  2.0;1\n", {"time": [1, 2]}, "column 3", NOVEMBER),
    "no header, and aligned": ("2001 11  1.5\n2001 12  2.5\n2002 01  2.0  *\n", {"time": [1, 2]}, "column 3", NOVEMBER),
    "no header, under comments": ("% Made up, by month\n% Year, Month, Anomaly, Unc., Trend\n 2001 11 1.5\n 2001 12 2.5\n 2002  1 2\n", {"time": [1, 2]}, "column 3", NOVEMBER),
    "R's row names": ('"year" "y"\n"1" 2001 1.5\n"2" 2002 2.5\n"3" 2003 2\n', {"time": 2}, "column 3", YEARS),
    "a grid without a header": (
        f" 2001 2002\n 2001{' -99.99' * 10} 1.5 2.5\n 2002 2{' -99.99' * 11}\n -99.99\n Made-up index 3.4\n see the notes\n", {"missing": [-99.99]}, "value", NOVEMBER,
    ),
    "the year's mean headed YEAR": (f",{MONTHS},YEAR\n2001{',' * 11}1.5,2.5,9.1\n2002,2{',' * 12}\n", {}, "value", NOVEMBER),
    "a year before its first quarter": ("Period,y\n2001 Q4,1.5\n2002 Q1,2.5\nQ2,2\n", {"time": 1}, "y", dates("2001-10 2002-01 2002-04")),
    "a year above its months": ("Period,y\n2001,9\nNov,1.5\nDec,2.5\n2002,\nJan.,2\n", {"time": 1, "frequency": "month"}, "y", NOVEMBER),
    "Roman months across": (f"Rok;I;II;III;IV;V;VI;VII;VIII;IX;X;XI;XII\n2001{';' * 11}1,5;2,5\n2002;2{';' * 11}\n", {}, "value", NOVEMBER),
    "Roman months down": ("year,month,y\n2001,XI,1.5\n2001,XII,2.5\n2002,I,2\n", {}, "y", NOVEMBER),
    "merged years over Roman quarters": (",2001,,2002,,\n,III,IV,I,II,III\nGDP,9,1.5,2.5,2,9\n", {"from": "2001Q4", "to": "2002Q2"}, "GDP", dates("2001-10 2002-01 2002-04")),
    "years after a letter": ("Area,Item,Y2001,Y2001F,Y2002,Y2002F,Y2003,Y2003F\nPeru,Wheat,1.5,A,2.5,E,2,A\n", {}, "Wheat", YEARS),
    "settings above the header": ("Station,Oslo\nLatitude,59.9\nHeight,94\n\nyear,y\n2001,1.5\n2002,2.5\n2003,2\n", {"table": 1}, "y", YEARS),
}  # fmt: skip
EVERY = {name: (CASES / name.strip(), *rest) for name, rest in TABLES.items()}
EVERY |= {name: (*rest, FLOW) for name, rest in TEXTS.items()}


def is_right(table, times, values):
    return (
        table.time is not None
        and np.array_equal(table.time, times)
        and np.array_equal(table.columns["y"], values, True)
    )


@pytest.mark.parametrize("name", EVERY)
def test_with_its_options(read, name):
    data, options, column, times, values = EVERY[name]
    table = read(data, columns={"y": column}, **options)
    assert_array_equal(table.columns["y"], values)
    assert_array_equal(table.time, times)
    assert not table.reading.doubts


@pytest.mark.parametrize(
    "name", [name for name, case in EVERY.items() if {*case[1]} - {"table", "from", "to", "require"}]
)
def test_without_them_the_messages_lead_to_the_right_reading(read, name):
    data, _, column, times, values = EVERY[name]
    options = {}
    for _ in range(4):
        with warnings.catch_warnings(record=True, action="always") as caught:
            try:
                if is_right(read(data, columns={"y": column}, **options), times, values):
                    return
                said = " ".join(str(each.message) for each in caught)
            except DataError as error:
                said = str(error)
        offered = re.findall(r"data\.(\w+): (\[.*?\]|\{.*?\}|'.*?'|\".*?\"|\w+)", said)
        assert offered, f"misread with {options}: {said}"
        options |= {key: YAML(typ="safe").load(value) for key, value in reversed(offered)}
        if name == "a code in the second row" and "frequency" in options:
            options["frequency"] = "year"
    pytest.fail(f"{options} do not get past: {said}")


def test_check_shows_the_reading(cli):
    Path("model.yaml").write_text(
        "extends: nile\ndata: {time: sasdate, date_format: '%m/%d/%Y', columns: {volume: 2 * OUTPUT}}"
    )
    status, out, err = cli("check", "model.yaml", "--data", str(CASES / "transform-row.csv"))
    assert (status, err) == (0, "")
    assert re.search(r"header: +line 1\n +time: +column 'sasdate', from 2001-01-01 to 2001-04-01", out)
    assert re.search(r"line 3 +2001-01-01 +83\n.*line 6 +2001-04-01 +84.4\n", out, re.DOTALL)
    assert "line 2, under the header ('Transform:')" in out


def test_what_is_skipped_is_noted_with_its_lines(read):
    table = read("A title\nt,y\nunit,m\n0,1\n\n# checked\n1,2\n#again\n2,3\n\nSource: here\n")
    assert [table.place(row)[-1] for row in range(3)] == ["4", "7", "9"]
    assert table.reading.notes == [
        "Skipped as not data: line 1, above the header ('A title'); line 3, under the header ('unit'); "
        "line 11, below ('Source: here'); comments among the rows, 2 in all."
    ]


def test_a_short_header_is_refused_with_the_way_past_it(read):
    with pytest.raises(DataError, match=r"line 3: there are 6 cells, but the header has 5.*\{y: column 2\}"):
        read(CASES / "short-header.csv", ["average"])


@pytest.mark.parametrize("units", ["", ",kg,kg\n"])
def test_thirteen_columns_under_other_names_are_no_months(read, units):
    with pytest.raises(DataError, match="no column 'value'"):
        read(f"year,{','.join('abcdefghijkl')}\n{units}2001{',1.5' * 12}\n", ["value"])


@pytest.mark.parametrize("cells", [("2001 Q3", "Q4", "Q1"), ("2002 Q2", "Q1", "Q4"), ("2001 Jan", "Feb", "5k")])
def test_a_period_takes_no_year_from_a_row_that_it_does_not_adjoin(read, cells):
    with pytest.raises(DataError, match=f"line 4, column 'date': '{cells[2]}' is not a date"):
        read("date,y\n" + "".join(f"{cell},1.5\n" for cell in cells))


def test_a_mistyped_year_ends_no_grid(read):
    with pytest.raises(DataError, match=r"line 2.*'2oo2' is not a number"):
        read(f"2001{' 1.5' * 12}\n2oo2{' 2.5' * 12}\n", ["value"])


@pytest.mark.parametrize("page", [300, 500])
def test_a_header_of_years_on_each_page(read, page):
    rows = [
        "id,2001,2002,2003\n" * (i % page == 0) + f"{'NA' if i == 0 else f'S{i}'},{i}.5,2.5,3\n" for i in range(700)
    ]
    table = read("".join(rows), ["value"], series="id")
    assert (len(table.series), table.series[0], table.columns["value"].max()) == (700, "NA", 699.5)


def test_a_second_table_far_down_a_large_file(read):
    rows = "".join(f"{t},{t / 2}\n" for t in range(1000, 6000))
    text = f"t,y\n{rows}\nBy decade\nt,y\n{rows[:-12]}"
    assert [len(read(text, **options)) for options in ({}, {"table": 2})] == [5000, 4999]
    assert "The others are 2 (from line 5004)" in read(text).reading.notes[0]
    with pytest.raises(DataError, match="holds 2 tables"):
        read(text, table=3)
