"""Running an archived run again."""

import os

import xarray as xr

import ssm
from ssm.errors import printable
from ssm.options import options_of
from ssm.results import provenance
from ssm.results.archive import as_run
from ssm.results.files import PathLike
from ssm.verbs.job import Stored


def rerun(run: xr.Dataset | PathLike) -> xr.Dataset:
    """Run again from the spec, data, options and seed that a run or its archive holds. Nothing else is read."""
    origin = "the run" if isinstance(run, xr.Dataset) else printable(os.fspath(run))
    run = as_run(run)
    verb = run.attrs["verb"]
    local = {name: None for name in provenance.LOCAL_OPTIONS if name in options_of(verb)}
    options = {**provenance.options_of_run(run, origin), **local}
    data = Stored(provenance.table_of_run(run, origin), origin)
    again: xr.Dataset = getattr(ssm, verb)(provenance.model_of_run(run, origin), data, **options)
    return again
