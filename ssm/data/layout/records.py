"""From the rows of a file or sheet to a raw table, with a note of what was skipped."""

import dataclasses
import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ssm.data.cells.labels import label_text
from ssm.data.cells.numbers import is_number, read_number
from ssm.data.layout.body import body_span, unit_columns
from ssm.data.layout.header import find_header, header_names, numbered, rows_are_steps, stacked_names
from ssm.data.layout.kinds import Record, filled, is_rule, is_value
from ssm.data.layout.tables import chosen_table
from ssm.data.raw import RawTable
from ssm.data.request import Request
from ssm.dates.written import is_date
from ssm.errors import DataError, quote


@dataclass
class Outline:
    """One table's rows that are not blank, where its header and its data lie among them, and its columns' names."""

    source: str
    unit: str  # what the source counts in: line or row
    request: Request
    records: Sequence[Record]
    lines: Sequence[int]
    header: int
    span: range
    names: list[str]

    @classmethod
    def of(cls, records: Sequence[Record], lines: Sequence[int], source: str, unit: str, request: Request) -> "Outline":
        records, lines = chosen_table(records, lines, source, unit, request)
        if (found := find_header(records, request)) is None:
            if not records or not request.folded_values & {*numbered(len(records[0]))}:
                raise DataError(
                    f"{source} has no header. Put a row that names the columns above the values, or give them by "
                    "position, as in data.time: 1 and data.columns: {y: column 2}."
                )
            records, lines = [numbered(len(records[0])), *records], [lines[0], *lines]
        header = found.row if found else 0
        names = header_names(records[header])
        if unit == "row":  # in a sheet, whatever lies to the right of the headings is a remark
            below = records[header + 1 : header + 2]
            more = [len(each) for each in below if not any(map(is_number, filled(each))) and not each[0]]
            names += [""] * (max([len(names), *more]) - len(names))
            records = [record[: len(names)] for record in records]
        span = body_span(records, lines, header, request)
        above = records[header - 1 : header] if header and lines[header - 1] == lines[header] - 1 else []
        if span.start > header + 1 or above:
            names = stacked_names(names, above, records[header + 1 : span.start], request)
        request.reading.header = f"{unit} {lines[header]}" if found else "none"
        return cls(source, unit, request, records, lines, header, span, names)

    def note_skipped(self, below: Sequence[tuple[int, Record]], comments: int) -> None:
        rows = list(zip(self.lines[: self.span.start], self.records, strict=False))
        places = {"above the header": rows[: self.header], "under the header": rows[self.header + 1 :], "below": below}
        parts = []
        for place, skipped in places.items():
            if told := [(line, row[0]) for line, record in skipped if (row := filled(record)) and not is_rule(row)]:
                (first, text), last = told[0], told[-1][0]
                which = f"{self.unit} {first}" if first == last else f"{self.unit}s {first} to {last}"
                parts.append(f"{which}, {place} ({quote(text, 30)})")
        for line, record in places["under the header"]:
            key, *numbers = filled(record) or [""]
            fractions = all(map(is_number, numbers)) and any((read_number(each, ".") or 0) % 1 for each in numbers)
            if fractions and key[-1:] != ":":
                cause = f"{quote(key)} is no time, so this row of numbers was skipped as metadata."
                self.request.reading.warn(f"{self.unit} {line}", cause)
        if parts := parts + [f"comments among the rows, {comments:,} in all"] * bool(comments):
            self.request.reading.note(f"skipped as not data: {'; '.join(parts)}.")

    def table(self, body: Sequence[Record], lines: Sequence[int]) -> RawTable:
        """From the rows of data. Some programs leave out the empty cells at the end of a row."""
        unit, end = self.unit, self.span.stop
        self.note_skipped(list(zip(self.lines[end:], self.records[end:], strict=True)), len(self.span) - len(body))
        # In text of several columns, a row of empty cells would still have its separators.
        steps = body and (unit == "row" or len(self.names) == 1) and rows_are_steps(self.names, body[0], self.request)
        if steps and len(every := range(self.lines[self.span.start - 1] + 1, lines[-1] + 1)) > len(lines):
            by_line = dict(zip(lines, body, strict=True))
            cause = f"with no time column, an empty {unit} counts as a step not observed."
            self.request.reading.warn(f"{unit} {next(line for line in every if line not in by_line)}", cause)
            body, lines = [by_line.get(line, []) for line in every], every
        if worded := unit_columns(body, self.names, self.request):
            cells = [label_text(cell) for cell in body[0]]
            if len(worded) < 2 or any(map(is_value, cells)):  # it may as well be data with a mistake in it
                raise DataError(
                    f"{self.source}, {unit} {lines[0]}, column {quote(self.names[worded[0]])}: "
                    f"{quote(cells[worded[0]])} is not a number, as the cells below it are. If it means not observed, "
                    "list it in data.missing; if this is a row of units, set data.time, or remove it."
                )
            cause = "this row has only words, and was skipped as a row of units."
            self.request.reading.warn(f"{unit} {lines[0]}", cause)
            body, lines = body[1:], lines[1:]
        read = functools.cache(lambda i: np.array([row[i] if i < len(row) else "" for row in body], dtype=object))
        table = RawTable(self.source, self.names, len(body), read, lambda row, _: f"{unit} {lines[row]}")
        return with_saved_index(table)


def with_saved_index(table: RawTable) -> RawTable:
    """pandas saves an index of dates as a first column without a name."""
    first = label_text(table.read(0)[0]) if len(table) and not table.names[0] else ""
    return dataclasses.replace(table, index=(0,)) if is_date(first) and not is_number(first) else table
