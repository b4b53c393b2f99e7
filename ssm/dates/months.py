"""Month names in the main European languages, from Babel's copy of the Unicode CLDR."""

import functools
import re

from ssm.text import unaccented

# Not from `calendar`, whose names follow the locale.
_ENGLISH = "January February March April May June July August September October November December"
_USUAL = {"sept": 9, "mrz": 3, "maerz": 3} | {
    spelling: number for number, name in enumerate(_ENGLISH.lower().split(), 1) for spelling in (name, name[:3])
}
_LANGUAGES = "de de_AT fr es ca pt it nl da nb sv fi pl cs hu ro el tr ru uk"


def month_number(name: str) -> int:
    """From 1; 0 if this is no month's name."""
    key = unaccented(name).removesuffix(".")
    return _USUAL.get(key) or (_foreign().get(key, 0) if 3 <= len(key) <= 12 and key.isalpha() else 0)


def in_english(text: str, date_format: str) -> str:
    """With its last word for a month as `strptime` knows it. An earlier one is a weekday: mar. is Tuesday."""
    for word in reversed(re.findall(r"[^\W\d]{3,}" + r"\.?" * ("%b." not in date_format), text)):
        if number := month_number(word):
            return _ENGLISH.split()[number - 1][: 3 if "%b" in date_format else None].join(text.rsplit(word, 1))
    return text


@functools.cache
def _foreign() -> dict[str, int]:
    from babel import Locale

    found: dict[str, int] = {}
    for locale in map(Locale.parse, _LANGUAGES.split()):
        forms = [locale.months[use][width] for use in ("format", "stand-alone") for width in ("wide", "abbreviated")]
        for number, name in (each for names in forms for each in names.items()):
            key = unaccented(name).removesuffix(".")
            # A name that two languages give to different months is neither.
            found[key] = number if found.get(key, number) == number else 0
    return found
