"""The discretised system: every program that a backend may need, each built when first asked for."""

import math
from collections import OrderedDict
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ssm.arrays import Flags, Floats
from ssm.graph.derivatives import Row, curved, jacobian
from ssm.graph.linalg import Symmetric
from ssm.graph.nodes import Node, ancestors
from ssm.graph.program import Program
from ssm.spec.building import build_model
from ssm.spec.document import Document
from ssm.spec.grammar.expressions import number
from ssm.spec.model import Model
from ssm.system.equations import EXTRA, Equations, UnscentedEquations
from ssm.system.regimes import Regimes
from ssm.system.start import Start
from ssm.system.stepping import diffusion, schemes

_JUMPS = {"atan2", "atan", "where", "sign", "lt", "le"}


def wrapped(angle: Node) -> Node:
    return angle - math.tau * angle.graph.apply("round", angle / math.tau)


class System:
    """x' = step(x) + noise, y = observe(x) + noise, with n states and m observations.

    Every program takes (state, signal, parameter, clock, extra), where signal is the inputs then the
    controls, and clock is (t, dt). Results are flat, with matrices by rows. A `fault` is 0, or 1 + the index
    at which a covariance is invalid. Nothing here depends on the parameters' values.
    """

    def __init__(self, model: Model, places: tuple[float, ...] | None = None, *, unscented: bool = False) -> None:
        self.equations = (UnscentedEquations if unscented else Equations)(model, places)
        self.places = places
        states = [state for state, _ in self.equations.entries()]
        observations = [each for each in model.observations for _ in self.equations.places]
        self.n, self.m = len(states), len(observations)
        self.implicit = model.time.scheme == "implicit"
        self.nominal_step = model.time.step  # the dt that observations see
        self.bounded = any(state.lower is not None or state.upper is not None for state in states)
        # Bounds keep an angle in range by themselves, and wrapping would fight them.
        self.state_angles = np.array([s.angle and s.lower is None and s.upper is None for s in states], bool)
        self.observation_angles = np.array([each.angle for each in observations], dtype=bool)
        self.distributions = [each.distribution for each in observations]

    def __reduce__(self) -> tuple[Any, ...]:
        # A worker rebuilds the graph from the spec, once.
        return _rebuilt, (self.equations.model.document.content, self.places, self.equations.model.time.parts)

    @cached_property
    def features(self) -> frozenset[str]:
        """What the model asks of a filter, beyond smooth dynamics and independent, constant noise."""
        model, equations = self.equations.model, self.equations
        added = equations.process_rates() if model.time.adaptive else equations.process_cov()
        noise = [added, equations.observation_cov()]
        variances = [entry for matrix in noise for entry in matrix.values()]
        present = {
            "diffuse start": any(state.diffuse for state in model.states),
            "angles": self.state_angles.any() or self.observation_angles.any(),
            "bounds": self.bounded,
            "implicit scheme": self.implicit,
            "adaptive scheme": model.time.adaptive,
            "regimes": bool(model.regimes),
            "space": model.space is not None,
            "correlated noise": any(i != j for matrix in (*noise, equations.process_cov()) for i, j in matrix),
            "state-dependent noise": not set(equations.state).isdisjoint(ancestors(variances)),
            # Without states, a filter needs only their densities.
            "non-Gaussian observations": self.n and any(each != "normal" for each in self.distributions),
            "non-Gaussian shocks": bool(equations.process_noise.freedom),
            "nonlinear shocks": any(equations.process_noise.curved),
        }
        return frozenset(name for name, used in present.items() if used)

    @cached_property
    def start(self) -> Program:
        """Mean (n), lower and upper bounds (n each) of the initial state."""
        return self.initial.program(Program.of([*self.initial.mean, *self.bounds[0], *self.bounds[1]]))

    @cached_property
    def start_cov(self) -> Program:
        """The finite part of the initial covariance (n, n), and its fault."""
        return self.initial.program(_flat(_covariance(self.initial.cov, self.initial.root.fault, self.n)))

    @cached_property
    def diffuse(self) -> Floats:
        """B (n, d), such that the initial covariance is start_cov + infinity * B B'."""
        ties = self.equations.ties()
        free = [i for i, (state, _) in enumerate(self.equations.entries()) if state.diffuse and i not in ties]
        factor = np.zeros((self.n, len(free)))
        factor[free, range(len(free))] = 1
        for i, twin in ties.items():
            factor[i] = 0 if twin is None else factor[twin]
        return factor

    @cached_property
    def step(self) -> Program:
        """The next state (n), without noise.

        If `implicit`, this improves the guess in extra, and adds the relative change (1): start from the
        state, and repeat until the change is below `schemes.NEWTON_TOLERANCE`.
        """
        state, change = self.stepped
        return Program.of(state if change is None else [*state, change])

    @cached_property
    def last_reached(self) -> Program:
        """The time and the state (n) at which an adaptive step ends, or gives up."""
        return Program.of(self.equations.after_jumps(self.equations.gap.last_reached))

    @cached_property
    def linearised_step(self) -> Program:
        """The next state (n), its Jacobian (n, n), the covariance that the step adds (n, n), and its fault.

        If `implicit`, extra is the solution of `step`.
        """
        state = self.stepped.state
        noise = _covariance(self.equations.process_cov(), self.equations.process_noise.fault, self.n)
        return _flat([_vector(state), _matrix(jacobian(state, self.equations.state), self.n), *noise])

    @cached_property
    def observe(self) -> Program:
        """The observations (m), without noise."""
        return Program.of(self.expected)

    @cached_property
    def linearised_observation(self) -> Program:
        """The observations (m), their Jacobian (m, n), their noise covariance (m, m), and its fault."""
        slopes = _matrix(jacobian(self.expected, self.equations.state), self.n)
        return _flat([_vector(self.expected), slopes, *self._observation_cov])

    @cached_property
    def observation_cov(self) -> Program:
        """The observations' noise covariance (m, m), and its fault."""
        return _flat(self._observation_cov)

    @cached_property
    def curved_states(self) -> Flags:
        """Next values that are not affine in the state. For the others, sigma points can only add rounding."""
        if self.implicit or self.equations.model.time.adaptive:
            rates = self.equations.dynamics(self.equations.state, self.equations.t)
            return np.full(self.n, self._curved([*rates, *self.equations.after_jumps(self.equations.state)]).any())
        return self._curved(self.stepped.state)

    @cached_property
    def curved_observations(self) -> Flags:
        return self._curved(self.expected)

    @cached_property
    def jumping_states(self) -> Flags:
        """Angles whose next value may jump by a turn between neighbouring states."""
        return _jumping(self.stepped.state, self.state_angles)

    @cached_property
    def jumping_observations(self) -> Flags:
        return _jumping(self.expected, self.observation_angles)

    # Programs for drawing samples. They hold no dense matrix, so they suit large grids.

    @cached_property
    def draws(self) -> tuple[int, ...]:
        """How many standard normal draws `draw_start`, `disturb` and `observation_noise` take."""
        return (
            len(self.initial.root.columns),
            self.equations.process_noise.draws,
            self.equations.observation_noise.draws,
        )

    @cached_property
    def draw_start(self) -> Program:
        """An initial state (n), within bounds. Extra is the draws."""
        noise = self.initial.root.times(self._extra(self.draws[0]), self.n)
        return self.initial.program(
            Program.of(self.confined([a + b for a, b in zip(self.initial.mean, noise, strict=True)]))
        )

    @cached_property
    def disturb(self) -> Program:
        """The next state (n) with noise, within bounds. Extra is the result of `step` (n), then the draws."""
        extra = self._extra(self.n + self.draws[1])
        equations, quiet, draws = self.equations, extra[: self.n], extra[self.n :]
        if equations.model.time.adaptive and draws and not equations.gap.linear:
            return Program.of(self.confined(diffusion.drawn(equations.gap, quiet, draws)))
        return Program.of(self.confined(equations.process_noise.drawn(quiet, draws)))

    @cached_property
    def observation_noise(self) -> Program:
        """Normal noise (m) with the observations' covariance. Extra is the draws."""
        quiet = [self.equations.graph.zero] * self.m
        return Program.of(self.equations.observation_noise.drawn(quiet, self._extra(self.draws[2])))

    @cached_property
    def observation_laws(self) -> Program:
        """Each observation's `equals` (m), stated variance (m), and degrees of freedom or dispersion (m)."""
        return Program.of([*self.expected, *self.stated_variances, *self.shapes])

    # Nodes, for the parts of the core that build programs of their own.

    @cached_property
    def stepped(self) -> schemes.Step:
        return schemes.step(self.equations)

    @cached_property
    def unscented(self) -> "System":
        """This system for a UKF."""
        if "nonlinear shocks" not in self.features:
            return self
        system = System(self.equations.model, self.places, unscented=True)
        system.start, system.start_cov = self.start, self.start_cov
        return system

    @cached_property
    def quiet(self) -> "System":
        """This system for a path without noise, which need not wait for an adaptive step's covariance."""
        if not self.equations.model.time.adaptive:
            return self
        system = System(self.equations.model, self.places)
        system.step, system.draw_start, system.draws = (
            self.step,
            self.draw_start,
            (len(self.initial.root.columns), 0, 0),
        )
        system.disturb = Program.of(self.confined(self._extra(self.n)))
        return system

    @cached_property
    def initial(self) -> Start:
        return Start(self.equations)

    @cached_property
    def regimes(self) -> Regimes | None:
        return Regimes(self.equations, self.initial) if self.equations.model.regimes else None

    @cached_property
    def expected(self) -> list[Node]:
        return self.equations.observed([each.equals for each in self.equations.model.observations])

    @cached_property
    def stated_variances(self) -> list[Node]:
        matrix = self.equations.observation_cov()
        return [matrix.get((i, i), self.equations.graph.zero) for i in range(self.m)]

    @cached_property
    def shapes(self) -> list[Node]:
        observations = self.equations.model.observations
        return self.equations.observed([number(0) if each.shape is None else each.shape for each in observations])

    def confined(self, state: Sequence[Node]) -> list[Node]:
        """The state with its angles wrapped and its bounds kept."""
        return [wrapped(x) if angle else x for x, angle in zip(self.clipped(state), self.state_angles, strict=True)]

    def clipped(self, state: Sequence[Node]) -> list[Node]:
        return self.equations.clipped(state)

    @property
    def bounds(self) -> tuple[list[Node], list[Node]]:
        return self.equations.bounds

    @cached_property
    def _observation_cov(self) -> list["_Block"]:
        return _covariance(self.equations.observation_cov(), self.equations.observation_noise.fault, self.m)

    def _curved(self, outputs: Sequence[Node]) -> Flags:
        return np.array(curved(outputs, self.equations.state), dtype=bool)

    def _extra(self, size: int) -> list[Node]:
        return self.equations.graph.argument(EXTRA, size)


_Block = tuple[Mapping[int, Node], int]  # nonzero entries, and size


def _vector(nodes: Sequence[Node]) -> _Block:
    return dict(enumerate(nodes)), len(nodes)


def _matrix(rows: Sequence[Row], width: int) -> _Block:
    return {i * width + j: node for i, row in enumerate(rows) for j, node in row.items()}, len(rows) * width


def _covariance(matrix: Symmetric, fault: Node, size: int) -> list[_Block]:
    entries = {index: node for (i, j), node in matrix.items() for index in (i * size + j, j * size + i)}
    return [(entries, size * size), _vector([fault])]


def _flat(blocks: Sequence[_Block]) -> Program:
    outputs: dict[int, Node] = {}
    offset = 0
    for entries, size in blocks:
        outputs |= {offset + index: node for index, node in entries.items()}
        offset += size
    return Program.of(outputs, offset)


def _jumping(nodes: Sequence[Node], angles: Flags) -> Flags:
    pairs = zip(nodes, angles, strict=True)
    return np.array([angle and any(a.operation in _JUMPS for a in ancestors([node])) for node, angle in pairs], bool)


_RECENT: OrderedDict[object, System] = OrderedDict()


def system_of(model: Model, places: Sequence[float] | Floats | None = None) -> System:
    """The model's system, shared by all models with the same equations."""
    spots = None if places is None else tuple(map(float, places))
    key = (model.equations_key, spots, model.time.parts)
    _RECENT[key] = system = _RECENT.pop(key, None) or System(model, spots)
    if len(_RECENT) > 32:
        _RECENT.popitem(last=False)
    return system


def _rebuilt(content: dict[str, Any], places: tuple[float, ...] | None, parts: int) -> System:
    return system_of(build_model(Document(content, "the spec")).in_parts(parts), places)
