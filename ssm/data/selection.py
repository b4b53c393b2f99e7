"""The rows that `where`, `from` and `to` choose, each with its series, time and place."""

import functools
import math
from dataclasses import replace

import numpy as np

from ssm.arrays import Flags, Times
from ssm.data.cells.labels import distinct, label_text, sorted_labels
from ssm.data.cells.numbers import numbers_in, read_number
from ssm.data.cells.time_parts import read_times
from ssm.data.layout.merged import filled_down
from ssm.data.raw import RawTable
from ssm.data.rows import Rows, in_order, with_spellings_joined
from ssm.data.suspects import warn_of_near_labels
from ssm.dates.calendar import time_text
from ssm.dates.written import parse_period
from ssm.errors import DataError, quote, suggest
from ssm.text import folded


def chosen_rows(table: RawTable, time: list[int], used: set[int]) -> Rows:
    """In order. `time` has the columns of the time, and `used` those whose values the run reads."""
    request, section = table.request, table.request.section
    keys = [key for name in (*request.labels, *["x"] * request.spatial) if (key := table.find(name)) is not None]
    table = filled_down(table, [*time, *keys]) if time else table
    for name in section.where:
        table = _where(table, name, time)
    rows = Rows(*read_times(table, time)) if time else Rows(table, None)
    if rows.time is not None:
        rows = _without_blank(rows, time[0], np.isnan(rows.time), used)
    elif request.spatial or section.frequency:
        who = "a spatial model" if request.spatial else "data.frequency"
        raise DataError(f"{table.source} has no time column, which {who} needs. Set data.time.")
    rows = _within_span(rows)
    if section.series:
        series, labels = sorted_labels(rows.table.cells(column := table.named(section.series, "series")))
        rows = _without_blank(replace(rows, series=series, labels=labels), column, series < 0, used)
        rows = with_spellings_joined(rows)
        if (times := rows.time) is not None and rows.series is not None and labels.dtype.kind == "U":
            warn_of_near_labels(table, section.series, labels.tolist(), rows.series, lambda: times, None)
        if table.guessed_encoding and not "".join(map(str, labels)).isascii():
            doubt = f"the file is not UTF-8, and was read as {table.guessed_encoding}."
            table.warn(f"{doubt} If the series' names look wrong, set data.encoding.")
    if request.spatial:
        if (place := table.find("x")) is None:
            raise DataError(f"{table.lacks('x')} A spatial table is long: a row for each time and x.")
        x = numbers_in(rows.table, place, key=True)
        rows = _without_blank(replace(rows, x=x), place, np.isnan(x), used)
    return in_order(rows)


def _without_blank(rows: Rows, column: int, blank: Flags, used: set[int]) -> Rows:
    """Drop the rows that lack a time, series or x, provided that no value is lost with them."""
    if not blank.any():
        return rows
    dropped = rows.table.take(blank)
    for each in sorted(used):
        for row in np.flatnonzero(~np.isnan(numbers_in(dropped, each)))[:1]:
            cause = "the cell is empty, but its row has values. Fill it in or, if the row is a total, remove it."
            raise dropped.fault(row, column, cause)
    if blank.all():
        raise dropped.fault(0, column, "the cell is empty, as it is in every row.")
    return rows.take(~blank)


def _where(table: RawTable, name: str, time: list[int]) -> RawTable:
    request, column = table.request, table.named(name, "where", name)
    (codes, texts), wanted = table.texts(column), request.section.where[name]
    keys, chosen = [folded(text) for text in texts], np.zeros(len(texts), dtype=bool)

    @functools.cache
    def times() -> Times:
        """A number for each distinct time."""
        parts = (distinct(table.cells(column)) for column in time)
        return functools.reduce(lambda code, part: code * len(part[1]) + part[0], parts, np.zeros_like(codes))

    for value in wanted if isinstance(wanted, list) else [wanted]:
        if not (alike := _alike(value, keys)).any():
            among = "" if table.rows is None else " among those chosen"
            cause = f"no row of {table.source}{among} has {quote(value)} in column {quote(table.names[column])}."
            raise request.error(f"{cause} {suggest(value, filter(None, texts))} {table.advice}".rstrip(), "where", name)
        exact = np.array([text == label_text(value) for text in texts])
        # Two spellings of a label are two different things if they have a time in common.
        differ = (alike != exact).any() and np.isin(times()[exact[codes]], times()[(alike & ~exact)[codes]]).any()
        chosen |= exact if differ else alike
    if not chosen.any():
        raise request.error(f"the list of values for {quote(name)} is empty, so no row is chosen.", "where", name)
    if time:
        warn_of_near_labels(table, name, texts, codes, times, chosen)
    return table.take(chosen[codes])


def _alike(value: object, keys: list[str]) -> Flags:
    """The labels that spell a value in any letter case, or else are the same number or date."""
    key = folded(label_text(value))
    alike, number = [each in (key, f"{key} 00:00:00") for each in keys], read_number(key, ".")
    if number is not None and not (any(alike) and isinstance(value, str)):
        alike = [same or read_number(each, ".") == number for same, each in zip(alike, keys, strict=True)]
    return np.array(alike, dtype=bool)


def _within_span(rows: Rows) -> Rows:
    """The rows between `from` and `to`, both included."""
    source, time, request = rows.table.source, rows.time, rows.table.request
    limits = {"from": request.section.start, "to": request.section.end}
    if not (given := {key: value for key, value in limits.items() if value is not None}):
        return rows
    if time is None:
        raise request.error(f"{source} has no time column to choose rows by. Name it in data.time.", min(given))
    inside = np.ones(len(time), dtype=bool)
    for key, value in given.items():
        if time.dtype.kind != "M" and ((number := read_number(str(value), ".")) is None or math.isnan(number)):
            raise request.error(f"{quote(value)} is not a number, as the times of {source} are.", key)
        try:
            first, last = parse_period(value) if time.dtype.kind == "M" else (number, number)
        except ValueError as error:
            raise request.error(str(error), key) from None
        inside &= time >= first if key == "from" else time <= last
    if not inside.any():
        span = " ".join(f"{key} {value}" for key, value in given.items())
        actual = f"from {time_text(time.min())} to {time_text(time.max())}"
        raise request.error(f"{source} has no rows {span}. Its times run {actual}.", min(given))
    return rows.take(inside)
