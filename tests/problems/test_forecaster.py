"""The Solow forecasters: an untuned spec against independent values, and the figures in docs/forecaster.md."""

from importlib import resources
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ssm
from ssm.problems import forecaster

UNTUNED = Path(__file__).with_name("solow-forecast-untuned.yaml")
DOC = Path(__file__).parents[2] / "docs" / "forecaster.md"


@pytest.fixture(scope="module")
def complete():
    """The rows of the countries that lack nothing over 1970-2017."""
    table = pd.read_csv(resources.files("ssm.datasets") / "pwt91.csv").query("year >= 1970")
    table = table.dropna(subset=["rgdpna", "rnna", "emp", "delta"])
    table = table.groupby("countrycode").filter(lambda rows: len(rows) == 48)
    assert table["countrycode"].nunique() == 104
    return table


def scores(run, observation="log_k"):
    """The median ratio to drift, the share of countries that beat it, and the coverage."""
    one = run.sel(observation=observation)
    error, drift = (one[name].values.reshape(run.sizes["series"], -1).mean(1) for name in ("forecast_mse", "drift_mse"))
    return np.median(error / drift), np.mean(error < drift), float(one["coverage"].mean())


def cells(run, observation="log_k"):
    return "| {:.3f} | {:.0%} | {:.1%} |".format(*scores(run, observation))


def test_the_untuned_spec_meets_its_reference_values(complete):
    run = ssm.filter(UNTUNED, complete, until=2002, smooth=False)
    ratio, _, coverage = scores(run)
    assert ratio == pytest.approx(0.514, abs=5e-4)
    assert coverage == pytest.approx(0.881, abs=5e-4)
    assert run["loglik"].sel(series="USA") == pytest.approx(507.9458687, abs=5e-8)


def test_the_untuned_spec_is_the_reference_one(shared):
    reference = ssm.load(shared / "specs" / "solow-forecast.yaml")
    assert ssm.load(UNTUNED).document.content == reference.document.content


def test_the_bundled_spec_reads_the_same_data():
    assert ssm.load("solow-forecast").data == ssm.load(UNTUNED).data


def test_the_papers_model_loses_to_drift(complete):
    model = {"extends": "solow-us", "data": {"where": None, "series": "countrycode"}}
    run = ssm.filter(model, complete, until=2002, smooth=False)
    assert scores(run, "k")[0] == pytest.approx(1.44, abs=5e-3)


def test_solow_forecast_keeps_its_results(complete):
    assert cells(ssm.filter("solow-forecast", complete, until=2002, smooth=False)) == "| 0.521 | 65% | 96.4% |"


def test_solow_world_sees_the_same_capital_and_output_and_has_its_documented_scores(complete):
    ours, theirs = (ssm.load(name).document.content["data"] for name in ("solow-world", "solow-forecast"))
    assert ours == theirs | {"columns": {name: theirs["columns"][name] for name in ("log_k", "log_y", "n")}}
    run = ssm.filter("solow-world", complete, until=2002, smooth=False)
    assert f"| 104 complete | `solow-world` {cells(run)}" in DOC.read_text(encoding="utf-8")


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:.*is skipped")
def test_the_script_gives_the_bundled_values_and_the_documented_scores():
    assert forecaster.table(forecaster.LAST_SEEN)["year"].max() == 2002
    *_, values = forecaster.estimate()
    assert values == pytest.approx({each.name: each.value for each in ssm.load("solow-world").estimated}, rel=1e-3)
    assert "g_mean: {value: 0.125, estimate" in forecaster.spec_text({"g_mean": 0.125})
    for row in [*forecaster.early_scores(values), *forecaster.later_scores()][::2]:
        assert row in DOC.read_text(encoding="utf-8")
