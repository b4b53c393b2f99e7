"""Where a run's data came from, and the commands that run it again."""

import base64
import inspect
import json
import os
import re
import shlex
from dataclasses import dataclass
from typing import Any

import xarray as xr

from ssm.dates.calendar import time_text
from ssm.errors import counted, listing, quote
from ssm.options import INHERITED, options_of
from ssm.registry import installed
from ssm.results.provenance import model_of_run, options_of_run, table_of_run

_LONGEST_SPEC = 200_000  # characters; a longer one is mostly tables of values, and stays in the archive


@dataclass(frozen=True)
class Recipe:
    from_archive: str  # empty without one
    from_spec: str
    file: str
    spec: str  # empty if it is too long
    address: str
    table: str  # what to say of the data that `from_spec` needs


def data_facts(run: xr.Dataset) -> dict[str, str]:
    """By title. Empty for a run without data."""
    table = table_of_run(run) if "data_length" in run else None
    if table is None:
        return {"Source": str(run.attrs["data_source"])} if "data_source" in run.attrs else {}
    model = model_of_run(run)
    section, written = model.data, (model.document.content.get("data") or {}).get("columns") or {}
    rows = counted(len(table), "row") + ("" if table.series is None else f" in {len(table.series):,} series")
    rows += "" if table.time is None else f", from {time_text(table.time.min())} to {time_text(table.time.max())}"
    chosen = (f"{name} is {listing(v if isinstance(v, list) else [v])}" for name, v in section.where.items())
    formulas = [f"{name} = {quote(formula, 200)[1:-1]}" for name, formula in written.items()]
    facts = {
        "Source": _credit(section.dataset) if section.dataset else table.source,
        "Rows": rows,
        "Chosen where": "; ".join(chosen),
        "Columns": listing(model.expansion.in_brief(table.columns), 40),
        "Computed as": "\n".join(formulas[:40]),
        "Series rejected": listing(table.rejected),
    }
    return {title: fact for title, fact in facts.items() if fact}


def _credit(name: str) -> str:
    """A dataset's credit is the docstring of its entry point."""
    entry = installed("ssm.datasets", name).get(name)
    credit = inspect.getdoc(entry.load()) if entry else ""
    return f"The dataset {name}" + (f": {credit}" if credit else "")


def recipe(run: xr.Dataset, archive: str | None) -> Recipe:
    model, verb, spec = model_of_run(run), run.attrs["verb"], run.attrs["spec"]
    file = (re.sub(r"[^\w.-]+", "-", model.name).strip("-.")[:60] or "model") + ".yaml"
    words, table = ["ssm", verb, file], ""
    if verb == "update":
        verb, words = "filter", ["ssm", "filter", file, "--data", "DATA.csv"]
        table = "the old and new rows as DATA.csv. That gives no news, and takes the spec's values for every series"
    elif "data_source" in run.attrs and not model.data.dataset:
        words += [] if model.data.file else ["--data", "DATA.csv"]
        table = f"the table {model.data.file}" if model.data.file else "the table, which came from Python, as DATA.csv"
    written = {k: v for each in (*INHERITED.get(verb, ()), verb) for k, v in model.options.get(each, {}).items()}
    for name, value in options_of_run(run).items():
        if name in options_of(verb) and value != written.get(name, options_of(verb)[name][1].default):
            words += _flag(name, value, options_of(verb)[name][1].shape)
    spec = spec if len(spec) <= _LONGEST_SPEC else ""
    address = f"data:text/yaml;charset=utf-8;base64,{base64.b64encode(spec.encode()).decode()}"
    # A folder may hold the user's name.
    again = shlex.join(["ssm", "rerun", os.path.basename(archive)]) if archive else ""
    return Recipe(again, shlex.join(words), file, spec, address, table)


def _flag(name: str, value: Any, shape: str) -> list[str]:
    flag = name.replace("_", "-")
    if isinstance(value, bool):
        return [f"--{flag}" if value else f"--no-{flag}"]
    if shape == "matrix" and value is not None:
        value = json.dumps(value, separators=(",", ":"))
    elif isinstance(value, dict):
        value = ",".join(f"{key}={each}" for key, each in value.items())
    elif isinstance(value, list):
        value = ",".join(map(str, value)) if len(value) > 1 else f"[{''.join(map(str, value))}]"
    return [f"--{flag}", "none" if value is None else str(value)]
