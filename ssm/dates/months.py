"""Month names in the main European languages, from Babel's copy of the Unicode CLDR."""

import functools

from ssm.text import unaccented

# Not from `calendar`, whose names follow the locale.
ENGLISH = "January February March April May June July August September October November December"
_USUAL = {"sept": 9, "mrz": 3, "maerz": 3} | {
    spelling: number for number, name in enumerate(ENGLISH.lower().split(), 1) for spelling in (name, name[:3])
}
_LANGUAGES = "de de_AT fr es ca pt it nl da nb sv fi pl cs hu ro el tr ru uk"


def month_number(name: str) -> int:
    """From 1; 0 if this is no month's name."""
    key = unaccented(name).removesuffix(".")
    return _USUAL.get(key) or (_foreign().get(key, 0) if 3 <= len(key) <= 12 and key.isalpha() else 0)


@functools.cache
def _foreign() -> dict[str, int]:
    from babel.dates import get_month_names

    found: dict[str, int] = {}
    for language in _LANGUAGES.split():
        for width in ("wide", "abbreviated"):
            for context in ("format", "stand-alone"):
                for number, name in get_month_names(width, context, language).items():
                    key = unaccented(name).removesuffix(".")
                    # A name that two languages give to different months is neither.
                    found[key] = number if found.get(key, number) == number else 0
    return found
