"""A workbook's sheet as a raw table: xlsx, xlsb, xls or ods."""

import pickle
import subprocess
import sys
import zipfile
from pathlib import Path
from typing import Any, NamedTuple

from ssm.data.layout.header import find_header
from ssm.data.layout.records import Outline
from ssm.data.raw import RawTable
from ssm.data.request import Request
from ssm.errors import DataError, listing, quote, suggest
from ssm.limits import available_memory
from ssm.text import folded

MAX_UNPACKED = 200 * 2**20
# Real sheets pack to between a fifth and a thirtieth.
MAX_RATIO = 100
MAX_PARTS = 5000
MAX_CELLS = 20_000_000
MAX_MEMORY = 2**31
_AS_CSV = "Save the sheet as CSV."
_STRAY = "Clear stray cells far from the table."


class Sheet(NamedTuple):
    title: str
    visible: bool
    rows: dict[int, list[Any]] | None  # by number; None if there are too many cells


def read_workbook(path: Path, source: str, request: Request) -> RawTable:
    sheet = _choose_sheet(_sheets(path, source), source, request)
    source = f"{source}, sheet {quote(sheet.title)}"
    too_large = DataError(f"{source} spans more than the limit of {MAX_CELLS:,} cells. {_STRAY}")
    if not sheet.rows:
        raise too_large if sheet.rows is None else DataError(f"{source} is empty.")
    numbers = sorted(sheet.rows)
    outline = Outline.of([sheet.rows[number] for number in numbers], numbers, source, "row", request)
    span = slice(outline.span.start, outline.span.stop)
    if (lines := outline.lines[span]) and (lines[-1] - lines[0]) * len(outline.names) > MAX_CELLS:
        raise too_large
    return outline.table(outline.records[span], lines)


def check_unpacked_size(archive: zipfile.ZipFile, source: str) -> None:
    """Declared sizes can be trusted, because zipfile unpacks no more than is declared."""
    parts = archive.infolist()
    size = sum(part.file_size for part in parts)
    if size > MAX_UNPACKED or len(parts) > MAX_PARTS:
        raise DataError(
            f"{source} unpacks to {size / 2**20:,.0f} MiB in {len(parts):,} parts, past the limit of "
            f"{MAX_UNPACKED // 2**20} MiB or {MAX_PARTS:,} parts. {_AS_CSV}"
        )
    if size > 2**22 and size > MAX_RATIO * sum(part.compress_size for part in parts):
        raise DataError(f"{source} unpacks to more than the limit of {MAX_RATIO} times its size. {_AS_CSV}")


def _sheets(path: Path, source: str) -> list[Sheet]:
    script, memory = Path(__file__).with_name("calamine_process.py"), int(min(MAX_MEMORY, available_memory() / 2))
    done = subprocess.run([sys.executable, "-P", script, path, str(memory), str(MAX_CELLS)], capture_output=True)
    if not done.returncode:
        return [Sheet(*each) for each in pickle.loads(done.stdout)]
    said = done.stderr.decode(errors="replace").strip()
    if any(words in said for words in ("memory allocation", "MemoryError", "limit exceeded")):
        raise DataError(f"{source} unpacks past the limit of {memory // 2**20:,} MiB of memory. {_STRAY}")
    cause = quote(said.rpartition("\n")[2].split(": ", 1)[-1], 100)
    raise DataError(f"{source} cannot be read as a workbook; it may be cut short or damaged: {cause}.")


def _choose_sheet(sheets: list[Sheet], source: str, request: Request) -> Sheet:
    if (wanted := request.section.sheet) is not None:
        for sheet in sheets:
            if folded(sheet.title) == folded(str(wanted)):
                return sheet
        if isinstance(wanted, int) and 1 <= wanted <= len(sheets):
            return sheets[wanted - 1]
        hint = suggest(wanted, [sheet.title for sheet in sheets])
        raise request.error(f"{source} has no sheet {quote(wanted)}. {hint}", "sheet")
    headers = [find_header(list((sheet.rows or {}).values()), request) for sheet in sheets]
    scores = [(header.matches, sheet.visible) if header else () for sheet, header in zip(sheets, headers, strict=True)]
    best = [sheet for sheet, score in zip(sheets, scores, strict=True) if score == max(scores)]
    if len(best) > 1 and max(scores):
        names = listing(sheet.title for sheet in best)
        raise DataError(f"{source} has several sheets that could hold the data: {names}. Set data.sheet.")
    if not best:
        raise DataError(f"{source} has no sheet of cells.")
    return best[0]
