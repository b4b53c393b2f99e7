"""Files packed by gzip, bzip2, xz or zip. They are unpacked to disk, a piece at a time, up to a limit."""

import bz2
import contextlib
import dataclasses
import gzip
import lzma
import re
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from io import BufferedReader
from pathlib import Path, PurePosixPath
from typing import Any

from ssm.data.formats.workbook import check_unpacked_size
from ssm.data.raw import RawTable
from ssm.data.request import Request
from ssm.data.table import Reading
from ssm.errors import DataError, listing, quote, suggest
from ssm.limits import available_memory
from ssm.text import folded

MAX_UNPACKED = 2**30
MAX_MEMBERS = 100  # that are searched for the columns
_ZIP = b"PK\x03\x04"
_STREAMS: dict[bytes, Callable[..., Any]] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
Reader = Callable[[Path, str, Request], RawTable]


def is_packed(start: bytes) -> bool:
    return bool(re.match(rb"PK\x03\x04|\x1f\x8b|BZh\d1AY|\xfd7zXZ", start))


def is_workbook(file: BufferedReader, source: str) -> bool:
    """xlsx and ods are zip files too. Their sizes are checked here."""
    if (start := file.peek(4)[:4]) != _ZIP:
        return start == b"\xd0\xcf\x11\xe0"
    with _intact(source), zipfile.ZipFile(file) as archive:
        if found := bool({"[Content_Types].xml", "content.xml"} & {*archive.namelist()}):
            check_unpacked_size(archive, source)
    file.seek(0)
    return found


def read_packed(file: BufferedReader, source: str, request: Request, read: Reader) -> RawTable:
    for signature, opened in _STREAMS.items():
        if file.peek(8).startswith(signature):
            return _unpacked(opened, file, source, request, read)
    with _intact(source):
        archive = zipfile.ZipFile(file)
    members = [each for each in archive.infolist() if not re.search(r"(^|/)(__MACOSX|\.[^./])|/$", each.filename)]
    tried, names = members, [each.filename for each in members]
    if isinstance(wanted := request.section.table, str):
        tried = [each for each in members if folded(wanted) in map(folded, _names(each.filename))]
        if not tried:
            hint = suggest(wanted, names)
            raise DataError(f"{request.locate('data', 'table')}: {source} has no member {quote(wanted)}. {hint}")
        request = dataclasses.replace(request, section=request.section.model_copy(update={"table": None}))
    if not tried:
        raise DataError(f"{source} is empty.")
    if len(tried) > MAX_MEMBERS or sum(each.file_size for each in tried) > _limit():
        raise _too_large(source, " Name one member in data.table." * (len(tried) > 1))
    asked, found, faults = {folded(name) for name in request.names}, [], []
    for member in tried:
        trial = dataclasses.replace(request, reading=Reading())
        try:
            table = _unpacked(archive.open, member, f"{source}, member {quote(member.filename)}", trial, read)
        except DataError as fault:
            faults.append((member.file_size, fault))
            continue
        found.append((len(asked & {*map(folded, table.names)}), member, table, trial.reading))
        if found[-1][0] == len(asked):
            break
    best = max(found, key=lambda each: each[0] or each[1].file_size / 2**40, default=None)
    if best is None or (faults and not {*map(folded, best[2].names)} & {*map(folded, request.values)}):
        raise max(faults, key=lambda each: each[0])[1]
    _, member, table, reading = best
    vars(request.reading).update(vars(reading))
    if others := listing((name for name in names if name != member.filename), 5):
        request.reading.note(f"the member {quote(member.filename)} was read, and not {others}; data.table chooses.")
    return table


def _names(member: str) -> tuple[str, ...]:
    return member, PurePosixPath(member).name, PurePosixPath(member).stem


def _limit() -> float:
    """Text takes some four times its size in memory."""
    return min(MAX_UNPACKED, available_memory() / 4)


def _too_large(source: str, remedy: str = "") -> DataError:
    return DataError(f"{source} unpacks past the limit of {_limit() / 2**20:,.0f} MiB or {MAX_MEMBERS} files.{remedy}")


@contextlib.contextmanager
def _intact(source: str) -> Iterator[None]:
    try:
        yield
    except (OSError, EOFError, RuntimeError, ValueError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        raise DataError(f"{source} cannot be unpacked; it may be cut short or damaged: {quote(error, 100)}.") from None


def _unpacked(opened: Callable[[Any], Any], packed: object, source: str, request: Request, read: Reader) -> RawTable:
    with tempfile.TemporaryDirectory() as folder:
        path, limit = Path(folder, "table"), _limit()
        with _intact(source), opened(packed) as stream, path.open("wb") as target:
            while piece := stream.read(2**22):
                if target.tell() + len(piece) > limit:
                    raise _too_large(source)
                target.write(piece)
        return read(path, source, request)
