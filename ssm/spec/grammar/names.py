"""Names with an index, such as `flow[north,south]`, whose commas do not part one name from the next."""

import re

_INDEXED = re.compile(r"([^\[\],]+)\[([^\[\]`]+)\]")
_UP_TO_COMMA = re.compile(r"(?:\[[^\[\]]*\]|[^,])*")


def split_names(text: str) -> list[str]:
    """The parts of a text between the commas that lie outside square brackets."""
    names, at = [], 0
    while at <= len(text) and (match := _UP_TO_COMMA.match(text, at)):
        names.append(match[0].strip())
        at = match.end() + 1
    return names


def split_index(name: str) -> tuple[str, tuple[str, ...]]:
    """A name's family and its indices, of which a plain name has none."""
    match = _INDEXED.fullmatch(name)
    if not match:
        return name, ()
    indices, depth = [""], 0
    for character in match[2]:
        depth += (character == "(") - (character == ")")
        if character == "," and depth <= 0:
            indices.append("")
        else:
            indices[-1] += character
    return match[1], tuple(index.strip() for index in indices)


def with_index(family: str, members: tuple[str, ...]) -> str:
    return f"{family}[{','.join(members)}]" if members else family


def with_suffix(name: str, suffix: str) -> str:
    """`level[north]` and `_slope` give `level_slope[north]`."""
    family, members = split_index(name)
    return with_index(family + suffix, members)


def split_call(text: str) -> tuple[str, list[str]]:
    """`normal(f(a, b), c)` as its function and the texts of its arguments. Any other text has no function."""
    match = re.fullmatch(r"\s*([\w-]+)\s*\((.*)\)\s*", text, re.DOTALL)
    if not match:
        return "", [text]
    arguments, depth = [""], 0
    for character in match[2]:
        depth += (character in "([") - (character in ")]")
        if depth < 0:
            return "", [text]
        if character == "," and not depth:
            arguments.append("")
        else:
            arguments[-1] += character
    return match[1], [each.strip() for each in arguments] if match[2].strip() else []
