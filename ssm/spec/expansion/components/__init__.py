"""The `components` section: each entry becomes states, shocks and parameters."""

from ssm.errors import quote
from ssm.spec import schema
from ssm.spec.expansion.components import arima, structural
from ssm.spec.expansion.components.component import Component
from ssm.spec.expansion.draft import Draft
from ssm.spec.grammar.names import split_index
from ssm.spec.validation import validated

# Each kind's equations, and the keys that it takes besides `variance`.
_KINDS = {
    "level": (structural.level, ()),
    "trend": (structural.trend, ("slope_variance", "damping")),
    "seasonal": (structural.seasonal, ("period", "harmonics")),
    "cycle": (structural.cycle, ("period", "damping")),
    "arima": (arima.arima, ("order", "seasonal")),
}


def expand_components(draft: Draft) -> None:
    declared = draft.declared()
    for name, entry in draft.section("components").items():
        _expand(draft, name, entry, declared)
    if isinstance(draft.content.get("components"), dict):
        del draft.content["components"]


def _expand(draft: Draft, name: str, entry: object, declared: dict[str, str]) -> None:
    path, long = ("components", name), isinstance(entry, dict)
    if not split_index(name)[0].isidentifier():
        raise draft.error(path, f"{quote(name)} is no name: use letters, digits and underscores.")
    if declared[name] != "components" or name in draft.section("dynamics"):
        other = "dynamics" if declared[name] == "components" else declared[name]
        raise draft.error(path, f"{quote(name)} is also under `{other}`; a component brings its own equations.")
    keys = validated(
        schema.ComponentSection,
        entry if long else {"kind": entry},
        lambda within, cause: draft.error((*path, *within) if long else path, cause),
    )
    equations, own = _KINDS[keys.kind]
    for key in sorted(keys.model_fields_set - {"kind", "unit", "description", "variance", *own}):
        raise draft.error((*path, key), f"'kind: {keys.kind}' takes only {', '.join(['variance', *own])}.")
    equations(Component(draft, name, keys, declared))
