"""What every verb does first and last: settle the model, options and data, then label and stamp the result."""

import dataclasses
import functools
import inspect
import json
import os
import secrets
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import PurePath
from typing import TYPE_CHECKING, Any, ParamSpec, TypeAlias
from urllib.parse import urlsplit

import numpy as np
import xarray as xr

from ssm import progress, threads
from ssm.arrays import Floats
from ssm.data.alignment import Aligned, align
from ssm.data.alignment.clock import Clock, futures
from ssm.data.table import Table
from ssm.errors import DataError, RunWarning, SpecError, listing, quote, suggest
from ssm.options import INHERITED, VERBS, options_of
from ssm.results import provenance
from ssm.results.labels import Variables, labelled
from ssm.spec.building import with_members, with_parameters
from ssm.spec.document import KeyPath, plain
from ssm.spec.loading import ModelSource, load
from ssm.spec.model import Model
from ssm.spec.schema import DataSection
from ssm.spec.validation import validated, validated_options
from ssm.system.equations import SIGNAL
from ssm.system.system import system_of
from ssm.verbs.signatures import with_options

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Stored:
    """The data of an archive. It stands in for a verb's `data`, and then no file is read."""

    table: Table | None
    origin: str


Data: TypeAlias = "str | os.PathLike[str] | pd.DataFrame | xr.Dataset | Stored | None"
Values: TypeAlias = Mapping[str, Any] | None
Where: TypeAlias = Mapping[str, object] | None

Arguments = ParamSpec("Arguments")


def public_verb(function: Callable[Arguments, xr.Dataset]) -> Callable[Arguments, xr.Dataset]:
    """A verb runs with BLAS on one thread, shows its progress on a terminal, and lists its options in its help."""

    @with_options(function.__name__ if function.__name__ in VERBS else "filter")
    @functools.wraps(function)
    def call(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> xr.Dataset:
        with threads.one_thread(), progress.shown():
            return function(*arguments, **keywords)

    return call


class Job:
    """One call of a verb. `options` holds every option: the keyword, else the spec's, else the default."""

    def __init__(
        self,
        verb: str,
        model: ModelSource,
        data: Data,
        parameters: Values,
        where: Where,
        given: Mapping[str, Any],
    ) -> None:
        self.verb, self.data = verb, data
        self.model = _with_data(with_parameters(load(model), parameters), data, where)
        self.given = with_members(self.model, validated_options(verb, plain(given, "the options"), _option_error))
        self._sections = (*INHERITED.get(verb, ()), verb)
        written = {
            k: v for each in self._sections for k, v in self.model.options[each].items() if k in options_of(verb)
        }
        defaults = {name: option.default for name, (_, option) in options_of(verb).items()}
        self.options: dict[str, Any] = {**defaults, **written, **self.given}
        self.table: Table | None = None
        self.notes: list[str] = []
        self.doubts: list[str] = []  # those of the notes that are warnings
        self._keep_spec_at_home()
        if self.model.regimes and verb in ("control", "invert", "observability"):
            cause = f"{verb} cannot take a model with regimes; simulate, filter, fit and sample can."
            raise self.model.document.error(("regimes",), cause)
        self.derived = self._derived_names()

    def error(self, option: str, cause: str) -> SpecError:
        """A fault in an option, placed in the spec if it came from there."""
        for verb in reversed(self._sections):
            if option not in self.given and option in self.model.options[verb]:
                return self.model.document.error((verb, option), cause)
        return _option_error((option,), cause)

    def _derived_names(self) -> tuple[str, ...]:
        written = [
            name for name in self.model.expansion.content.get("definitions") or () if name in self.model.definitions
        ]
        chosen = self.options["derived"]
        for name in chosen or []:
            if name not in self.model.definitions:
                raise self.error("derived", f"{quote(name)} is not a definition. {suggest(name, written)}")
        return tuple(dict.fromkeys(written if chosen is None and self.verb == "control" else chosen or ()))

    def _keep_spec_at_home(self) -> None:
        """A spec may come from anyone, so it may not name other machines, or files outside this folder."""
        address, table = (None if name in self.given else self.options.get(name) for name in ("scheduler", "table"))
        if address and _host(address) not in ("localhost", "127.0.0.1", "::1"):
            raise self.error("scheduler", "a spec may only name this machine; pass another as a flag or keyword.")
        if table and (PurePath(table).anchor or ".." in PurePath(table).parts or not table.endswith(".csv")):
            raise self.error("table", "a spec may only name a .csv file in or below the current folder.")

    @property
    def has_data(self) -> bool:
        if isinstance(self.data, Stored):
            return self.data.table is not None
        return self.data is not None or bool(self.model.data.file or self.model.data.dataset)

    def read(self, required: Sequence[str], optional: Sequence[str] = (), *, spatial: bool | None = None) -> Table:
        """The data, with a column for each name. The archive will hold it."""
        model = self.model
        if not self.has_data:
            raise DataError(
                f"{model.document.origin}: {self.verb} needs data. Pass a table (--data FILE), "
                "or name a `file` or `dataset` in the spec's `data` section."
            )
        if isinstance(self.data, Stored):
            assert self.data.table is not None
            self.table = self.data.table
            if lacking := [name for name in required if name not in self.table.columns]:
                raise DataError(f"{self.data.origin}: the stored data lacks {quote(lacking[0])}.")
        else:
            from ssm.data.prepare import prepare
            from ssm.data.request import Request

            until, planning = self.options.get("until"), self.verb == "control"  # a plan has no readings
            request = Request(
                model.data,
                required=list(dict.fromkeys(required)),
                optional=[name for name in optional if name not in required],
                spatial=model.space is not None if spatial is None else spatial,
                locate=model.document.locate,
                gaps=None if model.time.continuous else lambda starts, times: Clock(model, starts, times).gaps,
                futures=None if until is None else functools.partial(futures, model, until),
                signals=model.signal_names,
                doses=model.jump_inputs,
                moves_state=lambda signal: planning or _moves_state(model, signal),
                each_row_a_step=model.time.unit == "row",
                sets_of=model.expansion.axes_of,
                observations=model.observation_names,
                extensible=self.verb in ("filter", "fit"),
            )
            self.table = prepare(self.data, request)
        self.doubts += self.table.reading.doubts
        for note in self.table.reading.notes:
            self.note(note)
        return self.table

    def align(self, table: Table, horizon: int = 0, places: Floats | None = None) -> Aligned:
        """The table on the model's steps, with a note of what that took."""
        aligned = align(self.model, table, horizon, places)
        for note in aligned.notes:
            self.note(note)
        return aligned

    def observed_names(self) -> list[str]:
        """The observations that the `observe` option keeps, in the spec's order."""
        names, chosen = self.model.observation_names, self.options.get("observe")
        if not names:
            raise self.model.document.error((), f"{self.verb} needs at least one entry under `observations`.")
        if chosen == []:
            raise self.error("observe", "name at least one observation.")
        for name in chosen or []:
            if name not in names:
                raise self.error("observe", f"{quote(name)} is not an observation. {suggest(name, names)}")
        return [name for name in names if chosen is None or name in chosen]

    def seed(self) -> int:
        """The run's seed, drawn now if none was given."""
        if self.options["seed"] is None:
            self.options["seed"] = secrets.randbits(32)
        return int(self.options["seed"])

    def note(self, text: str) -> None:
        """Something that the summary should say."""
        if text not in self.notes:
            self.notes.append(text)

    def warn(self, text: str) -> None:
        """A reason to doubt the result: a warning now, and a line in the summary."""
        self.note(text)
        self.doubts.append(text)
        warnings.warn(text, RunWarning, stacklevel=_callers_level())

    def warn_of_guesses(self) -> None:
        guessed = [each.name for each in self.model.parameters if each.guessed]
        if guessed and self.verb in ("simulate", "filter", "control"):
            self.warn(
                f"The spec gives no value for {listing(guessed)}, so this run took arbitrary ones. "
                "Estimate them with `fit`, or give them under `parameters` or with --set."
            )

    def finish(self, variables: Variables, coords: Mapping[str, Any], **attrs: str | int | float) -> xr.Dataset:
        """The run. The model's own dimensions get their labels here; `coords` gives the others."""
        self.warn_of_guesses()
        stamp = provenance.stamp(self.model, self.verb, self.options, self.notes, self.table)
        doubts = [note for note in self.notes if note in self.doubts]
        stamp["warnings"] = json.dumps(provenance.without_folders(doubts, self.model, self.table))
        variables = {**variables, **provenance.stored_data(self.table)}
        if "status" in variables:
            dims, causes = variables["status"]
            variables["status"] = dims, np.array(provenance.without_folders(causes.tolist(), self.model, self.table))
        run = labelled(self.model, variables, coords, {**stamp, **attrs})
        for name in ("time", "data_time") if self.table and self.table.reading.zoned else ():
            if name in run.variables:
                run.variables[name].attrs["time_zone"] = "UTC"
        return run


def _callers_level() -> int:
    """The `stacklevel` of the first code outside ssm, so that a warning shows the user's own line."""
    frame, level = inspect.currentframe(), 0
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "ssm":
        frame, level = frame.f_back, level + 1
    return level


def _option_error(path: KeyPath, cause: str) -> SpecError:
    return SpecError(f"option {quote(path[0]) if path else ''}: {cause}")


def _host(address: str) -> str | None:
    try:
        return urlsplit(address if "://" in address else f"tcp://{address}").hostname
    except ValueError:
        return None


def _with_data(model: Model, data: Data, where: Where) -> Model:
    """The model with the data that this call uses, so that the archived spec tells the truth."""
    document = model.document
    if data is not None and not isinstance(data, Stored):
        document = document.replacing(("data", "dataset"), None).replacing(("data", "file"), None)
        if isinstance(data, str | os.PathLike):
            # A full path would put the user's name in the archive.
            written = given.name if (given := PurePath(data)).anchor else given.as_posix()
            document = document.with_data_file(os.path.abspath(os.path.expanduser(data)), written)
    if where is not None:
        choices = plain(where, "where")
        if not isinstance(choices, dict):
            raise SpecError("where: expected a mapping of columns to values.")
        for column, value in choices.items():
            document = document.replacing(("data", "where", column), value, f"where {quote(column)}")
    if document is model.document:
        return model
    expanded = {key: getattr(model.data, key) for key in ("columns", "require", "missing")}
    section = validated(
        DataSection,
        {**document.content.get("data", {}), **expanded},
        lambda path, cause: document.error(("data", *path), cause),
    )
    if not document.content.get("data"):
        document = document.replacing(("data",), None)
    return dataclasses.replace(model, document=document, data=section)


def _moves_state(model: Model, signal: str) -> bool:
    """Unlike one that only describes a reading, such as its variance."""
    system = system_of(model)
    moving = system.step.reads(SIGNAL) | system.disturb.reads(SIGNAL)
    moving |= system.regimes.transition.reads(SIGNAL) if system.regimes else set()
    return model.signal_names.index(signal) in moving
