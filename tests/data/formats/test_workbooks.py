import datetime
import io
import zipfile

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_array_equal

from ssm import DataError
from ssm.data.formats import workbook as reader

ROWS = [["year", "y"], [2000, 1.5], [2001, 2.5]]
SHEET = "xl/worksheets/sheet1.xml"


def workbook(cells=None, **sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
        for place, value in (cells or {}).items():
            sheet[place] = value
    book.save(file)
    return file.getvalue()


def edited(content, old, new):
    file = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(content)) as source,
        zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as target,
    ):
        assert old in source.read(SHEET)
        for name in source.namelist():
            target.writestr(name, source.read(name).replace(old, new) if name == SHEET else source.read(name))
    return file.getvalue()


def test_a_sheet_as_people_lay_it_out(read):
    rows = [
        ["Output"],
        [],
        [None, "Date ", "Y", None, None],
        [None, datetime.date(2001, 2, 1), "#N/A"],
        [],
        [None, datetime.datetime(2001, 1, 2, 6), 1.234, None, "check this"],
        [None, "2001-03-01", "2,5"],
        [],
        ["Source: a survey"],
    ]
    table = read(workbook(Data=rows))
    assert_array_equal(table.time, np.array(["2001-01-02T06", "2001-02-01", "2001-03-01"], "datetime64[us]"))
    assert_array_equal(table.columns["y"], [1.234, np.nan, 2.5])
    assert table.place(0) == "table.csv, sheet 'Data', row 6"


def test_years_across_the_columns(read):
    table = read(workbook(Data=[["Updated", datetime.date(2020, 1, 1)], ["id", "name", 2000, 2001], ["A", "y", 1, 2]]))
    assert (table.time.tolist(), table.columns["y"].tolist()) == ([2000, 2001], [1, 2])


def test_the_sheet_with_the_columns_is_found(read):
    assert len(read(workbook(README=[["About this file"]], Empty=[], Annual=ROWS))) == 2


def test_several_likely_sheets_need_the_option(read):
    content = workbook(Old=ROWS[:2], **{"2020": ROWS})
    with pytest.raises(DataError, match=r"Old, 2020. Set data.sheet"):
        read(content)
    assert [len(read(content, sheet=sheet)) for sheet in ("old", 1, 2, 2020)] == [1, 1, 2, 2]
    with pytest.raises(DataError, match=r"spec at data.sheet: .* Did you mean 'Old'"):
        read(content, sheet="Olde")


def test_a_formula_gives_its_saved_result_and_is_never_taken_for_missing(read):
    content = workbook({"B3": "=B2*2"}, Data=ROWS)
    with pytest.raises(DataError, match=r"row 3, column 'y': '=B2\*2' is a formula"):
        read(content)
    assert read(edited(content, b"<v />", b"<v>3</v>")).columns["y"].tolist() == [1.5, 3]
    blank = edited(content, b'<c r="B3">', b'<c r="B3" t="str">')
    assert_array_equal(read(blank).columns["y"], [1.5, np.nan])


def test_an_error_is_not_taken_for_missing(read):
    with pytest.raises(DataError, match="row 3, column 'y': '#DIV/0!' is not a number"):
        read(workbook({"B3": "#DIV/0!"}, Data=ROWS))


@pytest.mark.parametrize("cells", [{"XFD1048576": 1}, {"XFD1": "note"}, {"A1048576": "note"}])
def test_one_far_away_cell(read, cells):
    assert read(workbook(cells, Data=ROWS)).columns["y"].tolist() == [1.5, 2.5]


def test_a_wrong_stated_size_loses_no_rows(read):
    assert len(read(edited(workbook(Data=ROWS), b"A1:B3", b"A1:A1"))) == 2


def test_limits(read, monkeypatch):
    content = workbook(Data=ROWS)
    with pytest.raises(DataError, match="limit of 100 times its size"):
        read(edited(content, b"<sheetData>", b"<sheetData>" + b" " * 2**23))
    with pytest.raises(DataError, match="XML entities"):
        read(edited(content, b"<worksheet", b'<!DOCTYPE a [<!ENTITY b "c">]><worksheet'))
    monkeypatch.setattr(reader, "MAX_CELLS", 1000)
    with pytest.raises(DataError, match="limit of 1,000 cells"):
        read(workbook({"ZZ2": 1, "ZZ3": 1}, Data=ROWS))
    with pytest.raises(DataError, match=r"MiB of memory. Clear stray cells"):
        read(workbook({"ZZ140000": 1}, Data=ROWS))
    monkeypatch.setattr(reader, "MAX_UNPACKED", 1000)
    with pytest.raises(DataError, match="past the limit"):
        read(content)


def test_damaged_workbooks(read):
    content = workbook(Data=ROWS)
    for damaged in (content[:-100], edited(content, b"</sheetData>", b""), edited(content, b">1.5<", b">x<")):
        with pytest.raises(DataError, match="cut short or damaged"):
            read(damaged)
    with pytest.raises(DataError, match="is empty"):
        read(workbook(Data=[]))
