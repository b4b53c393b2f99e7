"""What a control backend solves: an NLP of many copies of a few small programs, which read one long vector."""

import copy
import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np
import scipy.sparse

from ssm.arrays import Flags, Floats, Integers
from ssm.graph.derivatives import jacobian
from ssm.graph.nodes import Graph, Node
from ssm.graph.numeric import numeric
from ssm.graph.operations import ON_ARRAYS
from ssm.graph.program import Program

Verdict = Literal["solved", "infeasible", "diverged", "undefined", "unfinished"]


def inline(graph: Graph, program: Program, *arguments: Sequence[Node]) -> list[Node]:
    """A program's result as nodes of another graph."""
    operations = {name: functools.partial(graph.apply, name) for name in ON_ARRAYS}
    return program.interpret(arguments, operations, graph.constant)


class Block(NamedTuple):
    """Copy i of the program takes one argument, values[at[i]]. It gives a cost, then its rows."""

    program: Program
    at: Integers

    def results(self, values: Floats) -> Floats:
        """(copies, 1 + rows)"""
        return numeric(self.program).over(len(self.at), values[self.at.T]).T


class NLP:
    """Minimise the sum of the costs over the `free` values, keeping values and rows within their limits.

    A solver works on (value - offset) / scale, row / row_scale and cost / cost_scale.
    """

    def __init__(self) -> None:
        self.blocks: list[Block] = []
        self.free: Flags = np.empty(0, dtype=bool)
        self.values, self.lower, self.upper, self.offset, self.scale = np.empty((5, 0))
        self.row_lower, self.row_upper, self.row_scale = np.empty((3, 0))
        self.cost_scale = 1.0

    def add(
        self, values: Any, free: Any = False, lower: Any = -np.inf, upper: Any = np.inf, scale: Any = 1
    ) -> Integers:
        """Append values, and return their positions in the same shape."""
        shape, first = np.shape(values), len(self.values)
        parts = {"values": values, "free": free, "lower": lower, "upper": upper, "offset": 0.0, "scale": scale}
        for name, part in parts.items():
            setattr(self, name, np.append(getattr(self, name), np.broadcast_to(part, shape)))
        return np.arange(first, len(self.values)).reshape(shape)

    def require(self, program: Program, at: Integers, equal: Any = True) -> Integers:
        """Append a block whose rows are zero where `equal`, else at most zero. Returns their positions."""
        shape, first = (len(at), program.size - 1), len(self.row_lower)
        if len(at) and (program.outputs or program.size > 1):
            self.blocks.append(Block(program, at))
        self.row_lower = np.append(self.row_lower, np.broadcast_to(np.where(equal, 0, -np.inf), shape))
        self.row_upper = np.append(self.row_upper, np.zeros(shape))
        self.row_scale = np.append(self.row_scale, np.ones(shape))
        return np.arange(first, len(self.row_lower)).reshape(shape)

    def copy(self) -> "NLP":
        twin = NLP()
        vars(twin).update({name: copy.copy(value) for name, value in vars(self).items()})
        return twin

    def solve(self, optimizer: "Optimizer", warm: "Outcome | None" = None) -> "Outcome":
        """Move the values to where the optimizer stops."""
        outcome = optimizer(self, warm)
        self.values = outcome.values.copy()
        return outcome

    def evaluate(self, values: Floats | None = None) -> tuple[float, Floats]:
        """The cost and the rows."""
        results = [block.results(self.values if values is None else values) for block in self.blocks]
        with np.errstate(all="ignore"):
            cost = float(sum(each[:, 0].sum() for each in results))
        return cost, np.concatenate([each[:, 1:].ravel() for each in results])

    def derivatives(self, values: Floats) -> tuple[Floats, Any]:
        """The cost's gradient and the rows' sparse Jacobian, in the free values."""
        parts, first = [], 1
        for program, at in self.blocks:
            slopes, results, entries = _slopes(program, at.shape[1])
            rows = np.where(results, first + results - 1 + (program.size - 1) * np.arange(len(at))[:, None], 0)
            parts.append((Block(slopes, at).results(values).ravel(), rows.ravel(), at[:, entries].ravel()))
            first += len(at) * (program.size - 1)
        nonzeros, *cells = map(np.concatenate, zip(*parts, strict=True))
        whole = scipy.sparse.csr_array((nonzeros, cells), shape=(first, len(values)))[:, self.free]
        return whole[[0]].toarray()[0], whole[1:]


def side_by_side(*parts: Integers) -> Integers:
    """Positions as columns. A part (width,) is the same for every copy; the others are (copies, width)."""
    copies = next((len(part) for part in parts if part.ndim == 2), 1)
    return np.hstack([np.broadcast_to(part, (copies, part.shape[-1])) for part in parts])


@dataclass
class Outcome:
    """Where a solver stopped, in the problem's own units. The Lagrangian is cost + multipliers @ rows."""

    verdict: Verdict
    status: str  # the solver's name, a colon, and its own words
    values: Floats
    multipliers: Floats
    bound_multipliers: Floats  # by value

    @property
    def solver(self) -> str:
        return self.status.partition(":")[0]


class Optimizer(Protocol):
    def __call__(self, problem: NLP, warm: Outcome | None = None) -> Outcome:
        """Solve from the problem's values, and from the multipliers of `warm`."""


Tracker = Callable[[NLP, Outcome], Outcome | None]


class ControlBackend(Protocol):
    """A module with `optimizer`. The other functions are optional, and each serves one method."""

    def optimizer(self, problem: NLP) -> Optimizer:
        """A local solver for all problems with these blocks and `free` values."""

    def tracker(self, problem: NLP) -> Tracker:
        """A quick solver from values and multipliers that are nearly right. After None, `optimizer` is asked."""

    def branch_and_bound(self, problem: NLP, whole: Flags, nodes: int, cutoff: float) -> Outcome:
        """The best point with a cost below `cutoff` at which the scaled values marked `whole` are integers."""

    def linearizer(self, problem: NLP) -> Callable[[Floats], tuple[Floats, Any]]:
        """From values to the rows and their sparse Jacobian in the free values."""

    def riccati(self, transitions: Floats, weights: Floats, terminal: Floats) -> tuple[Floats, Floats]:
        """Gains K[k] and Hessians S[k] for x' = transitions[k] z at a cost of z' weights[k] z / 2, z = (x, u)."""


@functools.lru_cache(maxsize=32)
def _slopes(program: Program, width: int) -> tuple[Program, Integers, Integers]:
    """The nonzeros of a block's Jacobian, with the result and the entry of each."""
    graph = Graph()
    argument = graph.argument(0, width)
    rows = jacobian(inline(graph, program, argument), argument)
    results, entries = np.array([(i, j) for i, row in enumerate(rows) for j in row], np.int64).reshape(-1, 2).T
    return Program.of([node for row in rows for node in row.values()]), results, entries
