"""The key of an entry, and the names that it stands for."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

from ssm.errors import quote, suggest
from ssm.spec.expansion.sets import Set
from ssm.spec.expansion.templates import Binding, OutOfRange, Reference, Templates
from ssm.spec.grammar.expressions import ExpressionError
from ssm.spec.grammar.names import split_index, split_names


@dataclass(frozen=True, eq=False)
class Key:
    text: str
    references: tuple[Reference, ...]  # two for a covariance
    sets: tuple[Set, ...]  # that it runs over

    @property
    def count(self) -> int:
        return math.prod(map(len, self.sets))

    def bindings(self) -> Iterator[Binding]:
        names = [each.name for each in self.sets]
        for members in itertools.product(*(each.members for each in self.sets)):
            yield dict(zip(names, members, strict=True))

    def names(self, binding: Binding, templates: Templates) -> tuple[str, ...]:
        """None where an offset, as in the covariance `x[i], x[i+1]`, runs past the end."""
        try:
            return tuple(templates.name(each, binding) if each.indices else each.family for each in self.references)
        except OutOfRange:
            return ()


def read_key(text: str, templates: Templates, *, pairs: bool = False, labels: bool = False) -> Key:
    """With `labels`, as for observations, brackets that hold no set or member are part of a plain name."""
    names = split_names(text) if pairs else [text]
    references = tuple(_reference(name, templates, len(names) > 1, labels) for name in names)
    used = (name for each in references for index in each.indices for name in templates.sets_in(index))
    return Key(text, references, tuple(templates.sets[name] for name in dict.fromkeys(used)))


def _reference(name: str, templates: Templates, offsets: bool, labels: bool) -> Reference:
    family, indices = split_index(name)
    for index in indices:
        if index in templates.sets or templates.is_member(index) or (offsets and templates.sets_in(index)):
            continue
        mistyped = family.isidentifier() and family in templates.families
        if labels and not mistyped and not any(each in templates.sets for each in indices):
            return Reference(name, ())
        if templates.sets_in(index):
            raise ExpressionError(f"a key takes sets and members, not {quote(index)}. Put the offset on the right.")
        known = [*templates.sets, *(member for each in templates.sets.values() for member in each.members[:200])]
        hint = suggest(index, known) if known else "Declare it under `sets`."
        raise ExpressionError(f"{quote(index)} is no set or member. {hint}")
    return Reference(family, indices)
