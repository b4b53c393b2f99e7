"""From lines of text to records of cells, and which separator does that best."""

import csv
import itertools
import re
from collections.abc import Sequence
from typing import NamedTuple

from ssm.data.layout.body import body_span
from ssm.data.layout.header import HEADER_ROWS, Header, find_header
from ssm.data.layout.kinds import filled, is_value
from ssm.data.request import Request
from ssm.errors import DataError

SPACES = " "
_DELIMITERS = (",", ";", "\t", "|", "،", "؛", SPACES)
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t]*', re.IGNORECASE)  # Excel's own first line
_SAMPLE_CHARACTERS = 500_000


class Split(NamedTuple):
    """The records that are not blank lines, and the line that each starts on."""

    records: list[list[str]]
    lines: list[int]
    broken: int | None = None  # the line of the first record whose quotes do not close properly


def head_of(text: str) -> list[str]:
    """Enough whole lines to find the header in."""
    lines = text[:_SAMPLE_CHARACTERS].split("\n", 2 * HEADER_ROWS)
    return lines[:-1] if len(lines) > 1 and (len(lines) > 2 * HEADER_ROWS or len(text) > _SAMPLE_CHARACTERS) else lines


def split(lines: Sequence[str], delimiter: str) -> Split:
    if delimiter == SPACES:
        lines = [line.replace("\t", " ").strip() for line in lines]
    reader = csv.reader((line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    records, starts, broken, done = [], [], None, 0
    try:
        for record in reader:
            start, done = done, reader.line_num
            if len(record) > 1 or lines[start].strip():
                records.append(record)
                starts.append(start + 1)
            spans_lines = done > start + 1 or (done == len(lines) and record and record[-1].endswith("\n"))
            if spans_lines and not broken and not _closes(lines[start:done], delimiter):
                broken = start + 1
    except csv.Error:
        broken = broken or done + 1
    return Split(records, starts, broken)


def _closes(lines: Sequence[str], delimiter: str) -> bool:
    """A stray quote swallows the lines after it, which only a strict reading notices."""
    try:
        list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error:
        return False
    return True


def choose_delimiter(head: list[str], request: Request) -> str:
    """The separator that gives the names asked for, or else the most regular table."""
    declared = _DECLARED.fullmatch(head[0].strip(" "))
    sample = "".join(head)
    candidates = [each for each in _DELIMITERS if each in sample or each == ";"]
    if declared and declared[1] != '"':
        candidates = [declared[1]]
    best: tuple[tuple[float, ...], str] = ((-1,), candidates[0])
    for delimiter in candidates:
        # Spaces also split titles and names, so they count only where no separator made a table.
        if delimiter == SPACES and best[0][1:3] == (True, True):
            continue
        found = split(head, delimiter)
        if not found.records:
            continue
        header = (named := find_header(found.records, request)) or Header(0, 0)
        width = len(found.records[header.row])
        body = [found.records[i] for i in body_span(found.records, found.lines, header.row, request)]
        fit = sum(len(record) == width for record in body) / len(body) if body else 0
        if delimiter == SPACES and 2 * sum(len(record) > 1 for record in body) <= len(body):
            continue
        has_values = any(is_value(text) for record in body[:20] for text in filled(record))
        score = (header.matches, fit >= 0.5 and has_values, width > 1, bool(named), fit)
        if score > best[0]:
            best = (score, delimiter)
    return best[1]


def realigned(lines: Sequence[str], numbers: Sequence[int], source: str) -> list[list[str]]:
    """A header and rows whose cells are empty or hold spaces, cut where every line has a gap.

    `numbers` are the lines' numbers, for messages.
    """
    lines = [line.expandtabs() for line in lines]
    used = bytearray(max(map(len, lines)))
    for line in lines:
        for word in re.finditer(r"\S+", line):
            used[word.start() : word.end()] = b"x" * len(word[0])
    starts: list[int] = []
    end = 0
    for span in re.finditer(b"x+", bytes(used)):
        cut = slice(*span.span())
        headed, has_cells = bool(lines[0][cut].strip()), any(line[cut].strip() for line in lines[1:])
        if not starts or span.start() > end + 1 or (headed and has_cells):
            starts.append(span.start())
        end = span.end()
    cuts = [slice(*pair) for pair in itertools.pairwise([*starts, None])]
    records = [[line[cut].strip() for cut in cuts] for line in lines]
    # Values that ran together show that the lines were not aligned after all.
    if len(cuts) > 1 and not any(_ran_together(cell) for record in records[1:] for cell in record):
        return records
    records = [line.split(" ") for line in lines]
    if len({len(record) for record in records}) == 1:
        return records
    counts = [len(line.split()) for line in lines]
    row = next((i for i, count in enumerate(counts) if count != counts[0]), 0)
    raise DataError(
        f"{source}, line {numbers[row]}: there are {counts[row]} cells between spaces, but the header has "
        f"{counts[0]}. Write NA for a missing value, or separate the columns with commas."
    )


def _ran_together(cell: str) -> bool:
    words = cell.split()
    return len(words) > 1 and ("  " in cell or (all(map(is_value, words)) and not is_value(cell)))
