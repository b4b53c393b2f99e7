"""Large text tables at pandas' speed. Their ends show the layout; anything unusual is left to the general reader."""

import contextlib
import functools
import io
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ssm.data.cells.numbers import is_number, marks_shown, read_number
from ssm.data.formats.dataframes import cells_of
from ssm.data.formats.separators import SPACES, split
from ssm.data.layout.body import unit_columns
from ssm.data.layout.kinds import Record, count_periods, is_comment
from ssm.data.layout.records import Outline
from ssm.data.raw import RawTable
from ssm.data.request import Request
from ssm.dates.written import is_date
from ssm.errors import DataError
from ssm.text import MISSING, folded

_MAX_COLUMNS = 2000
_TAIL_LINES, _TAIL_CHARACTERS = 100, 2_000_000
_MISSING = [spelling for word in MISSING for spelling in (word, word.upper())] + ["NaN"]
# From 3.1 on, pandas always reads floats exactly, and warns about the option.
_EXACT = {"float_precision": "round_trip"} if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1) else {}


@dataclass
class _Part(io.TextIOBase):
    """Part of a text as a file, without a copy of it."""

    text: str
    start: int
    end: int

    def read(self, size: int | None = -1, /) -> str:
        start, self.start = self.start, self.end if size is None or size < 0 else min(self.start + size, self.end)
        return self.text[start : self.start]


def read_regular(text: str, count: int, head: list[str], delimiter: str, source: str, ask: Request) -> RawTable | None:
    """None unless one table runs to the end, and each of its rows is one line. The text has `count` lines."""
    if delimiter == SPACES or not delimiter.isascii():
        return None
    ends = head + text[max(len("\n".join(head)), len(text) - _TAIL_CHARACTERS) :].rsplit("\n", _TAIL_LINES)[1:]
    records, places, broken = split(ends, delimiter)
    lines = [place + (count - len(ends)) * (place > len(head)) for place in places]
    try:
        outline = Outline.of(records, lines, source, "line", request := ask.trial())
    except DataError:
        return None
    names, span = outline.names, outline.span
    body = [outline.records[i] for i in span]
    sample = [row for row in body[:40] if len(row) == len(names) and not is_comment(row)]
    if broken or not body or len(names) > _MAX_COLUMNS:
        return None
    heading, first, last = (outline.lines[i] for i in (span[0] - 1, span[0], span[-1]))
    mark = request.section.decimal or _mark_in(sample, delimiter)
    whole = outline.records == records[-len(outline.lines) :] and first <= len(head) and count - last < _TAIL_LINES
    plain = sample[:1] == body[:1] and len(body[-1]) == len(names) and not is_comment(body[-1])
    if not (whole and plain) or mark == delimiter or unit_columns(body, names, request):
        return None
    start = sum(len(line) + 1 for line in head[: first - 1])
    end, comments = len(text) - sum(len(line) + 1 for line in ends[len(ends) - count + last :]), 0
    if text.find("#", start, end) >= 0:  # a comment becomes a blank line, which pandas skips
        text, comments = re.subn(rf"\n#(?:[ #].*|[^\n{re.escape(delimiter)}]*)(?=\n)", "\n", text[start:end])
        start, end = 0, len(text)
    frame = _parsed(_Part(text, start, end), outline, sample, delimiter, mark)
    if frame is None or _holds_another_table(frame, body[0], mark or "."):
        return None
    rows = text[start:end] if len(frame) <= last - first else ""  # all of the text that the table holds on to
    numbers = functools.cache(lambda: [i for i, line in enumerate(rows.split("\n"), first) if line.strip(" ")])
    # In one column a blank line may be a step. Periods as a further header would pass for numbers.
    steps = len(names) == 1 and (rows or first > heading + 1)
    headed = count_periods(names) > 1 and (rows or text.find(f"\n{head[heading - 1]}\n", start, end) >= 0)
    if steps or headed or ('"' in rows and len(numbers()) != len(frame)):  # or a cell has several lines
        return None
    read = functools.cache(lambda column: cells_of(frame[column]))
    return replace(outline.raw(len(frame), read, lambda i: numbers()[i] if rows else first + i, comments), mark=mark)


def _holds_another_table(frame: Any, first: Record, mark: str) -> bool:
    """Whether some row has a word under each number of the first, as a further header or its title would."""
    numeric = [i for i, cell in enumerate(first) if is_number(cell) or is_date(cell)]
    worded = [i for i in numeric if frame[i].dtype.kind not in "fiu" and (is_number(first[i]) or numeric == [i])]
    cells = np.asarray(frame[worded[-1]], dtype=object) if worded and 2 * len(worded) >= len(numeric) - 1 else ()
    return any(isinstance(cell, str) and cell[:1].isalpha() and read_number(cell, mark) is None for cell in cells)


def _mark_in(records: Sequence[Record], delimiter: str) -> str:
    """The decimal mark; empty if the first rows leave a doubt about it."""
    cells = [cell for record in records for cell in record if "." in cell or "," in cell]
    shown = "".join({*marks_shown(cells)})
    return shown if len(shown) == 1 else "" if delimiter == ";" or any(map(is_number, cells)) else "."


def _parsed(rows: _Part, outline: Outline, sample: Sequence[Record], delimiter: str, mark: str) -> Any:
    names, request = outline.names, outline.request
    spelled = {*map(folded, (*request.labels, *(request.times if request.section.date_format else ())))}
    missing = {}  # for each column of numbers; the others stay text, as all do while the mark is in doubt
    for i, name in enumerate(names):
        words = [each for each in request.missing(name) or () if isinstance(each, str) and not is_number(each)]
        numeric = mark and all(row[i] in words or read_number(row[i], mark) is not None for row in sample)
        if numeric and not {folded(name), str(i + 1)} & spelled:
            missing[i] = _MISSING + words
    texts = dict.fromkeys({*range(len(names))} - {*missing}, object)
    how = {"decimal": mark or ".", "dtype": texts, "na_values": missing, "keep_default_na": False, **_EXACT}
    with contextlib.suppress(ValueError, OverflowError), warnings.catch_warnings(action="ignore"):
        return pd.read_csv(rows, sep=delimiter, header=None, skipinitialspace=True, **how)
    return None
