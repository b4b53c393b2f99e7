"""Naming the functions of the parameters that stay put along a ridge of the likelihood.

The information matrix gives only the ridge's tangent, which a sum shares with a product. So the ridge is followed far
from the estimate, by a step along it and a maximisation across it (a profile likelihood; Raue and others, 2009), and
a formula is named only if it keeps its value at the points reached.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from scipy.optimize import minimize

from ssm.arrays import Floats
from ssm.methods.estimation.likelihood import Surface

_REACH = 0.7  # how far the ridge is followed, as a share of the estimates
_HALVINGS = 8
_CONSTANT = 1e-3  # a formula may drift by this share of the change in its terms
_EXPONENTS = {1.0: "{}", 2.0: "{}^2", -1.0: "1/{}", 0.5: "sqrt({})"}


@dataclass(frozen=True)
class Landscape:
    """A log-likelihood near its maximum x. Directions are in units of `scale`."""

    f: Surface
    x: Floats
    lower: Floats
    upper: Floats
    scale: Floats  # each parameter's error with the others known
    across: Floats  # columns: the well determined directions, each of unit information

    def ridge(self, directions: Floats, *, level: bool) -> Floats | None:
        """Points on the crest far along each direction, or None. On a `level` ridge they must fit as well as x."""
        span = self.upper - self.lower
        size = np.maximum(np.maximum(np.abs(self.x), self.scale), np.where(np.isfinite(span), 1e-3 * span, 0))
        lengths = _REACH / np.abs(directions * (self.scale / size)[:, None]).max(axis=0)
        moves = list((directions * lengths).T)
        # A formula may hold along each direction alone, as a sum does for a*b + c, and fail between them.
        moves += [(a + b) / 2 for a, b in itertools.pairwise(moves)]
        top, points = float(self.f(self.x[None])[0]), []
        for move in moves:
            ends = [self._follow(sign * move, top, 0.01 if level else math.inf) for sign in (1, -1)]
            if all(end is None for end in ends):
                return None
            points += [end for end in ends if end is not None]
        return np.array(points)

    def _follow(self, move: Floats, top: float, drop: float) -> Floats | None:
        for halving in range(_HALVINGS):
            unit = float(np.abs(move).max()) / 2**halving
            point, loglik = self._crest(self.x + self.scale * move / 2**halving, unit, top)
            # An exact fit has errors of rounding's size, and no search is that exact.
            if top - loglik < max(drop, 1e-11 * unit**2):
                return point
        return None

    def _crest(self, start: Floats, unit: float, top: float) -> tuple[Floats, float]:
        """The best point across the ridge from a start, which lies `unit` from x."""
        count, axes = self.across.shape[1], unit * self.across.T * self.scale

        def heights(z: Floats) -> Floats:
            points = start + z @ axes
            inside = np.clip(points, self.lower, self.upper)
            return np.where((points == inside).all(axis=1), self.f(inside), -np.inf)

        def loss(z: Floats) -> tuple[float, Floats]:
            losses = (top - heights(z + 1e-5 * np.vstack([0 * z, np.eye(count), -np.eye(count)]))) / unit**2
            if not np.isfinite(losses).all():
                return 10 + float(z @ z), 2 * z
            return losses[0], (losses[1 : count + 1] - losses[count + 1 :]) / 2e-5

        z = np.zeros(count)
        if count and np.isfinite(heights(z[None])[0]):
            settings = {"maxfun": 40 + 5 * count, "ftol": 1e-16, "gtol": 1e-8}
            z = minimize(loss, z, jac=True, method="L-BFGS-B", options=settings).x
        return start + z @ axes, float(heights(z[None])[0])


@dataclass(frozen=True)
class Formula:
    """The sum of weights * x^exponents; or, without exponents, the product of x^weights."""

    weights: Floats
    exponents: Floats | None
    complexity: float

    def value(self, x: Floats) -> Floats:
        if self.exponents is None:
            return np.asarray(np.prod(x**self.weights, axis=-1))
        return np.asarray(x**self.exponents @ self.weights)

    def gradient(self, x: Floats) -> Floats:
        if self.exponents is None:
            return self.value(x) * self.weights / x
        return self.weights * self.exponents * x ** (self.exponents - 1)

    def holds(self, x: Floats, points: Floats, slack: Floats) -> bool:
        """Whether its value at the points is that at x, within the slack."""
        terms = np.abs((points - x) * self.gradient(x)).sum(axis=1).max()
        drifts = np.abs(self.value(points) - self.value(x))
        return bool(0 < terms < math.inf and (drifts <= _CONSTANT * terms + slack).all())

    def text(self, names: Sequence[str]) -> str:
        if self.exponents is None:
            powers = zip(names, self.weights, strict=True)
            return "".join(("*" if p > 0 else "/") + a + ("" if abs(p) == 1 else f"^{abs(p):.3g}") for a, p in powers)[
                1:
            ]
        text = ""
        for name, c, p in zip(names, self.weights, self.exponents.tolist(), strict=True):
            factor = "" if abs(c) == 1 else f"{abs(c):.3g}*"
            text += (" + " if c > 0 else " - ") + (
                f"{abs(c):.3g}/{name}" if p < 0 else factor + _EXPONENTS[p].format(name)
            )
        return text[3:]


def formulas(x: Floats, gradient: Floats, tolerance: float, *, curved: bool) -> list[Formula]:
    """Products and sums with about this direction of gradient at x, simplest first. `curved` adds sums of powers."""
    found = [Formula(weights, None, cost) for cost, weights in _roundings(gradient * x, tolerance)]
    found += [Formula(weights, np.ones(len(x)), cost) for cost, weights in _roundings(gradient, tolerance)]
    mixed = itertools.product(_EXPONENTS, repeat=len(x)) if len(x) <= 3 else ([p] * len(x) for p in _EXPONENTS)
    for exponents in map(np.array, mixed if curved else ()):
        # With free weights, one of so many forms would fit by chance.
        for cost, weights in _roundings(gradient / (exponents * x ** (exponents - 1)), tolerance):
            if cost < math.inf:
                found.append(Formula(weights, exponents, cost + (exponents != 1).sum()))
    return sorted(found, key=lambda formula: formula.complexity)


def _roundings(weights: Floats, tolerance: float) -> Iterator[tuple[float, Floats]]:
    """Weights in the same proportion, the first positive: as small integers if they nearly are, and as they are."""
    if not (np.isfinite(weights).all() and weights.all()):
        return
    ratios = weights / np.abs(weights).max() * np.sign(weights[0])
    fractions = [Fraction(each).limit_denominator(4) for each in ratios.tolist()]
    if all(abs(near - exact) <= tolerance * abs(exact) for near, exact in zip(fractions, ratios.tolist(), strict=True)):
        whole = np.array([float(each * math.lcm(*(f.denominator for f in fractions))) for each in fractions])
        yield float(np.abs(whole).sum()), whole
    yield math.inf, ratios
