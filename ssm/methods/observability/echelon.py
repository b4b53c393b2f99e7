"""Gaussian elimination, a row at a time, that tells zero from small without a threshold on size.

A row comes in one copy if it is exact. Otherwise it comes in two, computed to different precisions: an entry
on which they agree is real, however small, and one on which they differ is what rounding left of a zero.
"""

import decimal
from collections.abc import Sequence
from decimal import Decimal

from ssm.methods.observability.arithmetic import Arithmetic, Row
from ssm.methods.observability.points import perturbation

_AGREEMENT = 10  # digits that two copies must share


class Echelon:
    """`arithmetics` has one entry for each copy, the finest last."""

    def __init__(self, arithmetics: Sequence[Arithmetic]) -> None:
        self.arithmetics = arithmetics
        self.basis: dict[int, list[Row]] = {}  # by pivot, whose entry is 1 and is left out
        self.digits_lost = 0  # by the worst pivot

    def copy(self) -> "Echelon":
        twin = Echelon(self.arithmetics)
        twin.basis, twin.digits_lost = dict(self.basis), self.digits_lost
        return twin

    def add(self, copies: Sequence[Row]) -> bool:
        """Take in a row, and tell whether it raised the rank."""
        fine = self.arithmetics[-1]
        with decimal.localcontext(fine.context):
            rests = self._reduced(copies)
            pivot, lost = self._pivot(rests)
            if pivot is None:
                return False
            self.digits_lost = max(self.digits_lost, lost)
            scales = [fine.inverse(rest.pop(pivot)) for rest in rests]
            self.basis[pivot] = [
                {column: fine.tidy(entry * scale) for column, entry in rest.items()}
                for rest, scale in zip(rests, scales, strict=True)
            ]
        return True

    def fixes(self, column: int) -> bool:
        """Whether the rows determine this unknown: whether its unit vector lies in their span."""
        with decimal.localcontext(self.arithmetics[-1].context):
            return self._pivot(self._reduced([{column: 1}] * len(self.arithmetics)))[0] is None

    def _reduced(self, copies: Sequence[Row]) -> list[Row]:
        tidy, rests = self.arithmetics[-1].tidy, [dict(row) for row in copies]
        if len(rests) > 1:
            # Short numbers cancel without rounding, and two copies could then agree on a term that both had lost.
            last_digit = Decimal(10) ** -self.arithmetics[0].context.prec
            for column, entry in rests[0].items():
                rests[0][column] += entry * last_digit * Decimal(perturbation(column, len(self.basis) + 1))
        for pivot, basis_copies in self.basis.items():
            for rest, basis_row in zip(rests, basis_copies, strict=True):
                if factor := tidy(rest.pop(pivot, 0)):
                    for column, entry in basis_row.items():
                        rest[column] = rest.get(column, 0) - factor * entry
        return [{column: tidied for column, entry in rest.items() if (tidied := tidy(entry))} for rest in rests]

    def _pivot(self, rests: Sequence[Row]) -> tuple[int | None, int]:
        """The best known of the entries that are not zero, and the digits that it has lost."""
        if len(rests) == 1:
            return next(iter(rests[0]), None), 0
        digits = self.arithmetics[0].context.prec
        shared = {
            column: Decimal(entry).adjusted() - error.adjusted() if error else digits
            for column, entry in rests[1].items()
            for error in [Decimal(entry - rests[0].get(column, 0))]
        }
        best = max(shared, key=shared.__getitem__, default=None)
        return (None, 0) if best is None or shared[best] < _AGREEMENT else (best, digits - shared[best])
