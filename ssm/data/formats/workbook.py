"""An xlsx workbook's sheet as a raw table."""

import contextlib
import itertools
import warnings
import zipfile
from collections.abc import Iterator
from typing import IO, Any, BinaryIO
from xml.parsers import expat

import openpyxl

from ssm.data.layout import header as layout
from ssm.data.layout.records import from_records, no_header, with_empty_rows
from ssm.data.raw import RawTable
from ssm.data.request import Request
from ssm.errors import DataError, Error, listing, quote, suggest
from ssm.text import folded

MAX_UNPACKED = 200 * 2**20
# Styles and the like are parsed whole, at many times their size in memory.
MAX_OTHER_PART = 20 * 2**20
# Real sheets pack to between a fifth and a thirtieth.
MAX_RATIO = 100
MAX_PARTS = 5000
MAX_CELLS = 20_000_000
_SHEET_ROWS = 1_048_576
_AS_CSV = "Save the sheet as CSV."

Rows = tuple[list[layout.Record], list[int]]  # those that are not empty, and their numbers


def read_workbook(file: BinaryIO, source: str, request: Request) -> RawTable:
    try:
        _check_archive(file, source)
        with warnings.catch_warnings(action="ignore"), _opened(file, cached=False) as book:
            sheet = _choose_sheet(book, source, request)
            title, (records, lines) = sheet.title, _rows_of(sheet, source)
            _fill_in_formulas(file, title, records, lines)
    except (Error, MemoryError):
        raise
    except Exception as error:  # openpyxl passes on whatever its zip, XML and number parsers raise
        cause = quote(f"{type(error).__name__}: {error}", 100)
        raise DataError(f"{source} cannot be read as xlsx; it may be cut short or damaged: {cause}.") from None
    source = f"{source}, sheet {quote(title)}"
    if not records:
        raise DataError(f"{source} is empty.")
    if (header := layout.find_header(records, request)) is None:
        raise no_header(source)
    names = layout.header_names(records[header.row])
    # Whatever lies to the right of the header is a remark.
    records = [record[: len(names)] for record in records]
    span = layout.body_span(records, lines, header.row, request)
    if len(span) * len(names) > MAX_CELLS:
        raise _too_many_cells(source)
    body: Any = [[*records[i], *[None] * (len(names) - len(records[i]))] for i in span]
    numbers: Any = lines[span.start : span.stop]
    if body and layout.rows_are_steps(names, body[0], request):
        if (numbers[-1] - numbers[0]) * len(names) > MAX_CELLS:
            raise _too_many_cells(source)
        body, numbers = with_empty_rows(source, body, numbers, lines[span.start - 1], "row")
    return from_records(source, names, body, numbers, "row")


def _check_archive(file: BinaryIO, source: str) -> None:
    """Declared sizes can be trusted, because zipfile unpacks no more than is declared."""
    with zipfile.ZipFile(file) as archive:
        parts = archive.infolist()
        if "[Content_Types].xml" not in archive.namelist():
            raise DataError(f"{source} is a zip archive, but not an xlsx workbook. Unpack it, or save it as xlsx.")
        size = sum(part.file_size for part in parts)
        if size > MAX_UNPACKED or len(parts) > MAX_PARTS:
            raise DataError(
                f"{source} unpacks to {size / 2**20:,.0f} MiB in {len(parts):,} parts, past the limit of "
                f"{MAX_UNPACKED // 2**20} MiB or {MAX_PARTS:,} parts. {_AS_CSV}"
            )
        if size > 2**22 and size > MAX_RATIO * sum(part.compress_size for part in parts):
            raise DataError(f"{source} unpacks to more than the limit of {MAX_RATIO} times its size. {_AS_CSV}")
        for part in parts:
            streamed = any(kind in part.filename for kind in ("sheets/sheet", "sharedStrings", "media/", "Cache"))
            if part.file_size > MAX_OTHER_PART and not streamed:
                limit = f"the limit of {MAX_OTHER_PART // 2**20} MiB"
                raise DataError(f"{source}: its part {quote(part.filename)} unpacks past {limit}. {_AS_CSV}")
            with archive.open(part) as content:
                if "media/" not in part.filename and _declares_entities(content):
                    raise DataError(f"{source} declares XML entities, which could unpack without limit. {_AS_CSV}")


def _declares_entities(content: IO[bytes]) -> bool:
    seen: list[bool] = []
    parser = expat.ParserCreate()
    parser.StartDoctypeDeclHandler = lambda *_: seen.append(True)
    parser.StartElementHandler = lambda *_: seen.append(False)
    with contextlib.suppress(expat.ExpatError):
        while not seen and (piece := content.read(1024)):
            parser.Parse(piece)
    return bool(seen) and seen[0]


def _opened(file: BinaryIO, cached: bool) -> contextlib.closing[Any]:
    return contextlib.closing(openpyxl.load_workbook(file, read_only=True, data_only=cached, keep_links=False))


def _choose_sheet(book: Any, source: str, request: Request) -> Any:
    sheets, wanted = book.worksheets, request.section.sheet
    titles = [sheet.title for sheet in sheets]
    if wanted is not None:
        for sheet in sheets:
            if folded(sheet.title) == folded(str(wanted)):
                return sheet
        if isinstance(wanted, int) and 1 <= wanted <= len(sheets):
            return sheets[wanted - 1]
        place = request.locate("data", "sheet")
        raise DataError(f"{place}: {source} has no sheet {quote(wanted)}. {suggest(wanted, titles)}")
    if len(sheets) == 1:
        return sheets[0]
    scores = {}
    for sheet in sheets:
        records, _ = _rows_of(sheet, source, 2 * layout.HEADER_ROWS)
        if header := layout.find_header(records, request):
            scores[sheet] = (header.matches, sheet.sheet_state == "visible")
    best = [sheet for sheet, score in scores.items() if score == max(scores.values())]
    if len(best) > 1:
        names = listing(sheet.title for sheet in best)
        raise DataError(f"{source} has several sheets that could hold the data: {names}. Set data.sheet.")
    return (best or sheets)[0]


def _each_row(sheet: Any, values_only: bool, count: int = _SHEET_ROWS) -> Iterator[tuple[int, Any]]:
    # The size that a sheet states is often wrong, and would pad every row out to the farthest cell.
    sheet.reset_dimensions()
    return enumerate(itertools.islice(sheet.iter_rows(values_only=values_only), count), 1)


def _rows_of(sheet: Any, source: str, count: int = _SHEET_ROWS) -> Rows:
    records: list[layout.Record] = []
    lines, cells = [], 0
    for line, row in _each_row(sheet, True, count):
        cells += len(row)
        if cells > MAX_CELLS:
            raise _too_many_cells(source)
        if row.count(None) < len(row):
            record = list(row)
            while record[-1] is None:
                record.pop()
            records.append(record)
            lines.append(line)
    return records, lines


def _too_many_cells(source: str) -> DataError:
    return DataError(
        f"{source} spans more than the limit of {MAX_CELLS:,} cells. Clear stray cells far from the table."
    )


def _is_formula(cell: object) -> bool:
    return cell.startswith("=") if isinstance(cell, str) else type(cell).__name__.endswith("Formula")


def _fill_in_formulas(file: BinaryIO, title: str, records: list[Any], lines: list[int]) -> None:
    """Put in each formula's saved result. One never calculated stays text, so as not to pass for missing."""
    pending = {line: record for line, record in zip(lines, records, strict=True) if any(map(_is_formula, record))}
    if not pending:
        return
    with _opened(file, cached=True) as book:
        for line, row in _each_row(book[title], False, max(pending)):
            for i, cell in enumerate(pending.get(line, ())):
                if _is_formula(cell) and (row[i].value is not None or row[i].data_type != "n"):
                    pending[line][i] = row[i].value
