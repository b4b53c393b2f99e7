"""Cells as numbers, in the spellings of spreadsheets and statistics offices."""

import decimal
import math
import re
from collections.abc import Iterable
from numbers import Real

import numpy as np
import pandas as pd

from ssm.arrays import Floats
from ssm.data.raw import RawTable
from ssm.data.request import Request
from ssm.errors import quote
from ssm.text import MISSING, folded, plain

Objects = np.typing.NDArray[np.object_]
_WORDS = {"true": 1.0, "false": 0.0, **dict.fromkeys(MISSING, math.nan)}
_INFINITE = re.compile(r"[-+]?(inf|infinity|∞)")
_CURRENCY = "[$€£¥₹]"
_SAMPLE_ROWS = 2000
# Flags are written in alphabetical order. Letters that may be multipliers (k, m, B, bn, 5b) are left out.
_FLAGGED = re.compile(
    r"(.*[\d%)]|:|\.\.)(?: (?!(?:bn|cr|in|ns)$)(?=.)b?c?d?e?f?i?n?p?r?s?u?z?| ?[prPRE]| A|(?<=:) ?@?[a-zA-Z]{1,3}"
    r"| ?[(\[](?![kKmMBGT].$)[a-zA-Z][)\]]| ?[*#†‡]{1,3})"
)


def _grammar(mark: str, groups: str) -> re.Pattern[str]:
    # Groups of two before the last are the Indian lakh and crore.
    grouped = rf"[1-9]\d{{0,2}}(?P<gap>[{groups} '٬])(?:(?:\d{{3}}(?P=gap))*|(?:\d\d(?P=gap))+)\d{{3}}"
    return re.compile(
        rf"(?P<sign>[-+]?) ?(?:{_CURRENCY} ?)?(?P<inner_sign>-?)(?=[{mark}٫]?\d)(?P<whole>{grouped}|\d*)"
        rf"(?:[{mark}٫](?P<fraction>\d*))?(?:e(?P<exponent>[-+]?\d{{1,4}}))?"
        rf" ?(?:(?P<percent>%)|{_CURRENCY})?",
        re.ASCII,
    )


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}
_POINT_OR_THOUSANDS = re.compile(r"\s*[-+]?[1-9]\d{0,2}\.\d{3}\s*")


def read_number(text: str, mark: str) -> float | None:
    """The value of text that has this decimal mark; NaN if it stands for missing, None if it is no number."""
    text = folded(text)
    if text in _WORDS:
        return _WORDS[text]
    if _INFINITE.fullmatch(text):
        return math.inf
    in_brackets = text[0] == "(" and text[-1] == ")"  # how accounts write a negative
    match = _GRAMMARS[mark].fullmatch(f"-{text[1:-1]}" if in_brackets else text)
    if not match or (match["sign"] and match["inner_sign"]):
        return None
    whole = match["whole"].replace(match["gap"], "") if match["gap"] else match["whole"]
    # Shifting the exponent rounds once, so that 7.1% is exactly 0.071.
    exponent = int(match["exponent"] or 0) - (2 if match["percent"] else 0)
    return float(f"{match['sign']}{match['inner_sign']}0{whole}.{match['fraction'] or 0}e{exponent}")


def is_number(text: str) -> bool:
    """Whether text spells a number with either decimal mark. Words for missing, true and false do not."""
    return folded(text) not in _WORDS and any(read_number(text, mark) is not None for mark in _GRAMMARS)


def unflagged(text: str) -> str:
    """4.3 for "4.3 b", 4.3(p) or 4.3*, as statistics offices mark a break or a provisional value."""
    match = _FLAGGED.fullmatch(plain(text)) if len(text) < 60 and not text[-1:].isdigit() else None
    return match[1] if match and (match[1] in MISSING or is_number(match[1])) else text


def marks_shown(cells: Iterable[object]) -> set[str]:
    """The decimal marks proved by cells that can be read in only one way."""
    shown: set[str] = set()
    for cell in cells:
        if isinstance(cell, str) and ("." in cell or "," in cell):
            readable = [mark for mark in _GRAMMARS if read_number(cell, mark) is not None]
            shown.update(readable if len(readable) == 1 else ())
    return shown


def numbers_in(table: RawTable, column: int, request: Request, *, key: bool = False) -> Floats:
    """A column as a new array of numbers, NaN where missing. `data.missing` leaves a `key`, a time or x, alone."""
    cells, missing = table.cells(column), [] if key else request.missing(table.names[column]) or []
    if cells.dtype.kind in "fiub":
        values = np.array(cells, dtype=float)
    elif cells.dtype.kind in "mMcV" and len(cells):
        raise table.fault(0, column, f"{quote(cells[0])} is not a real number.")
    else:
        words = {folded(each) for each in missing if isinstance(each, str)}
        values = _from_objects(table, column, request, words, key)
    for code in missing:
        if (number := read_number(str(code), ".")) is not None:
            with np.errstate(over="ignore"):
                values[(values == number) | (values == np.float32(number))] = np.nan
    for row in np.flatnonzero(np.isinf(values))[:1]:
        raise table.fault(row, column, f"{quote(cells[row])} is infinite. Leave the cell empty if it is missing.")
    return values


def _from_objects(table: RawTable, column: int, request: Request, missing: set[str], key: bool) -> Floats:
    cells = np.asarray(table.cells(column))
    cells = np.asarray(np.char.decode(cells, "utf-8", "replace") if cells.dtype.kind == "S" else cells, object)
    mark: str | None = request.section.decimal
    values = None if mark == "," else _plain_numbers(cells)
    if values is None:
        cells = _cleaned(table, column, cells, request, missing)
        values = None if mark == "," else _plain_numbers(cells)
    if values is not None and (mark or not _may_be_thousands(table, cells)):
        return values
    mark = mark or _decimal_mark(table, column, cells)
    values = np.empty(len(cells))
    for row, cell in enumerate(cells):
        value = read_number(cell, mark) if isinstance(cell, str) else _value_of(cell)
        if value is None:
            raise table.fault(row, column, _why_not(cell, mark, key))
        values[row] = value
    return values


def _cleaned(table: RawTable, column: int, cells: Objects, request: Request, missing: set[str]) -> Objects:
    """The cells without their flags, and empty where they are missing."""
    cleaned, flagged, absent = cells.copy(), [], MISSING | missing
    for row, cell in enumerate(cells):
        if isinstance(cell, str) and (missing or not cell[-1:].isdigit()):
            cleaned[row] = "" if folded(cell) in absent else unflagged(cell)
            if cleaned[row] not in ("", cell):
                flagged.append(row)
    if flagged:
        request.reading.note(
            f"column {table.title(column)}: flags after numbers were ignored, {len(flagged):,} in all, such as "
            f"{quote(cells[flagged[0]])} in {table.position(flagged[0], column)}."
        )
    return cleaned


def _plain_numbers(cells: Objects) -> Floats | None:
    """The usual case, at the speed of `float`."""
    try:
        if "_" in "".join(cells):  # float would read 1_2 as 12
            return None
        return np.where(cells == "", "nan", cells).astype(float)
    except (TypeError, ValueError):
        return None


def _may_be_thousands(table: RawTable, cells: Iterable[object]) -> bool:
    """Whether the points in a column could all separate thousands, and something suggests that they do."""
    pointed, whole = [], False
    for cell in cells:
        if isinstance(cell, str) and "." in cell and folded(cell) not in MISSING:
            if not _POINT_OR_THOUSANDS.fullmatch(folded(cell).strip("%()$€£¥₹")):
                return False
            pointed.append(cell.strip())
        elif isinstance(cell, str) and not whole:
            whole = cell.strip().isdigit() and cell.strip() != "0"
    # Nothing that writes 1.120 with its last zero would write 963 without decimals.
    padded = whole and any(cell.endswith("0") for cell in pointed)
    return bool(pointed) and (table.semicolons or padded or _marks_nearby(table) == {","})


def _commas_group_thousands(cells: Iterable[object]) -> bool:
    """Whether a column has both the likes of 1,120 and 963: as decimals those would be 1,12 or 963,000."""
    texts = [cell.strip() for cell in cells if isinstance(cell, str)]
    padded = any("," in text and text.endswith("0") for text in texts)
    return padded and any(len(text) == 3 and text.isdigit() for text in texts)


def _marks_nearby(table: RawTable) -> set[str]:
    if table.mark:
        return {table.mark}
    rows = max(_SAMPLE_ROWS // len(table.names), 20)
    return marks_shown(cell for column in range(len(table.names)) for cell in table.read(column)[:rows])


def _decimal_mark(table: RawTable, column: int, cells: Objects) -> str:
    """The mark that the column shows, or else the rest of the table."""
    doubtful = None
    for row, cell in enumerate(cells):
        if isinstance(cell, str) and ("." in cell or "," in cell) and is_number(cell):
            if shown := marks_shown([cell]):
                return shown.pop()
            if doubtful is None or ("," in cell and "," not in cells[doubtful]):
                doubtful = row
    if doubtful is None:
        return "."
    shown = marks_shown(table.read(column)) or _marks_nearby(table)
    if len(shown) == 1:
        return shown.pop()
    cell = cells[doubtful]
    if "," not in cell and not _may_be_thousands(table, cells):
        return "."
    if "," in cell and not table.semicolons and _commas_group_thousands(cells):
        return "."
    readings = " or ".join(f"{read_number(cell, mark):.15g}" for mark in _GRAMMARS)
    cause = f"{quote(cell)} could be {readings}. Set data.decimal to '.' for the first or ',' for the second."
    raise table.fault(doubtful, column, cause)


def _value_of(cell: object) -> float | None:
    if cell is None or cell is pd.NA or cell is pd.NaT:
        return math.nan
    if not isinstance(cell, Real | decimal.Decimal | np.bool_):
        return None
    try:
        return float(cell)
    except OverflowError:
        return math.inf


def _why_not(cell: object, mark: str, key: bool) -> str:
    if isinstance(cell, str) and cell.startswith("="):
        return f"{quote(cell)} is a formula with no saved result. Open the file in a spreadsheet and save it."
    if isinstance(cell, str) and is_number(cell):
        kind = "point" if mark == "." else "comma"
        remedy = "Correct the cell, or set data.decimal."
        return f"{quote(cell)} is not a number with a decimal {kind}, as this column is read. {remedy}"
    remedy = ", or remove its row" if key else f" or, if it means not observed, set data.missing: [{quote(cell)}]"
    return f"{quote(cell)} is not a number. Correct it{remedy}."
