"""Parquet, Feather, Stata, SPSS and SAS files as DataFrames, each read by a library."""

import re
import warnings
from pathlib import Path
from typing import Any

import pandas as pd

from ssm.data.formats.packed import check_size
from ssm.data.request import Request
from ssm.errors import DataError
from ssm.text import folded

_READSTAT = {"SPSS": "read_sav", "SAS": "read_sas7bdat", "SAS transport": "read_xport"}


def read_frame(kind: str, path: Path, source: str, request: Request) -> Any:
    # Codes stay numbers, but a column that chooses or splits rows is read as its labels, unless chosen by a code.
    where = request.section.where
    worded = {folded(name) for name in request.labels if not re.fullmatch(r"[-\d., \[\]]+", str(where.get(name)))}
    try:
        with warnings.catch_warnings(action="ignore"):
            if kind in _READSTAT:
                return _readstat(kind, path, source, worded)
            return _stata(path, worded) if kind == "Stata" else _arrow(kind, path, source)
    except ImportError:
        library, extra = ("pyreadstat", "readstat") if kind in _READSTAT else ("pyarrow", "arrow")
        raise DataError(f"{source} is {kind} data, which needs {library}: pip install 'ssm-spec[{extra}]'") from None


def _arrow(kind: str, path: Path, source: str) -> Any:
    import pyarrow
    from pyarrow import dataset, parquet

    with path.open("rb") as file:
        if kind == "Parquet":
            about = parquet.read_metadata(file)
            groups = [about.row_group(i) for i in range(about.num_row_groups)]
            # A cell may be a list, and text that recurs is stored once, so it is read once.
            cells = sum(group.column(i).num_values for group in groups for i in range(group.num_columns))
            check_size(source, max(8 * cells, sum(group.total_byte_size for group in groups)))
            texts = [each.path for each in about.schema if each.physical_type == "BYTE_ARRAY"]
            return parquet.ParquetFile(file, read_dictionary=texts).read(use_threads=False).to_pandas(use_threads=False)
        content = dataset.IpcFileFormat().make_fragment(file)
        check_size(source, 8 * content.count_rows() * len(content.physical_schema))
        reader, batches, size = pyarrow.ipc.open_file(file), [], 0
        for i in range(reader.num_record_batches):
            batches.append(reader.get_batch(i))
            check_size(source, size := size + batches[-1].nbytes)
        return pyarrow.Table.from_batches(batches, reader.schema).to_pandas(use_threads=False)


def _stata(path: Path, worded: set[str]) -> Any:
    frame = pd.read_stata(path, convert_categoricals=False, compression=None)
    if names := [name for name in frame if folded(name) in worded]:
        frame[names] = pd.read_stata(path, columns=names, compression=None).astype(object)
    return frame


def _readstat(kind: str, path: Path, source: str, worded: set[str]) -> Any:
    import pyreadstat

    read = getattr(pyreadstat, _READSTAT[kind])
    about = read(str(path), metadataonly=True)[1]
    # A file that does not state its length is not compressed either, or only by a byte for a cell.
    check_size(source, 8 * about.number_rows * about.number_columns if about.number_rows else 4 * path.stat().st_size)
    frame, about = read(str(path))
    return frame.replace({name: codes for name, codes in about.variable_value_labels.items() if folded(name) in worded})
