"""What a run asks of a table. Readers use it to find the header, and to skip what is not needed."""

from collections.abc import Callable
from dataclasses import dataclass

from ssm.arrays import Flags, Floats, Integers, Times
from ssm.spec.schema import DataSection

# FRED heads its dates with observation_date.
TIME_NAMES = ("time", "t", "year", "date", "observation_date")
# In discrete time: given where each series starts, and the times, the steps to each row from the one before.
Gaps = Callable[[Integers, Times], Floats]
# Given the same, or no times: for each time in `until`, the rows that come after it.
Futures = Callable[[Integers, Times | None], dict[str, Flags]]


@dataclass(frozen=True)
class Request:
    section: DataSection
    values: tuple[str, ...]  # the columns that may be read as numbers
    spatial: bool
    locate: Callable[..., str]  # the file and line of a key path of the spec
    gaps: Gaps | None = None
    futures: Futures | None = None

    @property
    def labels(self) -> tuple[str, ...]:
        """The columns that choose or split rows."""
        return (*self.section.where, *([self.section.series] if self.section.series else []))

    @property
    def times(self) -> tuple[str, ...]:
        """The names that the time column may have."""
        return (self.section.time,) if self.section.time else TIME_NAMES

    @property
    def names(self) -> tuple[str, ...]:
        """Every name that the spec itself gives to a column."""
        time = [self.section.time] if self.section.time else []
        return (*self.values, *self.labels, *time, *(["x"] if self.spatial else []))
