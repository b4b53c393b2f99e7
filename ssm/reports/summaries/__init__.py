"""One module per verb describes its run, through a function `describe(run) -> list[str]` of paragraphs."""

import importlib

import xarray as xr

from ssm.errors import printable
from ssm.reports.summaries.parts import derived
from ssm.reports.summaries.text import prose
from ssm.results.archive import as_run
from ssm.results.files import PathLike
from ssm.results.provenance import notes_of_run, reading


def summary(run: xr.Dataset | PathLike) -> str:
    """A screen of plain text on a run or its archive: the main figures, and any reason to doubt them.

    >>> print(ssm.summary(ssm.filter("nile")))
    nile: filter by ekf on ...
    100 times, 1871 to 1970; 100 values used; log-likelihood ...
    """
    run = as_run(run)
    first, *rest = paragraphs(run)
    parts = [f"{title(run)}\n{first}", *rest, prose(*notes_of_run(run))]
    return printable("\n\n".join(each for each in parts if each))


def title(run: xr.Dataset) -> str:
    attrs = run.attrs
    how = "".join(f" {word} {attrs[key]}" for word, key in (("by", "method"), ("on", "backend")) if key in attrs)
    return f"{attrs['model']}: {attrs['verb']}{how}" + (f", seed {attrs['seed']}" if "seed" in attrs else "")


def paragraphs(run: xr.Dataset) -> list[str]:
    """All but the title and the notes."""
    with reading("describe"):
        own = importlib.import_module(f"{__name__}.{run.attrs['verb']}").describe(run)
        return [each for each in (*own, derived.describe(run)) if each]
