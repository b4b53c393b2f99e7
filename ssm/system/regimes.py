"""The Markov chain of a model's regimes. Several sets make one chain over all their combinations:

    P[i, j] = Π over the sets c of P_c[i_c, j_c], evaluated in regime i

The first probabilities solve π P = π, with each row of a set that states its `initial` replaced by that.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ssm.arrays import Floats
from ssm.errors import SpecError
from ssm.graph.derivatives import adjoints
from ssm.graph.nodes import Node, substituted
from ssm.graph.numeric import Argument, numeric
from ssm.graph.program import Program
from ssm.spec.grammar.expressions import Expression
from ssm.spec.sections.regimes import TOLERANCE, indicator_values, joint_regimes
from ssm.system.equations import CLOCK, EXTRA, SIGNAL, Equations
from ssm.system.start import Start
from ssm.system.start.lyapunov import solved


class Regimes:
    """A model's other programs take the regime as their last own parameters, which are its `indicators`."""

    def __init__(self, equations: Equations, start: Start) -> None:
        self.equations, self.start, model = equations, start, equations.model
        self.members = joint_regimes(model)
        self.count = len(self.members)
        self.indicators = np.array([indicator_values(model, each) for each in self.members])  # (regimes, indicators)
        self.positions = slice(len(model.parameters) - len(model.indicators), len(model.parameters))

    @cached_property
    def transition(self) -> Program:
        """P (regimes, regimes) for one step, by rows, then 1 if it is no matrix of probabilities."""
        return Program.of(self._moves)

    @cached_property
    def transition_adjoint(self) -> Program:
        """From the adjoints of log P, as the extra argument, to the parameters'. They are NaN at a bound of P."""
        return self._adjoint(self._moves)

    @cached_property
    def varying(self) -> bool:
        """Whether P changes from step to step."""
        return bool(self.transition.reads(SIGNAL) or self.transition.reads(CLOCK))

    @property
    def reads_data(self) -> bool:
        return bool(self.transition.reads(SIGNAL) or 0 in self.transition.reads(CLOCK))

    def first(self, signals: Floats, parameters: Floats, t0: Floats) -> Floats:
        """The probabilities (cases, regimes) at the start. They are NaN where there is no single stationary law."""
        size, clock = self.count, (t0, self.equations.model.time.step)
        result = numeric(self._starting).over(len(t0), (), signals.T, parameters.T, clock).T
        P, identity = np.where(result[:, -1:], 0, result[:, :-1]).reshape(-1, size, size), np.eye(size)
        reaches = np.maximum(P > 0, identity)
        for _ in range(math.ceil(math.log2(size))):
            reaches = np.minimum(reaches @ reaches, 1)
        recurrent = reaches.all(axis=1)
        # The moves alone keep their digits when staying is nearly certain.
        flows = P * (1 - identity)
        flows = (flows - identity * flows.sum(axis=2, keepdims=True)).swapaxes(1, 2)
        flows[:, -1] = 1
        with np.errstate(all="ignore"):
            law = solved(flows, np.broadcast_to(identity[:, -1:], (len(P), size, 1)))[:, :, 0]
            law = np.maximum(law, 0) * recurrent
            return np.asarray(law / law.sum(axis=1, keepdims=True))

    def in_each(self, parameters: Floats) -> Floats:
        """Parameters (..., own) as (regimes, ..., own)."""
        each = np.repeat(parameters[..., None, :], self.count, axis=-2)
        each[..., self.positions] = self.indicators
        return np.moveaxis(each, -2, 0)

    def extended(self, signals: Floats, parameters: Floats, t0: Floats, *, drawing: bool) -> Floats:
        """For each case, its parameters in each regime, derived ones included, and then the first probabilities."""
        each = self.in_each(parameters)
        flat = np.tile(signals, (self.count, 1)), each.reshape(-1, each.shape[2]), np.tile(t0, self.count)
        blocks = self.start.extended(*flat, drawing=drawing).reshape(self.count, len(t0), -1)
        first = self.first(signals, parameters, t0)
        # A regime that cannot come first needs no stationary law.
        unused = (first.T == 0)[:, :, None] & np.isnan(blocks)
        return np.hstack([*np.where(unused, 0, blocks), first])

    def pulled_back(self, signals: Floats, extended: Floats, t0: Floats, slopes: Floats) -> Floats:
        """A gradient in the own parameters, from that in the `extended` ones and the first probabilities' logarithms.

        The stationary law π moves by π dP (I - P + 1 π)⁻¹ (Schweitzer, 1968).
        """
        size, first, clock = self.count, extended[:, -self.count :], (t0, self.equations.model.time.step)
        known = (), signals.T, extended[:, : len(self.equations.parameter)].T, clock
        P = numeric(self._starting).over(len(t0), *known)[:-1].T.reshape(-1, size, size)
        with np.errstate(all="ignore"):
            first_bar = np.where(first > 0, slopes[:, -size:] / first, 0)
            reached = solved(np.eye(size) - P + first[:, None], first_bar[:, :, None])
            given = (first[:, :, None] * P * reached.swapaxes(1, 2)).reshape(len(P), -1)
            total: Floats = numeric(self._starting_adjoint).over(len(t0), *known, given.T).T.copy()
        for block, own in zip(*(np.hsplit(each[:, :-size], size) for each in (extended, slopes)), strict=True):
            total += self.start.pulled_back(signals, block, t0, own)
        return total

    def objection(self, signals: Argument, parameters: Argument, t0: float) -> SpecError | None:
        """Why these values give no start, if they do not."""
        model, values = self.equations.model, np.array([parameters], float)
        first = self.first(np.array([signals], float), values, np.array([t0]))[0]
        if np.isnan(first).any():
            invalid = numeric(self._starting)((), signals, parameters, (t0, model.time.step))[-1]
            chain = next((each for each in model.regimes if not each.initial), model.regimes[0])
            cause = (
                "at the start, some probabilities lie outside [0, 1] or do not sum to 1. Check their inputs."
                if invalid
                else "some regimes never lead to each other, so there is no one stationary law. Give `initial`."
            )
            return model.document.error(("regimes", chain.name, "transition"), cause)
        for regime in np.flatnonzero(first):
            values[0, self.positions] = self.indicators[regime]
            if error := self.start.objection(signals, values[0], t0):
                return SpecError(f"{error} (This is in the regime {self.label(int(regime))}.)")
        return None

    def label(self, regime: int) -> str:
        pairs = zip(self.equations.model.regimes, self.members[regime], strict=True)
        return ",".join(chain.members[i] for chain, i in pairs if not chain.lagged)

    def steady(self, label: str) -> tuple[int, ...]:
        """The members of the regime with this label, once it has held for as long as any lag reaches back."""
        chains = self.equations.model.regimes
        members = dict(
            zip(
                (chain.name for chain in chains),
                self.members[self.shown[:, self.labels.index(label)].argmax()],
                strict=True,
            )
        )
        for chain in chains:
            members[chain.name] = members[chain.lagged or chain.name]
        return tuple(members.values())

    @cached_property
    def labels(self) -> list[str]:
        """The regimes that results show, which leave out the lags."""
        return list(dict.fromkeys(map(self.label, range(self.count))))

    @cached_property
    def shown(self) -> Floats:
        """(regimes, labels): 1 where a regime has that label."""
        return np.eye(len(self.labels))[[self.labels.index(self.label(k)) for k in range(self.count)]]

    @cached_property
    def _starting(self) -> Program:
        return Program.of(self._first_moves)

    @cached_property
    def _starting_adjoint(self) -> Program:
        return self._adjoint(self._first_moves)

    @cached_property
    def _moves(self) -> list[Node]:
        return self._matrix([chain.transition for chain in self.equations.model.regimes])

    @cached_property
    def _first_moves(self) -> list[Node]:
        chains = self.equations.model.regimes
        return self._matrix([[c.initial] * len(c.members) if c.initial else c.transition for c in chains])

    def _adjoint(self, matrix: list[Node]) -> Program:
        seeds = zip(matrix, self.equations.graph.argument(EXTRA, self.count**2), strict=False)
        return Program.of(adjoints([(P, given / P) for P, given in seeds if P.value is None], self.equations.parameter))

    def _matrix(self, matrices: Sequence[Sequence[Sequence[Expression]]]) -> list[Node]:
        equations, graph = self.equations, self.equations.graph
        scope, flags = equations.scope(None, equations.t), equations.parameter[self.positions]
        lowered = [[[scope(entry) for entry in row] for row in matrix] for matrix in matrices]
        outputs: list[Node] = []
        valid = graph.one
        for members, values in zip(self.members, self.indicators, strict=True):
            held, joint = dict(zip(flags, map(graph.constant, values), strict=True)), [graph.one]
            for matrix, i in zip(lowered, members, strict=True):
                row = substituted(matrix[i], held)
                for margin in (*row, -graph.apply("abs", graph.total(row) - 1)):
                    valid = valid * graph.apply("le", -TOLERANCE, margin)
                joint = [a * graph.apply("max", b, 0) for a in joint for b in row]
            outputs += joint
        return [*outputs, 1 - valid]
