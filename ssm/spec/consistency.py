"""Faults that a spec alone can show once it has parsed: wrong numbers, and parts that disagree."""

import contextlib
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ssm.errors import quote, suggest
from ssm.graph.nodes import Graph
from ssm.options import VERBS, Moment
from ssm.spec.document import KeyPath
from ssm.spec.grammar.expressions import COLUMN_FUNCTIONS, Expression, ExpressionError, parse
from ssm.spec.grammar.lowering import Scope
from ssm.spec.grammar.names import split_names
from ssm.spec.model import Covariances, Model, State
from ssm.spec.sections.priors import in_order
from ssm.spec.sizes import check_sizes


def check_model(model: Model) -> None:
    check_sizes(model)
    in_order({each.name: each.prior for each in model.estimated}, model.document)
    _check_time(model)
    _check_names_in_options(model)
    _check_data(model)
    _check_distributions(model)
    for x, scope in _scopes(model):
        for state in model.states:
            _check_start(model, state, scope, "" if x is None else f" at x = {x:g}")
    scope = next(_scopes(model, at_start=False))[1]
    _check_noise(model, "process_variance", model.process_variance, scope)
    _check_noise(model, "observation_variance", model.observation_variance, scope)
    _check_noise(model, "shocks", model.shock_variance, scope)
    _check_initial_covariance(model)
    for shock in model.shocks:
        freedom = None if shock.degrees_of_freedom is None else scope(shock.degrees_of_freedom).value
        if freedom is not None and not freedom > 0:
            path: KeyPath = ("shocks", shock.name, "degrees_of_freedom")
            raise model.document.error(path, f"this must be above zero, not {freedom:g}.")
    for each in model.observations:
        if each.shape is not None and (shape := scope(each.shape).value) is not None and not shape > 0:
            path = ("observations", each.name)
            raise model.document.error(path, f"the {each.distribution} shape must be above zero, not {shape:g}.")


def _scopes(model: Model, *, at_start: bool = True) -> Iterator[tuple[float | None, Scope]]:
    """Scopes in which whatever is known from the spec folds to a number."""
    graph = Graph()
    unknown = [*model.state_names, *model.signal_names, "t", "dt", *(["x"] if model.space else [])]
    values = dict(zip(unknown, graph.argument(0, len(unknown)), strict=True))
    values |= {p.name: graph.constant(p.value) for p in model.parameters if at_start or not p.varies}
    if model.space and at_start:
        for x in np.linspace(model.space.start, model.space.end, model.space.nodes):
            yield x, Scope(graph, {**values, "x": graph.constant(x)}, model.definitions)
    else:
        yield None, Scope(graph, values, model.definitions)


def _check_time(model: Model) -> None:
    moments: list[tuple[KeyPath, Moment | None]] = [
        (("time", "start"), model.time.start),
        (("time", "end"), model.time.end),
    ]
    for verb in ("filter", "fit", "sample"):
        until = model.options[verb].get("until")
        moments += [((verb, "until"), each) for each in (until if isinstance(until, list) else [until])]
    start, end, *_ = [_instant(model, path, moment) for path, moment in moments]
    if start is not None and type(start) is type(end) and not start < end:
        raise model.document.error(("time", "end"), "the end must come after the start.")
    for moment in (start, end):
        if isinstance(moment, float) and math.ulp(moment) > 0.1 * model.time.step:
            cause = f"steps of {model.time.step:g} are lost in rounding at time {moment:g}; take a longer step."
            raise model.document.error(("time", "step"), cause)


def _instant(model: Model, path: KeyPath, moment: Moment | None) -> Any:
    if not isinstance(moment, str):
        return None if moment is None else float(moment)
    with contextlib.suppress(ValueError):
        if math.isfinite(float(moment)):
            return float(moment)
    from ssm.dates.written import parse_period

    try:
        return parse_period(moment)[0]
    except ValueError as fault:
        raise model.document.error(path, f"expected a number or a date: {fault}") from None


def _check_names_in_options(model: Model) -> None:
    for verb in VERBS:
        for name in model.options[verb].get("observe") or []:
            if name not in model.observation_names:
                hint = suggest(name, model.observation_names)
                raise model.document.error((verb, "observe"), f"{quote(name)} is not an observation. {hint}")
    states = [*model.state_names, *model.signal_names]
    clock = ["t", "dt", *(["x"] if model.space else [])]
    for verb, key, valid in (
        ("observability", "at", [*states, *model.parameter_names, *clock]),
        ("control", "about", states),
        ("control", "plant", model.parameter_names),
    ):
        given = model.options[verb].get(key)
        for name in given if isinstance(given, dict) else ():
            if name not in valid:
                cause = f"undeclared name {quote(name)}. {suggest(name, valid)}"
                raise model.document.error((verb, key, name), cause)


def _check_data(model: Model) -> None:
    data, error = model.data, model.document.error
    if data.file is not None and data.dataset is not None:
        raise error(("data", "dataset"), "give 'file' or 'dataset', not both.")
    readers = [*model.observation_names, *model.signal_names]
    for name, formula in data.columns.items():
        # A spec that extends another may drop an observation and inherit its column.
        inherited = model.document.locate("data", "columns", name).split(", line")[0] != model.document.origin
        if name not in readers and not (name == "x" and model.space) and not inherited:
            cause = f"{quote(name)} is no observation, input or control. {suggest(name, readers)}"
            raise error(("data", "columns", name), cause)
        # Other text may be a column's name, however odd; only the table can tell.
        if isinstance(formula, str) and any(f"{function}(" in formula for function in COLUMN_FUNCTIONS):
            try:
                parse(formula, COLUMN_FUNCTIONS)
            except ExpressionError as fault:
                raise error(("data", "columns", name), str(fault)) from None


def _check_distributions(model: Model) -> None:
    distributions = {each.name: each.distribution for each in model.observations}
    for pair in model.observation_variance:
        for name in pair:
            if distributions[name] in ("poisson", "negative-binomial"):
                cause = f"{quote(name)} is {distributions[name]}, so its variance follows from its mean."
            elif pair[0] != pair[1] and distributions[name] != "normal":
                cause = f"only normal observations can be correlated, and {quote(name)} is {distributions[name]}."
            else:
                continue
            raise model.document.error(_noise_path(model, "observation_variance", pair), cause)


def _check_start(model: Model, state: State, scope: Scope, where: str) -> None:
    content = model.document.content
    if state.stationary and state.name not in (content.get("states") or {}):
        return
    section = "states" if state.name in (content.get("states") or {}) else "parameters"
    slope = state.name not in content[section]
    path, variance_key = (section, state.name[2:] if slope else state.name), "slope_variance" if slope else "variance"

    def value(expression: Expression | None, key: str, default: float = 0.0) -> float:
        result = default if expression is None else scope(expression).value
        if result is None or (expression is not None and not math.isfinite(result)):
            raise model.document.error((*path, key), f"this is not a finite number{where}.")
        return result

    initial, variance = value(state.initial, "initial"), value(state.variance, variance_key)
    lower, upper = value(state.lower, "min", -math.inf), value(state.upper, "max", math.inf)
    if variance < 0:
        raise model.document.error((*path, variance_key), f"a variance cannot be negative ({variance:g}){where}.")
    if state.initial is not None and not lower <= initial <= upper:
        cause = f"{initial:g} lies outside min and max, [{lower:g}, {upper:g}]{where}."
        raise model.document.error((*path, "initial"), cause)


def _check_initial_covariance(model: Model) -> None:
    states, entries = {state.name: state for state in model.states}, dict(model.initial_covariance)
    for pair in model.initial_covariance:
        path = _noise_path(model, "initial_covariance", pair)
        if pair[0] == pair[1]:
            raise model.document.error(path, "a key is two states with a comma; give one state its own `variance`.")
        for state in (states[name] for name in pair):
            if state.diffuse or state.stationary:
                start = "diffuse" if state.diffuse else "stationary"
                cause = f"{quote(state.name)} starts {start}, which settles its covariances. Give it a `variance`."
                raise model.document.error(path, cause)
            entries[state.name, state.name] = state.variance
    for _, scope in _scopes(model) if entries else ():
        _check_noise(model, "initial_covariance", entries, scope)


def _noise_path(model: Model, section: str, pair: tuple[str, str]) -> KeyPath:
    keys = model.document.content[section]
    return (section, next(key for key in keys if set(split_names(key)) == set(pair)))


def _check_noise(model: Model, section: str, entries: Covariances, scope: Scope) -> None:
    values = {pair: scope(expression).value for pair, expression in entries.items()}
    for pair, value in values.items():
        if value is not None and not (math.isfinite(value) and (value >= 0 or pair[0] != pair[1])):
            cause = f"a variance must be finite and not negative, but this is {value:g}."
            raise model.document.error(_noise_path(model, section, pair), cause)
    crossed = [pair for pair in values if pair[0] != pair[1]]
    index = {name: i for i, name in enumerate(sorted({name for pair in crossed for name in pair}))}
    matrix = np.zeros((len(index), len(index)))
    for (a, b), value in values.items():
        if a in index:
            matrix[index[a], index[b]] = matrix[index[b], index[a]] = np.nan if value is None else value
    if not crossed or np.isnan(matrix).any():
        return
    with np.errstate(all="ignore"):
        sd = np.sqrt(np.diag(matrix))
        correlation = np.where(matrix == 0, 0, matrix / sd[:, None] / sd)
    if not np.isfinite(correlation).all() or np.linalg.eigvalsh(correlation)[0] < -1e-10:
        worst = max(crossed, key=lambda pair: abs(correlation[index[pair[0]], index[pair[1]]]))
        cause = "the covariances are too large for the variances: the matrix is not positive semidefinite."
        raise model.document.error(_noise_path(model, section, worst), cause)
