"""The `regimes` section as Markov chains, and what a spec alone can show to be wrong with them.

Each member has an indicator, such as `phase[boom]`. The indicators are the model's last parameters, and their stated
values are those of the first regime. So whatever knows nothing of regimes sees the model as it is in that one.
"""

import dataclasses
import itertools
import math
from collections.abc import Iterator, Sequence

from ssm.errors import listing, quote
from ssm.graph.nodes import Graph
from ssm.spec.document import KeyPath
from ssm.spec.grammar import formulas as uses
from ssm.spec.grammar.expressions import Expression, names_in, walk
from ssm.spec.grammar.lowering import Scope
from ssm.spec.model import Chain, Model, Parameter
from ssm.spec.schema import Spec

TOLERANCE = 1e-9  # of a sum of probabilities
_STAYING = 0.9  # a probability of staying that the spec leaves to `fit` starts here


def with_regimes(model: Model, spec: Spec, formulas: uses.Formulas) -> Model:
    if not spec.regimes:
        return model
    chains = []
    for name, entry in spec.regimes.items():
        path = ("regimes", name)
        transition = tuple(
            tuple(formulas.read(each, (*path, "transition", i, j), uses.IN_TRANSITIONS) for j, each in enumerate(row))
            for i, row in enumerate(entry.transition)
        )
        initial = [formulas.read(each, (*path, "initial"), uses.FIXED) for each in entry.initial or ()]
        chain = Chain(name, model.expansion.sets[name].members, transition, tuple(initial) or None, tuple(spec.regimes))
        entries = [each for row in transition for each in row]
        if model.time.continuous and not chain.lagged and "dt" not in formulas.used(entries, frozenset({"time"})):
            cause = (
                "these are the probabilities of one step, whose length varies in continuous time. Write them "
                "with dt, as in exp(-rate * dt) for staying."
            )
            raise model.document.error((*path, "transition"), cause)
        chains.append(chain)
    indicators = [
        Parameter(name, "", "", float(index == 0), 0, 1, estimate=False, log_scale=False, varies=False, guessed=False)
        for chain in chains
        for index, name in enumerate(chain.indicators)
    ]
    parameters = (*_as_probabilities(model.parameters, chains), *indicators)
    return dataclasses.replace(model, regimes=tuple(chains), parameters=parameters)


def _as_probabilities(parameters: Sequence[Parameter], chains: Sequence[Chain]) -> Iterator[Parameter]:
    """A parameter that is itself a probability lies in [0, 1], whether or not the spec says so."""
    starts: dict[str, float] = {}
    for chain in chains:
        size = len(chain.members)
        starts |= {each.name: 1 / size for each in chain.initial or () if each.is_Symbol}
        for i, j in itertools.product(range(size), repeat=2):
            if (entry := chain.transition[i][j]).is_Symbol:
                starts[entry.name] = _STAYING if i == j else (1 - _STAYING) / (size - 1)
    for each in parameters:
        if each.name in starts:
            lower, upper = max(each.lower, 0.0), min(each.upper, 1.0)
            value = min(max(starts[each.name], lower), upper) if each.guessed else each.value
            yield dataclasses.replace(each, lower=lower, upper=upper, value=value)
        else:
            yield each


def joint_regimes(model: Model) -> list[tuple[int, ...]]:
    """Each combination of the chains' members, the last chain running fastest."""
    return list(itertools.product(*(range(len(chain.members)) for chain in model.regimes)))


def indicator_values(model: Model, regime: Sequence[int]) -> list[float]:
    return [float(k == i) for chain, i in zip(model.regimes, regime, strict=True) for k in range(len(chain.members))]


def in_regime(model: Model, regime: Sequence[int]) -> Model:
    """The model with its indicators set to one combination."""
    values = indicator_values(model, regime)
    own = len(model.parameters) - len(values)
    held = (dataclasses.replace(each, value=v) for each, v in zip(model.parameters[own:], values, strict=True))
    return dataclasses.replace(model, parameters=(*model.parameters[:own], *held))


def branches(expression: Expression, model: Model) -> list[Expression]:
    """What an expression such as `size[phase]` is in each regime."""
    if expression.func.__name__ == "where" and getattr(expression.args[0], "name", None) in model.indicators:
        return [each for argument in expression.args[1:] for each in branches(argument, model)]
    return [expression]


def switching_parameters(model: Model) -> list[tuple[Chain, tuple[str, ...]]]:
    """The names that stand in for each other as a chain switches, with one for each of its members."""
    chains, found = {chain.indicators[0]: chain for chain in model.regimes}, dict[tuple[str, ...], Chain | None]()
    noise = (model.process_variance, model.observation_variance, model.shock_variance, model.initial_covariance)
    expressions = [
        *(each for section in (model.definitions, model.dynamics, model.jumps, *noise) for each in section.values()),
        *(each for observation in model.observations for each in (observation.equals, observation.shape)),
        *(each for state in model.states for each in (state.initial, state.variance)),
    ]
    for part in (part for each in expressions if each is not None for part in walk(each)):
        if part.func.__name__ == "where" and (chain := chains.get(getattr(part.args[0], "name", ""))):
            choices, size = branches(part, model), len(chain.members)
            if len(choices) % size == 0 and all(each.is_Symbol for each in choices):
                for first in range(step := len(choices) // size):
                    names = tuple(each.name for each in choices[first::step])
                    found[names] = found.get(names) if chain.lagged else chain
    return [(chain, names) for names, chain in found.items() if chain]


def check_chains(model: Model) -> None:
    """Rows that depend on inputs are checked as the model runs."""
    for regime in joint_regimes(model) if model.regimes else ():
        scopes = _scope(in_regime(model, regime), 0), _scope(in_regime(model, regime), 1e-3)
        for chain, i in zip(model.regimes, regime, strict=True):
            path, what = ("regimes", chain.name), f"the probabilities of moving from {quote(chain.members[i])}"
            _check_row(model, chain.transition[i], (*path, "transition", i), what, *scopes)
            if chain.initial:
                _check_row(model, chain.initial, (*path, "initial"), "the first probabilities", *scopes)


def _scope(model: Model, nudge: float) -> Scope:
    """With each estimated parameter a little off its value."""
    graph, unknown = Graph(), [*model.signal_names, "t"]
    values = dict(zip(unknown, graph.argument(0, len(unknown)), strict=True)) | {"dt": graph.constant(model.time.step)}
    for index, each in enumerate(model.parameters):
        values[each.name] = graph.constant(
            each.value - each.estimate * nudge * (each.value or 1) / math.sqrt(2 + index)
        )
    return Scope(graph, values, model.definitions)


def _check_row(model: Model, row: Sequence[Expression], path: KeyPath, what: str, scope: Scope, nudged: Scope) -> None:
    values = [scope(each).value for each in row]
    for value in values:
        if value is not None and not -TOLERANCE <= value <= 1 + TOLERANCE:
            raise model.document.error(path, f"{what} must lie between 0 and 1, but one is {value:g}.")
    remedy = "Write one of them as 1 minus the others"
    if None not in values and abs((total := sum(filter(None, values))) - 1) > TOLERANCE:
        order = "; a row is where the chain comes from, and a column where it goes" * ("transition" in path)
        raise model.document.error(path, f"{what} sum to {total:.10g}, not to 1. {remedy}{order}.")
    if None not in values and abs(sum(nudged(each).value or 0 for each in row) - 1) > TOLERANCE:
        used = {name for each in row for name in names_in(each)}
        moving = listing(each.name for each in model.estimated if each.name in used) or "its parameters"
        raise model.document.error(path, f"{what} would no longer sum to 1 once `fit` changes {moving}. {remedy}.")
