"""From a resolved document to a Model."""

import contextlib
import dataclasses
import math
from collections.abc import Mapping
from typing import Any

from ssm.errors import SpecError, quote, suggest
from ssm.options import VERBS
from ssm.spec import schema
from ssm.spec.consistency import check_model
from ssm.spec.document import Document, KeyPath, plain
from ssm.spec.expansion import expand
from ssm.spec.expansion.draft import Expansion
from ssm.spec.expansion.settings import with_values
from ssm.spec.grammar import formulas as uses
from ssm.spec.grammar.expressions import Expression, difference, number, symbol
from ssm.spec.grammar.names import split_names
from ssm.spec.model import (
    Constraint,
    Control,
    Covariances,
    Goal,
    Model,
    Objective,
    Observation,
    Parameter,
    Polynomial,
    Space,
    State,
    Time,
)
from ssm.spec.placeholders import inside, placeholders
from ssm.spec.sections.jumps import read_jumps, with_jump_inputs
from ssm.spec.sections.priors import read_prior
from ssm.spec.sections.regimes import check_chains, in_regime, joint_regimes, with_regimes
from ssm.spec.sections.shocks import read_shock, with_shocks_placed
from ssm.spec.validation import validated, validated_options

_SHAPE_KEYS = {"student-t": "degrees_of_freedom", "negative-binomial": "dispersion"}


def build_model(document: Document) -> Model:
    expanded, expansion = expand(document)
    model = _Builder(expanded, expansion).model()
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


class _Builder:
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

    def model(self) -> Model:
        spec = self.spec
        states = [self.state(name, entry) for name, entry in spec.states.items()]
        states += [state for name, entry in spec.parameters.items() for state in self.varying(name, entry)]
        if not states and not spec.shocks and not spec.regimes:
            remedy = "For a plain regression, add the error as a component: {kind: arima, order: [0, 0, 0]}."
            raise self.error(("states",), f"a model needs at least one state. {remedy}")
        single = [name for name in spec.shocks if len(split_names(name)) == 1]
        shocks = [read_shock(name, spec.shocks[name], self.formulas) for name in single]
        model = Model(
            name=spec.name or "model",
            description=spec.description,
            source=spec.source,
            time=self.time(),
            space=self.space(),
            states=tuple(states),
            parameters=tuple(self.parameter(name, entry) for name, entry in spec.parameters.items()),
            inputs=tuple(spec.inputs),
            controls=tuple(self.control(name, entry) for name, entry in spec.controls.items()),
            definitions=self.formulas.definitions,
            dynamics=self.dynamics(),
            jumps=read_jumps(spec, [state.name for state in states], self.formulas, self.document),
            jump_inputs=(),
            observations=tuple(self.observation(name, entry) for name, entry in spec.observations.items()),
            process_variance=self.covariances("process_variance", [state.name for state in states]),
            observation_variance=self.covariances("observation_variance", list(spec.observations)),
            shocks=tuple(shocks),
            shock_variance=self.covariances("shocks", [shock.name for shock in shocks]),
            initial_covariance=self.covariances("initial_covariance", [state.name for state in states]),
            objective=self.objective(spec.objective) if spec.objective else None,
            data=spec.data,
            options={verb: self.options(verb) for verb in VERBS},
            polynomials=self.polynomials(),
            document=self.document,
            expansion=self.expansion,
        )
        model = with_regimes(with_shocks_placed(model, self.formulas), spec, self.formulas)
        model = with_jump_inputs(model, self.formulas)
        if not model.states and not model.regimes:
            raise self.error(("shocks",), "a model needs at least one state, and shocks alone make none.")
        return model

    def options(self, verb: str) -> dict[str, object]:
        given = getattr(self.spec, verb)
        if given is None:
            return {}
        return validated_options(verb, given, lambda path, cause: self.error((verb, *path), cause))

    def time(self) -> Time:
        time = self.spec.time
        continuous, step = time.kind == "continuous", self.formulas.value(time.step, ("time", "step"))
        if step <= 0:
            raise self.error(("time", "step"), "the step must be above zero.")
        if time.scheme and not continuous:
            raise self.error(("time", "scheme"), "a scheme is for continuous time; add 'kind: continuous'.")
        scheme, infinite = time.scheme or "rk4" if continuous else None, time.end == "infinite"
        tolerance, path = Time.tolerance, ("time", "tolerance")
        if time.tolerance is not None:
            if scheme != "adaptive":
                raise self.error(path, "a tolerance is for 'scheme: adaptive'; the others take steps of one length.")
            if not 1e-13 <= (tolerance := self.formulas.value(time.tolerance, path)) <= 0.01:
                raise self.error(path, "the tolerance is a relative error, from 1e-13 to 0.01.")
        end = None if infinite else time.end
        return Time(continuous, step, time.start, end, scheme, time.unit, infinite, tolerance)

    def space(self) -> Space | None:
        if self.spec.space is None:
            return None
        axis = self.spec.space.x
        start = self.formulas.value(axis.start, ("space", "x", "from"))
        end = self.formulas.value(axis.end, ("space", "x", "to"))
        if not 1e-100 < end - start < 1e100:
            raise self.error(("space", "x"), "'from' must lie below 'to'.")
        return Space(start, end, axis.nodes)

    def bound(self, entry: schema.Bounded, key: str, path: KeyPath) -> Expression | None:
        formula = _given_bound(entry, key)
        return None if formula is None else self.read(formula, (*path, key), uses.AT_START)

    def interval(self, entry: schema.Bounded, path: KeyPath) -> tuple[float, float]:
        lower, upper = (
            none
            if (given := _given_bound(entry, key)) is None
            else self.formulas.value(given, (*path, key), self.at_values)
            for key, none in (("min", -math.inf), ("max", math.inf))
        )
        if lower > upper:
            raise self.error((*path, "min"), f"min ({lower:g}) lies above max ({upper:g}).")
        return lower, upper

    def prior(self, formula: float | str | None, path: KeyPath) -> tuple[Expression, bool]:
        diffuse = formula == "diffuse"
        if self.is_stationary(formula):
            raise self.error(path, "a parameter that drifts is not stationary. Declare it as a state, with dynamics.")
        return self.read(0 if diffuse or formula is None else formula, path, uses.AS_INITIAL), diffuse

    def is_stationary(self, variance: float | str | None) -> bool:
        return variance == "stationary" and variance not in self.formulas.kinds

    def state(self, name: str, entry: schema.StateSection) -> State:
        path = ("states", name)
        if entry.boundary is not None and self.spec.space is None:
            raise self.error((*path, "boundary"), "a boundary needs a `space` section.")
        fixed, stationary = None, self.is_stationary(entry.variance)
        variance, diffuse = self.prior(0 if stationary else entry.variance, (*path, "variance"))
        initial = 0 if entry.initial is None and diffuse else entry.initial
        if initial is None and not stationary:
            raise self.error(path, "the key 'initial' is missing. Only a diffuse or stationary state can do without.")
        if isinstance(entry.boundary, schema.Dirichlet):
            fixed = self.read(entry.boundary.dirichlet, (*path, "boundary"), uses.AT_BOUNDARY)
        return State(
            name,
            entry.unit or ("rad" if entry.angle else ""),
            entry.description,
            None if initial is None else self.read(initial, (*path, "initial"), uses.AS_INITIAL),
            variance,
            diffuse,
            lower=self.bound(entry, "min", path),
            upper=self.bound(entry, "max", path),
            angle=entry.angle,
            boundary="dirichlet" if isinstance(entry.boundary, schema.Dirichlet) else entry.boundary or "neumann",
            boundary_value=fixed,
            stationary=stationary,
        )

    def varying(self, name: str, entry: schema.ParameterSection) -> list[State]:
        path = ("parameters", name)
        if entry.variance is not None and not entry.varies:
            raise self.error((*path, "variance"), "this needs 'varies: walk' or 'varies: trend'.")
        if entry.slope_variance is not None and entry.varies != "trend":
            raise self.error((*path, "slope_variance"), "this needs 'varies: trend'.")
        if not entry.varies:
            return []
        bounds = self.bound(entry, "min", path), self.bound(entry, "max", path)
        prior = self.prior(entry.variance, (*path, "variance"))
        level = State(name, entry.unit, entry.description, symbol(name), *prior, *bounds)
        prior = self.prior(entry.slope_variance, (*path, "slope_variance"))
        slope = State(f"v_{name}", "", f"slope of {entry.description or name}", number(0), *prior)
        return [level, slope] if entry.varies == "trend" else [level]

    def parameter(self, name: str, entry: schema.ParameterSection) -> Parameter:
        path, value = ("parameters", name), self.values[name]
        lower, upper = self.interval(entry, path)
        prior = None
        if entry.prior is not None:
            bounds = max(lower, 0) if entry.scale == "log" else lower, upper
            prior = read_prior(name, entry.prior, bounds, self.formulas, self.at_values, self.estimated)
        if entry.value is None:
            if not entry.estimated:
                raise self.error(path, "the key 'value' is missing. Only a parameter to `estimate` may go without.")
            value = inside(value, lower, upper) if prior is None else prior.start(value)
        if not lower <= value <= upper:
            raise self.error((*path, "value"), f"{value:g} lies outside min and max, [{lower:g}, {upper:g}].")
        if entry.scale == "log" and (value <= 0 or -math.inf < lower < 0):
            raise self.error((*path, "scale"), "a log scale needs a value above zero, and no negative min.")
        flags = entry.estimated, entry.scale == "log", entry.varies is not None, entry.value is None
        return Parameter(name, entry.unit, entry.description, value, lower, upper, *flags, prior)

    def polynomials(self) -> tuple[Polynomial, ...]:
        polynomials, seen = [], set()
        for key, sign in (("stationary", 1), ("invertible", -1)):
            for index, names in enumerate(getattr(self.spec.roots, key)):
                for name in names:
                    if name in seen or name not in self.spec.parameters:
                        hint = f"is no parameter. {suggest(name, self.spec.parameters)}"
                        cause = f"{quote(name)} {'is listed twice.' if name in seen else hint}"
                        raise self.error(("roots", key, index), cause)
                    seen.add(name)
                polynomials.append(Polynomial(tuple(names), sign))
        return tuple(polynomials)

    def control(self, name: str, entry: schema.ControlSection) -> Control:
        path, moving = ("controls", name), dict[str, Expression]()
        for key in ("min", "max"):
            if (given := _given_bound(entry, key)) is not None:
                bound = self.read(given, (*path, key), uses.IN_CONTROL_BOUNDS)
                moving |= {key: bound} if self.formulas.used([bound], uses.MOVING) else {}
        lower, upper = self.interval(entry.model_copy(update=dict.fromkeys(moving)), path)
        guess = (lower + upper) / 2 if math.isfinite(upper - lower) else min(max(0.0, lower), upper)
        if entry.guess is not None:
            guess = self.formulas.value(entry.guess, (*path, "guess"), self.at_values)
        if not lower <= guess <= upper:
            raise self.error((*path, "guess"), f"{guess:g} lies outside min and max, [{lower:g}, {upper:g}].")
        sides = moving.get("min"), moving.get("max")
        return Control(
            name, entry.unit, entry.description, lower, upper, guess, entry.guess is not None, entry.constant, sides
        )

    def dynamics(self) -> dict[str, Expression]:
        spec = self.spec
        for name in spec.dynamics:
            if name not in spec.states:
                varies = self.formulas.kinds.get(name) in ("state", "varying")
                hint = "`varies` gives its dynamics." if varies else suggest(name, spec.states)
                raise self.error(("dynamics", name), f"{quote(name)} is not a declared state. {hint}")
        for name in spec.states:
            if name not in spec.dynamics:
                raise self.error(("states", name), "this state has no entry under `dynamics`.")
        dynamics = {name: self.read(spec.dynamics[name], ("dynamics", name), uses.IN_DYNAMICS) for name in spec.states}
        for name, entry in spec.parameters.items():
            drifts = {"walk": {name: number(0)}, "trend": {name: symbol(f"v_{name}"), f"v_{name}": number(0)}}
            for state, drift in drifts.get(entry.varies or "", {}).items():
                dynamics[state] = drift if spec.time.kind == "continuous" else symbol(state) + drift
        return dynamics

    def observation(self, name: str, entry: schema.ObservationSection) -> Observation:
        path, shape = ("observations", name), None
        if not name.isprintable() or len(split_names(name)) > 1 or not name or name != name.strip():
            raise self.error(path, "an observation's name is one line of text without commas.")
        for distribution, key in _SHAPE_KEYS.items():
            formula = getattr(entry, key)
            if entry.distribution == distribution and formula is None:
                raise self.error((*path, "distribution"), f"{distribution} needs '{key}'.")
            if formula is not None:
                if entry.distribution != distribution:
                    raise self.error((*path, key), f"this is for 'distribution: {distribution}'.")
                shape = self.read(formula, (*path, key), uses.ANYTHING)
        if entry.angle and entry.distribution not in ("normal", "student-t"):
            raise self.error((*path, "angle"), f"an angle cannot be {entry.distribution}.")
        equals = self.read(entry.equals, (*path, "equals"), uses.IN_OBSERVATIONS)
        # An observation of a bare state is that state, unless it says otherwise.
        same = self.spec.states.get(str(entry.equals)) or self.spec.parameters.get(str(entry.equals))
        inherits_angle = getattr(same, "angle", False) and "angle" not in entry.model_fields_set
        angle = entry.angle or (inherits_angle and entry.distribution in ("normal", "student-t"))
        unit = entry.unit or (same.unit if same else "") or ("rad" if angle else "")
        description = entry.description or (same.description if same else "")
        return Observation(name, unit, description, equals, angle, entry.distribution, shape)

    def covariances(self, section: str, names: list[str]) -> Covariances:
        entries: dict[tuple[str, str], Expression] = {}
        order = {name: index for index, name in enumerate(names)}
        for key, formula in getattr(self.spec, section).items():
            path, pair = (section, key), split_names(key)
            if len(pair) > 2:
                raise self.error(path, "a key is one name, or two with a comma for a covariance.")
            for name in pair:
                if name not in order:
                    kind = {"observation_variance": "an observation", "shocks": "a shock"}.get(section, "a state")
                    raise self.error(path, f"{quote(name)} is not {kind}. {suggest(name, names)}")
            pair.sort(key=order.__getitem__)
            if (pair[0], pair[-1]) in entries:
                raise self.error(path, "this entry is given twice.")
            if isinstance(formula, schema.ShockSection):
                if len(pair) == 2 and formula.model_fields_set != {"variance"}:
                    raise self.error(path, "a covariance is a number or an expression.")
                formula = formula.variance
            allowed = uses.AS_INITIAL if section == "initial_covariance" else uses.ANYTHING
            entries[pair[0], pair[-1]] = self.read(formula, path, allowed)
        return entries

    def goal(self, name: str, section: schema.GoalSection, path: KeyPath) -> Goal:
        if section.minimize is not None and section.maximize is not None:
            raise self.error((*path, "maximize"), "give 'minimize' or 'maximize', not both.")
        key = "minimize" if section.maximize is None else "maximize"
        if getattr(section, key) is None:
            raise self.error(path, "give 'minimize' or 'maximize'; 0 will do beside 'terminal'.")
        running = self.read(getattr(section, key), (*path, key), uses.ANYTHING)
        terminal = self.read(section.terminal, (*path, "terminal"), self.at_end(section.terminal))
        return Goal(name, key == "maximize", running, terminal)

    def objective(self, section: schema.ObjectiveSection) -> Objective:
        first, path = self.goal("objective", section, ("objective",)), ("objective", "against")
        if "objective" in section.against:
            raise self.error((*path, "objective"), "the first goal has this name; choose another.")
        return Objective(
            maximize=first.maximize,
            running=first.running,
            terminal=first.terminal,
            against=tuple(self.goal(name, each, (*path, name)) for name, each in section.against.items()),
            constraints=self.constraints("constraints", section.constraints, uses.ANYTHING) + self.soft(section.soft),
            final=self.constraints("final", section.final, self.at_end(*section.final)),
            free_end=section.free_end,
        )

    def at_end(self, *formulas: float | str) -> frozenset[str]:
        """What these may depend on. Only a constant control has a value at the end."""
        constant = {name for name, entry in self.spec.controls.items() if entry.constant}
        with contextlib.suppress(SpecError):  # to be raised again in its place
            expressions = [self.read(each, ("objective",), uses.ANYTHING) for each in formulas if constant]
            if constant and self.formulas.used(expressions, frozenset({"control"})) <= constant:
                return uses.ANYTHING
        return uses.AT_END

    def constraints(self, key: str, texts: list[str], allowed: frozenset[str]) -> tuple[Constraint, ...]:
        return tuple(each for i, text in enumerate(texts) for each in self.links(text, ("objective", key, i), allowed))

    def soft(self, prices: Mapping[str, float | str]) -> tuple[Constraint, ...]:
        """An equality is two inequalities, as it may be broken either way."""
        constraints = []
        for text, formula in prices.items():
            path = ("objective", "soft", text)
            price = self.read(formula, path, uses.IN_CONTROL_BOUNDS)
            for link in self.links(text, path, uses.ANYTHING):
                sides = [link.excess, difference(number(0), link.excess)][: 1 + link.equality]
                constraints += [Constraint(text, excess, False, price) for excess in sides]
        return tuple(constraints)

    def links(self, text: str, path: KeyPath, allowed: frozenset[str]) -> list[Constraint]:
        expression = self.read(text, path, allowed)
        links = expression.args if expression.is_Mul else [expression]
        if any(link.func.__name__ not in ("lt", "le", "eq") for link in links):
            raise self.error(path, f"{quote(text)} is no constraint; compare two sides with <=, >= or ==.")
        return [Constraint(text, difference(*link.args), link.func.__name__ == "eq") for link in links]


def _given_bound(entry: schema.Bounded, key: str) -> float | str | None:
    formula: float | str | None = getattr(entry, key)
    return None if formula == (-math.inf if key == "min" else math.inf) else formula
