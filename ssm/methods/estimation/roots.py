"""Keeping a lag polynomial's roots outside the unit circle: stationary for an AR part, invertible for an MA part.

The roots of 1 - a[1] z - ... - a[p] z^p lie outside just when its partial autocorrelations r lie within (-1, 1)
(Barndorff-Nielsen and Schou, 1973). So the search runs over r, in a box, and the Durbin-Levinson recursion

    a[1..k] = (a[1..k-1] - r[k] * reversed(a[1..k-1]), r[k])

gives the coefficients. Where some are fixed or bounded that map is of no use, and points outside are refused instead.
"""

import dataclasses
from collections.abc import Sequence

import numpy as np

from ssm.arrays import Flags, Floats, Integers
from ssm.methods.estimation.likelihood import Differentiable, Surface, Unknowns

# An AR part has no stationary law on the circle itself. An MA part's maximum is often just there.
_LIMITS = {1: 1 - 1e-7, -1: 1.0}


def coefficients(partials: Floats) -> Floats:
    a = partials.copy()
    for k in range(1, a.shape[-1]):
        a[..., :k] = a[..., :k] - a[..., k, None] * a[..., k - 1 :: -1]
    return a


def _slopes(partials: Floats) -> Floats:
    """Of the coefficients, by partial. The map is linear in each partial alone, so a unit difference is exact."""
    return coefficients(partials[..., None, :] + np.eye(partials.shape[-1])) - coefficients(partials)[..., None, :]


def partial_autocorrelations(a: Floats) -> Floats:
    r = a.copy()
    with np.errstate(all="ignore"):
        for k in range(r.shape[-1] - 1, 0, -1):
            last = r[..., k, None]
            r[..., :k] = (r[..., :k] + last * r[..., k - 1 :: -1]) / (1 - last**2)
    return r


class Coordinates:
    """Those of the search. `polynomials` holds each one's positions among all the parameters, and its sign."""

    def __init__(self, unknowns: Unknowns, polynomials: Sequence[tuple[Integers, int]], values: Floats) -> None:
        self._positions, self._values = unknowns.positions, values
        self._mapped: list[tuple[Integers, int]] = []
        self._walled: list[tuple[Integers, int]] = []
        start, lower, upper = unknowns.start.copy(), unknowns.lower.copy(), unknowns.upper.copy()
        for positions, sign in polynomials:
            own = np.array([i for p in positions for i in np.flatnonzero(unknowns.positions == p)], dtype=np.int64)
            # A start outside is drawn in, which moves all the roots outward alike.
            for _ in range(400 if len(own) else 0):
                if inside := self._inside(start[None], positions, sign, 0.9999)[0]:
                    break
                powers = 1 + np.flatnonzero(np.isin(positions, unknowns.positions))
                start[own] = np.clip(start[own] * 0.95**powers, lower[own], upper[own])
            if not len(own) or not inside:
                start[own] = unknowns.start[own]
            elif len(own) == len(positions) and (len(own) == 1 or np.isinf([lower[own], upper[own]]).all()):
                self._mapped.append((own, sign))
                lower[own], upper[own] = np.maximum(lower[own], -_LIMITS[sign]), np.minimum(upper[own], _LIMITS[sign])
                start[own] = sign * partial_autocorrelations(sign * start[own])
            else:
                self._walled.append((positions, sign))
        self.unknowns = dataclasses.replace(unknowns, start=start, lower=lower, upper=upper)

    def _inside(self, points: Floats, positions: Integers, sign: int, limit: float = 1) -> Flags:
        every = np.tile(self._values, (len(points), 1))
        every[:, self._positions] = points
        return np.asarray((np.abs(partial_autocorrelations(sign * every[:, positions])) <= limit).all(axis=1))

    def natural(self, points: Floats) -> Floats:
        points = points.copy()
        for own, sign in self._mapped:
            points[..., own] = sign * coefficients(sign * points[..., own])
        return points

    def surface(self, f: Surface) -> Surface:
        def within(points: Floats, logliks: Floats) -> Floats:
            inside = [self._inside(points, positions, sign) for positions, sign in self._walled]
            return np.where(np.all(inside, axis=0), logliks, -np.inf)

        def values(points: Floats) -> Floats:
            return within(natural := self.natural(points), f(natural))

        def with_gradients(points: Floats) -> tuple[Floats, Floats]:
            assert isinstance(f, Differentiable)
            logliks, gradients = f.with_gradients(natural := self.natural(points))
            for own, sign in self._mapped:
                gradients[:, own] = (_slopes(sign * points[:, own]) @ gradients[:, own, None])[:, :, 0]
            return within(natural, logliks), gradients

        if not self._walled and all(len(own) == 1 for own, _ in self._mapped):
            return f
        return Differentiable(values, with_gradients) if isinstance(f, Differentiable) else values

    def on_circle(self, point: Floats) -> Flags:
        """The coefficients of each polynomial that has a root on the unit circle."""
        flags = np.zeros(len(point), dtype=bool)
        for own, sign in self._mapped:
            flags[own] = (np.abs(point[own]) == _LIMITS[sign]).any()
        return flags

    def natural_information(self, point: Floats, information: Floats) -> Floats:
        """At a maximum, where the gradient is zero, it changes coordinates as a tensor does."""
        information, edge = information.copy(), self.on_circle(point)
        for own, sign in (each for each in self._mapped if len(each[0]) > 1 and not edge[each[0]].any()):
            inverse = np.linalg.inv(_slopes(sign * point[own]))
            information[own] = inverse @ information[own]
            information[:, own] = information[:, own] @ inverse.T
        return information
