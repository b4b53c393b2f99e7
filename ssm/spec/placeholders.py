"""Values for the parameters that a spec leaves to `fit`, so that the model can be checked before it sees data."""

import math

from ssm.spec.grammar.names import split_names
from ssm.spec.schema import Spec

# Small enough that a row of coefficients is stable and a matrix of covariances valid, yet safe to divide by.
_SMALL = 0.01


def placeholders(spec: Spec) -> dict[str, float]:
    variances = {
        *spec.process_variance.items(),
        *spec.observation_variance.items(),
        *((name, entry.variance) for name, entry in spec.shocks.items()),
        *((name, entry.variance) for name, entry in spec.states.items()),
    }
    sizes = {formula for key, formula in variances if len(split_names(key)) == 1}
    return {
        name: 1.0 if name in sizes or entry.scale == "log" or entry.min == 0 else _SMALL
        for name, entry in spec.parameters.items()
        if entry.value is None
    }


def inside(value: float, lower: float, upper: float) -> float:
    if math.isfinite(upper - lower):
        return value if lower < 0 < value < upper / 2 else lower + (upper - lower) / 2
    if value <= lower:
        return lower + max(3 * abs(lower), 1)
    return value if value < upper else upper - max(3 * abs(upper), 1)
