"""Sets in `data.require`, `data.missing` and `data.columns`, where any name may take an index.

A set alone is the column that its member names, but as the length of a `lag` or `diff` it is the member's number.
A column's name can be any text, so these formulas are not parsed.
"""

import itertools
import math
import re

from ssm.spec.expansion.draft import Draft
from ssm.spec.expansion.keys import Key, read_key
from ssm.spec.expansion.templates import Binding, Templates
from ssm.spec.expansion.values import ABSENT, spread
from ssm.spec.grammar.expressions import ExpressionError, spelled
from ssm.spec.grammar.names import split_index, with_index

_NAME = re.compile(r"`[^`]*`|\w+(?:\[[^\[\]]*\])?")


def expand_columns(draft: Draft, readers: Templates) -> None:
    """`readers` knows the families of observations, inputs and controls."""
    if isinstance(required := draft.section("data").get("require"), list):
        draft.section("data")["require"] = [each for name in required for each in _members(draft, name, "require")]
    if isinstance(missing := draft.section("data").get("missing"), dict):
        groups = [dict.fromkeys(_members(draft, name, "missing"), marks) for name, marks in missing.items()]
        draft.section("data")["missing"] = dict(
            item for each in sorted(groups, key=len, reverse=True) for item in each.items()
        )
    written, columns = draft.section("data").get("columns"), {}
    if not isinstance(written, dict):
        return
    keys = {text: _key(draft, readers, text, written[text]) for text in written}
    for text, key in sorted(keys.items(), key=lambda each: -each[1].count):
        path = ("data", "columns", text)
        values = spread(written[text], key.sets, path, draft.written)
        for binding, value in zip(key.bindings(), values, strict=True):
            (reference,) = key.references
            name = with_index(reference.family, tuple(binding.get(index, index) for index in reference.indices))
            if value is not ABSENT:
                columns[name] = _formula(draft, value, binding) if isinstance(value, str) else value
                draft.places["data", "columns", name] = draft.written.locate(*path)
    draft.section("data")["columns"] = columns


def _members(draft: Draft, name: object, key: str) -> list[object]:
    """The columns that a name under this key of `data` stands for."""
    family, indices = split_index(name) if isinstance(name, str) else ("", ())
    sets = {index: draft.sets[index].members for index in indices if index in draft.sets}
    if not sets:
        return [name]
    draft.spend("entries", math.prod(map(len, sets.values())), ("data", key))
    bindings = (dict(zip(sets, members, strict=True)) for members in itertools.product(*sets.values()))
    return [with_index(family, tuple(binding.get(index, index) for index in indices)) for binding in bindings]


def _key(draft: Draft, readers: Templates, text: str, value: object) -> Key:
    path = ("data", "columns", text)
    family = readers.families.get(text) if text not in draft.section("observations") else None
    try:
        key = read_key(family.whole(text, draft.sets) if family else text, readers, labels=True)
    except ExpressionError as fault:
        raise draft.written.error(path, str(fault)) from None
    draft.spend("entries", key.count, path)
    draft.spend("terms", (key.count if isinstance(value, str) else 1) * len(str(value)) // 4, path)
    return key


def _formula(draft: Draft, text: str, binding: Binding) -> str:
    def written(match: re.Match[str]) -> str:
        word, quoted = match[0].strip("`"), match[0].startswith("`")
        family, indices = split_index(word)
        if any(index in binding for index in indices):
            draft.axes.setdefault(family, indices)
            word = with_index(family, tuple(binding.get(index, index) for index in indices))
        elif word in binding and not quoted:
            word = binding[word]
            if word.isdecimal() and _is_length(text[: match.start()]):
                return word
        else:
            return match[0]
        return word if match[0] == text else spelled(word)

    return _NAME.sub(written, text)


def _is_length(before: str) -> bool:
    """Whether what follows this text is the second argument of `lag` or `diff`."""
    calls, marks = [""], re.findall(r"`[^`]*`|\[[^\[\]]*\]|\w+\s*\(?|\S", before)
    for mark in marks:
        if mark.endswith("("):
            calls.append(mark[:-1].strip())
        elif mark == ")" and len(calls) > 1:
            calls.pop()
    return marks[-1:] == [","] and calls[-1] in ("lag", "diff")
