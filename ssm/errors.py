"""The errors that users see, and helpers that word them."""

import difflib
import unicodedata
from collections.abc import Iterable

CURLY_QUOTES = "“”‘’„"


class Error(Exception):
    """Anything that ssm refuses or fails to do. The message names the cause."""


class SpecError(Error):
    """A mistake in a spec, an option or an output path."""


class DataError(Error):
    """A mistake in a table or an archive."""


class SolverError(Error):
    """A filter diverged, or a solver found no answer."""


class RunWarning(UserWarning):
    """A result stands, but there is something to know before trusting it."""


def printable(text: str) -> str:
    """Spell out control characters, so that users' text cannot steer a terminal."""
    return "".join(c if c.isprintable() or c in "\n\u200c" else repr(c)[1:-1] for c in text)


def quote(text: object, limit: int = 60) -> str:
    """Users' text in quotes, on one line, shortened if long."""
    line = " ".join(str(text).split())
    if len(line) > limit:
        line = f"{line[: limit * 2 // 3]} ... {line[-(limit // 4) :]}"
    return f"'{printable(line)}'"


def listing(names: Iterable[object], limit: int = 12) -> str:
    """Names with commas between, cut short if there are many."""
    shown = [quote(name, 40)[1:-1] for name in names]
    more = f" and {len(shown) - limit} more" if len(shown) > limit else ""
    return ", ".join(shown[:limit]) + more


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 or noun.endswith('s') else 's'}"


def suggest(name: object, valid: Iterable[object]) -> str:
    """A sentence that offers the valid name nearest to a wrong one, or else lists them."""
    names = list(dict.fromkeys(map(str, valid)))
    if not names:
        return "There are none to choose from."
    if str(name).startswith(tuple(CURLY_QUOTES)):
        return "Use straight quotes, or none."
    typed, folded = str(name)[:100], {_look(each[:100]).casefold(): each for each in reversed(names)}
    nearest = difflib.get_close_matches(_look(typed).casefold(), folded, n=1, cutoff=0.55)
    if not nearest:
        return f"Choose from: {listing(names, 20)}."
    meant = folded[nearest[0]]
    twins = typed != meant and _look(typed) == _look(meant)
    return f"Did you mean {quote(meant)}?" + (f" They look alike, but are {typed!a} and {meant!a}." if twins else "")


def _look(text: str) -> str:
    """The same for the micro sign and mu, or a letter and its full-width form."""
    return unicodedata.normalize("NFKC", text)
