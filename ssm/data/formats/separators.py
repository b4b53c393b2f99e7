"""From lines of text to records of cells, and which separator does that best."""

import csv
import itertools
import re
from collections.abc import Sequence

from ssm.data.layout.body import body_span
from ssm.data.layout.header import BY_POSITION, HEADER_ROWS, Header, find_header
from ssm.data.layout.kinds import filled, is_value
from ssm.data.request import Request
from ssm.errors import DataError

SPACES = " "
_DELIMITERS = (",", ";", "\t", "|", "،", "؛", SPACES)
_DECLARED = re.compile(r'"?sep=([^"])"?[,;\t]*', re.IGNORECASE)  # Excel's own first line
_SAMPLE_CHARACTERS = 500_000


def head_of(text: str) -> list[str]:
    """Enough whole lines to find the header in."""
    lines = text[:_SAMPLE_CHARACTERS].split("\n", 2 * HEADER_ROWS)
    return lines[:-1] if len(lines) > 1 and (len(lines) > 2 * HEADER_ROWS or len(text) > _SAMPLE_CHARACTERS) else lines


def split(lines: Sequence[str], delimiter: str) -> tuple[list[list[str]], list[int], int | None]:
    """The records that are not blank lines, the line that each starts on, and the first whose quotes do not close."""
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
            if spans_lines:  # a stray quote swallows the lines after it, which only a strict reading notices
                try:
                    list(csv.reader(lines[start:done], reader.dialect, strict=True))
                except csv.Error:
                    broken = broken or start + 1
    except csv.Error:
        broken = broken or done + 1
    return records, starts, broken


def choose_delimiter(head: list[str], request: Request) -> str:
    """The separator that gives the names asked for, or else the most regular table."""
    declared = _DECLARED.fullmatch(head[0].strip(" "))
    sample = "".join(head)
    candidates = [declared[1]] if declared else [each for each in _DELIMITERS if each in sample or each == ";"]
    best: tuple[tuple[float, ...], str] = ((-1,), candidates[0])
    for delimiter in candidates:
        # Spaces also split titles and names, so they count only where no separator made a table.
        if best[0][1:3] == (True, True) and (delimiter == SPACES or (best[0][0] and delimiter not in sample)):
            continue
        records, lines, _ = split(head, delimiter)
        if not records:
            continue
        header = (named := find_header(records, request)) or Header(0, 0)
        width, body = len(records[header.row]), [records[i] for i in body_span(records, lines, header.row, request)]
        if delimiter != SPACES or 2 * sum(len(record) > 1 for record in body) > len(body):
            fit = sum(len(record) == width for record in body) / max(len(body), 1)
            has_values = any(is_value(text) for record in body[:20] for text in filled(record))
            score = (header.matches, fit >= 0.5 and has_values, width > 1, bool(named), fit)
            best = (score, delimiter) if score > best[0] else best
    return best[1]


def realigned(lines: Sequence[str], numbers: Sequence[int], source: str) -> list[list[str]]:
    """A header and rows whose cells are empty or hold spaces, cut where every line has a gap."""
    lines = [line.expandtabs() for line in lines]
    used = "".join("x" if "".join(each).strip() else " " for each in itertools.zip_longest(*lines, fillvalue=""))
    starts: list[int] = []
    end = 0
    for span in re.finditer("x+", used):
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
        f"{counts[0]}. Write NA for a missing value, or separate the columns with commas. {BY_POSITION}"
    )


def _ran_together(cell: str) -> bool:
    words = cell.split()
    return len(words) > 1 and ("  " in cell or (all(map(is_value, words)) and not is_value(cell)))
