"""Finds the data that a run names, and hands it to the reader for its kind."""

import contextlib
import functools
import os
import re
import sys
import zipfile
from io import BufferedReader
from pathlib import Path

import pandas as pd

from ssm.data.formats import binary, packed, workbook
from ssm.data.formats.dataframes import from_frame, from_series
from ssm.data.formats.text import read_text
from ssm.data.layout.wide import lengthened
from ssm.data.raw import RawTable, intact
from ssm.data.request import Request
from ssm.errors import DataError, SpecError, printable, quote, suggest
from ssm.registry import installed

MAX_TEXT_BYTES = 2**30
# A file's first bytes say what it is; its extension is often wrong.
_SIGNATURES = {
    "netCDF": rb"CDF[\x01\x02\x05]|\x89HDF",
    "Parquet": rb"PAR1[\x00-\x1f]",
    "Feather": rb"ARROW1\0\0",
    "Stata": rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01",
    "SPSS": rb"\$FL[23]",
    "SAS": rb"\0{12}\xc2\xea\x81\x60",
    "SAS transport": rb"HEADER RECORD\*{7}LIB",
    "workbook": rb"\xd0\xcf\x11\xe0",
    "zip": rb"PK\x03\x04",
    "gzip": rb"\x1f\x8b",
    "bzip2": rb"BZh\d1AY",
    "xz": rb"\xfd7zXZ",
}
_FOREIGN = {
    rb"\0{8}": "binary data, and not a table in a format that ssm reads.",
    rb"%PDF-": "a PDF document. Save the table as CSV or xlsx.",
    rb"<!doctype html|<html": "a web page, perhaps saved in place of a download. Save the table as CSV or xlsx.",
    rb"<\?xml": "an XML document. Save the table as CSV or xlsx.",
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
        raise request.error("there is no data. Give a file with --data, or set data.file.")
    bundled = installed("ssm.datasets", section.dataset)
    if section.dataset not in bundled:
        cause = f"there is no dataset {quote(section.dataset)}. {suggest(section.dataset, sorted(bundled))}"
        raise SpecError(f"{request.locate('data', 'dataset')}: {cause}")
    path = bundled[section.dataset].load()()
    return _read_file(path, path.name, request)


def _read_file(path: Path, source: str, request: Request, named_at: str = "", depth: int = 0) -> RawTable:
    """`depth` counts the packed files that this one came out of."""
    try:
        path = Path(os.path.expanduser(path))
        file = path.open("rb")
    except FileNotFoundError:
        raise DataError(f"{source}: no such file{named_at}. {_nearest_file(path)}".rstrip()) from None
    except (OSError, ValueError) as error:
        raise _unreadable(f"{source}{named_at}", error) from None
    try:
        with file:
            return _by_content(file, path, source, request, depth)
    except OSError as error:
        raise _unreadable(source, error) from None
    except MemoryError:
        raise DataError(f"{source} does not fit in memory. Keep only the rows and columns needed.") from None


def _by_content(file: BufferedReader, path: Path, source: str, request: Request, depth: int) -> RawTable:
    start = file.peek(64)[:64]
    kind = next((kind for kind, signature in _SIGNATURES.items() if re.match(signature, start)), "text")
    if kind == "zip":
        with intact(source, "unpacked"):
            archive = zipfile.ZipFile(file)
        if {"[Content_Types].xml", "content.xml"} & {*archive.namelist()}:  # xlsx and ods are zip files too
            workbook.check_unpacked_size(archive, source)
            kind = "workbook"
    if kind == "zip" or kind in packed.STREAMS:
        if depth > 1:
            raise DataError(f"{source} is packed within two other files. Unpack it first.")
        read = functools.partial(_read_file, depth=depth + 1)
        if kind == "zip":
            return packed.read_zip(archive, source, request, read)
        return packed.read_unpacked(packed.STREAMS[kind], file, source, request, read)
    if kind == "text":
        for signature, what in _FOREIGN.items():
            if re.match(signature, start, re.IGNORECASE):
                raise DataError(f"{source} is {what}")
        return lengthened(read_text(_content(file, source), source, request), request)
    if kind == "workbook":
        return lengthened(workbook.read_workbook(path, source, request), request)
    with intact(source, f"read as {kind}"):
        if kind == "netCDF":
            from ssm.data.formats.datasets import read_netcdf

            return read_netcdf(path, source, request, classic=start[3] < 3)
        frame = binary.read_frame(kind, path, source, request)
    return lengthened(from_frame(frame, source), request)


def _content(file: BufferedReader, source: str) -> bytes:
    size = os.fstat(file.fileno()).st_size
    # A pipe has no size, so it is read until it ends or passes the limit.
    if size <= MAX_TEXT_BYTES and len(content := file.read(-1 if size else MAX_TEXT_BYTES + 1)) <= MAX_TEXT_BYTES:
        return content
    limit = f"{MAX_TEXT_BYTES / 2**30:g} GiB for a text table"
    raise DataError(f"{source} passes the limit of {limit}. Keep only the rows and columns needed.")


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
