"""The text of a flag as the value of its option."""

import json
import re
from collections.abc import Iterable, Sequence

from ssm.errors import SpecError, quote
from ssm.options import VERBS, Option, options_of
from ssm.spec.grammar.names import split_names

_SWITCHES = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


def spellings(name: str) -> list[str]:
    """A flag has hyphens, and also takes the spec's underscores."""
    return list(dict.fromkeys([name.replace("_", "-"), name]))


def with_switches(arguments: Sequence[str]) -> list[str]:
    """Turn `--smooth false` and `--smooth=false`, as a spec would put it, into `--no-smooth`."""
    if not arguments or arguments[0] not in VERBS:
        return list(arguments)
    switches = {
        f"--{word}": option.default
        for name, (kind, option) in options_of(arguments[0]).items()
        if kind is bool
        for word in spellings(name)
    }
    result: list[str] = []
    for argument in arguments:
        flag, equals, value = argument.partition("=")
        for word in [flag, value] if equals and flag in switches else [argument]:
            if result and result[-1] in switches and word.lower() in (*_SWITCHES, "none"):
                on = _SWITCHES.get(word.lower(), switches[result[-1]])
                result[-1] = result[-1] if on else f"--no-{result[-1][2:]}"
            else:
                result.append(word)
    return result


def flag_value(name: str, kind: object, option: Option, text: str) -> object:
    """Text is left for the option's own type to convert, except where it may be a number or a date."""
    if text.strip().lower() == "none":
        return None
    inner = text.strip()[1:].removesuffix("]") if text.strip().startswith("[") else text
    items = [item for item in split_names(inner) if item]
    if option.shape == "list":
        return items
    if option.shape == "one or list":
        return [_number(item) for item in items] if "," in text or "[" in text else _number(text)
    if option.shape == "mapping":
        return "steady" if name == "about" and text.strip() == "steady" else pairs(name, [text])
    if option.shape == "matrix":
        try:
            return json.loads(re.sub(r"(?<![\d])\.(?=\d)", "0.", re.sub(r"(?<=\d)\.(?!\d)", ".0", text)))
        except (ValueError, RecursionError):
            raise SpecError(f"--{name}: expected a matrix such as [[1,0],[0,1]], but got {quote(text)}.") from None
    return _number(text) if kind in (int, int | None) else text


def parameter_values(texts: Iterable[str], flag: str = "set") -> dict[str, object]:
    """Numbers, or else expressions of numbers such as 1/3. A family may take a list."""
    return {name: _list(name, text) if text[0] == "[" else _number(text) for name, text in pairs(flag, texts).items()}


def _list(name: str, text: str) -> object:
    from ssm.spec.yaml_text import read_yaml

    return read_yaml(f"value: {text}", f"the value of {quote(name)}").content["value"]


def pairs(flag: str, texts: Iterable[str]) -> dict[str, str]:
    """The entries of flags such as `--set a=1 --set b=2,c=3`."""
    entries = {}
    for text in texts:
        for entry in re.split(r",(?=(?:[^,=()\[\]]|\[[^\[\]=]*\])+=(?!=))", text):
            name, equals, value = (part.strip() for part in entry.partition("="))
            if not (name and equals and value):
                raise SpecError(f"--{flag}: expected NAME=VALUE, but got {quote(entry)}.")
            entries[name] = value
    return entries


def choices(texts: Iterable[str]) -> dict[str, object]:
    """The rows that `--where` flags choose. A comma between values, with no space after it, makes a list."""
    chosen: dict[str, list[str]] = {}
    for text in texts:
        for column, values in pairs("where", [text]).items():
            chosen.setdefault(column, []).extend(re.split(r",(?=\S)", values))
    return {c: None if values == ["none"] else values if len(values) > 1 else values[0] for c, values in chosen.items()}


def _number(text: str) -> object:
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return text.strip()
