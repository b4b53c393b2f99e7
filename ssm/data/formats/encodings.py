"""From a file's bytes to text."""

import re

from ssm.data.request import Request
from ssm.errors import DataError, SpecError, quote
from ssm.text import folded

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = {name: "\ufeff".encode(name) for name in ("utf-32-le", "utf-32-be", "utf-8", "utf-16-le", "utf-16-be")}
_CODE_PAGES = (
    "cp1252 cp1250 cp1251 cp1256 cp1253 cp1254 cp1255 cp1257 cp874 cp932 gb18030 cp949 cp950 iso8859_2 iso8859_15 "
    "koi8_r mac_roman cp850 cp866"
)
_CONTROL = re.compile("[\x00-\x08\x0e-\x19\x1c-\x1f]")
_SAMPLE_BYTES = 65_536


def decode(content: bytes, source: str, request: Request) -> tuple[str, str | None]:
    """The text, with \\n for every kind of line end; and the encoding, if it had to be guessed."""
    marked = next((name for name, mark in _MARKS.items() if content.startswith(mark)), "")
    encoding, guessed = marked or request.section.encoding or _wide_encoding(content), None
    try:
        text = content.removeprefix(_MARKS.get(marked, b"")).decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            line = error.object[: error.start].decode(encoding, "ignore").count("\n") + 1
            remedy = "The file may be cut short or damaged, or need another data.encoding."
            raise DataError(f"{source}, line {line}: the text is not valid {encoding}. {remedy}") from None
        _refuse_binary(content[:_SAMPLE_BYTES].decode("latin-1"), source)  # spares the search for a code page
        text, guessed = _legacy_text(content, request)
    except (LookupError, ValueError):
        cause = f"{quote(encoding)} is not a text encoding. Common ones are utf-8, utf-16, cp1252, cp1251 and cp1256."
        raise SpecError(f"{request.locate('data', 'encoding')}: {cause}") from None
    _refuse_binary(text[:_SAMPLE_BYTES], source)
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if (zero := text.find("\0")) >= 0:
        line = text.count("\n", 0, zero) + 1
        raise DataError(f"{source}, line {line}: there is a zero byte, so the file is damaged or not text.")
    return text.lstrip("\ufeff").removesuffix("\x1a"), guessed


def _refuse_binary(sample: str, source: str) -> None:
    if len(_CONTROL.findall(sample)) > max(len(sample) / 100, 1):
        remedy = "If it is text, it may be damaged, or need data.encoding."
        raise DataError(f"{source} holds binary data, and is not a table in a format that ssm reads. {remedy}")


def _wide_encoding(content: bytes) -> str | None:
    """UTF-16 without a mark: in a table of numbers, most characters have a zero for one of their bytes."""
    even, odd = content[:4000:2], content[1:4000:2]
    for name, zeros, others in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        if zeros.count(0) > len(zeros) / 3 and others.count(0) <= len(others) / 20:
            return name
    return None


def _legacy_text(content: bytes, request: Request) -> tuple[str, str | None]:
    """By a code page, unless it is UTF-8 with a few bytes pasted in from a Western file, which that would garble."""
    text = content.decode("utf-8", "surrogateescape")
    stray = len(text) - len(content.decode("utf-8", "ignore"))
    if len(text) - len(text.encode("ascii", "ignore")) >= 4 * stray:
        return text.translate({0xDC00 + i: bytes([i]).decode("cp1252", "replace") for i in range(128, 256)}), None
    return content.decode(page := _code_page(content, request), "replace"), page


def _code_page(content: bytes, request: Request) -> str:
    """The page that spells the spec's own names and labels; failing those, the likeliest."""
    telling = b"\n".join(dict.fromkeys(line for line in content.splitlines() if not line.isascii()))
    where = [each if isinstance(each, list) else [each] for each in request.section.where.values()]
    words = [*request.names, *(str(value) for values in where for value in values)]
    words = [folded(word) for word in words if not word.isascii()]
    pages = _CODE_PAGES.split()
    if words:
        texts = {page: folded(telling[: 16 * _SAMPLE_BYTES].decode(page, "replace")) for page in pages}
        found = {page: sum(word in text for word in words) for page, text in texts.items()}
        pages = [page for page in pages if found[page] == max(found.values())]
    if len(pages) == 1:
        return pages[0]
    import charset_normalizer

    matches = charset_normalizer.from_bytes(telling[:_SAMPLE_BYTES], cp_isolation=pages)
    if (best := matches.best()) is None:
        return pages[0]
    # A few accents cannot tell the Latin pages apart, and the Western one is by far the commonest.
    plausible = {page for each in matches if each.chaos <= best.chaos + 0.05 for page in each.could_be_from_charset}
    return "cp1252" if "cp1252" in plausible else best.encoding
