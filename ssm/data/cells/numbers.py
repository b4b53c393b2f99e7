"""Cells as numbers, in the spellings of spreadsheets and statistics offices."""

import contextlib
import decimal
import math
import re
from collections.abc import Iterable, Iterator
from numbers import Real

import numpy as np

from ssm.arrays import Floats
from ssm.data.cells.labels import Cells, label_text
from ssm.data.raw import RawTable
from ssm.errors import quote
from ssm.text import MISSING, folded, plain

_WORDS = {"true": 1.0, "false": 0.0, **dict.fromkeys(MISSING, math.nan)}
_INFINITE = re.compile(r"[-+]?(inf|infinity|∞)")
_CURRENCY = "[$€£¥₹]"
_SAMPLE_ROWS = 2000
_WHOLE = re.compile(r"\n *\d+ *\n")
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
_EITHER_WAY = re.compile(r"\s*[-+]?[1-9]\d{0,2}[.,]\d{3}\s*")  # the commonest doubt, which is quick to see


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


def marks_shown(cells: Iterable[object]) -> Iterator[str]:
    """The decimal mark of each cell that can be read in only one way."""
    for cell in cells:
        if isinstance(cell, str) and ("." in cell or "," in cell) and not _EITHER_WAY.fullmatch(cell):
            readable = [mark for mark in _GRAMMARS if read_number(cell, mark) is not None]
            yield from readable if len(readable) == 1 else ()


def extremes(values: Floats) -> tuple[float, float]:
    """NaN if all are missing."""
    return np.fmin.reduce(values, initial=np.nan), np.fmax.reduce(values, initial=np.nan)


def numbers_in(table: RawTable, column: int, *, key: bool = False) -> Floats:
    """A column as a new array of numbers, NaN where missing. `data.missing` leaves a `key`, a time or x, alone."""
    cells, missing = table.cells(column), [] if key else table.request.missing(table.names[column]) or []
    if cells.dtype.kind in "fiub":
        values = np.array(cells, dtype=float)
    elif cells.dtype.kind in "mMcV" and len(cells):
        raise table.fault(0, column, f"{quote(cells[0])} is not a real number.")
    elif (quick := _plain_numbers(table, cells, table.request.section.decimal)) is not None:
        values = quick
    else:
        words = {folded(each) for each in missing if isinstance(each, str)}
        values = _from_objects(table, column, _cleaned(table, column, words), key)
    for code in missing:
        if (number := read_number(str(code), ".")) is not None:
            with np.errstate(over="ignore"):
                values[(values == number) | (values == np.float32(number))] = np.nan
    for row in np.flatnonzero(np.isinf(values))[:1]:
        raise table.fault(row, column, f"{quote(cells[row])} is infinite. Leave the cell empty if it is missing.")
    return values


def _plain_numbers(table: RawTable, cells: Cells, mark: str | None) -> Floats | None:
    """The usual case, at the speed of `float`. A point must be decimal beyond doubt."""
    with contextlib.suppress(TypeError, ValueError):
        text = "\n".join(["", *(cells := np.asarray(cells, dtype=object)).tolist(), ""])
        doubt = not mark and "." in text and (table.semicolons or _WHOLE.search(text) or "," in _marks_nearby(table))
        if mark != "," and not doubt and "_" not in text:  # `float` would read 1_2 as 12
            return np.where(cells == "", "nan", cells).astype(float)
    return None


def _marks_nearby(table: RawTable) -> set[str]:
    rows = max(_SAMPLE_ROWS // len(table.names), 20)
    return {*(table.mark or marks_shown(cell for i in range(len(table.names)) for cell in table.read(i)[:rows]))}


def _cleaned(table: RawTable, column: int, missing: set[str]) -> Cells:
    """The cells without their flags, and empty where they are missing."""
    cells, flagged, absent = np.asarray(table.cells(column)), [], MISSING | missing
    cleaned = np.array(np.char.decode(cells, "utf-8", "replace") if cells.dtype.kind == "S" else cells, object)
    for row, cell in enumerate(cleaned):
        if isinstance(cell, str) and (missing or not cell[-1:].isdigit()):
            cleaned[row] = "" if folded(cell) in absent else unflagged(cell)
            flagged += [row] * (cleaned[row] not in ("", cell))
    for row in flagged[:1]:
        which = f"{len(flagged):,} in all, such as {quote(cells[row])} in {table.position(row, column)}"
        table.note(f"column {table.title(column)}: flags after numbers were ignored, {which}.")
    return cleaned


def _from_objects(table: RawTable, column: int, cells: Cells, key: bool) -> Floats:
    given: str | None = table.request.section.decimal
    mark = given or next(marks_shown(cells), "") or _likely_mark(table, column, cells)
    if (quick := _plain_numbers(table, cells, mark)) is not None:
        return quick
    values = [_value_of(cell, mark) for cell in cells]
    if None not in values:
        return np.array(values, dtype=float)
    cell = cells[row := values.index(None)]
    if isinstance(cell, str) and cell.startswith("="):
        cause = "is a formula with no saved result. Open the file in a spreadsheet and save it."
    elif isinstance(cell, str) and is_number(cell):
        kind = "point" if mark == "." else "comma"
        cause = f"is not a number with a decimal {kind}, as this column is read. Correct the cell, or set data.decimal."
    else:
        remedy = ", or remove its row" if key else f" or, if it means not observed, set data.missing: [{quote(cell)}]"
        cause = f"is not a number. Correct it{remedy}."
    raise table.fault(row, column, f"{quote(cell)} {cause}")


def _value_of(cell: object, mark: str) -> float | None:
    if isinstance(cell, str):
        return read_number(cell, mark)
    if not isinstance(cell, Real | decimal.Decimal | np.bool_):
        return None if label_text(cell) else math.nan
    with contextlib.suppress(OverflowError):
        return float(cell)
    return math.inf


def _likely_mark(table: RawTable, column: int, cells: Cells) -> str:
    """For cells that do not show their decimal mark: that of the rest of the table, or else what their zeros tell."""
    texts = {row: cell.strip() for row, cell in enumerate(cells) if isinstance(cell, str)}
    doubts = ((sign, row) for sign in ",." for row, text in texts.items() if sign in text and is_number(text))
    sign, row = next(doubts, ("", 0))
    if not sign:
        return "."
    if len(shown := {*marks_shown(table.read(column))} or _marks_nearby(table)) == 1:
        return shown.pop()
    # Nothing that writes the decimal 1.120 with its last zero would write 963 without decimals.
    whole = any(text.isdigit() and (len(text) == 3 if sign == "," else text != "0") for text in texts.values())
    thousands = whole and any(sign in text and text.endswith("0") for text in texts.values())
    if thousands == (sign == ",") and not table.semicolons:
        return "."
    readings = " or ".join(f"{read_number(texts[row], mark):.15g}" for mark in _GRAMMARS)
    cause = f"{quote(texts[row])} could be {readings}. Set data.decimal to '.' for the first or ',' for the second."
    raise table.fault(row, column, cause)
