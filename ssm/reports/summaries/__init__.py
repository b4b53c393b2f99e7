"""One module per verb describes its run, through a function `describe(run) -> list[str]` of paragraphs."""

import importlib

import xarray as xr

from ssm.errors import printable
from ssm.reports.summaries import derived
from ssm.reports.summaries.text import prose
from ssm.results.archive import as_run
from ssm.results.files import PathLike
from ssm.results.provenance import notes_of_run, reading


def summary(run: xr.Dataset | PathLike) -> str:
    """A screen of plain text on a run or its archive: the main figures, and any reason to doubt them."""
    run = as_run(run)
    attrs = run.attrs
    how = "".join(f" {word} {attrs[key]}" for word, key in (("by", "method"), ("on", "backend")) if key in attrs)
    title = f"{attrs['model']}: {attrs['verb']}{how}" + (f", seed {attrs['seed']}" if "seed" in attrs else "")
    with reading("describe"):
        first, *rest = importlib.import_module(f"{__name__}.{attrs['verb']}").describe(run)
        definitions = derived.describe(run)
    paragraphs = [f"{title}\n{first}", *rest, definitions, prose(*notes_of_run(run))]
    return printable("\n\n".join(each for each in paragraphs if each))
