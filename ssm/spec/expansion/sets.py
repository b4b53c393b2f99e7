"""The `sets` section, and the arithmetic of an index."""

import functools
import graphlib
import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from ssm.errors import quote, suggest
from ssm.graph.nodes import Graph
from ssm.spec import schema
from ssm.spec.document import Document, KeyPath
from ssm.spec.grammar.expressions import FUNCTIONS, MODEL_FUNCTIONS, ExpressionError, names_in, parse
from ssm.spec.grammar.lowering import Scope
from ssm.spec.grammar.names import split_index
from ssm.spec.validation import validated

_MEMBER = re.compile(r"[^\[\](),`=]{1,100}")
_NUMBER = re.compile(r"-?[0-9]+(\.[0-9]+)?(e[-+]?[0-9]{1,2})?")
_MOST_MEMBERS = 10 * schema.MAX_STATES  # of all sets


@dataclass(frozen=True, eq=False)
class Set:
    name: str
    positions: Mapping[str, int]  # of its members, in order
    cyclic: bool = False

    @functools.cached_property
    def members(self) -> tuple[str, ...]:
        return tuple(self.positions)

    @functools.cached_property
    def numbered(self) -> bool:
        return all(_NUMBER.fullmatch(member) for member in self.members)

    def __len__(self) -> int:
        return len(self.positions)

    def __contains__(self, member: object) -> bool:
        return member in self.positions

    def shifted(self, member: str, offset: int) -> str | None:
        """The member so many places on, if there is one."""
        position = self.positions[member] + offset
        return self.members[position % len(self)] if self.cyclic or 0 <= position < len(self) else None


def read_sets(document: Document) -> dict[str, Set]:
    given = document.content.get("sets")
    if given is None:
        return {}
    if not isinstance(given, dict):
        raise document.error(("sets",), "expected a mapping, such as {region: [north, south], i: 40}.")
    sets: dict[str, Set] = {}
    aliases = {name: [entry] if isinstance(entry, str) else [] for name, entry in given.items()}
    try:
        order = [name for name in graphlib.TopologicalSorter(aliases).static_order() if name in given]
    except graphlib.CycleError as fault:
        raise document.error(("sets", fault.args[1][0]), "this set is named after itself; list its members.") from None
    for name in order:
        sets[name] = _read_set(name, given[name], sets, document)
        if sum(map(len, sets.values())) > _MOST_MEMBERS:
            raise document.error(("sets", name), f"the sets pass the limit of {_MOST_MEMBERS:,} members in all.")
    for name in sets:
        for other in (each for each in sets.values() if name in each):
            cause = f"{quote(name)} is also a member of {quote(other.name)}, so an index could mean either; rename one."
            raise document.error(("sets", name), cause)
    return {name: sets[name] for name in given}


def _read_set(name: str, entry: object, sets: Mapping[str, Set], document: Document) -> Set:
    path = ("sets", name)
    if not name.isidentifier() or name in MODEL_FUNCTIONS or name in ("t", "dt"):
        cause = "a set's name is made of letters, digits and underscores, and is not t, dt or a function's."
        raise document.error(path, cause)
    if isinstance(entry, str):
        if entry not in sets:
            hint = suggest(entry, [each for each in document.content["sets"] if each != name])
            raise document.error(path, f"expected a list, a size or another set, but got {quote(entry)}. {hint}")
        return Set(name, sets[entry].positions, sets[entry].cyclic)
    if isinstance(entry, list):
        return Set(name, _positions(entry, path, document))
    section = validated(
        schema.SetSection,
        entry if isinstance(entry, dict) else {"size": entry},
        lambda within, cause: document.error((*path, *within) if isinstance(entry, dict) else path, cause),
    )
    return Set(name, {str(position + 1): position for position in range(section.size)}, section.cyclic)


def _positions(members: list[object], path: KeyPath, document: Document) -> dict[str, int]:
    if not members:
        raise document.error(path, "a set needs at least one member.")
    positions: dict[str, int] = {}
    for position, member in enumerate(members):
        if isinstance(member, bool) or not isinstance(member, int | float | str):
            cause = f"a member is a name or a number, not {quote(member)}. Quote words such as true and null."
            raise document.error((*path, position), cause)
        text = member if isinstance(member, str) else label(member)
        if not _MEMBER.fullmatch(text) or not text.isprintable() or text != text.strip():
            cause = f"{quote(text)} cannot be a member: write a short text without brackets, commas or '='."
            raise document.error((*path, position), cause)
        if positions.setdefault(text, position) != position:
            raise document.error((*path, position), f"{quote(text)} is listed twice.")
    return positions


def label(number: float) -> str:
    """The member that a number stands for."""
    return str(int(number)) if isinstance(number, int) or number.is_integer() else repr(number)


@functools.lru_cache(maxsize=4096)
def constant(formula: str) -> float | None:
    """The value of a formula of numbers alone."""
    try:
        expression = parse(formula, FUNCTIONS)
    except ExpressionError:
        return None
    value = None if names_in(expression) else Scope(Graph(), {})(expression).value
    return value if value is not None and math.isfinite(value) else None


def members_matching(pattern: str, names: Iterable[str], sets: Mapping[str, Set]) -> list[str]:
    names = list(names)
    if pattern in names or not sets:
        return [pattern] if pattern in names else []
    family, indices = split_index(pattern)

    def matches(members: tuple[str, ...]) -> bool:
        bound: dict[str, str] = {}
        return len(members) == len(indices) and all(
            member in sets[index] and bound.setdefault(index, member) == member if index in sets else member == index
            for index, member in zip(indices, members, strict=True)
        )

    own = (name for name in names if name.startswith(f"{family}["))
    return [name for name in own if not indices or matches(split_index(name)[1])]
