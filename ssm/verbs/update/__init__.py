"""The verb `update`."""

import dataclasses
from typing import Any, Unpack

import numpy as np
import xarray as xr

from ssm.arrays import Floats
from ssm.data.alignment.clock import consecutive, futures
from ssm.data.table import Table
from ssm.dates.calendar import time_text
from ssm.errors import DataError
from ssm.options import FilterOptions, Moment
from ssm.results import provenance
from ssm.results.files import PathLike
from ssm.results.layout import Labelled
from ssm.verbs.filter import filtered
from ssm.verbs.filter.setup import set_up
from ssm.verbs.job import Data, Job, Stored, Where, public_verb
from ssm.verbs.shared.earlier import Earlier
from ssm.verbs.update.releases import news_variables
from ssm.verbs.update.tables import combined, known_before


@public_verb
def update(
    run: xr.Dataset | PathLike, data: Data, *, where: Where = None, **options: Unpack[FilterOptions]
) -> xr.Dataset:
    """Take new or revised rows into a run of `filter`, `fit` or `update`, keeping its parameters.

    The result is what `filter` gives for all the data, with `forecast_change`, and `news`: the part of that change
    which is due to each new value, and to the revisions. `data` is read as the spec's `data` section says, and may
    have any of the rows and columns. Each option overrides the earlier run's. See docs/update.md.

    >>> import pandas as pd
    >>> earlier = ssm.filter("nile", horizon=2)
    >>> run = ssm.update(earlier, pd.DataFrame({"year": [1971], "volume": [900]}))
    >>> run["forecast_change"].sel(time=1972).round().item()
    27.0
    """
    if data is None:
        raise DataError("update needs the new rows: pass a table (--data FILE).")
    earlier = Earlier.of(run)
    job = _job(earlier, where, options)
    table, new = combined(job, earlier, data)
    previous = known_before(job, earlier, table)
    if "until" not in options and job.options["until"] is not None:
        job.options["until"] = _until(job, earlier, table, new)
    return _updated(job, earlier, table, previous)


@public_verb
def update_again(run: xr.Dataset) -> xr.Dataset:
    """An updated run holds the data as it was before, too."""
    earlier = Earlier.of(run)
    with provenance.reading("rerun"):
        previous = run["data_previous"].values
    return _updated(_job(earlier, None, {}), earlier, earlier.table, previous)


def _job(earlier: Earlier, where: Where, options: Any) -> Job:
    local, model = dict.fromkeys(("workers", "scheduler")), earlier.model
    # The backend was chosen for the method.
    same = options.get("method", earlier.options.get("method")) == earlier.options.get("method")
    given = {**earlier.options, **local, **({} if same else {"backend": None}), **options}
    if (end := model.data.end) is not None:
        document, section = model.document.replacing(("data", "to"), None), model.data.model_copy(update={"end": None})
        model = dataclasses.replace(model, document=document, data=section)
    job = Job("filter", model, None, None, where, given)
    if isinstance(job.options["until"], list):
        raise job.error("until", "an update has one `until`. For a backtest, use `filter`.")
    if not earlier.estimates:
        job.warn_of_guesses()
    if end is not None:
        job.note(f"The earlier data ended at `data.to`, {end}. The new rows may come later.")
    job.verb = "update"
    return job


def _until(job: Job, earlier: Earlier, table: Table, new: Table) -> Moment | None:
    """It moves on to the last of the new rows. Later rows of the earlier run stay held out."""
    times = consecutive(job.model, table.starts) if table.time is None else table.time
    [later] = futures(job.model, earlier.options["until"], table.starts, table.time).values()
    latest = times.max() if new.time is None else new.time.max()
    if latest >= times.max():
        return None
    if not later[times <= latest].any():
        until: Moment = earlier.options["until"]
        return until
    job.note(f"`until` has moved on to the last of the new rows, {time_text(latest)}.")
    return time_text(latest) if table.has_dates else float(latest)


def _updated(job: Job, earlier: Earlier, table: Table, previous: Floats) -> xr.Dataset:
    job.data = Stored(table, table.source)
    filtering = set_up(job)
    layout, problem = filtering.layout, filtering.problem
    values = earlier.parameters(layout.aligned.series)
    lacking = np.isnan(values).any(axis=1)
    cause = "the earlier run has no estimates for this series. Use `fit` on all the data."
    layout.fail(dict.fromkeys(np.flatnonzero(lacking).tolist(), cause), DataError)
    values[lacking] = problem.parameters[lacking]
    filtering = dataclasses.replace(filtering, problem=dataclasses.replace(problem, parameters=values))
    variables = filtered(job, filtering)
    variables |= news_variables(job, filtering, previous)
    return job.finish(variables | _estimates(job, earlier, layout.coords), layout.coords)


def _estimates(job: Job, earlier: Earlier, coords: dict[str, Any]) -> dict[str, Labelled]:
    variables = {}
    for name, each in earlier.estimates.items():
        if "series" in each.dims:
            each = each.assign_coords(series=each["series"].astype(str)).reindex(series=coords["series"].astype(str))
        variables[name], coords["parameter"] = (tuple(map(str, each.dims)), each.values), each["parameter"].values
        job.note("The parameters keep the estimates of the earlier fit.")
    return variables
