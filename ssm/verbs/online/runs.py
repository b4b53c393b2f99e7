"""What an earlier run hands on to a filter that goes on from it."""

import dataclasses
import os
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ssm.data.alignment.clock import futures
from ssm.data.table import Table
from ssm.errors import DataError, printable
from ssm.options import options_of
from ssm.results import archive, provenance
from ssm.spec.building import with_parameters
from ssm.spec.model import Model


def is_run(source: object) -> bool:
    return isinstance(source, str | os.PathLike) and os.fspath(source).lower().endswith(".nc")


@dataclass(frozen=True)
class Earlier:
    model: Model  # with a fit's estimates as its values
    options: dict[str, Any]  # those of `filter`
    table: Table  # the rows that the run saw

    @classmethod
    def of(cls, source: Any) -> "Earlier":
        origin = "the run" if isinstance(source, xr.Dataset) else printable(os.fspath(source))
        run = provenance.check_run(source) if isinstance(source, xr.Dataset) else archive.open(source)
        if (verb := run.attrs["verb"]) not in ("filter", "fit"):
            raise DataError(f"{origin} was made by `{verb}`; only a run of `filter` or `fit` can go on.")
        model, stored = provenance.model_of_run(run, origin), provenance.options_of_run(run, origin)
        table, until = provenance.table_of_run(run, origin), stored.get("until")
        if table is None:
            raise DataError(f"{origin} holds no data to go on from. To keep a filter that has no history, pickle it.")
        if table.series is not None or isinstance(until, list):
            raise DataError(f"{origin} is a panel or a backtest; only a run of one series, with one origin, can go on.")
        if verb == "fit":
            with provenance.reading("go on from"):
                names, values = run["parameter"].values.tolist(), run["estimate"].values.tolist()
            model = with_parameters(model, dict(zip(names, values, strict=True)))
        if until is not None:
            [later] = futures(model, until, table.starts, table.time).values()
            table = _head(table, int((~later).sum()))
        # The backend suited that run's size, and a horizon was its question.
        kept = options_of("filter").keys() - {"backend", "until", "horizon", *provenance.LOCAL_OPTIONS}
        return cls(model, {name: value for name, value in stored.items() if name in kept}, table)


def _head(table: Table, rows: int) -> Table:
    time, x = (None if each is None else each[:rows] for each in (table.time, table.x))
    columns = {name: values[:rows] for name, values in table.columns.items()}
    return dataclasses.replace(table, columns=columns, time=time, x=x, starts=np.array([0, rows]))
