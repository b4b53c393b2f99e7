"""Commands about specs."""

import json
import os
import shlex
import sys
from pathlib import Path
from typing import Annotated

import typer

import ssm
from ssm.cli import flags
from ssm.cli.verbs import Data, Spec, Where
from ssm.errors import SpecError, counted, listing, printable, quote, suggest

_STARTS = {path.stem: path for path in sorted(Path(__file__).with_name("starts").glob("*.yaml"))}
_SIMULATE, _FIT = "simulate {} --table data.csv", "fit {} --data data.csv"
# The other kinds leave their values to `fit`, and so need the user's own data.
_DATA = """\
# To name the file, its column of times, or a column that an observation reads in place of its own:
# data: {file: data.csv, time: date, columns: {y: sales}}
"""
_TRIALS = {
    "basic": [_SIMULATE, _FIT],
    "epidemic": [_SIMULATE, _FIT],
    "lorenz": [_SIMULATE, "filter {} --data data.csv"],
    "grid": [_SIMULATE, "invert {} --data data.csv"],
    "control": ["control {}"],
}


def check(
    spec: Spec,
    data: Data = None,
    where: Where = None,
    expanded: Annotated[
        bool, typer.Option("--expanded", help="Print the spec with its sets, lags and components written out.")
    ] = False,
) -> None:
    """Check a spec, and show how its data is read."""
    from ssm.reports.summaries.data import describe
    from ssm.verbs.check import check as check_model

    if expanded:
        _print_expanded(spec)
        return
    model, table, notes = check_model(spec, data, flags.choices(where or []))
    time = f"continuous time ({model.time.scheme})" if model.time.continuous else "discrete time"
    space = f", {model.space.nodes} nodes" if model.space else ""
    brief, hidden = model.expansion.in_brief, model.expansion.hidden
    parts = {
        "states": brief(name for name in model.state_names if name not in hidden),
        "further": [f"{counted(len(hidden), 'state')} for lags and components"] if hidden else [],
        "observations": brief(model.observation_names),
        "inputs": brief(model.inputs),
        "controls": brief(model.control_names),
        "to estimate": brief(each.name for each in model.estimated),
        "data": [] if table is None else [counted(len(table), "row")],
    }
    lines = [f"  {title + ':':14}{listing(names)}" for title, names in parts.items() if names]
    lines += [] if table is None else describe(table, notes)
    print(printable("\n".join([f"{model.name} is valid: {time}, step {model.time.step:g}{space}", *lines])))


def _print_expanded(spec: str) -> None:
    from ssm.spec.document import MAX_BYTES, Document
    from ssm.spec.yaml_text import write_yaml

    content = ssm.load(spec).expansion.content
    text = write_yaml(content)
    print(text, end="")
    if len(text.encode()) > MAX_BYTES or Document(content, spec).is_too_large():
        print("Written out like this, the spec passes the limit on a file's size, and will not load.", file=sys.stderr)


def list_bundled() -> None:
    """List bundled specs, data, papers and backends."""
    import textwrap
    from importlib import metadata

    from ssm.spec.loading import bundled_specs
    from ssm.spec.yaml_text import read_yaml

    specs = {
        name: read_yaml(path.read_text("utf-8"), name).content.get("description", "")
        for name, path in bundled_specs().items()
    }
    datasets = {entry.name: entry.load().__doc__ or "" for entry in metadata.entry_points(group="ssm.datasets")}
    width = max(map(len, specs)) + 2
    for title, entries in (("Specs", specs), ("Datasets", datasets)):
        print(f"{title}:")
        for name, description in entries.items():
            print(f"  {name:{width}}{textwrap.shorten(description, 108 - width, placeholder=' ...')}")
    for title, group in (("Papers", "ssm.reproductions"), ("Backends", "ssm.backends")):
        print(f"{title}: {', '.join(sorted(metadata.entry_points(group=group).names))}")


def new(
    name: Annotated[str, typer.Argument(metavar="NAME", help="The spec is written to NAME.yaml.")],
    source: Annotated[str | None, typer.Option("--from", metavar="SPEC", help="Start as a copy of this spec.")] = None,
    kind: Annotated[str | None, typer.Option(metavar="NAME", help=f"The model: {', '.join(_STARTS)}.")] = None,
) -> None:
    """Write a new spec to start from."""
    from ssm.results.files import write_text
    from ssm.spec.yaml_text import write_yaml

    path = Path(name if name.endswith((".yaml", ".yml")) else f"{name}.yaml")
    if os.path.lexists(path):
        raise SpecError(f"{path} exists already; choose another name.")
    word = shlex.quote(str(path))
    if kind is not None and source is not None:
        raise SpecError("give --kind or --from, not both.")
    if kind is not None and kind not in _STARTS:
        raise SpecError(f"there is no kind {quote(kind)}. {suggest(kind, _STARTS)}")
    if source is None:
        first, rest = _STARTS[kind or "basic"].read_text("utf-8").split("\n", 1)
        text = f"{first}\n{write_yaml({'name': path.stem})}{rest}{'' if (kind or 'basic') in _TRIALS else _DATA}"
        advice = "To try it:" + "".join(f"\n  ssm {line.format(word)}" for line in _TRIALS.get(kind or "basic", [_FIT]))
    else:
        text = write_yaml(ssm.load(source).document.replacing(("name",), path.stem).content)
        advice = f"After editing it: ssm check {word}"
    write_text(path, text)
    print(printable(f"Wrote {path}. {advice}"))


def schema() -> None:
    """Print the JSON Schema of a spec, for editors."""
    from ssm.spec.schema import json_schema

    print(json.dumps(json_schema(), indent=2))
