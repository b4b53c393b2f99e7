"""Finds the table among the rows of a file or sheet: titles above it, its header, notes below."""

import itertools
import re
import statistics
from collections.abc import Sequence
from typing import Any, NamedTuple

from ssm.data.cells.labels import label_text
from ssm.data.cells.numbers import is_number
from ssm.data.request import Request
from ssm.dates.written import is_date
from ssm.text import MISSING, folded

HEADER_ROWS = 200  # the header is looked for in this many rows
Record = Sequence[Any]

_NOTE = re.compile(
    r"[#*†‡©]|//|(sources?|notes?|footnotes?|data from database|last updated?|updated|exported|generated"
    r"|downloaded|retrieved|copyright|totals?)\b"
)
_RULE = re.compile(r"(?=.*[-=_]{3})[-=_:+| ]+|```[a-z]*")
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


def rows_are_steps(names: Sequence[str], first: Record, request: Request) -> bool:
    """Whether a table has its times neither in a column nor across its header."""
    saved_index = not names[0] and is_date(label_text(first[0]))
    return time_position(names, request) is None and not saved_index and sum(map(is_date, names)) < 2


def body_span(records: Sequence[Record], lines: Sequence[int], header: int, request: Request) -> range:
    """The records of the table itself: after the header and its units, and before any notes."""
    names = header_names(records[header])
    time = time_position(names, request)
    start, end = header + 1, len(records)
    while start < end and (_is_subheading(records[start], time) or _numbers_columns(records, start, names, time)):
        start += 1
    first = filled(records[start]) if start < end else []
    opens_with_value = bool(first) and is_value(first[0])
    while end > start:
        record = records[end - 1][: len(names) + 20]
        row = filled(record)
        if row and not _is_rule(row):
            apart = _follows_gap(records, lines, end - 1, start)
            untimed = time is not None and not _has_time(record, time)
            if not _is_footnote(row, len(names), apart, opens_with_value, untimed):
                break
        end -= 1
    return range(start, end)


def _is_rule(row: list[str]) -> bool:
    return bool(row) and all(_RULE.fullmatch(text) for text in row)


def _is_note(row: list[str]) -> bool:
    first = folded(row[0][:100])
    return first not in MISSING and not first.endswith(("!", "?")) and bool(_NOTE.match(first))


def _is_subheading(record: Record, time: int | None) -> bool:
    """A line under the header, or a row of units: it has neither a time nor a value."""
    row = filled(record)
    if _is_rule(row) or time is None:
        return _is_rule(row)
    return not any(map(is_value, row)) and not _has_time(record, time)


def _numbers_columns(records: Sequence[Record], row: int, names: Sequence[str], time: int | None) -> bool:
    """Yearbooks number their columns (1), (2) and so on, which would read as negative values."""
    texts = filled(records[row])
    bare = [text.strip("()[]") for text in texts]
    if len(texts) < 2 or bare != [str(number + 1) for number in range(len(texts))]:
        return False
    if all(map(str.__ne__, texts, bare)):
        return True
    # Without brackets, only the jump from there to a year or a date tells.
    below = [] if time is None or row + 1 == len(records) else records[row + 1][time : time + 1]
    return any(
        is_date(text) and not (is_number(text) and folded(names[time or 0]) in ("t", "time")) for text in filled(below)
    )


def _has_time(record: Record, time: int) -> bool:
    return time < len(record) and bool(_DIGIT.search(label_text(record[time])))


def _follows_gap(records: Sequence[Record], lines: Sequence[int], row: int, start: int) -> bool:
    """Whether an empty row comes shortly before this one."""
    nearby = range(max(row - 30, start), row)
    return any(lines[i + 1] > lines[i] + 1 or not filled(records[i]) for i in reversed(nearby))


def _is_footnote(row: list[str], width: int, apart: bool, opens_with_value: bool, untimed: bool) -> bool:
    """Only what cannot be a row of data, even one with a mistake in it, since that must be reported."""
    first, words = row[0], len(row[0].split())
    if is_value(first) or folded(first) in MISSING:
        return False
    if not any(map(is_value, row)):
        lone = len(row) == 1 and width > 1 and (words > 1 or not first[0].isdigit())
        prose = words > 2 or (words > 1 and len(" ".join(row).split()) > 3 and len(row) < width)
        return _is_note(row) or lone or prose or (apart and not first[0].isdigit())
    if opens_with_value:
        return _is_note(row) or words > 3 or ": " in first or first.endswith(":")
    # Rows open with a label here, and a label may be any text.
    return (_is_note(row) and (":" in first or (apart and len(row) < width))) or (
        untimed and words > 3 and len(row) < 3
    )
