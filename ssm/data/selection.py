"""The rows that `where`, `from` and `to` choose."""

import functools
import math

import numpy as np

from ssm.arrays import Flags, Times
from ssm.data.cells.labels import distinct, distinct_texts, label_text
from ssm.data.cells.numbers import read_number
from ssm.data.raw import RawTable
from ssm.data.request import Request
from ssm.data.rows import Rows
from ssm.data.suspects import warn_of_near_labels
from ssm.dates.calendar import time_text
from ssm.dates.written import parse_period
from ssm.errors import quote, suggest
from ssm.text import folded


def named_column(table: RawTable, request: Request, name: str, *key: str) -> int:
    """A column that the spec names under this key of `data`."""
    column = table.find(name, request.names)
    if column is None:
        raise request.error(table.lacks(name), *key)
    return column


def choose_where(table: RawTable, request: Request, time: list[int]) -> RawTable:
    for name, wanted in request.section.where.items():
        column = named_column(table, request, name, "where", name)
        codes, texts = distinct_texts(table.cells(column))
        keys = [folded(text) for text in texts]
        chosen = np.zeros(len(texts), dtype=bool)
        for value in wanted if isinstance(wanted, list) else [wanted]:
            alike = _alike(value, keys)
            if not alike.any():
                among = "" if table.rows is None else " among those chosen"
                cause = f"no row of {table.source}{among} has {quote(value)} in column {quote(table.names[column])}."
                hint = f"{suggest(value, filter(None, texts))} {table.advice}".rstrip()
                raise request.error(f"{cause} {hint}", "where", name)
            exact = np.array([text == label_text(value) for text in texts])
            differ = exact.any() and (alike != exact).any()
            chosen |= exact if differ and _overlap(table, time, exact[codes], (alike & ~exact)[codes]) else alike
        if not chosen.any():
            raise request.error(f"the list of values for {quote(name)} is empty, so no row is chosen.", "where", name)
        if time:
            labels = [text for text, each in zip(texts, chosen, strict=True) if each]
            warn_of_near_labels(name, texts, codes, functools.partial(_time_codes, table, time), request, labels)
        table = table.take(chosen[codes])
    return table


def _alike(value: object, keys: list[str]) -> Flags:
    """The labels that spell a value in any letter case, or else are the same number or date."""
    key = folded(label_text(value))
    alike = [each in (key, f"{key} 00:00:00") for each in keys]
    number = read_number(key, ".")
    if number is not None and not (any(alike) and isinstance(value, str)):
        alike = [same or read_number(each, ".") == number for same, each in zip(alike, keys, strict=True)]
    return np.array(alike, dtype=bool)


def _overlap(table: RawTable, time: list[int], some: Flags, others: Flags) -> bool:
    """Two spellings of a label are two different things if they have a time in common."""
    codes = _time_codes(table, time)
    return bool(np.isin(codes[some], codes[others]).any())


def _time_codes(table: RawTable, time: list[int]) -> Times:
    codes = np.zeros(len(table), dtype=np.int64)
    for each, values in (distinct(table.cells(column)) for column in time):
        codes = codes * len(values) + each
    return codes


def within_span(rows: Rows, request: Request) -> Rows:
    """The rows between `from` and `to`, both included."""
    table, time, limits = rows.table, rows.time, {"from": request.section.start, "to": request.section.end}
    given = {key: value for key, value in limits.items() if value is not None}
    if not given:
        return rows
    if time is None:
        raise request.error(f"{table.source} has no time column to choose rows by. Name it in data.time.", min(given))
    inside = np.ones(len(time), dtype=bool)
    for key, value in given.items():
        try:
            first, last = parse_period(value) if time.dtype.kind == "M" else [_number(value, table)] * 2
        except ValueError as error:
            raise request.error(str(error), key) from None
        inside &= time >= first if key == "from" else time <= last
    if not inside.any():
        span = " ".join(f"{key} {value}" for key, value in given.items())
        actual = f"from {time_text(time.min())} to {time_text(time.max())}"
        raise request.error(f"{table.source} has no rows {span}. Its times run {actual}.", min(given))
    return rows.take(inside)


def _number(value: float | str, table: RawTable) -> float:
    number = read_number(str(value), ".")
    if number is None or math.isnan(number):
        raise ValueError(f"{quote(value)} is not a number, as the times of {table.source} are.")
    return number
