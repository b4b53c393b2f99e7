"""A row of units under the header that could pass for the first row of data."""

import re
import warnings
from collections.abc import Sequence

from ssm.data.cells.labels import label_text
from ssm.data.layout.header import Record, is_value
from ssm.errors import DataError, RunWarning, quote
from ssm.text import MISSING, folded

_ROWS_BELOW = 5
_NO_WORDS = MISSING | {"true", "false", "inf", "-inf"}
_SCALE = re.compile(r"1(?:[,. ']?000)*")


def unit_columns(records: Sequence[Record]) -> list[int]:
    """The columns with a word above their values, if nothing else in the first row is more than a scale."""
    rows = [[folded(label_text(cell)) for cell in record] for record in records[: 1 + _ROWS_BELOW]]
    if not rows or any(is_value(text) and not _SCALE.fullmatch(text) for text in rows[0]):
        return []
    columns = []
    for column, text in enumerate(rows[0]):
        below = [row[column] for row in rows[1:] if column < len(row) and row[column] not in MISSING]
        word = (
            text not in _NO_WORDS and not text[0].isdigit() and not text.startswith(("=", "#")) and not is_value(text)
        )
        if word and below and all(map(is_value, below)):
            columns.append(column)
    return columns


def starts_with_units(place: str, names: Sequence[str], records: Sequence[Record]) -> bool:
    """Whether to skip the first row. One that may as well be data with a mistake in it is refused."""
    columns = [column for column in unit_columns(records) if column < len(names)]
    if not columns:
        return False
    cells = [label_text(cell) for cell in records[0]]
    if len(columns) < 2 or any(map(is_value, cells)):
        raise DataError(
            f"{place}, column {quote(names[columns[0]])}: {quote(cells[columns[0]])} is not a number, as the cells "
            "below it are. Correct it or, if this is a row of units, remove the row."
        )
    warnings.warn(f"{place}: this row has only words, and was skipped as a row of units.", RunWarning, stacklevel=2)
    return True
