"""The sections whose keys are a name for a variance, or two for a covariance."""

from ssm.errors import quote, suggest
from ssm.spec import schema
from ssm.spec.grammar import formulas as uses
from ssm.spec.grammar.expressions import Expression
from ssm.spec.grammar.names import split_names
from ssm.spec.model import (
    Covariances,
)
from ssm.spec.sections.reader import Reader


def read_covariances(reader: Reader, section: str, names: list[str]) -> Covariances:
    entries: dict[tuple[str, str], Expression] = {}
    order = {name: index for index, name in enumerate(names)}
    for key, formula in getattr(reader.spec, section).items():
        path, pair = (section, key), split_names(key)
        if len(pair) > 2:
            raise reader.error(path, "a key is one name, or two with a comma for a covariance.")
        for name in pair:
            if name not in order:
                kind = {"observation_variance": "an observation", "shocks": "a shock"}.get(section, "a state")
                raise reader.error(path, f"{quote(name)} is not {kind}. {suggest(name, names)}")
        pair.sort(key=order.__getitem__)
        if (pair[0], pair[-1]) in entries:
            raise reader.error(path, "this entry is given twice.")
        if isinstance(formula, schema.ShockSection):
            if len(pair) == 2 and formula.model_fields_set != {"variance"}:
                raise reader.error(path, "a covariance is a number or an expression.")
            formula = formula.variance
        allowed = uses.AS_INITIAL if section == "initial_covariance" else uses.ANYTHING
        entries[pair[0], pair[-1]] = reader.read(formula, path, allowed)
    return entries
