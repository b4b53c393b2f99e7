"""What a rank does not say by itself: its branch, the values that it hangs on, and what the test cannot see."""

import contextlib
from collections.abc import Iterable, Iterator, Mapping

from ssm.errors import Error, listing
from ssm.graph.nodes import Node, ancestors
from ssm.methods.observability.rank import RankTest, RowSpace
from ssm.methods.observability.system import AugmentedSystem, constant_unknowns
from ssm.methods.observability.wording import condition
from ssm.spec.grammar.expressions import Expression, names_in
from ssm.spec.model import Model

_MOST_BRANCHES = 6
_MOST_PARAMETERS = 24


def _kinks(test: RankTest) -> dict[Node, float]:
    """The switches in play, without each `where` that only follows comparisons."""
    margins = test.survey.margins
    return {
        node: margin
        for node, margin in margins.items()
        if node.operation != "where" or margins.keys().isdisjoint(ancestors(node.operands[:1]))
    }


def branch(test: RankTest) -> Iterator[str]:
    kinks = _kinks(test)
    if sides := dict.fromkeys(condition(test.system, node, margin) for node, margin in kinks.items()):
        later = " Later steps cross to other branches, and count too." if test.survey.crossed else ""
        yield f"The equations are not smooth. This answer holds where {listing(sides, 6)}.{later}"


def across_branches(test: RankTest) -> Iterator[str]:
    """For a rank that is short. A level and the size of its shift are told apart only by the shift itself."""
    if _kinks(test) and not test.survey.crossed:
        how = "" if test.system.continuous else " `at` can start the test just before the crossing."
        yield f"Data that crosses from one branch to another may reveal more than either does.{how}"


def other_branches(test: RankTest, channels: tuple[int, ...], span: RowSpace) -> Iterator[str]:
    """Crosses each kink in turn, and reports where the answer changes."""
    system = test.system
    distinct = {condition(system, node, margin): (node, margin) for node, margin in _kinks(test).items()}
    crossable = {text: each for text, each in distinct.items() if each[0].operation not in ("eq", "ne", "where")}
    for text, (node, margin) in list(crossable.items())[:_MOST_BRANCHES]:
        if not margin:
            yield f"The point lies on the kink {text}, which has no derivative. Test either side of it with `at`."
            continue
        with contextlib.suppress(Error):
            other = RankTest(system, (node, -1.0 if margin > 0 else 1.0))
            if other.survey.margins.get(node, 0) * margin < 0:
                there, where = other.find(channels), condition(system, node, -margin)
                if there.rank != span.rank:
                    yield f"Where {where}, the rank is {there.rank} instead of {span.rank}. `at` chooses a branch."
                elif any(there.fixes([i]) != span.fixes([i]) for i in range(system.n)):
                    yield f"Where {where}, the rank is the same but not what is observable. `at` chooses a branch."


def special_values(system: AugmentedSystem, at: Mapping[str, float], names: list[str], span: RowSpace) -> Iterator[str]:
    """Whether a short rank is the fault of the point, or of the value of one fixed parameter."""
    model = system.model

    def rank(values: Mapping[str, float]) -> int:
        with contextlib.suppress(Error):
            other = AugmentedSystem(model, values)
            return RankTest(other).find(other.observing(names)).rank
        return 0

    if at and (generic := rank({})) > span.rank:
        checked = f" No order up to {span.tried} adds more here." if span.tried > span.order else ""
        yield f"These values lose rank: without `at` it is {generic}.{checked}"
        return
    used = _used(model, _equations(model))
    fixed = {each.name: each.value for each in model.parameters if each.name in used and each.name not in system.names}
    nudged = {
        name: (value or 1.0) * (1.0137 + 0.00371 * index**0.5) for index, (name, value) in enumerate(fixed.items())
    }
    if nudged and rank({**nudged, **at}) > span.rank:
        ranks = {name: rank({name: nudged[name], **at}) for name in list(nudged)[:_MOST_PARAMETERS]}
        if raising := [f"{name} = {fixed[name]:g}" for name, each in ranks.items() if each > span.rank]:
            which = listing(raising, 6) if len(raising) == 1 else f"any one of {listing(raising, 6)}"
            yield f"The fixed values lose rank: another value in place of {which} would raise it."
        else:
            yield "The fixed parameters' values lose rank: other values would raise it."


def outside_equations(model: Model) -> list[str]:
    """The estimated parameters that neither the dynamics nor the observations use."""
    used = _used(model, _equations(model))
    return [name for name in constant_unknowns(model) if name not in used]


def unseen_by_the_test(model: Model, observable: Mapping[str, bool]) -> Iterator[str]:
    outside = outside_equations(model)
    shapes = [each.shape for each in model.observations]
    variances = [*model.process_variance.values(), *model.observation_variance.values()]
    variances += [*model.shock_variance.values(), *model.initial_covariance.values()]
    shapes += [each.degrees_of_freedom for each in model.shocks]
    in_noise = _used(model, [*variances, *shapes, *(state.variance for state in model.states)])
    starts = {name: [s.name for s in model.states if name in _used(model, [s.initial])] for name in outside}
    if noise := [name for name in outside if name in in_noise and not starts[name]]:
        yield (
            f"Only in the noise: {listing(noise)}. This test leaves noise out, so it counts them as unobservable; "
            "`fit` may still estimate them from the scatter of the data."
        )
    if scaling := [name for name in model.state_names if name in in_noise and not observable[name]]:
        yield f"The noise depends on {listing(scaling)}, so its size may reveal more than this test can see."
    if initial := [name for name in outside if starts[name]]:
        states = dict.fromkeys(state for name in initial for state in starts[name])
        seen = "observable, so data may still fix them" if all(map(observable.get, states)) else "not all observable"
        yield (
            f"Only in initial values: {listing(initial)}. This test takes the initial state as unknown, so it counts "
            f"them as unobservable. The states that they set ({listing(states)}) are {seen}."
        )
    if idle := [name for name in outside if name not in in_noise and not starts[name]]:
        yield f"In no equation, initial value or variance: {listing(idle)}. Remove `estimate` there."
    certain = [
        s.name for s in model.states if not observable[s.name] and not (s.diffuse or s.stationary) and s.variance == 0
    ]
    if certain and any(not observable[name] for name in constant_unknowns(model) if name not in outside):
        yield f"This test does not use the known initial value of {listing(certain)}, which may identify more."


def _equations(model: Model) -> list[Expression | None]:
    boundaries = [state.boundary_value for state in model.states]
    return [*model.dynamics.values(), *(each.equals for each in model.observations), *boundaries]


def _used(model: Model, expressions: Iterable[Expression | None]) -> set[str]:
    names = {name for each in expressions if each is not None for name in names_in(each)}
    for name in reversed(list(model.definitions)):
        if name in names:
            names.update(names_in(model.definitions[name]))
    return names
