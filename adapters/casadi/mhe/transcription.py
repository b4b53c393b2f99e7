"""A window as an NLP. Its values begin with a table that has a line for each step, after one for the arrival.

A row of data takes as many lines as steps, and the last is observed. A line that is not `moving` repeats the state,
for a second reading at one time, or to fill the table to a size that has a solver already.

An adaptive step has loops, which an NLP cannot hold. Its line has the step's `tangent` at the anchor before instead:
the state reached, the slopes, and the root of the noise.
"""

import functools
import itertools
from collections.abc import Sequence

import numpy as np

from ssm.arrays import Flags
from ssm.backends import NLP, Program, System
from ssm.graph.derivatives import jacobian
from ssm.graph.nodes import Graph, Node, substituted
from ssm.methods.control.nlp import inline, side_by_side
from ssm.methods.control.programs import split
from ssm.system.equations import EXTRA
from ssm.system.noise import Noise
from ssm.system.system import wrapped

from ..assembly import Assembly


class Columns:
    """Those of the table. Noise is as large as at the `anchor`, since a mode would shrink it to make itself likely."""

    def __init__(self, system: System, signals: int) -> None:
        self.system, (_, shocks, errors) = system, system.draws
        n, self.adaptive = system.n, system.equations.model.time.adaptive
        shocks, tangent = (n, n + 2 * n * n) if self.adaptive else (shocks, 0)
        sizes = [n, shocks, errors, n, 1, 2, signals, 1, signals, system.m, tangent]
        ends = np.cumsum([0, *sizes]).tolist()
        self.sizes, self.width, self.unknowns = sizes, ends[-1], ends[3]
        self.state, _, _, self.anchor, self.moving, self.clock, *rest = itertools.starmap(
            slice, itertools.pairwise(ends)
        )
        self.before, self.t, self.signals, self.observed, self.tangent = rest
        self.sources = system.n + system.diffuse.shape[1]  # of the arrival's uncertainty


columns_of = functools.lru_cache(maxsize=8)(Columns)


@functools.lru_cache(maxsize=16)
def transcribed(columns: Columns, lines: int, parameters: int) -> tuple[NLP, Assembly]:
    """After the table come ε, the weight of each, the arrival's mean and root, and the parameters."""
    nlp, n, sources = NLP(), columns.system.n, columns.sources
    free = np.tile(np.arange(columns.width) < columns.unknowns, (1 + lines, 1))
    free[0, n:] = False
    table = nlp.add(np.zeros(free.shape), free)
    arrival = nlp.add(np.zeros(sources), True), nlp.add(np.zeros(sources + n + n * sources))
    before, given = table[:-1], nlp.add(np.zeros(parameters))
    at = side_by_side(before[:, columns.state], before[:, columns.anchor], table[1:], given)
    nlp.require(_step(columns, parameters), at)
    nlp.require(_arrival(columns), side_by_side(table[0, columns.state], *arrival))
    return nlp, Assembly(nlp)


@functools.lru_cache(maxsize=8)
def _step(columns: Columns, count: int) -> Program:
    """The cost of a line, the miss of its state, and that of its observations."""
    graph, system = Graph(), columns.system
    x, old_anchor, *line, parameters = split(graph, system.n, system.n, *columns.sizes, count)
    reached, shocks, errors, anchor, [moving], clock, before, [t], signals, observed, tangent = line
    equations, instant = system.equations, [t, graph.constant(system.nominal_step)]
    if columns.adaptive:
        n, offsets = system.n, _turned([a - b for a, b in zip(x, old_anchor, strict=True)], system.state_angles)
        pushes = _product(graph, tangent[n + n * n :], shocks)
    else:
        pushes = inline(graph, _linear(system, equations.process_noise), old_anchor, before, parameters, clock, shocks)
    quiet = [a - moving * b for a, b in zip(reached, pushes, strict=True)]
    if columns.adaptive:
        stepped = [a + b for a, b in zip(tangent[:n], _product(graph, tangent[n : n + n * n], offsets), strict=True)]
    else:
        # An implicit step improves its guess, so it leaves only the solution as it is.
        stepped = inline(graph, system.step, x, before, parameters, clock, quiet)
    misses = [moving * f + (1 - moving) * a - b for f, a, b in zip(stepped, x, quiet, strict=False)]
    noise = inline(graph, _linear(system, equations.observation_noise), anchor, signals, parameters, instant, errors)
    expected = inline(graph, system.observe, reached, signals, parameters, instant)
    residuals = [h + e - y for h, e, y in zip(expected, noise, observed, strict=True)]
    cost = 0.5 * graph.total(each * each for each in (*shocks, *errors))
    return Program.of([cost, *_turned(misses, system.state_angles), *_turned(residuals, system.observation_angles)])


def _arrival(columns: Columns) -> Program:
    graph, n, count = Graph(), columns.system.n, columns.sources
    x, sources, weights, mean, root = split(graph, n, count, count, n, n * count)
    misses = [a + b - c for a, b, c in zip(mean, _product(graph, root, sources), x, strict=True)]
    cost = 0.5 * graph.total(weight * each * each for weight, each in zip(weights, sources, strict=True))
    return Program.of([cost, *_turned(misses, columns.system.state_angles)])


def _product(graph: Graph, matrix: Sequence[Node], vector: Sequence[Node]) -> list[Node]:
    """The matrix is given row after row."""
    firsts = range(0, len(matrix), len(vector))
    return [graph.total(a * b for a, b in zip(matrix[first:], vector, strict=False)) for first in firsts]


def _linear(system: System, noise: Noise) -> Program:
    """The noise to first order in its standard draws, which are the extra argument."""
    graph, size = system.equations.graph, len(noise.outputs)
    draws = graph.argument(EXTRA, noise.draws)
    slopes = jacobian(noise.drawn([graph.zero] * size, draws), draws)
    flat = iter(substituted([each for row in slopes for each in row.values()], dict.fromkeys(draws, graph.zero)))
    return Program.of([graph.total(next(flat) * draws[j] for j in row) for row in slopes])


def _turned(differences: Sequence[Node], angles: Flags) -> list[Node]:
    return [wrapped(each) if angle else each for each, angle in zip(differences, angles, strict=True)]
