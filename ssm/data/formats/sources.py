"""Finds the data that a run names, and hands it to the reader for its kind."""

import bz2
import contextlib
import functools
import gzip
import lzma
import os
import re
import sys
import zipfile
from io import BufferedReader
from pathlib import Path

import pandas as pd

from ssm.data.formats import binary, workbook
from ssm.data.formats.dataframes import from_frame, from_series
from ssm.data.formats.packed import SMALLER, intact, read_unpacked, read_zip
from ssm.data.formats.text import read_text
from ssm.data.layout.wide import lengthened
from ssm.data.raw import RawTable
from ssm.data.request import Request
from ssm.errors import DataError, SpecError, printable, quote, suggest
from ssm.registry import installed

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
}
_STREAMS = {gzip: rb"\x1f\x8b", bz2: rb"BZh\d1AY", lzma: rb"\xfd7zXZ"}
_FOREIGN = {
    "binary data": rb"\0{8}",
    "a PDF document": rb"%PDF-",
    "a web page, perhaps saved in place of a download": rb"(?i)<!doctype html|<html",
    "an XML document": rb"(?i)<\?xml",
}


def open_source(data: object, request: Request) -> RawTable:
    if data is None:
        return _named_by_spec(request)
    if isinstance(data, str | os.PathLike):
        return _read_file(Path(data), printable(os.fspath(data)), request)
    if isinstance(data, pd.DataFrame | pd.Series):
        return from_series(data, request) if data.ndim == 1 else lengthened(from_frame(data, request))
    # Whoever holds an xarray object has imported xarray already.
    if (xarray := sys.modules.get("xarray")) and isinstance(data, xarray.Dataset | xarray.DataArray):
        from ssm.data.formats.datasets import from_array, from_dataset

        return from_dataset(data, request) if isinstance(data, xarray.Dataset) else from_array(data, request)
    raise DataError(f"Data must be a path, a pandas DataFrame or an xarray Dataset, not {quote(type(data).__name__)}.")


def _named_by_spec(request: Request) -> RawTable:
    file, dataset = request.section.file, request.section.dataset
    if file:
        with contextlib.suppress(ValueError, OSError):
            file = str(Path(file).relative_to(Path.cwd()))
        return _read_file(Path(file), printable(file), request, f" ({request.locate('data', 'file')})")
    if not dataset:
        raise request.error("there is no data. Give a file with --data, or set data.file.")
    if dataset not in (bundled := installed("ssm.datasets", dataset)):
        cause = f"there is no dataset {quote(dataset)}. {suggest(dataset, sorted(bundled))}"
        raise SpecError(f"{request.locate('data', 'dataset')}: {cause}")
    path = bundled[dataset].load()()
    return _read_file(path, path.name, request)


def _read_file(path: Path, source: str, request: Request, named_at: str = "", depth: int = 0) -> RawTable:
    """`depth` counts the packed files that this one came out of."""
    if depth > 2:
        raise DataError(f"{source} is packed within two other files. Unpack it first.")
    try:
        if not (path := Path(os.path.expanduser(path))).exists():
            raise DataError(f"{source}: no such file{named_at}. {_nearest_file(path)}".rstrip())
        with path.open("rb") as file:
            return _by_content(file, path, source, request, depth)
    except OSError as error:
        raise DataError(f"{source}{named_at} cannot be read: {str(error.strerror or error).lower()}.") from None
    except MemoryError:
        raise DataError(f"{source} does not fit in memory. {SMALLER}") from None


def _by_content(file: BufferedReader, path: Path, source: str, request: Request, depth: int) -> RawTable:
    start, read_inner = file.peek(64)[:64], functools.partial(_read_file, depth=depth + 1)
    for library, signature in _STREAMS.items():
        if re.match(signature, start):
            return read_unpacked(library.open, file, source, request, read_inner)
    kind = next((kind for kind, signature in (_SIGNATURES | _FOREIGN).items() if re.match(signature, start)), None)
    if kind is None:
        return lengthened(read_text(file, source, request))
    if kind in _FOREIGN:
        raise DataError(f"{source} is {kind}. Save the table as CSV or xlsx.")
    if kind == "zip":
        with intact(source, "unpacked"):
            archive = zipfile.ZipFile(file)
        if not {"[Content_Types].xml", "content.xml"} & {*archive.namelist()}:  # xlsx and ods are zip files too
            return read_zip(archive, source, request, read_inner)
        workbook.check_unpacked_size(archive, source)
    if kind in ("zip", "workbook"):
        return lengthened(workbook.read_workbook(path, source, request))
    with intact(source, f"read as {kind}"):
        if kind == "netCDF":
            from ssm.data.formats.datasets import read_netcdf

            return read_netcdf(path, source, request, classic=start[3] < 3)
        frame = binary.read_frame(kind, path, source, request)
    return lengthened(from_frame(frame, request, source))


def _nearest_file(path: Path) -> str:
    if "://" in str(path) or str(path).startswith(("http:", "https:")):
        return "Download it first: data is read only from files."
    with contextlib.suppress(OSError, ValueError):
        hint = suggest(path.name, [each for each in os.listdir(path.parent)[:2000] if each != path.name])
        return hint if hint.startswith("Did you mean") else ""
    return ""
