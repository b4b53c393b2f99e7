"""`ssm new --kind`, and the commands on specs with sets and components."""

import json
from pathlib import Path

import numpy as np
import pytest

import ssm
from ssm.cli.specs import _STARTS
from ssm.spec.yaml_text import read_yaml


@pytest.mark.parametrize("kind", [pytest.param(kind, marks=[pytest.mark.long] * (kind == "grid")) for kind in _STARTS])
def test_a_start_is_valid_and_expands_to_the_same_model(cli, kind):
    jsonschema = pytest.importorskip("jsonschema")
    assert cli("new", "mine", "--kind", kind).status == 0
    Path("plain.yaml").write_text(cli("check", "mine.yaml", "--expanded").out)
    mine, plain = ssm.load("mine.yaml"), ssm.load("plain.yaml")
    assert (plain.state_names, plain.parameters, plain.polynomials) == (
        mine.state_names,
        mine.parameters,
        mine.polynomials,
    )
    assert plain.dynamics == mine.dynamics
    jsonschema.validate(read_yaml(Path("mine.yaml").read_text(), kind).content, json.loads(cli("schema").out))


def test_an_unknown_kind(cli):
    assert "Did you mean 'arma'?" in cli("new", "mine", "--kind", "arima").err


def test_flags_take_families_and_indices_with_commas(cli):
    cli("new", "mine", "--kind", "epidemic")
    settings = "contacts[old,young]=3,people=[10, 20, 30],contacts[young,other]=1/2"
    assert cli("simulate", "mine.yaml", "--set", settings, "--table", "data.csv", "-o", "run.nc").status == 0
    assert cli("show", "run.nc", "--spec", "again.yaml").status == 0
    assert ssm.load("again.yaml").values[:12] == [10, 20, 30, 0.5, 0.5, 0.5, 1.7, 7, 0.8, 3, 3.2, 2]
    assert "identical" in cli("rerun", "run.nc").out


def test_a_family_is_one_panel_and_one_row(cli):
    cli("new", "mine", "--kind", "lorenz")
    assert len(Path("mine.yaml").read_text().splitlines()) < 15
    run = ssm.simulate("mine.yaml", seed=1)
    assert [axes.get_title("left") for axes in ssm.plot(run, "run.png").axes if axes.get_title("left")] == ["x", "y"]
    assert [line.split("  ")[0] for line in ssm.summary(run).splitlines() if "[" in line] == ["x[i] (40)", "y[i] (40)"]


@pytest.mark.long
def test_a_grid_of_400_states_is_filtered_and_inverted(cli):
    cli("new", "mine", "--kind", "grid")
    truth = ssm.simulate("mine.yaml", seed=1, table="data.csv")
    run = ssm.filter("mine.yaml", "data.csv", seed=1)
    errors = (run["filtered_mean"] - truth["states"]) / run["filtered_sd"]
    assert 0.5 < float((errors**2).mean()) < 2
    found = ssm.invert("mine.yaml", "data.csv", seed=1, parameters={"saving": 0.4, "mobility": 0.1})
    np.testing.assert_allclose(found["estimate"], [0.2, 0.3], rtol=0.05)
