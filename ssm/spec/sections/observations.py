"""The `observations` section."""

from ssm.spec import schema
from ssm.spec.grammar import formulas as uses
from ssm.spec.grammar.names import split_names
from ssm.spec.model import (
    Observation,
)
from ssm.spec.sections.reader import Reader

_SHAPE_KEYS = {"student-t": "degrees_of_freedom", "negative-binomial": "dispersion"}


def read_observation(reader: Reader, name: str, entry: schema.ObservationSection) -> Observation:
    path, shape = ("observations", name), None
    if not name.isprintable() or len(split_names(name)) > 1 or not name or name != name.strip():
        raise reader.error(path, "an observation's name is one line of text without commas.")
    for distribution, key in _SHAPE_KEYS.items():
        formula = getattr(entry, key)
        if entry.distribution == distribution and formula is None:
            raise reader.error((*path, "distribution"), f"{distribution} needs '{key}'.")
        if formula is not None:
            if entry.distribution != distribution:
                raise reader.error((*path, key), f"this is for 'distribution: {distribution}'.")
            shape = reader.read(formula, (*path, key), uses.ANYTHING)
    if entry.angle and entry.distribution not in ("normal", "student-t"):
        raise reader.error((*path, "angle"), f"an angle cannot be {entry.distribution}.")
    equals = reader.read(entry.equals, (*path, "equals"), uses.IN_OBSERVATIONS)
    # An observation of a bare state is that state, unless it says otherwise.
    same = reader.spec.states.get(str(entry.equals)) or reader.spec.parameters.get(str(entry.equals))
    inherits_angle = getattr(same, "angle", False) and "angle" not in entry.model_fields_set
    angle = entry.angle or (inherits_angle and entry.distribution in ("normal", "student-t"))
    unit = entry.unit or (same.unit if same else "") or ("rad" if angle else "")
    description = entry.description or (same.description if same else "")
    return Observation(name, unit, description, equals, angle, entry.distribution, shape)
