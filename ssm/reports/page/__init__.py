"""A run as one HTML page that needs no network. It is made from the run's summary and plot, whatever the verb."""

import json
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import xarray as xr
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from ssm.errors import SpecError, printable
from ssm.reports.page import pictures, sources
from ssm.reports.summaries import paragraphs, text, title
from ssm.results.archive import as_run
from ssm.results.files import PathLike, check_outputs, write_text
from ssm.results.provenance import model_of_run, notes_of_run, warnings_of_run
from ssm.spec.display import model_html

_MOST_NOTES = 50
_TEMPLATES = Environment(
    loader=PackageLoader(__name__, "."),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    finalize=lambda value: value if isinstance(value, Markup) else printable(str(value)),
)


@dataclass(frozen=True)
class Report:
    """A run's report. A notebook displays it, and `html` is the whole page."""

    title: str
    _body: Markup = field(repr=False)

    @property
    def html(self) -> str:
        return _TEMPLATES.get_template("page.html").render(title=self.title, body=self._body)

    def _repr_html_(self) -> str:
        return str(self._body)


def report(run: xr.Dataset | PathLike, path: PathLike | None = None, **choices: Any) -> Report:
    """Describe a run or its archive on one page: warnings, findings, plot, tables, equations, and how to run it again.

    With `path`, which ends in .html, the page is written there. A notebook displays what is returned.
    `choices` are those of `ssm.plot`.

    >>> page = ssm.report(ssm.filter("nile"), "nile.html")
    >>> page.title
    'nile: filter by ekf on ...'
    """
    return write_report(run, path, os.fspath(run) if isinstance(run, str | os.PathLike) else None, **choices)


def check_name(path: PathLike) -> None:
    if Path(path).suffix.lower() not in (".html", ".htm"):
        raise SpecError(f"cannot write {printable(str(path))}: a report's name must end in .html.")


def write_report(run: xr.Dataset | PathLike, path: PathLike | None, archive: str | None, **choices: Any) -> Report:
    """`archive` is the file that holds the run, if there is one."""
    if path is not None:
        check_name(path)
        check_outputs([path], [archive])
    run = as_run(run)
    model, warnings = model_of_run(run), warnings_of_run(run)
    with text.recorded() as record:
        parts = [record.blocks(each) for each in paragraphs(run)]
    tabular = [any(isinstance(block, text.Table) for block in part) for part in parts]
    body = _TEMPLATES.get_template("report.html").render(
        model=model,
        how=title(run).removeprefix(f"{run.attrs['model']}: "),
        # An older archive does not tell its warnings from its notes.
        alarm="Warnings" if "warnings" in run.attrs else "Warnings and notes",
        warnings=warnings,
        notes=[note for note in notes_of_run(run) if note not in warnings],
        most_notes=_MOST_NOTES,
        findings=[part for part, is_table in zip(parts, tabular, strict=True) if not is_table],
        tables=[part for part, is_table in zip(parts, tabular, strict=True) if is_table],
        plot=pictures.of_run(run, **choices),
        equations=model_html(model, titled=False),
        data=sources.data_facts(run),
        rerun=sources.recipe(run, archive),
        versions=_versions(run),
    )
    result = Report(title(run), Markup(body))
    if path is not None:
        write_text(path, result.html)
    return result


def _versions(run: xr.Dataset) -> str:
    try:
        return ", ".join(f"{name} {version}" for name, version in json.loads(run.attrs["versions"]).items())
    except (KeyError, TypeError, ValueError, AttributeError):
        return ""
