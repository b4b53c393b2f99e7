"""A chain of the No-U-Turn sampler, in the coordinates in which Laplace's approximation is standard normal."""

from collections.abc import Callable, Sequence

import numpy as np

from ssm.arrays import Flags, Floats
from ssm.methods.filtering.backend import Gradient
from ssm.methods.posterior.density import Density
from ssm.methods.posterior.start import Start
from ssm.registry import load_backend

FEWEST_WARMUP = 20
_STEP = 1e-4  # of differences, in standard deviations


def sample(
    density: Density,
    gradient: Gradient | None,
    group: int,
    start: Start,
    seed: Sequence[int],
    warmup: int,
    draws: int,
    report: Callable[[float], None],
) -> tuple[Floats, Flags]:
    """Points (draws, size), and which of them diverged."""
    exact = density.with_gradient(gradient, group) if gradient else None
    centre, factor, diagonal = start.centre, start.factor, start.factor.ndim == 1

    def natural(z: Floats) -> Floats:
        return np.asarray(centre + (z * factor if diagonal else z @ factor.T))

    def by_differences(z: Floats) -> tuple[float, Floats]:
        """An error in a gradient costs speed, and leaves the draws exact."""
        points = natural(z + _STEP * np.vstack([0 * z, np.eye(len(z)), -np.eye(len(z))]))
        heights = density.terms(points, np.full(len(points), group)).sum(axis=1)
        if np.isinf(heights[0]):
            return -np.inf, 0 * z
        up, down = np.where(np.isinf(heights[1:]), heights[0], heights[1:]).reshape(2, -1)
        return heights[0], (up - down) / (2 * _STEP)

    def whitened(z: Floats) -> tuple[float, Floats]:
        if exact is None:
            return by_differences(z)
        height, slope = exact(centre + (factor * z if diagonal else factor.dot(z)))
        slope = slope * factor if diagonal else slope.dot(factor)
        return (height, slope) if slope.dot(slope) < np.inf else by_differences(z)

    first = (start.point - centre) / factor if diagonal else np.linalg.solve(factor, start.point - centre)
    number = int(np.random.default_rng(seed).integers(2**62))
    backend = load_backend("nutpie", "sample_chain", "sample")
    z, diverging = backend.sample_chain(
        np.errstate(all="ignore")(whitened),
        first,
        number,
        warmup,
        draws,
        cautious=density.prior.is_parent.any(),
        report=report,
    )
    return natural(z), diverging
