"""The step of `scheme: adaptive`: across a whole gap, to a tolerance.

For x' = f(x, t) + noise of intensity S, the covariance that the gap adds follows the path, as

    Q' = J Q + Q J' + S,  with J = ∂f/∂x

(Jazwinski 1970, Stochastic Processes and Filtering Theory, section 8.3). The gap is cut at each switch whose time is
known, which makes the result differentiable in that time. `ssm.graph.flows` finds the others by its error control.
A small linear model with constant coefficients takes `ssm.graph.exponential` in its place.
"""

from collections.abc import Sequence
from functools import cached_property
from itertools import compress, zip_longest
from typing import TYPE_CHECKING

from ssm.graph.derivatives import curved, jacobian
from ssm.graph.exponential import Matrix, exact_step, sandwich
from ssm.graph.flows import flow, last_reached, saltation
from ssm.graph.linalg import lyapunov
from ssm.graph.loops import split
from ssm.graph.nodes import Node, ancestors, dependents, substituted
from ssm.limits import MAX_INTEGRATED_COV
from ssm.system.noise import SHOCK, Gathered
from ssm.system.stepping.switches import INEQUALITIES, Piece, Switches, excess_of

if TYPE_CHECKING:
    from ssm.system.equations import Equations

_INSTANT = SHOCK + 2  # an argument position for a placeholder of the time
_MOST_EXACT, _MOST_PRODUCTS = 12, 600  # states, and those times the nonzero slopes; the exact step is dense


class Gap:
    def __init__(self, equations: "Equations") -> None:
        self.equations, self.graph, self.n = equations, equations.graph, len(equations.state)
        self.tolerance, x, t = equations.model.time.tolerance, equations.state, equations.t
        self._inside = equations.clipped(equations.pinned(x, t))
        # `dt` in an equation must not make the model depend on where its rows lie.
        nominal = {equations.dt: self.graph.constant(equations.model.time.step)}
        self.rates = substituted(equations.dynamics(self._inside, t), nominal)
        for i, twin in equations.ties().items():
            self.rates[i] = self.graph.zero if twin is None else self.rates[twin]
        stated = equations.process_rates()
        self.intensities = dict(
            zip(stated, substituted([*stated.values()], nominal | self._of(self._inside)), strict=True)
        )
        # A state beyond its bound is drawn back at once, and so forgets how it came there.
        pairs = zip(x, equations.clipped(x), strict=True)
        self._pulls = [self.graph.zero if a is b else (b - a) * (1 / self.tolerance) for a, b in pairs]
        # Rows may lie far closer than `time.step`, so a switch gets no more slack than rounding needs.
        nodes, slack = [*self.rates, *self.intensities.values()], 1e-6 * min(equations.model.time.step, 1)
        self._switches = Switches(nodes, x, (t, equations.dt), slack).straight()
        moving = dependents(nodes := ancestors(self.rates), [*x, t]) - {*self._switches.conditions}
        self.events = [a for a in nodes if a.operation in INEQUALITIES and a in moving]  # whose times are not known
        self._switched, [*self._leaps, _] = saltation([*self.rates, self.graph.one], self.events, [*x, t])

    @cached_property
    def linear(self) -> bool:
        """Whether the next state is affine in the present one, and its noise normal and the same for all states."""
        x, noise = self.equations.state, ancestors(self.intensities.values())
        return not any(curved([*self.rates, *self._pulls], x)) and set(x).isdisjoint(noise)

    @cached_property
    def state(self) -> list[Node]:
        equations = self.equations
        return equations.pinned(self._across({})[0], equations.t + equations.dt)

    @cached_property
    def noise(self) -> Gathered:
        graph, cov = self.graph, self.with_noise[1] if self.intensities else {}
        cov = {(i, j): graph.apply("max", entry, 0) if i == j else entry for (i, j), entry in cov.items()}
        [fault] = substituted([self.equations.stated_noise.fault], self._of(self._inside))
        return Gathered(graph, cov, self.n, fault, self.tolerance)

    @cached_property
    def with_noise(self) -> tuple[list[Node], Matrix]:
        """The state at the end, and those entries of its covariance that the noise can reach."""
        one, reached = self.graph.one, dict.fromkeys(self.intensities, self.graph.one)
        rates = [*map(Node.__add__, self.rates, self._leaps)]
        pattern = [dict.fromkeys(row, one) for row in jacobian(rates, self.equations.state)]
        while len(more := reached | dict.fromkeys(lyapunov(pattern, reached), one)) > len(reached):
            if len(reached := more) > max(MAX_INTEGRATED_COV, self.n):
                cause = "the noise of so many coupled states is too much for an adaptive scheme. Use a fixed one."
                raise self.equations.model.document.error(("time", "scheme"), cause)
        return self._across(dict.fromkeys(sorted(reached), self.graph.zero))

    @cached_property
    def last_reached(self) -> list[Node]:
        """The time and the state at which the step ended, whether or not it failed."""

        def onwards(piece: Piece, values: list[Node]) -> list[Node]:
            x, before = split(values, self.n)
            [s], last, _ = split(last_reached((x := self._integrated(piece, x, {})[0])[0]), 1, self.n)
            alive = self.graph.apply("eq", values[0], values[0])
            pairs = zip([piece.begin + s * piece.length, *last], before, strict=True)
            return [*x, *(self.graph.apply("where", alive, *pair) for pair in pairs)]

        x = self.equations.state
        return self._switches.through(onwards, [*x, self.equations.t, *x])[self.n :]

    def _across(self, Q: Matrix) -> tuple[list[Node], Matrix]:
        def onwards(piece: Piece, values: list[Node]) -> list[Node]:
            x, entries = split(values, self.n)
            before = dict(zip(Q, entries, strict=True))
            x, after = self._exact(piece, x, before) or self._integrated(piece, x, before)
            return [*self.equations.clipped(x), *(after.get(key, self.graph.zero) for key in Q)]

        x, entries = split(self._switches.through(onwards, [*self.equations.state, *Q.values()]), self.n)
        return x, dict(zip(Q, entries, strict=True))

    def _exact(self, piece: Piece, x: list[Node], Q: Matrix) -> tuple[list[Node], Matrix] | None:
        """It finds the noise even if that is not asked for, so that a filter's mean and covariance share one loop."""
        graph, state, instant = self.graph, self.equations.state, self.graph.entry(_INSTANT, 0)
        if self.n > _MOST_EXACT or any(curved([*self.rates, *self._pulls], state)):
            return None
        rates, noise = split(self._within(piece, [*self.rates, *self.intensities.values()], state, instant), self.n)
        slopes = jacobian(rates, state)
        steady = {instant, *state}.isdisjoint(ancestors(noise))
        if instant in ancestors(rates) or (Q and not steady) or self.n * sum(map(len, slopes)) > _MOST_PRODUCTS:
            return None
        S = dict(zip(self.intensities, noise, strict=True)) if steady else {}
        constant = substituted(rates, self._of([graph.zero] * self.n))
        F, b, added = exact_step(slopes, constant, S, piece.length)
        moved = [graph.total(a * x[j] for (k, j), a in F.items() if k == i) + b.get(i, 0) for i in range(self.n)]
        kept = sandwich(F, Q)
        return moved, {key: kept.get(key, graph.zero) + added.get(key, 0) for key in Q}

    def _integrated(self, piece: Piece, x: list[Node], Q: Matrix) -> tuple[list[Node], Matrix]:
        state = self.equations.state
        slopes, leaps = (
            jacobian(each if Q else [], state) for each in (self.rates, [*map(Node.__add__, state, self._leaps)])
        )
        leap = {(i, j): a for i, row in enumerate(leaps) for j, a in row.items()}

        # Integrating what decides a switch, such as sin(t), keeps steps from passing over its turns.
        excesses = [excess_of(each) for each in self.events]
        watched = list(compress(excesses, curved(excesses, [*state, self.equations.t])))

        def rates(z: list[Node]) -> list[Node]:
            [s], x, entries, _ = split(z, 1, self.n, len(Q))
            cov, zero = dict(zip(Q, entries, strict=True)), self.graph.zero
            change, leapt = lyapunov(slopes, cov), sandwich(leap, cov)
            timed = [*self.rates, *(change.get(key, zero) + self.intensities.get(key, 0) for key in Q), *watched]
            sudden = [*map(Node.__add__, self._pulls, self._leaps)]
            sudden += [self.graph.apply("where", self._switched, leapt[key] - cov[key], 0) for key in Q]
            timed, sudden = split(self._within(piece, timed + sudden, x, piece.begin + s * piece.length), len(timed))
            return [piece.length * a + b for a, b in zip_longest(timed, sudden, fillvalue=zero)]

        first = [*x, *Q.values(), *[self.graph.zero] * len(watched)]
        x, entries, _ = split(flow(rates, first, self.tolerance), self.n, len(Q))
        return x, dict(zip(Q, entries, strict=True))

    def _within(self, piece: Piece, nodes: list[Node], x: Sequence[Node], t: Node) -> list[Node]:
        return piece.lower(lambda x, t: substituted(nodes, {**self._of(x), self.equations.t: t}), x, t)

    def _of(self, values: Sequence[Node]) -> dict[Node, Node]:
        return dict(zip(self.equations.state, values, strict=True))
