"""The maximum principle (Bryson and Ho, 1975, chapters 2 and 3) as stages of an NLP.

    H = L + λ·f,   x' = ∂H/∂λ,   λ' = -∂H/∂x,   u minimises H,   λ(T) = ∂(φ + ν·ψ)/∂x

for the terminal cost φ and the final constraints ψ. A point is a state followed by its costate.
A constant control makes ∫ ∂H/∂u dt + ∂(φ + ν·ψ)/∂u zero; that integral so far is its total.
"""

import functools
import math
from collections.abc import Sequence

import numpy as np

from ssm.graph.nodes import Graph, Node
from ssm.graph.program import Program
from ssm.methods.control.nlp import inline
from ssm.methods.control.programs import TIMING, Programs, clock, split

# Gauss and Legendre's three stages, of order 6. A cell's controls are unknown at each stage.
STAGES = 0.5 + math.sqrt(15) / 10 * np.array([-1.0, 0.0, 1.0])
_POWERS = np.arange(len(STAGES))
_BASIS = np.linalg.inv(STAGES[:, None] ** _POWERS)
_INTEGRALS = np.append(STAGES, 1)[:, None] ** (_POWERS + 1) / (_POWERS + 1) @ _BASIS  # up to each stage, and the end
_AT_START, _AT_END = _BASIS[0], _BASIS.sum(axis=0)


class _Reader:
    """Every program's argument ends with (timing, inputs, parameters, lower bounds, upper bounds)."""

    def __init__(self, programs: Programs, *sizes: int) -> None:
        self.programs, self.graph, model = programs, Graph(), programs.model
        shared = TIMING, len(model.inputs), programs.parameter_count, programs.m, programs.m
        *self.parts, timing, self.inputs, self.parameters, self.lower, self.upper = split(self.graph, *sizes, *shared)
        self.t, self.dt = clock(timing)

    def call(self, program: Program, point: Sequence[Node], controls: Sequence[Node], t: Node) -> list[Node]:
        n, when = self.programs.n, [t, self.graph.constant(self.programs.model.time.step)]
        return inline(self.graph, program, point[:n], [*self.inputs, *controls], self.parameters, when, point[n:])

    def optimal(self, j: int, control: Node, slope: Node, reach: Node, t: Node) -> Node:
        """Zero where the slope of H is zero, or where it pushes the control against a bound."""
        programs, apply, lower, upper = self.programs, self.graph.apply, self.lower[j], self.upper[j]
        if not programs.constant[j]:
            moved, moving = self.call(programs.bounds, [], [], t)[j :: programs.m], programs.moving[j :: programs.m]
            lower, upper = (a if moves else b for a, b, moves in zip(moved, (lower, upper), moving, strict=True))
        return apply("min", apply("max", reach * slope, control - upper), control - lower)

    def blend(self, weights: Sequence[float], stages: Sequence[Node]) -> list[Node]:
        width = len(stages) // len(weights)
        return [self.graph.total(w * a for w, a in zip(weights, stages[i::width], strict=True)) for i in range(width)]


@functools.lru_cache(maxsize=16)
def cell(programs: Programs, smooth: tuple[bool, ...]) -> Program:
    """Of (point, stage points, next point, stage controls, their reaches, totals, next totals).

    Only the controls that are `smooth` get a condition at each stage.
    """
    n, m, count, constant = programs.n, programs.m, len(STAGES), np.flatnonzero(programs.constant).tolist()
    reader = _Reader(programs, 2 * n, count * 2 * n, 2 * n, count * m, count * m, len(constant), len(constant))
    first, points, last, controls, reaches, totals, later = reader.parts
    integrands, rates, conditions = [], [], []
    for i, stage in enumerate(STAGES.tolist()):
        held, point = controls[i * m : (i + 1) * m], points[i * 2 * n : (i + 1) * 2 * n]
        t = reader.t + stage * reader.dt
        running, _, *rest = reader.call(programs.canonical, point, held, t)
        integrands += [running, *(rest[2 * n + j] for j in constant)]
        rates += [*rest[:n], *(-slope for slope in rest[n : 2 * n])]
        conditions += [
            reader.optimal(j, held[j], rest[2 * n + j], reaches[i * m + j], t) for j in range(m) if smooth[j]
        ]
    reached = [
        a + reader.dt * b for w in _INTEGRALS.tolist() for a, b in zip(first, reader.blend(w, rates), strict=True)
    ]
    misses = [a - b for a, b in zip(reached, [*points, *last], strict=True)]
    cost, *gains = (reader.dt * each for each in reader.blend(_INTEGRALS[-1].tolist(), integrands))
    return Program.of([cost, *misses, *conditions, *(a + b - c for a, b, c in zip(totals, gains, later, strict=True))])


@functools.lru_cache(maxsize=16)
def period(programs: Programs) -> Program:
    """One step of discrete time, of (point, next point, controls, their reaches, totals, next totals)."""
    n, m, constant = programs.n, programs.m, np.flatnonzero(programs.constant).tolist()
    reader = _Reader(programs, 2 * n, 2 * n, m, m, len(constant), len(constant))
    first, last, controls, reaches, totals, later = reader.parts
    running, _, *rest = reader.call(programs.canonical, [*first[:n], *last[n:]], controls, reader.t)
    misses = [a - b for a, b in zip(rest, [*last[:n], *first[n:]], strict=False)]
    conditions = [
        reader.optimal(j, controls[j], rest[2 * n + j], reaches[j], reader.t) for j in range(m) if j not in constant
    ]
    sums = [a + rest[2 * n + j] - b for a, j, b in zip(totals, constant, later, strict=True)]
    return Program.of([running, *misses, *conditions, *sums])


@functools.lru_cache(maxsize=16)
def switch(programs: Programs) -> Program:
    """H is the same on both sides of a jump, of (point, stage controls before, stage controls after)."""
    reader = _Reader(programs, 2 * programs.n, len(STAGES) * programs.m, len(STAGES) * programs.m)
    point, before, after = reader.parts
    sides = reader.blend(_AT_END.tolist(), before), reader.blend(_AT_START.tolist(), after)
    left, right = (reader.call(programs.canonical, point, controls, reader.t)[1] for controls in sides)
    return Program.of([reader.graph.zero, left - right])


@functools.lru_cache(maxsize=16)
def transversality(programs: Programs) -> Program:
    """Of (last point, last stage controls, final multipliers, their reaches, totals, their reaches)."""
    n, final, constant = programs.n, programs.final, np.flatnonzero(programs.constant).tolist()
    reader = _Reader(programs, 2 * n, len(STAGES) * programs.m, len(final), len(final), *[len(constant)] * 2)
    point, stages, multipliers, reaches, totals, total_reaches = reader.parts
    graph, controls = reader.graph, reader.blend(_AT_END.tolist(), stages)
    terminal, *excesses = reader.call(programs.end, point, controls, reader.t)
    slopes = reader.call(programs.end_jacobian, point, controls, reader.t)
    width = n + 1 + programs.m
    prices = [
        graph.total(a * b for a, b in zip([graph.one, *multipliers], slopes[i::width], strict=True))
        for i in range(width)
    ]
    rows = [costate - price for costate, price in zip(point[n:], prices, strict=False)]
    for j, total, reach in zip(constant, totals, total_reaches, strict=True):
        rows.append(reader.optimal(j, stages[j], total + prices[n + 1 + j], reach, reader.t))
    for each, excess, multiplier, reach in zip(final, excesses, multipliers, reaches, strict=True):
        rows.append(excess if each.equality else graph.apply("min", reach * multiplier, -excess))
    if programs.objective.free_end:
        rows.append(reader.call(programs.canonical, point, controls, reader.t)[1] + prices[n])
    return Program.of([terminal, *rows])
