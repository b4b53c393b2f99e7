"""Writing out each entry whose key has sets, once for each member."""

import contextlib
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from ssm.errors import quote, suggest
from ssm.spec.document import KeyPath
from ssm.spec.expansion.columns import expand_columns
from ssm.spec.expansion.draft import DECLARING, SECTIONS, WORDS, Draft, fields_of, is_entry
from ssm.spec.expansion.keys import Key, read_key
from ssm.spec.expansion.regimes import regime_sets, write_chains
from ssm.spec.expansion.sets import read_sets
from ssm.spec.expansion.templates import Binding, Family, Reference, Templates
from ssm.spec.expansion.values import ABSENT, spread
from ssm.spec.grammar.expressions import ExpressionError
from ssm.spec.grammar.names import split_call, split_index, with_index
from ssm.spec.schema import BARE_KEYS, COVARIANCES

_OBSERVED = ("observations", "observation_variance")
_MEMBER_NAME = re.compile(r"\w+\[[^\[\]]+\]")
_OF_COMPONENT = re.compile(r"(\w+?)_(?:slope|(?:slope_)?variance|period|damping|(?:seasonal_)?(?:ar|ma)[0-9]+)")
_LONG_SUMS = "Use smaller sets, or put a sum that many entries share under `definitions`."


@dataclass(frozen=True)
class _Claim:
    """What one key says of one of the names that it stands for."""

    key: Key
    binding: Binding
    fields: dict[str, Any]


def expand_families(draft: Draft) -> None:
    draft.sets = read_sets(draft.written)
    names = [*draft.declared()]
    if regime_sets(draft) or draft.sets or any(split_index(name)[1] for name in names):
        _Expander(draft).run()


def fix_unused_members(draft: Draft) -> None:
    """A member that no equation uses, such as half of a covariance matrix, is not estimated with its family."""
    if not draft.unless_unused:
        return
    used: set[str] = set()

    def note(formula: str, _: KeyPath) -> str:
        used.update(_MEMBER_NAME.findall(formula))
        return formula

    draft.rewrite_formulas(note)
    families, parameters = {split_index(name)[0] for name in used}, draft.section("parameters")
    for name in dict.fromkeys(draft.unless_unused):
        if name not in used and split_index(name)[0] in families and not parameters[name].get("varies"):
            parameters[name] = parameters[name].get("value", 0)


class _Expander:
    def __init__(self, draft: Draft) -> None:
        self.draft, self.error = draft, draft.written.error
        self.families: dict[str, Family] = {}
        self.observed: dict[str, Family] = {}  # observations have their own namespace
        self.templates = Templates(draft.sets, self.families, regime_sets(draft))
        self.observations = Templates(draft.sets, self.observed)
        self.covered: dict[Key, set[frozenset[str]]] = {}
        self.within: dict[tuple[Key, Key], bool] = {}

    @contextlib.contextmanager
    def at(self, path: KeyPath) -> Iterator[None]:
        try:
            yield
        except ExpressionError as fault:
            raise self.error(path, str(fault)) from None

    def run(self) -> None:
        draft = self.draft
        self.declare()
        keys = {section: self.keys(section) for section in SECTIONS}
        for section in SECTIONS:
            self.count(section, keys[section])
        for section in SECTIONS:
            if draft.section(section):
                draft.content[section] = self.entries(section, keys[section])
        if draft.inputs:
            draft.content["inputs"] = self.inputs()
        write_chains(draft, self.templates)
        self.objective()
        expand_columns(draft, Templates(draft.sets, self.families | self.observed))

    def declare(self) -> None:
        draft = self.draft
        declared = [((section, key), key) for section in (*DECLARING, "observations") for key in draft.section(section)]
        declared += [(("inputs", i), name) for i, name in enumerate(draft.inputs) if isinstance(name, str)]  # type: ignore[misc]
        plain: dict[str, KeyPath] = {"x": ("space",)} if draft.content.get("space") else {}
        # The widest keys come first: they settle which members a family has.
        for path, text in sorted(declared, key=lambda each: -sum(i in draft.sets for i in split_index(each[1])[1])):
            observed = path[0] == "observations"
            templates = self.observations if observed else self.templates
            with self.at(path):
                key = read_key(text, templates, pairs=path[0] == "shocks", labels=observed)
                draft.spend("entries", key.count, path)
                for reference in key.references:
                    if not reference.indices and not observed:
                        plain[reference.family] = path
                    elif reference.indices and (len(key.references) == 1 or self.is_diagonal(key)):
                        self.join(self.observed if observed else self.families, reference, key)
        for name in (*draft.sets, *self.families):
            if name in draft.sets and (name in plain or name in self.families):
                raise self.error(("sets", name), f"{quote(name)} is also a name in the model; choose another.")
            if name in plain:
                whole = with_index(name, self.families[name].axes)
                raise self.error(plain[name], f"{quote(name)} is already a family; write {quote(whole)}.")
        draft.axes |= {name: family.axes for name, family in (self.families | self.observed).items()}
        # A component declares further names of its own, of which the spec may describe only some.
        for name in [name for name in self.families if self.is_of_component(name)]:
            del self.families[name]

    def is_of_component(self, family: str) -> bool:
        match = _OF_COMPONENT.fullmatch(family)
        return bool(match and any(split_index(key)[0] == match[1] for key in self.draft.section("components")))

    def is_diagonal(self, key: Key) -> bool:
        """Whether a key such as `e[i], e[j]` gives variances too, and so declares its shocks."""
        first, second = key.references[0], key.references[-1]
        return first.family == second.family and all(i in self.draft.sets for i in (*first.indices, *second.indices))

    def join(self, families: dict[str, Family], reference: Reference, key: Key) -> None:
        sets = self.draft.sets
        family = families.setdefault(reference.family, Family(reference.indices))
        if len(family.axes) != len(reference.indices):
            whole = with_index(reference.family, family.axes)
            raise ExpressionError(f"this has the wrong number of indices for {quote(whole)}.")
        for axis, index in zip(family.axes, reference.indices, strict=True):
            if (
                axis in sets
                and index not in sets
                and index not in sets[axis]
                and not self.is_of_component(reference.family)
            ):
                position = reference.indices.index(index)
                if all(members[position] != index for members in family.members):
                    hint = suggest(index, sets[axis].members)
                    raise ExpressionError(f"{quote(index)} is not a member of {quote(axis)}. {hint}")
        for binding in key.bindings():
            family.members[tuple(binding.get(index, index) for index in reference.indices)] = None

    def keys(self, section: str) -> list[Key]:
        """A section's keys, family by family, with the widest of each first."""
        observed = section in _OBSERVED
        templates, written = self.observations if observed else self.templates, self.draft.section(section)
        plain = self.draft.section("observations") if observed else ()
        keys, first = [], dict[tuple[str, ...], int]()
        for text in written:
            with self.at((section, text)):
                if text in templates.families and text not in plain:
                    whole = read_key(templates.families[text].whole(text, self.draft.sets), templates)
                    keys.append(Key(text, whole.references, whole.sets))
                else:
                    keys.append(read_key(text, templates, pairs=section in COVARIANCES, labels=observed))

        def order(key: Key) -> tuple[int, int, int]:
            families = tuple(dict.fromkeys(each.family for each in key.references))
            return first.setdefault(families, len(first)), -len(key.sets), -len(key.references)

        return sorted(keys, key=order)

    def count(self, section: str, keys: list[Key]) -> None:
        """Refuse a spec that is too large before any of it is written out."""
        for key in keys:
            path, entry = (section, key.text), self.draft.section(section)[key.text]
            if section not in (*DECLARING, "observations"):
                self.draft.spend("entries", key.count, path)
            fields = entry if is_entry(section, key.text, entry) and SECTIONS[section] else {"": entry}
            for field, value in fields.items():
                if field not in WORDS:
                    texts = [each for text in _texts(value) for each in _formulas(field, text)[1]]
                    size = max((self.size(text, (*path, field)) for text in texts), default=0)
                    self.draft.spend("terms", key.count * size, path, _LONG_SUMS)
        if section == "states":
            families = dict.fromkeys(each.family for key in keys for each in key.references)
            for name, key in ((key.references[0].family, key) for key in keys):
                if families.pop(name, False) is None:
                    size = len(self.families[name].members) if name in self.families else 1
                    self.draft.spend("states", size, (section, key.text))

    def size(self, formula: str, path: KeyPath) -> int:
        with self.at(path if path[-1] else path[:-1]):
            return self.templates.size(self.templates.read(formula))

    def entries(self, section: str, keys: list[Key]) -> dict[str, Any]:
        templates = self.observations if section in _OBSERVED else self.templates
        claims: dict[frozenset[str], list[_Claim]] = {}
        spellings: dict[frozenset[str], str] = {}
        for key in keys:
            self.covered[key] = set()
            with self.at((section, key.text)):
                for binding, fields in zip(key.bindings(), self.fields(section, key), strict=True):
                    names = key.names(binding, templates)
                    if names and (section != "initial_covariance" or len(set(names)) > 1 or not key.sets):
                        spellings.setdefault(frozenset(names), ", ".join(dict.fromkeys(names)))
                        claims.setdefault(frozenset(names), []).append(_Claim(key, binding, fields))
                        self.covered[key].add(frozenset(names))
        return {spellings[names]: self.entry(section, spellings[names], each) for names, each in claims.items()}

    def fields(self, section: str, key: Key) -> list[dict[str, Any]]:
        """The key's entry for each of its members, in long form. An entry that is a formula has the one key ''."""
        path, entry, document = (section, key.text), self.draft.section(section)[key.text], self.draft.written
        shape = SECTIONS[section]
        by_member = bool(key.sets) and isinstance(entry, dict) and entry.keys() == set(key.sets[0].members)
        if shape and is_entry(section, key.text, entry) and not by_member:
            for field in entry.keys() - shape.key_names():
                raise self.error((*path, field), f"unknown key {quote(field)}. {suggest(field, shape.key_names())}")
            columns = {field: spread(value, key.sets, (*path, field), document) for field, value in entry.items()}
            return [{field: values[i] for field, values in columns.items()} for i in range(key.count)]
        if shape and key.sets and isinstance(entry, dict) and entry.keys().isdisjoint(("file", "numbers")):
            for word in (word for word in entry if word.split(",")[0].strip() not in key.sets[0]):
                hint = suggest(word, [*shape.key_names(), *key.sets[0].members])
                raise self.error((*path, word), f"{quote(word)} is no key, nor in {quote(key.sets[0].name)}. {hint}")
        values = spread(entry, key.sets, path, document)
        return [fields_of(section, value) if shape else {"": value} for value in values]

    def entry(self, section: str, name: str, claims: list[_Claim]) -> Any:
        """Each of its keys comes from the narrowest claim that gives it."""
        places, locate = self.draft.places, self.draft.written.locate
        claims.sort(key=lambda claim: (len(self.covered[claim.key]), len(claim.key.sets)))
        places[section, name] = locate(section, claims[0].key.text)
        entry = {}
        for field in dict.fromkeys(field for claim in reversed(claims) for field in claim.fields):
            rivals = [claim for claim in claims if claim.fields.get(field, ABSENT) is not ABSENT]
            if not rivals:
                path = (section, next(claim.key.text for claim in claims if field in claim.fields))
                raise self.error(
                    path, f"there is no {field or 'value'} for {quote(name)}; a mapping names every member."
                )
            entry[field] = self.value(section, rivals[0], field)
            if field:
                places[section, name, field] = locate(section, rivals[0].key.text, field)
            for rival in rivals[1:]:
                if not self.is_narrower(rivals[0].key, rival.key):
                    self.compare(section, name, field, rivals[0], rival)
            if field in ("estimate", "prior") and section == "parameters" and rivals[0].key.sets:
                self.draft.unless_unused.append(name)
        bare = entry.keys() == {BARE_KEYS.get(section, "")} or "" in entry
        return next(iter(entry.values())) if bare else entry

    def is_narrower(self, key: Key, other: Key) -> bool:
        if (key, other) not in self.within:
            inner, outer = self.covered[key], self.covered[other]
            self.within[key, other] = inner < outer or (inner == outer and len(key.sets) < len(other.sets))
        return self.within[key, other]

    def compare(self, section: str, name: str, field: str, claim: _Claim, rival: _Claim) -> None:
        ours, theirs = self.value(section, claim, field), self.value(section, rival, field)
        if ours == theirs:
            return
        if claim.key is not rival.key:
            keys = f"{quote(claim.key.text)} and {quote(rival.key.text)}"
            remedy = "Give it an entry of its own." if claim.key.sets else "Keep one."
            raise self.error((section, rival.key.text), f"{keys} disagree on {quote(name)}. {remedy}")
        # The two triangles of one matrix. Estimates replace the upper one alone.
        entries = [
            self.draft.section("parameters").get(each, each) if isinstance(each, str) else each
            for each in (ours, theirs)
        ]
        numbers = [fields_of("parameters", each) for each in entries]
        if not any(each.get("estimate", "prior" in each) for each in numbers):
            ours, theirs = (each.get("value") for each in numbers)
            if isinstance(ours, int | float) and isinstance(theirs, int | float) and not math.isclose(ours, theirs):
                cause = f"covariances are symmetric, but {quote(name)} is both {ours:g} and {theirs:g}."
                raise self.error((section, claim.key.text), cause)

    def value(self, section: str, claim: _Claim, field: str) -> Any:
        value = claim.fields[field]
        if field in WORDS or not isinstance(value, str | dict):
            return value
        written = self.draft.written.content[section][claim.key.text]
        with self.at((section, claim.key.text, *([field] if isinstance(written, dict) and field in written else []))):
            if isinstance(value, dict):
                return {key: self.formula(each, claim.binding) for key, each in value.items()}
            call, texts = _formulas(field, value)
            inner = ", ".join(self.formula(text, claim.binding) for text in texts)
            return f"{call}({inner})" if call else inner or value

    def formula(self, text: Any, binding: Binding) -> Any:
        return self.templates.write(self.templates.read(text), binding) if isinstance(text, str) else text

    def listed(self, path: KeyPath, lists: list[list[Any]]) -> list[Any]:
        """One list of what each item of a list has become."""
        items = [(index, item) for index, each in enumerate(lists) for item in each]
        self.draft.places |= {(*path, new): self.draft.written.locate(*path, old) for new, (old, _) in enumerate(items)}
        return [item for _, item in items]

    def inputs(self) -> list[Any]:
        def names(text: Any) -> list[Any]:
            if not isinstance(text, str):
                return [text]
            key = read_key(text, self.templates)
            return [name for binding in key.bindings() for name in key.names(binding, self.templates)]

        return self.listed(("inputs",), [names(text) for text in self.draft.inputs])

    def objective(self) -> None:
        """A constraint holds for every member of the sets that it leaves open."""

        def instances(text: Any, path: KeyPath, *, each: bool) -> list[Any]:
            if isinstance(text, dict):  # the goals of `against`
                return [{name: instances(part, (*path, name), each=False)[0] for name, part in text.items()}]
            if not isinstance(text, str):
                return [text]
            with self.at(path):
                template = self.templates.read(text)
                key = Key(text, (), tuple(self.draft.sets[name] for name in template.free) if each else ())
                self.draft.spend("entries", key.count, path)
                self.draft.spend("terms", key.count * template.size, path, _LONG_SUMS)
                return [self.templates.write(template, binding) for binding in key.bindings()]

        def priced(text: str, price: Any, path: KeyPath) -> list[tuple[str, Any]]:
            """The price may use the constraint's open sets."""
            texts = instances(text, path, each=True)
            if not isinstance(price, str):
                return [(each, price) for each in texts]
            with self.at(path):
                key = Key(text, (), tuple(self.draft.sets[name] for name in self.templates.read(text).free))
                template = self.templates.read(price)
                self.draft.spend("terms", key.count * template.size, path, _LONG_SUMS)
                return list(zip(texts, (self.templates.write(template, each) for each in key.bindings()), strict=True))

        section = self.draft.section("objective")
        for field, value in section.items():
            path = ("objective", field)
            if field == "soft" and isinstance(value, dict):
                section[field] = dict(pair for text, v in value.items() for pair in priced(text, v, (*path, text)))
            elif isinstance(value, list):
                section[field] = self.listed(path, [instances(v, (*path, i), each=True) for i, v in enumerate(value)])
            else:
                section[field] = instances(value, path, each=False)[0]


def _formulas(field: str, text: str) -> tuple[str, list[str]]:
    """A prior is a distribution's name around its formulas. One that is not is refused later."""
    call, texts = split_call(text) if field == "prior" else ("", [text])
    return call, texts if call or field != "prior" else []


def _texts(value: object) -> Iterator[str]:
    if isinstance(value, dict):
        if "file" not in value:
            yield from (text for key, v in value.items() if key not in (*WORDS, "numbers") for text in _texts(v))
    elif isinstance(value, list):
        yield from (text for each in value for text in _texts(each))
    elif isinstance(value, str):
        yield value
