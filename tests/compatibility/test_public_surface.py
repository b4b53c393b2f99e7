"""`surface.txt` lists what programs may rely on. Add a line for anything new; never change or remove one."""

import dataclasses
import inspect
import json
import re
import warnings
from pathlib import Path
from types import FunctionType

import typer

import ssm
from ssm import backends
from ssm.cli import app
from ssm.options import VERBS, options_of

HERE = Path(__file__).parent


def python_names():
    for name in ssm.__all__:
        value = getattr(ssm, name)
        if inspect.isfunction(value):
            # As it is defined. For `help`, a verb's signature spells out its options, which are pinned below.
            defined = inspect.unwrap(value)
            bare = FunctionType(defined.__code__, {}, name, defined.__defaults__, defined.__closure__)
            bare.__kwdefaults__ = defined.__kwdefaults__
            parameters = inspect.signature(bare).parameters.values()
            yield f"ssm.{name}{inspect.Signature([each.replace(annotation=each.empty) for each in parameters])}"
        else:
            yield f"ssm.{name}: {value.__base__.__name__}"
    yield from (f"ssm.backends.{name}" for name in backends.__all__)
    for kind in (backends.FilterProblem, backends.FilterArrays, backends.Estimates, backends.Timeline):
        yield from (f"ssm.backends.{kind.__name__}.{field.name}" for field in dataclasses.fields(kind))
    for verb in VERBS:
        yield from (f"option {verb} {name} = {option.default}" for name, (_, option) in options_of(verb).items())


def flags():
    for name, command in typer.main.get_command(app).commands.items():
        yield f"command {name}"
        words = (word for each in command.params for word in (*each.opts, *each.secondary_opts))
        yield from (f"flag {name} {word}" for word in words if word.startswith("-"))


def spec_keys(schema):
    def below(node, path):
        node = schema["$defs"][node["$ref"].rpartition("/")[2]] if "$ref" in node else node
        for word in node.get("enum", [node["const"]] if "const" in node else []):
            yield f"key {path[1:]} = {word}"
        for branch in node.get("anyOf", []):
            yield from below(branch, path)
        for key, entry in node.get("properties", {}).items():
            yield from [f"key {path}.{key}".replace(" .", " "), *below(entry, f"{path}.{key}")]
        if isinstance(node.get("additionalProperties"), dict):
            yield from below(node["additionalProperties"], f"{path}.*")

    return below(schema, "")


def results():
    stored = [ssm.open(file) for file in sorted(HERE.glob("format-1/*.nc"))]
    with warnings.catch_warnings(action="ignore"):
        runs = [
            *map(ssm.rerun, stored),
            ssm.filter({"extends": "nile", "states": {"level": {"variance": 1e7}}}, method="pf", seed=0),
            ssm.observability("nile"),
            ssm.control("rd-growth-ekf", runs=2, seed=0),
            ssm.control("merge-switch"),
        ]
    for run in runs:
        verb = run.attrs["verb"]
        yield from (f"result {verb} {name}({', '.join(array.dims)})" for name, array in run.variables.items())
        yield from (f"attribute {verb} {name}" for name in run.attrs)


def surface(cli):
    bundled = [f"bundled {name}" for name in re.findall(r"^  (\S+)", cli("list").out, re.MULTILINE)]
    return {*python_names(), *flags(), *spec_keys(json.loads(cli("schema").out)), *results(), *bundled}


def test_nothing_public_is_lost_and_nothing_new_is_unpinned(cli):
    pinned, found = set((HERE / "surface.txt").read_text(encoding="utf-8").splitlines()), surface(cli)
    assert sorted(pinned - found) == [], "released names must stay"
    assert sorted(found - pinned) == [], "add these to surface.txt if they are meant to be public"
