"""Time over several columns, such as a year and a month, and the rows of one frequency among several."""

import contextlib
import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime

import numpy as np

from ssm.arrays import Flags, Times
from ssm.data.cells.labels import label_text
from ssm.data.cells.times import times_in
from ssm.data.raw import RawTable
from ssm.dates.months import month_number
from ssm.dates.written import DATES, read_period
from ssm.errors import DataError, listing, quote
from ssm.text import MISSING, unaccented

# Coarsest first, each with the words that head such a column or go with such a number.
_WORDS = {
    "year": "y|yy|yyyy|yr|year|jahr|annee|ano|anno|jaar|a|ann|annual|annual average|total",
    "half-year": "h|s|half|semester|semestre|halbjahr",
    "quarter": "q|t|k|qtr|quarter|quartal|trim|trimestre|kwartaal|kvartal",
    "month": "m|mm|mo|mn|mon|mth|month|monat|mois|mes|mese|maand|月",
    "week": "w|wk|kw|week|woche|semaine|semana",
    "day": "d|dd|dy|day|doy|day of year|tag|jour|dia|giorno|dag",
    "hour": "h|hh|hr|hour|stunde|heure|hora|ora|time|hhmm",
    "minute": "m|mm|mn|min|minute",
    "second": "s|ss|sec|second",
}
UNITS = list(_WORDS)
_NEXT = dict(zip(UNITS[1:], ["month", "month", "day", "day", "hour", "minute", "second", "second"], strict=True))
_IN_A_YEAR = {"half-year": 2, "quarter": 4, "month": 12, "week": 53, "day": 366}
_SECONDS = {"week": 604_800, "day": 86_400, "hour": 3600, "minute": 60, "second": 1}
_NUMBERED = re.compile(r"(\D*?) ?(\d{1,4}(?:\.\d+)?)(?:st|nd|rd|th|er|\.)? ?(\D*)", re.ASCII)
_NUMERALS = ["i", "ii", "iii", "iv", "v", "vi", "vii", "viii", "ix", "x", "xi", "xii"]
_ROMAN = re.compile(rf"(\d{{4}}|)[-.: ]?({'|'.join(_NUMERALS)})\.?")


def unit_named(word: str, within: str | None = None) -> str | None:
    """The unit of time that a word names, among those finer than `within`."""
    key = unaccented(word).strip("#. ")
    units = UNITS[UNITS.index(within) + 1 if within else 0 :]
    return next((unit for unit in units if re.fullmatch(f"(?:{_WORDS[unit]})(?:(?<=...)s)?", key)), None)


def without_numerals(texts: Sequence[str]) -> list[str]:
    """III as Q3, and 2001 III as 2001Q3; or as months, if the Roman numerals run past IV."""
    found = {text: match for text in texts if (match := _ROMAN.fullmatch(unaccented(text)))}
    months = any(match[2] not in (*_NUMERALS[:4], "x") for match in found.values())  # x alone is no numeral
    codes = {numeral: f"{'M' if months else 'Q'}{i}" for i, numeral in enumerate(_NUMERALS[: 12 if months else 4], 1)}
    return [each[1] + codes[each[2]] if (each := found.get(text)) and each[2] in codes else text for text in texts]


def part_of_year(text: str) -> tuple[str, float] | None:
    """The unit and number of a cell that says both, such as Sep, M09 or Q3."""
    key = unaccented(text)
    if match := _NUMBERED.fullmatch(key):
        unit = unit_named(match[1] + match[3])
        return (unit, float(match[2])) if unit in ("year", *_IN_A_YEAR) else None
    if len(key) > 2 and unit_named(key) == "year":
        return "year", 1
    return ("month", number) if (number := month_number(key)) else None


def frequency_of(text: str) -> str:
    """That of a written period; empty if it is none."""
    try:
        return read_period(f"{text[:4]}-{text[4:]}" if len(text) == 6 and text.isdigit() else text, True).frequency
    except ValueError:
        return ""


def read_times(table: RawTable, columns: Sequence[int]) -> tuple[RawTable, Times]:
    """The rows of the frequency asked for, and their times."""
    first, *parts = [columns[0], *(each for each in columns[1:] if any(map(label_text, table.cells(each))))]
    if parts:
        times, units = _combined(table, first, parts)
        if table.request.section.frequency == "year":  # years are numbers wherever they stand
            times = np.where(np.isnat(times), np.nan, times.astype("M8[Y]").astype(float) + 1970)
        kept = _of_frequency(table, parts[-1], units)
        return table.take(kept), times[kept]
    if not table.request.section.frequency:
        with contextlib.suppress(DataError):  # it is raised below, unless the cause is one that is met there
            return table, times_in(table, first)
    table = _with_years(table, first)
    codes, texts = table.texts(first)
    table = table.take(_of_frequency(table, first, np.array([*map(frequency_of, texts)], dtype=str)[codes]))
    return table, times_in(table, first)


def _with_years(table: RawTable, column: int) -> RawTable:
    """Bulletins write a year once, and below it only its months or quarters: 2001 Q3, Q4, 2002 Q1."""
    codes, texts = replace(table, rows=None).texts(column)
    if frequency_of(texts[0]) in ("", "day") or not any(parts := [part_of_year(text) for text in texts]):
        return table
    cells = np.array(texts, dtype=object)[codes]
    for row in (row for row, code in enumerate(codes) if parts[code]):
        with contextlib.suppress(ValueError):  # it takes the year only of a period that it adjoins, or lies within
            above = read_period(cells[row - 1])
            period = read_period(joined := f"{above.first.year} {cells[row]}")
            if max(period.first - above.last, above.first - period.last).days < 1:
                cells[row] = joined
    table.note(f"column {table.title(column)}: a period without a year has that of the row above.")
    return replace(table, read=lambda i: cells if i == column else table.read(i))


def _of_frequency(table: RawTable, column: int, units: Times) -> Flags:
    """The rows to keep. One whose unit is unknown stays, so that it is reported."""
    found, wanted = [unit for unit in UNITS if (units == unit).any()], table.request.section.frequency
    if wanted and found and wanted not in found:
        cause = f"{table.source} has times by {listing(found)}, and none by {wanted}."
        raise table.request.error(f"{cause} Remove the key: it only chooses rows.", "frequency")
    if not wanted and len(found) > 1:
        first = int((units != "").argmax())
        row = int(((units != "") & (units != units[first])).argmax())
        cause = f"a {units[row]} here and a {units[first]} in {table.position(first)} are periods of different lengths."
        raise table.fault(row, column, f"{cause} Choose among {listing(found)} with data.frequency: {found[-1]}.")
    kept: Flags = np.isin(units, ["", wanted or "".join(found)])
    if not kept.all():
        others = listing(unit for unit in found if unit != wanted)
        table.note(f"rows by {others} were skipped, {(~kept).sum():,} in all, as data.frequency is {wanted}.")
    return kept


def _combined(table: RawTable, first: int, columns: list[int]) -> tuple[Times, Times]:
    """Each row's time, and the finest unit that it gives."""
    times, within = times_in(table, first), "year"
    if times.dtype.kind != "M":
        cause = "the first of several time columns is a year or a date. For a short year, set data.date_format: '%y'."
        for row in np.flatnonzero((times % 1 > 0) | (times < 100) | (times > 9999))[:1]:
            raise table.fault(row, first, cause)
        times = (times - 1970).astype("M8[Y]").astype(DATES)
    elif table.request.section.date_format != "%y":
        within = frequency_of(label_text(table.cells(first)[np.isnat(times).argmin()])) or "day"
    units = np.full(len(times), within, dtype="U9")
    for column in columns:
        codes, texts = table.texts(column)
        plain = _unit_of_numbers(table, column, texts, within, times, column == columns[-1])
        parts = [_part(table, text, plain, within) for text in without_numerals(texts)]
        if None in parts:
            cause = f"{quote(texts[parts.index(None)])} is no part of a {within}. Correct it, or data.time."
            raise table.fault_in(parts.index(None), column, cause)
        named, numbers = (np.array(each)[codes] for each in zip(*filter(None, parts), strict=True))
        for unit in (found := [unit for unit in UNITS if (named == unit).any()]):
            rows = np.flatnonzero((named == unit) & ~np.isnat(times))
            (times[rows], sound), units[rows] = _moved(times[rows], unit, numbers[rows], within), unit
            for row in rows[~sound][:1]:
                raise table.fault(row, column, f"this {within} has no {unit} {quote(texts[codes[row]])}.")
        within = found[-1] if found else within
    return times, np.where(np.isnat(times), "", units)


def _unit_of_numbers(table: RawTable, column: int, texts: list[str], within: str, times: Times, last: bool) -> str:
    """What plain numbers count: as their heading says, or else the next unit down."""
    top = max((float(text) for text in texts if text.removesuffix(".0").isdecimal()), default=0)
    if unit := unit_named(table.names[column], within) or _NEXT.get(within):
        return "hhmm" if unit == "hour" and top > 99 else unit
    if not top or not last or 4 < top <= 13 or top > 53:
        return "day" if top > 53 else "month"
    if (frequency := table.request.section.frequency) and frequency != "year":
        return frequency
    if top == 4 and len(np.unique(times)) > 1:
        return "quarter"
    raise table.fault(0, column, "these may count quarters, months, weeks or days. Say which in data.frequency.")


def _part(table: RawTable, text: str, plain: str, within: str) -> tuple[str, float] | None:
    """A cell's unit and number. The unit is empty for the whole period, whose mean is often month 13."""
    if unaccented(text) in MISSING:
        return "", 0
    if within == "day" and (":" in text or text[-1] in "mM"):
        with contextlib.suppress(ValueError):
            clock = read_period("2000-01-01 " + re.sub(r"^24:00", "00:00", text))
            table.request.reading.zoned |= clock.zoned
            return "second", (clock.first - datetime(2000, 1, 1)).total_seconds() + 86_400 * text.startswith("24:00")
    if re.fullmatch(r"\d{1,4}(\.\d+)?", text):
        hours, minutes = divmod(float(text), 100)
        part = (plain, float(text)) if plain != "hhmm" else ("minute", 60 * hours + minutes) if minutes < 60 else None
    else:
        part = part_of_year(text)
    if part and within == "year" and part in (("year", 1), ("half-year", 3), ("quarter", 5), ("month", 13)):
        return "", 0
    return part if part and UNITS.index(part[0]) > UNITS.index(within) else None


def _moved(starts: Times, unit: str, numbers: Times, within: str) -> tuple[Times, Flags]:
    """The start of this part of each period, and whether the period has such a part."""
    years = starts.astype("M8[Y]")
    if unit not in _IN_A_YEAR:
        seconds = numbers * _SECONDS[unit]
        sound = (seconds <= _SECONDS.get(within, 0)) | (unit == "second" and within == "day")
        return starts + np.rint(seconds * 1e6).astype("m8[us]"), sound
    sound, earlier = (numbers >= 1) & (numbers % 1 == 0), (numbers - 1).astype(int)
    if unit == "week":  # ISO 8601: the first week holds 4 January
        monday = np.busday_offset(years.astype("M8[D]") + 3, 0, roll="backward", weekmask="Mon")
        return monday + 7 * earlier, sound & (numbers <= 53)
    if unit == "day":
        days, period = starts.astype("M8[D]") + earlier, "M8[Y]" if within == "year" else "M8[M]"
        return days, sound & (numbers <= 7 if within == "week" else days.astype(period) == starts.astype(period))
    return years.astype("M8[M]") + earlier * (12 // _IN_A_YEAR[unit]), sound & (numbers <= _IN_A_YEAR[unit])
