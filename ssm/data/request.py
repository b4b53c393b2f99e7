"""What a run asks of a table. Readers use it to find the header, and to skip what is not needed."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from ssm.arrays import Flags, Floats, Integers, Times
from ssm.data.table import Reading
from ssm.errors import DataError
from ssm.spec.grammar.names import split_index
from ssm.spec.schema import DataSection
from ssm.text import folded, name_key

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
    each_row_a_step: bool = False  # even where rows share a time
    reading: Reading = field(default_factory=Reading)
    members: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # for a value such as y[north], its sets
    observed_sets: tuple[str, ...] = ()  # those of the model's observations, even in a run that reads none

    @functools.cached_property
    def labels(self) -> tuple[str, ...]:
        """The columns that choose or split rows."""
        sets = dict.fromkeys(name for axes in self.members.values() for name in axes)
        return (*self.section.where, *([self.section.series] if self.section.series else []), *sets)

    @property
    def time_columns(self) -> tuple[str, ...]:
        """Those that the spec gives, by name or position, coarsest first."""
        time = self.section.time
        return (time,) if isinstance(time, str) else tuple(time or ())

    @property
    def times(self) -> tuple[str, ...]:
        """The names that the time column, or the first of several, may have."""
        return self.time_columns[:1] or TIME_NAMES

    @functools.cached_property
    def names(self) -> tuple[str, ...]:
        """Every name that the spec itself gives to a column."""
        return (*self.values, *self.labels, *self.time_columns, *(["x"] if self.spatial else []))

    @functools.cached_property
    def folded_names(self) -> set[str]:
        return {folded(name) for name in self.names}

    @functools.cached_property
    def folded_values(self) -> set[str]:
        return {folded(name) for name in self.values}

    def trial(self, **options: object) -> "Request":
        """A copy to try something with, perhaps under other options. Its notes stay its own."""
        return replace(self, section=self.section.model_copy(update=options), reading=Reading())

    def error(self, cause: str, *key: str) -> DataError:
        """A refusal located at this key of `data`."""
        return DataError(f"{self.locate('data', *key)}: {cause}")

    def missing(self, column: str) -> list[float | str] | None:
        """What else means "not observed" in this column; None if the spec does not say."""
        given = self.section.missing
        if isinstance(given, list):
            return given or None
        if column in self.members and column not in given:
            column = split_index(column)[0]
        return given.get(column, {folded(name): each for name, each in given.items()}.get(folded(column)))


def position_of(name: str, names: Sequence[str]) -> int | None:
    """The first column of this name, or else the one at this position, from 1."""
    by_position = int(name) - 1 if name.isdecimal() and len(name) < 6 and 0 < int(name) <= len(names) else None
    return next((i for i, each in enumerate(names) if name_key(each) == name_key(name)), by_position)
