"""The rows of data between a header and the end of its table: not metadata or units above, nor notes below."""

import re
from collections.abc import Sequence

from ssm.data.cells.labels import label_text
from ssm.data.cells.numbers import is_number
from ssm.data.layout.header import header_names, time_position
from ssm.data.layout.kinds import DIGIT, Record, filled, is_comment, is_note, is_rule, is_value, text_at
from ssm.data.request import Request
from ssm.dates.written import is_date
from ssm.text import MISSING, folded

_ROWS_BELOW = 5
_METADATA_ROWS = 60
_NO_WORDS = MISSING | {"true", "false", "inf", "-inf"}
_SCALE = re.compile(r"1(?:[,. ']?000)*")
_DATED = re.compile(r"(?<![\d.])(1[6-9]|20)\d\d|\d\d?[-/]\w+[-/]\d\d$")


def body_span(records: Sequence[Record], lines: Sequence[int], header: int, request: Request) -> range:
    names = header_names(records[header])
    start, end = header + 1, len(records)
    time, wide = time_position(names, request), sum(map(is_date, names[:200])) > 1
    # Words above a column's times are metadata. A column of dates will do, whether or not it is used.
    timed = False
    for column in () if wide else range(min(len(names), 20)) if time is None else [time]:
        key = [text_at(record, column) for record in records[header + 1 : header + _METADATA_ROWS]]
        times = [(time is not None or _DATED.search(text)) and is_value(text) for text in key]
        dated = column == 0 or all(is_date(text) and not is_number(text) for text in key[-2:])
        if any(times) and (time is not None or (dated and folded(names[column]) not in request.folded_values)):
            timed, time = True, column if time is None and not names[column] else time
            if time is not None:
                break
            start = max([start, *(header + 2 + i for i in range(times.index(True)) if _is_name(key[i]))])
    while start < end and (
        _is_subheading(records[start], time, timed, wide and start == header + 1)
        or _numbers_columns(records, start, names, time)
        or (len(names) > 1 and is_comment(records[start]))
    ):
        start += 1
    first = filled(records[start]) if start < end else []
    while end > start:
        if (row := filled(record := records[end - 1][: len(names) + 20])) and not is_rule(row):
            nearby = reversed(range(max(end - 31, start), end - 1))
            apart = any(lines[i + 1] > lines[i] + 1 or not filled(records[i]) for i in nearby)  # after an empty row
            untimed = time is not None and not DIGIT.search(text_at(record, time))
            legend = _is_legend(row, first, apart, timed and untimed)
            if not (legend or _is_footnote(row, len(names), apart, any(map(is_value, first[:1])), untimed)):
                break
        end -= 1
    return range(start, end)


def _is_subheading(record: Record, time: int | None, timed: bool, under_periods: bool) -> bool:
    """A line under the header, a row of units, or a row with a name where its time should be."""
    row = filled(record)
    if is_rule(row) or time is None:
        words = [text for text in row[1:] if folded(text) not in MISSING and not is_value(text)]
        return is_rule(row) or (under_periods and not any(map(is_value, row)) and 2 * len(words) > len(row))
    key, has_values = text_at(record, time), any(map(is_value, row))
    named = timed and _is_name(key)
    dated = is_value(key) if timed and key[:1].isalpha() else DIGIT.search(key)
    return named or not (has_values or dated)


def _is_name(text: str) -> bool:
    """Unlike a time, even a misspelt one."""
    return text[:1].isalpha() and folded(text) not in _NO_WORDS and not re.search(r"\d\d", text)


def _is_legend(row: list[str], first: list[str], apart: bool, untimed: bool) -> bool:
    """A sign or a code, and what it stands for."""
    if any(map(is_value, row[1:])) or not {*map(folded, row[1:])} - MISSING:
        return False
    if not is_value(row[0]):
        return untimed or (apart and folded(row[0]) in MISSING)
    return apart and bool(first and _DATED.search(first[0])) and not _DATED.search(row[0].lstrip("-9"))


def _numbers_columns(records: Sequence[Record], row: int, names: Sequence[str], time: int | None) -> bool:
    """Yearbooks number their columns (1), (2) and so on, which would read as negative values."""
    texts = filled(records[row])
    bare = [text.strip("()[]") for text in texts]
    if len(texts) < 2 or bare != [str(number + 1) for number in range(len(texts))]:
        return False
    if all(map(str.__ne__, texts, bare)):
        return True
    # Without brackets, only the jump from there to a year or a date tells.
    below = "" if time is None or row + 1 == len(records) else text_at(records[row + 1], time)
    return is_date(below) and not (is_number(below) and folded(names[time or 0]) in ("t", "time"))


def _is_footnote(row: list[str], width: int, apart: bool, opens_with_value: bool, untimed: bool) -> bool:
    """Only what cannot be a row of data, even one with a mistake in it, since that must be reported."""
    first, words = row[0], len(row[0].split())
    if is_value(first) or folded(first) in MISSING or (not first.strip("*") and any(map(is_value, row))):
        return False
    if not any(map(is_value, row)):
        lone = len(row) == 1 and width > 1 and (words > 1 or not first[0].isdigit())
        prose = words > 2 or (words > 1 and len(" ".join(row).split()) > 3 and len(row) < width)
        return is_note(row) or lone or prose or (apart and not first[0].isdigit())
    if opens_with_value:
        return is_note(row) or words > 3 or ": " in first or first.endswith(":")
    # Rows open with a label here, and a label may be any text.
    return (is_note(row) and (":" in first or (apart and len(row) < width))) or (untimed and words > 3 and len(row) < 3)


def unit_columns(records: Sequence[Record], names: Sequence[str], request: Request) -> list[int]:
    """The columns with a word above their values, if nothing else in the first row is more than a scale."""
    rows = [[folded(label_text(cell)) for cell in record] for record in records[: 1 + _ROWS_BELOW]]
    if not rows or any(is_value(text) and not _SCALE.fullmatch(text) for text in rows[0]):
        return []
    columns = []
    for column, text in enumerate(rows[0][: len(names)]):
        if text in (folded(str(each)) for each in request.missing(names[column]) or ()):
            continue
        below = [row[column] for row in rows[1:] if column < len(row) and row[column] not in MISSING]
        word = text not in _NO_WORDS and not (text[0].isdigit() or text[0] in "=#" or is_value(text))
        if word and below and all(map(is_value, below)):
            columns.append(column)
    return columns
