"""The `parameters` section, and the polynomials of them under `roots`."""

import math

from ssm.errors import quote, suggest
from ssm.spec import schema
from ssm.spec.model import (
    Parameter,
    Polynomial,
)
from ssm.spec.placeholders import inside
from ssm.spec.sections.priors import read_prior
from ssm.spec.sections.reader import Reader


def read_parameter(reader: Reader, name: str, entry: schema.ParameterSection) -> Parameter:
    path, value = ("parameters", name), reader.values[name]
    lower, upper = reader.interval(entry, path)
    prior = None
    if entry.prior is not None:
        bounds = max(lower, 0) if entry.scale == "log" else lower, upper
        prior = read_prior(name, entry.prior, bounds, reader.formulas, reader.at_values, reader.estimated)
    if entry.value is None:
        if not entry.estimated:
            raise reader.error(path, "the key 'value' is missing. Only a parameter to `estimate` may go without.")
        value = inside(value, lower, upper) if prior is None else prior.start(value)
    if not lower <= value <= upper:
        raise reader.error((*path, "value"), f"{value:g} lies outside min and max, [{lower:g}, {upper:g}].")
    if entry.scale == "log" and (value <= 0 or -math.inf < lower < 0):
        raise reader.error((*path, "scale"), "a log scale needs a value above zero, and no negative min.")
    flags = entry.estimated, entry.scale == "log", entry.varies is not None, entry.value is None
    return Parameter(name, entry.unit, entry.description, value, lower, upper, *flags, prior)


def read_polynomials(reader: Reader) -> tuple[Polynomial, ...]:
    polynomials, seen = [], set()
    for key, sign in (("stationary", 1), ("invertible", -1)):
        for index, names in enumerate(getattr(reader.spec.roots, key)):
            for name in names:
                if name in seen or name not in reader.spec.parameters:
                    hint = f"is no parameter. {suggest(name, reader.spec.parameters)}"
                    cause = f"{quote(name)} {'is listed twice.' if name in seen else hint}"
                    raise reader.error(("roots", key, index), cause)
                seen.add(name)
            polynomials.append(Polynomial(tuple(names), sign))
    return tuple(polynomials)
