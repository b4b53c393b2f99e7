"""A Model's equations on a graph, with space already cut into nodes."""

import math
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ssm.arrays import Floats
from ssm.graph.linalg import Symmetric
from ssm.graph.nodes import Graph, Node, ancestors, substituted
from ssm.spec.grammar.expressions import Expression, walk
from ssm.spec.grammar.lowering import Scope, laplacian_of
from ssm.spec.model import Covariances, Model, Space, State
from ssm.system.noise import SHOCK, Noise
from ssm.system.stepping.adaptive import Gap
from ssm.system.stepping.switches import Switches

# The argument vectors of every program of a model. CLOCK is (t, dt); EXTRA differs by program.
STATE, SIGNAL, PARAMETER, CLOCK, EXTRA = range(5)
_CONDITIONS = {"lt", "le", "eq", "ne", "sign", "where"}


def grid(space: Space) -> Floats:
    # Rounding lets users select a node by the number that they would write, such as 0.6.
    digits = 14 - math.ceil(math.log10(max(abs(space.start), abs(space.end))))
    return np.round(np.linspace(space.start, space.end, space.nodes), digits)


def states_read(nodes: Iterable[Node]) -> set[int]:
    return {each.source[1] for each in ancestors(nodes) if each.operation == "argument" and each.source[0] == STATE}


class Site(NamedTuple):
    """A point in space, as a blend of a node and the next."""

    x: float
    node: int = 0
    weight: float = 0.0


class Equations:
    """The state vector holds each field's nodes in turn; without space there is one node.

    Observations are laid out likewise, at `places`, which default to the nodes.
    """

    def __init__(self, model: Model, places: Sequence[float] | None = None) -> None:
        self.model = model
        self.graph = graph = Graph()
        self.nodes = [Site(float(x), j) for j, x in enumerate(grid(model.space) if model.space else [0.0])]
        self.places = self.nodes if places is None else [self._site(x) for x in places]
        self.state = graph.argument(STATE, len(model.states) * len(self.nodes))
        self.signal = graph.argument(SIGNAL, len(model.signal_names) + model.stamped)
        self.parameter = graph.argument(PARAMETER, len(model.parameters))
        self.t, self.dt = graph.argument(CLOCK, 2)
        self.known = {
            **dict(zip(model.parameter_names, self.parameter, strict=True)),
            **dict(zip(model.signal_names, self.signal, strict=False)),
            "dt": self.dt,
        }

    def scope(
        self,
        state: Sequence[Node] | None,
        t: Node,
        site: Site | None = None,
        laplacians: Sequence[Node] | None = None,
        shocks: Sequence[Node] | None = None,
    ) -> Scope:
        """Lowers the spec's expressions at one site, by default without shocks.

        Without a state, a varying parameter is its value.
        """
        site, values = site or self.nodes[0], {**self.known, "t": t}
        values |= zip(self.model.shock_symbols, shocks or [self.graph.zero] * len(self.model.shocks), strict=True)
        if self.model.space:
            values["x"] = self.graph.constant(site.x)
        for field, name in enumerate(self.model.state_names if state else []):
            assert state is not None
            i = field * len(self.nodes) + site.node
            values[name] = state[i] + site.weight * (state[i + 1] - state[i]) if site.weight else state[i]
            if laplacians:
                values[laplacian_of(name)] = laplacians[i]
        return Scope(self.graph, values, self.model.definitions)

    def entries(self) -> list[tuple[State, Site]]:
        """What each entry of the state vector stands for."""
        return [(state, site) for state in self.model.states for site in self.nodes]

    def dynamics(self, state: Sequence[Node], t: Node, laplacians: Sequence[Node] | None = None) -> list[Node]:
        """The next state, or the state's time derivative."""
        if self.model.space and laplacians is None:
            laplacians = self.laplacians(state)
        scopes = [self.scope(state, t, site, laplacians) for site in self.nodes]
        return [scope(expression) for expression in self.model.dynamics.values() for scope in scopes]

    def jumps(self) -> dict[int, Node]:
        """What a row adds to entries of the state vector."""
        return {
            i: self.scope(self.state, self.t, site)(self.model.jumps[state.name])
            for i, (state, site) in enumerate(self.entries() if self.model.jumps else ())
            if state.name in self.model.jumps
        }

    def after_jumps(self, nodes: Sequence[Node]) -> list[Node]:
        """Nodes of a step, for one that begins with its row's jumps if it is the first after that row."""
        return substituted(nodes, self._jumped)

    @cached_property
    def _jumped(self) -> dict[Node, Node]:
        apply, state = self.graph.apply, list(self.state)
        if not self.model.jumps:
            return {}
        lower, upper = self.bounds
        for i, jump in self.jumps().items():
            x, move = state[i], jump
            if lower[i].value != -math.inf:
                move = apply("where", apply("lt", x + jump, lower[i]), lower[i] - x, move)
            if upper[i].value != math.inf:
                move = apply("where", apply("lt", upper[i], x + jump), upper[i] - x, move)
            if self.model.stamped:
                move = apply("where", apply("eq", self.t, self.signal[-1]), move, 0)
            state[i] = x + move
        return dict(zip(self.state, self.pinned(state, self.t), strict=True))

    def _noise_after_jumps(self, noise: Noise) -> Noise:
        return noise.mapped(self.after_jumps) if self.model.jumps else noise

    def observed(self, expressions: Sequence[Expression]) -> list[Node]:
        """Each expression at each place of observation."""
        scopes = [self.scope(self.state, self.t, site) for site in self.places]
        return [scope(expression) for expression in expressions for scope in scopes]

    def at_start(self, attribute: str, default: float = 0.0) -> list[Node]:
        """The `initial`, `variance`, `lower` or `upper` of each entry of the state vector."""
        scopes = [self.scope(None, self.t, site) for site in self.nodes]
        expressions = [getattr(state, attribute) for state in self.model.states]
        return [self.graph.constant(default) if e is None else scope(e) for e in expressions for scope in scopes]

    @cached_property
    def bounds(self) -> tuple[list[Node], list[Node]]:
        return self.at_start("lower", -math.inf), self.at_start("upper", math.inf)

    def clipped(self, state: Sequence[Node]) -> list[Node]:
        apply, result = self.graph.apply, []
        for value, lower, upper in zip(state, *self.bounds, strict=True):
            above = value if lower.value == -math.inf else apply("max", value, lower)
            result.append(above if upper.value == math.inf else apply("min", above, upper))
        return result

    @cached_property
    def gap(self) -> Gap:
        return Gap(self)

    def laplacians(self, state: Sequence[Node]) -> list[Node]:
        """Second differences. A no-flux end mirrors its neighbour; a periodic field's ends are one point."""
        assert self.model.space is not None
        last = len(self.nodes) - 1
        scale = (last / (self.model.space.end - self.model.space.start)) ** 2
        result = []
        for i, (field, (_, j, _)) in enumerate(self.entries()):
            if field.boundary == "periodic":
                left, right = (j - 1) % last, (j + 1) % last
            else:
                left, right = abs(j - 1), last - abs(last - j - 1)
            result.append(scale * (state[i - j + left] + state[i - j + right] - 2 * state[i]))
        return result

    def ties(self) -> dict[int, int | None]:
        """Entries that boundaries decide: each equals another entry, or, for None, a given value."""
        last = len(self.nodes) - 1
        ties: dict[int, int | None] = {}
        for index, field in enumerate(self.model.states):
            first = index * len(self.nodes)
            if field.boundary == "periodic":
                ties[first + last] = first
            elif field.boundary == "dirichlet":
                ties |= {first: None, first + last: None}
        return ties

    def pinned(self, state: Sequence[Node], t: Node) -> list[Node]:
        """The state with its boundary conditions put in force."""
        result = list(state)
        for i, twin in self.ties().items():
            field, site = self.model.states[i // len(self.nodes)], self.nodes[i % len(self.nodes)]
            result[i] = self.scope(None, t, site)(field.boundary_value) if twin is None else state[twin]
        return result

    def start_cov(self) -> Symmetric:
        """As far as the spec states it."""
        crossed = self._covariances(self.model.initial_covariance, self.model.state_names, self.nodes, at_start=True)
        return self.tied({**{(i, i): variance for i, variance in enumerate(self.at_start("variance"))}, **crossed})

    def process_cov(self) -> Symmetric:
        """The covariance that one step adds, with its shocks linearised."""
        return self.process_noise.cov

    def process_rates(self) -> Symmetric:
        """The process covariance per step, or per unit of continuous time."""
        return self.stated_noise.cov

    @cached_property
    def conditional(self) -> bool:
        """Whether any equation has a condition: a quick way to spare most models the search for switches."""
        model = self.model
        expressions = [
            *(*model.definitions.values(), *model.dynamics.values(), *model.jumps.values()),
            *(*model.process_variance.values(), *model.observation_variance.values(), *model.shock_variance.values()),
            *(each for state in model.states for each in (state.initial, state.boundary_value)),
            *(each for observation in model.observations for each in (observation.equals, observation.shape)),
            model.objective.running if model.objective else None,
        ]
        return any(part.func.__name__ in _CONDITIONS for each in expressions if each is not None for part in walk(each))

    def switches(self, outputs: Sequence[Node]) -> Switches:
        return Switches(outputs, self.state, (self.t, self.dt), self.model.time.step)

    def observation_cov(self) -> Symmetric:
        return self.observation_noise.cov

    @cached_property
    def stated_noise(self) -> Noise:
        """The process noise per step, or per unit of continuous time."""
        added = self.tied(self._covariances(self.model.process_variance, self.model.state_names, self.nodes))
        outputs = self._shaken(list(self.model.dynamics.values()), self.nodes)
        for i, twin in self.ties().items():
            outputs[i] = self.graph.zero if twin is None else outputs[twin]
        heavy = {(e.name, e.name): e.degrees_of_freedom for e in self.model.shocks if e.degrees_of_freedom is not None}
        return self._noise(added, outputs, self.nodes, heavy)

    @cached_property
    def process_noise(self) -> Noise:
        """The noise of one step."""
        return self._noise_after_jumps(self._noise_of_step())

    def _noise_of_step(self) -> Noise:
        stated = self.stated_noise
        if not self.model.time.continuous:
            return stated
        if self.model.time.adaptive:
            return self.gap.noise

        def accumulated(entries: Symmetric) -> Symmetric:
            rates = list(entries.values())
            return dict(zip(entries, self.switches(rates).accumulated(rates), strict=True))

        if self.conditional and self.switches([slope for row in stated.loadings for slope in row.values()]).conditions:
            return Noise(self.graph, accumulated(stated.cov), [self.graph.zero] * len(self.state), {}, {}, {})
        return Noise(
            self.graph, accumulated(stated.added), stated.outputs, stated.shocks, accumulated(stated.shock_cov), {}
        )

    @cached_property
    def observation_noise(self) -> Noise:
        """Normal noise, which an observation's own distribution may then reshape."""
        added = self._covariances(self.model.observation_variance, self.model.observation_names, self.places)
        outputs = self._shaken([each.equals for each in self.model.observations], self.places)
        return self._noise(added, outputs, self.places, {})

    def _shaken(self, expressions: Sequence[Expression], sites: list[Site]) -> list[Node]:
        """Each expression at each site, with placeholders for the shocks. Each site has shocks of its own."""
        if not self.model.shocks:
            return [self.graph.zero] * (len(expressions) * len(sites))
        shocks = self.graph.argument(SHOCK, len(self.model.shocks) * len(sites))
        laplacians = self.laplacians(self.state) if self.model.space else None
        scopes = [
            self.scope(self.state, self.t, site, laplacians, shocks[j :: len(sites)]) for j, site in enumerate(sites)
        ]
        return [scope(expression) for expression in expressions for scope in scopes]

    def _noise(self, added: Symmetric, outputs: list[Node], sites: list[Site], heavy: Covariances) -> Noise:
        model, reached = self.model, set(ancestors(outputs))
        placeholders = self.graph.argument(SHOCK, len(model.shocks) * len(sites))
        shocks = {j: node for j, node in enumerate(placeholders) if node in reached}
        names = [each.name for each in model.shocks]
        cov, freedom = (
            {
                (i, j): node
                for (i, j), node in self._covariances(each, names, sites).items()
                if i in shocks and j in shocks
            }
            for each in (model.shock_variance if shocks else {}, heavy)
        )
        return Noise(self.graph, added, outputs, shocks, cov, {j: node for (j, _), node in freedom.items()})

    def _covariances(
        self, entries: Covariances, names: list[str], sites: list[Site], *, at_start: bool = False
    ) -> Symmetric:
        offsets = {name: index * len(sites) for index, name in enumerate(names)}
        scopes = [self.scope(None if at_start else self.state, self.t, site) for site in sites if entries]
        return {
            (offsets[b] + j, offsets[a] + j): scope(expression)
            for (a, b), expression in entries.items()
            for j, scope in enumerate(scopes)
        }

    def tied(self, entries: Symmetric) -> Symmetric:
        """A covariance of the state, with the boundary conditions put in force."""
        ties = self.ties()
        twins = {twin: i for i, twin in ties.items() if twin is not None}
        return {
            (max(a, b), min(a, b)): entry
            for (i, j), entry in entries.items()
            if i not in ties and j not in ties
            for a in (i, twins.get(i, i))
            for b in (j, twins.get(j, j))
        }

    def _site(self, x: float) -> Site:
        last = len(self.nodes) - 1
        position = (x - self.nodes[0].x) / (self.nodes[-1].x - self.nodes[0].x) * last
        if abs(position - round(position)) < 1e-9:
            return self.nodes[round(position)]
        return Site(x, int(position), position % 1)


class UnscentedEquations(Equations):
    """Discrete dynamics as their mean over the shocks' sigma points, plus noise with the covariance of those."""

    def dynamics(self, state: Sequence[Node], t: Node, laplacians: Sequence[Node] | None = None) -> list[Node]:
        shifts = substituted(self._at_sigma_points[0], dict(zip([*self.state, self.t], [*state, t], strict=True)))
        return [a + b for a, b in zip(super().dynamics(state, t, laplacians), shifts, strict=True)]

    @cached_property
    def process_noise(self) -> Noise:
        return self._noise_after_jumps(self._at_sigma_points[1])

    @cached_property
    def _at_sigma_points(self) -> tuple[list[Node], Noise]:
        return self.stated_noise.at_sigma_points()
