"""Checking a document's shape, with pydantic's findings put into words."""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from pydantic import ValidationError

from ssm.errors import SpecError, quote, suggest
from ssm.spec.document import Key, KeyPath
from ssm.spec.schema import Section, UnknownKey, options_section

S = TypeVar("S", bound=Section)
Complaint = Callable[[KeyPath, str], SpecError]

_EXPECTED = {
    "bool": "true or false",
    "int": "a whole number",
    "float": "a number",
    "finite": "a finite number",
    "string": "text",
    "list": "a list, such as [a, b]",
    "dict": "a mapping of names to values",
    "model": "a mapping of keys to values",
}


def validated(section: type[S], content: object, complain: Complaint) -> S:
    try:
        return section.model_validate(content)
    except ValidationError as faults:
        errors = faults.errors()
    # An unknown key often explains the rest. Of a union's several complaints, the deepest says most.
    first = _path_in(content, errors[0]["loc"])
    within = [e for e in errors if _path_in(content, e["loc"])[: len(first)] == first]
    error = max(within, key=lambda e: len(_path_in(content, e["loc"])))
    error = next((e for e in errors if isinstance(e.get("ctx", {}).get("error"), UnknownKey)), error)
    path = _path_in(content, error["loc"])
    context, given = error.get("ctx", {}), error["input"]
    if isinstance(unknown := context.get("error"), UnknownKey):
        cause = f"unknown key {quote(unknown.key)}. {suggest(unknown.key, unknown.valid)}"
        raise complain((*path, unknown.key), cause)
    if error["type"] == "missing":
        raise complain(path, f"the key '{error['loc'][-1]}' is missing.")
    if error["type"] == "literal_error":
        choices = [each.strip("'") for each in context["expected"].replace(" or ", ", ").split(", ")]
        choices += ["{dirichlet: 0}"] if path[-1:] == ("boundary",) else []
        raise complain(path, f"{quote(given)} is not a choice. {suggest(given, choices)}")
    if error["type"] == "value_error":
        wanted = str(context["error"])
    elif kind := _EXPECTED.get(error["type"].split("_")[0]):
        wanted = f"expected {kind}"
    else:
        wanted = error["msg"].replace("Input should be", "expected a value")
    raise complain(path, f"{wanted}, but got {'nothing' if given is None else quote(given)}.")


def validated_options(verb: str, given: object, complain: Complaint) -> dict[str, Any]:
    """The options that were given, checked. None stands for the default."""
    section = validated(options_section(verb), given, complain)
    assert isinstance(given, Mapping)
    return {name: getattr(section, name) for name in given}


def _path_in(content: Any, location: tuple[Key, ...]) -> KeyPath:
    """The part of pydantic's location that the user wrote; the rest names union members and bare values."""
    path = []
    for key in location:
        if (isinstance(content, dict) and key in content) or (isinstance(content, list) and type(key) is int):
            path.append(key)
            content = content[key]  # type: ignore[index]
    return tuple(path)
