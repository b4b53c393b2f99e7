"""One table in each format, written by another library than the one that reads it wherever there is one."""

import bz2
import datetime
import gzip
import io
import lzma
import re
import sys
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest
import xlwt
from numpy.testing import assert_array_equal
from pyarrow import parquet

from ssm import DataError
from ssm.data.formats import packed

DAYS = np.array(["2001-01-31", "2001-02-28", "2001-01-31"], "M8[us]")
FRAME = pd.DataFrame({"id": ["Côte", "Côte", "Peru"], "date": DAYS, "y": [0.0, np.nan, -2.5]})
CSV = FRAME.to_csv(index=False).encode()


def zipped(**members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def xls(path):
    book = xlwt.Workbook()
    sheet, dated = book.add_sheet("Data"), xlwt.easyxf(num_format_str="YYYY-MM-DD")
    for row, cells in enumerate([FRAME.columns, *FRAME.astype(object).values], 2):
        for column, cell in enumerate(cells, 1):
            if cell == cell:
                sheet.write(row, column, cell, *[dated] * isinstance(cell, datetime.date))
    book.save(path)


WRITERS = {
    "gzip": lambda path: path.write_bytes(gzip.compress(CSV)),
    "bzip2": lambda path: path.write_bytes(bz2.compress(CSV)),
    "xz": lambda path: path.write_bytes(lzma.compress(CSV)),
    "zip": lambda path: path.write_bytes(zipped(**{"__MACOSX/._a.csv": b"\0\5", "a.csv": CSV, "read.me": "Made up"})),
    "Parquet": FRAME.to_parquet,
    "Parquet with an index": FRAME.set_index(["id", "date"]).to_parquet,
    "Feather": FRAME.to_feather,
    "Stata 114": lambda path: FRAME.to_stata(path, write_index=False, convert_dates={"date": "td"}),
    "Stata 118": lambda path: pyreadstat.write_dta(FRAME, path),
    "SPSS": lambda path: pyreadstat.write_sav(FRAME, path),
    "SPSS, compressed": lambda path: pyreadstat.write_sav(FRAME, path, compress=True),
    "SAS transport": lambda path: pyreadstat.write_xport(FRAME, path),
    "ods": lambda path: FRAME.to_excel(path.with_suffix(".ods"), index=False) or path.with_suffix(".ods").rename(path),
    "xls": xls,
    "merged xlsx": lambda path: FRAME.set_index(["id", "date"]).to_excel(path, engine="openpyxl"),
}
if hasattr(pyreadstat, "write_sas7bdat"):
    WRITERS["SAS"] = lambda path: pyreadstat.write_sas7bdat(FRAME, path)


@pytest.fixture(params=WRITERS)
def content(request, tmp_path):
    WRITERS[request.param](tmp_path / "written.xlsx")
    return (tmp_path / "written.xlsx").read_bytes()


def test_each_format_bare_and_packed(read, content):
    for data in (content, zipped(inner=content)):
        table = read(data, series="id")
        assert (table.series.tolist(), table.starts.tolist()) == (["Côte", "Peru"], [0, 2, 3])
        assert_array_equal(table.time, DAYS, strict=True)
        assert_array_equal(table.columns["y"], FRAME["y"])


def test_a_file_cut_short_is_refused(read, content):
    with pytest.raises(DataError, match=r"^table.csv"):
        read(content[: len(content) * 3 // 4], series="id")


@pytest.mark.parametrize("write", [pyreadstat.write_dta, pyreadstat.write_sav])
def test_value_labels_name_series_but_leave_numbers_alone(read, tmp_path, write):
    frame = pd.DataFrame({"land": [1, 2], "year": [2001, 2001], "y": [1, 2]})
    write(frame, tmp_path / "a", variable_value_labels={"land": {1: "Peru", 2: "Chad"}, "y": {1: "low"}})
    table = read(tmp_path / "a", series="land")
    assert (table.series.tolist(), table.columns["y"].tolist()) == (["Chad", "Peru"], [2, 1])
    assert [read(tmp_path / "a", where={"land": land}).columns["y"].item() for land in ("Chad", 2)] == [2, 2]


def xls_with_error(error):
    book, file = xlwt.Workbook(), io.BytesIO()
    sheet = book.add_sheet("Data")
    for row, cell in ((1, "y"), (2, 1.5), (4, 2.5)):
        sheet.write(row, 1, cell)
    sheet.row(3).set_cell_error(1, error.replace("#N/A", "#N/A!"))
    book.save(file)
    return file.getvalue()


def ods_with_error(error, attributes):
    file = io.BytesIO()
    pd.DataFrame({"y": [1.5, 7, 2.5]}).to_excel(file, engine="odf", index=False, startrow=1)
    with zipfile.ZipFile(file) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    cell = f'<table:table-cell table:formula="of:=1/0" {attributes}><text:p>{error}</text:p>'
    parts["content.xml"] = re.sub(rb"<table:table-cell [^>]*><text:p>7.0</text:p>", cell.encode(), parts["content.xml"])
    return zipped(**parts)


@pytest.mark.parametrize(
    "write",
    [
        xls_with_error,
        lambda error: ods_with_error(error, 'office:value-type="string" office:string-value=""'),
        lambda error: ods_with_error(error, 'office:value-type="float" office:value="0"'),
    ],
)
def test_an_error_in_a_cell_is_not_taken_for_missing_or_zero(read, write):
    with pytest.raises(DataError, match=r"row 4, column 'y': '#DIV/0!' is not a number.*data.missing"):
        read(write("#DIV/0!"))
    assert_array_equal(read(write("#DIV/0!"), missing=["#DIV/0!"]).columns["y"], [1.5, np.nan, 2.5])
    assert_array_equal(read(write("#N/A")).columns["y"], [1.5, np.nan, 2.5])


def test_merged_headings(read, tmp_path):
    columns = pd.MultiIndex.from_product([["gdp", "jobs"], ["US", "FR"]])
    frame = pd.DataFrame(np.arange(8).reshape(2, 4), pd.Index([2001, 2002], name="year"), columns)
    frame.to_excel(tmp_path / "a.xlsx")
    table = read(tmp_path / "a.xlsx", columns={"y": "jobs FR"})
    assert (table.time.tolist(), table.columns["y"].tolist()) == ([2001, 2002], [3, 7])
    with pytest.raises(DataError, match="Did you mean 'gdp "):
        read(tmp_path / "a.xlsx", columns={"y": "gdp"})


def test_the_member_of_a_zip(read):
    content = zipped(**{"about.csv": "a,b\n1,2\n", "data/old.csv": "t,y\n0,1\n", "data/new.csv": "t,y\n0,2\n"})
    table = read(content)
    assert table.place(0) == "table.csv, member 'data/old.csv', line 2"
    assert "and not about.csv, data/new.csv" in table.reading.notes[0]
    assert [read(content, table=name).columns["y"].item() for name in ("data/new.csv", "new.csv")] == [2, 2]
    with pytest.raises(DataError, match=r"data.table: .* Did you mean 'data/new.csv'"):
        read(content, table="data/now.csv")
    with pytest.raises(DataError, match=r"member 'b', line 3: there are 3 cells"):
        read(zipped(a="a,b\n1,2\n", b="t,y\n0,1\n1,2,3\n"))


@pytest.mark.parametrize(
    ("kind", "module", "extra"), [("Parquet", "pyarrow", "arrow"), ("SPSS", "pyreadstat", "readstat")]
)
def test_a_missing_library_is_named(read, tmp_path, monkeypatch, kind, module, extra):
    WRITERS[kind](tmp_path / "a")
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(DataError, match=rf"pip install 'ssm-spec\[{extra}\]'"):
        read(tmp_path / "a")


def test_limits_apply_to_the_unpacked_content(read, tmp_path, monkeypatch):
    monkeypatch.setattr(packed, "MAX_UNPACKED", 2**20)
    text, zeros = b"y\n" + b"0\n" * 2**20, pd.DataFrame({"y": np.zeros(2**18)})
    pyreadstat.write_sav(zeros, tmp_path / "a.sav", compress=True)
    zeros.to_feather(tmp_path / "a.feather")
    parquet.write_table(pa.table({"y": [np.zeros(2**18)]}), tmp_path / "a.parquet")
    for data in (gzip.compress(text), zipped(a=text), zeros.to_parquet(), *tmp_path.glob("a.*")):
        with pytest.raises(DataError, match="unpacks past the limit"):
            read(data)
    with pytest.raises(DataError, match="packed within two other files"):
        read(gzip.compress(gzip.compress(gzip.compress(CSV))))
