"""A model's objective and constraints as programs. Costs are to be minimised, so a maximum's are negated."""

import functools
import itertools
import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, Literal

import numpy as np

from ssm.arrays import Flags
from ssm.graph.derivatives import jacobian
from ssm.graph.nodes import Graph, Node, ancestors
from ssm.graph.program import Program
from ssm.methods.control.nlp import inline
from ssm.spec.grammar.expressions import difference, number, symbol
from ssm.spec.model import Constraint
from ssm.system.equations import EXTRA, PARAMETER
from ssm.system.stepping import schemes
from ssm.system.stepping.switches import substituted
from ssm.system.system import System

# A stage finds its time from these: (begin, end, stretch, position, share, origin). It starts at
# `position` of the way through the span from `begin` to `end`, and lasts `share` of it.
TIMING = 6
# Without an end, the terminal cost is the value near a steady state, and the parameters go on with (ρ, the time at
# which it is valued, V*, x*, λ*, P). The maximum principle is then in present or in current values.
Horizon = Literal["finite", "present", "current"]


def split(graph: Graph, *sizes: int) -> list[list[Node]]:
    """A program's only argument, cut into parts."""
    entries = iter(graph.argument(0, sum(sizes)))
    return [[next(entries) for _ in range(size)] for size in sizes]


def clock(timing: Sequence[Any]) -> tuple[Any, Any]:
    """(t, dt), for nodes or for arrays."""
    begin, end, stretch, position, share, origin = timing
    return origin + stretch * (begin + position * (end - begin)), stretch * share * (end - begin)


def _without_constants(cost: Node, variables: Sequence[Node]) -> Node:
    """Drop the terms that no variable moves. In large units, the 1 of (c^-4 - 1) / -4 rounds c away."""
    graph, kept = cost.graph, {each: each for each in variables}
    for node in ancestors([cost]):
        moving = [each in kept for each in node.operands]
        if node.operation in ("add", "sub", "neg") and any(moving):
            kept[node] = graph.apply(node.operation, *(kept.get(each, graph.zero) for each in node.operands))
        elif (node.operation == "mul" and sum(moving) == 1) or (node.operation == "div" and moving == [True, False]):
            kept[node] = graph.apply(node.operation, *(kept.get(each, each) for each in node.operands))
        elif any(moving):
            kept[node] = node
    # A dropped term that is undefined must still show.
    return graph.apply("where", graph.apply("lt", graph.apply("abs", cost), math.inf), kept.get(cost, cost), cost)


def dense_jacobian(outputs: Sequence[Node], variables: Sequence[Node]) -> list[Node]:
    """The Jacobian, by rows."""
    zero = variables[0].graph.zero
    return [row.get(j, zero) for row in jacobian(outputs, variables) for j in range(len(variables))]


class Programs:
    """These take a System's arguments, with the next state or the costates as extra, unless they are stages."""

    def __init__(self, system: System, horizon: Horizon = "finite") -> None:
        self.horizon = horizon
        self.system, self.equations, self.model = system, system.equations, system.equations.model
        assert self.model.objective is not None
        self.objective = self.model.objective
        self.sign = -1.0 if self.objective.maximize else 1.0
        self.n, self.m = system.n, len(self.model.controls)
        self._controls = self.equations.signal[len(self.model.inputs) :]
        self._extra = self.equations.graph.argument(EXTRA, self.n)
        self._here = self.equations.scope(self.equations.state, self.equations.t)
        own, tail = len(self.model.parameters), 0 if horizon == "finite" else 3 + self.n * (2 + self.n)
        self.parameter_count, self._tail = own + tail, self.equations.graph.argument(PARAMETER, own + tail)[own:]
        self.constant = np.array([each.constant for each in self.model.controls])
        sides = [each.moving_bounds[side] for side in (0, 1) for each in self.model.controls]
        path = list(self.objective.constraints)
        if self.objective.free_end:
            # The times are unknown, so a bound that moves can only be a constraint.
            for (side, control), bound in zip(itertools.product((0, 1), self.model.controls), sides, strict=True):
                if bound is not None:
                    excess = difference(*(bound, symbol(control.name))[:: -1 if side else 1])
                    path.append(Constraint(f"{('min', 'max')[side]} of {control.name}", excess, False))
            sides = [None] * len(sides)
        fixed = self.equations.scope(None, self.equations.t)
        self._moving = {i: fixed(each) for i, each in enumerate(sides) if each is not None}
        self.moving = np.array([each is not None for each in sides])  # of the lower bounds, then the upper
        # A mixed constraint involves a control, so it applies where a step starts; a pure one where a step ends.
        used = [self._controls_in(each) for each in path]
        self.mixed = [each for each, uses in zip(path, used, strict=True) if uses.any()]
        self.pure = [each for each, uses in zip(path, used, strict=True) if not uses.any()]
        # With constant controls alone, such as x <= capacity, it applies at the end too.
        self.final = [*self.objective.final]
        lasting = [c for c, uses in zip(path, used, strict=True) if uses.any() and self.constant[uses].all()]
        self.final += [each for each in lasting if each.price is None]
        ordered = [*self.mixed, *self.pure]
        self.soft_places = np.flatnonzero([each.price is not None for each in ordered])  # among the results of `path`
        self.soft = [ordered[i] for i in self.soft_places]

    @cached_property
    def opposed(self) -> list[list[int]]:
        """The two halves of each soft equality."""
        pairs = enumerate(itertools.pairwise(self.soft))
        return [[i, i + 1] for i, (a, b) in pairs if b.excess == difference(number(0), a.excess)]

    @cached_property
    def prices(self) -> Program:
        """Of the soft constraints."""
        return Program.of([self._here(each.price) for each in self.soft if each.price is not None])

    @cached_property
    def soft_terms(self) -> Program:
        """The excess of each soft constraint, then its left side."""
        return Program.of([*self._excesses(self.soft), *(self._here(each.excess.args[0]) for each in self.soft)])

    @cached_property
    def bounds(self) -> Program:
        """The lower (m) and the upper bounds (m) of the controls, where they are `moving`."""
        return Program.of(self._moving, 2 * self.m)

    @cached_property
    def bound_cuts(self) -> Program:
        """The ends of the pieces of a step, between which no bound jumps."""
        return Program.of([piece.end for piece in self.equations.switches(list(self._moving.values())).pieces])

    @cached_property
    def may_jump(self) -> bool:
        return self._applies_to_unknowns("sign", "lt", "le", "eq", "ne")

    @cached_property
    def has_corners(self) -> bool:
        return self._applies_to_unknowns("abs", "min", "max")

    @cached_property
    def cost(self) -> Program:
        """The cost of one step (1)."""
        return Program.of([self._step_cost])

    @cached_property
    def step(self) -> Program:
        """The cost of one step, the miss of the next state (n), then the mixed constraints."""
        return Program.of(self.step_nodes)

    @cached_property
    def step_jacobian(self) -> Program:
        """The Jacobian of `step` in the state, the controls and the next state."""
        return Program.of(dense_jacobian(self.step_nodes, self.step_variables))

    @cached_property
    def step_hessian(self) -> Program:
        """The Hessian of the step's cost in the same variables."""
        return Program.of(dense_jacobian(dense_jacobian([self._step_cost], self.step_variables), self.step_variables))

    @cached_property
    def path(self) -> Program:
        """The excess of the mixed, then the pure constraints."""
        return Program.of(self._excesses([*self.mixed, *self.pure]))

    @cached_property
    def end(self) -> Program:
        """The terminal cost, then the final constraints."""
        return Program.of(self._end)

    @cached_property
    def end_jacobian(self) -> Program:
        """The Jacobian of `end` in the state, t and the controls."""
        return Program.of(dense_jacobian(self._end, [*self.equations.state, self.equations.t, *self._controls]))

    @cached_property
    def end_hessian(self) -> Program:
        """The Hessian of the terminal cost."""
        return Program.of(dense_jacobian(dense_jacobian(self._end[:1], self.equations.state), self.equations.state))

    @cached_property
    def canonical(self) -> Program:
        """The running cost, H, the dynamics (n), and H's gradient in the state (n) and the controls (m)."""
        running, hamiltonian, dynamics = self._hamiltonian
        gradient = dense_jacobian([hamiltonian], [*self.equations.state, *self._controls])
        if self.horizon == "current":
            running = running * self._discount(self.equations.t)
            for i, costate in enumerate(self._extra if self.model.time.continuous else ()):
                gradient[i] = gradient[i] - self._tail[0] * costate
        return Program.of([running, hamiltonian, *dynamics, *gradient])

    @cached_property
    def control_derivatives(self) -> Program:
        """H, its gradient in the controls (m) and its Hessian (m, m)."""
        hamiltonian = self._hamiltonian[1]
        gradient = dense_jacobian([hamiltonian], self._controls)
        return Program.of([hamiltonian, *gradient, *dense_jacobian(gradient, self._controls)])

    @cached_property
    def dynamics_hessian(self) -> Program:
        """The Hessian of costates · dynamics in the state and the controls."""
        x, variables = self.equations.state, [*self.equations.state, *self._controls]
        pairs = zip(self._extra, self.equations.dynamics(x, self.equations.t), strict=True)
        priced = self.equations.graph.total(a * b for a, b in pairs)
        return Program.of(dense_jacobian(dense_jacobian([priced], variables), variables))

    @cached_property
    def frozen(self) -> Flags:
        """The states that never move."""
        pairs = zip(self.equations.state, self.equations.dynamics(self.equations.state, self.equations.t), strict=True)
        return np.array([move.value == 0 if self.model.time.continuous else move is x for x, move in pairs])

    @cached_property
    def definition_slopes(self) -> Program:
        """How H + multipliers · constraints rises with each definition. Extra is the costates, then the multipliers."""
        graph, constraints = self.equations.graph, self.objective.constraints
        extra = graph.argument(EXTRA, self.n + len(constraints) + len(self.model.definitions))
        scope, nudges = self.equations.scope(self.equations.state, self.equations.t), extra[self.n + len(constraints) :]
        for (name, definition), nudge in zip(self.model.definitions.items(), nudges, strict=True):
            scope.values[name] = scope(definition) + nudge
        priced = [*self.model.dynamics.values(), *(each.excess for each in constraints)]
        total = self.sign * scope(self.objective.running) + graph.total(
            a * scope(b) for a, b in zip(extra, priced, strict=False)
        )
        return Program.of(substituted(dense_jacobian([total], nudges), dict.fromkeys(nudges, graph.zero)))

    @cached_property
    def stages(self) -> list[Program]:
        """`step`, the pure constraints and `end`, of (state, controls, next state, timing, inputs, parameters).

        The argument ends with the soft constraints' slacks, in the step that leaves and in the step that arrives.
        The costs are a solver's, and may differ from the objective's by a constant.
        """
        if self.objective.free_end:  # there a constant is the price of time
            return self.full_stages
        step, end = (
            [_without_constants(cost, self.step_variables), *rows] for cost, *rows in (self.step_nodes, self._end)
        )
        return self._stages(Program.of(step), Program.of(end))

    @cached_property
    def full_stages(self) -> list[Program]:
        return self._stages(self.step, self.end)

    def _stages(self, step: Program, end: Program) -> list[Program]:
        graph, model = Graph(), self.model
        sizes = self.n, self.m, self.n, TIMING, len(model.inputs), self.parameter_count
        parts = split(graph, *sizes, len(self.soft), len(self.soft))
        state, controls, following, timing, inputs, parameters, leaving, arriving = parts
        t, dt = clock(timing)
        nominal = graph.constant(model.time.step)
        pure = Program.of([self.equations.graph.zero, *self._excesses(self.pure)])
        lengths = (step, dt if model.time.continuous else nominal), (pure, nominal), (end, nominal)
        moved, held, ended, prices = (
            inline(graph, program, state, [*inputs, *controls], parameters, [t, length], following)
            for program, length in (*lengths, (self.prices, nominal))
        )
        for i, place in enumerate(self.soft_places.tolist()):
            moved[0] += prices[i] * leaving[i] * (dt if model.time.continuous else 1)
            if place < len(self.mixed):
                moved[1 + self.n + place] -= leaving[i]
            else:
                held[1 + place - len(self.mixed)] -= arriving[i]
        return [Program.of(each) for each in (moved, held, ended)]

    @cached_property
    def _step_cost(self) -> Node:
        """The scheme of the dynamics integrates the running term too, as if it were one more state."""
        if self.model.time.continuous:
            return schemes.integral(self.equations, self.running, self._extra)
        return self.running(self.equations.state, self.equations.t)[0]

    def running(self, state: Sequence[Node], when: Node) -> list[Node]:
        return [self.sign * self.equations.scope(state, when)(self.objective.running)]

    @cached_property
    def step_nodes(self) -> list[Node]:
        equations = self.equations
        if self.system.implicit:
            moves = schemes.implicit_moves(equations, self._extra)
            reached = [a + move for a, move in zip(equations.state, moves, strict=True)]
        else:
            reached = self.system.stepped.state
        misses = [a - b for a, b in zip(reached, self._extra, strict=True)]
        return [self._step_cost, *misses, *self._excesses(self.mixed)]

    @property
    def step_variables(self) -> list[Node]:
        return [*self.equations.state, *self._controls, *self._extra]

    @cached_property
    def _end(self) -> list[Node]:
        if self.horizon == "finite":
            return [self.sign * self._here(self.objective.terminal), *self._excesses(self.final)]
        n, total, (level, *rest) = self.n, self.equations.graph.total, self._tail[2:]
        gaps = [a - b for a, b in zip(self.equations.state, rest, strict=False)]
        pulls = [total(rest[(2 + i) * n + j] * gaps[j] for j in range(n)) for i in range(n)]
        value = level + total(gaps[i] * (rest[n + i] + 0.5 * pulls[i]) for i in range(n))
        return [value if self.horizon == "current" else value * self._discount(self.equations.t)]

    def _discount(self, t: Node) -> Node:
        rate, since = self._tail[:2]
        return t.graph.apply("exp", rate * (since - t))

    @cached_property
    def _hamiltonian(self) -> tuple[Node, Node, list[Node]]:
        x, t, graph, current = self.equations.state, self.equations.t, self.equations.graph, self.horizon == "current"
        # From the time at which current values are taken, only the discount changes, and it may underflow.
        t = graph.apply("min", t, self._tail[1]) if current else t
        [running], dynamics = self.running(x, t), self.equations.dynamics(x, t)
        priced = graph.total(a * b for a, b in zip(self._extra, dynamics, strict=True))
        if current:
            running = running / self._discount(t)
            priced = (
                priced if self.model.time.continuous else priced * self._discount(self._tail[1] + self.equations.dt)
            )
        return running, running + priced, dynamics

    def _applies_to_unknowns(self, *operations: str) -> bool:
        # The equations as written: a step's own comparisons, which cut it at switches in time, make no jump.
        running, _, dynamics = self._hamiltonian
        nodes = ancestors([running, *dynamics, *self._end, *self._excesses(self.objective.constraints)])
        operands = ancestors(node for node in nodes if node.operation in operations)
        return not set(self.step_variables).isdisjoint(operands)

    def _controls_in(self, constraint: Constraint) -> Flags:
        reached = set(ancestors([self._here(constraint.excess)]))
        return np.array([each in reached for each in self._controls])

    def _excesses(self, constraints: Sequence[Constraint]) -> list[Node]:
        return [self._here(each.excess) for each in constraints]


@functools.lru_cache(maxsize=32)
def programs_of(system: System, horizon: Horizon) -> Programs:
    return Programs(system, horizon)
