import json
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import ssm
from ssm.options import VERBS, options_of
from ssm.spec.loading import bundled_specs
from ssm.spec.yaml_text import read_yaml


@pytest.mark.parametrize("verb", VERBS)
def test_every_option_is_a_flag(cli, verb):
    status, out, _ = cli(verb, "--help")
    assert status == 0
    for name in (*options_of(verb), "data", "where", "set", "output", "plot"):
        assert f"--{name} " in out


def test_help_imports_no_numerical_library():
    command = [sys.executable, "-X", "importtime", "-m", "ssm", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "simulate" in done.stdout
    assert not imported & {"numpy", "sympy", "pydantic", "rich", "ruamel.yaml"}


def test_version(cli):
    assert cli("--version").out == f"ssm {ssm.__version__}\n"


def test_list(cli):
    out = cli("list").out
    assert all(f"  {name} " in out for name in (*bundled_specs(), "pwt91"))
    assert "filterpy" in out
    assert "munguia" in out


@pytest.mark.parametrize("name", bundled_specs())
def test_bundled_specs_pass_the_check(cli, name):
    status, out, err = cli("check", name)
    assert (status, err) == (0, "")
    assert out.startswith(f"{name} is valid")


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ("data: {file: flow.csv}", "flow.csv, line 3, column 'volume'"),
        ("data: {file: flw.csv}", "Did you mean 'flow.csv'?"),
        ("data: {dataset: nil}", "Did you mean 'nile'?"),
        ("time: {step: 0.3}", "not a whole number of steps"),
        ("invert: {scheduler: '127.0.0.2:0'}", "line 2: invert.scheduler: a spec may only name this machine"),
        ("filter: {backend: filterpi}", "line 2: filter.backend: there is no backend 'filterpi'. Did you mean"),
        ("filter: {until: soon}", "line 2: filter.until: expected a number or a date"),
    ],
)
def test_check_finds_what_a_run_would(cli, change, cause):
    Path("flow.csv").write_text("year,volume\n1,2\n2,high\n")
    Path("model.yaml").write_text(f"extends: nile\n{change}")
    status, _, err = cli("check", "model.yaml")
    assert status == 2
    assert cause in err


@pytest.mark.parametrize("name", ["mine", "my model", "1e3"])
def test_a_new_spec_runs_as_it_says(cli, name):
    status, out, _ = cli("new", name)
    assert status == 0
    assert ssm.load(f"{name}.yaml").name == name
    assert cli(*shlex.split(out.splitlines()[1])[1:]).status == 0
    assert cli("filter", f"{name}.yaml", "--data", "data.csv").status == 0
    assert "exists already" in cli("new", name).err


def test_new_from_another_spec_is_whole(cli):
    assert cli("new", "mine.yaml", "--from", "solow-us").status == 0
    assert "extends" not in Path("mine.yaml").read_text()
    assert ssm.filter("mine.yaml")["loglik"] == ssm.filter("solow-us")["loglik"]


@pytest.fixture
def accepts(cli):
    jsonschema = pytest.importorskip("jsonschema")
    schema = json.loads(cli("schema").out)
    jsonschema.Draft202012Validator.check_schema(schema)
    return jsonschema.Draft202012Validator(schema).is_valid


def test_the_schema_accepts_the_bundled_specs(accepts):
    for name, path in bundled_specs().items():
        assert accepts(read_yaml(path.read_text("utf-8"), name).content), name
        assert accepts(ssm.load(name).document.content), name


def test_the_schema_agrees_with_the_loader(accepts):
    spec = {"format": 1, "states": {"k": 1}, "dynamics": {"k": "k"}, "observations": {"y": "k"}}
    for right in ({"controls": {"u": None}}, {"filter": {"observe": "y"}}, {"name": 2020}, {"data": {"time": 1}}):
        assert ssm.load(spec | right)
        assert accepts(spec | right), right
    for wrong in ({"state": {}}, {"time": {"kind": "x"}}, {"filter": {"horizon": -1}}, {"states": {"k": {"min": 0}}}):
        assert not accepts(spec | wrong), wrong


def test_a_verb_prints_its_summary_and_writes_its_files(cli):
    status, out, err = cli("filter", "solow-us", "-o", "run.nc", "--plot", "run.png")
    assert (status, err) == (0, "Wrote run.nc, run.png\n")
    assert out == ssm.summary("run.nc") + "\n"
    assert len(out.splitlines()) <= 40
    assert Path("run.png").read_bytes().startswith(b"\x89PNG")


def test_a_failed_run_exits_with_1_and_writes_nothing(cli):
    Path("model.yaml").write_text("format: 1\ntime: {end: 5}\nstates: {k: 1}\ndynamics: {k: log(k)}")
    status, out, err = cli("simulate", "model.yaml", "-o", "run.nc")
    assert (status, out, err.count("\n")) == (1, "", 1)
    assert not Path("run.nc").exists()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("filtre nile", "filter"),
        ("filter", "SPEC"),
        ("filter pendulum", "needs data"),
        ("compare a.nc", "two or more"),
        ("show nowhere.nc", "cannot read nowhere.nc"),
        ("reproduce mungia -o out", "Did you mean 'munguia'?"),
        ("reproduce lim -o out --data nowhere", "not a folder"),
        ("new nowhere/mine", "there is no folder"),
    ],
)
def test_mistake(cli, arguments, cause):
    status, out, err = cli(*arguments.split())
    assert (status, out) == (2, "")
    assert cause in err
    assert not list(Path().iterdir())
