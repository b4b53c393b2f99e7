"""Refusing a small spec that would grow into an enormous calculation."""

import functools
import operator
from collections.abc import Iterable, Mapping

from ssm.spec.grammar.expressions import Expression, names_in, walk
from ssm.spec.model import Model
from ssm.spec.schema import MAX_STATES

MAX_OPERATIONS = 1_000_000
MAX_CORRELATED = 1000


def check_sizes(model: Model) -> None:
    error, nodes = model.document.error, model.space.nodes if model.space else 1
    for count, what in ((len(model.states), "states"), (len(model.observations), "observations")):
        if count * nodes > MAX_STATES:
            raise error(("space",), f"{count * nodes:,} {what} at nodes pass the limit of {MAX_STATES:,}.")
    limit = f"the limit of {MAX_OPERATIONS:,} operations"
    if model.space and nodes * sum(1 for each in _expressions(model) for _ in walk(each)) > MAX_OPERATIONS:
        raise error(("space",), f"the equations at all nodes pass {limit}. Use fewer nodes.")
    if model.time.scheme == "implicit" and _too_dense(_couplings(model), nodes):
        raise error(("time", "scheme"), f"so many coupled states make an implicit step pass {limit}. Use rk4.")
    for section, entries, names in (
        ("process_variance", model.process_variance, model.state_names),
        ("observation_variance", model.observation_variance, model.observation_names),
        ("initial_covariance", model.initial_covariance, model.state_names),
        ("shocks", model.shock_variance, [shock.name for shock in model.shocks]),
    ):
        crossed = [pair for pair in entries if pair[0] != pair[1]]
        correlated = {name for pair in crossed for name in pair}
        if len(correlated) > MAX_CORRELATED:
            raise error((section,), f"{len(correlated):,} correlated names pass the limit of {MAX_CORRELATED:,}.")
        index = {name: i for i, name in enumerate(name for name in names if name in correlated)}
        rows = [1 << i for i in index.values()]
        for a, b in crossed:
            rows[index[a]] |= 1 << index[b]
            rows[index[b]] |= 1 << index[a]
        if _too_dense(rows, nodes):
            raise error((section,), f"factoring so many covariances passes {limit}.")


def _expressions(model: Model) -> Iterable[Expression]:
    for section in (model.definitions, model.dynamics, model.process_variance, model.observation_variance):
        yield from section.values()
    yield from model.jumps.values()
    yield from (*model.shock_variance.values(), *model.initial_covariance.values())
    yield from (each.equals for each in model.observations)
    for state in model.states:
        yield from (each for each in (state.initial, state.variance, state.lower, state.upper) if each is not None)


def _couplings(model: Model) -> list[int]:
    """For each state, the states that its dynamics use, as bits."""

    def used(expression: Expression, bits: Mapping[str, int]) -> int:
        return functools.reduce(operator.or_, (bits.get(name, 0) for name in names_in(expression)), 0)

    bits = {name: 1 << i for i, name in enumerate(model.state_names)}
    for name, definition in model.definitions.items():
        bits[name] = used(definition, bits)
    return [bits[name] | used(each, bits) for name, each in model.dynamics.items()]


def _too_dense(rows: list[int], copies: int) -> bool:
    """Whether Gaussian elimination passes the limit, on so many matrices with these bits for their entries."""
    operations = 0
    for k, pivot in enumerate(rows):
        bit, rest = 1 << k, pivot >> k << k
        for i in range(k + 1, len(rows)):
            if rows[i] & bit:
                rows[i] |= rest
                operations += copies * rest.bit_count()
        if operations > MAX_OPERATIONS:
            return True
    return False
