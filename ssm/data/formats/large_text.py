"""Large text tables at pandas' speed. Anything unusual is left to the general reader."""

import functools
import io
import itertools
import warnings
from typing import Any

import pandas as pd

from ssm.data.cells.numbers import is_number, marks_shown, read_number
from ssm.data.formats.dataframes import cells_of
from ssm.data.formats.separators import SPACES, split
from ssm.data.layout import header as layout
from ssm.data.layout.records import with_saved_index
from ssm.data.layout.units import unit_columns
from ssm.data.raw import RawTable
from ssm.data.request import Request
from ssm.text import MISSING, folded

_MAX_COLUMNS = 2000
_TAIL_CHARACTERS = 20_000
_MISSING = [spelling for word in MISSING for spelling in (word, word.upper())] + ["NaN"]
# From 3.1 on, pandas always reads floats exactly, and warns about the option.
_EXACT = {"float_precision": "round_trip"} if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1) else {}


class _Part(io.TextIOBase):
    """Part of a text as a file, without a copy of it."""

    def __init__(self, text: str, start: int, end: int) -> None:
        self.text, self.position, self.end = text, start, end

    def read(self, size: int | None = -1, /) -> str:
        start = self.position
        self.position = self.end if size is None or size < 0 else min(start + size, self.end)
        return self.text[start : self.position]


def read_regular(
    text: str, head: list[str], delimiter: str, header: int, source: str, request: Request
) -> RawTable | None:
    """None unless each row between the header and the notes is one line."""
    records, lines, broken = split(head, delimiter)
    names, span = layout.header_names(records[header]), layout.body_span(records, lines, header, request)
    if broken or not span or delimiter == SPACES or not delimiter.isascii() or len(names) > _MAX_COLUMNS:
        return None
    first, first_line = records[span.start], lines[span.start]
    sample = list(itertools.chain(*records[span.start : span.start + 40]))
    mark = request.section.decimal or _mark_in(sample, delimiter)
    if not mark or mark == delimiter or len(first) != len(names) or unit_columns(records[span.start :]):
        return None
    if len(names) == 1 and first_line != lines[span.start - 1] + 1:
        return None
    start = sum(len(line) + 1 for line in head[: first_line - 1])
    end = _end_of_rows(text, start, delimiter, [records[header], first], request)
    if end is None or ("#" in text and text.find("\n#", start - 1, end) >= 0):
        return None
    frame = _parsed(_Part(text, start, end), names, first, delimiter, mark, request)
    # Blank lines, or cells of several lines, would put the line numbers out.
    if frame is None or len(frame) != text.count("\n", start, end) + 1:
        return None
    read = functools.cache(lambda column: cells_of(frame[column]))
    table = RawTable(source, names, len(frame), read, lambda row, _: f"line {first_line + row}", mark=mark)
    return with_saved_index(table)


def _mark_in(cells: list[str], delimiter: str) -> str | None:
    """The decimal mark, if the first rows leave no doubt about it."""
    shown = marks_shown(cells)
    if len(shown) == 1:
        return shown.pop()
    doubtful = shown or delimiter == ";" or any(is_number(cell) for cell in cells if "." in cell or "," in cell)
    return None if doubtful else "."


def _end_of_rows(text: str, start: int, delimiter: str, top: list[list[str]], request: Request) -> int | None:
    """Where the last row ends, if it is whole. `top` holds the header and the first row."""
    offset = text.find("\n", max(start, len(text) - _TAIL_CHARACTERS)) + 1
    tail = text[offset:].split("\n")
    records, lines, broken = split(tail, delimiter)
    last = layout.body_span([*top, *records], [-1, 0, *lines], 0, request).stop - len(top) - 1
    if not offset or broken or last < 0 or len(records[last]) != len(top[0]):
        return None
    return offset + sum(len(line) + 1 for line in tail[: lines[last]]) - 1


def _parsed(rows: _Part, names: list[str], first: list[str], delimiter: str, mark: str, request: Request) -> Any:
    spelled = (*request.labels, *(request.times if request.section.date_format else ()))
    as_text = [
        i for i, name in enumerate(names) if folded(name) in map(folded, spelled) or read_number(first[i], mark) is None
    ]
    try:
        with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
            return pd.read_csv(
                rows,
                sep=delimiter,
                header=None,
                decimal=mark,
                dtype=dict.fromkeys(as_text, object),
                na_values={i: _MISSING for i in range(len(names)) if i not in as_text},
                keep_default_na=False,
                skipinitialspace=True,
                **_EXACT,
            )
    except (ValueError, OverflowError):
        return None
