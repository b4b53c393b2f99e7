import pytest

from ssm import DataError, SpecError

pytestmark = pytest.mark.usefixtures("either_reader")

PANEL = "id,code,year,y\nUS,1,2001,2\nNA,007,2000,3\nUS,1,2000,1\nNA,007,2001,4\nFR,10,2001,5\n"


@pytest.mark.parametrize(
    ("where", "values"),
    [
        ({"id": "US"}, [1, 2]),
        ({" ID": "us "}, [1, 2]),
        ({"id": "NA"}, [3, 4]),
        ({"code": 7}, [3, 4]),
        ({"code": "007"}, [3, 4]),
        ({"code": "1.0"}, [1, 2]),
        ({"id": ["US", "FR"], "code": 10}, [5]),
    ],
)
def test_where(read, where, values):
    assert read(PANEL, where=where).columns["y"].tolist() == values


def test_labels_typed_in_several_ways_are_one_unless_their_times_clash(read):
    text = "id,year,y\nd'Or,2000,1\nD’OR ,2001,2\nd'Or,2002,3\na,2000,4\nA,2000,5\n"
    assert read(text, where={"id": "d'Or"}).columns["y"].tolist() == [1, 2, 3]
    assert read(text, where={"id": "A"}).columns["y"].tolist() == [5]
    assert read(text, series="id").series.tolist() == ["A", "a", "d'Or"]


def test_a_panel_is_sorted_by_series_and_time(read):
    table = read(PANEL, series="id")
    assert table.series.tolist() == ["FR", "NA", "US"]
    assert table.starts.tolist() == [0, 1, 3, 5]
    assert table.columns["y"].tolist() == [5, 3, 4, 1, 2]
    assert table.place(3) == "table.csv, line 4"


def test_labels_are_integers_only_if_all_are(read):
    assert read(PANEL, series="code").series.tolist() == ["007", "1", "10"]
    assert read("id,y\n10,1\n9,2\n10,3\n", series="id").series.tolist() == [9, 10]


def test_series_without_times_keep_the_order_of_their_rows(read):
    assert read("id,y\nb,3\na,2\nb,1\n", series="id").columns["y"].tolist() == [2, 3, 1]


def test_from_and_to_include_whole_periods(read):
    text = "date,y\n2000-12-31,0\n2001-01-01,1\n2001-09-30 18:00,2\n2001-10-01,3\n"
    assert read(text, from_=2001, to="2001Q3").columns["y"].tolist() == [1, 2]
    assert read(text, to="2001-09-30 12:00").columns["y"].tolist() == [0, 1]
    assert read(PANEL, series="id", from_=2001, to="2001").columns["y"].tolist() == [5, 4, 2]


@pytest.mark.parametrize(
    ("section", "message"),
    [
        ({}, r"line 4: the time 2000 is a duplicate of line 3.*data.where: \{id: NA\}.*data.series: id"),
        ({"where": {"id": "USA"}}, "spec at data.where.id: no row .* has 'USA' .* Did you mean 'US'"),
        ({"where": {"id": ["US", "FRA"]}}, "Did you mean 'FR'"),
        ({"where": {"id": []}}, "is empty"),
        ({"where": {"cod": 1}}, "spec at data.where.cod: .* Did you mean 'code'"),
        ({"series": "idd"}, "spec at data.series: .* Did you mean 'id'"),
        ({"time": "yeer"}, "spec at data.time: .* Did you mean 'year'"),
        ({"series": "id", "require": ["yy"]}, "spec at data.require: .* Did you mean 'y'"),
        ({"from_": 2005}, "spec at data.from: .* no rows from 2005. Its times run from 2000 to 2001"),
        ({"to": "2001Q3"}, "spec at data.to: '2001Q3' is not a number"),
    ],
)
def test_faults(read, section, message):
    with pytest.raises(DataError, match=message):
        read(PANEL, **section)


def test_a_label_written_once_for_a_block_of_rows(read):
    text = "id,year,y\nA,2000,1\n,2001,2\n,2002,3\nB,2000,4\n,2001,5\n"
    assert read(text, where={"id": "B"}).columns["y"].tolist() == [4, 5]
    table = read(text, series="id")
    assert table.starts.tolist() == [0, 3, 5]
    assert table.reading.notes == ["Column 'id': empty cells repeat the one above, as merged cells do."]
    assert read("year,id,y\n2000,A,1\n,B,2\n2001,A,3\n,B,4\n", series="id").columns["y"].tolist() == [1, 3, 2, 4]


@pytest.mark.parametrize("rows", ["A,2000,1\nA,2001,2\n,2002,3", "A,2000,1\nB,2000,2\n,2000,3"])
def test_a_label_that_is_only_left_out_is_refused(read, rows):
    with pytest.raises(DataError, match="line 4, column 'id': the cell is empty"):
        read(f"id,year,y\n{rows}\n", series="id")


def test_the_spec_names_the_data_unless_it_is_replaced(read, tmp_path):
    nile = read(None, ["volume"], dataset="nile")
    assert (len(nile), nile.time[0], nile.columns["volume"][0]) == (100, 1871, 1120)
    assert len(read(PANEL, dataset="nile", where={"id": "US"})) == 2
    assert read(None, file=str(tmp_path / "table.csv"), series="id").source == "table.csv"
    with pytest.raises(SpecError, match=r"data.dataset: .* Did you mean 'nile'"):
        read(None, dataset="nil")
    with pytest.raises(DataError, match="there is no data"):
        read(None)
