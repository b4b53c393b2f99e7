"""Text files as raw tables: CSV, TSV and columns separated by spaces."""

import dataclasses
import functools
import io
import itertools
import warnings
from collections.abc import Sequence

import pandas as pd

from ssm.data import layout
from ssm.data.decoding import decode
from ssm.data.frames import cells_of
from ssm.data.numbers import is_number, marks_shown
from ssm.data.raw import RawTable
from ssm.data.request import Request
from ssm.data.splitting import SPACES, choose_delimiter, head_of, realigned, split
from ssm.data.text import MISSING, folded
from ssm.errors import DataError, quote

MAX_COLUMNS = 16_384
MAX_CELLS = 200_000_000
# From this many characters on, a regular file is left to pandas.
LARGE = 250_000


def read_text(content: bytes, source: str, request: Request) -> RawTable:
    text, guessed = decode(content, source, request)
    if not text or text.isspace():
        raise DataError(f"{source} is empty.")
    head = head_of(text)
    delimiter, header = choose_delimiter(head, request)
    table = None
    if header and len(text) >= LARGE:
        table = _read_regular(text, head, delimiter, header.row, source, request)
    if table is None:
        table = _read_any(text, delimiter, header, source, request)
    semicolons = delimiter == ";" and len(table.names) > 1
    return dataclasses.replace(table, semicolons=semicolons, guessed_encoding=guessed)


def _read_any(
    text: str, delimiter: str, header: layout.Header | None, source: str, request: Request
) -> RawTable:
    text_lines = text.split("\n")
    records, lines, broken = split(text_lines, delimiter)
    if broken:
        raise DataError(
            f"{source}, line {broken}: a quote opens and is not closed, or a cell is far too long. "
            "The file may be cut short."
        )
    if header is None:
        raise layout.no_header(source)
    names, top = layout.header_names(records[header.row]), lines[header.row]
    span = layout.body_span(records, lines, header.row, request)
    kept = [i for i in span if not layout.is_comment(records[i])] if "\n#" in text else span
    body: Sequence[layout.Record] = [records[i] for i in kept]
    numbers: Sequence[int] = [lines[i] for i in kept]
    if len(names) > MAX_COLUMNS or len(names) * len(body) > MAX_CELLS:
        raise DataError(f"{source} passes the limit of {MAX_COLUMNS:,} columns or {MAX_CELLS:,} cells.")
    if delimiter == SPACES and names[0] == "#":
        names = names[1:]
    if any(len(record) != len(names) for record in body):
        if delimiter == SPACES:
            every = [top, *numbers]
            first, *body = realigned([text_lines[line - 1] for line in every], every, source)
            names = layout.header_names(first)
        else:
            ends_abruptly = numbers[-1] == len(text_lines)
            body = _evened(body, numbers, len(names), ends_abruptly, source)
    if len(names) == 1 and layout.time_position(names, request) is None and "#" not in text:
        body, numbers = layout.with_empty_rows(body, numbers, lines[span.start - 1], 1)
    return layout.from_records(source, names, body, numbers, "line {}".format)


def _evened(
    body: Sequence[layout.Record], lines: Sequence[int], width: int, ends_abruptly: bool, source: str
) -> list[layout.Record]:
    """Some programs leave out the empty cells at the end of a row, and some add more."""
    for record, line in zip(body, lines, strict=True):
        if len(record) > width and (extra := layout.filled(record[width:])):
            raise DataError(
                f"{source}, line {line}: there are {len(record)} cells, but the header has {width}, so "
                f"{quote(extra[0])} is in no column. A cell that holds the separator needs quotes around it."
            )
    if ends_abruptly and len(body[-1]) < min(width, *map(len, body[:-1]), width):
        raise DataError(
            f"{source}, line {lines[-1]}: the file ends after {len(body[-1])} of this row's {width} cells. "
            "It seems to be cut short."
        )
    return [record if len(record) >= width else [*record, *[""] * (width - len(record))] for record in body]


def _read_regular(
    text: str, head: list[str], delimiter: str, header: int, source: str, request: Request
) -> RawTable | None:
    """The same table as `_read_any` gives, at pandas' speed; None if anything after the header is unusual."""
    records, lines, _ = split(head, delimiter)
    names, span = layout.header_names(records[header]), layout.body_span(records, lines, header, request)
    sample = records[span.start :]
    if not span or delimiter == SPACES or not delimiter.isascii() or len(names) > 2000:
        return None
    mark = request.section.decimal or _mark_in(list(itertools.chain(*sample[:100])), delimiter)
    first_line = lines[span.start]
    body = text[sum(len(line) + 1 for line in head[: first_line - 1]) :].rstrip("\n")
    last = split([body[body.rfind("\n") + 1 :]], delimiter).records
    ends = [records[header], sample[0], *last]
    if not mark or mark == delimiter or not last or any(len(record) != len(names) for record in ends):
        return None
    if len(layout.body_span(ends, range(3), 0, request)) != 2 or first_line != lines[span.start - 1] + 1:
        return None
    if "#" in body and "\n#" in body:
        return None
    as_text = {
        folded(name) for name in (*request.labels, *(request.times if request.section.date_format else ()))
    }
    labels = [i for i, name in enumerate(names) if folded(name) in as_text]
    missing = [spelling for word in MISSING for spelling in (word, word.upper())] + ["NaN"]
    try:
        with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
            frame = pd.read_csv(
                io.BytesIO(body.encode()),
                sep=delimiter,
                header=None,
                decimal=mark,
                dtype=dict.fromkeys(labels, object),
                na_values={i: missing for i in range(len(names)) if i not in labels},
                keep_default_na=False,
                skipinitialspace=True,
                float_precision="round_trip",
            )
    except (ValueError, OverflowError):
        return None
    # Otherwise there were blank lines or cells of several lines, and rows could not be located.
    if len(frame) != body.count("\n") + 1:
        return None
    read = functools.cache(lambda column: cells_of(frame[column]))
    table = RawTable(
        source, names, len(frame), read, lambda row, column: f"line {first_line + row}", mark=mark
    )
    return layout.with_saved_index(table)


def _mark_in(cells: list[str], delimiter: str) -> str | None:
    """The decimal mark, if the first rows leave no doubt about it."""
    shown = marks_shown(cells)
    if len(shown) == 1:
        return shown.pop()
    doubtful = (
        shown or delimiter == ";" or any(is_number(cell) for cell in cells if "." in cell or "," in cell)
    )
    return None if doubtful else "."
