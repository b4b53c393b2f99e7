"""What reading any section takes: the validated spec, its formulas, and the parameters' values."""

import math

from ssm.spec import schema
from ssm.spec.document import Document, KeyPath
from ssm.spec.expansion.draft import Expansion
from ssm.spec.grammar import formulas as uses
from ssm.spec.grammar.expressions import Expression
from ssm.spec.placeholders import placeholders
from ssm.spec.validation import validated


class Reader:
    def __init__(self, document: Document, expansion: Expansion) -> None:
        self.document, self.expansion = document, expansion
        self.error = document.error
        self.spec = validated(schema.Spec, document.content, document.error)
        self.formulas = uses.Formulas(self.spec, document)
        self.read = self.formulas.read
        self.values = placeholders(self.spec) | {
            name: self.formulas.value(entry.value, ("parameters", name, "value"))
            for name, entry in self.spec.parameters.items()
            if entry.value is not None
        }
        self.estimated = {name for name, entry in self.spec.parameters.items() if entry.estimated}
        self.at_values = self.formulas.scope_with(self.values)

    def bound(self, entry: schema.Bounded, key: str, path: KeyPath) -> Expression | None:
        formula = given_bound(entry, key)
        return None if formula is None else self.read(formula, (*path, key), uses.AT_START)

    def interval(self, entry: schema.Bounded, path: KeyPath) -> tuple[float, float]:
        lower, upper = (
            none
            if (given := given_bound(entry, key)) is None
            else self.formulas.value(given, (*path, key), self.at_values)
            for key, none in (("min", -math.inf), ("max", math.inf))
        )
        if lower > upper:
            raise self.error((*path, "min"), f"min ({lower:g}) lies above max ({upper:g}).")
        return lower, upper


def given_bound(entry: schema.Bounded, key: str) -> float | str | None:
    formula: float | str | None = getattr(entry, key)
    return None if formula == (-math.inf if key == "min" else math.inf) else formula
