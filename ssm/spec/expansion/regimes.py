"""The `regimes` section written out: a formula for each probability, and a further chain for each lag of a regime.

In the plain spec, `phase[boom]` is 1 while that member holds and else 0, and `mean[phase]` has become
`where(phase[boom], mean[boom], mean[bust])`.
"""

import itertools
import math
import re
from collections.abc import Mapping
from typing import Any

from ssm.errors import quote, suggest
from ssm.spec import schema
from ssm.spec.document import KeyPath
from ssm.spec.expansion.draft import Draft, fields_of, unused_name
from ssm.spec.expansion.sets import Set, constant
from ssm.spec.expansion.templates import FUNCTIONS, Templates
from ssm.spec.expansion.values import ABSENT, spread
from ssm.spec.grammar.expressions import ExpressionError, Token, parse, spelled, tokens_of
from ssm.spec.grammar.names import split_index, with_index

_LAG = re.compile(r"\blag\s*\(")
_TOO_MANY = f"with their combinations and lags, the regimes pass the limit of {schema.MAX_REGIMES}."


def regime_sets(draft: Draft) -> list[str]:
    """The sets that switch."""
    given, count = draft.content.get("regimes"), 1
    if given is not None and not isinstance(given, dict):
        raise draft.error(("regimes",), "expected a mapping, such as {phase: {transition: [[p, 1 - p], [1 - q, q]]}}.")
    for name in given or {}:
        if name not in draft.sets:
            hint = suggest(name, draft.sets) if draft.sets else f"Declare it, as in sets: {{{name}: [low, high]}}."
            raise draft.error(("regimes", name), f"{quote(name)} is no set. {hint}")
        if len(draft.sets[name]) < 2:
            raise draft.error(("regimes", name), "a set of regimes needs at least two members.")
        if (count := count * len(draft.sets[name])) > schema.MAX_REGIMES:
            raise draft.error(("regimes", name), _TOO_MANY)
    return list(given or {})


def write_chains(draft: Draft, templates: Templates) -> None:
    """Each matrix as nested lists of plain formulas."""

    def written(value: Any, axes: list[Set], path: KeyPath) -> list[Any]:
        values = spread(value, axes, path, draft.written)
        draft.spend("entries", len(values), path)
        try:
            read = [templates.read(each) if isinstance(each, str) else None for each in values]
            draft.spend("terms", sum(templates.size(each) for each in read if each), path)
            return [
                templates.write(each, {}) if each else 0 if given is ABSENT else given
                for each, given in zip(read, values, strict=True)
            ]
        except ExpressionError as fault:
            raise draft.error(path, str(fault)) from None

    for name, entry in draft.section("regimes").items():
        path, members, keys = ("regimes", name), draft.sets[name], schema.RegimeSection.key_names()
        if entry is not None and not isinstance(entry, dict):
            raise draft.error(path, "expected a mapping, such as {transition: [[p, 1 - p], [1 - q, q]]}.")
        chain = {key: value for key, value in (entry or {}).items() if value is not None}
        for key in chain.keys() - keys:
            raise draft.error((*path, key), f"unknown key {quote(key)}. {suggest(key, keys)}")
        if "initial" in chain:
            chain["initial"] = written(chain["initial"], [members], (*path, "initial"))
        if "transition" in chain:
            flat, size = written(chain["transition"], [members, members], (*path, "transition")), len(members)
            chain["transition"] = [flat[start : start + size] for start in range(0, len(flat), size)]
        else:
            chain["transition"] = _to_estimate(draft, members)
        draft.section("regimes")[name] = chain


def _to_estimate(draft: Draft, chain: Set) -> list[list[str]]:
    """A parameter for each move. Staying takes the rest, so a move that never happens lies on a plain bound."""
    family, rows = f"{chain.name}_transition", []
    draft.axes.setdefault(family, (chain.name, chain.name))
    for origin in chain.members:
        moves = {to: with_index(family, (origin, to)) for to in chain.members if to != origin}
        for name in moves.values():
            entry = fields_of("parameters", draft.section("parameters").get(name))
            if name in draft.section("parameters"):
                draft.section("parameters")[name] = {"estimate": "value" not in entry} | entry
            else:
                draft.add("parameters", name, {"estimate": True}, ("regimes", chain.name))
        rest = " - ".join(["1", *map(spelled, moves.values())])
        rows.append([spelled(moves[to]) if to in moves else rest for to in chain.members])
    return rows


def expand_regime_lags(draft: Draft) -> None:
    """`lag(mean[phase])` reads a chain that always moves to where `phase` was."""
    if draft.section("regimes"):
        lags = _Lags(draft)
        draft.rewrite_formulas(lags.rewritten)
        lags.add_chains()


class _Lags:
    def __init__(self, draft: Draft) -> None:
        self.draft, self.count = draft, math.prod(len(draft.sets[name]) for name in draft.section("regimes"))
        self.chains: dict[str, list[str]] = {name: [name] for name in draft.section("regimes")}

    def rewritten(self, formula: str, path: KeyPath) -> str:
        if not _LAG.search(formula):
            return formula
        try:
            parse(formula, FUNCTIONS)
            tokens, pieces, done = tokens_of(formula), [], 0
            for index, token in enumerate(tokens[:-1]):
                if token.text == "lag" and tokens[index + 1].kind == "(" and token.position >= done:
                    comma, end = _ends(tokens, index + 2)
                    inside = tokens[index + 2 : comma + 1]
                    if any(split_index(each.text)[0] in self.chains for each in inside):
                        length = formula[tokens[comma].position + 1 : tokens[end].position] if comma < end else "1"
                        pieces += [formula[done : token.position], self.earlier(formula, inside, length)]
                        done = tokens[end].position + 1
        except ExpressionError as fault:
            raise self.draft.error(path, str(fault)) from None
        return "".join([*pieces, formula[done:]])

    def earlier(self, formula: str, tokens: list[Token], length: str) -> str:
        steps, pieces = constant(length), []
        if steps is None or steps < 0 or steps % 1:
            raise ExpressionError(f"the length of a lag is a whole number that is not negative, not {quote(length)}.")
        for token, following in itertools.pairwise(tokens):
            family, members = split_index(token.text)
            if family in self.chains:
                pieces.append(spelled(with_index(self.chain(family, int(steps)), members)))
                continue
            if token.kind == "name" and following.kind != "(" and not _is_fixed(token.text, self.draft.content):
                raise ExpressionError(
                    f"the lag of something that switches takes only fixed parameters, and {quote(token.text)} is "
                    "none. Take its lag apart, as in lag(slope[phase]) * lag(x)."
                )
            pieces.append(formula[token.position : following.position])
        return f"({''.join(pieces)})"

    def chain(self, name: str, steps: int) -> str:
        draft, chain = self.draft, self.chains[name]
        while len(chain) <= steps:
            self.count *= len(draft.sets[name])
            if self.count > schema.MAX_REGIMES:
                raise ExpressionError(_TOO_MANY)
            chain.append(unused_name(name, f"_lag{len(chain)}", {*draft.sets, *draft.declared()}))
        return chain[steps]

    def add_chains(self) -> None:
        draft = self.draft
        for name, chain in self.chains.items():
            for earlier, lagged in itertools.pairwise(chain):
                row = [spelled(with_index(earlier, (member,))) for member in draft.sets[name].members]
                draft.sets[lagged] = Set(lagged, draft.sets[name].positions)
                draft.add("sets", lagged, name, ("regimes", name))
                draft.add("regimes", lagged, {"transition": [list(row) for _ in row]}, ("regimes", name))


def _ends(tokens: list[Token], first: int) -> tuple[int, int]:
    """Where a call's first argument ends, and where the call does."""
    depth, stops = 0, []
    for index in range(first, len(tokens)):
        if not depth and tokens[index].kind in (",", ")"):
            stops.append(index)
            if tokens[index].kind == ")":
                break
        depth += (tokens[index].kind == "(") - (tokens[index].kind == ")")
    return stops[0], stops[-1]


def _is_fixed(name: str, content: Mapping[str, Any]) -> bool:
    parameters = content.get("parameters")
    declared = isinstance(parameters, dict) and name in parameters
    return name == "pi" or (declared and not fields_of("parameters", content["parameters"][name]).get("varies"))
