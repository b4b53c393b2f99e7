"""Values that a spec takes from files. They are copied into it on loading, so that an archive holds them."""

import csv
import dataclasses
import itertools
import math
import os
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ssm.errors import SpecError, printable, quote, suggest
from ssm.spec import schema
from ssm.spec.document import Document, KeyPath
from ssm.spec.expansion.draft import SECTIONS, is_entry
from ssm.spec.expansion.sets import Set, label, read_sets
from ssm.spec.expansion.values import NUMBERS, is_file, shape_of
from ssm.spec.grammar.names import split_index, split_names
from ssm.spec.validation import validated
from ssm.spec.yaml_text import scalar

MAX_FILE_BYTES = 10_000_000
MAX_FILE_VALUES = 100_000  # in all of a spec's files
_MOST_LISTED = 1000  # more are kept as one text, which YAML reads far faster

_Rows = list[tuple[int, list[str]]]  # each with its line


def with_full_paths(document: Document, folder: Path) -> Document:
    """A file is named relative to the spec that names it, whichever spec extends that one."""
    for path, value in _files_named(document):
        if isinstance(value["file"], str):
            file = os.path.abspath(folder / os.path.expanduser(value["file"].replace("\0", "")))
            document = document.replacing((*path, "file"), file)
    return document


def with_files_read(document: Document) -> Document:
    named, total = list(_files_named(document)), 0
    sets = read_sets(document) if named else {}
    for path, value in named:
        indices = [index for name in split_names(path[1]) for index in split_index(name)[1]]
        axes = [sets[index] for index in dict.fromkeys(indices) if index in sets]
        if not axes or not is_file(value, axes):
            continue
        if (total := total + math.prod(map(len, axes))) > MAX_FILE_VALUES:
            raise document.error(path, f"the values in files pass the limit of {MAX_FILE_VALUES:,}.")
        file = _File(value, axes, path, document)
        values = file.values()
        lists = np.array(values, dtype=object).reshape([len(each) for each in axes]).tolist()
        document = document.replacing(path, lists if total <= _MOST_LISTED else {NUMBERS: " ".join(map(str, values))})
        document = dataclasses.replace(document, files=(*document.files, file.source.file))
    return document


def _files_named(document: Document) -> Iterator[tuple[tuple[str, ...], dict[str, Any]]]:
    for section in SECTIONS:
        entries = document.content.get(section)
        for key, entry in entries.items() if isinstance(entries, dict) else ():
            fields = {(field,): v for field, v in entry.items()} if is_entry(section, key, entry) else {(): entry}
            yield from (((section, key, *field), v) for field, v in fields.items() if "[" in key and is_file(v, ()))


class _File:
    """A table of bare numbers, a matrix whose rows and columns are labelled, or a row for each member or pair."""

    def __init__(self, value: object, axes: Sequence[Set], path: KeyPath, document: Document) -> None:
        self.error: Callable[[str], SpecError] = lambda cause: document.error(path, cause)
        self.source = validated(schema.FileSection, value, lambda key, cause: document.error((*path, *key), cause))
        self.axes, self.name = axes, printable(os.path.basename(self.source.file))
        self.decimal_comma = False

    def fault(self, line: int, cause: str) -> SpecError:
        return self.error(f"{self.name}, line {line}: {cause}")

    def values(self) -> list[float]:
        rows, shape = self.rows(), [len(each) for each in self.axes]
        widths, count = {len(cells) for _, cells in rows}, math.prod(shape)
        bare = self.source.column is None and all(self.is_number(cell) for cell in rows[0][1])
        if bare and (len(rows), widths) in [(count // width, {width}) for width in (shape[-1], 1)]:
            return [self.number(line, cell) for line, cells in rows for cell in cells]
        found: dict[tuple[str, ...], float] = {}
        for line, labels, cell in self.labelled(rows, bare):
            members = tuple(self.member(line, text, axis) for text, axis in zip(labels, self.axes, strict=True))
            if members in found:
                raise self.fault(line, f"{quote(', '.join(members))} is given twice.")
            if cell or self.source.default is None:
                found[members] = self.number(line, cell)
        values = []
        for members in itertools.product(*(each.members for each in self.axes)):
            if (value := found.get(members, self.source.default)) is None:
                cause = f"{self.name} has no value for {quote(', '.join(members))}."
                raise self.error(f"{cause} Add it, or give the rest a value with `default`.")
            values.append(value)
        return values

    def labelled(self, rows: _Rows, bare: bool) -> Iterator[tuple[int, list[str], str]]:
        """Each cell with its line and the members that it is for."""
        (first, header), rank = rows[0], len(self.axes)
        heads = [self.spelling(cell, self.axes[-1]) in self.axes[-1] for cell in header]
        corner = int(not heads[0] or len(header) > len(self.axes[-1]))
        matrix = rank == 2 and self.source.column is None and len(header) > 1 and all(heads[1:])
        for line, cells in rows[1:]:
            # R leaves the corner of a labelled matrix out.
            if len(cells) != len(header) and not (matrix and not corner and len(cells) == len(header) + 1):
                raise self.fault(line, f"this row has {len(cells)} cells, and line {first} has {len(header)}.")
        if matrix and all(len(cells) > len(header) - corner for _, cells in rows[1:]):
            for line, cells in rows[1:]:
                yield from ((line, [cells[0], head], c) for head, c in zip(header[corner:], cells[1:], strict=True))
        elif rank <= 2 and all(heads) and len(rows) - 1 == math.prod(map(len, self.axes[:-1])):
            for (line, cells), *labels in zip(rows[1:], *(each.members for each in self.axes[:-1]), strict=True):
                yield from ((line, [*labels, head], cell) for head, cell in zip(header, cells, strict=True))
        elif rank == 2 and len(header) == len(self.axes[1]) + 1 and all(map(self.is_number, header[1:])):
            for line, cells in rows:
                yield from ((line, [cells[0], m], c) for m, c in zip(self.axes[1].members, cells[1:], strict=True))
        elif bare and not (len(header) == rank + 1 and all(each.numbered for each in self.axes)):
            raise self.error(
                f"expected {shape_of(self.axes)} values, but {self.name} has {len(rows)} by {len(header)}."
            )
        else:
            yield from self.by_row(rows)

    def by_row(self, rows: _Rows) -> Iterator[tuple[int, list[str], str]]:
        header, names = rows[0][1], [each.name for each in self.axes]
        headed = self.source.column is not None or not self.is_number(header[-1])
        keys = [header.index(name) for name in names] if set(names) <= set(header) else list(range(len(names)))
        others = [position for position in range(len(header)) if position not in keys]
        if (column := self.source.column) is not None:
            if column not in header:
                raise self.error(f"{self.name} has no column {quote(column)}. {suggest(column, header)}")
            others = [header.index(column)]
        if len(header) == len(names) == 1 and len(rows) - headed == len(self.axes[0]):
            for (line, cells), member in zip(rows[headed:], self.axes[0].members, strict=True):
                yield line, [member], cells[0]
            return
        if len(others) != 1 or len(header) <= len(names):
            remedy = "Label a matrix's rows and columns with members, or choose a `column`."
            cause = f"expected {shape_of(self.axes)} values, but {self.name} has {len(rows)} by {len(header)} cells."
            raise self.error(f"{cause} {remedy}")
        yield from ((line, [cells[key] for key in keys], cells[others[0]]) for line, cells in rows[headed:])

    def rows(self) -> _Rows:
        if not os.path.isfile(self.source.file):
            raise self.error(f"there is no file {quote(self.source.file, 200)}.")
        try:
            with open(self.source.file, "rb") as file:
                raw = file.read(MAX_FILE_BYTES + 1)
            if len(raw) > MAX_FILE_BYTES:
                raise self.error(f"{self.name} passes the limit of {MAX_FILE_BYTES:,} bytes.")
            text = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
            lines = [(n, line) for n, line in enumerate(text.splitlines(), 1) if line.strip(" \t,;")[:1] not in "#"]
            delimiter = next((each for each in "\t;," if lines and each in lines[0][1]), None)
            self.decimal_comma = delimiter in ("\t", ";")
            rows = [
                (n, next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)) if delimiter else line.split())
                for n, line in lines
            ]
        except OSError as fault:
            raise self.error(f"{self.name} cannot be read: {fault.strerror}.") from None
        except (UnicodeDecodeError, csv.Error):
            raise self.error(f"{self.name} is no text table; save it as CSV, in UTF-8.") from None
        if not rows:
            raise self.error(f"{self.name} is empty.")
        return [(line, [cell.strip() for cell in cells]) for line, cells in rows]

    def is_number(self, cell: str) -> bool:
        return type(self.read(cell)) in (int, float)

    def read(self, cell: str) -> Any:
        return scalar(cell.replace(",", ".") if self.decimal_comma else cell)

    def number(self, line: int, cell: str) -> float:
        if not self.is_number(cell) or not abs(value := self.read(cell)) < math.inf:
            raise self.fault(line, f"expected a number, but got {quote(cell) if cell else 'an empty cell'}.")
        number: float = value
        return number

    def spelling(self, text: str, axis: Set) -> str:
        return label(self.read(text)) if text not in axis and self.is_number(text) else text

    def member(self, line: int, text: str, axis: Set) -> str:
        if (member := self.spelling(text, axis)) not in axis:
            hint = suggest(text, axis.members)
            raise self.fault(line, f"{quote(text)} is not a member of {quote(axis.name)}. {hint}")
        return member
