"""A table as it was found: named columns whose cells have not been interpreted."""

import contextlib
import dataclasses
import functools
import json
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from ssm.arrays import Flags, Integers
from ssm.errors import DataError, Error, printable, quote, suggest
from ssm.text import name_key

Cells: TypeAlias = Any  # a one-dimensional NumPy array of any dtype, or a pandas.Categorical


def as_yaml(text: str) -> str:
    return printable(text if text.isalnum() or text.isidentifier() else json.dumps(text, ensure_ascii=False))


@contextlib.contextmanager
def intact(source: str, doing: str) -> Iterator[None]:
    """Around a library's reading of a file: each passes on whatever its parsers raise."""
    try:
        yield
    except (Error, MemoryError):
        raise
    except Exception as error:
        cause = quote(getattr(error, "strerror", None) or error, 160)
        raise DataError(f"{source} cannot be {doing}; it may be cut short or damaged: {cause}.") from None


@dataclass(frozen=True)
class RawTable:
    source: str
    names: Sequence[str]
    size: int
    read: Callable[[int], Cells]  # a whole column, by its position in `names`
    origin: Callable[[int, int | None], str]  # where a row, or one cell of it, is in the source
    rows: Integers | None = None  # those chosen, in order; None for all
    index: tuple[int, ...] = ()  # the columns that the source's own structure marks as time
    gridded: bool = False  # each series has one cell for each time, so rows that share a time are different series
    long: bool = False  # the members of a family have a row each, and only their time joins those
    padded: bool = False  # whole years are laid out, whether or not a series fills its first and last
    zoned: Collection[int] = ()  # columns of times that had a zone, and are now in UTC
    semicolons: bool = False  # such files mostly come from places that write decimal commas
    mark: str | None = None  # the decimal mark that columns already read as numbers had
    other_names: Sequence[str] = ()  # would also have been found, had they been asked for
    advice: str = ""  # added when a name or label is not found
    guessed_encoding: str | None = None

    def __len__(self) -> int:
        return self.size if self.rows is None else len(self.rows)

    def cells(self, column: int) -> Cells:
        return self.read(column) if self.rows is None else self.read(column)[self.rows]

    def take(self, rows: Integers | Flags) -> "RawTable":
        """Some of the rows, by position or by flag."""
        if rows.dtype == np.bool_ and rows.all():
            return self
        chosen = np.flatnonzero(rows) if rows.dtype == np.bool_ else np.asarray(rows, dtype=np.int64)
        return dataclasses.replace(self, rows=chosen if self.rows is None else self.rows[chosen])

    def place(self, row: int, column: int | None = None) -> str:
        return f"{self.source}, {self.position(row, column)}"

    def position(self, row: int, column: int | None = None) -> str:
        return self.origin(int(row if self.rows is None else self.rows[row]), column)

    def fault(self, row: int, column: int, cause: str) -> DataError:
        return DataError(f"{self.place(row, column)}, column {self.title(column)}: {cause}")

    def title(self, column: int) -> str:
        return quote(self.names[column]) if self.names[column] else str(column + 1)

    def option(self, columns: Sequence[int]) -> str:
        """Columns as a spec would give them."""
        named = [name[:1].isalpha() and self.names.count(name) == 1 for name in self.names]
        words = [as_yaml(self.names[column]) if named[column] else str(column + 1) for column in columns]
        return words[0] if len(words) == 1 else f"[{', '.join(words)}]"

    @functools.cached_property
    def _folded_names(self) -> list[str]:
        return [name_key(name) for name in self.names]

    def find(self, name: str, taken: Collection[str] = ()) -> int | None:
        """The column of this name, or else in another letter case, unless that spelling is `taken`."""
        found = [i for i, each in enumerate(self.names) if each == name]
        key = name_key(name)
        found = found or [i for i, each in enumerate(self._folded_names) if each == key and self.names[i] not in taken]
        if len(found) > 1:
            both = f"columns {found[0] + 1} and {found[1] + 1}"
            raise DataError(f"{self.source}: {both} are both named {quote(name)}. Rename or remove one.")
        return found[0] if found else None

    def lacks(self, name: str) -> str:
        """The sentences that say a column is absent."""
        valid = [each for each in (*self.names, *self.other_names) if each]
        return f"{self.source} has no column {quote(name)}. {suggest(name, valid)} {self.advice}".rstrip()
