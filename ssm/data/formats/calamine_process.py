"""A script that reads a workbook with calamine, and writes its sheets to standard output as a pickle.

calamine lays a sheet out whole, and aborts where memory runs out. So it runs apart from ssm, under a cap.
"""

import contextlib
import io
import pickle
import re
import sys
import zipfile
from typing import Any

from python_calamine import SheetTypeEnum, SheetVisibleEnum, load_workbook

Rows = dict[int, list[Any]]  # by number
_UNSAVED_FORMULA = re.compile(
    rb'(<c r="\w+"(?: s="\d+")?)(?: t="n")?><f[^>]*?(?:/>|>([^<]*)</f>)(?:<v ?/>|<v></v>)?</c>'
)
_FAR_CELL = re.compile(rb'<c r="[A-Z]{3}\d+"[^>]*?(?:/>|>.*?</c>)', re.DOTALL)
_ODS_ERROR = re.compile(rb"(<table:table-cell\b[^>]*)>(?=\s*<text:p>(?:#[A-Z/0]+[!?]|#N/A|Err:\d+)</text:p>)")
_ODS_VALUE = re.compile(rb' office:(?:value-type|(?:\w+-)?value)="[^"]*"')


def mended(content: bytes) -> bytes:
    """An xlsx or ods file in which errors and formulas never calculated are text: calamine would give no sign."""
    file = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as source, zipfile.ZipFile(file, "w") as target:
        for name in source.namelist():
            part = b"" if "media/" in name else source.read(name)
            if b"<!ENTITY" in part:
                raise ValueError("it declares XML entities, which could unpack without limit")
            if "worksheets/" in name and name.endswith(".xml"):
                part = _UNSAVED_FORMULA.sub(rb'\1 t="str"><v>=\2</v></c>', part.replace(b' t="e"', b' t="str"'))
                if not re.search(rb'<c r="Z[A-Z]\d', part):  # no table reaches past column ZZ
                    part = _FAR_CELL.sub(b"", part)
            if name == "content.xml":
                part = _ODS_ERROR.sub(lambda cell: _ODS_VALUE.sub(b"", cell[1]) + b' office:value-type="string">', part)
            target.writestr(name, part)
    return file.getvalue()


def rows_of(sheet: Any) -> Rows:
    """The rows that are not empty, up to their last cell."""
    rows = {}
    for number, row in enumerate(sheet.iter_rows() if sheet.start else (), 1):
        if row.count("") < len(row):
            while row[-1] == "":
                row.pop()
            rows[number] = [""] * sheet.start[1] + row
    return rows


def with_errors(sheets: dict[str, Rows], content: bytes) -> dict[str, Rows]:
    """With an xls file's errors, which calamine gives as empty cells."""
    import xlrd

    book = xlrd.open_workbook(
        file_contents=content, logfile=io.StringIO(), ragged_rows=True, ignore_workbook_corruption=True
    )
    for name, rows in sheets.items():
        for number, cells in enumerate(book.sheet_by_name(name).get_rows() if rows else (), 1):
            for column in (i for i, cell in enumerate(cells) if cell.ctype == xlrd.XL_CELL_ERROR):
                row = rows.setdefault(number, [])
                row += [""] * (column + 1 - len(row))
                row[column] = xlrd.error_text_from_code.get(cells[column].value, "#ERROR!")
    return {name: dict(sorted(rows.items())) for name, rows in sheets.items()}


def main(path: str, memory: int) -> dict[str, tuple[bool, Rows]]:
    with contextlib.suppress(ImportError, ValueError, OSError):
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (memory, memory))
    with open(path, "rb") as file:
        zipped = (content := file.read()).startswith(b"PK")
    book = load_workbook(io.BytesIO(mended(content) if zipped else content))
    sheets = [each for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
    rows = {each.name: rows_of(book.get_sheet_by_name(each.name)) for each in sheets}
    rows = rows if zipped else with_errors(rows, content)
    return {each.name: (each.visible == SheetVisibleEnum.Visible, rows[each.name]) for each in sheets}


if __name__ == "__main__":
    pickle.dump(main(sys.argv[1], int(sys.argv[2])), sys.stdout.buffer)
