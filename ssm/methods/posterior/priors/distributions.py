"""The families of priors: their log densities on a graph, and their distribution functions by SciPy."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ssm.arrays import Floats
from ssm.graph.nodes import Node

_SHIFT = 8
_STIRLING = (1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12)


def log_density(family: str, x: Node, arguments: Sequence[Node]) -> Node:
    """Before truncation, for x within the family's support. It is NaN where an argument is invalid."""
    apply = x.graph.apply
    log, (a, *_), b = functools.partial(apply, "log"), arguments, arguments[-1]

    def normal(value: Node, sd: Node) -> Node:
        z = value / sd
        return -0.5 * z * z - log(math.sqrt(math.tau) * sd)

    match family:
        case "normal":
            return normal(x - a, b)
        case "half_normal":
            return normal(x, a) + math.log(2)
        case "lognormal":
            return normal(log(x) - a, b) - log(x)
        case "student_t" | "cauchy":
            df, z = a if family == "student_t" else x.graph.one, (x - arguments[-2]) / b
            constant = _lgamma((df + 1) / 2) - _lgamma(df / 2) - log(math.pi * df) / 2 - log(b)
            return constant - (df + 1) / 2 * apply("log1p", z * z / df)
        case "gamma":
            return a * log(b) - _lgamma(a) + (a - 1) * log(x) - b * x
        case "inverse_gamma":
            return a * log(b) - _lgamma(a) - (a + 1) * log(x) - b / x
        case "beta":
            return _lgamma(a + b) - _lgamma(a) - _lgamma(b) + (a - 1) * log(x) + (b - 1) * apply("log1p", -x)
        case "exponential":
            return log(a) - a * x
    return -log(b - a)


def _lgamma(x: Node) -> Node:
    """Stirling's series (Abramowitz and Stegun, 1964, 6.1.41) at x + 8."""
    log, y = functools.partial(x.graph.apply, "log"), x + _SHIFT
    series = functools.reduce(lambda total, term: total / (y * y) + term, _STIRLING, x.graph.zero)
    return (
        (y - 0.5) * log(y) - y + math.log(math.tau) / 2 + series / y - x.graph.total(log(x + k) for k in range(_SHIFT))
    )


def _law(family: str, arguments: Floats) -> tuple[Any, tuple[Any, ...]]:
    """SciPy's distribution, and its shapes, location and scale."""
    from scipy import stats

    a, b, c = arguments
    with np.errstate(all="ignore"):
        return {
            "normal": (stats.norm, (a, b)),
            "half_normal": (stats.halfnorm, (0, a)),
            "lognormal": (stats.lognorm, (b, 0, np.exp(a))),
            "student_t": (stats.t, (a, b, c)),
            "cauchy": (stats.cauchy, (a, b)),
            "gamma": (stats.gamma, (a, 0, 1 / b)),
            "inverse_gamma": (stats.invgamma, (a, 0, b)),
            "beta": (stats.beta, (a, b)),
            "exponential": (stats.expon, (0, 1 / a)),
            "uniform": (stats.uniform, (a, b - a)),
        }[family]


def mass(family: str, arguments: Floats, lower: float, upper: float) -> Floats:
    """The probability between two bounds. `arguments` is (3, count), of which a family reads the first few."""
    law, given = _law(family, arguments)
    if upper == math.inf:
        return np.asarray(law.sf(lower, *given))
    below = law.cdf(lower, *given)
    # Far in the upper tail, only the survival function keeps its digits.
    above = law.sf(lower, *given) - law.sf(upper, *given)
    return np.asarray(np.where(below < 0.5, law.cdf(upper, *given) - below, above))


def quantile(family: str, arguments: Floats, lower: float, upper: float, p: Floats) -> Floats:
    """Of the distribution cut to these bounds."""
    law, given = _law(family, arguments)
    below, within = law.cdf(lower, *given), mass(family, arguments, lower, upper)
    x = law.ppf(below + p * within, *given)
    if (below > 0.5).any():
        x = np.where(below > 0.5, law.isf(law.sf(lower, *given) - p * within, *given), x)
    return np.asarray(np.where(within > 0, np.clip(x, lower, upper), np.nan))
