"""A model as the rank test sees it: unknowns, their dynamics and the observations, with no rounded constant."""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ssm.graph.nodes import Graph, Node, ancestors
from ssm.spec.grammar.expressions import symbol
from ssm.spec.model import Model
from ssm.system.equations import EXTRA, Equations
from ssm.system.evaluation import evaluate
from ssm.system.system import system_of

SWITCHES = frozenset({"abs", "sign", "min", "max", "lt", "le", "eq", "ne", "where"})
_RATIONAL = frozenset({"constant", "argument", "add", "sub", "mul", "div", "neg"})


class Variable(NamedTuple):
    """An unknown, a signal or time, with the value near which a generic one is drawn."""

    name: str
    typical: float
    lower: float = -math.inf
    upper: float = math.inf


class _ExactGraph(Graph):
    """Folds constants only where float64 is exact."""

    def apply(self, operation: str, *given: Node | float) -> Node:
        operands = tuple(each if isinstance(each, Node) else self.constant(each) for each in given)
        values = [each.value for each in operands if each.value is not None]
        if operation == "div" and operands[1] is self.zero:
            return self._unfolded(operation, operands)
        whole = operation in ("add", "sub", "mul") and all(v.is_integer() and abs(v) < 2**26 for v in values)
        if len(values) < len(operands) or whole or operation == "neg":
            return super().apply(operation, *operands)
        return self._unfolded(operation, operands)

    def _unfolded(self, operation: str, operands: tuple[Node, ...]) -> Node:
        return self.nodes.setdefault((operation, *operands), Node(self, operation, operands))


class _ExactEquations(Equations):
    def __init__(self, model: Model, graph: Graph, state: list[Node], known: Mapping[str, Node], t: Node) -> None:
        super().__init__(model)
        self.graph, self.t, self.dt = graph, t, graph.constant(model.time.step)
        self.known = {**known, "dt": self.dt}
        self.state = self.pinned(state, t)


def constant_unknowns(model: Model) -> list[str]:
    """The estimated parameters that are not states already."""
    return [parameter.name for parameter in model.estimated if not parameter.varies]


def count_unknowns(model: Model) -> int:
    """A field has one for each node that its boundary leaves free."""
    tied = {"neumann": 0, "periodic": 1, "dirichlet": 2}
    nodes = sum(model.space.nodes - tied[state.boundary] if model.space else 1 for state in model.states)
    return nodes + len(constant_unknowns(model))


class AugmentedSystem:
    """`variables` are the n unknowns, then the signals, then t. `at` gives some of them, or a parameter, a value.

    A channel is something that can be measured: each observation, then each of the definitions `derived`, at each
    node; then each unknown itself.
    """

    def __init__(self, model: Model, at: Mapping[str, float], derived: Sequence[str] = ()) -> None:
        self.derived = list(derived)
        self.model, self.continuous, self.n = model, model.time.continuous, count_unknowns(model)
        self.names = [*model.state_names, *constant_unknowns(model)]
        plain = system_of(model).equations
        ties, graph = plain.ties(), _ExactGraph()
        free = [i for i in range(len(plain.state)) if i not in ties]
        self.variables = _variables(model, free, at)
        self.given = {i: at[each.name] for i, each in enumerate(self.variables) if each.name in at}
        self.arguments = graph.argument(EXTRA, len(self.variables))

        fixed = dict(zip(model.parameter_names, model.values, strict=True)) | dict(at)
        known = {name: graph.constant(value) for name, value in fixed.items()}
        known |= {each.name: node for each, node in zip(self.variables, self.arguments, strict=True)}
        placed = dict(zip(free, self.arguments, strict=False))
        state = [placed.get(i, graph.zero) for i in range(len(plain.state))]
        equations = _ExactEquations(model, graph, state, known, self.arguments[-1])
        moves = equations.dynamics(equations.state, equations.t)
        constants = self.arguments[len(free) : self.n]
        self.dynamics = [moves[i] for i in free] + [graph.zero if self.continuous else node for node in constants]
        self._equations = equations
        scopes = [equations.scope(state, equations.t, site, self._laplacians) for site in equations.nodes if derived]
        self.observations = equations.observed([each.equals for each in model.observations])
        self.observations += [scope(symbol(name)) for name in derived for scope in scopes]
        self.nodes = ancestors([*self.dynamics, *self.observations])

    @cached_property
    def rational(self) -> bool:
        return all(node.operation in _RATIONAL or _whole_power(node) for node in self.nodes)

    @cached_property
    def switches(self) -> list[Node]:
        """The operations that are not smooth, and whose branch is not settled by constants."""
        return [node for node in self.nodes if node.operation in SWITCHES and self.reads[node]]

    @cached_property
    def reads(self) -> dict[Node, frozenset[int]]:
        """The variables that each node depends on."""
        reads: dict[Node, frozenset[int]] = {}
        for node in self.nodes:
            own = [node.source[1]] if node.operation == "argument" else []
            reads[node] = frozenset(own).union(*(reads[operand] for operand in node.operands))
        return reads

    @cached_property
    def labels(self) -> dict[Node, str]:
        """The user's names for nodes."""
        equations = self._equations
        labels = {node: each.name for each, node in zip(self.variables, self.arguments, strict=True)}
        for site in equations.nodes:
            scope = equations.scope(equations.state, equations.t, site, self._laplacians)
            for name, definition in self.model.definitions.items():
                if (node := scope(definition)).value is None:
                    labels.setdefault(node, name)
        return labels

    @cached_property
    def _laplacians(self) -> list[Node] | None:
        return self._equations.laplacians(self._equations.state) if self.model.space else None

    def observing(self, names: Iterable[str]) -> tuple[int, ...]:
        """The channels of these observations."""
        sites, order = len(self._equations.places), self.model.observation_names
        return tuple(order.index(name) * sites + site for name in names for site in range(sites))

    def deriving(self, name: str) -> tuple[int, ...]:
        sites, index = len(self._equations.places), len(self.model.observations) + self.derived.index(name)
        return tuple(range(index * sites, (index + 1) * sites))

    def columns(self, name: str) -> list[int]:
        """The unknowns that make up a state or an estimated parameter."""
        return [i for i in range(self.n) if self.variables[i].name == name]

    def measuring(self, name: str) -> tuple[int, ...]:
        """The channels that measure a state or an estimated parameter directly."""
        return tuple(len(self.observations) + i for i in self.columns(name))

    def reaching(self, channels: Iterable[int]) -> set[int]:
        """The unknowns that have any path to these channels. Their count bounds the rank."""
        count, found = len(self.observations), set[int]()
        pending = [i for c in channels for i in (self.reads[self.observations[c]] if c < count else [c - count])]
        while pending:
            if (i := pending.pop()) < self.n and i not in found:
                found.add(i)
                pending.extend(self.reads[self.dynamics[i]])
        return found


def _whole_power(node: Node) -> bool:
    return node.operation == "pow" and node.operands[1].value is not None and node.operands[1].value.is_integer()


def _variables(model: Model, free: list[int], at: Mapping[str, float]) -> list[Variable]:
    start = float(model.time.start) if isinstance(model.time.start, int | float) else 0.0
    system, known = system_of(model), (np.ones(len(model.signal_names)), model.values, (start, model.time.step))
    initial, lower, upper = evaluate(system.start, np.empty(0), known).reshape(3, -1).tolist()
    names = [state.name for state, _ in system.equations.entries()]
    signals = [Variable(name, 1.0) for name in model.inputs]
    signals += [Variable(each.name, each.guess, each.lower, each.upper) for each in model.controls]
    return [
        *(Variable(names[i], initial[i] if math.isfinite(initial[i]) else 0.0, lower[i], upper[i]) for i in free),
        *(Variable(each.name, each.value, each.lower, each.upper) for each in model.estimated if not each.varies),
        *(each for each in signals if each.name not in at),
        Variable("t", start),
    ]
