"""What kind of thing a row of a file or sheet is: values, a comment, a rule, a note."""

import functools
import itertools
import re
from collections.abc import Sequence
from typing import Any

from ssm.data.cells.labels import label_text
from ssm.data.cells.numbers import is_number, unflagged
from ssm.dates.written import is_date
from ssm.text import MISSING, folded

Record = Sequence[Any]
DIGIT = re.compile(r"\d")
_NOTE = re.compile(
    r"[#*†‡©]|//|(sources?|notes?|footnotes?|data from database|last updated?|updated|exported|generated"
    r"|downloaded|retrieved|copyright|totals?|mean|average|sum)\b"
)
_RULE = re.compile(r"(?=.*[-=_]{3})[-=_:+| ]+|```[a-z]*")


def filled(record: Record) -> list[str]:
    return [text for cell in record if (text := label_text(cell))]


def text_at(record: Record, column: int) -> str:
    return label_text(record[column]) if column < len(record) else ""


@functools.lru_cache(maxsize=4096)  # the first rows are looked at several times
def is_value(text: str) -> bool:
    return len(text) < 60 and bool(DIGIT.search(text)) and (is_number(unflagged(text)) or is_date(text))


def is_comment(record: Record) -> bool:
    first = record[0]
    return isinstance(first, str) and first.startswith("#") and (first[1:2] in ("", " ", "#") or len(record) == 1)


def is_rule(row: list[str]) -> bool:
    """A line drawn across the table, or the width and type of each column, such as 10s 8n 20d."""
    widths = len(row) > 2 and all(re.fullmatch(r"\d+[sdn]", text) for text in row)
    return widths or (bool(row) and all(_RULE.fullmatch(text) for text in row))


def is_note(row: list[str]) -> bool:
    first = folded(row[0][:100])
    return first not in MISSING and not first.endswith(("!", "?")) and bool(_NOTE.match(first))


def count_periods(row: Sequence[str]) -> int:
    """How many periods run across a row, as in the header of a wide table; 0 if its values are anything else."""
    values = [text for text in row if is_value(text)]
    years = [int(text) for text in values if text.isdecimal()]
    steps = {later - year for year, later in itertools.pairwise(years)}
    return len(values) if all(map(is_date, values)) and steps <= {1, -1, 5, 10} and len(steps) < 2 else 0
