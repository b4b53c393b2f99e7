"""How cells and names are compared, whichever way they were typed."""

import functools
import unicodedata

MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "-nan", "nat", "null", "none"}
    | {".", "..", "...", "-", "--", ":"}
)
FORMULA_STARTS = tuple("=+-@\t\r")
_INVISIBLE = "\u200b\u200e\u200f\u061c\u202a\u202b\u202c\u2060\ufeff\u00ad"
_PLAIN = str.maketrans(
    {
        **dict.fromkeys(_INVISIBLE),
        **dict.fromkeys("−–—‐‒", "-"),
        **dict.fromkeys("’‘ʼ", "'"),
        **{chr(zero + digit): str(digit) for zero in (0x660, 0x6F0, 0x966) for digit in range(10)},
        "٪": "%",
        "…": "...",
        # Arabic and Persian keyboards give different codes for these two letters.
        "ي": "ی",
        "ك": "ک",
    }
)
# Full-width forms. NFKC would do these too, but would also read 10² as 102.
_PLAIN.update({code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)})


def plain(text: str) -> str:
    """Text with ASCII digits and dashes, single spaces, and nothing invisible."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).translate(_PLAIN)
    return " ".join(text.split())


def folded(text: str) -> str:
    """What is left of a name when letter case and stray spaces do not count."""
    return plain(text).casefold()


@functools.lru_cache(maxsize=4096)
def name_key(name: str) -> str:
    """A header may be written as a comment."""
    return folded(name).lstrip("#")


def unaccented(text: str) -> str:
    return "".join(c for c in unicodedata.normalize("NFD", folded(text)) if not unicodedata.combining(c))


def trimmed(text: str) -> str:
    """A name or label as it is shown: its own spelling, without stray spaces."""
    if text[:1] == "'" and text[1:2] in FORMULA_STARTS:  # how an export keeps a spreadsheet from running it
        text = text[1:]
    if text.isascii():
        return " ".join(text.split())
    return " ".join(unicodedata.normalize("NFC", text).split()).strip(_INVISIBLE + " ")
