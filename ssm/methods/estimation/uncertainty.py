"""How well the data determine estimates, from their information matrix.

Everything is judged on that matrix scaled to a unit diagonal, so the parameters' units do not matter.
"""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ssm.arrays import Flags, Floats
from ssm.errors import listing
from ssm.methods.estimation.combinations import Landscape, formulas
from ssm.methods.estimation.likelihood import Surface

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
    f: Surface | None = None,
    plateaus: Mapping[int, Floats] | None = None,
    rough: Sequence[int] = (),
) -> Uncertainty:
    """Invert the information as far as it allows. Entry (i, j) is good to `accuracy` * √(entry ii * entry jj).

    The rows and columns of estimates on a bound are not used, so the other errors are conditional on those.
    A combination is named only if the log-likelihood `f` bears it out. It is a step function of the parameters that
    have `plateaus`, and may jump or bend in the `rough` ones.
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
    within = None if f is None else restricted(f, estimates, free)
    bounds = lower[free], upper[free]
    spectrum = _Spectrum(labels[free], estimates[free], bounds, within, scale, (scaled + scaled.T) / 2, accuracy)
    unidentified = broken | flat | inverted
    for index, (low, high) in (plateaus or {}).items():
        flat[index] = False
        warnings.append(
            f"No error bar for {labels[index]}: the fit is a step function of it. The best step found runs from "
            f"{low:.9g} to {high:.9g}." + (" The other errors hold only if that is the true one." if free.any() else "")
        )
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
    errors = np.sqrt(np.diag(covariance))
    with np.errstate(all="ignore"):
        warnings, notes = warnings + spectrum.not_identified(), spectrum.barely_determined()
    if len(rough):
        notes.append(
            f"The fit may jump or bend wherever {listing(labels[list(rough)])} moves a switch past a row or a step. "
            "The errors describe it only between two such places."
        )
    if (vague := errors > upper - lower).any():
        notes.append(f"Barely determined: the error of {listing(labels[vague])} exceeds the range from min to max.")
    return Uncertainty(errors, covariance, held, unidentified, warnings, notes)


def restricted(f: Surface, x: Floats, free: Flags) -> Surface:
    """f of the free parameters, with the others as in x."""

    def within(points: Floats) -> Floats:
        whole = np.tile(x, (len(points), 1))
        whole[:, free] = points
        return f(whole)

    return within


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

    def __init__(
        self,
        labels: Names,
        estimates: Floats,
        bounds: tuple[Floats, Floats],
        f: Surface | None,
        scale: Floats,
        scaled: Floats,
        accuracy: float,
    ) -> None:
        self.bounds, self.f = bounds, f
        self.labels, self.estimates, self.scale = labels, estimates, scale
        self.values, self.vectors = np.linalg.eigh(scaled)
        noise = accuracy * len(scale)
        self.kept = self.values > noise
        # An eigenvector is only as exact as the noise over the gap to the next eigenvalue.
        self.blur = float(np.clip(10 * noise / self.values[self.kept].min(initial=1), 1e-6, 0.05))
        self.null = np.abs(self.values) <= noise
        self.lost: Flags = np.linalg.norm(self.vectors[:, self.null], axis=1) > self.blur
        self.inverted: Flags = np.linalg.norm(self.vectors[:, self.values < -noise], axis=1) > self.blur
        self.root = scale[:, None] * self.vectors[:, self.kept] / np.sqrt(self.values[self.kept])
        self.covariance: Floats = self.root @ self.root.T

    def not_identified(self) -> list[str]:
        if not self.lost.any():
            return []
        found = self._combinations(self.null, self.lost, self.blur, max(self.blur, 1e-4))
        verb = "determine only" if len(found) == self.lost.sum() - self.null.sum() else "do determine"
        only = f" Near the estimate, the data {verb} {' and '.join(found)}." if found else ""
        return [f"Not identified separately, and so without error bars: {listing(self.labels[self.lost])}.{only}"]

    def barely_determined(self) -> list[str]:
        weak = self.kept & (self.values < _WEAK)
        inflation = np.sqrt((self.vectors[:, weak] ** 2 / self.values[weak]).sum(axis=1))
        among = (inflation > 5) & ~self.lost & ~self.inverted
        if among.sum() < 2:
            return []
        found = self._combinations(weak, among, 0.05, 0.03)
        better = f" Near the estimate, the data do determine {' and '.join(found)}." if found else ""
        return [
            f"Barely determined separately: {listing(self.labels[among])}. Their errors are up to "
            f"{inflation[among].max():,.0f} times what each would be with the others known.{better}"
        ]

    def _combinations(self, which: Flags, among: Flags, blur: float, tolerance: float) -> list[str]:
        """The simplest functions of a few parameters that stay put along these eigenvectors, with their errors."""
        directions, weak = self.vectors[:, which], bool(self.kept[which].any())
        members, rank = np.flatnonzero(among).tolist(), directions.shape[1]
        if self.f is None or not 1 < len(members) <= _MOST_NAMED:
            return []
        sound = self.kept & ~which
        across = self.vectors[:, sound] / np.sqrt(self.values[sound])
        landscape = Landscape(self.f, self.estimates, *self.bounds, self.scale, across)
        points = landscape.ridge(directions, level=not weak)
        if points is None:
            return []
        # Along a weak direction, a formula may drift by its own error for every two errors travelled.
        travelled = (points - self.estimates) / self.scale @ directions * np.sqrt(np.abs(self.values[which]))
        leeway = np.maximum(np.linalg.norm(travelled, axis=1) / 2, 1) * weak
        candidates: list[tuple[float, str, float, Floats]] = []
        smallest: list[set[int]] = []
        for size in range(2, min(len(members), rank + 1) + 1):
            for subset in map(list, itertools.combinations(members, size)):
                left, singular, _ = np.linalg.svd(directions[subset])
                if (size > rank or singular[-1] < blur) and not any(each <= set(subset) for each in smallest):
                    smallest.append(set(subset))
                    x, gradient = self.estimates[subset], np.zeros(len(self.scale))
                    for formula in formulas(x, left[:, -1] / self.scale[subset], tolerance, curved=not weak):
                        gradient[subset] = formula.gradient(x)
                        slack = leeway * np.linalg.norm(gradient @ self.root)
                        if formula.holds(x, points[:, subset], slack):
                            text = formula.text(self.labels[subset].tolist())
                            candidates.append((formula.complexity, text, float(formula.value(x)), gradient))
                            break
        found: list[str] = []
        basis: list[Floats] = []
        for _, text, value, gradient in sorted(candidates, key=lambda each: each[0]):
            unit = gradient * self.scale / np.linalg.norm(gradient * self.scale)
            if len(found) < len(members) - rank and np.linalg.matrix_rank(np.array([*basis, unit]), 0.1) > len(basis):
                basis.append(unit)
                found.append(f"{text} = {value:.4g} ± {np.linalg.norm(gradient @ self.root):.2g}")
        return found
