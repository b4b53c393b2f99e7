"""Finding a spec, and resolving what it extends."""

import contextlib
import functools
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib import resources
from pathlib import Path
from typing import Any

from ssm.errors import SpecError, printable, quote, suggest
from ssm.spec.building import build_model
from ssm.spec.document import MAX_BYTES, MAX_ENTRIES, Document, KeyPath, plain
from ssm.spec.expansion.draft import is_entry
from ssm.spec.expansion.files import with_files_read, with_full_paths
from ssm.spec.grammar.names import split_index, split_names, with_index
from ssm.spec.model import Model
from ssm.spec.schema import BARE_KEYS, COVARIANCES, FORMAT
from ssm.spec.yaml_text import decode, read_yaml, unpasted

ModelSource = Model | str | os.PathLike[str] | Mapping[str, Any]

MAX_EXTENDS = 20
_STORED_ROOM = 12  # A stored spec is indented and escaped, and has the run's `where` added.
_NAMED_SECTIONS = (*BARE_KEYS, "sets", "components", "definitions", "dynamics", "jumps", *COVARIANCES)
# Keys of which a section holds only one.
_RIVALS: dict[KeyPath, tuple[str, ...]] = {("data",): ("file", "dataset"), ("objective",): ("minimize", "maximize")}


def load(spec: ModelSource) -> Model:
    """Read and check a model: from a YAML file, the name of a bundled spec, or a dict of the same shape.

    >>> ssm.load({"extends": "nile", "name": "calm", "parameters": {"level_variance": 100}})
    <ssm.Model calm: states level; observations volume>
    """
    if isinstance(spec, Model):
        return spec
    if isinstance(spec, Mapping):
        document = Document(plain(spec, "the spec"), "the spec")
        document.check_size()
        return _built(with_files_read(_resolved(document, Path(), ())))
    if not isinstance(spec, str | os.PathLike):
        raise SpecError(f"A model is a path, a bundled name or a dict, not {type(spec).__name__}.")
    path = _find(os.fspath(spec), Path())
    if path is None:
        raise SpecError(_not_found(os.fspath(spec), Path()))
    document, name = with_files_read(_read(path, ())), printable(path.stem)
    return _built(document if document.content.get("name") else document.replacing(("name",), name))


@dataclass(frozen=True)
class _Same:
    """A document, equal to another if all that they hold is written alike."""

    text: str
    document: Document = field(compare=False)


# Files are read on every call, so a change is never missed. Only parsing and building the same text again is spared.
_parsed = functools.lru_cache(maxsize=16)(read_yaml)
_model_of = functools.lru_cache(maxsize=8)(lambda same: build_model(same.document))


def _built(document: Document) -> Model:
    return _model_of(_Same(repr(document), document))


def load_text(text: str, origin: str) -> Model:
    """The model of a resolved spec, as an archive holds it. No file is read."""
    if len(text) > _STORED_ROOM * MAX_BYTES:
        raise SpecError(f"{origin} passes the limit of {_STORED_ROOM * MAX_BYTES:,} characters.")
    document = read_yaml(text, origin, _STORED_ROOM * MAX_ENTRIES)
    _check_format(document)
    if document.content.get("extends") is not None:
        raise document.error(("extends",), "a stored spec must be whole, and extend no other.")
    return build_model(document)


def bundled_specs() -> dict[str, Path]:
    folder = Path(str(resources.files("ssm.problems"))) / "specs"
    return {path.stem: path for path in sorted(folder.glob("*.yaml"), key=lambda path: path.stem)}


def _find(name: str, folder: Path, *, extending: bool = False) -> Path | None:
    path = folder / os.path.expanduser(name.replace("\0", ""))
    # A spec may arrive through a pipe, but may not make ssm wait on one.
    if os.path.isfile(path) or (not extending and os.path.exists(path) and not os.path.isdir(path)):
        return path
    # A copy of a bundled spec may still extend its old neighbour by file name.
    return bundled_specs().get(name.removesuffix(".yaml") if extending else name)


def _not_found(name: str, folder: Path) -> str:
    parent, nearby = Path(name).parent, []
    with contextlib.suppress(OSError, ValueError):
        nearby = os.listdir(folder / parent)[:2000]
    known = [*bundled_specs(), *(str(parent / each) for each in nearby if each.endswith((".yaml", ".yml")))]
    return f"there is no spec file or bundled spec {quote(name, 200)}. {suggest(name, known)}"


def _read(path: Path, children: tuple[Path, ...]) -> Document:
    origin = printable(path.name if path in bundled_specs().values() else str(path))
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as fault:
        raise SpecError(f"{origin}: cannot be read: {fault.strerror}.") from None
    document = _parsed(unpasted(decode(raw, origin)), origin)
    document.check_size()
    document = Document(plain(document.content, origin), origin, document.places, (str(path.resolve()),))
    return _resolved(document, path.parent, (*children, path.resolve()))


def _check_format(document: Document) -> None:
    version = document.content.get("format")
    if version is None and "extends" not in document.content:
        raise document.error((), f"a spec must say which format it is in; add the line 'format: {FORMAT}'.")
    if version is not None and (isinstance(version, bool) or version != FORMAT):
        newer = " Upgrade ssm to read it." if isinstance(version, int) and version > FORMAT else ""
        raise document.error(("format",), f"this ssm reads format {FORMAT}, not {quote(version)}.{newer}")


def _resolved(document: Document, folder: Path, chain: tuple[Path, ...]) -> Document:
    if document.content.get("format") == str(FORMAT):
        document = document.replacing(("format",), FORMAT)
    _check_format(document)
    data = document.content.get("data")
    if isinstance(data, dict) and isinstance(data.get("file"), str):
        file = os.path.abspath(folder / os.path.expanduser(data["file"].replace("\0", "")))
        document = document.with_data_file(file, data["file"])
    document, name = with_full_paths(document, folder), document.content.get("extends")
    if name is None:
        return document
    if not isinstance(name, str):
        raise document.error(("extends",), "expected a path or the name of a bundled spec.")
    path = _find(name, folder, extending=True)
    if path is None:
        raise document.error(("extends",), _not_found(name, folder))
    if path.resolve() in chain:
        cycle = " -> ".join(printable(each.name) for each in (*chain, path))
        raise document.error(("extends",), f"specs extend each other in a cycle: {cycle}.")
    if len(chain) > MAX_EXTENDS:
        raise document.error(("extends",), f"the chain of specs passes the limit of {MAX_EXTENDS}.")
    base = _read(path, chain)
    content = _merged(base.content, document.replacing(("extends",), None).content, (), document)
    places = {**base.places, **document.places}
    for section, key in BARE_KEYS.items():
        for entry, value in _mapping(document.content.get(section)).items():
            if not is_entry(section, entry, value):
                places[section, entry, key] = document.locate(section, entry)
    document = Document(
        content, document.origin, places, (*document.files, *base.files), document.written or base.written
    )
    document.check_size()
    return document


def _mapping(value: object) -> dict[str, Any]:
    return value if isinstance(value, dict) else {}


def _merged(base: Any, change: Any, path: KeyPath, document: Document) -> Any:
    if len(path) == 2 and path[0] in BARE_KEYS:
        long = functools.partial(is_entry, str(path[0]), str(path[1]))
        if long(base) or long(change):
            base, change = (v if long(v) else {BARE_KEYS[str(path[0])]: v} for v in (base, change))
    if len(path) == 2 and path[0] == "sets":
        base, change = ({"size": v} if isinstance(v, int | float) else v for v in (base, change))
    if not (isinstance(base, dict) and isinstance(change, dict)):
        return change
    if "[" in "".join(map(str, path[1:2])) and "file" in (*base, *change):
        return change
    merged = dict(base)
    rivals = _RIVALS.get(path, ())
    if any(change.get(key) is not None for key in rivals):
        merged = {key: value for key, value in merged.items() if key not in rivals}
    if len(path) == 1 and path[0] in _NAMED_SECTIONS:
        spellings = {_pair(key): key for key in change}
        merged = {spellings.get(_pair(key), key): value for key, value in merged.items()}
    for key, value in change.items():
        if key in merged and value is None:
            del merged[key]
        elif value is None and len(path) == 1 and path[0] in _NAMED_SECTIONS:
            raise document.error((*path, key), f"there is no such entry to remove. {suggest(key, base)}")
        else:
            merged[key] = _merged(merged[key], value, (*path, key), document) if key in merged else value
    return merged


def _pair(key: str) -> frozenset[str]:
    return frozenset(with_index(*split_index(name)) for name in split_names(key))
