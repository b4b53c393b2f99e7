"""Other values for a spec's parameters, written into the spec as a user would write them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from ssm.errors import SpecError, quote, suggest
from ssm.spec.document import Document
from ssm.spec.expansion.draft import Expansion, is_entry
from ssm.spec.expansion.keys import Key
from ssm.spec.expansion.values import ABSENT, spread
from ssm.spec.grammar.names import split_index, with_index


def with_values(document: Document, expansion: Expansion, names: Sequence[str], values: Mapping[str, Any]) -> Document:
    """Each key is a parameter, a family such as `saving`, or a part of one such as `flow[north,other]`."""
    names = [name for name in names if split_index(name)[0] not in (expansion.content.get("regimes") or ())]
    entries, places, known = dict(document.content.get("parameters") or {}), dict(document.places), set(names)
    spellings = {with_index(*split_index(key)): key for key in entries}

    def write(key: str, value: object, place: str) -> None:
        key = spellings.get(key, key)
        long = is_entry("parameters", key, entries.get(key))
        entries[key] = {**entries[key], "value": value} if long else value
        places[("parameters", key, "value") if long else ("parameters", key)] = place
        if not long:
            places.pop(("parameters", key, "value"), None)

    matched = {name: [name] if name in known else expansion.matching(name, names) for name in values}
    for name in sorted(values, key=lambda name: -len(matched[name])):
        value, members, (family, indices) = values[name], matched[name], split_index(name)
        if not members:
            hint = suggest(name, [*(split_index(each)[0] for each in names if not indices), *names][:2000])
            raise SpecError(f"cannot set {quote(name)}: {document.origin} has no such parameter. {hint}")
        place = f"setting {name}={quote(value)[1:-1]}"
        axes = indices or expansion.axes.get(family) or expansion.axes_of(members[0])
        sets = [] if name in known else [expansion.sets[a] for a in dict.fromkeys(axes) if a in expansion.sets]
        each = spread(value, sets, (), Document({}, f"cannot set {quote(name)}")) if sets else [value]
        for item in each:
            if item is not ABSENT and (isinstance(item, bool) or not isinstance(item, int | float | str)):
                raise SpecError(f"cannot set {quote(name)}: expected a number, but got {quote(item)}.")
        whole = with_index(family, axes)
        rivals = [key for key in spellings if split_index(key)[0] == family and key != whole]
        if sets and whole in spellings and not rivals and ABSENT not in each:
            write(whole, value, place)
            continue
        items = dict.fromkeys(members, value)
        if isinstance(value, list | dict):
            bindings = Key(name, (), tuple(sets)).bindings()
            order = [with_index(family, tuple(binding.get(axis, axis) for axis in axes)) for binding in bindings]
            if set(order) != set(members):
                raise SpecError(f"cannot set {quote(name)}: give one number, or set its members one by one.")
            items = dict(zip(order, each, strict=True))
        for member, item in items.items():
            if item is not ABSENT:
                write(member, item, place)
                spellings.setdefault(member, member)
    return replace(document, content={**document.content, "parameters": entries}, places=places)
