import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import ssm

BASE = """\
format: 1
description: Café δ
parameters: {a: 0.9}
inputs: [u]
states: {k: {initial: 0, variance: 1, unit: m³}}
dynamics: {k: a * k + u}
observations: {y: k}
process_variance: {k: 1}
observation_variance: {y: 1}
"""
TABLE = (
    "id,date,flow,u\nÅ,2001Q1,1,0\nÅ,2001Q2,,1\nÅ,2001Q4,3,0\nÅ,2002Q1,2,0\nB,2001Q2,2,1\nB,2001Q3,4,1\nC,2001Q1,-1,1\n"
)
RUNS = {
    "one series": ("filter", "", {"where": {"id": "Å"}, "method": "ukf", "horizon": 2, "parameters": {"a": 0.5}}),
    "backtest": ("filter", "", {"where": {"id": "Å"}, "until": ["2001Q1", "2001Q4"], "backend": "filterpy"}),
    "panel": ("filter", ", series: id", {"backend": "filterpy", "covariance": "diagonal"}),
    "simulation": ("simulate", ", series: id", {"runs": 2}),
    "large seed": ("simulate", "", {"where": {"id": "B"}, "seed": 2**100}),
}


@pytest.fixture(params=RUNS)
def run(request, cli):
    """A run, archived as run.nc, whose spec and data are gone."""
    verb, series, options = RUNS[request.param]
    model = f"extends: base.yaml\ndata: {{file: table.csv, columns: {{y: log(flow)}}{series}}}"
    files = {"base.yaml": BASE, "model.yaml": model, "table.csv": TABLE}
    for name, text in files.items():
        Path(name).write_text(text, "utf-8")
    run = getattr(ssm, verb)("model.yaml", **options)
    ssm.save(run, "run.nc")
    for name in files:
        Path(name).unlink()
    return run


def test_an_archive_opens_with_or_without_ssm(run):
    xr.testing.assert_identical(ssm.open("run.nc"), run)
    with xr.open_dataset("run.nc") as plain:
        xr.testing.assert_identical(plain, run)
        assert plain.attrs["ssm_format"] == 1
        assert json.loads(plain.attrs["versions"])["numpy"] == np.__version__
        xr.testing.assert_identical(ssm.rerun(plain), run)


def test_a_rerun_is_identical(run, cli):
    status, out, _ = cli("rerun", "run.nc", "-o", "again.nc")
    assert status == 0
    assert out == f"{ssm.summary(run)}\n\nEvery number is identical to the archive's.\n"
    xr.testing.assert_identical(ssm.open("again.nc"), run)


def test_show_compare_and_export_take_any_run(run, cli):
    assert cli("show", "run.nc", "--csv", "run.csv", "--spec", "run.yaml")[:2] == (0, ssm.summary(run) + "\n")
    assert ssm.load("run.yaml").description == "Café δ"
    name = "states" if "states" in run else "filtered_mean"
    assert pd.read_csv("run.csv")[f"{name}_k"].sum() == pytest.approx(run[name].sum())
    ssm.save(ssm.filter("nile"), "other.nc")
    ssm.save(run, "copy.nc")
    status, out, _ = cli("compare", "run.nc", "copy.nc", "other.nc")
    assert status == 0
    assert f"largest change in {name} - 0 -" in " ".join(out.split())


def test_a_rerun_says_what_differs(cli):
    run = ssm.filter("nile")
    ssm.save(run.assign(loglik=run["loglik"] + 1), "run.nc")
    assert "These differ from the archive: loglik." in cli("rerun", "run.nc").out


def test_a_rerun_reads_only_the_archive_and_writes_nothing(cli):
    Path("table.csv").write_text("time,u\n0,1\n1,2\n")
    Path("model.yaml").write_text(BASE + "data: {file: table.csv}\nsimulate: {table: made.csv}", "utf-8")
    run = ssm.simulate("model.yaml")
    Path("made.csv").unlink()
    options = json.dumps({**json.loads(run.attrs["options"]), "table": "other.csv", "workers": 2})
    ssm.save(run.assign_attrs(options=options), "run.nc")
    opened, here = [], Path.cwd()
    sys.addaudithook(lambda event, details: opened.append(details[0]) if event == "open" and here else None)
    assert ssm.rerun("run.nc").identical(run)
    folder, here = here, None
    paths = {Path(each).absolute() for each in opened if not isinstance(each, int)}
    assert {path.name for path in paths if folder in path.parents} == {"run.nc"}
    assert sorted(path.name for path in folder.iterdir()) == ["model.yaml", "run.nc", "table.csv"]


def test_a_run_from_a_dataframe_and_a_dict_reruns():
    run = ssm.filter({"extends": "nile", "data": {"time": None}}, pd.DataFrame({"volume": [1.0, np.nan, 3.0]}))
    assert ssm.rerun(run).identical(run)


def test_csv_has_a_row_per_time_and_every_digit(cli):
    run = ssm.filter("solow-us", horizon=2)
    ssm.save(run, "run.nc")
    cli("show", "run.nc", "--csv", "run.csv")
    table = pd.read_csv("run.csv", dtype=str).map(float)
    assert Path("run.csv").read_text().splitlines()[1].startswith("1950,")
    np.testing.assert_array_equal(table["time"], run["time"])
    np.testing.assert_array_equal(table["smoothed_sd_v_A"], run["smoothed_sd"].sel(state="v_A"))
    np.testing.assert_array_equal(table["observed_y"], run["observed"].sel(observation="y"))
    assert not [name for name in table if "cov" in name or name.startswith("data_")]


def test_csv_of_a_field_is_long(cli):
    cli("simulate", "spatial-solow", "--no-noise", "-o", "run.nc")
    cli("show", "run.nc", "--csv", "run.csv")
    table = pd.read_csv("run.csv")
    assert list(table) == ["time", "x", "states_k", "observations_k"]
    np.testing.assert_allclose(table["states_k"], ssm.open("run.nc")["states"].values.ravel(), atol=1e-12)


def test_compare_shows_settings_figures_and_a_caution(cli):
    cli("filter", "nile", "-o", "a.nc")
    cli("filter", "nile", "--until", 1950, "--method", "ukf", "--set", "flow_variance=100", "-o", "b.nc")
    rows = [" ".join(line.split()) for line in cli("compare", "a.nc", "b.nc").out.splitlines()]
    assert rows[0] == "a.nc b.nc"
    assert {"method ekf ukf", "until none 1950", "value of flow_variance 15099 100"} <= set(rows)
    assert f"loglik {ssm.open('a.nc')['loglik']:,.10g} {ssm.open('b.nc')['loglik']:,.10g}" in rows
    assert not [row for row in rows if row.startswith(("horizon", "value of level"))]
    assert "cannot be compared" in rows[-1]


def test_show_writes_the_spec_with_its_estimates(cli):
    run = ssm.filter("nile").assign(estimate=("parameter", [1 / 3, 2.0]))
    ssm.save(run.assign_coords(parameter=["level_variance", "flow_variance"]), "run.nc")
    assert cli("show", "run.nc", "--spec", "fitted.yaml").status == 0
    assert ssm.load("fitted.yaml").values == [1 / 3, 2]
