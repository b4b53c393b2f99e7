"""What an earlier run hands on to a filter that goes on from it."""

import os
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ssm.arrays import Flags, Floats, Times
from ssm.data.alignment.clock import futures
from ssm.data.table import Table
from ssm.errors import DataError, printable
from ssm.options import options_of
from ssm.results import archive, provenance
from ssm.spec.building import with_parameters
from ssm.spec.model import Model

_ESTIMATES = ("estimate", "standard_error", "estimate_cov")


def is_run(source: object) -> bool:
    return isinstance(source, str | os.PathLike) and os.fspath(source).lower().endswith(".nc")


@dataclass(frozen=True)
class Earlier:
    origin: str  # names the run in messages
    model: Model  # with a fit's estimates as its values, unless they differ by series
    options: dict[str, Any]  # those of `filter`
    table: Table
    estimates: dict[str, xr.DataArray]

    @classmethod
    def of(cls, source: Any) -> "Earlier":
        path = isinstance(source, str | os.PathLike)
        origin = printable(os.fspath(source)) if path else "the run"
        run = archive.open(source) if path else provenance.check_run(source)
        if (verb := run.attrs["verb"]) not in ("filter", "fit", "update"):
            raise DataError(f"{origin} was made by `{verb}`; only a run of `filter`, `fit` or `update` can go on.")
        model, stored = provenance.model_of_run(run, origin), provenance.options_of_run(run, origin)
        if (table := provenance.table_of_run(run, origin)) is None:
            raise DataError(f"{origin} holds no data to go on from. To keep a filter that has no history, pickle it.")
        if isinstance(stored.get("until"), list):
            raise DataError(f"{origin} is a backtest; only a run with one `until`, or none, can go on.")
        if table.series is not None and "series" not in run.dims:
            raise DataError(f"{origin} is one series out of a panel. Go on from the whole panel.")
        with provenance.reading("go on from"):
            estimates = {name: run[name] for name in _ESTIMATES if name in run or verb == "fit"}
        if estimates and "series" not in estimates["estimate"].dims:
            values = dict(zip(run["parameter"].values.tolist(), run["estimate"].values.tolist(), strict=True))
            model = with_parameters(model, {name: values[name] for name in model.parameter_names if name in values})
        kept = options_of("filter").keys() - {*provenance.LOCAL_OPTIONS}
        return cls(origin, model, {name: value for name, value in stored.items() if name in kept}, table, estimates)

    @property
    def seen(self) -> Flags:
        """The rows up to `until`."""
        if (until := self.options.get("until")) is None:
            return np.ones(len(self.table), dtype=bool)
        [later] = futures(self.model, until, self.table.starts, self.table.time).values()
        return ~later

    def parameters(self, series: Times | None) -> Floats:
        """(series, parameters), with NaN where a series lacks an estimate of its own."""
        labels = [""] if series is None else [str(label) for label in series]
        values = np.tile(np.array(self.model.values, dtype=float), (len(labels), 1))
        if (estimate := self.estimates.get("estimate")) is None:
            return values
        names = estimate["parameter"].values.tolist()
        if "series" in estimate.dims:
            estimate = estimate.assign_coords(series=estimate["series"].astype(str)).reindex(series=labels)
            values[:, [self.model.parameter_names.index(name) for name in names]] = estimate.values
            return values
        pooled = dict(zip(names, estimate.values.tolist(), strict=True))
        for name in (each.name for each in self.model.estimated if each.name not in pooled):
            values[:, self.model.parameter_names.index(name)] = [pooled.get(f"{name}[{s}]", np.nan) for s in labels]
        return values
