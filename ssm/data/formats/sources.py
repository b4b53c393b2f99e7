"""Finds the data that a run names, and hands it to the reader for its kind."""

import contextlib
import os
import sys
from io import BufferedReader
from pathlib import Path
from typing import BinaryIO

import pandas as pd

from ssm.data.formats import binary, packed
from ssm.data.formats.dataframes import from_frame, from_series
from ssm.data.formats.text import read_text
from ssm.data.formats.workbook import read_workbook
from ssm.data.layout.wide import lengthened
from ssm.data.raw import RawTable
from ssm.data.request import Request
from ssm.errors import DataError, SpecError, printable, quote, suggest
from ssm.registry import installed

MAX_TEXT_BYTES = 2**30
_CLASSIC_NETCDF = (b"CDF\x01", b"CDF\x02")
_NETCDF = (*_CLASSIC_NETCDF, b"CDF\x05", b"\x89HDF")
_SAVE_AS = "Save the table as CSV or xlsx."
_FOREIGN = {
    b"\0" * 8: "binary data, and not a table in a format that ssm reads.",
    b"%PDF-": f"a PDF document. {_SAVE_AS}",
    b"<!doctype html": f"a web page, perhaps saved in place of a download. {_SAVE_AS}",
    b"<html": f"a web page, perhaps saved in place of a download. {_SAVE_AS}",
    b"<?xml": f"an XML document. {_SAVE_AS}",
}


def open_source(data: object, request: Request) -> RawTable:
    if data is None:
        return _named_by_spec(request)
    if isinstance(data, str | os.PathLike):
        return _read_file(Path(data), printable(os.fspath(data)), request)
    if isinstance(data, pd.DataFrame):
        return lengthened(from_frame(data), request)
    if isinstance(data, pd.Series):
        return from_series(data, request)
    # Whoever holds an xarray object has imported xarray already.
    if (xarray := sys.modules.get("xarray")) and isinstance(data, xarray.Dataset | xarray.DataArray):
        from ssm.data.formats.datasets import from_array, from_dataset

        return from_dataset(data, request) if isinstance(data, xarray.Dataset) else from_array(data, request)
    raise DataError(f"Data must be a path, a pandas DataFrame or an xarray Dataset, not {quote(type(data).__name__)}.")


def _named_by_spec(request: Request) -> RawTable:
    section = request.section
    if section.file:
        path = shown = Path(section.file)
        with contextlib.suppress(ValueError, OSError):
            shown = path.relative_to(Path.cwd())
        return _read_file(path, printable(str(shown)), request, f" ({request.locate('data', 'file')})")
    if not section.dataset:
        raise DataError(f"{request.locate('data')}: there is no data. Give a file with --data, or set data.file.")
    bundled = installed("ssm.datasets", section.dataset)
    if section.dataset not in bundled:
        raise SpecError(
            f"{request.locate('data', 'dataset')}: there is no dataset {quote(section.dataset)}. "
            f"{suggest(section.dataset, sorted(bundled))}"
        )
    path = bundled[section.dataset].load()()
    return _read_file(path, path.name, request)


def _read_file(path: Path, source: str, request: Request, named_at: str = "") -> RawTable:
    """A file's first bytes say what it is; its extension is often wrong."""
    try:
        path = Path(os.path.expanduser(path))
        file = path.open("rb")
    except FileNotFoundError:
        raise DataError(f"{source}: no such file{named_at}. {_nearest_file(path)}".rstrip()) from None
    except (OSError, ValueError) as error:
        raise _unreadable(f"{source}{named_at}", error) from None
    try:
        with file:
            return _by_content(file, path, source, request, 0)
    except OSError as error:
        raise _unreadable(source, error) from None
    except MemoryError:
        raise DataError(f"{source} does not fit in memory. Keep only the rows and columns needed.") from None


def _by_content(file: BufferedReader, path: Path, source: str, request: Request, depth: int) -> RawTable:
    """`depth` counts the packed files that this one came out of."""
    start = file.peek(64)[:64]
    if start.startswith(_NETCDF):
        from ssm.data.formats.datasets import read_netcdf

        return read_netcdf(path, source, request, start.startswith(_CLASSIC_NETCDF))
    if kind := binary.kind_of(start):
        return lengthened(from_frame(binary.read_frame(kind, path, source, request), source), request)
    if packed.is_workbook(file, source):
        return lengthened(read_workbook(path, source, request), request)
    if packed.is_packed(start):
        if depth > 1:
            raise DataError(f"{source} is packed within two other files. Unpack it first.")

        def read(inner: Path, name: str, request: Request) -> RawTable:
            with inner.open("rb") as unpacked:
                return _by_content(unpacked, inner, name, request, depth + 1)

        return packed.read_packed(file, source, request, read)
    for signature, what in _FOREIGN.items():
        if start.lower().startswith(signature.lower()):
            raise DataError(f"{source} is {what}")
    return lengthened(read_text(_content(file, source), source, request), request)


def _content(file: BinaryIO, source: str) -> bytes:
    size = os.fstat(file.fileno()).st_size
    pieces: list[bytes] = []
    # A pipe has no size, so it is read until it ends or passes the limit.
    while max(size, sum(map(len, pieces))) <= MAX_TEXT_BYTES:
        piece = file.read(2**24 if pieces or not size else size)
        if not piece:
            return b"".join(pieces)
        pieces.append(piece)
    raise DataError(
        f"{source} passes the limit of {MAX_TEXT_BYTES / 2**30:g} GiB for a text table. "
        "Keep only the rows and columns needed."
    )


def _unreadable(source: str, error: Exception) -> DataError:
    return DataError(f"{source} cannot be read: {str(getattr(error, 'strerror', None) or error).lower()}.")


def _nearest_file(path: Path) -> str:
    if "://" in str(path) or str(path).startswith(("http:", "https:")):
        return "Download it first: data is read only from files."
    try:
        hint = suggest(path.name, [each for each in os.listdir(path.parent)[:2000] if each != path.name])
    except OSError:
        return ""
    return hint if hint.startswith("Did you mean") else ""
