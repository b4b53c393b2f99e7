"""Running an archived run again."""

import importlib
import os

import xarray as xr

from ssm.errors import DataError, printable, quote
from ssm.options import options_of
from ssm.results import archive, provenance
from ssm.results.files import PathLike
from ssm.verbs.job import Stored


def rerun(run: xr.Dataset | PathLike) -> xr.Dataset:
    """Run again from the spec, data, options and seed that a run or its archive holds. Nothing else is read.

    >>> run = ssm.simulate("tracker")
    >>> ssm.rerun(run).equals(run)
    True
    """
    origin = printable(os.fspath(run)) if isinstance(run, str | os.PathLike) else "the run"
    run = archive.open(run) if isinstance(run, str | os.PathLike) else provenance.check_run(run)
    verb = run.attrs["verb"]
    known = options_of("filter" if verb == "update" else verb)
    local = {name: None for name in provenance.LOCAL_OPTIONS if name in known}
    options = {**provenance.options_of_run(run, origin), **local}
    for name in sorted(options.keys() - known.keys()):
        raise DataError(f"{origin} was run with the option {quote(name)}, which this ssm lacks. Upgrade ssm.")
    if verb == "update":
        from ssm.verbs.update import update_again

        return update_again(run)
    data = Stored(provenance.table_of_run(run, origin), origin)
    function = getattr(importlib.import_module(f"{__package__}.{verb}"), verb)
    again: xr.Dataset = function(provenance.model_of_run(run, origin), data, **options)
    return again
