"""The `controls` and `objective` sections."""

import contextlib
import math
from collections.abc import Mapping

from ssm.errors import SpecError, quote
from ssm.spec import schema
from ssm.spec.document import KeyPath
from ssm.spec.grammar import formulas as uses
from ssm.spec.grammar.expressions import Expression, difference, number
from ssm.spec.model import (
    Constraint,
    Control,
    Goal,
    Objective,
)
from ssm.spec.sections.reader import Reader, given_bound


def read_control(reader: Reader, name: str, entry: schema.ControlSection) -> Control:
    path, moving = ("controls", name), dict[str, Expression]()
    for key in ("min", "max"):
        if (given := given_bound(entry, key)) is not None:
            bound = reader.read(given, (*path, key), uses.IN_CONTROL_BOUNDS)
            moving |= {key: bound} if reader.formulas.used([bound], uses.MOVING) else {}
    lower, upper = reader.interval(entry.model_copy(update=dict.fromkeys(moving)), path)
    guess = (lower + upper) / 2 if math.isfinite(upper - lower) else min(max(0.0, lower), upper)
    if entry.guess is not None:
        guess = reader.formulas.value(entry.guess, (*path, "guess"), reader.at_values)
    if not lower <= guess <= upper:
        raise reader.error((*path, "guess"), f"{guess:g} lies outside min and max, [{lower:g}, {upper:g}].")
    sides = moving.get("min"), moving.get("max")
    return Control(
        name, entry.unit, entry.description, lower, upper, guess, entry.guess is not None, entry.constant, sides
    )


def read_objective(reader: Reader, section: schema.ObjectiveSection) -> Objective:
    first, path = _goal(reader, "objective", section, ("objective",)), ("objective", "against")
    if "objective" in section.against:
        raise reader.error((*path, "objective"), "the first goal has this name; choose another.")
    return Objective(
        maximize=first.maximize,
        running=first.running,
        terminal=first.terminal,
        against=tuple(_goal(reader, name, each, (*path, name)) for name, each in section.against.items()),
        constraints=_constraints(reader, "constraints", section.constraints, uses.ANYTHING)
        + _soft(reader, section.soft),
        final=_constraints(reader, "final", section.final, _at_end(reader, *section.final)),
        free_end=section.free_end,
    )


def _goal(reader: Reader, name: str, section: schema.GoalSection, path: KeyPath) -> Goal:
    if section.minimize is not None and section.maximize is not None:
        raise reader.error((*path, "maximize"), "give 'minimize' or 'maximize', not both.")
    key = "minimize" if section.maximize is None else "maximize"
    if getattr(section, key) is None:
        raise reader.error(path, "give 'minimize' or 'maximize'; 0 will do beside 'terminal'.")
    running = reader.read(getattr(section, key), (*path, key), uses.ANYTHING)
    terminal = reader.read(section.terminal, (*path, "terminal"), _at_end(reader, section.terminal))
    return Goal(name, key == "maximize", running, terminal)


def _at_end(reader: Reader, *formulas: float | str) -> frozenset[str]:
    """What these may depend on. Only a constant control has a value at the end."""
    constant = {name for name, entry in reader.spec.controls.items() if entry.constant}
    with contextlib.suppress(SpecError):  # to be raised again in its place
        expressions = [reader.read(each, ("objective",), uses.ANYTHING) for each in formulas if constant]
        if constant and reader.formulas.used(expressions, frozenset({"control"})) <= constant:
            return uses.ANYTHING
    return uses.AT_END


def _constraints(reader: Reader, key: str, texts: list[str], allowed: frozenset[str]) -> tuple[Constraint, ...]:
    return tuple(each for i, text in enumerate(texts) for each in _links(reader, text, ("objective", key, i), allowed))


def _soft(reader: Reader, prices: Mapping[str, float | str]) -> tuple[Constraint, ...]:
    """An equality is two inequalities, as it may be broken either way."""
    constraints = []
    for text, formula in prices.items():
        path = ("objective", "soft", text)
        price = reader.read(formula, path, uses.IN_CONTROL_BOUNDS)
        for link in _links(reader, text, path, uses.ANYTHING):
            sides = [link.excess, difference(number(0), link.excess)][: 1 + link.equality]
            constraints += [Constraint(text, excess, False, price) for excess in sides]
    return tuple(constraints)


def _links(reader: Reader, text: str, path: KeyPath, allowed: frozenset[str]) -> list[Constraint]:
    expression = reader.read(text, path, allowed)
    links = expression.args if expression.is_Mul else [expression]
    if any(link.func.__name__ not in ("lt", "le", "eq") for link in links):
        raise reader.error(path, f"{quote(text)} is no constraint; compare two sides with <=, >= or ==.")
    return [Constraint(text, difference(*link.args), link.func.__name__ == "eq") for link in links]
