"""A spec as plain data that remembers where each entry was written."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from ssm.errors import SpecError, printable, quote

Key = str | int
KeyPath = tuple[Key, ...]

MAX_BYTES = 250_000
MAX_ENTRIES = 10_000
MAX_NESTING = 20
_MAX_VALUES = 100_000  # in a keyword, such as a list of times
NO_TEXT = re.compile("[\0\ud800-\udfff]")  # netCDF cannot store these


@dataclass(frozen=True)
class Document:
    content: dict[str, Any]
    origin: str  # names the spec in messages
    places: Mapping[KeyPath, str] = field(default_factory=dict)
    files: tuple[str, ...] = ()  # that it was read from
    written: Mapping[str, str] = field(default_factory=dict)  # for a path that was made absolute, what was said
    stand_ins: Mapping[KeyPath, KeyPath] = field(default_factory=dict)  # the written entry that each other came from

    def locate(self, *path: Key) -> str:
        """The file and line of an entry, or of the nearest one around it."""
        for length in range(len(path), 0, -1):
            if path[:length] in self.places:
                return self.places[path[:length]]
        return self.origin

    def error(self, path: KeyPath, cause: str) -> SpecError:
        keys = ".".join(quote(key, 40)[1:-1] for key in self.stand_ins.get(path[:2], path) if isinstance(key, str))
        return SpecError(f"{printable(self.locate(*path))}: {keys + ': ' if keys else ''}{cause}")

    def check_size(self) -> None:
        """The limits on one file also hold once aliases and `extends` are expanded."""
        if self.is_too_large():
            limit = f"{MAX_ENTRIES:,} entries or {MAX_BYTES:,} characters"
            raise self.error((), f"written out in full, the spec passes the limit of {limit}.")

    def is_too_large(self) -> bool:
        entries, characters, pending = 0, 0, [self.content]
        while pending:
            item: Any = pending.pop()
            pending += item.values() if isinstance(item, dict) else item if isinstance(item, list) else []
            entries += 1
            characters += sum(map(len, item)) if isinstance(item, dict) else len(item) if isinstance(item, str) else 0
        return entries > MAX_ENTRIES or characters > MAX_BYTES

    def replacing(self, path: tuple[str, ...], value: object, place: str | None = None) -> "Document":
        """A copy with one entry set, or removed by None."""

        def changed(mapping: object, keys: tuple[str, ...]) -> dict[str, Any]:
            copy = dict(mapping) if isinstance(mapping, dict) else {}
            if len(keys) > 1:
                copy[keys[0]] = changed(copy.get(keys[0]), keys[1:])
            elif value is None:
                copy.pop(keys[0], None)
            else:
                copy[keys[0]] = value
            return copy

        places = {**self.places, path: place} if place else self.places
        return replace(self, content=changed(self.content, path), places=places)

    def with_data_file(self, file: str, written: str) -> "Document":
        return replace(self.replacing(("data", "file"), file), written={file: written})

    def portable(self) -> dict[str, Any]:
        """The content with its data file as it was written, which says nothing of this machine or its user."""
        file = (self.content.get("data") or {}).get("file", "")
        return (self.replacing(("data", "file"), self.written[file]) if file in self.written else self).content


def plain(value: object, origin: str) -> Any:
    """Python and NumPy values as the dicts, lists, numbers and text that YAML would give."""
    entries = 0

    def convert(item: Any, depth: int) -> Any:
        nonlocal entries
        entries += 1
        if depth > MAX_NESTING or entries > _MAX_VALUES:
            raise SpecError(f"{origin}: passes the limit of {MAX_NESTING} levels or {_MAX_VALUES:,} entries.")
        if hasattr(item, "isoformat"):
            return item.isoformat()
        if hasattr(item, "dtype"):
            array = item if hasattr(item, "astype") and hasattr(item, "tolist") else item.to_numpy()
            item = array.astype(str).tolist() if array.dtype.kind == "M" else array.tolist()
        if isinstance(item, Mapping):
            return {convert(str(key), depth): convert(each, depth + 1) for key, each in item.items()}
        if isinstance(item, list | tuple | range):
            return [convert(each, depth + 1) for each in item]
        if isinstance(item, set | frozenset):
            return sorted((convert(each, depth + 1) for each in item), key=str)
        if isinstance(item, str) and len(item) > MAX_BYTES:
            raise SpecError(f"{origin}: a text passes the limit of {MAX_BYTES:,} characters.")
        if isinstance(item, str) and NO_TEXT.search(item):
            raise SpecError(f"{origin}: {quote(item)} holds bytes that are not text.")
        if isinstance(item, int) and abs(item) >= 10**300:
            raise SpecError(f"{origin}: a whole number is too large; the limit is 300 digits.")
        if item is None or isinstance(item, bool | int | float | str):
            return item
        return os.fspath(item) if isinstance(item, os.PathLike) else str(item)

    return convert(value, 0)
