"""A parameter's `prior`, such as normal(1, 0.5): reading it, and checking it against `min` and `max`."""

import graphlib
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ssm.errors import quote, suggest
from ssm.spec.document import Document
from ssm.spec.grammar import formulas as uses
from ssm.spec.grammar.expressions import Expression
from ssm.spec.grammar.lowering import Scope
from ssm.spec.grammar.names import split_call
from ssm.spec.placeholders import inside

FAMILIES = {
    "normal": ("mean", "sd"),
    "half_normal": ("sd",),
    "lognormal": ("log_mean", "log_sd"),
    "student_t": ("df", "centre", "scale"),
    "cauchy": ("centre", "scale"),
    "gamma": ("shape", "rate"),
    "inverse_gamma": ("shape", "scale"),
    "beta": ("a", "b"),
    "exponential": ("rate",),
    "uniform": ("low", "high"),
}
SIGNED = frozenset({"mean", "log_mean", "centre", "low", "high"})  # all other arguments must be above zero
_POSITIVE = ("half_normal", "lognormal", "gamma", "inverse_gamma", "exponential")


@dataclass(frozen=True)
class Prior:
    family: str
    arguments: tuple[Expression, ...]
    parents: frozenset[str]  # the estimated parameters that the arguments use
    lower: float  # where it has mass, within `min` and `max`
    upper: float
    typical: float

    def start(self, otherwise: float) -> float:
        """A value for a parameter that has none. Equations may divide by it, so it is not 0."""
        usable = self.typical and not self.parents and self.lower < self.typical < self.upper
        return self.typical if usable else inside(otherwise, self.lower, self.upper)


def support(family: str) -> tuple[float, float]:
    return (0, 1) if family == "beta" else (0 if family in _POSITIVE else -math.inf, math.inf)


def read_prior(
    name: str, text: str, bounds: tuple[float, float], formulas: uses.Formulas, at_values: Scope, estimated: set[str]
) -> Prior:
    path, error = ("parameters", name, "prior"), formulas.document.error
    family, texts = split_call(text)
    if not family:
        raise error(path, f'{quote(text)} is no prior; write one such as "normal(0, 1)", in quotes.')
    if family not in FAMILIES:
        raise error(path, f"there is no prior {quote(family)}. {suggest(family, FAMILIES)}")
    if len(texts) != len(FAMILIES[family]) or any(re.search(r"(?<![<>=!])=(?!=)", each) for each in texts):
        raise error(path, f"expected {family}({', '.join(FAMILIES[family])}), by position, but got {quote(text)}.")
    arguments = tuple(formulas.read(each, path, uses.PARAMETERS) for each in texts)
    parents = [formulas.used([each], uses.PARAMETERS) & estimated for each in arguments]
    values = [math.nan if (value := at_values(each).value) is None else value for each in arguments]
    fixed = {key: value for key, value, used in zip(FAMILIES[family], values, parents, strict=True) if not used}
    for key, value in fixed.items():
        if not math.isfinite(value) or (value <= 0 and key not in SIGNED):
            wanted = "finite" if key in SIGNED else "above zero"
            raise error(path, f"the {key} of {family} must be {wanted}, not {value:g}.")
    low, high = fixed.get("low", support(family)[0]), fixed.get("high", support(family)[1])
    if low >= high:
        raise error(path, f"low ({low:g}) must lie below high ({high:g}).")
    lower, upper = max(low, bounds[0]), min(high, bounds[1])
    if lower >= upper:
        cause = f"this prior lies in [{low:g}, {high:g}], and has no mass in [{bounds[0]:g}, {bounds[1]:g}]"
        raise error(path, f"{cause}, which is the parameter's range. Change the prior, or `min` and `max`.")
    return Prior(family, arguments, frozenset().union(*parents), lower, upper, _typical(family, values))


def in_order(priors: Mapping[str, Prior | None], document: Document) -> list[str]:
    """The names, each after those that its prior uses."""
    parents = {name: sorted(prior.parents) if prior else [] for name, prior in priors.items()}
    try:
        return list(graphlib.TopologicalSorter(parents).static_order())
    except graphlib.CycleError as fault:
        cycle = fault.args[1][::-1]
        cause = f"priors use each other in a cycle: {quote(' -> '.join(cycle), 200)[1:-1]}."
        raise document.error(("parameters", cycle[0], "prior"), cause) from None


def _typical(family: str, values: Sequence[float]) -> float:
    a, b = values[0], values[-1]
    try:
        match family:
            case "student_t":
                return values[1]
            case "lognormal":
                return math.exp(a)
            case "gamma":
                return a / b
            case "inverse_gamma":
                return b / (a + 1)
            case "beta":
                return a / (a + b)
            case "exponential":
                return 1 / a
            case "uniform":
                return (a + b) / 2
    except ArithmeticError:
        return math.nan
    return a
