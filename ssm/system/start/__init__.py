"""The law of the initial state.

A stationary law takes loops to find, and a program has none. So the core finds it in NumPy, and programs read it as
*derived* parameters, after the model's own: the steady states, the lower triangles of the covariances, and, for
drawing, their square roots.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ssm.arrays import Floats, Integers
from ssm.errors import SpecError, quote
from ssm.graph.linalg import Root, Symmetric, cholesky
from ssm.graph.nodes import Node
from ssm.graph.numeric import Argument
from ssm.graph.program import Program
from ssm.system.equations import CLOCK, PARAMETER, SIGNAL, Equations
from ssm.system.start.lyapunov import MARGIN, square_root
from ssm.system.start.stationary import Blocks, Cases, stationary_blocks, stationary_error

Known = tuple[Argument, Argument, Argument]  # signal, parameter, clock


@dataclass(frozen=True, eq=False)
class StartProgram(Program):
    """A program that reads derived parameters. `complete` adds them where they are missing."""

    complete: Callable[[Known], Known]


class Start:
    def __init__(self, equations: Equations) -> None:
        self.equations = equations
        self._stated_mean = equations.pinned(equations.at_start("initial"), equations.t)
        self.blocks = stationary_blocks(equations, self._stated_mean)
        self._own = len(equations.parameter)
        self.entries = [i for blocks in self.blocks for i in blocks.flat]  # the stationary ones
        self._sets = [block for blocks in self.blocks for block in blocks.entries]

    @cached_property
    def mean(self) -> list[Node]:
        return self._mean_with(self._derived(0, len(self.entries)))

    @cached_property
    def smooth_mean(self) -> list[Node]:
        """The mean with its derivatives in the model's parameters. Unless `affine`, it reads the steady states."""
        derived, steady = iter(self._derived(0, len(self.entries))), []
        for blocks in self.blocks:
            guess = list(itertools.islice(derived, len(blocks.flat)))
            steady += blocks.refined([self.equations.graph.zero] * len(guess) if blocks.affine else guess)
        return self._mean_with(steady)

    @property
    def affine(self) -> bool:
        return all(blocks.affine for blocks in self.blocks)

    @cached_property
    def cov(self) -> Symmetric:
        """The finite part."""
        pairs = [(i, j) for block in self._sets for i in block for j in block if j <= i]
        derived = dict(zip(pairs, self._derived(len(self.entries), len(pairs)), strict=True))
        return {**self.equations.start_cov(), **self.equations.tied(derived)}

    @cached_property
    def root(self) -> Root:
        graph, stated = self.equations.graph, cholesky(self.equations.graph, self.equations.start_cov())
        derived = iter(self._derived(self.width(drawing=False) - self._own, sum(len(b) ** 2 for b in self._sets)))
        twins = {twin: i for i, twin in self.equations.ties().items() if twin is not None}
        columns, fault = dict(stated.columns), stated.fault
        for block in self._sets:
            for j in block:
                columns[j] = {i: next(derived) for i in block}
                columns[j] |= {twins[i]: entry for i, entry in columns[j].items() if i in twins}
            fault = graph.apply("where", graph.apply("le", 0, self.cov[block[0], block[0]]), fault, block[0] + 1)
        return Root(columns, fault)

    def width(self, *, drawing: bool) -> int:
        """The number of parameters, derived ones included."""
        return self._own + sum(n + n * (n + 1) // 2 + drawing * n * n for n in map(len, self._sets))

    def program(self, program: Program) -> Program:
        """One that `evaluate` can run on the model's own parameters."""
        return (
            StartProgram(program.instructions, program.outputs, program.size, self._completed)
            if self.blocks
            else program
        )

    def extended(self, signals: Floats, parameters: Floats, t0: Floats, *, drawing: bool) -> Floats:
        """The parameters (cases, own) with the derived ones after them, which are NaN where there is no such law."""
        if not self.blocks:
            return parameters
        cases = self._cases(signals, parameters, t0)
        # The series of a panel mostly share their law.
        read = np.hstack([each[:, columns] for each, columns in zip(cases, self._read, strict=True)])
        fresh = np.append(True, (read[1:] != read[:-1]).any(axis=1))
        distinct, count = (cases[0][fresh], cases[1][fresh], cases[2][fresh]), int(fresh.sum())
        with np.errstate(all="ignore"):
            laws = [blocks.law(distinct) for blocks in self.blocks]
            valid = [np.isfinite(cov.sum(axis=(1, 2)))[:, None] for _, cov in laws]
            parts = [np.where(ok, steady, np.nan) for ok, (steady, _) in zip(valid, laws, strict=True)]
            parts += [
                np.where(ok, cov[:, np.tri(cov.shape[1], dtype=bool)], np.nan)
                for ok, (_, cov) in zip(valid, laws, strict=True)
            ]
            parts += [square_root(cov).swapaxes(1, 2) for _, cov in laws if drawing]
        derived = np.hstack([part.reshape(count, -1) for part in parts])
        return np.hstack([cases[1], derived[np.cumsum(fresh) - 1]])

    def pulled_back(self, signals: Floats, extended: Floats, t0: Floats, slopes: Floats) -> Floats:
        """A gradient in the own parameters, from that (cases, width) in the `extended` ones."""
        cases, total = self._cases(signals, extended, t0), slopes[:, : self._own].copy()
        means, covs = self._own, self._own + len(self.entries)
        for blocks in self.blocks:
            count, size, lower = len(blocks.entries), blocks.size, np.tri(blocks.size, dtype=bool)
            mean, cov = slice(means, means + count * size), slice(covs, covs + count * int(lower.sum()))
            means, covs = mean.stop, cov.stop
            P, P_bar = np.zeros((2, len(total) * count, size, size))
            P[:, lower], P_bar[:, lower] = (each[:, cov].reshape(len(P), -1) for each in (extended, slopes))
            P, P_bar = P + (P * ~np.eye(size, dtype=bool)).swapaxes(1, 2), (P_bar + P_bar.swapaxes(1, 2)) / 2
            with np.errstate(all="ignore"):
                total += blocks.pulled_back(cases, extended[:, mean], P, slopes[:, mean], P_bar)
        return total

    def objection(self, signals: Argument, parameters: Argument, t0: float) -> SpecError | None:
        """Why these values give no stationary law, if they do not."""
        case = self._cases(np.array([signals], float), np.array([parameters], float), np.array([t0]))
        with np.errstate(all="ignore"):
            return next((error for blocks in self.blocks for error in _objections(blocks, case)), None)

    def _completed(self, known: Known) -> Known:
        signals, parameters, clock = known
        if len(parameters) > self._own:
            return known
        if any(np.ndim(entry) for entry in (*signals, *parameters, clock[0])):
            # Among many cases, those without a law are just NaN.
            columns = np.array(np.broadcast_arrays(*signals, *parameters, clock[0]), dtype=float).T
            many = self.extended(
                columns[:, : len(signals)], columns[:, len(signals) : -1], columns[:, -1], drawing=True
            )
            return signals, many.T, clock
        case = np.array([signals], float), np.array([parameters], float), np.array([clock[0]], float)
        values = self.extended(*case, drawing=True)[0]
        if np.isnan(values).any() and (error := self.objection(signals, parameters, clock[0])):
            raise error
        return signals, values, clock

    def _cases(self, signals: Floats, parameters: Floats, t0: Floats) -> Cases:
        return (
            signals,
            parameters[:, : self._own],
            np.column_stack([t0, np.full(len(t0), self.equations.model.time.step)]),
        )

    @cached_property
    def _read(self) -> list[Integers]:
        programs = [program for blocks in self.blocks for program in blocks.programs]
        read = [{i for program in programs for i in program.reads(position)} for position in (SIGNAL, PARAMETER, CLOCK)]
        return [np.array(sorted(each), dtype=np.int64) for each in read]

    def _derived(self, first: int, count: int) -> list[Node]:
        return self.equations.graph.argument(PARAMETER, self._own + first + count)[self._own + first :]

    def _mean_with(self, steady: Sequence[Node]) -> list[Node]:
        mean, states = list(self._stated_mean), self.equations.entries()
        for i, value in zip(self.entries, steady, strict=True):
            mean[i] = value if states[i][0].initial is None else mean[i]
        return self.equations.pinned(mean, self.equations.t)


def _objections(blocks: Blocks, case: Cases) -> Iterator[SpecError]:
    names = [state.name for state, _ in blocks.equations.entries()]
    remedy = "Change the parameters, or give it an `initial` and a `variance`, which may be diffuse."
    for block, steady, A, cov in zip(blocks.entries, *blocks.linearised(case), blocks.law(case)[1], strict=True):
        if np.isfinite(cov).all():
            continue
        entry, cause = (
            block[0],
            "its steady state is not finite, or its noise has no valid, finite variance",
        )
        if not blocks.affine and np.isnan(steady).any():
            cause = "no stable steady state was found; an `initial` near one would guide the search"
        elif np.isfinite(A).all():
            roots, modes = np.linalg.eig(A)
            growth = roots.real if blocks.continuous else np.abs(roots)
            worst = int(growth.argmax())
            if growth[worst] >= (-MARGIN * np.abs(roots).max() if blocks.continuous else 1 - 10 * MARGIN):
                moved = np.abs(modes[:, worst])
                entry = block[int(np.argmax(moved > 1e-6 * moved.max()))]
                what, limit = ("real part", 0) if blocks.continuous else ("modulus", 1)
                root = round(growth[worst], 12) + 0.0
                cause = f"its dynamics have a root of {what} {root:.6g}, and all must be below {limit}"
        yield stationary_error(blocks.equations, entry, f"{quote(names[entry])} is not stationary: {cause}. {remedy}")
