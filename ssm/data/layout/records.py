"""From the rows of a file or sheet to a raw table, with a note of what was skipped."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ssm.data.cells.labels import Cells, label_text
from ssm.data.cells.numbers import is_number, read_number
from ssm.data.layout.body import body_span, unit_columns
from ssm.data.layout.header import BY_POSITION, MONTHS_ACROSS, find_header, header_names, stacked_names, time_position
from ssm.data.layout.kinds import Record, filled, is_rule, is_value, text_at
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
            raise DataError(f"{source} has no header. Put a row that names the columns above the values. {BY_POSITION}")
        header, _, made = found
        if made:
            records, lines = [*records[:header], made, *records[header:]], [*lines[: header + 1], *lines[header:]]
        names = header_names(records[header])
        if unit == "row":  # in a sheet, whatever lies to the right of the headings is a remark
            below = records[header + 1 : header + 2]
            more = [len(each) for each in below if not any(map(is_number, filled(each))) and not each[0]]
            names += [""] * (max([len(names), *more]) - len(names))
            records = [record[: len(names)] for record in records]
        span = body_span(records, lines, header, request)
        while span and made is MONTHS_ACROSS and not is_date(text_at(last := records[span[-1]], 0)) and len(last) != 13:
            span = span[:-1]  # the notes below such a grid may hold numbers
        above = records[header - 1 : header] if header and lines[header - 1] == lines[header] - 1 else []
        if (span.start > header + 1 or above) and not made:
            names = stacked_names(names, above, records[header + 1 : span.start], request)
        request.reading.header = f"{unit} {lines[header]}" if not made else "none"
        return cls(source, unit, request, records, lines, header, span, names)

    def table(self, body: Sequence[Record], lines: Sequence[int]) -> RawTable:
        """From the rows of data. Some programs leave out the empty cells at the end of a row."""
        unit, names, warn, comments = self.unit, self.names, self.request.reading.warn, len(self.span) - len(body)
        # In text of several columns, a row of empty cells would still have its separators.
        steps = body and (unit == "row" or len(names) == 1) and not self._has_times(body[0])
        if steps and len(every := range(self.lines[self.span.start - 1] + 1, lines[-1] + 1)) > len(lines):
            by_line = dict(zip(lines, body, strict=True))
            empty = next(line for line in every if line not in by_line)
            warn(f"{unit} {empty}", f"with no time column, an empty {unit} counts as a step not observed.")
            body, lines = [by_line.get(line, []) for line in every], every
        if worded := unit_columns(body, names, self.request):
            if len(worded) < 2 or any(map(is_value, filled(body[0]))):  # it may as well be data with a mistake in it
                raise DataError(
                    f"{self.source}, {unit} {lines[0]}, column {quote(names[worded[0]])}: "
                    f"{quote(body[0][worded[0]])} is not a number, as the cells below it are. If it means not "
                    "observed, list it in data.missing; if this is a row of units, set data.time, or remove it."
                )
            warn(f"{unit} {lines[0]}", "this row has only words, and was skipped as a row of units.")
            body, lines = body[1:], lines[1:]
        read = functools.cache(lambda i: np.array([row[i] if i < len(row) else "" for row in body], dtype=object))
        return self.raw(len(body), read, lines.__getitem__, comments)

    def raw(self, size: int, read: Callable[[int], Cells], line_of: Callable[[int], int], comments: int) -> RawTable:
        """From the columns, however they were read."""
        self._note_skipped(comments)
        # pandas saves an index of dates as a first column without a name.
        unit, first = self.unit, label_text(read(0)[0]) if size and not self.names[0] else ""
        table = RawTable(self.source, self.request, self.names, size, read, lambda row, _: f"{unit} {line_of(row)}")
        return replace(table, index=(0,)) if first and is_date(first) and not is_number(first) else table

    def _has_times(self, first: Record) -> bool:
        """In a column or across the header."""
        saved_index = not self.names[0] and is_date(label_text(first[0]))
        return saved_index or time_position(self.names, self.request) is not None or sum(map(is_date, self.names)) > 1

    def _note_skipped(self, comments: int) -> None:
        under, reading, parts = range(self.header + 1, self.span.start), self.request.reading, []
        below = range(self.span.stop, len(self.records))
        for place, rows in (("above the header", range(self.header)), ("under the header", under), ("below", below)):
            if told := [(self.lines[i], row[0]) for i in rows if (row := filled(self.records[i])) and not is_rule(row)]:
                (first, text), last = told[0], told[-1][0]
                which = f"{self.unit} {first}" if first == last else f"{self.unit}s {first} to {last}"
                parts.append(f"{which}, {place} ({quote(text, 30)})")
        for i in under:
            key, *numbers = filled(self.records[i]) or [""]
            fractions = all(map(is_number, numbers)) and any((read_number(each, ".") or 0) % 1 for each in numbers)
            if fractions and key[-1:] != ":":
                cause = f"{quote(key)} is no time, so this row of numbers was skipped as metadata."
                reading.warn(f"{self.unit} {self.lines[i]}", cause)
        if parts := parts + [f"comments among the rows, {comments:,} in all"] * bool(comments):
            reading.note(f"skipped as not data: {'; '.join(parts)}.")
