import numpy as np
import pytest
from numpy.testing import assert_array_equal

from ssm import DataError, SpecError
from ssm.data.formats import text as delimited
from ssm.errors import RunWarning

pytestmark = pytest.mark.usefixtures("either_reader")

CLEAN = "year,y,z\n2000,1.5,7\n2001,,8\n2002,-3,9\n"
FORMS = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons": CLEAN.replace(",", ";"),
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "declared separator": "sep=:\n" + CLEAN.replace(",", ":"),
    "markdown": "| year | y | z |\n|---|---|---|\n| 2000 | 1.5 | 7 |\n| 2001 | | 8 |\n| 2002 | -3 | 9 |\n",
    "spaces": "year y z\n2000 1.5 7\n2001 NA 8\n2002 -3 9\n",
    "spaces and an empty cell": "year y z\n2000 1.5 7\n2001  8\n2002 -3 9\n",
    "aligned": "Output, net\n\nyear    y   z\n---- ---- ---\n2000  1.5   7\n2001        8\n2002   -3   9\n",
    "aligned labels": "land      year    y  z\nNew Land  2000  1.5  7\nNew Land  2001       8\n"
    "New Land  2002   -3  9\n",
    "numpy.savetxt": "# year y z\n2.0e+03 1.5 7\n2.001e+03 nan 8\n2.002e+03 -3 9\n",
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "doubled cr": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": CLEAN.rstrip(),
    "quoted": '"year","y","z"\n"2000","1.5","7"\n"2001","","8"\n"2002","-3","9"\n',
    "titles": "Output by year, and more\nUpdated,2020-01-01\n\n" + CLEAN,
    "padded titles": "y,,\n,,\n" + CLEAN,
    "units": CLEAN.replace("z\n", "z\n,(tonnes),%\n"),
    "notes": CLEAN + "\nSource: Statistics Office, 2020\n1) Provisional, see the text\n* revised\n",
    "note without a gap": CLEAN + "Figures for 2002 are provisional\n",
    "total": CLEAN + "Total,-1.5,24\n",
    "comments": "# made by a script\n" + CLEAN.replace("2001", "# a gap\n2001"),
    "empty rows": CLEAN.replace("2001", "\n,,\n  \n2001") + ",,\n\n",
    "empty columns": ",year,,y,z,\n,2000,,1.5,7,\n,2001,,,8,\n,2002,,-3,9,\n",
    "separators at the ends": "year,y,z\n2000,1.5,7,\n2001,,8,,\n2002,-3,9,\n",
    "ends left out": "year,z,y\n2000,7,1.5\n2001,8\n2002,9,-3\n",
    "stray spaces": " year , y\u00a0,z \n2000 , 1.5 ,7\n 2001, ,8\n2002,-3\u00a0, 9\n",
    "letter case": CLEAN.upper(),
    "any order": "z,y,year\n9,-3,2002\n7,1.5,2000\n8,,2001\n",
    "a cell of two lines": 'year,y,z,note\n2000,1.5,7,"a\nb"\n2001,,8,\n2002,-3,9,"say ""hi"""\n',
    "text in unused columns": "year,y,z,w,w\n2000,1.5,7,inf,\n2001,,8,oops,\n2002,-3,9,1,\n",
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
}


@pytest.mark.parametrize("form", FORMS)
def test_an_ordinary_file_reads_as_a_clean_one(read, form):
    table = read(FORMS[form], ["y", "z"])
    assert_array_equal(table.time, [2000.0, 2001.0, 2002.0], strict=True)
    assert_array_equal(table.columns["y"], [1.5, np.nan, -3])
    assert_array_equal(table.columns["z"], [7, 8, 9])


def test_rows_are_located_by_their_line(read):
    table = read("Title\n\nyear,y\n2001,1\n2000,2\n")
    assert [table.place(0), table.place(1)] == ["table.csv, line 5", "table.csv, line 4"]
    assert read('year,y,note\n2000,1,"a\nb"\n\n2001,2,\n').place(1) == "table.csv, line 5"


@pytest.mark.parametrize(
    ("encoding", "label"),
    [("cp1252", "Côte"), ("cp1251", "Россия"), ("cp1256", "عراق"), ("cp932", "日本"), ("mac_roman", "Côte")],
)
def test_a_code_page_is_found_from_the_labels_asked_for(read, encoding, label):
    content = f"id,year,y\n{label},2000,1\nX,2000,2\n".encode(encoding)
    assert read(content, where={"id": label}).columns["y"].tolist() == [1]
    assert read(content, series="id", encoding=encoding).series.tolist() == sorted([label, "X"])


def test_series_names_from_a_guessed_code_page_come_with_a_warning(read):
    with pytest.warns(RunWarning, match="data.encoding"):
        table = read("id,year,y\nCôte d'Ivoire,2000,1\n".encode("cp1252"), series="id")
    assert table.series.tolist() == ["Côte d'Ivoire"]


def test_one_stray_byte_does_not_garble_utf8(read):
    content = "id,year,y\nCôte,2000,1\nCôte,2001,1\nCôte,2002,1\n".encode() + b"C\xf4te,2003,1\n"
    assert read(content, series="id").series.tolist() == ["Côte"]


def test_a_wrong_encoding_is_reported(read):
    with pytest.raises(DataError, match=r"line 2.*not valid utf-8.*data.encoding"):
        read(b"id,y\nC\xf4te,1\n", encoding="utf-8")
    with pytest.raises(SpecError, match=r"data.encoding: 'hex' is not a text encoding"):
        read("y\n1\n", encoding="hex")


def test_without_times_every_row_is_a_step(read):
    table = read("y,z\n1,2\n,\n3,4\n")
    assert table.time is None
    assert_array_equal(table.columns["y"], [1, np.nan, 3])
    with pytest.warns(RunWarning, match="line 3"):
        assert_array_equal(read("y\n1\n\n#N/A\n3\n\n").columns["y"], [1, np.nan, np.nan, 3])


@pytest.mark.parametrize("label", ["Venezuela (Bolivarian Republic of)", "Total", "Source A", "#1", "China: Macao"])
def test_a_last_row_is_not_taken_for_a_note(read, label):
    assert label in read(f"id,year,y,z\nA,2000,1,2\n{label},2000,3,\n", series="id").series


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("year,y\n2000,1\n2001,1,5\n2002,3\n", "line 3: there are 3 cells, but the header has 2"),
        ("year,y\n2000,1,5\n2001,1,5\n", "line 2: there are 3 cells"),
        ("year y z\n2000 1 2\n2001 100\n2002 33 4\n", "line 3: there are 2 cells between spaces"),
        ("year,y,Y ,y\n2000,1,2,3\n", "columns 2 and 4 are both named 'y'"),
        ("year,y\n2000,1\n2oo1,2\n", "line 3, column 'year': '2oo1' is not a number"),
        ("y\n1\n2\noops\n", "line 4, column 'y': 'oops' is not a number"),
        ("year,y\n2000,1\n,2\n", "line 3, column 'year': the cell is empty"),
        ("Title\nyear,yy\n2000,1\n", "no column 'y'. Did you mean 'yy'"),
        ("2000,1\n2001,2\n", "has no header"),
        ("year,date,y\n2000,2000-01-01,1\n", "year, date. Set data.time"),
    ],
)
def test_faults_are_located(read, text, message):
    with pytest.raises(DataError, match=message):
        read(text)


def test_comments_among_the_rows_are_left_to_pandas(read, monkeypatch):
    monkeypatch.setattr(delimited, "_read_any", None)
    table = read("t,y\n" + "".join(f"# batch {i}, checked\n{i},1.5\n\n" for i in range(12_000)) + "# end\n")
    assert (len(table), table.place(11_999)) == (12_000, "table.csv, line 36000")


def test_a_large_file_with_a_title_and_notes_is_left_to_pandas(read, monkeypatch):
    monkeypatch.setattr(delimited, "_read_any", None)
    values = np.random.default_rng(0).normal(size=15_000) * 10.0 ** np.linspace(-300, 300, 15_000)
    rows = "".join(f"{i},{value!r}\n" for i, value in enumerate(values.tolist()))
    table = read(f"Title\nt,y\n{rows}\nSource: random draws\n")
    assert_array_equal(table.columns["y"], values)
    assert table.place(14_999) == "table.csv, line 15002"


def test_three_decimals_throughout_are_left_to_pandas(read, monkeypatch):
    monkeypatch.setattr(delimited, "_read_any", None)
    values = np.random.default_rng(0).uniform(1, 99, 25_000).round(3)
    text = "t,y\n" + "".join(f"{i},{value:.3f}\n" for i, value in enumerate(values))
    assert_array_equal(read(text).columns["y"], values)
    with pytest.raises(DataError, match=r"could be .*data.decimal"):
        read(f"{text}25000,963\n")
