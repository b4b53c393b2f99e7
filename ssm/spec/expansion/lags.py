"""`lag(x, 3)` as a chain of three states, each of which copies the one before."""

import re
from typing import Any

from ssm.errors import quote, suggest
from ssm.spec.document import KeyPath
from ssm.spec.expansion.draft import Draft, fields_of, unused_name
from ssm.spec.expansion.sets import constant, members_matching
from ssm.spec.expansion.templates import FUNCTIONS
from ssm.spec.grammar.expressions import ExpressionError, Token, parse, spelled, tokens_of

_CALL = re.compile(r"\blag\s*\(")
_NAME = re.compile(r"\w+(?:\[[^\[\]]+\])?")
_REMEDIES = {
    "definitions": "Take the lag of each name in it.",
    "parameters": "A fixed parameter has the same value at all times.",
    "observations": "For earlier data, declare an input and give it a column such as lag(y) under data.columns.",
}


def expand_lags(draft: Draft) -> None:
    lags = _Lags(draft)
    draft.rewrite_formulas(lags.rewritten)
    lags.add_states()


class _Lags:
    def __init__(self, draft: Draft) -> None:
        self.draft, self.declared = draft, draft.declared()
        self.chains: dict[str, list[tuple[str, KeyPath]]] = {}  # each lag's state, and the entry that first needs it
        states = draft.section("states")
        # A key such as lag(x) under `states` says how that lag starts, and with it the earlier ones.
        self.described = {key: states.pop(key) for key in list(states) if _CALL.match(key)}

    def rewritten(self, formula: str, path: KeyPath) -> str:
        if not _CALL.search(formula):
            return formula
        try:
            parse(formula, FUNCTIONS)
            tokens, pieces, done = tokens_of(formula), [], 0
            for index, token in enumerate(tokens[:-1]):
                if token.text == "lag" and tokens[index + 1].kind == "(":
                    name, steps, end = _arguments(formula, tokens, index + 2)
                    pieces += [formula[done : token.position], spelled(self.state(name, steps, path))]
                    done = end
        except ExpressionError as fault:
            raise self.draft.error(path, str(fault)) from None
        return "".join([*pieces, formula[done:]])

    def state(self, name: str, steps: int, path: KeyPath) -> str:
        if self.draft.section("time").get("kind") == "continuous":
            raise ExpressionError("lag is for discrete time. In continuous time, let a chain of states make a delay.")
        section = self.declared.get(name) or ("observations" if name in self.draft.section("observations") else "")
        if not section and self.is_slope(name):
            section = "states"
        if section in _REMEDIES and not (section == "parameters" and self.parameter(name).get("varies")):
            what = "an observation" if section == "observations" else f"a {section[:-1]}"
            raise ExpressionError(
                f"lag takes a state, shock or input, and {quote(name)} is {what}. {_REMEDIES[section]}"
            )
        if not section:
            raise ExpressionError(f"undeclared name {quote(name)} in lag(...). {suggest(name, self.declared)}")
        chain = self.chains.setdefault(name, [])
        self.draft.spend("states", max(steps - len(chain), 0), path)
        for step in range(len(chain) + 1, steps + 1):
            chain.append((unused_name(name, f"_lag{step}", self.declared), path))
        return chain[steps - 1][0] if steps else name

    def parameter(self, name: str) -> dict[str, Any]:
        return fields_of("parameters", self.draft.section("parameters").get(name))

    def is_slope(self, name: str) -> bool:
        return name.startswith("v_") and self.parameter(name[2:]).get("varies") == "trend"

    def start(self, name: str, path: KeyPath) -> dict[str, Any]:
        """A state's lag starts as the state does. An input was as it is at the start, and a control was zero."""
        section = self.declared.get(name)
        if section == "states":
            return fields_of("states", self.draft.section("states")[name]) | {"description": None}
        if section == "parameters":
            return {"initial": name} | {key: self.parameter(name).get(key) for key in ("variance", "min", "max")}
        if section is None:
            return {"initial": 0, "variance": self.parameter(name[2:]).get("slope_variance")}
        if section == "shocks" and (mover := self.moving_variance(name)):
            cause = f"the variance of {quote(name)} follows {quote(mover)}, which is not stationary."
            raise self.draft.error(
                path,
                f"{cause} For its lag to start from, add 'lag({name}): {{initial: 0, variance: 1}}' under `states`.",
            )
        return {"initial": 0} if section == "controls" else {"variance": self.draft.stationary(path)}

    def moving_variance(self, shock: str) -> str | None:
        """A state that is not stationary, if the shock's variance names one."""
        variance, states = (
            fields_of("shocks", self.draft.section("shocks")[shock]).get("variance"),
            self.draft.section("states"),
        )
        used = (name for name in _NAME.findall(str(variance)) if name in states)
        return next((name for name in used if fields_of("states", states[name]).get("variance") != "stationary"), None)

    def calls(self, key: str) -> list[str]:
        """`lag(x[region])` describes the lag of each member."""
        name = re.search(r"\w+\[.*\]", key)
        members = members_matching(name[0], self.declared, self.draft.sets) if name else []
        return [key.replace(name[0], spelled(member)) for member in members] if name and members else [key]

    def add_states(self) -> None:
        draft = self.draft
        starts = {self.rewritten(call, ("states", key)): key for key in self.described for call in self.calls(key)}
        for name, chain in self.chains.items():
            fresh = self.declared.get(name) in ("shocks", "inputs")
            earlier, start = (
                name,
                self.start(name, chain[0][1]) if chain and not (fresh and chain[0][0] in starts) else {},
            )
            for state, path in chain:
                if state in starts:
                    path = ("states", starts.pop(state))
                    start = ({} if fresh else start) | fields_of("states", self.described[str(path[1])])
                draft.add("states", state, {key: value for key, value in start.items() if value is not None}, path)
                draft.add("dynamics", state, spelled(earlier), path)
                draft.hidden.add(state)
                earlier = state
        for key in starts.values():
            raise draft.error(("states", key), "expected a name, or one lag such as lag(x, 2).")


def _arguments(formula: str, tokens: list[Token], first: int) -> tuple[str, int, int]:
    """The name, the number of steps, and where the call ends."""
    if tokens[first].kind != "name" or tokens[first + 1].kind not in (",", ")"):
        raise ExpressionError(f"lag takes one name, as in lag(x) or lag(x, 12), in {quote(formula)}.")
    last, depth = first + 1, 0
    while depth or tokens[last].kind != ")":
        depth += (tokens[last].kind == "(") - (tokens[last].kind == ")")
        last += 1
    text = formula[tokens[first + 1].position + 1 : tokens[last].position] if last > first + 1 else "1"
    steps = constant(text)
    if steps is None or steps < 0 or steps % 1:
        raise ExpressionError(f"the length of a lag is a whole number that is not negative, not {quote(text)}.")
    return tokens[first].text, int(steps), tokens[last].position + 1
