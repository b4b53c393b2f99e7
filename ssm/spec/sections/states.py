"""The `states` and `dynamics` sections, and the states of parameters that vary."""

from ssm.errors import quote, suggest
from ssm.spec import schema
from ssm.spec.document import KeyPath
from ssm.spec.grammar import formulas as uses
from ssm.spec.grammar.expressions import Expression, number, symbol
from ssm.spec.model import (
    State,
)
from ssm.spec.sections.reader import Reader


def read_state(reader: Reader, name: str, entry: schema.StateSection) -> State:
    path = ("states", name)
    if entry.boundary is not None and reader.spec.space is None:
        raise reader.error((*path, "boundary"), "a boundary needs a `space` section.")
    fixed, stationary = None, _is_stationary(reader, entry.variance)
    variance, diffuse = _initial_variance(reader, 0 if stationary else entry.variance, (*path, "variance"))
    initial = 0 if entry.initial is None and diffuse else entry.initial
    if initial is None and not stationary:
        raise reader.error(path, "the key 'initial' is missing. Only a diffuse or stationary state can do without.")
    if isinstance(entry.boundary, schema.Dirichlet):
        fixed = reader.read(entry.boundary.dirichlet, (*path, "boundary"), uses.AT_BOUNDARY)
    return State(
        name,
        entry.unit or ("rad" if entry.angle else ""),
        entry.description,
        None if initial is None else reader.read(initial, (*path, "initial"), uses.AS_INITIAL),
        variance,
        diffuse,
        lower=reader.bound(entry, "min", path),
        upper=reader.bound(entry, "max", path),
        angle=entry.angle,
        boundary="dirichlet" if isinstance(entry.boundary, schema.Dirichlet) else entry.boundary or "neumann",
        boundary_value=fixed,
        stationary=stationary,
    )


def read_varying(reader: Reader, name: str, entry: schema.ParameterSection) -> list[State]:
    path = ("parameters", name)
    if entry.variance is not None and not entry.varies:
        raise reader.error((*path, "variance"), "this needs 'varies: walk' or 'varies: trend'.")
    if entry.slope_variance is not None and entry.varies != "trend":
        raise reader.error((*path, "slope_variance"), "this needs 'varies: trend'.")
    if not entry.varies:
        return []
    bounds = reader.bound(entry, "min", path), reader.bound(entry, "max", path)
    prior = _initial_variance(reader, entry.variance, (*path, "variance"))
    level = State(name, entry.unit, entry.description, symbol(name), *prior, *bounds)
    prior = _initial_variance(reader, entry.slope_variance, (*path, "slope_variance"))
    slope = State(f"v_{name}", "", f"slope of {entry.description or name}", number(0), *prior)
    return [level, slope] if entry.varies == "trend" else [level]


def read_dynamics(reader: Reader) -> dict[str, Expression]:
    spec = reader.spec
    for name in spec.dynamics:
        if name not in spec.states:
            varies = reader.formulas.kinds.get(name) in ("state", "varying")
            hint = "`varies` gives its dynamics." if varies else suggest(name, spec.states)
            raise reader.error(("dynamics", name), f"{quote(name)} is not a declared state. {hint}")
    for name in spec.states:
        if name not in spec.dynamics:
            raise reader.error(("states", name), "this state has no entry under `dynamics`.")
    dynamics = {name: reader.read(spec.dynamics[name], ("dynamics", name), uses.IN_DYNAMICS) for name in spec.states}
    for name, entry in spec.parameters.items():
        drifts = {"walk": {name: number(0)}, "trend": {name: symbol(f"v_{name}"), f"v_{name}": number(0)}}
        for state, drift in drifts.get(entry.varies or "", {}).items():
            dynamics[state] = drift if spec.time.kind == "continuous" else symbol(state) + drift
    return dynamics


def _initial_variance(reader: Reader, formula: float | str | None, path: KeyPath) -> tuple[Expression, bool]:
    diffuse = formula == "diffuse"
    if _is_stationary(reader, formula):
        raise reader.error(path, "a parameter that drifts is not stationary. Declare it as a state, with dynamics.")
    return reader.read(0 if diffuse or formula is None else formula, path, uses.AS_INITIAL), diffuse


def _is_stationary(reader: Reader, variance: float | str | None) -> bool:
    return variance == "stationary" and variance not in reader.formulas.kinds
