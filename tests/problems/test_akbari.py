"""Akbari, Tohidian, Kashiri and Mesforoush (2021), against values from independent implementations."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import ssm
from ssm.problems.akbari import reproduce
from ssm.problems.solow_study import draw_estimate


def check_reference_values(run):
    assert run["loglik"] == pytest.approx(-12.5916780, abs=5e-8)
    np.testing.assert_allclose(run["filtered_mean"].sel(time=2010, state=["k", "A"]), [47.8961681, 15.7241854], 5e-9)
    assert run["forecast_mse"].sel(observation="k") == pytest.approx(297.7002, abs=5e-5)
    assert run["drift_mse"].sel(observation="k") == pytest.approx(2181.831, abs=5e-4)


def test_the_reference_spec(shared):
    check_reference_values(ssm.filter(shared / "specs" / "solow-iran.yaml"))


def test_with_the_authors_data(shared, tmp_path):
    report = reproduce(tmp_path, shared / "data", False).read_text(encoding="utf-8")
    check_reference_values(ssm.open(tmp_path / "configuration-a.nc"))
    for name, letter in {"k": "f", "s": "e", "delta": "d", "n": "c"}.items():
        run = ssm.open(tmp_path / f"configuration-{letter}.nc")
        assert run["innovation"].sel(observation=name).isnull().all()
        mean = float(run["filtered_mean"].sel(state=name, time=slice(2001, 2010)).mean())
        assert f"| {mean:.4g} |" in next(line for line in report.splitlines() if line.startswith(f"| {name} | ("))
    methods = [ssm.open(tmp_path / f"next-{name}.nc") for name in ("ukf", "pf", "walk")]
    assert [(run.attrs["method"], run.sizes["state"]) for run in methods] == [("ukf", 11), ("pf", 11), ("ekf", 6)]
    assert all(run["forecast_mse"].sel(observation="k") < 2181.831 for run in methods)
    draw_estimate(axes := Figure().subplots(), methods[1], "k", None, (2001, 2010))
    edges = np.concatenate([band.get_paths()[0].vertices[:, 1] for band in axes.collections])
    assert edges.min() == methods[1]["filtered_quantile"].sel(state="k").min() > 0


def test_with_bundled_data_the_model_loses_to_drift(cli, tmp_path):
    assert cli("reproduce", "akbari", "-o", "out") == (0, "Wrote out/report.md, with its figures and archives.\n", "")
    assert "uses the bundled Penn World Table" in (tmp_path / "out" / "report.md").read_text(encoding="utf-8")
    scores = ssm.open("out/configuration-a.nc").sel(observation="k")
    assert scores["forecast_mse"] > scores["drift_mse"]
