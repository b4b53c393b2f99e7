"""The observability matrix, one order at a time: for each channel, its gradient in the initial unknowns.

In continuous time the k-th Lie derivative of h is k! times the k-th Taylor coefficient of h(x(t)), so power
series give it without ever writing it down (Sedoglavic, 2002). In discrete time order k is h after k steps.
"""

import decimal
import itertools
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from operator import mul

from ssm.methods.observability.arithmetic import Arithmetic, Number, Row
from ssm.methods.observability.expansion import Expanded, Expansion
from ssm.methods.observability.literals import meant
from ssm.methods.observability.points import Point, perturbation
from ssm.methods.observability.system import AugmentedSystem
from ssm.methods.observability.taylor import Series, Tape

# An unknown's derivative in each initial unknown, as Taylor coefficients with the latest first.
_History = Mapping[int, Sequence[Number]]


class ObservabilityMatrix:
    def __init__(self, system: AugmentedSystem, point: Point, arithmetic: Arithmetic) -> None:
        self.arithmetic = arithmetic
        self._orders: list[list[Row]] = []
        self._source = (_along_flow if system.continuous else _along_map)(system, point, arithmetic)

    def of_order(self, order: int, channels: Sequence[int]) -> list[Row] | None:
        """None where the equations or their derivatives are undefined."""
        with decimal.localcontext(self.arithmetic.context):
            try:
                self._orders += itertools.islice(self._source, max(0, order + 1 - len(self._orders)))
            except ZeroDivisionError:
                return None
        if order >= len(self._orders):
            return None
        rows = [self._orders[order][channel] for channel in channels]
        return rows if all(self.arithmetic.finite(entry) for row in rows for entry in row.values()) else None


def _chained(outer: Expanded, histories: Sequence[_History], arithmetic: Arithmetic) -> Row:
    """The latest coefficient of an expression's gradient in the initial unknowns."""
    row: Row = defaultdict(int)
    for unknown, slope in outer.gradient.items():
        for column, history in histories[unknown].items():
            row[column] += sum(map(mul, slope.terms, history))
    return {column: tidied for column, entry in row.items() if (tidied := arithmetic.tidy(entry))}


def _along_flow(system: AugmentedSystem, point: Point, arithmetic: Arithmetic) -> Iterator[list[Row]]:
    tape, start = Tape(arithmetic), [arithmetic.number(meant(value)) for value in point]

    def unknown(i: int) -> Series:
        if system.dynamics[i].value == 0:
            return tape.series(start[i])
        return tape.series(start[i], lambda k: tape.over(expansion.dynamics[i].series[k - 1], k))

    def signal(i: int) -> Series:
        return tape.series(start[i], lambda k: start[i] * arithmetic.number(meant(perturbation(i, k))))

    variables = [(unknown if i < system.n else signal)(i) for i in range(len(start) - 1)]
    expansion: Expansion = Expansion(system, tape, [*variables, tape.series(start[-1], lambda k: int(k == 1))])
    histories: list[dict[int, list[Number]]] = [{i: [1]} for i in range(system.n)]
    while True:
        direct = [{column: terms[0] for column, terms in history.items() if terms[0]} for history in histories]
        yield [_chained(each, histories, arithmetic) for each in expansion.observations] + direct
        rates = [_chained(each, histories, arithmetic) for each in expansion.dynamics]
        tape.extend()
        share = arithmetic.inverse(tape.order)
        for history, rate in zip(histories, rates, strict=True):
            for column in history | rate:
                history.setdefault(column, []).insert(0, arithmetic.tidy(rate.get(column, 0) * share))


def _along_map(system: AugmentedSystem, point: Point, arithmetic: Arithmetic) -> Iterator[list[Row]]:
    start, n = [arithmetic.number(meant(value)) for value in point], system.n
    state, step = start[:n], arithmetic.number(meant(system.model.time.step))
    direct: list[Row] = [{i: 1} for i in range(n)]
    for k in itertools.count():
        tape = Tape(arithmetic)
        signals = [start[i] * arithmetic.number(meant(perturbation(i, k))) for i in range(n, len(start) - 1)]
        expansion = Expansion(system, tape, [tape.series(value) for value in (*state, *signals, start[-1] + k * step)])
        histories = [{column: (entry,) for column, entry in row.items()} for row in direct]
        yield [_chained(each, histories, arithmetic) for each in expansion.observations] + direct
        direct = [_chained(each, histories, arithmetic) for each in expansion.dynamics]
        state = [each.series.value for each in expansion.dynamics]
