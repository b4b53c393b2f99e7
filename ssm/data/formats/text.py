"""Text files as raw tables: CSV, TSV and columns separated by spaces."""

import dataclasses
from collections.abc import Sequence

from ssm.data.formats.encodings import decode
from ssm.data.formats.large_text import read_regular
from ssm.data.formats.separators import SPACES, choose_delimiter, head_of, realigned, split
from ssm.data.layout import header as layout
from ssm.data.layout.records import from_records, no_header, with_empty_rows
from ssm.data.raw import RawTable
from ssm.data.request import Request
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
        table = read_regular(text, head, delimiter, header.row, source, request)
    if table is None:
        table = _read_any(text, delimiter, header, source, request)
    semicolons = delimiter == ";" and len(table.names) > 1
    return dataclasses.replace(table, semicolons=semicolons, guessed_encoding=guessed)


def _read_any(text: str, delimiter: str, header: layout.Header | None, source: str, request: Request) -> RawTable:
    text_lines = text.split("\n")
    records, lines, broken = split(text_lines, delimiter)
    if broken:
        raise DataError(
            f"{source}, line {broken}: a quote opens and is not closed, or a cell is far too long. "
            "The file may be cut short."
        )
    if header is None:
        raise no_header(source)
    names, top = layout.header_names(records[header.row]), lines[header.row]
    span = layout.body_span(records, lines, header.row, request)
    commented = len(names) > 1 and "\n#" in text
    kept = [i for i in span if not layout.is_comment(records[i])] if commented else span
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
    if len(names) == 1 and body and layout.rows_are_steps(names, body[0], request):
        body, numbers = with_empty_rows(source, body, numbers, lines[span.start - 1], "line")
    return from_records(source, names, body, numbers, "line")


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
    if ends_abruptly and len(body[-1]) < min([width, *map(len, body[:-1])]):
        raise DataError(
            f"{source}, line {lines[-1]}: the file ends after {len(body[-1])} of this row's {width} cells. "
            "It seems to be cut short."
        )
    return [record if len(record) >= width else [*record, *[""] * (width - len(record))] for record in body]
