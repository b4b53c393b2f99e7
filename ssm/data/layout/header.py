"""Finds the header among the rows of a table, and the columns' names in it."""

import itertools
import statistics
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from ssm.data.cells.labels import label_text
from ssm.data.layout.kinds import Record, count_periods, filled, is_comment, is_note, is_rule, is_value, text_at
from ssm.data.request import Request, position_of
from ssm.dates.written import is_date
from ssm.text import MISSING, folded, name_key

HEADER_ROWS = 200  # the header is looked for in this many rows
BY_POSITION = "Columns can also be given by position, as in data.time: 1 and data.columns: {y: column 2}."
VALUE = "value"  # the name of the numbers in a table whose periods run across
MONTHS_ACROSS = ["year", *map(str, range(1, 13))]


class Header(NamedTuple):
    row: int
    matches: int  # how many of the names asked for it holds
    made: Sequence[str] = ()  # where there is no header: the columns' names, and `row` is the first of the data


def find_header(records: Sequence[Record], request: Request) -> Header | None:
    """The row of words that holds most of the names asked for, or else the one just above the values."""
    rows = [[text[:200] for text in filled(record[:2000])] for record in records[:HEADER_ROWS]]
    valued = [any(map(is_value, row)) for row in rows]
    typical = statistics.median_low([len(row) for row in itertools.compress(rows, valued)] or [1])
    asked = {name_key(name) for name in (*request.names, *request.times)}
    asked -= {name for name in request.time_columns if name.isdecimal() and len(name) < 3}
    wide = [2 * len(row) > typical for row in rows]
    first = next((i for i in range(len(rows)) if valued[i] and wide[i] and not is_note(rows[i])), len(rows))
    keys = {i: {*map(name_key, row)} - MISSING for i, row in enumerate(rows) if i <= first or not valued[i]}
    matches = {i: len(asked & each) for i, each in keys.items()}
    if first < len(rows) and not any(request.folded_values & each for each in keys.values()):
        # The spec may give columns by position, or ask for the values of a grid: a year and its months in each row.
        if request.folded_values & {*(made := numbered(len(records[first])))}:
            return Header(first, 1, made)
        top = next((i for i, row in enumerate(rows) if len(row) > 11), first)
        if VALUE in asked and len(records[top]) == 13 and is_date(rows[top][0]) and count_periods(rows[top]) < 2:
            return Header(top, 1, MONTHS_ACROSS)
    worded = [i for i in keys if matches[i] and not valued[i] and (len(keys[i]) > 1 or len(rows[i]) == 1)]
    if named := [i for i in worded if wide[i] or filled(records[i][typical // 2 : 2000])]:
        best = max(named, key=lambda i: (matches[i], wide[i], any(valued[i + 1 : i + 3]), -i))
        return Header(best, matches[best])
    above = next((i for i in reversed(range(first)) if rows[i] and not is_rule(rows[i])), None)
    if first == len(rows):
        return next((Header(i, 0) for i, row in enumerate(rows) if row), None)
    # Periods across the columns, or numbers as names, make a header look like values.
    heads_itself = matches[first] or sum(map(is_date, rows[first])) >= 2
    if heads_itself and (above is None or len(rows[above]) < len(rows[first]) - 1 or len(rows[above]) == 1):
        return Header(first, matches[first])
    # pandas writes the names of an index in a row of their own, below those of the columns.
    if above and not wide[above] and wide[above - 1] and len(rows[above - 1]) > len(rows[above]):
        above -= 1
    return None if above is None else Header(above, matches[above])


def header_names(record: Record) -> list[str]:
    """numpy.savetxt writes the header as a comment."""
    return [label_text(record[0]).removeprefix("# "), *map(label_text, record[1:])]


def numbered(width: int) -> list[str]:
    """The names of columns without a header."""
    return [f"column {i + 1}" for i in range(width)]


def stacked_names(names: list[str], above: Sequence[Record], below: Sequence[Record], request: Request) -> list[str]:
    """The header's names, completed from the rows of headings just above and below it."""
    above = [record for record in above if filled(record[1:]) and not is_comment(record)]  # not a title
    below = [record for record in below if not is_comment(record)]
    rows = [[text_at(record, i) for i in range(len(names))] for record in (*below, *above)]
    for upper, lower in [(names, row) for row in rows[: bool(below)]] + [(row, names) for row in rows[len(below) :]]:
        spanning, merged = list(upper), len(set(filled(lower))) < len(filled(lower))
        for i in range(1, len(names)) if merged else ():  # a merged cell spans the columns that it heads
            spanning[i] = upper[i] or (lower[i] and spanning[i - 1])
        own = spanning if upper is names else lower
        shared = {name for name, count in Counter(own).items() if name and count > 1}
        joins = [name in shared or (lower[i] and is_date(spanning[i])) for i, name in enumerate(own)]
        joined = [f"{spanning[i]} {lower[i]}" if joins[i] else name for i, name in enumerate(names)]
        if shared and len(set(filled(joined))) == len(filled(joined)) and all(name == name.strip() for name in joined):
            names = joined
            break
    # The heading of a column of times or labels may stand in another row. There, t would be tonnes.
    keys = {folded(name) for name in (*request.labels, *request.time_columns) if not name.isdecimal()}
    usual = {*request.times} - {"t"} if not request.time_columns and time_position(names, request) is None else set()
    for row, (i, name) in itertools.product(rows, enumerate(names)):
        allowed = keys | (usual if i == 0 or not name else usual & {"date"})
        free = folded(name) not in request.folded_names
        if free and folded(row[i]) in allowed and folded(row[i]) not in map(folded, names):
            names = [*names[:i], row[i], *names[i + 1 :]]
    return names


def time_position(names: Sequence[str], request: Request) -> int | None:
    return min((at for name in request.times if (at := position_of(name, names)) is not None), default=None)
