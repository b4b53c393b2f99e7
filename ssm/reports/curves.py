"""Functions that an inversion has recovered: a definition along one of its variables, and the fitted observations."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from ssm.arrays import Floats
from ssm.data.alignment import align
from ssm.errors import SpecError, listing, quote, suggest
from ssm.graph.derivatives import jacobian
from ssm.graph.nodes import Graph, Node, ancestors
from ssm.graph.numeric import numeric
from ssm.graph.program import Program
from ssm.results.provenance import model_of_run, table_of_run
from ssm.spec.grammar.lowering import Scope, laplacian_of
from ssm.spec.model import Model
from ssm.system.equations import CLOCK, SIGNAL, STATE
from ssm.system.evaluation import evaluate, wrap
from ssm.system.system import system_of

_POINTS = 300


@dataclass(frozen=True)
class Curve:
    title: str
    against: str
    points: Floats
    program: Program
    variables: list[Floats | float]

    def __call__(self, parameters: Sequence[float]) -> tuple[Floats, Floats]:
        """The values at the points, and their derivatives (estimated, points)."""
        result = numeric(self.program).over(len(self.points), self.variables, parameters)
        return result[0], result[1:]


def parameter_values(model: Model, changes: Mapping[str, float] | None) -> list[float]:
    """The values of all parameters, with some replaced. These need not lie within the bounds."""
    if not isinstance(changes, Mapping | None):
        raise SpecError("truth: expected a mapping of parameters to values.")
    for name, value in (changes or {}).items():
        if name not in model.parameter_names:
            raise SpecError(f"truth: {quote(name)} is not a parameter. {suggest(name, model.parameter_names)}")
        if not isinstance(value, int | float | np.number) or not np.isfinite(value):
            raise SpecError(f"truth: {quote(name)} must be a number.")
    return [float((changes or {}).get(each.name, each.value)) for each in model.parameters]


def choose_curve(run: xr.Dataset, definition: str | None, against: str | None) -> Curve | None:
    """The definition and variable asked for; by default, the function of one variable with the most estimates in it."""
    model, graph, spans = model_of_run(run), Graph(), _spans(run)
    if definition is not None and definition not in model.definitions:
        raise SpecError(f"{quote(definition)} is not a definition. {suggest(definition, model.definitions)}")
    variables = dict(zip(spans, graph.argument(0, len(spans)), strict=True))
    parameters = dict(zip(model.parameter_names, graph.argument(1, len(model.parameters)), strict=True))
    estimated = [parameters[name] for name in run["parameter"].values.tolist()]
    flat = {laplacian_of(name): graph.zero for name in model.state_names}
    flat |= dict.fromkeys(model.shock_symbols, graph.zero)
    scope = Scope(graph, {**parameters, **variables, **flat, "dt": graph.constant(model.time.step)}, model.definitions)
    candidates: list[tuple[int, int, str, Node, list[str]]] = []
    for name in model.definitions if definition is None else [definition]:
        used = set(ancestors([node := scope(model.definitions[name])]))
        arguments, count = [each for each in variables if variables[each] in used], len(used.intersection(estimated))
        if definition is not None or (count and (against in arguments if against else len(arguments) == 1)):
            candidates.append((-count, len(candidates), name, node, arguments))
    if not candidates:
        if against is not None:
            raise SpecError(f"no definition depends on both {quote(against)} and an estimate; name a `definition`.")
        return None
    _, _, name, node, arguments = min(candidates)
    if not arguments or (against is not None and against not in arguments):
        raise SpecError(f"cannot draw {quote(name)}: it varies with {listing(arguments) or 'nothing but parameters'}.")
    against = against or arguments[0]
    points = np.linspace(*spans[against], _POINTS)
    held = {each: float(np.mean(spans[each])) for each in spans}
    others = ", ".join(f"{each} = {held[each]:.3g}" for each in arguments if each != against)
    [slopes] = jacobian([node], estimated)
    program = Program.of([node, *(slopes.get(j, graph.zero) for j in range(len(estimated)))])
    title = f"{name} against {against}" + (f", at {others}" if others else "")
    return Curve(title, against, points, program, [points if each == against else held[each] for each in spans])


def _spans(run: xr.Dataset) -> dict[str, tuple[float, float]]:
    """The range that each variable of a definition covers in the run."""
    model, table, time = model_of_run(run), table_of_run(run), run["time"].values
    values = {
        name: run["states"].sel(state=name).values for name in model.state_names if name not in model.expansion.hidden
    }
    values |= {"x": run["x"].values} if model.space else {}
    values |= {name: table.columns[name] for name in model.signal_names if table}
    # A lag covers what its source does, which comes before it.
    for name in (name for name in model.state_names if name in model.expansion.hidden):
        values[name] = values.get(getattr(model.dynamics[name], "name", ""), np.zeros(1))
    values["t"] = _clock(run) if time.dtype.kind == "M" else time
    return {name: (each[np.isfinite(each)].min(), each[np.isfinite(each)].max()) for name, each in values.items()}


def _clock(run: xr.Dataset) -> Floats:
    """The values of t in a run with dates."""
    table = table_of_run(run)
    assert table is not None
    return align(model_of_run(run), table).timeline.t


def fitted_paths(run: xr.Dataset, name: str) -> xr.DataArray | None:
    """An observation at all the times and nodes of one series' `states`, unless that needs more than they hold."""
    model = model_of_run(run)
    system, states = system_of(model), run["states"].transpose("state", ..., "time")
    index, dated = model.observation_names.index(name), run["time"].dtype.kind == "M"
    if system.observe.reads(SIGNAL) or (dated and 0 in system.observe.reads(CLOCK)):
        return None
    if model.expansion.hidden:
        nodes = system.n // len(model.states)
        if any(model.state_names[entry // nodes] in model.expansion.hidden for entry in system.observe.reads(STATE)):
            return None
        states = states.reindex(state=model.state_names, fill_value=0)
    parameters = parameter_values(model, dict(zip(run["parameter"].values, run["estimate"].values, strict=True)))
    clock = (0.0 if dated else run["time"].values, system.nominal_step)
    values = evaluate(system.observe, states.values.reshape(system.n, -1), ((), parameters, clock))
    values = wrap(values.T, system.observation_angles).T.reshape(len(model.observations), *states.shape[1:])
    return states.isel(state=0, drop=True).copy(data=values[index])
