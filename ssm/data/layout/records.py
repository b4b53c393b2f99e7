"""From the rows of a file or sheet, once its header is known, to a raw table."""

import dataclasses
import functools
import warnings
from collections.abc import Sequence

import numpy as np

from ssm.data.cells.labels import label_text
from ssm.data.cells.numbers import is_number
from ssm.data.layout.header import Record
from ssm.data.layout.units import starts_with_units
from ssm.data.raw import Cells, RawTable
from ssm.dates.written import is_date
from ssm.errors import DataError, RunWarning


def no_header(source: str) -> DataError:
    return DataError(f"{source} has no header. Put a row that names the columns above the values.")


def from_records(source: str, names: list[str], records: Sequence[Record], lines: Sequence[int], unit: str) -> RawTable:
    """A table from rows no shorter than the header. `unit` is what the source counts in: line or row."""
    if records and starts_with_units(f"{source}, {unit} {lines[0]}", names, records):
        records, lines = records[1:], lines[1:]

    @functools.cache
    def read(column: int) -> Cells:
        return np.array([record[column] for record in records], dtype=object)

    table = RawTable(source, names, len(records), read, lambda row, column: f"{unit} {lines[row]}")
    return with_saved_index(table)


def with_saved_index(table: RawTable) -> RawTable:
    """pandas saves an index of dates as a first column without a name."""
    first = label_text(table.read(0)[0]) if len(table) and not table.names[0] else ""
    return dataclasses.replace(table, index=0) if is_date(first) and not is_number(first) else table


def with_empty_rows(
    source: str, records: Sequence[Record], lines: Sequence[int], after: int, unit: str
) -> tuple[Sequence[Record], Sequence[int]]:
    """Put back the empty lines since line `after`. Where rows are steps, each is a step not observed."""
    every = range(after + 1, lines[-1] + 1 if lines else 0)
    if len(every) == len(lines):
        return records, lines
    by_line, empty = dict(zip(lines, records, strict=True)), [""] * len(records[0])
    first = next(line for line in every if line not in by_line)
    warnings.warn(
        f"{source}, {unit} {first}: with no time column, an empty {unit} counts as a step not observed.",
        RunWarning,
        stacklevel=2,
    )
    return [by_line.get(line, empty) for line in every], every
