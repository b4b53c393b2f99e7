"""A system whose regime is part of its state, for the methods that draw: `simulate` and the particle filter.

The state gains an entry for each regime, which is 1 for the one that holds. So a mean over particles gives the
probabilities. A step draws the next regime, and then moves the other states as that regime has it.
"""

import functools
import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ssm.graph.nodes import Node
from ssm.graph.program import Program
from ssm.system.equations import PARAMETER, STATE
from ssm.system.stepping.schemes import NEWTON_TOLERANCE
from ssm.system.system import System

_NEWTON_STEPS = 12  # of an implicit step, which a program cannot repeat for as long as it needs


class DrawnRegimes(System):
    """Its parameters are `Regimes.extended`, for drawing. It has only the programs for drawing samples."""

    def __init__(self, base: System) -> None:
        super().__init__(base.equations.model, base.places)
        assert base.regimes is not None
        self.base, self.chain, self.graph = base, base.regimes, self.equations.graph
        self.n, self.implicit, self.regimes = base.n + self.chain.count, False, None
        self.state_angles = np.append(base.state_angles, np.zeros(self.chain.count, dtype=bool))
        self._state = self.graph.argument(STATE, self.n)
        self.equations.known |= zip(base.equations.model.indicators, self._flags(self._state[base.n :]), strict=True)

    def __reduce__(self) -> tuple[Any, ...]:
        return drawn_regimes, (self.base,)

    @cached_property
    def draws(self) -> tuple[int, ...]:
        start, step, observation = self.base.draws
        return start + 2, step + 2, observation

    @cached_property
    def draw_start(self) -> Program:
        extra, count, width = self._extra(self.draws[0]), self.chain.count, self.base.initial.width(drawing=True)
        parameters = self.graph.argument(PARAMETER, count * width + count)
        regime = self._drawn(parameters[count * width :], *extra[-2:])
        blocks = [parameters[k * width : (k + 1) * width] for k in range(count)]
        chosen = [self._chosen(regime, column) for column in zip(*blocks, strict=True)]
        return Program.of([*self._called(self.base.draw_start, chosen, extra), *regime])

    @cached_property
    def step(self) -> Program:
        """Nothing can move before the next regime is drawn, so `disturb` does it all."""
        return Program.of(self._state)

    @cached_property
    def disturb(self) -> Program:
        base, count, apply = self.base, self.chain.count, self.graph.apply
        draws, parameters = self._extra(self.n + self.draws[1])[self.n :], list(self.equations.parameter)
        *P, fault = self._called(self.chain.transition, parameters, [])
        row = [apply("where", fault, math.nan, self._chosen(self._state[base.n :], P[j::count])) for j in range(count)]
        regime = self._drawn(row, *draws[-2:])
        parameters[self.chain.positions] = self._flags(regime)
        moved = self._state[: base.n]
        for _ in range(_NEWTON_STEPS if base.implicit else 1):
            moved = self._called(base.step, parameters, moved)
        if base.implicit:
            moved = [apply("where", apply("lt", moved[-1], NEWTON_TOLERANCE), x, math.nan) for x in moved[:-1]]
        return Program.of([*self._called(base.disturb, parameters, [*moved, *draws]), *regime])

    def confined(self, state: Sequence[Node]) -> list[Node]:
        """`draw_start` and `disturb` have seen to that."""
        return list(state)

    def _called(self, program: Program, parameters: Sequence[Node], extra: Sequence[Node]) -> list[Node]:
        equations = self.equations
        arguments = (self._state, equations.signal, parameters, (equations.t, equations.dt), extra)
        return program.on(self.graph, arguments)

    def _flags(self, regime: Sequence[Node]) -> list[Node]:
        return [self.graph.total(regime[k] for k in np.flatnonzero(each).tolist()) for each in self.chain.indicators.T]

    def _chosen(self, regime: Sequence[Node], values: Sequence[Node]) -> Node:
        return self.graph.total(self.graph.apply("where", on, v, 0) for on, v in zip(regime, values, strict=True))

    def _drawn(self, probabilities: Sequence[Node], a: Node, b: Node) -> list[Node]:
        """From two standard normals, as exp(-(a² + b²) / 2) is uniform on (0, 1]."""
        apply, total = self.graph.apply, self.graph.total(probabilities)
        uniform = apply("exp", -0.5 * (a * a + b * b)) * total
        below, reached, regime = self.graph.zero, self.graph.zero, []
        for probability in probabilities:
            below = below + probability
            regime.append(apply("le", uniform, below) - reached + (total - total))
            reached = apply("le", uniform, below)
        return regime


@functools.lru_cache(maxsize=32)
def drawn_regimes(system: System) -> DrawnRegimes:
    return DrawnRegimes(system)
