"""What a run records so that it can be run again, and reading that back."""

import contextlib
import dataclasses
import functools
import json
import os
import platform
from collections.abc import Iterable, Iterator, Mapping, Sequence
from importlib import metadata
from typing import Any

import numpy as np
import xarray as xr

from ssm.arrays import room
from ssm.data.table import Reading, Table
from ssm.errors import DataError, quote
from ssm.options import VERBS
from ssm.results.labels import Variables
from ssm.spec.loading import load_text
from ssm.spec.model import Model
from ssm.spec.yaml_text import write_yaml

ARCHIVE_FORMAT = 1
# These say where work is done or written, not what it is, so they are not recorded.
LOCAL_OPTIONS = ("workers", "scheduler", "table")
_LIBRARIES = ("ssm-spec", "numpy", "scipy", "sympy", "pandas", "xarray", "filterpy", "numba", "casadi", "pymoo")


def stamp(
    model: Model, verb: str, options: Mapping[str, Any], notes: Sequence[str], table: Table | None
) -> dict[str, Any]:
    """A run's attributes. netCDF takes only text and 64-bit numbers, so the rest is JSON."""
    attrs: dict[str, Any] = {
        "ssm_format": ARCHIVE_FORMAT,
        "verb": verb,
        "model": model.name,
        "spec": _spec_text(json.dumps(model.document.portable())),
        "options": json.dumps({name: value for name, value in options.items() if name not in LOCAL_OPTIONS}),
        "versions": _versions(),
        "notes": json.dumps(without_folders(notes, model, table)),
    }
    attrs |= {name: options[name] for name in ("method", "backend") if options.get(name)}
    if (seed := options.get("seed")) is not None:
        attrs["seed"] = seed if seed < 2**63 else str(seed)
    if table is not None:
        attrs["data_source"] = os.path.basename(table.source)
        attrs["data_columns"] = json.dumps(list(table.columns))
        causes = without_folders(table.rejected.values(), model, table)
        attrs["data_rejected"] = json.dumps(dict(zip(table.rejected, causes, strict=True)))
        attrs |= {"data_cell_columns": json.dumps(list(table.cells.columns))} if table.cells else {}
        attrs |= {"data_notes": json.dumps(table.reading.notes)} if table.reading.notes else {}
    return attrs


def without_folders(texts: Iterable[str], model: Model, table: Table | None) -> list[str]:
    """Messages that cite the run's files by name alone, as their folders may hold the user's name."""
    cited = {model.document.origin, *model.document.files, table.source if table else ""}
    texts = list(texts)
    for path in sorted(filter(os.path.dirname, cited), key=len, reverse=True):
        name = os.path.basename(path)
        texts = [text.replace(path, name) for text in texts]
    return texts


def stored_data(table: Table | None, prefix: str = "data") -> Variables:
    if table is None:
        return {}
    values = room(len(table.columns), len(table))
    for row, column in zip(values, table.columns.values(), strict=True):
        row[:] = column
    optional = {"data_time": table.time, "data_x": table.x}
    variables = {
        **({"data_values": (("data_column", "data_row"), values)} if len(values) else {}),
        "data_length": (("data_group",), np.diff(table.starts)),
        **({} if table.series is None else {"data_series": (("data_group",), text_or_numbers(table.series))}),
        **{name: (("data_row",), array.copy()) for name, array in optional.items() if array is not None},
    }
    named = {
        name.replace("data", prefix): (tuple(dim.replace("data", prefix) for dim in dims), array)
        for name, (dims, array) in variables.items()
    }
    return {**named, **stored_data(table.cells, "data_cell")}


def text_or_numbers(labels: Any) -> Any:
    return labels.astype(str) if labels.dtype.kind in "OT" else labels


def check_run(run: object, origin: str = "the run") -> xr.Dataset:
    """The dataset, if it is a run in a format that this version reads."""
    if not isinstance(run, xr.Dataset):
        raise DataError(f"expected a run, which is an xarray Dataset, but got {type(run).__name__}.")
    version = run.attrs.get("ssm_format")
    if not isinstance(version, int | np.integer) or version < 1:
        raise DataError(f"{origin} was not made by ssm: it has no valid `ssm_format` attribute.")
    if version > ARCHIVE_FORMAT:
        raise DataError(f"{origin} is in archive format {version}; this ssm reads up to {ARCHIVE_FORMAT}. Upgrade ssm.")
    for name in ("verb", "model", "spec", "options"):
        if not isinstance(run.attrs.get(name), str):
            raise DataError(f"{origin} is damaged: it lacks the attribute `{name}`.")
    if run.attrs["verb"] not in (*VERBS, "update"):
        raise DataError(f"{origin} was made by {quote(run.attrs['verb'])}, which this ssm lacks. Upgrade ssm.")
    options_of_run(run, origin)
    return run


@contextlib.contextmanager
def reading(purpose: str) -> Iterator[None]:
    """Around code that expects a whole run, which a user may have cut down."""
    try:
        yield
    except KeyError as fault:
        lacking = quote(str(fault.args[0]).split(".")[0], 80)[1:-1]
        raise DataError(f"cannot {purpose} this run, as part of it is missing: {lacking}.") from fault


def model_of_run(run: xr.Dataset, origin: str = "the run") -> Model:
    return _model(run.attrs["spec"], f"the spec in {origin}")


def options_of_run(run: xr.Dataset, origin: str = "the run") -> dict[str, Any]:
    return dict(_json(run, "options", dict, origin))


def notes_of_run(run: xr.Dataset) -> list[str]:
    return [str(note) for note in _json(run, "notes", list, "the run")]


def warnings_of_run(run: xr.Dataset) -> list[str]:
    """The notes that are reasons to doubt the result. In an archive that does not tell, any may be."""
    return [str(note) for note in _json(run, "warnings" if "warnings" in run.attrs else "notes", list, "the run")]


def table_of_run(run: xr.Dataset, origin: str = "the run") -> Table | None:
    if "data_source" not in run.attrs:
        return None
    cells = _table(run, "data_cell", origin) if "data_cell_values" in run else None
    return dataclasses.replace(_table(run, "data", origin), cells=cells)


def _table(run: xr.Dataset, prefix: str, origin: str) -> Table:
    names, keys = _json(run, f"{prefix}_columns", list, origin), [f"{prefix}_{key}" for key in ("time", "x", "series")]
    time, x, series = (run[name].values if name in run else None for name in keys)
    try:
        lengths = run[f"{prefix}_length"].values.astype(np.int64)
        columns = dict(zip(names, run[f"{prefix}_values"].values.astype(float) if names else [], strict=True))
        by_row = [each for each in (time, x, *columns.values()) if each is not None]
        if lengths.min() < 1 or any(each.shape != (lengths.sum(),) for each in by_row):
            raise ValueError
        rejected = _json(run, "data_rejected", dict, origin)
        zoned = time is not None and "time_zone" in run["data_time"].attrs
        reading = Reading(zoned=zoned, notes=[str(note) for note in _json(run, "data_notes", list, origin)])
        labels = None if series is None else text_or_numbers(series)
        return Table(
            str(run.attrs["data_source"]),
            columns,
            time,
            np.append(0, np.cumsum(lengths)),
            labels,
            x,
            rejected,
            reading=reading,
        )
    except (KeyError, TypeError, ValueError):
        raise DataError(f"{origin} is damaged: its `data_` variables are missing or do not fit together.") from None


def _json(run: xr.Dataset, name: str, kind: type, origin: str) -> Any:
    try:
        value = json.loads(run.attrs[name]) if name in run.attrs else kind()
    except (TypeError, ValueError, RecursionError):
        value = None
    if not isinstance(value, kind):
        raise DataError(f"{origin} is damaged: its attribute `{name}` cannot be read.")
    return value


_model = functools.lru_cache(maxsize=8)(load_text)


@functools.lru_cache(maxsize=32)
def _spec_text(content: str) -> str:
    """By section, as the runs of a parameter study differ in only one."""
    return "".join(_section_text(json.dumps({key: section})) for key, section in json.loads(content).items())


@functools.lru_cache(maxsize=128)
def _section_text(content: str) -> str:
    return write_yaml(json.loads(content))


@functools.cache
def _versions() -> str:
    versions = {"python": platform.python_version()}
    for name in _LIBRARIES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return json.dumps(versions)
