"""A spec while it is being rewritten, and the record that is kept of that."""

from collections.abc import Callable, Container, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from ssm.errors import SpecError
from ssm.spec import schema
from ssm.spec.document import Document, KeyPath
from ssm.spec.expansion.sets import Set, members_matching
from ssm.spec.grammar.names import split_index, split_names, with_index, with_suffix

# The sections that map names to entries, and the shape of an entry that is more than a formula.
SECTIONS: dict[str, type[schema.Section] | None] = {
    "states": schema.StateSection,
    "components": schema.ComponentSection,
    "parameters": schema.ParameterSection,
    "controls": schema.ControlSection,
    "shocks": schema.ShockSection,
    "definitions": None,
    "observations": schema.ObservationSection,
    "dynamics": None,
    "jumps": None,
    "process_variance": None,
    "observation_variance": None,
    "initial_covariance": None,
}
DECLARING = ("states", "components", "parameters", "controls", "shocks", "definitions")
# Keys of an entry whose text is no formula.
WORDS = frozenset({"unit", "description", "kind", "distribution", "scale", "varies"})
_LIMITS = {"entries": 200_000, "terms": 1_000_000, "states": schema.MAX_STATES}


@dataclass(frozen=True)
class Expansion:
    """What lets options and reports speak in the terms of the spec as it was written."""

    content: dict[str, Any]  # the plain spec
    sets: Mapping[str, Set]
    axes: Mapping[str, tuple[str, ...]]  # the sets that each family was declared over
    hidden: frozenset[str]  # states that only serve others: lags, and the insides of components
    sources: Mapping[str, str]  # for each shock of a component's waves, the one name that they go by together
    owners: Mapping[str, tuple[str, str]]  # of a component's own parameter: the component, and a key such as "ar1"

    def family_of(self, name: str) -> str | None:
        family, indices = split_index(name)
        indexed = indices and all(any(index in each for each in self.sets.values()) for index in indices)
        return family if indexed else None

    def groups(self, names: Iterable[str]) -> list[list[str]]:
        """The names, with the members of each family together."""
        groups: dict[tuple[str | None, str], list[str]] = {}
        for name in map(str, names):
            family = self.family_of(name)
            groups.setdefault((family, "" if family else name), []).append(name)
        return list(groups.values())

    def brief(self, members: list[str]) -> str:
        """One name for a group: `k[region] (3)`."""
        if len(members) == 1:
            return members[0]
        return f"{with_index(split_index(members[0])[0], self.axes_of(members[0]))} ({len(members):,})"

    def in_brief(self, names: Iterable[str]) -> list[str]:
        return [self.brief(group) for group in self.groups(names)]

    def axes_of(self, name: str) -> tuple[str, ...]:
        """The set of each of a member's indices: as declared, or else the first unused one that holds it."""
        family, members = split_index(name) if self.family_of(name) else (name, ())
        declared, axes = self.axes.get(family, ()), list[str]()
        for position, member in enumerate(members):
            choices = [*declared[position : position + 1], *(each for each in self.sets if each not in axes), *axes]
            axes += [each for each in choices if each in self.sets and member in self.sets[each]][:1]
        return tuple(axes)

    def matching(self, pattern: str, names: Iterable[str]) -> list[str]:
        """Those of the names that `k`, `k[region]` or `k[north]` stands for."""
        return members_matching(pattern, names, self.sets)


class Draft:
    def __init__(self, written: Document) -> None:
        self.written = written
        self.content = {key: dict(v) if isinstance(v, dict) else v for key, v in written.content.items()}
        self.places = dict(written.places)
        self.stand_ins: dict[KeyPath, KeyPath] = {}
        self.document = replace(written, content=self.content, places=self.places, stand_ins=self.stand_ins)
        self.sets: dict[str, Set] = {}
        self.axes: dict[str, tuple[str, ...]] = {}
        self.hidden: set[str] = set()
        self.sources: dict[str, str] = {}
        self.owners: dict[str, tuple[str, str]] = {}
        self.unless_unused: list[str] = []  # parameters that are estimated only because their family is
        self._spent = dict.fromkeys(_LIMITS, 0)

    def error(self, path: KeyPath, cause: str) -> SpecError:
        return self.document.error(path, cause)

    def section(self, name: str) -> dict[str, Any]:
        """Its entries. A section of the wrong shape counts as empty here, and the schema refuses it later."""
        entries = self.content.get(name)
        return entries if isinstance(entries, dict) else {}

    @property
    def inputs(self) -> list[Any]:
        inputs = self.content.get("inputs")
        return inputs if isinstance(inputs, list) else []

    def declared(self) -> dict[str, str]:
        """The section that declares each name."""
        names = {name: section for section in DECLARING for name in self.section(section)}
        return names | {name: "inputs" for name in self.inputs if isinstance(name, str)}

    def spend(self, what: str, count: int, path: KeyPath, remedy: str = "", later: int = 0) -> None:
        """Count something that is about to be made against its limit, with room for what a later pass will add."""
        self._spent[what] += count
        if self._spent[what] + later > _LIMITS[what]:
            cause = f"written out in full, the spec passes the limit of {_LIMITS[what]:,} {what}. {remedy}"
            raise self.error(path, cause.rstrip())

    def stationary(self, path: KeyPath) -> str:
        """The word for a stationary start, which a name of the user's would hide."""
        if any("stationary" in self.section(section) for section in DECLARING) or "stationary" in self.inputs:
            raise self.error(path, "this needs a stationary start, but the spec declares the name 'stationary'.")
        return "stationary"

    def add(self, section: str, name: str, entry: object, source: KeyPath) -> None:
        """A new entry, whose faults are those of the entry at `source`."""
        if self.content.get(section) is None:
            self.content[section] = {}
        self.section(section)[name] = entry
        self.places[section, name] = self.document.locate(*source)
        self.stand_ins[section, name] = self.stand_ins.get(source[:2], source)

    def rewrite_formulas(self, change: Callable[[str, KeyPath], str]) -> None:
        """Pass each formula of the model's equations and its objective through `change`."""

        def changed(value: Any, path: KeyPath) -> Any:
            if isinstance(value, dict) and path == ("objective", "soft"):  # its keys are formulas too
                return {changed(key, (*path, key)): changed(v, (*path, key)) for key, v in value.items()}
            if isinstance(value, dict):
                return {key: v if key in WORDS else changed(v, (*path, key)) for key, v in value.items()}
            if isinstance(value, list):
                return [changed(each, (*path, index)) for index, each in enumerate(value)]
            return change(value, path) if isinstance(value, str) else value

        for section in (*SECTIONS, "objective", "regimes"):
            entries = self.section(section)
            entries.update({name: changed(entry, (section, name)) for name, entry in entries.items()})


def fields_of(section: str, entry: object) -> dict[str, Any]:
    """An entry in its long form."""
    if isinstance(entry, dict):
        return dict(entry)
    return {} if entry is None else {schema.BARE_KEYS.get(section, ""): entry}


def is_entry(section: str, key: str, value: object) -> bool:
    """Whether a value is an entry's own mapping of keys, and not a value for each member of a family."""
    if not isinstance(value, dict) or not any(split_index(name)[1] for name in split_names(key)):
        return isinstance(value, dict)
    shape = SECTIONS.get(section)
    return shape is not None and (not value or not value.keys().isdisjoint(shape.key_names()))


def unused_name(name: str, suffix: str, taken: Container[str]) -> str:
    """A name for something that serves `name`, which gives way to those that the user has declared."""
    while (candidate := with_suffix(name, suffix)) in taken:
        suffix += "_"
    return candidate
