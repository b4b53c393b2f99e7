"""Several tables in one file or sheet: where each starts, and which is meant."""

import itertools
from collections.abc import Sequence

import numpy as np

from ssm.data.cells.labels import label_text
from ssm.data.layout.header import HEADER_ROWS, find_header, time_position
from ssm.data.layout.kinds import Record, count_periods, filled, is_comment, is_note, is_rule, is_value
from ssm.data.request import Request
from ssm.errors import counted, listing
from ssm.text import MISSING, folded


def chosen_table(
    records: Sequence[Record], lines: Sequence[int], source: str, unit: str, request: Request
) -> tuple[Sequence[Record], Sequence[int]]:
    """The rows of the table asked for, or else of the first with the most of the columns asked for."""
    headers, wanted = _later_headers(records, lines), request.section.table
    if headers and not wanted and _are_page_headers(records, lines, headers):
        repeats = listing((lines[i] for i in headers), 5)
        request.reading.note(f"the header is repeated in {unit} {repeats}, and skipped.")
        kept = np.delete(np.arange(len(records)), headers).tolist()
        return [records[k] for k in kept], [lines[k] for k in kept]
    tables: list[tuple[str, Sequence[Record], Sequence[int]]]  # where each starts, its rows and their lines
    if not headers and (beside := _side_by_side(records, request)):
        tables = [(f"column {part.start + 1}", [record[part] or [""] for record in records], lines) for part in beside]
    else:
        spans = itertools.pairwise([0, *headers, len(records)])
        tables = [(f"{unit} {lines[top]}", records[top:end], lines[top:end]) for top, end in spans if end]
    if isinstance(wanted, str) or (wanted or 1) > max(len(tables), 1):
        raise request.error(f"{source} holds {counted(len(tables), 'table')}. Give a position from 1.", "table")
    if len(tables) < 2:
        return records, lines
    chosen = wanted - 1 if wanted else int(np.argmax([_matches(rows, request) for _, rows, _ in tables[:100]]))
    _, rows, numbers = tables[chosen]
    others = listing((f"{i + 1} (from {table[0]})" for i, table in enumerate(tables) if i != chosen), 5)
    text = f"of {len(tables)} tables, table {chosen + 1} was read. The others are {others}; data.table chooses."
    # A header with no title, and no name in common with the table above, may be a faulty row of it.
    following: list[int] = [] if wanted else headers[chosen : chosen + 1]
    if any(_follows_data(records, i) and _texts(rows).isdisjoint(filled(records[i])) for i in following):
        request.reading.warn("", text)
    else:
        request.reading.note(text)
    return rows, numbers


def _texts(records: Sequence[Record]) -> set[str]:
    return {text for record in records[:HEADER_ROWS] for text in filled(record)}


def _matches(records: Sequence[Record], request: Request) -> int:
    """How many of the names asked for a table has. In a wide table they are those of rows."""
    names = filled(records[header.row]) if (header := find_header(records, request)) else []
    offered = _texts(records) if count_periods(names) > 1 else names
    return len(request.folded_names & {folded(name) for name in offered if not name.isdecimal()})


def _side_by_side(records: Sequence[Record], request: Request) -> list[slice]:
    """The columns of each table, if columns without a heading part the header, and each part has a time."""
    header = find_header(records, request)
    names = [*map(label_text, records[header.row]), ""] if header else []
    gaps = [-1, *(i for i, name in enumerate(names) if not name)]
    parts = [slice(left + 1, right) for left, right in itertools.pairwise(gaps) if right > left + 1]
    timed = all(part.stop > part.start + 1 and time_position(names[part], request) is not None for part in parts)
    repeated = not request.times[0].isdecimal() or len({names[part.start] for part in parts}) == 1
    return parts if len(parts) > 1 and timed and repeated else []


def _later_headers(records: Sequence[Record], lines: Sequence[int]) -> list[int]:
    """Where a header follows rows of data. It stands apart from them, or repeats the header above them."""
    found: list[int] = []
    heading: list[list[str]] = []  # the rows above the current table's data
    in_data, apart, candidate = False, False, 0
    for i, record in enumerate(records):
        apart |= (gap := i > 0 and lines[i] > lines[i - 1] + 1)
        alike = in_data and not apart and (len(record) > 1 or len(heading[-1]) == 1)
        if alike and str(record[-1]) != heading[-1][-1] and any(str(cell)[:1].isdigit() for cell in record):
            continue  # a quick test, for most rows
        row, names = filled(record[:200]), filled(records[candidate][:200]) if candidate else []
        if _is_data(record, row, [names] if candidate else heading):
            if 2 * len(names) >= len(row):
                found.append(candidate)
                heading = [each for record in records[candidate:i] if (each := filled(record[:200]))]
            in_data, apart, candidate = bool(heading), False, 0
        elif not in_data and i > 2 * HEADER_ROWS:
            break
        elif not in_data:
            heading += [row] * bool(row)
        elif not row or (len(row) == 1 and record[0] != ""):  # a title is one cell at the left
            apart = True
        elif (apart or row in heading) and (not candidate or gap or not filled(records[i - 1][1:200])):
            worded = {*map(folded, row[len(row) > 1 :])} - MISSING and not any(map(is_value, row))
            if (worded or count_periods(row) > 1) and not (is_rule(row) or is_comment(record)):
                candidate, apart = i, True
    return found


def _is_data(record: Record, row: list[str], heading: list[list[str]]) -> bool:
    values = [text for text in row if is_value(text)]
    if not values or is_note(row) or is_comment(record):
        return False
    if count_periods(row) >= (2 if not heading or any(count_periods(each) > 1 for each in heading[-3:]) else 3):
        return False
    # A name with one value, such as a latitude above the header, is no row of a table.
    fits = 2 * len(values) >= len(row) or any(0 <= len(row) - len(each) <= 1 for each in heading[-10:])
    return values[0] == row[0] or (len(row) > 2 and fits and not any(text.endswith(":") for text in row[:2]))


def _follows_data(records: Sequence[Record], header: int) -> bool:
    """Whether a header has no title."""
    above = next((row for record in reversed(records[max(header - 20, 0) : header]) if (row := filled(record))), [])
    return len(above) > 1 and any(map(is_value, above))


def _are_page_headers(records: Sequence[Record], lines: Sequence[int], headers: list[int]) -> bool:
    """Whether they only repeat the first within one table: no title sets them apart, and no row recurs."""
    first, names = headers[0], filled(header := records[headers[0]])
    apart = len(headers) == 1 and (lines[first] > lines[first - 1] + 1 or not filled(records[first - 1]))
    repeated = all(filled(records[i]) == names and _follows_data(records, i) for i in headers)
    if apart or not repeated or names not in map(filled, records[: min(first, HEADER_ROWS)]):
        return False
    keys = [tuple(record[: 1 if is_value(label_text(record[0])) else 2]) for record in records if record != header]
    keys = [key for key in keys if any(map(is_value, filled(key)))]
    return len(set(keys)) == len(keys)
