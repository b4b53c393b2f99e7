"""A formula that uses sets, read once and then written out for each member.

The text between its indices, sums and sets stays as the user wrote it, so that later messages can quote it.
"""

import functools
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from ssm.errors import listing, quote, suggest
from ssm.spec.expansion.sets import Set, constant, label
from ssm.spec.grammar.expressions import MODEL_FUNCTIONS, ExpressionError, Token, parse, spelled, tokens_of
from ssm.spec.grammar.names import split_index, with_index

# The member that each set stands for, where a formula is written out.
Binding = Mapping[str, str]

FUNCTIONS = {**MODEL_FUNCTIONS, "sum": None, "lag": 0}
_OFFSET = re.compile(r"(\w+) *([-+−]) *([0-9]{1,9})")
_ORDERS = {"==": (0,), "!=": (-1, 1), "<": (-1,), "<=": (-1, 0), ">": (1,), ">=": (0, 1)}


class OutOfRange(ExpressionError):
    """An index that runs past the end of its set."""


@dataclass
class Family:
    axes: tuple[str, ...]  # the sets that it was first declared over
    members: dict[tuple[str, ...], None] = field(default_factory=dict)

    @functools.cached_property
    def along(self) -> list[dict[str, None]]:
        """The members that occur at each index, once all are declared."""
        return [dict.fromkeys(each) for each in zip(*self.members, strict=True)]

    def whole(self, name: str, sets: Mapping[str, Set]) -> str:
        """The key that stands for every member."""
        if math.prod(len(sets[axis]) for axis in set(self.axes) if axis in sets) != len(self.members):
            raise ExpressionError(f"no one key declares all of {quote(name)}, so give this entry its sets.")
        return with_index(name, self.axes)


@dataclass(frozen=True)
class Reference:
    family: str
    indices: tuple[str, ...]

    @property
    def text(self) -> str:
        return with_index(self.family, self.indices)


@dataclass(frozen=True)
class _Number:
    set: str


@dataclass(frozen=True)
class _Comparison:
    """Of two members of a set that has names: `region != other`, or `region == north`."""

    left: str
    sign: str
    right: str
    within: Set


@dataclass(frozen=True)
class _Sum:
    sets: tuple[str, ...]
    term: "Template"


@dataclass(frozen=True)
class _Where:
    """Its condition depends on sets alone, so only one branch is written out, and the other may be out of range."""

    condition: "Template"
    branches: tuple["Template", "Template"]


@dataclass
class Template:
    parts: list[str | Reference | _Number | _Comparison | _Sum | _Where] = field(default_factory=list)
    size: int = 0  # terms, once written out
    free: dict[str, None] = field(default_factory=dict)  # the sets that it needs a member of
    static: bool = True  # it names nothing but sets
    compares: bool = False


class Templates:
    """Reads formulas and writes them out, given the spec's sets and families."""

    def __init__(self, sets: Mapping[str, Set], families: Mapping[str, Family], regimes: Sequence[str] = ()) -> None:
        self.sets, self.families, self.regimes = sets, families, regimes
        self._members = {member for each in sets.values() for member in each.members}
        self._read: dict[str, Template] = {}

    def read(self, text: str) -> Template:
        if text not in self._read:
            parse(text, FUNCTIONS, indexed=True)
            self._read[text] = _Reader(text, self).template()
        return self._read[text]

    def is_member(self, index: str) -> bool:
        return index in self._members

    def sets_in(self, index: str) -> list[str]:
        return [] if self.is_member(index) else [word for word in re.findall(r"\w+", index) if word in self.sets]

    def size(self, template: Template) -> int:
        """The most terms that it has once written out."""
        return template.size * math.prod(len(self.sets[name]) for name in self.regimes if name in template.free)

    def write(self, template: Template, binding: Binding) -> str:
        pieces = []
        for part in template.parts:
            if isinstance(part, str):
                pieces.append(part)
            elif regime := next((s for s in self.regimes if s not in binding and s in self._needs(part)), None):
                *members, last = self.sets[regime].members
                for member in members:
                    branch = self.write(Template([part]), {**binding, regime: member})
                    pieces.append(f"where({spelled(with_index(regime, (member,)))}, {branch}, ")
                pieces += [self.write(Template([part]), {**binding, regime: last}), ")" * len(members)]
            elif isinstance(part, Reference):
                pieces.append(spelled(self.name(part, binding)))
            elif isinstance(part, _Number):
                number = self._bound(part.set, binding)
                pieces.append(f"({number})" if number.startswith("-") else number)
            elif isinstance(part, _Comparison):
                pieces.append(str(int(self._holds(part, binding))))
            elif isinstance(part, _Where):
                value = self._value(self.write(part.condition, binding))
                pieces.append(f"({self.write(part.branches[value == 0], binding).strip()})")
            else:
                bindings = [binding]
                for name in part.sets:
                    bindings = [{**each, name: member} for each in bindings for member in self.sets[name].members]
                form = "({})" if part.term.compares else "{}"
                terms = [form.format(self.write(part.term, each).strip()) for each in bindings]
                pieces.append(f"({' + '.join(terms)})")
        return "".join(pieces)

    def name(self, reference: Reference, binding: Binding) -> str:
        """The member that a reference means."""
        family = self.families.get(reference.family)
        if family and len(family.axes) != len(reference.indices):
            declared = with_index(reference.family, family.axes)
            raise ExpressionError(f"{quote(reference.text)} has the wrong number of indices for {quote(declared)}.")
        members = tuple(self._index(index, reference, binding) for index in reference.indices)
        name = with_index(reference.family, members)
        if family and members not in family.members:
            for axis, (index, member) in enumerate(zip(reference.indices, members, strict=True)):
                if member not in (valid := family.along[axis]):
                    if index != member and index not in self.sets:
                        raise self._past_the_end(reference, binding)
                    hint = f"It has {listing(valid)}." if index in self.sets else suggest(member, valid)
                    raise ExpressionError(f"there is no {quote(name)}: {quote(member)} is not a member. {hint}")
            raise ExpressionError(f"there is no {quote(name)}; declare it, or leave it out with where(...).")
        return name

    def _needs(self, part: object) -> list[str]:
        """The sets whose members decide what a part is. For a set of regimes, it is written out for each."""
        if isinstance(part, Reference):
            return [name for index in part.indices for name in self.sets_in(index)]
        if isinstance(part, _Comparison):
            return [part.left, part.right]
        return [part.set] if isinstance(part, _Number) else [*part.condition.free] if isinstance(part, _Where) else []

    def _bound(self, name: str, binding: Binding) -> str:
        """The member that a set stands for."""
        if name not in binding:
            hint = f"Put it in the entry's key, as in name[{name}], or add it up with sum({name}, ...)."
            raise ExpressionError(f"the set {quote(name)} stands for no one member here. {hint}")
        return binding[name]

    def _index(self, index: str, reference: Reference, binding: Binding) -> str:
        if index in self.sets:
            return self._bound(index, binding)
        if self.is_member(index):
            return index
        used = [self.sets[name] for name in self.sets_in(index)]
        if used and (offset := _OFFSET.fullmatch(index)):
            steps = int(offset[3]) * (1 if offset[2] == "+" else -1)
            member = self._bound(used[0].name, binding)
            if (shifted := used[0].shifted(member, steps)) is not None:
                return shifted
            # The family may reach further than the set that steps through it.
            if not used[0].numbered or reference.family not in self.families:
                raise self._past_the_end(reference, binding)
        if not all(each.numbered for each in used):
            raise ExpressionError(f"in {quote(reference.text)}, a set of names can only be offset, as in i + 1.")
        template = self.read(index) if used or constant(index) is not None else None
        if template is None or not template.static:
            known = [*self.sets, *(member for each in self.sets.values() for member in each.members[:200])]
            word = next((w for w in re.findall(r"[^\W\d]\w*", index) if w not in self.sets), index) if used else index
            hint = "For an earlier value, use lag(...)." if re.match(r"t\b", word) else suggest(word, known)
            raise ExpressionError(f"{quote(word)} in {quote(reference.text)} is no set or member. {hint}")
        number = self._value(self.write(template, binding))
        cycle = next((len(each) for each in used if each.cyclic), None)
        return label((number - 1) % cycle + 1 if cycle else number)

    def _past_the_end(self, reference: Reference, binding: Binding) -> OutOfRange:
        used = [name for index in reference.indices for name in self.sets_in(index) if name in binding]
        where = " and ".join(f"{name} is {binding[name]}" for name in dict.fromkeys(used))
        return OutOfRange(
            f"{quote(reference.text)} is out of range{f' where {where}' if where else ''}. Give that entry an "
            "equation of its own, guard the term with where(...), or make the set cyclic."
        )

    def _holds(self, comparison: _Comparison, binding: Binding) -> bool:
        left, right = (self._bound(s, binding) if s in self.sets else s for s in (comparison.left, comparison.right))
        if comparison.sign in ("==", "!="):
            return (left == right) == (comparison.sign == "==")
        if left not in comparison.within or right not in comparison.within:
            raise ExpressionError(f"{quote(left)} and {quote(right)} are not of one set, so they have no order.")
        gap = comparison.within.positions[left] - comparison.within.positions[right]
        return (gap > 0) - (gap < 0) in _ORDERS[comparison.sign]

    @staticmethod
    def _value(formula: str) -> float:
        if (value := constant(formula)) is None:
            raise ExpressionError(f"{quote(formula)} is not a finite number.")
        return value


class _Reader:
    """One formula, which is known to parse."""

    def __init__(self, text: str, templates: Templates) -> None:
        self.text, self.templates, self.sets = text, templates, templates.sets
        self.tokens = [*tokens_of(text, indexed=True), Token("end", "", len(text))]
        self.at = 0

    def template(self) -> Template:
        """From here to the comma or bracket that ends this argument."""
        template, depth = Template(), 0
        while (token := self.tokens[self.at]).kind != "end" and (depth or token.kind not in (",", ")")):
            calls = self.tokens[self.at + 1].kind == "("
            if token.kind == "name" and calls and token.text in ("sum", "where"):
                self.at += 2
                self._call(template, token.text)
            elif not self._comparison(template):
                depth += (token.kind == "(") - (token.kind == ")")
                template.compares |= token.kind in _ORDERS
                template.size += token.kind in ("name", "number")
                if token.kind == "name" and not calls:
                    self._name(template, token)
                else:
                    template.parts.append(self._source(token))
                    template.static &= token.text not in ("lag", "laplacian")
            following = self.tokens[self.at + 1].position
            if self.text[following - 1].isspace():
                template.parts.append(" ")
            self.at += 1
        return template

    def _source(self, token: Token) -> str:
        return self.text[token.position : self.tokens[self.at + 1].position].rstrip()

    def _name(self, template: Template, token: Token) -> None:
        family, indices = split_index(token.text)
        if token.text in self.sets:
            if not self.sets[token.text].numbered:
                hint = "Use it in an index, or compare it with a member or another set."
                raise ExpressionError(f"the members of {quote(token.text)} are names, not numbers. {hint}")
            template.parts.append(_Number(token.text))
            template.free[token.text] = None
            return
        template.static = False
        if indices:
            template.parts.append(Reference(family, indices))
            template.free |= {name: None for index in indices for name in self.templates.sets_in(index)}
        elif family in self.templates.families:
            whole = with_index(family, self.templates.families[family].axes)
            raise ExpressionError(f"{quote(family)} is a family, so it needs an index, as in {quote(whole)}.")
        else:
            template.parts.append(self._source(token))

    def _comparison(self, template: Template) -> bool:
        before = self.tokens[self.at - 1].kind if self.at else "("
        ahead = self.tokens[self.at : self.at + 4]
        if before not in ("(", ",") or len(ahead) < 4 or ahead[1].kind not in _ORDERS:
            return False
        sides = ahead[0].text, ahead[2].text
        named = [self.sets[side] for side in sides if side in self.sets and not self.sets[side].numbered]
        if not named or ahead[3].kind not in (")", ",", "end"):
            return False
        for side in sides:
            if side not in self.sets and side not in named[0]:
                hint = suggest(side, named[0].members)
                raise ExpressionError(f"{quote(side)} is not a member of {quote(named[0].name)}. {hint}")
        template.parts.append(_Comparison(sides[0], ahead[1].kind, sides[1], max(named, key=len)))
        template.free |= {side: None for side in sides if side in self.sets}
        template.size += 1
        self.at += 2
        return True

    def _call(self, template: Template, function: str) -> None:
        sets: list[str] = []
        while function == "sum" and self.tokens[self.at].text in self.sets and self.tokens[self.at + 1].kind == ",":
            sets.append(self.tokens[self.at].text)
            self.at += 2
        first = self.tokens[self.at].text
        arguments = [self.template()]
        while self.tokens[self.at].kind == ",":
            self.at += 1
            arguments.append(self.template())
        template.static &= all(each.static for each in arguments)
        template.free |= {name: None for each in arguments for name in each.free if name not in sets}
        template.size += math.prod(len(self.sets[name]) for name in sets) * sum(each.size for each in arguments)
        if function == "sum":
            if len(arguments) > 1:
                hint = suggest(first, self.sets)
                raise ExpressionError(f"{quote(first)} is no set; write sum(set, term). {hint}")
            template.parts.append(_Sum(tuple(sets), arguments[0]))
        elif arguments[0].static and arguments[0].free:
            template.parts.append(_Where(arguments[0], (arguments[1], arguments[2])))
        else:
            template.parts.append("where(")
            for argument, end in zip(arguments, (", ", ", ", ")"), strict=True):
                template.parts += [*argument.parts, end]
