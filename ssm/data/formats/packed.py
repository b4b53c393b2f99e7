"""Unpacking within a limit: files packed by gzip, bzip2, xz or zip go to disk, a piece at a time."""

import contextlib
import re
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path, PurePosixPath
from typing import Any

from ssm.data.raw import RawTable
from ssm.data.request import Request
from ssm.errors import DataError, Error, listing, quote, suggest
from ssm.limits import available_memory
from ssm.text import folded

MAX_UNPACKED = 2**30
MAX_MEMBERS = 100  # that are searched for the columns
SMALLER = "Keep only the rows and columns needed."
Reader = Callable[[Path, str, Request], RawTable]


def check_size(source: str, size: float, remedy: str = SMALLER) -> None:
    """A table takes some four times its unpacked size in memory."""
    if size > (limit := min(MAX_UNPACKED, available_memory() / 4)):
        raise DataError(f"{source} unpacks past the limit of {limit / 2**20:,.0f} MiB. {remedy}")


@contextlib.contextmanager
def intact(source: str, doing: str) -> Iterator[None]:
    """Around a library's reading of a file: each passes on whatever its parsers raise."""
    try:
        yield
    except (Error, MemoryError):
        raise
    except Exception as error:
        cause = quote(getattr(error, "strerror", None) or error, 160)
        raise DataError(f"{source} cannot be {doing}; it may be cut short or damaged: {cause}.") from None


def read_unpacked(opened: Callable[..., Any], packed: object, source: str, request: Request, read: Reader) -> RawTable:
    with tempfile.TemporaryDirectory() as folder:
        with intact(source, "unpacked"), opened(packed) as stream, Path(folder, "table").open("wb") as target:
            while target.write(stream.read(2**22)):
                check_size(source, target.tell())
        return read(Path(folder, "table"), source, request)


def read_zip(archive: zipfile.ZipFile, source: str, request: Request, read: Reader) -> RawTable:
    """The member that `table` names, or else the first with most of the columns."""
    tried = names = [name for name in archive.namelist() if not re.search(r"(^|/)(__MACOSX|\.[^./])|/$", name)]
    if isinstance(wanted := request.section.table, str):
        paths = {name: PurePosixPath(folded(name)) for name in names}
        if not (tried := [name for name, path in paths.items() if folded(wanted) in (str(path), path.name, path.stem)]):
            raise request.error(f"{source} has no member {quote(wanted)}. {suggest(wanted, names)}", "table")
    inner = request.trial(table=None) if isinstance(wanted, str) else request
    sizes, remedy = {name: archive.getinfo(name).file_size for name in tried}, "Name one member in data.table."
    if not 0 < len(tried) <= MAX_MEMBERS:
        raise DataError(f"{source} has over {MAX_MEMBERS} members. {remedy}" if tried else f"{source} is empty.")
    check_size(source, sum(sizes.values()), remedy if len(tried) > 1 else SMALLER)
    # A member that cannot be read is likelier to be meant than one with no column of values; so is a larger one.
    outcomes: list[tuple[tuple[float, int], str, RawTable | DataError]] = []
    for name, size in sizes.items():
        try:
            table = read_unpacked(archive.open, name, f"{source}, member {quote(name)}", inner.trial(), read)
        except DataError as fault:
            outcomes.append(((0.5, size), name, fault))
            continue
        found = request.folded_names & {*table.keys}
        outcomes.append(((len(found), 0) if found & request.folded_values else (0, size), name, table))
        if found == request.folded_names:
            break
    _, name, outcome = max(outcomes, key=lambda each: each[0])
    if isinstance(outcome, DataError):
        raise outcome
    if others := listing((other for other in names if other != name), 5):
        outcome.note(f"the member {quote(name)} was read, and not {others}; data.table chooses.")
    return outcome
