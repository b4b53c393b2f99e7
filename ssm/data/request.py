"""What a run asks of a table. Readers use it to find the header, and to skip what is not needed."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace

from ssm.arrays import Flags, Floats, Integers, Times
from ssm.data.table import Reading
from ssm.errors import DataError
from ssm.spec.grammar.expressions import COLUMN_FUNCTIONS, ExpressionError, names_in, parse
from ssm.spec.grammar.names import split_index
from ssm.spec.schema import DataSection
from ssm.text import folded, name_key

# FRED heads its dates with observation_date.
TIME_NAMES = ("time", "t", "year", "date", "observation_date")


@dataclass
class Request:
    section: DataSection
    required: Sequence[str] = ()  # observations, inputs and controls
    optional: Sequence[str] = ()  # more of them, left out if their columns are absent
    locate: Callable[..., str] = lambda *_: "the spec"  # the file and line of a key path
    spatial: bool = False
    # In discrete time: given where each series starts, and the times, the steps to each row from the one before.
    gaps: Callable[[Integers, Times], Floats] | None = None
    # Given the same, or no times: for each time in `until`, the rows that come after it.
    futures: Callable[[Integers, Times | None], dict[str, Flags]] | None = None
    signals: Sequence[str] = ()  # the inputs and controls among the names
    doses: Sequence[str] = ()  # the signals for which an empty cell means 0
    moves_state: Callable[[str], bool] = lambda _: True  # asked of the signals, if rows share a time
    each_row_a_step: bool = False  # even where rows share a time
    sets_of: Callable[[str], tuple[str, ...]] = lambda _: ()  # those of a name's indices, which may be columns
    observations: Sequence[str] = ()  # all of the model's, whose sets explain why rows share times
    extensible: bool = False  # whether the table keeps what it takes to add rows later
    reading: Reading = field(default_factory=Reading)

    def __post_init__(self) -> None:
        section, time = self.section, self.section.time
        named = columns_named([*self.required, *self.optional, *section.require], section)
        self.members = {name: sets for name in named if (sets := self.sets_of(name))}  # such as y[north]
        self.families = tuple(dict.fromkeys(split_index(name)[0] for name in self.members))
        # The columns that may be read as numbers, those that choose or split rows, and those given as the time.
        self.values = tuple(dict.fromkeys([*named, *self.families]))
        axes = dict.fromkeys(name for sets in self.members.values() for name in sets)
        self.labels = (*section.where, *filter(None, [section.series]), *axes)
        self.time_columns = (time,) if isinstance(time, str) else tuple(time or ())
        self.times = self.time_columns[:1] or TIME_NAMES  # the names that the first time column may have
        self.names = (*self.values, *self.labels, *self.time_columns, *["x"] * self.spatial)
        self.folded_names, self.folded_values = {*map(folded, self.names)}, {*map(folded, self.values)}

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


def columns_named(names: Iterable[str], section: DataSection) -> tuple[str, ...]:
    """Every column that these names might read, before the table is known."""
    found: list[str] = []
    for name in names:
        text = str(section.columns.get(name, name))
        try:
            parts = names_in(parse(text, COLUMN_FUNCTIONS)) if name in section.columns else [name]
        except ExpressionError:
            parts = [text]
        # GDP (real) or gdp/head may be one column's name.
        found += parts if "`" in text or parts == [text] else [text, *parts]
    return tuple(dict.fromkeys(found))


def position_of(name: str, names: Sequence[str]) -> int | None:
    """The first column of this name, or else the one at this position, from 1."""
    by_position = int(name) - 1 if name.isdecimal() and len(name) < 6 and 0 < int(name) <= len(names) else None
    return next((i for i, each in enumerate(names) if name_key(each) == name_key(name)), by_position)
