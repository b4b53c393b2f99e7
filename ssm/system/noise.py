"""The noise of one step, or of one row's observations.

For outputs f(e) of shocks e with covariance Σ, beside added noise of covariance S, the linearised covariance is
S + G Σ G', with G = ∂f/∂e at e = 0. White noise over a step dt has Σ dt, with G at the step's start: Euler and
Maruyama's scheme for an Itô equation (Kloeden and Platen 1992, section 9.1).

At sigma points, each column s of Σ's root gives a rise a = (f(√3 s) - f(-√3 s)) / 2√3 and a bend
b = (f(√3 s) + f(-√3 s) - 2 f(0)) / 6. The mean is f(0) + Σ b and the covariance S + Σ a a' + 2 Σ b b', which is exact
for a quadratic in one normal shock (Nørgaard, Poulsen and Ravn 2000, Automatica 36).
"""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property

from ssm.graph.derivatives import Row, curved, jacobian
from ssm.graph.linalg import Root, Symmetric, cholesky
from ssm.graph.nodes import Graph, Node, ancestors, substituted

SHOCK = 16  # an argument position for placeholders, which no program keeps
_ROOT_3 = math.sqrt(3)


class Noise:
    """`outputs` depend on the placeholders `shocks`. `freedom` has the degrees of freedom of Student's ones."""

    def __init__(
        self,
        graph: Graph,
        added: Symmetric,
        outputs: Sequence[Node],
        shocks: Mapping[int, Node],
        shock_cov: Symmetric,
        freedom: Mapping[int, Node],
    ) -> None:
        self.graph, self.added, self.outputs = graph, added, outputs
        self.shocks, self.shock_cov, self.freedom = shocks, shock_cov, freedom

    @cached_property
    def loadings(self) -> list[Row]:
        """G: each output's slope in each shock."""
        keys, rows = list(self.shocks), jacobian(self.outputs, list(self.shocks.values()))
        slopes = iter(self.at([entry for row in rows for entry in row.values()], {}))
        return [{keys[j]: slope for j in row if (slope := next(slopes)).value != 0} for row in rows]

    @cached_property
    def curved(self) -> list[bool]:
        """The outputs that are not affine in the shocks."""
        return curved(self.outputs, list(self.shocks.values()))

    @cached_property
    def cov(self) -> Symmetric:
        """NaN where a shock's own covariance is invalid."""
        return self._through(self.shock_cov)

    @cached_property
    def actual_cov(self) -> Symmetric:
        """`cov` has the squared scale of a Student's shock. This has its variance."""
        heavy = {(j, j): student_variance(self.shock_cov[j, j], nu) for j, nu in self.freedom.items()}
        return self._through({**self.shock_cov, **heavy})

    @cached_property
    def fault(self) -> Node:
        """0, or 1 + an output whose covariance is invalid. G Σ G' is often singular, so it is not factored."""
        apply, fault = self.graph.apply, self._added_root.fault
        for i, row in reversed(list(enumerate(self.loadings))):
            fault = apply("where", apply("le", -math.inf, self.cov[i, i]), fault, i + 1) if row else fault
        return fault

    @cached_property
    def draws(self) -> int:
        """How many standard normal draws `drawn` takes."""
        return len(self._added_root.columns) + len(self.shock_root.columns) + len(self.freedom)

    def drawn(self, quiet: Sequence[Node], draws: Sequence[Node]) -> list[Node]:
        """The outputs with noise, from their values without."""
        first, second = len(self._added_root.columns), self.draws - len(self.freedom)
        normal = dict(zip(self.shock_root.columns, draws[first:second], strict=True))
        for (j, nu), other in zip(self.freedom.items(), draws[second:], strict=True):
            normal |= {j: _student(normal[j], other, nu)} if j in normal else {}
        shocks = self.shock_root.times(list(normal.values()), max(self.shocks, default=-1) + 1)
        added = self._added_root.times(draws[:first], len(quiet))
        return [a + b for a, b in zip(self.shaken(quiet, {j: shocks[j] for j in self.shocks}), added, strict=True)]

    def shaken(self, quiet: Sequence[Node], shocks: Mapping[int, Node]) -> list[Node]:
        """The outputs under these shocks, from their values under none."""
        bent = iter(self.at([each for each, flag in zip(self.outputs, self.curved, strict=True) if flag], shocks))
        return [
            next(bent) if flag else value + self.graph.total(g * shocks[j] for j, g in row.items() if j in shocks)
            for value, row, flag in zip(quiet, self.loadings, self.curved, strict=True)
        ]

    def at(self, nodes: Sequence[Node], shocks: Mapping[int, Node]) -> list[Node]:
        """The nodes with these shocks, and with the others at zero."""
        return substituted(nodes, {node: shocks.get(j, self.graph.zero) for j, node in self.shocks.items()})

    def mapped(self, change: Callable[[Sequence[Node]], list[Node]]) -> "Noise":
        """The same noise, with all its nodes rewritten."""
        added, cov = (dict(zip(e, change([*e.values()]), strict=True)) for e in (self.added, self.shock_cov))
        freedom = dict(zip(self.freedom, change([*self.freedom.values()]), strict=True))
        return Noise(self.graph, added, change(self.outputs), self.shocks, cov, freedom)

    def at_sigma_points(self) -> tuple[list[Node], "Noise"]:
        """What the shocks add to the outputs' means, and linear noise of the covariance that they cause."""
        graph, bent = self.graph, [i for i, flag in enumerate(self.curved) if flag]
        reached = {i: set(ancestors([self.outputs[i]])) for i in bent}
        quiet = dict(zip(bent, self.at([self.outputs[i] for i in bent], {}), strict=True))
        shifts, columns = [graph.zero] * len(self.outputs), list[Row]()
        for column in self.shock_root.columns.values():
            moved = [i for i in bent if any(self.shocks[j] in reached[i] for j in column)]
            up, down = (
                self.at([self.outputs[i] for i in moved], {j: side * _ROOT_3 * sd for j, sd in column.items()})
                for side in (1, -1)
            )
            rises = dict(
                enumerate(graph.total(row[j] * column[j] for j in row if j in column) for row in self.loadings)
            )
            columns += [rises, {}]
            for i, a, b in zip(moved, up, down, strict=True):
                rises[i], bend = (a - b) * (0.5 / _ROOT_3), (a + b - 2 * quiet[i]) * (1 / 6)
                shifts[i], columns[-1][i] = shifts[i] + bend, math.sqrt(2) * bend
        sources = dict(enumerate(graph.argument(SHOCK + 1, len(columns))))
        outputs = [graph.zero] * len(self.outputs)
        for k, column in enumerate(columns):
            for i, entry in column.items():
                outputs[i] = outputs[i] + entry * sources[k]
        return shifts, Noise(graph, self.added, outputs, sources, {(k, k): graph.one for k in sources}, {})

    @cached_property
    def shock_root(self) -> Root:
        return cholesky(self.graph, self.shock_cov)

    @cached_property
    def _added_root(self) -> Root:
        return cholesky(self.graph, self.added)

    def _through(self, shock_cov: Symmetric) -> Symmetric:
        apply, zero = self.graph.apply, self.graph.zero
        columns: dict[int, Row] = defaultdict(dict)
        for i, row in enumerate(self.loadings):
            for j, slope in row.items():
                columns[j][i] = slope
        crossed = {j for pair in shock_cov if pair[0] != pair[1] for j in pair}
        invalid = cholesky(self.graph, {pair: entry for pair, entry in shock_cov.items() if pair[0] in crossed}).fault
        spread: dict[int, Row] = defaultdict(dict)  # Σ G', by shock
        for (a, b), entry in shock_cov.items():
            if a == b:
                valid = apply("ne", invalid, a + 1) if a in crossed else apply("le", 0, entry)
                entry = apply("where", valid, entry, math.nan)
            for j, k in {(a, b): 0, (b, a): 0}:
                for i, slope in columns[k].items():
                    spread[j][i] = spread[j].get(i, zero) + entry * slope
        cov = dict(self.added)
        for j, column in columns.items():
            for i, slope in column.items():
                cov.setdefault((i, i), zero)
                for k, entry in spread[j].items():
                    if k <= i:
                        cov[i, k] = cov.get((i, k), zero) + slope * entry
        return cov


class Gathered(Noise):
    """Noise that was integrated over a gap, to a relative `accuracy`. Only its intensity can be at `fault`."""

    def __init__(self, graph: Graph, added: Symmetric, size: int, fault: Node, accuracy: float) -> None:
        super().__init__(graph, added, [graph.zero] * size, {}, {}, {})
        self.fault, self.accuracy = fault, accuracy

    def mapped(self, change: Callable[[Sequence[Node]], list[Node]]) -> "Gathered":
        *added, fault = change([*self.added.values(), self.fault])
        return Gathered(self.graph, dict(zip(self.added, added, strict=True)), len(self.outputs), fault, self.accuracy)

    def drawn(self, quiet: Sequence[Node], draws: Sequence[Node]) -> list[Node]:
        apply, noisy = self.graph.apply, super().drawn(quiet, draws)
        return [apply("where", apply("eq", self.fault, i + 1), math.nan, x) for i, x in enumerate(noisy)]

    @cached_property
    def _added_root(self) -> Root:
        return cholesky(self.graph, self.added, self.accuracy)


def student_variance(squared_scale: Node, freedom: Node) -> Node:
    apply = freedom.graph.apply
    return apply("where", apply("lt", 2, freedom), squared_scale * freedom / (freedom - 2), math.inf)


def _student(z: Node, other: Node, freedom: Node) -> Node:
    """Student's t from two standard normals, by the polar method (Bailey 1994, Mathematics of Computation 62)."""
    apply, radius = z.graph.apply, z * z + other * other
    half = radius / (2 * freedom)
    stretch = apply("sqrt", apply("exp", half) * apply("sinh", half) / half)
    return apply("where", apply("lt", 0, freedom), apply("where", radius, z * stretch, 0), math.nan)
