"""Fuzz target: any bytes, read as a data file, give a sound Table or an ssm.Error."""

import contextlib
import io
import re
import tempfile
import warnings
import zipfile
from pathlib import Path
from unittest import mock

import numpy as np
import openpyxl

import ssm
from ssm.data.formats import text as delimited
from ssm.data.prepare import prepare
from ssm.data.request import Request
from ssm.spec.schema import DataSection

_SHEET = "xl/worksheets/sheet1.xml"
_SECTIONS = [
    DataSection(),
    DataSection(series="id", require=["y"], columns={"z": "diff(log(y)) / first(y)"}),
    DataSection.model_validate({"where": {"id": ["A", 1]}, "from": 2000, "decimal": ","}),
    DataSection(time="date", date_format="%d/%m/%y", encoding="cp1252"),
]


def _workbook() -> bytes:
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in (["Title"], ["id", "year", "y"], ["A", 2000, 1.5], ["A", 2001, "=C3"], ["B", 2000, "n/a"]):
        book.active.append(row)
    book.save(file)
    return file.getvalue()


_WORKBOOK = _workbook()
SEEDS: list[bytes] = [
    b"year,y,z\n2000,1.5,\n2001,NA,-2e3\n2002,3,4\n",
    b'Title\n\nid;year;y\nA;2000;"1.234,5"\nA;2001;7%\nB;2000;..\n\nSource: here, 2020\n',
    b"date\ty\r\n2001Q3\t1\r\n2001Q4\t2\r\n",
    b"date,y\n13/01/2001 10:00 pm,1\n14/01/2001 9:30,2\n",
    b"time,x,y\n2001-01-01T00:00:00+01:00,0,1\n2001-01-01T00:00:00+01:00,1,2\n",
    b"DATE         y    z\n---------- ---  ---\nJan 2001   1.5\nFeb 2001          2\n",
    b'"id","Indicator Code","1999 [YR1999]","2000 [YR2000]",\n"A","y","1","2",\n"A","z","","3",\n',
    b"sep=|\n# note\ny\n1\n\n2\n",
    "id,year,y\nCôte,۲۰۰۰,−۱٫۵\n".encode("utf-16"),
    "id,year,y\nCôte,2000,1\xa0234\n".encode("cp1252"),
    _WORKBOOK,
    zipfile.ZipFile(io.BytesIO(_WORKBOOK)).read(_SHEET),
]
WORD = re.compile(rb'[^,;\t\r\n|<>"]+|[,;\t\n]')
WORDS = re.split(
    "~",
    '~,~;~\t~\n~\n\n~\r~ ~"~#~y~z~id~x~year~date~time~NA~..~-~0~-1~1e999~1e-999~1,234~1.234~(1)~5%~$~²~۱~inf~true~=A1~'
    "99999999999999999999~0000~0001-01-01~9999-12-31~2001Q5~2001-W53~2001M13~31/02/2001~01/02/03~Sep 2001~20010930~"
    "2001-01-01 24:00~2001-01-01T00:00+99:00~0001-01-01T00:00+01:00~Source: a b c~in millions~\0~\ufeff",
)


def _as_sheet(xml: bytes) -> bytes:
    """Changes to a packed workbook mostly fail its checksums, so a sheet is also fuzzed unpacked."""
    file = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(_WORKBOOK)) as source, zipfile.ZipFile(file, "w") as target:
        for name in source.namelist():
            target.writestr(name, xml if name == _SHEET else source.read(name))
    return file.getvalue()


def check(data: bytes) -> None:
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        path = Path(folder, "table")
        path.write_bytes(_as_sheet(data) if data.startswith(b"<worksheet") else data)
        for i, section in enumerate(_SECTIONS):
            # Small inputs take turns at the reader for large files.
            large = mock.patch.object(delimited, "LARGE", 0 if (len(data) + i) % 2 else delimited.LARGE)
            with large, contextlib.suppress(ssm.Error):
                _check_table(path, section, spatial=b",x," in data)


def _check_table(path: Path, section: DataSection, spatial: bool) -> None:
    table = prepare(path, Request(section, ["y"], ["z"], spatial=spatial))
    assert (np.diff(table.starts) > 0).all()
    assert all(len(values) == len(table) and not np.isinf(values).any() for values in table.columns.values())
    assert table.time is None or (len(table.time) == len(table) and np.isfinite(table.time).all())
    assert table.series is None or len(table.series) == len(table.starts) - 1
    assert table.place(len(table) - 1)
