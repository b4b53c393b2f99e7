"""YAML 1.2 text to a Document and back. Reading builds only dicts, lists, numbers and text."""

import codecs
import io
import re
import warnings
from dataclasses import dataclass
from typing import Any

from ruamel.yaml import YAML, events
from ruamel.yaml.error import MarkedYAMLError, YAMLError
from ruamel.yaml.reader import ReaderError
from ruamel.yaml.representer import SafeRepresenter

from ssm.errors import CURLY_QUOTES, SpecError, printable, quote
from ssm.spec.document import MAX_BYTES, MAX_ENTRIES, MAX_NESTING, NO_TEXT, Document, KeyPath

_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_CHARACTERS_PER_ENTRY = 100  # so that aliases cannot multiply a long text either
_INTEGER = re.compile(r"[-+]?[0-9]{1,300}")
_FLOAT = re.compile(r"[-+]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?")
_INDEXED = re.compile(r"(?:\[[^\[\]\n]*\]|[^,:{}\[\]\n])+")
_FENCE = re.compile(r"^```[a-z]* *$", re.MULTILINE)
_NO_BREAK = "\xa0\u2007\u202f"
_PASTED_SPACES = re.compile(f"(?:^|(?<=[-:,]))[ {_NO_BREAK}]+", re.MULTILINE)
_ODD_INDENT = re.compile(r"^ *([^\S \n]|\u200b)[^\S\n]*[^\s#]", re.MULTILINE)


def decode(raw: bytes, origin: str) -> str:
    if len(raw) > MAX_BYTES:
        raise SpecError(f"{origin}: a spec may hold at most {MAX_BYTES:,} bytes. Is this the right file?")
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    else:
        encoding = "utf-8-sig"
    try:
        return raw.decode(encoding)
    except UnicodeDecodeError as fault:
        line = fault.object.count(b"\n", 0, fault.start) + 1
        raise SpecError(
            f"{origin}, line {line}: byte 0x{fault.object[fault.start]:02X} is not {fault.encoding.upper()} "
            "text. A spec is a YAML file; save it as UTF-8."
        ) from None


def unpasted(text: str) -> str:
    """Undo what copying from a page adds: a Markdown fence, and tabs or no-break spaces where YAML needs spaces."""
    text = "\n".join(map(_without_tabs, re.split(r"\r\n?|\n", text)))
    return _PASTED_SPACES.sub(lambda spaces: " " * len(spaces[0]), _FENCE.sub("", text))


def _without_tabs(line: str) -> str:
    """Those that indent stay, to be refused: their width would be a guess."""
    words = line.lstrip(" \t")
    indent = 0 if not words or words[0] == "#" else len(line) - len(words)
    return line[:indent] + line[indent:].replace("\t", " ")


def scalar(text: str) -> object:
    """What unquoted text means in YAML 1.2: `1e-3` is a number; `no` and `2001-09-30` stay text."""
    if text in (text.lower(), text.upper(), text.title()) and text.lower() in _WORDS:
        return _WORDS[text.lower()]
    if _INTEGER.fullmatch(text):
        return int(text)
    if _FLOAT.fullmatch(text):
        return float(text)
    return float(text.replace(".", "")) if text.lower() in (".inf", "+.inf", "-.inf") else text


def read_yaml(text: str, origin: str, most_entries: int = MAX_ENTRIES) -> Document:
    text = re.sub(r"\r\n?", "\n", text).lstrip("\ufeff").rstrip("\x1a")
    builder = _Builder(origin, most_entries)
    try:
        with warnings.catch_warnings(action="ignore"):
            for event in YAML(typ="safe", pure=True).parse(text):
                builder.check_index(event, text)
                builder.take(event)
    except (YAMLError, AssertionError, ValueError, OverflowError) as fault:
        raise _syntax_error(fault, text, origin) from None
    if not isinstance(builder.root, dict):
        raise SpecError(f"{origin}: this is no spec. A spec is a YAML mapping that starts with 'format: 1'.")
    return Document(builder.root, origin, builder.places)


class _Representer(SafeRepresenter):
    def represent_scalar(self, tag: Any, value: Any, style: Any = None, anchor: Any = None) -> Any:
        # Only double quotes keep every kind of space and line break as it is.
        return super().represent_scalar(tag, value, style if value.isprintable() else '"', anchor)

    def ignore_aliases(self, data: Any) -> bool:
        return True


def write_yaml(content: dict[str, Any]) -> str:
    writer = YAML(typ="safe", pure=True)
    writer.Representer = _Representer
    writer.default_flow_style = False
    writer.width = MAX_BYTES
    writer.sort_base_mapping_type_on_output = False  # type: ignore[assignment]
    stream = io.StringIO()
    writer.dump(content, stream)
    return re.sub(f"[{_NO_BREAK}]", lambda space: ascii(space[0])[1:-1], stream.getvalue())


def _syntax_error(fault: Exception, text: str, origin: str) -> SpecError:
    if isinstance(fault, ReaderError):
        line = text.count("\n", 0, fault.position) + 1
        return SpecError(f"{origin}, line {line}: remove the control character {text[fault.position]!a}.")
    if not isinstance(fault, MarkedYAMLError) or fault.problem_mark is None:
        return SpecError(f"{origin}: not valid YAML: {quote(fault, 200)}.")
    mark = fault.problem_mark
    line_text = text.split("\n")[min(mark.line, text.count("\n"))]
    cause = f"not valid YAML at column {mark.column + 1} of {quote(line_text)}: {printable(str(fault.problem))}."
    if odd := _ODD_INDENT.search(text):
        line = text.count("\n", 0, odd.start(1)) + 1
        name = "a tab" if odd[1] == "\t" else f"the character {odd[1]!a}"
        return SpecError(f"{origin}, line {line}: {name} is in the indentation; use plain spaces.")
    if fault.context_mark is not None and fault.context_mark.line != mark.line:
        cause += f" Check the indentation, brackets and quotes from line {fault.context_mark.line + 1} on."
    else:
        cause += " Check the indentation, and quote text that holds ':', '#', '[' or '{'."
    return SpecError(f"{origin}, line {mark.line + 1}: {cause}")


@dataclass
class _Open:
    """A mapping or list that is still being read."""

    value: Any
    path: KeyPath
    flow: bool
    anchor: str | None
    entries_before: int
    key: str | None = None


class _Builder:
    """Builds values from parser events, so that limits hold before anything large exists."""

    def __init__(self, origin: str, most_entries: int) -> None:
        self.origin, self.most_entries = origin, most_entries
        self.root: Any = None
        self.places: dict[KeyPath, str] = {}
        self.stack: list[_Open] = []
        self.anchors: dict[str, tuple[Any, int]] = {}
        self.entries = 0
        self.place = origin

    def fail(self, cause: str) -> SpecError:
        return SpecError(f"{self.place}: {cause}")

    def take(self, event: Any) -> None:
        self.place = f"{self.origin}, line {event.start_mark.line + 1}"
        if getattr(event, "ctag", None) is not None:
            raise self.fail("specs use no YAML tags; quote text that starts with '!'.")
        if isinstance(event, events.CollectionEndEvent):
            closed = self.stack.pop()
            if closed.anchor:
                self.anchors[closed.anchor] = (closed.value, self.entries - closed.entries_before)
        elif isinstance(event, events.CollectionStartEvent):
            if len(self.stack) >= MAX_NESTING:
                raise self.fail(f"the spec nests deeper than the limit of {MAX_NESTING} levels.")
            value: Any = {} if isinstance(event, events.MappingStartEvent) else []
            before = self.entries
            self.stack.append(_Open(value, self.add(value, 1), bool(event.flow_style), event.anchor, before))
        elif isinstance(event, events.AliasEvent):
            if event.anchor not in self.anchors:
                raise self.fail(f"the alias {quote(event.anchor)} has no anchor that ends before it.")
            self.add(*self.anchors[event.anchor])
        elif isinstance(event, events.ScalarEvent):
            self.take_scalar(event)

    def check_index(self, event: Any, text: str) -> None:
        """YAML would take the bracket of k[region] for the start of a list."""
        flow = isinstance(event, events.ScalarEvent) and not event.style and self.stack and self.stack[-1].flow
        if flow and event.value and text.startswith("[", event.end_mark.index):
            whole = _INDEXED.match(text, event.start_mark.index)
            raise SpecError(
                f"{self.origin}, line {event.start_mark.line + 1}: inside {{...}} or [...] YAML takes a square bracket "
                f'for a list, so quote it: "{quote(whole[0] if whole else event.value)[1:-1]}".'
            )

    def take_scalar(self, event: Any) -> None:
        text, unquoted = event.value, not event.style
        parent = self.stack[-1] if self.stack else None
        if NO_TEXT.search(text):
            raise self.fail("an escape here stands for no character.")
        if parent and parent.flow and unquoted:
            if text.startswith(tuple(CURLY_QUOTES)) and not set(text[1:]) & set(CURLY_QUOTES):
                raise self.fail(f"{quote(text)} was cut at a comma. Use straight quotes, not curly ones.")
            if text.count("(") > text.count(")"):
                raise self.fail(
                    f"{quote(text)} has an unclosed bracket. Inside {{...}} or [...] YAML splits text at "
                    'each comma, so quote it: "min(a, b)".'
                )
            if not text and parent.key is not None and parent.path != ("controls",):
                raise self.fail(
                    f"{quote(parent.key)} has no value. Write 'key: value' with a space and a decimal point; "
                    "if this is text with a comma in it, quote it."
                )
        if parent and isinstance(parent.value, dict) and parent.key is None:
            if unquoted and text[:1].isspace():
                raise self.fail(f"{text[0]!a} is in the indentation; use plain spaces.")
            if text in parent.value:
                first = self.places[*parent.path, text].rpartition(", ")[2]
                raise self.fail(f"duplicate key {quote(text)}, first given on {first}.")
            parent.key = text
            self.entries += len(text) // _CHARACTERS_PER_ENTRY
            self.places[*parent.path, text] = self.place
            return
        value, size = scalar(text) if unquoted else text, 1 + len(text) // _CHARACTERS_PER_ENTRY
        if event.anchor:
            self.anchors[event.anchor] = (value, size)
        self.add(value, size)

    def add(self, value: Any, size: int) -> KeyPath:
        self.entries += size
        if self.entries > self.most_entries:
            raise self.fail(f"the spec, with any aliases expanded, passes the limit of {self.most_entries:,} entries.")
        if not self.stack:
            if self.root is not None and value is not None:
                raise self.fail("a second YAML document starts here; a file holds one spec.")
            self.root = self.root if value is None else value
            return ()
        parent = self.stack[-1]
        if isinstance(parent.value, list):
            self.places[*parent.path, len(parent.value)] = self.place
            parent.value.append(value)
            return (*parent.path, len(parent.value) - 1)
        if parent.key is None:
            raise self.fail("a key must be plain text.")
        key, parent.key = parent.key, None
        parent.value[key] = value
        return (*parent.path, key)
