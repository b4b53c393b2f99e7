"""The `shocks` section, and the shocks that must be states to mean what they say."""

import dataclasses
from collections import Counter
from itertools import chain

from ssm.errors import quote
from ssm.graph.derivatives import curved
from ssm.spec.grammar import formulas as uses
from ssm.spec.grammar.expressions import Expression, number, symbol
from ssm.spec.model import Covariances, Model, Shock, State
from ssm.spec.schema import ShockSection

_SHOCK = frozenset({"shock"})


def read_shock(name: str, entry: ShockSection, formulas: uses.Formulas) -> Shock:
    path, heavy = ("shocks", name), entry.distribution == "student-t"
    if heavy and entry.degrees_of_freedom is None:
        raise formulas.document.error((*path, "distribution"), "student-t needs 'degrees_of_freedom'.")
    if entry.degrees_of_freedom is None:
        return Shock(name, entry.unit, entry.description, name)
    if not heavy:
        raise formulas.document.error((*path, "degrees_of_freedom"), "this is for 'distribution: student-t'.")
    freedom = formulas.read(entry.degrees_of_freedom, (*path, "degrees_of_freedom"), uses.ANYTHING)
    return Shock(name, entry.unit, entry.description, name, freedom)


def with_shocks_placed(model: Model, formulas: uses.Formulas) -> Model:
    """A model in which each shock drives the dynamics alone, or is plain noise on observations.

    Any other shock that an observation uses becomes a state of its name, which each step draws afresh. So the value
    that an observation sees at one time is the one that moves the states on to the next.
    """
    if not model.shocks:
        return model
    error = model.document.error
    _check_laws(model)
    moving = formulas.used(model.dynamics.values(), _SHOCK)
    observed = formulas.used([each.equals for each in model.observations], _SHOCK)
    bent = formulas.used([each.equals for each in model.observations if each.distribution != "normal"], _SHOCK)
    bent |= formulas.used(_nonlinear(formulas, [each.equals for each in model.observations]), _SHOCK)
    model, absorbed = _with_student_observations(model, formulas, moving | bent)
    unusual = ({each.name for each in model.shocks if each.degrees_of_freedom is not None} | bent) - absorbed
    shared = _with_correlated(observed, model.shock_variance) & _with_correlated(moving | unusual, model.shock_variance)
    if model.time.continuous:
        for name, expression in model.dynamics.items():
            if _nonlinear(formulas, [expression]):
                cause = "in continuous time a shock is white noise, which enters linearly: write drift + size * shock."
                raise error(("dynamics", name), cause)
        for name in sorted(shared | (moving & unusual))[:1]:
            cause = (
                "in continuous time a shock is normal, and is either white noise in the dynamics or a term of "
                "observations. Give each its own, uncorrelated shock."
            )
            raise error(("shocks", name), cause)
    return _as_states(model, formulas, [each for each in model.shocks if each.name in shared])


def _with_student_observations(model: Model, formulas: uses.Formulas, barred: set[str]) -> tuple[Model, set[str]]:
    """A Student's shock that is all the noise of one observation gives it its distribution, and so a density."""
    heavy = {each.name: each.degrees_of_freedom for each in model.shocks if each.degrees_of_freedom is not None}
    used = [formulas.used([each.equals], _SHOCK) if heavy else set() for each in model.observations]
    counts, noisy = Counter(name for names in used for name in names), set(chain(*model.observation_variance))
    observations, absorbed = list(model.observations), set()
    for i, (each, names) in enumerate(zip(model.observations, used, strict=True)):
        for name in (names & heavy.keys()) - barred:
            if len(names) == counts[name] == 1 and each.name not in noisy:
                observations[i] = dataclasses.replace(each, distribution="student-t", shape=heavy[name])
                absorbed.add(name)
    return dataclasses.replace(model, observations=tuple(observations)), absorbed


def _as_states(model: Model, formulas: uses.Formulas, shared: list[Shock]) -> Model:
    symbols = {each.name: f"next({each.name})" for each in shared}
    for each in shared:
        law = [variance for pair, variance in model.shock_variance.items() if each.name in pair]
        law += [] if each.degrees_of_freedom is None else [each.degrees_of_freedom]
        if moving := formulas.used(law, uses.ANYTHING - {"parameter", "coordinate", "regime"}) - {"dt"}:
            cause = (
                f"the law of a shock that is carried as a state cannot depend on {quote(min(moving))}. "
                "Give it a variance of 1, and multiply it by its standard deviation where it is used."
            )
            raise model.document.error(("shocks", each.name), cause)
    states = [State(each.name, each.unit, each.description, number(0), number(0), stationary=True) for each in shared]
    return dataclasses.replace(
        model,
        states=(*model.states, *states),
        dynamics={**model.dynamics, **{name: symbol(fresh) for name, fresh in symbols.items()}},
        shocks=tuple(dataclasses.replace(each, symbol=symbols.get(each.name, each.name)) for each in model.shocks),
    )


def _check_laws(model: Model) -> None:
    heavy = {each.name for each in model.shocks if each.degrees_of_freedom is not None}
    for a, b in model.shock_variance:
        for name in sorted({a, b} & heavy) if a != b else ():
            cause = "only normal shocks can be correlated. Let this one enter both equations instead."
            raise model.document.error(("shocks", name), cause)


def _nonlinear(formulas: uses.Formulas, expressions: list[Expression]) -> list[Expression]:
    shocks = [formulas.lowered(symbol(name)) for name in formulas.used(expressions, _SHOCK)]
    bent = curved([formulas.lowered(each) for each in expressions], shocks)
    return [each for each, flag in zip(expressions, bent, strict=True) if flag]


def _with_correlated(names: set[str], covariances: Covariances) -> set[str]:
    while more := {name for pair in covariances if not names.isdisjoint(pair) for name in pair} - names:
        names = names | more
    return names
