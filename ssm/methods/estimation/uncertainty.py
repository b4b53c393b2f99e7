"""How well the data determine estimates, from their information matrix.

Everything is judged on that matrix scaled to a unit diagonal, so the parameters' units do not matter.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from ssm.arrays import Flags, Floats
from ssm.errors import listing

Names = NDArray[np.str_]

_WEAK = 0.005  # an eigenvalue; for two parameters, it is a correlation of 0.995
_MOST_NAMED = 8  # parameters among which combinations are looked for


@dataclass(frozen=True)
class Uncertainty:
    """Errors and covariances are NaN for an estimate that is on a bound or not identified."""

    standard_error: Floats
    covariance: Floats
    on_bound: Flags
    unidentified: Flags
    warnings: list[str]  # sentences on why an error bar is missing
    notes: list[str]  # sentences on what is barely determined


def on_bounds(estimates: Floats, lower: Floats, upper: Floats, curvature: Floats | None = None) -> Flags:
    """Estimates that equal a bound; or, given the information's diagonal, that the data cannot tell from one."""
    distance = np.minimum(estimates - lower, upper - estimates)
    reached: Flags = distance <= 1e-9 * np.abs(estimates)
    if curvature is not None:
        with np.errstate(invalid="ignore"):
            reached |= (curvature > 0) & (distance**2 * curvature <= 1e-8) & (distance <= 1e-6 * (upper - lower))
    return reached


def assess(
    information: Floats,
    estimates: Floats,
    names: Sequence[str],
    lower: Floats,
    upper: Floats,
    accuracy: float = 1e-13,
    on_bound: Flags | None = None,
) -> Uncertainty:
    """Invert the information as far as it allows. Entry (i, j) is good to `accuracy` * √(entry ii * entry jj).

    The rows and columns of estimates on a bound are not used, so the other errors are conditional on those.
    """
    count, labels, diagonal = len(estimates), np.array(names, dtype=str), np.diag(information)
    held = on_bounds(estimates, lower, upper, diagonal) if on_bound is None else on_bound
    warnings = bound_warnings(labels, estimates, lower, upper, held)
    broken = ~held & ~np.isfinite(diagonal)
    usable = ~held & ~broken
    broken |= usable & ~np.isfinite(information[:, usable]).all(axis=1)
    flat, inverted = usable & ~broken & (diagonal == 0), usable & ~broken & (diagonal < 0)
    free = usable & ~broken & (diagonal > 0)
    scale = 1 / np.sqrt(diagonal[free])
    scaled = information[np.ix_(free, free)] * scale[:, None] * scale
    spectrum = _Spectrum(labels[free], estimates[free], scale, (scaled + scaled.T) / 2, accuracy)
    unidentified = broken | flat | inverted
    unidentified[free], inverted[free] = spectrum.lost | spectrum.inverted, spectrum.inverted
    for flags, sentence in (
        (broken, "No error bar for {}: the fit's curvature is not finite there."),
        (flat, "Not identified: changing {} has no effect on the fit."),
        (inverted, "No error bar for {}: the fit curves the wrong way there, so this may not be an optimum."),
    ):
        if flags.any():
            warnings.append(sentence.format(listing(labels[flags])))
    covariance = np.full((count, count), np.nan)
    covariance[np.ix_(free, free)] = spectrum.covariance
    covariance[unidentified] = covariance[:, unidentified] = np.nan
    errors, notes = np.sqrt(np.diag(covariance)), spectrum.barely_determined()
    if (vague := errors > upper - lower).any():
        notes.append(f"Barely determined: the error of {listing(labels[vague])} exceeds the range from min to max.")
    return Uncertainty(errors, covariance, held, unidentified, warnings + spectrum.not_identified(), notes)


def bound_warnings(labels: Names, estimates: Floats, lower: Floats, upper: Floats, held: Flags) -> list[str]:
    places = [
        f"{labels[i]} at its "
        + (f"min, {lower[i]:g}" if abs(x - lower[i]) <= abs(upper[i] - x) else f"max, {upper[i]:g}")
        for i, x in enumerate(estimates)
        if held[i]
    ]
    others = "" if held.all() else " The other errors hold only if that is the true value."
    return [f"On a bound, and so without an error bar: {'; '.join(places)}.{others}"] if places else []


class _Spectrum:
    """The directions in which the scaled information is negative, nil, weak and sound."""

    def __init__(self, labels: Names, estimates: Floats, scale: Floats, scaled: Floats, accuracy: float) -> None:
        self.labels, self.estimates, self.scale = labels, estimates, scale
        self.values, self.vectors = np.linalg.eigh(scaled)
        noise = accuracy * len(scale)
        self.kept = self.values > noise
        # An eigenvector is only as exact as the noise over the gap to the next eigenvalue.
        self.blur = float(np.clip(10 * noise / self.values[self.kept].min(initial=1), 1e-6, 0.05))
        self.null = self.vectors[:, np.abs(self.values) <= noise]
        self.lost: Flags = np.linalg.norm(self.null, axis=1) > self.blur
        self.inverted: Flags = np.linalg.norm(self.vectors[:, self.values < -noise], axis=1) > self.blur
        self.root = scale[:, None] * self.vectors[:, self.kept] / np.sqrt(self.values[self.kept])
        self.covariance: Floats = self.root @ self.root.T

    def not_identified(self) -> list[str]:
        if not self.lost.any():
            return []
        found = self._combinations(self.null, self.lost, self.blur, max(self.blur, 1e-4))
        only = f" Near the estimate, the data determine only {' and '.join(found)}." if found else ""
        return [f"Not identified separately, and so without error bars: {listing(self.labels[self.lost])}.{only}"]

    def barely_determined(self) -> list[str]:
        weak = self.kept & (self.values < _WEAK)
        inflation = np.sqrt((self.vectors[:, weak] ** 2 / self.values[weak]).sum(axis=1))
        among = (inflation > 5) & ~self.lost & ~self.inverted
        if among.sum() < 2:
            return []
        found = self._combinations(self.vectors[:, weak], among, 0.05, 0.03)
        better = f" Near the estimate, the data do determine {' and '.join(found)}." if found else ""
        return [
            f"Barely determined separately: {listing(self.labels[among])}. Their errors are up to "
            f"{inflation[among].max():,.0f} times what each would be with the others known.{better}"
        ]

    def _combinations(self, directions: Floats, among: Flags, blur: float, tolerance: float) -> list[str]:
        """The simplest functions of a few parameters that stay put along these directions, with their errors."""
        members, rank = np.flatnonzero(among).tolist(), directions.shape[1]
        candidates: list[tuple[float, str, float, Floats]] = []
        smallest: list[set[int]] = []
        for size in range(2, min(len(members), rank + 1) + 1) if len(members) <= _MOST_NAMED else ():
            for subset in map(list, itertools.combinations(members, size)):
                left, singular, _ = np.linalg.svd(directions[subset])
                if (size > rank or singular[-1] < blur) and not any(each <= set(subset) for each in smallest):
                    smallest.append(set(subset))
                    weights = left[:, -1] / self.scale[subset]
                    complexity, text, value, slopes = _named(
                        self.labels[subset], self.estimates[subset], weights, tolerance
                    )
                    gradient = np.zeros(len(self.scale))
                    gradient[subset] = slopes
                    candidates.append((complexity, text, value, gradient))
        found: list[str] = []
        basis: list[Floats] = []
        for _, text, value, gradient in sorted(candidates, key=lambda each: each[0]):
            unit = gradient * self.scale / np.linalg.norm(gradient * self.scale)
            if len(found) < len(members) - rank and np.linalg.matrix_rank(np.array([*basis, unit]), 0.1) > len(basis):
                basis.append(unit)
                found.append(f"{text} = {value:.4g} ± {np.linalg.norm(gradient @ self.root):.2g}")
        return found


def _named(labels: Names, x: Floats, weights: Floats, tolerance: float) -> tuple[float, str, float, Floats]:
    """A product of powers or a sum, whichever is simpler, with its gradient along `weights`.

    Returns its complexity, text, value and gradient.
    """
    complexity, factors = _simplest(weights, tolerance)
    if x.all():
        plainness, powers = _simplest(weights * x, tolerance)
        with np.errstate(all="ignore"):
            value = float(np.prod(x**powers))
        if plainness <= complexity and 0 < abs(value) < math.inf:
            terms = [name if abs(p) == 1 else f"{name}^{abs(p):g}" for name, p in zip(labels, powers, strict=True)]
            text = "".join(("*" if p > 0 else "/") + term for term, p in zip(terms, powers, strict=True))
            return plainness, text[1:], value, value * powers / x
    terms = [name if abs(c) == 1 else f"{abs(c):g}*{name}" for name, c in zip(labels, factors, strict=True)]
    text = "".join((" + " if c > 0 else " - ") + term for term, c in zip(terms, factors, strict=True))
    return complexity, text[3:], float(factors @ x), factors


def _simplest(weights: Floats, tolerance: float) -> tuple[float, Floats]:
    """Weights in the same proportion, the first positive, as small integers if they nearly are; and their sum."""
    ratios = weights / np.abs(weights).max() * (1 if weights[0] > 0 else -1)
    fractions = [Fraction(each).limit_denominator(4) for each in ratios.tolist()]
    if all(abs(near - exact) <= tolerance * abs(exact) for near, exact in zip(fractions, ratios.tolist(), strict=True)):
        whole = np.array([float(each * math.lcm(*(f.denominator for f in fractions))) for each in fractions])
        return float(np.abs(whole).sum()), whole
    return math.inf, np.array([float(f"{each:.3g}") for each in ratios])
