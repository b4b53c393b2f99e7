"""Numbers, tables and sentences for a terminal, and a record of them for a page."""

import contextlib
import math
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

import xarray as xr
from rich.cells import cell_len

from ssm.dates.calendar import time_text
from ssm.errors import counted

WIDTH = 100
_MOST_ON_A_PAGE = 100  # rows


@dataclass(frozen=True)
class Table:
    header: Sequence[str]
    rows: list[list[str]]
    more: int  # rows that are left out
    left: tuple[int, ...]  # the columns of text


class Record(dict[str, Table | str]):
    """The table or the sentence that each piece of laid-out text was made from."""

    def blocks(self, paragraph: str) -> list[Table | str]:
        """A paragraph of a summary as its tables and sentences, for a page to lay out in its own way."""
        blocks, rest = [], f"{paragraph}\n"
        while rest:
            known = (piece for piece in self if rest.startswith(f"{piece}\n"))
            piece = max(known, key=len, default=rest.partition("\n")[0])
            blocks.append(self.get(piece, piece))
            rest = rest[len(piece) + 1 :]
        return [block for block in blocks if block]


_record: ContextVar[Record | None] = ContextVar("record", default=None)


@contextlib.contextmanager
def recorded() -> Iterator[Record]:
    token = _record.set(record := Record())
    try:
        yield record
    finally:
        _record.reset(token)


def _laid_out(text: str, source: Table | str) -> str:
    if (record := _record.get()) is not None:
        record[text] = source
    return text


def figure(value: Any, digits: int = 4) -> str:
    """A number to so many significant digits, or a dash if it is missing."""
    value = float(value)
    if math.isnan(value):
        return "-"
    return f"{value:,.0f}" if 10**digits - 0.5 <= abs(value) < 1e7 else f"{value:,.{digits}g}"


def with_error(value: Any, error: Any) -> str:
    """A value ± its error, with enough digits for the error to matter."""
    value, error = float(value), float(error)
    if math.isnan(error):
        return figure(value)
    digits = 2 + math.log10(abs(value)) - math.log10(error) if 0 < abs(value) < math.inf and 0 < error < math.inf else 0
    return f"{figure(value, min(max(4, int(digits)), 10))} ± {figure(error, 2 if error < 100 else 3)}"


def extent(values: xr.DataArray) -> str:
    """The range of a family's members."""
    return " to ".join(dict.fromkeys([figure(values.min()), figure(values.max())]))


def percent(share: Any) -> str:
    return "-" if math.isnan(share := float(share)) else f"{share:.0%}"


def p_value(p: Any) -> str:
    return "-" if math.isnan(p := float(p)) else "<0.001" if p < 0.001 else f"{p:.3f}"


def span(run: xr.Dataset) -> str:
    time = run["time"].values
    return f"{counted(1 + int((time[1:] != time[:-1]).sum()), 'time')}, {time_text(time[0])} to {time_text(time[-1])}"


def table(header: Sequence[str], rows: Iterable[Sequence[object]], limit: int = 8, left: tuple[int, ...] = (0,)) -> str:
    """Columns set right, but for those in `left`. Rows past the limit are only counted."""
    limit = limit if _record.get() is None else max(limit, _MOST_ON_A_PAGE)
    body = [[" ".join(str(cell).split()) for cell in row] for row in rows]
    shown = [list(header), *(body if len(body) <= limit + 1 else body[:limit])]
    widths = [max(cell_len(row[column]) for row in shown) for column in range(len(header))]
    lines = []
    for row in shown:
        pads = [" " * (width - cell_len(cell)) for width, cell in zip(widths, row, strict=True)]
        lines.append("   ".join(cell + pads[k] if k in left else pads[k] + cell for k, cell in enumerate(row)))
    more = [f"... and {len(body) - limit:,} more"] if len(shown) <= len(body) else []
    source = Table(header, shown[1:], len(body) + 1 - len(shown), left)
    return _laid_out("\n".join(line.rstrip() for line in [*lines, *more]), source)


def prose(*sentences: str) -> str:
    """Each on lines of its own."""
    return "\n".join(_laid_out(textwrap.fill(each, WIDTH, subsequent_indent="  "), each) for each in sentences if each)


def failures(run: xr.Dataset) -> str:
    """How many series of a panel failed, and why the first did."""
    if "status" not in run or "series" not in run.dims or not (failed := run["status"].values != "ok").any():
        return ""
    label, cause = run["series"].values[failed][0], run["status"].values[failed][0]
    return prose(f"{failed.sum():,} of {len(failed):,} series failed; `status` has the causes. {label}: {cause}")
