"""Each series of a panel is inverted as if it were alone."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import ssm
from ssm.adapters.dask import local


@pytest.fixture
def panel(logistic):
    return {**logistic, "data": {"series": "id"}}


@pytest.fixture
def table(counts):
    parts = {"a": counts, "b": counts[3:20:2].assign(y=lambda part: 2 * part["y"]), "empty": counts.assign(y=np.nan)}
    return pd.concat([part.assign(id=name) for name, part in parts.items()])


def test_each_series_equals_its_own_run_and_a_failed_one_keeps_the_rest(logistic, panel, table):
    run = ssm.invert(panel, table)
    assert run["status"].values[:2].tolist() == ["ok", "ok"]
    assert "no measurement to fit" in run["status"].sel(series="empty").item()
    assert run["estimate"].sel(series="empty").isnull().all()
    for name in "ab":
        part, own = run.sel(series=name), ssm.invert(panel, table, where={"id": name}).squeeze("series")
        for variable in ("estimate", "estimate_cov", "misfit", "stop_reason"):
            assert_array_equal(part[variable], own[variable])
        assert_array_equal(part["fitted"].dropna("measurement"), own["fitted"])
        path = part["states"].dropna("time")
        assert_allclose(path, own["states"].sel(time=path["time"]), rtol=1e-12)
        assert_allclose(part["estimate"], ssm.invert(logistic, table[table["id"] == name])["estimate"], rtol=1e-7)
    assert "empty" in ssm.summary(run)


def test_a_series_in_which_every_member_fails(panel, counts):
    model = {
        **panel,
        "time": {"kind": "continuous", "step": 0.1},
        "inputs": ["u"],
        "observations": {"y": "n * sqrt(u)"},
    }
    run = ssm.invert(model, pd.concat([counts.assign(id="good", u=1), counts.assign(id="bad", u=-1)]), restarts=2)
    assert run["status"].sel(series="good") == "ok"
    assert "every member" in run["status"].sel(series="bad").item()
    assert run["restart_estimate"].dims == ("series", "restart", "parameter")
    assert run["restart_estimate"].sel(series="good").notnull().all()
    with pytest.raises(ssm.SolverError, match="every member"):
        ssm.invert(model, pd.concat([counts.assign(id=name, u=-1) for name in "ab"]))


def test_fields_measured_at_different_places(tmp_path):
    model = {
        "extends": "spatial-solow",
        "space": {"x": {"nodes": 6}},
        "time": {"step": 0.25},
        "parameters": {"alpha1": {"estimate": False}, "alpha2": {"estimate": False}},
    }
    parts = []
    for p, places in ((3, [0.1, 0.5]), (5, [0.5, 0.6, 0.9])):
        ssm.simulate(model, parameters={"p": p}, noise=False, times=[1, p], places=places, table=tmp_path / "k.csv")
        parts.append(pd.read_csv(tmp_path / "k.csv").assign(id=p))
    run = ssm.invert({**model, "data": {"series": "id"}}, pd.concat(parts), seed=0)
    assert_allclose(run["estimate"].squeeze(), [3, 5], rtol=1e-9)
    assert run["observed"].count("measurement").values.tolist() == [4, 6]


def test_workers_change_nothing(panel, table):
    options = {"restarts": 2, "target": 1, "polish": False, "backend": "pymoo"}
    try:
        xr.testing.assert_identical(ssm.invert(panel, table, workers=2, **options), ssm.invert(panel, table, **options))
    finally:
        local.shut_down()


def test_series_of_different_lengths_are_followed_to_the_end(logistic, panel):
    span = {"time": {"kind": "continuous", "step": 0.25, "start": 0, "end": 8.1}}
    table = pd.DataFrame({"id": [*"aaaabbbbb"], "time": [1, 2, 4, 7, 1, 2, 3, 4, 5], "y": [1, 2, 5, 9, 1, 2, 4, 6, 7]})
    run = ssm.invert(panel | span, table)
    for name, rows in table.groupby("id"):
        own, part = ssm.invert(logistic | span, rows)["states"], run["states"].sel(series=name).dropna("time")
        assert_allclose(part["time"], own["time"])
        assert_allclose(part, own, rtol=1e-7)
        assert own["time"][-1] == 8.1
