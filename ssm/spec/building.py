"""From a resolved document to a Model."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from ssm.errors import SpecError
from ssm.options import VERBS
from ssm.spec.consistency import check_model
from ssm.spec.document import Document, plain
from ssm.spec.expansion import expand
from ssm.spec.expansion.settings import with_values
from ssm.spec.grammar.names import split_names
from ssm.spec.model import (
    Model,
)
from ssm.spec.sections.axes import read_space, read_time
from ssm.spec.sections.control import read_control, read_objective
from ssm.spec.sections.covariances import read_covariances
from ssm.spec.sections.jumps import read_jumps, with_jump_inputs
from ssm.spec.sections.observations import read_observation
from ssm.spec.sections.parameters import read_parameter, read_polynomials
from ssm.spec.sections.reader import Reader
from ssm.spec.sections.regimes import check_chains, in_regime, joint_regimes, with_regimes
from ssm.spec.sections.shocks import read_shock, with_shocks_placed
from ssm.spec.sections.states import read_dynamics, read_state, read_varying
from ssm.spec.validation import validated_options


def build_model(document: Document) -> Model:
    expanded, expansion = expand(document)
    model = _assembled(Reader(expanded, expansion))
    model = dataclasses.replace(
        model, options={verb: with_members(model, each) for verb, each in model.options.items()}
    )
    for regime in joint_regimes(model):
        check_model(in_regime(model, regime))
    check_chains(model)
    # It keeps the spec as it was written, which can also place the names that were made from it.
    return dataclasses.replace(model, document=dataclasses.replace(expanded, content=document.content))


def with_parameters(model: Model, values: Mapping[str, Any] | None) -> Model:
    """The same model with other parameter values."""
    if values is None:
        return model
    changes = plain(dict(values) if hasattr(values, "keys") else values, "parameters")
    if not isinstance(changes, dict):
        raise SpecError("parameters: expected a mapping of names to values.")
    return (
        build_model(with_values(model.document, model.expansion, model.parameter_names, changes)) if changes else model
    )


def with_members(model: Model, options: Mapping[str, Any]) -> dict[str, Any]:
    """A verb's options, with each family that they name written out."""
    options, matching = dict(options), model.expansion.matching
    lists = {"observe": model.observation_names, "derived": [*model.definitions], "per_series": model.parameter_names}
    for key, valid in lists.items():
        if options.get(key):
            options[key] = [name for each in options[key] for name in matching(each, valid) or [each]]
    names = [*model.state_names, *model.signal_names, *model.parameter_names]
    for key in ("at", "about", "plant"):
        if isinstance(options.get(key), dict):
            matched = [(matching(name, names) or [name], value) for name, value in options[key].items()]
            options[key] = {name: v for each, v in sorted(matched, key=lambda m: -len(m[0])) for name in each}
    return options


def _assembled(reader: Reader) -> Model:
    spec = reader.spec
    states = [read_state(reader, name, entry) for name, entry in spec.states.items()]
    states += [state for name, entry in spec.parameters.items() for state in read_varying(reader, name, entry)]
    if not states and not spec.shocks and not spec.regimes:
        remedy = "For a plain regression, add the error as a component: {kind: arima, order: [0, 0, 0]}."
        raise reader.error(("states",), f"a model needs at least one state. {remedy}")
    single = [name for name in spec.shocks if len(split_names(name)) == 1]
    shocks = [read_shock(name, spec.shocks[name], reader.formulas) for name in single]
    model = Model(
        name=spec.name or "model",
        description=spec.description,
        source=spec.source,
        time=read_time(reader),
        space=read_space(reader),
        states=tuple(states),
        parameters=tuple(read_parameter(reader, name, entry) for name, entry in spec.parameters.items()),
        inputs=tuple(spec.inputs),
        controls=tuple(read_control(reader, name, entry) for name, entry in spec.controls.items()),
        definitions=reader.formulas.definitions,
        dynamics=read_dynamics(reader),
        jumps=read_jumps(spec, [state.name for state in states], reader.formulas, reader.document),
        jump_inputs=(),
        observations=tuple(read_observation(reader, name, entry) for name, entry in spec.observations.items()),
        process_variance=read_covariances(reader, "process_variance", [state.name for state in states]),
        observation_variance=read_covariances(reader, "observation_variance", list(spec.observations)),
        shocks=tuple(shocks),
        shock_variance=read_covariances(reader, "shocks", [shock.name for shock in shocks]),
        initial_covariance=read_covariances(reader, "initial_covariance", [state.name for state in states]),
        objective=read_objective(reader, spec.objective) if spec.objective else None,
        data=spec.data,
        options={verb: _options(reader, verb) for verb in VERBS},
        polynomials=read_polynomials(reader),
        document=reader.document,
        expansion=reader.expansion,
    )
    model = with_regimes(with_shocks_placed(model, reader.formulas), spec, reader.formulas)
    model = with_jump_inputs(model, reader.formulas)
    if not model.states and not model.regimes:
        raise reader.error(("shocks",), "a model needs at least one state, and shocks alone make none.")
    return model


def _options(reader: Reader, verb: str) -> dict[str, object]:
    given = getattr(reader.spec, verb)
    if given is None:
        return {}
    return validated_options(verb, given, lambda path, cause: reader.error((verb, *path), cause))
