"""A table as it was found: named columns whose cells have not been interpreted."""

import functools
import json
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ssm.arrays import Flags, Integers
from ssm.data.cells.labels import Cells, distinct, label_text
from ssm.data.request import Request
from ssm.errors import DataError, printable, quote, suggest
from ssm.text import folded, name_key


def as_yaml(text: str) -> str:
    return printable(text if text.isalnum() or text.isidentifier() else json.dumps(text, ensure_ascii=False))


@dataclass(frozen=True)
class RawTable:
    source: str
    request: Request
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
    mark: str = ""  # the decimal mark that columns already read as numbers had
    other_names: Sequence[str] = ()  # would also have been found, had they been asked for
    advice: str = ""  # added when a name or label is not found
    guessed_encoding: str | None = None

    def __len__(self) -> int:
        return self.size if self.rows is None else len(self.rows)

    def cells(self, column: int) -> Cells:
        return self.read(column) if self.rows is None else self.read(column)[self.rows]

    def texts(self, column: int) -> tuple[Integers, list[str]]:
        """Each row's place among the column's distinct cells, and their texts."""
        codes, values = distinct(self.cells(column))
        return codes, [label_text(value) for value in values]

    def take(self, rows: Integers | Flags) -> "RawTable":
        """Some of the rows, by position or by flag."""
        if rows.dtype == np.bool_ and rows.all():
            return self
        chosen = np.flatnonzero(rows) if rows.dtype == np.bool_ else np.asarray(rows, dtype=np.int64)
        return replace(self, rows=chosen if self.rows is None else self.rows[chosen])

    def trial(self, **options: object) -> "RawTable":
        return replace(self, request=self.request.trial(**options))

    def place(self, row: int, column: int | None = None) -> str:
        return f"{self.source}, {self.position(row, column)}"

    def position(self, row: int, column: int | None = None) -> str:
        return self.origin(int(row if self.rows is None else self.rows[row]), column)

    def fault(self, row: int, column: int, cause: str) -> DataError:
        return DataError(f"{self.place(row, column)}, column {self.title(column)}: {cause}")

    def fault_in(self, code: int, column: int, cause: str) -> DataError:
        """At the first row that has this one of the column's distinct cells."""
        return self.fault(int((self.texts(column)[0] == code).argmax()), column, cause)

    def note(self, text: str) -> None:
        self.request.reading.note(text)

    def warn(self, text: str, row: int | None = None, column: int | None = None) -> None:
        self.request.reading.warn("" if row is None else self.position(row, column), text)

    def title(self, column: int) -> str:
        return quote(self.names[column]) if self.names[column] else str(column + 1)

    def option(self, columns: Sequence[int]) -> str:
        """Columns as a spec would give them."""
        named = [name[:1].isalpha() and self.names.count(name) == 1 for name in self.names]
        words = [as_yaml(self.names[column]) if named[column] else str(column + 1) for column in columns]
        return words[0] if len(words) == 1 else f"[{', '.join(words)}]"

    @functools.cached_property
    def keys(self) -> list[str]:
        return [folded(name) for name in self.names]

    def find(self, name: str) -> int | None:
        """The column of this name, or else in another letter case, unless the spec also uses that spelling."""
        key, taken = name_key(name), self.request.names
        found = [i for i, each in enumerate(self.names) if each == name]
        found = found or [i for i, each in enumerate(self.names) if name_key(each) == key and each not in taken]
        if len(found) > 1:
            both = f"columns {found[0] + 1} and {found[1] + 1}"
            raise DataError(f"{self.source}: {both} are both named {quote(name)}. Rename or remove one.")
        return found[0] if found else None

    def named(self, name: str, *key: str) -> int:
        """A column that the spec names under this key of `data`."""
        if (column := self.find(name)) is None:
            raise self.request.error(self.lacks(name), *key)
        return column

    def lacks(self, name: str) -> str:
        """The sentences that say a column is absent."""
        valid = [each for each in (*self.names, *self.other_names) if each]
        return f"{self.source} has no column {quote(name)}. {suggest(name, valid)} {self.advice}".rstrip()
