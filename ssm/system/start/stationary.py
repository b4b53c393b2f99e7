"""The joint law of the states with `variance: stationary`: normal, from the dynamics linearised at their steady state.

Inputs, the time and any other states that they use are held as they are at the start.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from ssm.arrays import Floats
from ssm.errors import SpecError, quote
from ssm.graph.derivatives import adjoints, curved, jacobian
from ssm.graph.linalg import Symmetric, solve
from ssm.graph.nodes import Node, ancestors, substituted
from ssm.graph.numeric import numeric
from ssm.graph.program import Program
from ssm.system.equations import EXTRA, STATE, Equations, states_read
from ssm.system.start.lyapunov import solved, stationary_cov
from ssm.system.start.steady_state import steady_state

MAX_BLOCK = 300
_FEW = 12  # cases, up to which plain numbers are quicker than arrays

Cases = tuple[Floats, Floats, Floats]  # signals, parameters and clocks, each (cases, entries)


class Blocks:
    """Sets of states that have the same size and do not touch each other. `entries` is (blocks, size)."""

    def __init__(
        self, equations: Equations, entries: list[list[int]], moves: Mapping[int, Node], noise: Symmetric
    ) -> None:
        self.equations, self.entries, self.size = equations, entries, len(entries[0])
        self.flat = [i for block in entries for i in block]
        self.continuous = equations.model.time.continuous
        self._state, self._moves = [equations.state[i] for i in self.flat], [moves[i] for i in self.flat]
        self._slopes = jacobian(self._moves, self._state)
        self.affine = not any(curved(self._moves, self._state))
        zero = equations.graph.zero
        self._noises = [noise.get((max(i, j), min(i, j)), zero) for b in entries for i in b for j in b]
        self._noise = Program.of(self._noises)

    def law(self, cases: Cases) -> tuple[Floats, Floats]:
        """The steady states (cases * blocks, size) and covariances (cases * blocks, size, size), or NaN."""
        steady, A = self.linearised(cases)
        Q = self._at(self._noise, steady, cases).reshape(A.shape)
        valid = (Q.diagonal(0, 1, 2).min(axis=1) >= 0) & np.isfinite(steady.sum(axis=1))
        return steady, stationary_cov(A, np.where(valid[:, None, None], Q, np.nan), continuous=self.continuous)

    def linearised(self, cases: Cases) -> tuple[Floats, Floats]:
        """The steady states, and the slopes of the dynamics there."""
        steady, own = (
            np.zeros((len(cases[0]) * len(self.entries), self.size)),
            np.eye(self.size) * (not self.continuous),
        )

        def dynamics(x: Floats) -> tuple[Floats, Floats]:
            rows = self._at(self._drift, x, cases).reshape(len(x), self.size, self.size + 1)
            return rows[:, :, 0], np.ascontiguousarray(rows[:, :, 1:])

        def rates(x: Floats) -> tuple[Floats, Floats]:
            value, A = dynamics(x)
            return value - x @ own, A - own

        if not self.affine:
            steady = steady_state(
                rates, *np.moveaxis(self._at(self._hints, steady, cases).reshape(-1, self.size, 3), 2, 0)
            )
        value, A = dynamics(steady)
        return solved(own - A, value[:, :, None])[:, :, 0] if self.affine and value.any() else steady, A

    def pulled_back(self, cases: Cases, steady: Floats, P: Floats, steady_bar: Floats, P_bar: Floats) -> Floats:
        """The gradient (cases, parameters), from those in the steady states and in their covariances.

        With Λ the solution of the transposed Lyapunov equation for P̅, Q̅ = Λ, and A̅ = 2 Λ A P, or 2 Λ P in
        continuous time. The steady state follows by the implicit function theorem.
        """
        count, A = len(steady), self._at(self._drift, steady, cases).reshape(len(P), self.size, -1)[:, :, 1:]
        Q_bar = stationary_cov(A.swapaxes(1, 2), P_bar, continuous=self.continuous)
        A_bar = 2 * Q_bar @ (P if self.continuous else A @ P)

        def adjoint(moves_bar: Floats) -> Floats:
            seeds = np.hstack([each.reshape(count, -1) for each in (moves_bar, A_bar, Q_bar)])
            return self._at(self._adjoint, steady, (*cases, seeds))

        if self._adjoint.reads(STATE):
            steady_bar = steady_bar + adjoint(0 * steady_bar)[:, : len(self.flat)]
        own = np.eye(self.size) * (not self.continuous)
        return adjoint(solved(own - A.swapaxes(1, 2), steady_bar.reshape(len(P), -1, 1)))[:, len(self.flat) :]

    def refined(self, guess: Sequence[Node]) -> list[Node]:
        """One Newton step. From the steady state, or anywhere if `affine`, it has that state's exact derivatives."""
        graph, at = self.equations.graph, dict(zip(self._state, guess, strict=True))
        own = graph.zero if self.continuous else graph.one
        slopes = iter(substituted([entry for row in self._slopes for entry in row.values()], at))
        matrix = [{j: next(slopes) for j in row} for row in self._slopes]
        for i, row in enumerate(matrix):
            row[i] = row.get(i, graph.zero) - own
        rates = [value - own * x for value, x in zip(substituted(self._moves, at), guess, strict=True)]
        if all(rate is graph.zero for rate in rates):
            return list(guess)
        return [x - step for x, step in zip(guess, solve(matrix, rates, range(len(guess)), pivot=True), strict=True)]

    @cached_property
    def programs(self) -> list[Program]:
        return [self._drift, self._noise, *([] if self.affine else [self._hints])]

    @cached_property
    def _drift(self) -> Program:
        """For each state, its dynamics and then their slopes within its block."""
        zero, width = self.equations.graph.zero, self.size + 1
        values = substituted(self._moves, dict.fromkeys(self._state, zero)) if self.affine else self._moves
        outputs = {i * width: value for i, value in enumerate(values)}
        for i, row in enumerate(self._slopes):
            outputs |= {i * width + 1 + j % self.size: slope for j, slope in row.items()}
        return Program.of(outputs, len(values) * width)

    @cached_property
    def _adjoint(self) -> Program:
        """From the adjoints of the dynamics, their slopes and their noise, to those of the states and parameters."""
        count, size = len(self.flat), self.size
        given = self.equations.graph.argument(EXTRA, count * (1 + 2 * size))
        seeds = [*zip(self._moves, given, strict=False), *zip(self._noises, given[count * (1 + size) :], strict=True)]
        seeds += [
            (each, given[count + i * size + j % size]) for i, row in enumerate(self._slopes) for j, each in row.items()
        ]
        return Program.of(adjoints(seeds, [*self._state, *self.equations.parameter]))

    @cached_property
    def _hints(self) -> Program:
        keys = ("initial", np.nan), ("lower", -np.inf), ("upper", np.inf)
        columns = [self.equations.at_start(*key) for key in keys]
        return Program.of([column[i] for i in self.flat for column in columns])

    def _at(self, program: Program, x: Floats, cases: tuple[Floats, ...]) -> Floats:
        count, function = len(cases[0]), numeric(program)
        state = np.zeros((count, len(self.equations.state)))
        state[:, self.flat] = x.reshape(count, -1)
        if count <= _FEW:
            return np.array([function(*case) for case in zip(state, *cases, strict=True)])
        return function.over(count, state.T, *(each.T for each in cases)).T


def stationary_blocks(equations: Equations, others: Sequence[Node]) -> list[Blocks]:
    """`others` is the initial mean of the states that are not stationary."""
    states, ties, x = [state for state, _ in equations.entries()], equations.ties(), equations.state
    members = [i for i, state in enumerate(states) if state.stationary and i not in ties]
    if not members:
        return []
    inside, dynamics = set(members), equations.dynamics(equations.pinned(x, equations.t), equations.t)
    cov = equations.stated_noise.actual_cov
    noise = {pair: entry for pair, entry in cov.items() if inside.issuperset(pair)}
    _check_drivers(equations, members, dynamics, cov)
    held = {node: others[i] for i, node in enumerate(x) if i not in inside}
    moves = dict(zip(members, substituted([dynamics[i] for i in members], held), strict=True))
    noise = dict(zip(noise, substituted(list(noise.values()), held), strict=True))
    by_size = defaultdict(list)
    for block in _connected(members, [*(((i, i), node) for i, node in moves.items()), *noise.items()]):
        if len(block) > MAX_BLOCK:
            cause = f"{len(block):,} stationary states that touch each other pass the limit of {MAX_BLOCK}."
            raise stationary_error(equations, block[0], f"{cause} Give them a `variance`.")
        by_size[len(block)].append(block)
    return [Blocks(equations, entries, moves, noise) for entries in by_size.values()]


def stationary_error(equations: Equations, entry: int, cause: str) -> SpecError:
    model, name = equations.model, equations.entries()[entry][0].name
    carried = any(each.name == name for each in model.shocks)
    return model.document.error(("shocks", name) if carried else ("states", name, "variance"), cause)


def _check_drivers(equations: Equations, members: list[int], dynamics: list[Node], cov: Symmetric) -> None:
    """Another state may drive a stationary one if it is known for ever, as an input is, or is a varying parameter."""
    model, states, variances = equations.model, equations.entries(), equations.at_start("variance")
    varying, zero = {each.name for each in model.parameters if each.varies}, equations.graph.zero

    def drivers(entries: Sequence[int]) -> set[int]:
        return states_read([node for i in entries for node in (dynamics[i], cov.get((i, i), zero))])

    def is_random(i: int) -> bool:
        return states[i][0].diffuse or variances[i] is not zero or cov.get((i, i), zero) is not zero

    for first in sorted(drivers(members) - set(members)):
        seen, fresh = set[int](), {first}
        while fresh := {i for i in fresh - seen if states[i][0].name not in varying}:
            if any(is_random(i) or states[i][0].stationary for i in fresh):
                driven = next(i for i in members if first in drivers([i]))
                cause = (
                    f"{quote(states[driven][0].name)} is not stationary: it depends on "
                    f"{quote(states[first][0].name)}, which is not. Make both stationary, "
                    "or give this one an `initial` and a `variance`."
                )
                raise stationary_error(equations, driven, cause)
            seen, fresh = seen | fresh, drivers(sorted(fresh))


def _connected(members: list[int], links: list[tuple[tuple[int, int], Node]]) -> list[list[int]]:
    """The sets that these links make. A link joins its two states, and all those that its node reads."""
    leaders = {i: i for i in members}

    def join(*entries: int) -> int:
        tops = []
        for i in entries:
            while leaders[i] != i:
                leaders[i] = leaders[leaders[i]]
                i = leaders[i]
            tops.append(i)
        leaders.update(dict.fromkeys(tops, min(tops)))
        return min(tops)

    reads: dict[Node, int] = {}
    for node in ancestors(node for _, node in links):
        if node.operation == "argument" and node.source[0] == STATE:
            reads[node] = node.source[1]
        elif below := [reads[each] for each in node.operands if each in reads]:
            reads[node] = join(*below)
    for pair, node in links:
        join(*pair, reads.get(node, pair[0]))
    sets = defaultdict(list)
    for i in members:
        sets[join(i)].append(i)
    return list(sets.values())
