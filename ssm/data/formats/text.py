"""Text files as raw tables: CSV, TSV and columns separated by spaces."""

import dataclasses
import os
from collections.abc import Sequence
from io import BufferedReader

import numpy as np

from ssm.data.formats.encodings import decode
from ssm.data.formats.large_text import read_regular
from ssm.data.formats.packed import SMALLER
from ssm.data.formats.separators import SPACES, choose_delimiter, head_of, realigned, split
from ssm.data.layout.header import BY_POSITION, header_names, numbered
from ssm.data.layout.kinds import Record, filled, is_comment
from ssm.data.layout.records import Outline
from ssm.data.raw import RawTable
from ssm.data.request import Request
from ssm.errors import DataError, quote
from ssm.limits import available_memory

MAX_BYTES = 2**30
MAX_COLUMNS = 16_384
MAX_CELLS = 200_000_000
LARGE = 250_000  # from this many characters on, a regular file is left to pandas


def read_text(file: BufferedReader, source: str, request: Request) -> RawTable:
    size = os.fstat(file.fileno()).st_size
    # A pipe has no size, so it is read until it ends or passes the limit.
    if size > MAX_BYTES or len(content := file.read(-1 if size else MAX_BYTES + 1)) > MAX_BYTES:
        raise _too_large(source)
    text, guessed = decode(content, source, request)
    del content  # its memory serves the columns
    if not text or text.isspace():
        raise DataError(f"{source} is empty.")
    head = head_of(text)
    delimiter, table = choose_delimiter(head, request), None
    if len(text) >= LARGE:
        # Three times as fast as `str.count`.
        pieces = (np.frombuffer(text[i : i + 2**18].encode(errors="replace"), "u1") for i in range(0, len(text), 2**18))
        if (count := 1 + sum(int(np.count_nonzero(piece == ord("\n"))) for piece in pieces)) > MAX_CELLS:
            raise _too_large(source)
        table = read_regular(text, count, head, delimiter, source, request)
        # As Python's objects, a row takes some 250 bytes, and a cell 60.
        if table is None and count * (250 + 60 * len([*filter(None, head[-1].split(delimiter))])) > available_memory():
            raise MemoryError
    table = _read_any(text, delimiter, source, request) if table is None else table
    return dataclasses.replace(table, semicolons=delimiter == ";" and len(table.names) > 1, guessed_encoding=guessed)


def _read_any(text: str, delimiter: str, source: str, request: Request) -> RawTable:
    text_lines = text.split("\n")
    records, lines, broken = split(text_lines, delimiter)
    if broken:
        cause = "a quote opens and is not closed, or a cell is far too long. The file may be cut short."
        raise DataError(f"{source}, line {broken}: {cause}")
    outline = Outline.of(records, lines, source, "line", request)
    width, top = len(outline.names), outline.lines[outline.header]
    commented = width > 1 and "\n#" in text
    kept = [i for i in outline.span if not is_comment(outline.records[i])] if commented else outline.span
    body: Sequence[Record] = [outline.records[i] for i in kept]
    numbers = [outline.lines[i] for i in kept]
    if width > MAX_COLUMNS or width * len(body) > MAX_CELLS:
        raise _too_large(source)
    if delimiter == SPACES and outline.names[0] == "#":
        outline.names, width = outline.names[1:], width - 1
    if (ragged := any(len(record) != width for record in body)) and delimiter == SPACES:
        first, *body = realigned([text_lines[line - 1] for line in (top, *numbers)], [top, *numbers], source)
        outline.names = header_names(first) if top < numbers[0] else numbered(len(first))
    elif ragged:
        _check_lengths(body, numbers, width, numbers[-1] == len(text_lines), source)
    return outline.table(body, numbers)


def _too_large(source: str) -> DataError:
    limits = f"{MAX_BYTES / 2**30:g} GiB, {MAX_COLUMNS:,} columns or {MAX_CELLS:,} cells"
    return DataError(f"{source} passes the limit of {limits} for a text table. {SMALLER}")


def _check_lengths(body: Sequence[Record], lines: Sequence[int], width: int, ends_abruptly: bool, source: str) -> None:
    """A row may be longer than the header by empty cells, and shorter unless the file seems to stop within it."""
    for record, line in zip(body, lines, strict=True):
        if len(record) > width and (extra := filled(record[width:])):
            cause = f"there are {len(record)} cells, but the header has {width}, so {quote(extra[0])} is in no column."
            remedy = "Name it in the header or, if a cell holds the separator, put quotes around that."
            raise DataError(f"{source}, line {line}: {cause} {remedy} {BY_POSITION}")
    if ends_abruptly and len(body[-1]) < min([width, *map(len, body[:-1])]):
        cause = f"the file ends after {len(body[-1])} of this row's {width} cells. It seems to be cut short."
        raise DataError(f"{source}, line {lines[-1]}: {cause}")
