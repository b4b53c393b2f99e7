"""A workbook's sheet as a raw table: xlsx, xlsb, xls or ods."""

import pickle
import subprocess
import sys
import zipfile
from pathlib import Path
from typing import Any

from ssm.data.layout.header import find_header
from ssm.data.layout.records import Outline
from ssm.data.raw import RawTable
from ssm.data.request import Request, position_of
from ssm.errors import DataError, listing, quote, suggest
from ssm.limits import available_memory

MAX_UNPACKED = 200 * 2**20
MAX_RATIO = 100  # real sheets pack to between a fifth and a thirtieth
MAX_PARTS = 5000
MAX_CELLS = 20_000_000
MAX_MEMORY = 2**31
_STRAY = "Clear stray cells far from the table."
Sheets = dict[str, tuple[bool, dict[int, list[Any]]]]  # by title: whether it is visible, and its rows by number


def read_workbook(path: Path, source: str, request: Request) -> RawTable:
    sheets = _sheets(path, source)
    title = _choose_sheet(sheets, source, request)
    source, rows = f"{source}, sheet {quote(title)}", sheets[title][1]
    if not rows:
        raise DataError(f"{source} is empty.")
    outline = Outline.of([*rows.values()], [*rows], source, "row", request)
    lines = [outline.lines[i] for i in outline.span]
    if lines and max(sum(map(len, rows.values())), (lines[-1] - lines[0]) * len(outline.names)) > MAX_CELLS:
        raise DataError(f"{source} spans more than the limit of {MAX_CELLS:,} cells. {_STRAY}")
    return outline.table([outline.records[i] for i in outline.span], lines)


def check_unpacked_size(archive: zipfile.ZipFile, source: str) -> None:
    """Declared sizes can be trusted, because zipfile unpacks no more than is declared."""
    parts = archive.infolist()
    size, packed = sum(part.file_size for part in parts), sum(part.compress_size for part in parts)
    if size > min(MAX_UNPACKED, max(2**22, MAX_RATIO * packed)) or len(parts) > MAX_PARTS:
        raise DataError(
            f"{source} unpacks to {size / 2**20:,.0f} MiB in {len(parts):,} parts, past the limit of {MAX_RATIO} "
            f"times its size, {MAX_UNPACKED // 2**20} MiB or {MAX_PARTS:,} parts. Save the sheet as CSV."
        )


def _sheets(path: Path, source: str) -> Sheets:
    script, memory = Path(__file__).with_name("calamine_process.py"), int(min(MAX_MEMORY, available_memory() / 2))
    done = subprocess.run([sys.executable, "-P", script, path, str(memory)], capture_output=True)
    if not done.returncode:
        return dict(pickle.loads(done.stdout))
    said = done.stderr.decode(errors="replace").strip()
    if any(words in said for words in ("memory allocation", "MemoryError", "limit exceeded")):
        raise DataError(f"{source} unpacks past the limit of {memory // 2**20:,} MiB of memory. {_STRAY}")
    cause = quote(said.rpartition("\n")[2].split(": ", 1)[-1], 100)
    raise DataError(f"{source} cannot be read as a workbook; it may be cut short or damaged: {cause}.")


def _choose_sheet(sheets: Sheets, source: str, request: Request) -> str:
    if (wanted := request.section.sheet) is not None:
        if (position := position_of(str(wanted), [*sheets])) is None:
            raise request.error(f"{source} has no sheet {quote(wanted)}. {suggest(wanted, sheets)}", "sheet")
        return [*sheets][position]
    headers = {title: (find_header([*rows.values()], request), visible) for title, (visible, rows) in sheets.items()}
    scores = {title: (header.matches, visible) if header else () for title, (header, visible) in headers.items()}
    best = [title for title, score in scores.items() if score == max(scores.values())]
    if not best:
        raise DataError(f"{source} has no sheet of cells.")
    if len(best) > 1 and scores[best[0]]:
        raise DataError(f"{source} has several sheets that could hold the data: {listing(best)}. Set data.sheet.")
    return best[0]
