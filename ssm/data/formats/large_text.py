"""Large text tables at pandas' speed. Anything unusual is left to the general reader."""

import functools
import io
import itertools
import re
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ssm.data.cells.numbers import is_number, marks_shown, read_number
from ssm.data.formats.dataframes import cells_of
from ssm.data.formats.separators import SPACES, split
from ssm.data.layout.body import body_span, unit_columns
from ssm.data.layout.kinds import Record, count_periods, is_comment
from ssm.data.layout.records import Outline, with_saved_index
from ssm.data.raw import RawTable
from ssm.data.request import Request
from ssm.dates.written import is_date
from ssm.errors import DataError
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
    text: str, count: int, head: list[str], delimiter: str, source: str, request: Request
) -> RawTable | None:
    """None unless one table runs to the end, and each of its rows is one line. The text has `count` line ends."""
    records, lines, broken = split(head, delimiter)
    if broken or delimiter == SPACES or not delimiter.isascii():
        return None
    trial = request.trial()
    try:
        outline = Outline.of(records, lines, source, "line", trial)
    except DataError:
        return None
    names, body = outline.names, outline.records[outline.span.start :]
    if not outline.span or len(names) > _MAX_COLUMNS or list(outline.records) != records[-len(outline.lines) :]:
        return None
    first, first_line = body[0], outline.lines[outline.span.start]
    sample = list(itertools.chain(*(record for record in body[:40] if not is_comment(record))))
    mark = request.section.decimal or _mark_in(sample, delimiter)
    if not mark or mark == delimiter or len(first) != len(names) or unit_columns(body, names, request):
        return None
    start = sum(len(line) + 1 for line in head[: first_line - 1])
    end, below = _end_of_rows(text, count, start, delimiter, [outline.records[outline.header], first], request)
    if not end or is_comment(first) or (len(names) == 1 and first_line != outline.lines[outline.span.start - 1] + 1):
        return None
    rows, every = _Part(text, start, end), count - text.count("\n", end) - first_line + 2
    # Blank lines and comments, each with the line end before it.
    passed = re.compile(rf"\n(?:(#)(?:[ #].*|[^\n{re.escape(delimiter)}]*)| *)(?=\n)")
    kept, comments = every, 0
    if "#" in text and text.find("\n#", start, end) >= 0:
        pieces = passed.split(text[start:end])
        comments, clean = pieces[1::2].count("#"), "".join(pieces[::2])
        rows, kept = _Part(clean, 0, len(clean)), every - len(pieces) // 2
    frame = _parsed(rows, names, first, delimiter, mark, request)
    if frame is not None and len(frame) != kept:
        kept = every - len(passed.findall(text, start, end))
    # A cell of several lines would put the line numbers out.
    if frame is None or len(frame) != kept or (kept < every and (len(names) == 1 or count_periods(names) > 1)):
        return None
    if _holds_another_table(frame, first, mark):
        return None

    gapped = text[start:end] if kept < every else ""  # all of the text that the table holds on to

    @functools.cache
    def line_numbers() -> Any:
        skipped = np.cumsum([piece.count("\n") + 1 for piece in passed.split(gapped)[:-1:2]], dtype=int)
        return first_line + np.delete(np.arange(every), skipped)

    outline.note_skipped(below, comments)
    vars(request.reading).update(vars(trial.reading))
    read = functools.cache(lambda column: cells_of(frame[column]))
    table = RawTable(source, names, len(frame), read, lambda row, _: f"line {line_numbers()[row]}", mark=mark)
    return with_saved_index(table)


def _holds_another_table(frame: Any, first: Record, mark: str) -> bool:
    """Whether some row has a word under each number of the first, as a further header or its title would."""
    numeric = [i for i, cell in enumerate(first) if is_number(cell) or is_date(cell)]
    worded = [i for i in numeric if frame[i].dtype.kind not in "fiu" and (is_number(first[i]) or numeric == [i])]
    cells = [np.asarray(frame[i], dtype=object) for i in worded]
    if 2 * len(worded) < len(numeric) - 1 or not cells:
        return False
    return any(isinstance(cell, str) and cell[:1].isalpha() and read_number(cell, mark) is None for cell in cells[-1])


def _mark_in(cells: list[str], delimiter: str) -> str | None:
    """The decimal mark, if the first rows leave no doubt about it."""
    shown = marks_shown(cells)
    if len(shown) == 1:
        return shown.pop()
    doubtful = shown or delimiter == ";" or any(is_number(cell) for cell in cells if "." in cell or "," in cell)
    return None if doubtful else "."


def _end_of_rows(
    text: str, count: int, start: int, delimiter: str, top: list[Record], request: Request
) -> tuple[int, Sequence[tuple[int, Record]]]:
    """Where the last row ends, or 0 unless it is whole; and the notes below. `top` is the header and first row."""
    offset = text.find("\n", max(start, len(text) - _TAIL_CHARACTERS)) + 1
    tail = text[offset:].split("\n")
    records, lines, broken = split(tail, delimiter)
    last = body_span([*top, *records], [-1, 0, *lines], 0, request).stop - len(top) - 1
    if not offset or broken or last < 0 or len(records[last]) != len(top[0]) or is_comment(records[last]):
        return 0, []
    below = [(count + 1 - len(tail) + line, record) for line, record in zip(lines, records, strict=True)][last + 1 :]
    return offset + sum(len(line) + 1 for line in tail[: lines[last]]) - 1, below


def _parsed(rows: _Part, names: list[str], first: Record, delimiter: str, mark: str, request: Request) -> Any:
    spelled = (*request.labels, *(request.times if request.section.date_format else ()))
    as_text = {i for i, name in enumerate(names) if folded(name) in map(folded, spelled) or str(i + 1) in spelled}
    words = {i: [each for each in request.missing(name) or () if isinstance(each, str)] for i, name in enumerate(names)}
    as_text |= {i for i, cell in enumerate(first) if read_number(cell, mark) is None and cell not in words[i]}
    try:
        with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
            return pd.read_csv(
                rows,
                sep=delimiter,
                header=None,
                decimal=mark,
                dtype=dict.fromkeys(as_text, object),
                na_values={
                    i: _MISSING + [each for each in words[i] if not is_number(each)]
                    for i in range(len(names))
                    if i not in as_text
                },
                keep_default_na=False,
                skipinitialspace=True,
                **_EXACT,
            )
    except (ValueError, OverflowError):
        return None
