"""The data that a run uses: rows chosen, columns computed, nothing left to interpret."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ssm.arrays import Floats, Integers, Times


@dataclass
class Reading:
    """How a table was read. Its sentences leave out the file, whose path is not for an archive."""

    header: str = ""  # where it is, such as "line 3"
    time: str = ""  # the columns that give it
    zoned: bool = False  # whether times had a zone, and are now in UTC
    notes: list[str] = field(default_factory=list)
    doubts: dict[str, str] = field(default_factory=dict)  # the notes that are also warnings, and their wording as such

    def note(self, text: str) -> str:
        if (sentence := text[0].upper() + text[1:]) not in self.notes:
            self.notes.append(sentence)
        return sentence

    def warn(self, position: str, text: str) -> None:
        doubt = f", {position}: {text}" if position else f": {text}"
        self.doubts[self.note(doubt[2:])] = doubt


@dataclass(frozen=True)
class Table:
    """Rows sorted by series, then time, then x. Rows that are alike in all three are repeated readings.

    An archive stores exactly this, so a rerun needs no other data.
    """

    source: str  # names the data in messages
    columns: dict[str, Floats]  # by observation, input or control; NaN where missing, never infinite
    time: Times | None  # None when rows are consecutive steps
    starts: Integers  # series i has rows starts[i]:starts[i + 1]; no series is empty
    series: Times | None = None  # a panel's labels, sorted: text, or integers if all are
    x: Floats | None = None  # where each row was measured, for a spatial model
    # A panel's series that cannot be used, by label, with the cause. They have no rows and are not in `series`.
    rejected: dict[str, str] = field(default_factory=dict)
    locate: Callable[[int], str] | None = field(default=None, compare=False)
    reading: Reading = field(default_factory=Reading, compare=False)
    # The table's own columns, where a row's values depend on other rows. Later rows can only be added to these.
    cells: "Table | None" = field(default=None, compare=False)

    def __len__(self) -> int:
        return int(self.starts[-1])

    @property
    def has_dates(self) -> bool:
        return self.time is not None and np.issubdtype(self.time.dtype, np.datetime64)

    def place(self, row: int) -> str:
        """Where a row came from, such as "gdp.csv, line 12"."""
        return self.locate(row) if self.locate else f"{self.source}, row {row + 1}"
