"""The `jumps` section: doses, harvests and resets."""

import dataclasses

from ssm.errors import quote, suggest
from ssm.spec.document import Document
from ssm.spec.grammar.expressions import Expression
from ssm.spec.grammar.formulas import ANYTHING, Formulas
from ssm.spec.model import Model
from ssm.spec.schema import Spec

_INPUT = frozenset({"input"})


def read_jumps(spec: Spec, states: list[str], formulas: Formulas, document: Document) -> dict[str, Expression]:
    for name in spec.jumps:
        if name not in states:
            raise document.error(("jumps", name), f"{quote(name)} is not a state. {suggest(name, states)}")
    return {name: formulas.read(formula, ("jumps", name), ANYTHING) for name, formula in spec.jumps.items()}


def with_jump_inputs(model: Model, formulas: Formulas) -> Model:
    if not model.jumps:
        return model
    others = [
        *model.dynamics.values(),
        *(*model.process_variance.values(), *model.observation_variance.values(), *model.shock_variance.values()),
        *(each for observation in model.observations for each in (observation.equals, observation.shape)),
        *(state.boundary_value for state in model.states),
        *(each for chain in model.regimes for row in chain.transition for each in row),
        *(shock.degrees_of_freedom for shock in model.shocks),
    ]
    held = formulas.used([each for each in others if each is not None], _INPUT)
    only = formulas.used(model.jumps.values(), _INPUT) - held
    return dataclasses.replace(model, jump_inputs=tuple(name for name in model.inputs if name in only))
