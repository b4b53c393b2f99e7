"""A step's values, checked and in order: each observation at each place, then the inputs and controls."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ssm.arrays import Floats, Times
from ssm.data.support import check_support
from ssm.data.table import Reading, Table
from ssm.errors import DataError, counted, listing, quote, suggest
from ssm.spec.model import Model
from ssm.system.equations import grid

_INFINITY, _FLOAT = math.inf, np.dtype(float)


class Columns:
    def __init__(self, model: Model, places: Floats | None) -> None:
        self.model, self.sites = model, grid(model.space) if model.space and places is None else places
        self.width = 1 if self.sites is None else len(self.sites)  # of an observation
        self.names = [name for name in model.observation_names for _ in range(self.width)] + model.signal_names
        self.m, self.shape = len(model.observations) * self.width, (len(self.names),)
        self.positions = {name: i for i, name in enumerate(self.names) if i >= self.m or not i % self.width}
        self.blank = [math.nan] * self.m
        self.restricted = any(each.distribution not in ("normal", "student-t") for each in model.observations)
        self._doses = [self.positions[name] for name in model.jump_inputs]
        self.guesses = [each.guess for each in model.controls]
        self.controls = slice(len(self.names) - len(self.guesses), len(self.names))
        self._plain = not (model.signal_names or self.restricted)

    def read(self, given: Any, latest: list[float] | None) -> list[float]:
        """Unnamed inputs keep the values of the `latest` row, unless only jumps read them. Unnamed controls are NaN."""
        values: list[float]
        if type(given) is np.ndarray and given.dtype is _FLOAT and given.shape == self.shape:
            values = given.tolist()
        elif given is None or hasattr(given, "keys"):
            values = self._named({} if given is None else given, latest)
        else:
            values = numbers(given, "the values").ravel().tolist()
            if len(values) + len(self.guesses) == len(self.names):
                values += [math.nan] * len(self.guesses)
            if len(values) != len(self.names) or sum(size > 1 for size in np.shape(given)) > 1 + (self.width > 1):
                names = listing(self.positions)
                each = f", with each observation at {self.width} places" if self.width > 1 else ""
                wanted = f"{counted(len(self.names), 'value')} ({names}{each})"
                raise DataError(f"a step takes {wanted}, or values by name, not an array of shape {np.shape(given)}.")
        if _INFINITY in values or -_INFINITY in values:
            name = self.names[[abs(value) for value in values].index(_INFINITY)]
            raise DataError(f"{quote(name)} is infinite. Leave out an observation that is missing, or give NaN.")
        if not self._plain:
            self._check(values)
        return values

    def _held(self, latest: list[float] | None) -> list[float]:
        signals, end = len(self.names) - self.m, len(latest or ()) - self.model.stamped
        values = self.blank + (latest[end - signals : end] if latest else [math.nan] * signals)
        for dose in self._doses:
            values[dose] = 0.0
        return values

    def _named(self, given: Mapping[str, Any], latest: list[float] | None) -> list[float]:
        values = self._held(latest)
        values[self.controls] = [math.nan] * len(self.guesses)
        for name, value in given.items():
            if (index := self.positions.get(name)) is None:
                raise DataError(f"{quote(name)} is not an observation or an input. {suggest(name, self.positions)}")
            width = self.width if index < self.m else 1
            if width == 1 and isinstance(value, float):
                values[index] = float(value)
            elif value is not None or index >= self.m:
                if (found := numbers(value, quote(name))).size != width:
                    raise DataError(f"{quote(name)} takes {counted(width, 'value')}, not {found.size}.")
                values[index : index + width] = found.ravel().tolist()
        return values

    def with_jumps(self, values: list[float], t: float, earlier: list[float] | None = None) -> list[float]:
        """A row's values as a filter takes them. `earlier` is a row at the same time, whose jump is yet to come."""
        end = len(earlier or ()) - self.model.stamped - len(self.names)
        for index in self._doses:
            if earlier and (given := earlier[end + index]):
                if values[index] not in (0, given):
                    name = quote(self.names[index])
                    raise DataError(
                        f"{name} is already {given:g} at this time, which has one jump. Give the total once."
                    )
                values[index] = given
        return [*values, t] if self.model.stamped else values

    def idle(self, latest: list[float], t: float) -> list[float]:
        """A row at which nothing is given."""
        return self.with_jumps(self._held(latest), t)

    def _check(self, values: list[float]) -> None:
        for index in self._doses:
            values[index] = 0.0 if math.isnan(values[index]) else values[index]
        for index in range(self.m, self.controls.start):
            if values[index] != values[index]:
                name = quote(self.names[index])
                raise DataError(f"{name} is missing, but an input needs a value, from the first step on.")
        if self.restricted:
            observed = dict(
                zip(self.model.observation_names, np.reshape(values[: self.m], (-1, self.width)), strict=True)
            )
            check_support(
                self.model, Table("", observed, None, np.array([0, self.width]), locate=lambda _: "this step")
            )

    def table(self, times: Times, observed: Floats, signals: Floats, *, zoned: bool) -> Table:
        """Rows as `filter` takes them, which for a spatial model is one for each time and place."""
        model, rows, width = self.model, len(times), self.width
        fields = observed.reshape(rows, -1, width).swapaxes(0, 1).reshape(-1, rows * width)
        columns = [*fields, *np.repeat(signals[:, : len(model.signal_names)], width, axis=0).T]
        order, x = np.arange(rows * width), None
        if self.sites is not None:
            x = np.tile(self.sites, rows)
            order = np.lexsort((x, np.repeat(times, width)))
        return Table(
            "the steps",
            dict(zip([*model.observation_names, *model.signal_names], (each[order] for each in columns), strict=True)),
            np.repeat(times, width),
            np.array([0, rows * width]),
            x=None if x is None else x[order],
            reading=Reading(zoned=zoned),
        )


def numbers(given: Any, what: str) -> Floats:
    try:
        if isinstance(given, np.ma.MaskedArray):
            given = np.ma.filled(given.astype(float), np.nan)
        if np.asarray(given).dtype.kind not in "biufO":
            raise TypeError
        return np.asarray(given, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise DataError(f"{what} must be numeric, not {quote(given)}.") from None
