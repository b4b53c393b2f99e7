"""Commands about specs."""

import json
import os
import shlex
from pathlib import Path
from typing import Annotated

import typer

import ssm
from ssm.cli import flags
from ssm.cli.terminal import working
from ssm.cli.verbs import Data, Spec, Where
from ssm.errors import SpecError, counted, listing, printable

_TEMPLATE = """\
format: 1
name: {name}
description: A level that drifts back to its mean, seen through noise
time: {{kind: discrete, step: 1, end: 100}}  # or kind: continuous, with derivatives under dynamics
parameters:
  persistence: {{value: 0.9, estimate: true, min: -1, max: 1}}
  mean: {{value: 10, estimate: true}}
  shock: {{value: 1, estimate: true, min: 0}}
  noise: {{value: 0.5, estimate: true, min: 0}}
states:
  level: {{initial: mean, variance: 100}}
dynamics:  # each state's next value
  level: mean + persistence * (level - mean)
observations:  # each reads the data column of its name
  y: level
process_variance: {{level: shock}}
observation_variance: {{y: noise}}
# data: {{file: data.csv, time: year}}
"""


def check(spec: Spec, data: Data = None, where: Where = None) -> None:
    """Check a spec, and show how its data is read."""
    from ssm.reports.summaries.data import describe
    from ssm.verbs.check import check as check_model

    with working():
        model, table, notes = check_model(spec, data, flags.choices(where or []))
    time = f"continuous time ({model.time.scheme})" if model.time.continuous else "discrete time"
    space = f", {model.space.nodes} nodes" if model.space else ""
    parts = {
        "states": model.state_names,
        "observations": model.observation_names,
        "inputs": list(model.inputs),
        "controls": model.control_names,
        "to estimate": [each.name for each in model.estimated],
        "data": [] if table is None else [counted(len(table), "row")],
    }
    lines = [f"  {title + ':':14}{listing(names)}" for title, names in parts.items() if names]
    lines += [] if table is None else describe(table, notes)
    print(printable("\n".join([f"{model.name} is valid: {time}, step {model.time.step:g}{space}", *lines])))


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
) -> None:
    """Write a new spec to start from."""
    from ssm.results.files import write_text
    from ssm.spec.yaml_text import write_yaml

    path = Path(name if name.endswith((".yaml", ".yml")) else f"{name}.yaml")
    if os.path.lexists(path):
        raise SpecError(f"{path} exists already; choose another name.")
    word = shlex.quote(str(path))
    if source is None:
        text = _TEMPLATE.format(name=write_yaml({"name": path.stem}).removeprefix("name: ").strip())
        advice = f"To try it:\n  ssm simulate {word} --table data.csv\n  ssm fit {word} --data data.csv"
    else:
        text = write_yaml(ssm.load(source).document.replacing(("name",), path.stem).content)
        advice = f"After editing it: ssm check {word}"
    write_text(path, text)
    print(printable(f"Wrote {path}. {advice}"))


def schema() -> None:
    """Print the JSON Schema of a spec, for editors."""
    from ssm.spec.schema import json_schema

    print(json.dumps(json_schema(), indent=2))
