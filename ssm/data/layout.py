"""Finds the table among the rows of a file or sheet: titles above it, its header, notes below."""

import dataclasses
import functools
import itertools
import re
import statistics
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ssm.data.dates import is_date
from ssm.data.labels import label_text
from ssm.data.numbers import is_number
from ssm.data.raw import Cells, RawTable
from ssm.data.request import Request
from ssm.data.text import MISSING, folded
from ssm.errors import DataError

HEADER_ROWS = 200  # the header is looked for in this many rows
Record = Sequence[Any]

_NOTE = re.compile(
    r"[#*†‡©]|//|(sources?|notes?|footnotes?|data from database|last updated?|updated|exported|generated"
    r"|downloaded|retrieved|copyright)\b"
)
_RULE = re.compile(r"[-=_:+| ]*[-=_]{3}[-=_:+| ]*")
_DIGIT = re.compile(r"\d")


class Header(NamedTuple):
    row: int
    matches: int  # how many of the names asked for it holds


def filled(record: Record) -> list[str]:
    return [text for cell in record if (text := label_text(cell))]


def is_value(text: str) -> bool:
    return len(text) < 60 and bool(_DIGIT.search(text)) and (is_number(text) or is_date(text))


def is_comment(record: Record) -> bool:
    first = record[0]
    return isinstance(first, str) and first.startswith("#") and first[1:2] in ("", " ", "#")


def find_header(records: Sequence[Record], request: Request) -> Header | None:
    """The row of words that holds most of the names asked for, or else the one just above the values."""
    rows = [[text[:200] for text in filled(record[:2000])] for record in records[:HEADER_ROWS]]
    valued = [any(map(is_value, row)) for row in rows]
    typical = statistics.median_low([len(row) for row in itertools.compress(rows, valued)] or [1])
    asked = {folded(name) for name in (*request.names, *request.times)}
    keys = [{folded(text.lstrip("#")) for text in row} - MISSING for row in rows]
    matches = [len(asked & each) for each in keys]
    wide = [2 * len(row) > typical for row in rows]
    named = [
        i
        for i in range(len(rows))
        if matches[i] and not valued[i] and wide[i] and (len(keys[i]) > 1 or len(rows[i]) == 1)
    ]
    if named:
        best = max(named, key=lambda i: (matches[i], any(valued[i + 1 : i + 3]), -i))
        return Header(best, matches[best])
    first = next((i for i in range(len(rows)) if valued[i] and wide[i] and not _is_note(rows[i])), len(rows))
    above = next((i for i in reversed(range(first)) if rows[i] and not _is_rule(rows[i])), None)
    if first == len(rows):
        return next((Header(i, 0) for i, row in enumerate(rows) if row), None)
    # Periods across the columns, or numbers as names, make a header look like values.
    heads_itself = matches[first] or sum(map(is_date, rows[first])) >= 2
    if heads_itself and (above is None or len(rows[above]) < len(rows[first]) - 1 or len(rows[above]) == 1):
        return Header(first, matches[first])
    return None if above is None else Header(above, matches[above])


def header_names(record: Record) -> list[str]:
    names = [label_text(cell) for cell in record]
    # numpy.savetxt writes the header as a comment.
    return [names[0].removeprefix("# "), *names[1:]]


def time_position(names: Sequence[str], request: Request) -> int | None:
    times = {folded(name) for name in request.times}
    return next((i for i, name in enumerate(names) if folded(name) in times), None)


def body_span(records: Sequence[Record], lines: Sequence[int], header: int, request: Request) -> range:
    """The records of the table itself: after the header and its units, and before any notes."""
    names = header_names(records[header])
    time = time_position(names, request)
    start, end = header + 1, len(records)
    while start < end and _is_subheading(records[start], time):
        start += 1
    first = filled(records[start]) if start < end else []
    opens_with_value = bool(first) and is_value(first[0])
    while end > start:
        row = filled(records[end - 1][: len(names) + 20])
        if row and not _is_rule(row):
            apart = _follows_gap(records, lines, end - 1, start)
            if not _is_footnote(row, len(names), apart, opens_with_value):
                break
        end -= 1
    return range(start, end)


def _is_rule(row: list[str]) -> bool:
    return bool(row) and all(len(text) < 500 and _RULE.fullmatch(text) for text in row)


def _is_note(row: list[str]) -> bool:
    first = folded(row[0][:100])
    return first not in MISSING and not first.endswith(("!", "?")) and bool(_NOTE.match(first))


def _is_subheading(record: Record, time: int | None) -> bool:
    """A line under the header, or a row of units: it has neither a time nor a value."""
    row = filled(record)
    if _is_rule(row) or time is None:
        return _is_rule(row)
    return not any(map(is_value, row)) and not (
        time < len(record) and _DIGIT.search(label_text(record[time]))
    )


def _follows_gap(records: Sequence[Record], lines: Sequence[int], row: int, start: int) -> bool:
    """Whether an empty row comes shortly before this one."""
    nearby = range(max(row - 30, start), row)
    return any(lines[i + 1] > lines[i] + 1 or not filled(records[i]) for i in reversed(nearby))


def _is_footnote(row: list[str], width: int, apart: bool, opens_with_value: bool) -> bool:
    """Only what cannot be a row of data with a mistake in it, since that must be reported."""
    first = row[0]
    if is_value(first) or folded(first) in MISSING:
        return False
    valued, words = any(map(is_value, row)), len(first.split())
    if _is_note(row):
        return opens_with_value or not valued or len(row) < width or ":" in first
    if not valued:
        lone = len(row) == 1 and width > 1 and (words > 1 or not first[0].isdigit())
        return lone or words > 2 or (apart and not first[0].isdigit())
    return (opens_with_value or len(row) < width) and (words > 3 or ": " in first or first.endswith(":"))


def no_header(source: str) -> DataError:
    return DataError(f"{source} has no header. Put a row that names the columns above the values.")


def from_records(
    source: str,
    names: list[str],
    records: Sequence[Record],
    lines: Sequence[int],
    describe: Callable[[int], str],
) -> RawTable:
    """A table from rows no shorter than the header. `describe` words the number of a line."""

    @functools.cache
    def read(column: int) -> Cells:
        return np.array([record[column] for record in records], dtype=object)

    table = RawTable(source, names, len(records), read, lambda row, column: describe(lines[row]))
    return with_saved_index(table)


def with_saved_index(table: RawTable) -> RawTable:
    """pandas saves an index of dates as a first column without a name."""
    first = label_text(table.read(0)[0]) if len(table) and not table.names[0] else ""
    return dataclasses.replace(table, index=0) if is_date(first) and not is_number(first) else table


def with_empty_rows(
    records: Sequence[Record], lines: Sequence[int], after: int, width: int
) -> tuple[Sequence[Record], Sequence[int]]:
    """Put back the empty lines since line `after`. Where rows are steps, each is a step not observed."""
    every = range(after + 1, lines[-1] + 1 if lines else 0)
    by_line, empty = dict(zip(lines, records, strict=True)), [""] * width
    return [by_line.get(line, empty) for line in every], every
