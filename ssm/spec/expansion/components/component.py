"""What the kinds of component write their equations with."""

import math
from typing import Any

from ssm.errors import SpecError, quote
from ssm.spec import schema
from ssm.spec.expansion.draft import Draft, fields_of, unused_name
from ssm.spec.expansion.sets import constant
from ssm.spec.expansion.templates import FUNCTIONS
from ssm.spec.grammar.expressions import ExpressionError, parse, spelled, tokens_of
from ssm.spec.grammar.names import split_index, with_index, with_suffix

DIFFUSE = {"initial": 0, "variance": "diffuse"}


class Component:
    def __init__(self, draft: Draft, name: str, keys: schema.ComponentSection, declared: dict[str, str]) -> None:
        self.draft, self.name, self.keys, self.declared = draft, name, keys, declared
        self.path = ("components", name)
        self.continuous = draft.section("time").get("kind") == "continuous"
        self._formulas: dict[str, str] = {}
        self._source = ""

    def error(self, key: str, cause: str) -> SpecError:
        return self.draft.error((*self.path, key), cause)

    @property
    def stationary(self) -> dict[str, Any]:
        return {"initial": 0, "variance": self.draft.stationary(self.path)}

    @property
    def pi(self) -> str:
        """An economist may have declared it as inflation."""
        return repr(math.pi) if "pi" in self.declared or "pi" in self.draft.sets else "pi"

    def reserve(self, states: int, lags: int = 0) -> None:
        self.draft.spend("states", states, self.path, later=lags)
        self.draft.spend("terms", 10 * states + 2 * lags, self.path)

    def number(self, key: str) -> float | None:
        """A key's value, if it is given and uses no name."""
        given = getattr(self.keys, key)
        if given is not None and not isinstance(given, str) and not abs(given) < math.inf:
            raise self.error(key, "expected a finite number.")
        return constant(given) if isinstance(given, str) else given

    def formula(self, key: str, **bounds: float) -> str:
        """A key as a factor of a product. If it is left out, that is a parameter to estimate."""
        if key not in self._formulas:
            given, _ = getattr(self.keys, key), self.number(key)
            text = self.parameter(f"_{key}", **bounds) if given is None else str(given)
            try:
                parse(text, FUNCTIONS)
            except ExpressionError as fault:
                raise self.error(key, str(fault)) from None
            self._formulas[key] = text if len(tokens_of(text)) == 1 else f"({text})"
        return self._formulas[key]

    def parameter(self, suffix: str, **bounds: float) -> str:
        """One to estimate, as far as `parameters` does not say otherwise. A definition of its name replaces it."""
        name, draft = with_suffix(self.name, suffix), self.draft
        if name != (family := split_index(name)[0]) and self.declared.get(family) == "parameters":
            cause = f"each member of {quote(split_index(self.name)[0])} has its own, such as {quote(name)}."
            each = with_index(family, draft.axes.get(split_index(self.name)[0], split_index(name)[1]))
            remedy = f"Describe them as {quote(each)}, or to share one, define {quote(each)} as another parameter."
            raise draft.error(("parameters", family), f"{cause} {remedy}")
        draft.owners[name] = (self.name, suffix.removeprefix("_"))
        if name in draft.axes:
            raise draft.error(self.path, f"it has one {quote(name)}, but the spec declares that with an index.")
        if name not in self.declared:
            draft.add("parameters", name, {"estimate": True, **bounds}, self.path)
        elif self.declared[name] == "parameters":
            # It moves to the end, so that describing or setting it does not change the order of results.
            described = fields_of("parameters", draft.section("parameters").pop(name))
            draft.section("parameters")[name] = {"estimate": True, **bounds, **described}
        return spelled(name)

    def shock(self, suffix: str, key: str = "variance") -> str:
        """The term ' + shock', or nothing if its variance is zero."""
        if (variance := self.number(key)) is not None and variance < 0:
            raise self.error(key, f"a variance cannot be negative ({variance:g}).")
        if variance == 0:
            return ""
        name = self.fresh(suffix)
        self.draft.add("shocks", name, self.formula(key, min=0), (*self.path, key))
        self.declared[name] = "shocks"
        if key == "variance":
            self._source = self._source or (
                name if suffix == "_shock" else unused_name(self.name, "_shock", self.declared)
            )
            self.draft.sources[name] = self._source
        return f" + {spelled(name)}"

    def fresh(self, suffix: str) -> str:
        """The name of a further state or shock. A state that the spec declares without dynamics describes it."""
        name = with_suffix(self.name, suffix)
        described = self.declared.get(name) == "states" and name not in self.draft.section("dynamics")
        name = name if described else unused_name(self.name, suffix, self.declared)
        self.declared.setdefault(name, "states")
        return name

    def state(self, name: str, start: dict[str, Any], dynamics: str, *, shown: bool = False) -> None:
        draft, entry = self.draft, dict(start)
        if name == self.name:
            entry |= {key: text for key in ("unit", "description") if (text := getattr(self.keys, key))}
        elif not shown:
            draft.hidden.add(name)
        if name in draft.section("states"):
            draft.section("states")[name] = entry | fields_of("states", draft.section("states").pop(name))
        else:
            draft.add("states", name, entry, self.path)
        draft.add("dynamics", name, dynamics.removeprefix(" + ") or "0", self.path)
