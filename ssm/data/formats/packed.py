"""Files packed by gzip, bzip2, xz or zip. They are unpacked to disk, a piece at a time, up to a limit."""

import bz2
import gzip
import lzma
import re
import tempfile
import zipfile
from collections.abc import Callable
from pathlib import Path, PurePosixPath
from typing import Any

from ssm.data.raw import RawTable, intact
from ssm.data.request import Request
from ssm.errors import DataError, listing, quote, suggest
from ssm.limits import available_memory
from ssm.text import folded

MAX_UNPACKED = 2**30
MAX_MEMBERS = 100  # that are searched for the columns
STREAMS: dict[str, Callable[..., Any]] = {"gzip": gzip.open, "bzip2": bz2.open, "xz": lzma.open}
Reader = Callable[[Path, str, Request], RawTable]


def read_zip(archive: zipfile.ZipFile, source: str, request: Request, read: Reader) -> RawTable:
    """The member that `table` names, or else the one with most of the columns."""
    members = [each for each in archive.infolist() if not re.search(r"(^|/)(__MACOSX|\.[^./])|/$", each.filename)]
    tried, names = members, [each.filename for each in members]
    if isinstance(wanted := request.section.table, str):
        tried = [each for each in members if folded(wanted) in map(folded, _names(each.filename))]
        if not tried:
            raise request.error(f"{source} has no member {quote(wanted)}. {suggest(wanted, names)}", "table")
        wanted = None
    if not tried:
        raise DataError(f"{source} is empty.")
    if len(tried) > MAX_MEMBERS or sum(each.file_size for each in tried) > _limit():
        raise _too_large(source, " Name one member in data.table." * (len(tried) > 1))
    asked, found, faults = request.folded_names, [], []
    for member in tried:
        trial = request.trial(table=wanted)
        try:
            table = read_unpacked(archive.open, member, f"{source}, member {quote(member.filename)}", trial, read)
        except DataError as fault:
            faults.append((member.file_size, fault))
            continue
        found.append((len(asked & {*map(folded, table.names)}), member, table, trial.reading))
        if found[-1][0] == len(asked):
            break
    best = max(found, key=lambda each: each[0] or each[1].file_size / 2**40, default=None)
    if best is None or (faults and not {*map(folded, best[2].names)} & request.folded_values):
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


def read_unpacked(opened: Callable[..., Any], packed: object, source: str, request: Request, read: Reader) -> RawTable:
    with tempfile.TemporaryDirectory() as folder:
        path, limit = Path(folder, "table"), _limit()
        with intact(source, "unpacked"), opened(packed) as stream, path.open("wb") as target:
            while piece := stream.read(2**22):
                if target.tell() + len(piece) > limit:
                    raise _too_large(source)
                target.write(piece)
        return read(path, source, request)
