"""A family's value, as one value for each member."""

import math
from collections.abc import Sequence
from typing import Any

from ssm.errors import quote, suggest
from ssm.spec.document import Document, KeyPath
from ssm.spec.expansion.sets import Set
from ssm.spec.grammar.names import split_names
from ssm.spec.yaml_text import scalar

ABSENT: Any = object()  # a mapping does not name this member
NUMBERS = "numbers"  # the key of a long array that is kept as one text, row by row
_LISTS = ("order", "seasonal")  # keys whose one value is a list


def is_file(value: object, sets: Sequence[Set]) -> bool:
    return isinstance(value, dict) and "file" in value and not (sets and "file" in sets[0])


def spread(value: Any, sets: Sequence[Set], path: KeyPath, document: Document) -> list[Any]:
    """A value for each combination of the sets' members, the last set running fastest."""
    count = math.prod(map(len, sets))
    if is_file(value, sets):
        cause = "a stored spec must be whole, and name no file." if sets else "a file gives the values of a family."
        raise document.error(path, cause)
    if not sets or _is_one(value, path):
        return [value] * count
    if isinstance(value, list):
        return _from_lists(value, sets, sets, path, document)
    if value.keys() == {NUMBERS} and NUMBERS not in sets[0]:
        numbers = [scalar(word) for word in str(value[NUMBERS]).split()]
        if len(numbers) != count:
            raise document.error(path, f"expected {shape_of(sets)} numbers, but got {len(numbers):,}.")
        return numbers
    values = [ABSENT] * count
    for key, each in value.items():
        members, start, width = split_names(key), 0, count
        if len(members) > len(sets):
            raise document.error((*path, key), f"expected at most {len(sets)} members in this key.")
        for member, axis in zip(members, sets, strict=False):
            if member not in axis:
                cause = f"{quote(member)} is not a member of {quote(axis.name)}. {suggest(member, axis.members)}"
                raise document.error((*path, key), cause)
            width //= len(axis)
            start += width * axis.positions[member]
        for position, item in enumerate(spread(each, sets[len(members) :], (*path, key), document), start):
            values[position] = values[position] if item is ABSENT else item
    return values


def shape_of(sets: Sequence[Set]) -> str:
    return f"{' by '.join(f'{len(each):,}' for each in sets)} ({' by '.join(each.name for each in sets)})"


def _is_one(value: object, path: KeyPath) -> bool:
    if isinstance(value, list):
        return path[2:3] in [(key,) for key in _LISTS] and not any(isinstance(each, list) for each in value)
    return not isinstance(value, dict) or (path[2:3] == ("boundary",) and "dirichlet" in value)


def _from_lists(value: Any, left: Sequence[Set], sets: Sequence[Set], path: KeyPath, document: Document) -> list[Any]:
    if not left and (_is_one(value, path) or isinstance(value, dict)):
        return [value]
    if not left or not isinstance(value, list) or len(value) != len(left[0]):
        found = f"a list of {len(value):,}" if isinstance(value, list) else quote(value)
        wanted = f"a list of {len(left[0]):,}" if left else "one value"
        raise document.error(path, f"expected {shape_of(sets)} values, but {found} stands where {wanted} should.")
    rows = (_from_lists(row, left[1:], sets, (*path, index), document) for index, row in enumerate(value))
    return [each for row in rows for each in row]
