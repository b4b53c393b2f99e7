"""Parquet, Feather, Stata, SPSS and SAS files as DataFrames, each read by a library."""

import importlib
import re
import warnings
from pathlib import Path
from typing import Any

import pandas as pd

from ssm.data.request import Request
from ssm.errors import DataError
from ssm.limits import available_memory
from ssm.text import folded

MAX_CELLS = 200_000_000
MAX_UNPACKED = 2**31


def read_frame(kind: str, path: Path, source: str, request: Request) -> Any:
    # Codes stay numbers, but a column that chooses or splits rows is read as its labels, unless chosen by a code.
    where = request.section.where
    worded = {folded(name) for name in request.labels if not re.fullmatch(r"[-\d., \[\]]+", str(where.get(name)))}
    with warnings.catch_warnings(action="ignore"):
        if kind in ("Parquet", "Feather"):
            return _arrow(kind, path, source)
        return _stata(path, worded) if kind == "Stata" else _readstat(kind, path, source, worded)


def _library(module: str, extra: str, kind: str, source: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        cause = f"reading it needs {module.partition('.')[0]}: pip install 'ssm-spec[{extra}]'"
        raise DataError(f"{source} is in {kind} format, and {cause}") from None


def _check_size(source: str, cells: float, size: float = 0) -> None:
    limit = min(MAX_UNPACKED, available_memory() / 3)
    if cells > MAX_CELLS or max(8 * cells, size) > limit:
        cause = f"the limit of {MAX_CELLS:,} cells or {limit / 2**20:,.0f} MiB. Keep only the rows and columns needed."
        raise DataError(f"{source} unpacks past {cause}")


def _arrow(kind: str, path: Path, source: str) -> Any:
    arrow = _library("pyarrow", "arrow", kind, source)
    with path.open("rb") as file:
        if kind == "Parquet":
            parquet = importlib.import_module("pyarrow.parquet")
            about = parquet.read_metadata(file)
            groups = [about.row_group(i) for i in range(about.num_row_groups)]
            # A cell may be a list, and text that recurs is stored once, so it is read once.
            cells = sum(group.column(i).num_values for group in groups for i in range(group.num_columns))
            _check_size(source, cells, sum(group.total_byte_size for group in groups))
            texts = [each.path for each in about.schema if each.physical_type == "BYTE_ARRAY"]
            return parquet.ParquetFile(file, read_dictionary=texts).read(use_threads=False).to_pandas(use_threads=False)
        content = importlib.import_module("pyarrow.dataset").IpcFileFormat().make_fragment(file)
        _check_size(source, content.count_rows() * len(content.physical_schema))
        reader, batches, size = arrow.ipc.open_file(file), [], 0
        for i in range(reader.num_record_batches):
            batches.append(reader.get_batch(i))
            _check_size(source, 0, size := size + batches[-1].nbytes)
        return arrow.Table.from_batches(batches, reader.schema).to_pandas(use_threads=False)


def _stata(path: Path, worded: set[str]) -> Any:
    with path.open("rb") as file:
        frame = pd.read_stata(file, convert_categoricals=False)
        if names := [name for name in frame if folded(name) in worded]:
            file.seek(0)
            frame[names] = pd.read_stata(file, columns=names).astype(object)
    return frame


def _readstat(kind: str, path: Path, source: str, worded: set[str]) -> Any:
    readers = {"SPSS": "read_sav", "SAS": "read_sas7bdat", "SAS transport": "read_xport"}
    read = getattr(_library("pyreadstat", "readstat", kind, source), readers[kind])
    about = read(str(path), metadataonly=True)[1]
    # A file that does not state its length is not compressed either, or only by a byte for a cell.
    _check_size(source, about.number_rows * about.number_columns if about.number_rows else path.stat().st_size / 2)
    frame, about = read(str(path))
    for name, labels in about.variable_value_labels.items():
        if folded(name) in worded:
            frame[name] = [labels.get(code, code) for code in frame[name]]
    return frame
