"""Local least squares within the search range, by trust-region reflective steps (Branch, Coleman and Li, 1999)."""

from typing import NamedTuple

import numpy as np

from ssm.arrays import Flags, Floats
from ssm.methods.inversion.problem import Objective

_EVALUATIONS = 500
_NEAR = 1e-6  # a share of the search range


class Polished(NamedTuple):
    shares: Floats
    trouble: str = ""  # why this may not be a minimum


class _Steep(Exception):
    """The sensitivities to these parameters are not finite."""


def polish(objective: Objective, start: Floats) -> Polished:
    """The minimum nearest to the start, or the start if that is no worse. One on a bound lies exactly on it."""
    try:
        found = _descend(objective, start, np.ones(len(start), dtype=bool))
        # The method stays strictly inside the bounds, so finish by trying those that it has crept up to.
        if (near := np.minimum(found.shares, 1 - found.shares) < _NEAR).any():
            pinned = _descend(objective, np.where(near, np.rint(found.shares), found.shares), ~near)
            inside, on_bound = objective.costs(np.array([found.shares, pinned.shares]))
            found = pinned if on_bound <= inside * (1 + 1e-12) else found
    except _Steep as fault:
        return Polished(start, f"the sensitivity to {fault} is not finite")
    before, after = objective.costs(np.array([start, found.shares]))
    return found if after <= before * (1 + 1e-12) else Polished(start, found.trouble)


def _descend(objective: Objective, start: Floats, free: Flags) -> Polished:
    from scipy.optimize import least_squares

    def whole(part: Floats) -> Floats:
        shares = start.copy()
        shares[free] = part
        return shares

    # The method's own first point lies this far inside a bound.
    first = np.clip(start[free], 2e-10, 1 - 2e-10)
    size = float(np.linalg.norm(objective.terms(whole(first))))
    if not free.any() or not 0 < size < np.inf:
        return Polished(start)

    def slopes(part: Floats) -> Floats:
        matrix = objective.slopes(whole(part))[:, free]
        if (steep := ~np.isfinite(matrix).all(axis=0)).any():
            raise _Steep(", ".join(np.array(objective.box.names)[free][steep]))
        return matrix / size

    with np.errstate(all="ignore"):
        # Dividing by the first residuals' size makes every tolerance relative.
        result = least_squares(
            lambda part: objective.terms(whole(part)) / size,
            first,
            slopes,
            bounds=(0, 1),
            ftol=1e-15,
            xtol=1e-14,
            gtol=1e-15,
            max_nfev=_EVALUATIONS,
        )
    return Polished(whole(result.x), "" if result.success else f"it had not converged after {_EVALUATIONS} steps")
