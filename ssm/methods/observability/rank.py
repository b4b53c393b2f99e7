"""The rank at one point, for any choice of channels, to whatever order and precision it takes."""

from collections.abc import Sequence
from dataclasses import dataclass

from ssm.errors import SolverError, SpecError, quote
from ssm.methods.observability import points
from ssm.methods.observability.arithmetic import Arithmetic, Decimals, PrimeField
from ssm.methods.observability.echelon import Echelon
from ssm.methods.observability.matrix import ObservabilityMatrix
from ssm.methods.observability.survey import Survey
from ssm.methods.observability.system import AugmentedSystem
from ssm.methods.observability.wording import formula

MOST_DIGITS = 4000
_FINER = 19  # the digits by which the second copy of a row is more precise


class PathEnded(SolverError):
    """The map could not be followed for as many steps as the rank needs."""


@dataclass(frozen=True)
class RowSpace:
    """What the rows of the observability matrix span."""

    rank: int
    order: int  # the lowest that gives this rank
    tried: int  # the highest order looked at
    echelon: Echelon
    reached: set[int]  # the unknowns with a path to the channels

    def fixes(self, columns: Sequence[int]) -> bool:
        if not self.reached.issuperset(columns):
            return False
        return self.rank == len(self.reached) or all(map(self.echelon.fixes, columns))


class RankTest:
    """With `residues`, functions are taken to obey no identity; by default only ratios of polynomials use them."""

    def __init__(self, system: AugmentedSystem, side: points.Side | None = None, *, residues: bool = False) -> None:
        self.system, self.point = system, points.first_point(system)
        self.patience = _patience(system)
        self.exact = residues or system.rational
        self.survey = Survey()
        if not self.exact:
            self.point = points.search(system, self.point, 1 if system.continuous else system.n + 1, side)
            self.survey = points.survey(system, self.point, 1 if system.continuous else 2 * system.n + self.patience)
            if not self.survey.times:
                raise self._undefined()
        self._use(self._digits_needed(lost=system.n))

    def find(self, channels: tuple[int, ...], beside: tuple[int, ...] = ()) -> RowSpace:
        """The rank of these channels, together with those `beside`, whose elimination is shared between calls."""
        while True:
            if beside and beside not in self._bases:
                self._bases[beside] = self.find(beside)
            span = self._eliminate(channels, self._bases.get(beside))
            needed = self._digits_needed(span.echelon.digits_lost)
            if self.exact or needed <= self.digits:
                return span
            self._use(max(needed, self.digits * 3 // 2))

    def _digits_needed(self, lost: int) -> int:
        """Enough that a pivot far smaller than any met so far would still stand out from rounding."""
        return 40 + 2 * lost + 2 * self.patience + 3 * round(self.survey.spread)

    def _use(self, digits: int) -> None:
        if digits > MOST_DIGITS and not self.exact:
            raise SolverError(
                f"{MOST_DIGITS:,} digits cannot settle the rank of this model. "
                "Give its states initial values of a typical size, or test a point with `at`."
            )
        self.digits = digits
        self._arithmetics: list[Arithmetic] = (
            [PrimeField()] if self.exact else [Decimals(digits), Decimals(digits + _FINER)]
        )
        self._rows = [ObservabilityMatrix(self.system, self.point, each) for each in self._arithmetics]
        self._bases: dict[tuple[int, ...], RowSpace] = {}

    def _eliminate(self, channels: tuple[int, ...], base: RowSpace | None) -> RowSpace:
        echelon = base.echelon.copy() if base else Echelon(self._arithmetics)
        reached = self.system.reaching(channels) | (base.reached if base else set())
        order = grew = -1
        while len(echelon.basis) < len(reached) and order - grew < self.patience:
            surveyed = self.exact or self.system.continuous or order + 1 < self.survey.times
            copies = [rows.of_order(order + 1, channels) if surveyed else None for rows in self._rows]
            if any(each is None for each in copies):
                if order < 0 or self.system.continuous:
                    raise self._undefined()
                if order == grew:
                    raise PathEnded(self._path_ended(order))
                break
            order += 1
            for row in zip(*filter(None, copies), strict=True):
                if len(echelon.basis) < len(reached) and echelon.add(row):
                    grew = order
        return RowSpace(len(echelon.basis), max(grew, 0), max(order, 0), echelon, reached)

    def _culprit(self) -> str:
        found = self.survey if self.survey.faults else points.survey(self.system, self.point, 1)
        return quote(formula(self.system, next(iter(found.faults)))) if found.faults else ""

    def _undefined(self) -> SpecError:
        culprit = self._culprit()
        cause = f"{culprit} is undefined or out of range" if culprit else "the equations have no derivative"
        if self.system.given:
            return SpecError(f"{cause} at the point that `at` gives. Choose other values.")
        return SpecError(
            f"{self.system.model.document.origin}: {cause} at every point tried. Check the parameters' values, "
            "and give the states initial values at which the equations hold."
        )

    def _path_ended(self, order: int) -> str:
        return (
            f"the rank was still growing when, after {order + 1} steps, {self._culprit() or 'a derivative'} became "
            "undefined or out of range. Give initial values, or values in `at`, from which the model runs for longer."
        )


def _patience(system: AugmentedSystem) -> int:
    """How many orders in a row must add nothing before the rank is taken as final.

    At a generic point of a flow one is proof, since the derivative of a dependence is a dependence. A map may
    lead onto special points, and at a special point a rank can rest and then grow again.
    """
    if system.given:
        return system.n + 24
    return 1 if system.continuous else min(system.n, 12) + 4
