"""A panel's archive, table, summary and plot."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib import pyplot
from verbs.panels.ragged import CURVED, LINEAR, SPANS, as_panel, rows_of, table, textbook

import ssm
from ssm.spec.yaml_text import write_yaml

pytestmark = pytest.mark.filterwarnings("ignore::ssm.RunWarning")


def with_a_failure(data):
    return pd.concat([data, rows_of(data, "chad").assign(country="mali", u=np.nan)])


def said(run):
    return " ".join(ssm.summary(run).split())


@pytest.fixture
def drawn():
    yield ssm.plot
    pyplot.close("all")


@pytest.mark.parametrize(
    "command",
    [
        "filter --method pf --particles 200 --horizon 2",
        "filter --until 1977,1990",
        "fit --until 1990,2000",
        "fit --until 1990 --pooled",
    ],
)
def test_archive_rerun_and_table(cli, tmp_path, command):
    (tmp_path / "model.yaml").write_text(write_yaml(as_panel(LINEAR)), encoding="utf-8")
    with_a_failure(table()).to_csv("data.csv", index=False)
    first = cli(*command.split(), "model.yaml", "--data", "data.csv", "-o", "run.nc")
    assert first.status == 0
    (tmp_path / "data.csv").unlink()
    assert "Every number is identical" in cli("rerun", "run.nc", "-o", "again.nc").out
    assert cli("show", "run.nc", "--csv", "run.csv").out == first.out
    run, rows = xr.load_dataset("run.nc"), pd.read_csv("run.csv")
    assert (run["status"] == "ok").equals(xr.load_dataset("again.nc")["status"] == "ok")
    assert "'u' is missing" in run["status"].sel(series="mali").item()
    expected = run["filtered_mean"].sel(state="x").to_series().dropna()
    assert rows[expected.index.names].values.tolist() == [list(key) for key in expected.index]
    np.testing.assert_allclose(rows["filtered_mean_x"], expected, rtol=1e-12)


def test_the_summary_gives_the_median_ratio_and_the_coverage():
    data, ratios, shares = table(), [], []
    for country in ("chad", "fiji", "peru"):  # laos ends in 1999
        _, years = textbook(rows_of(data, country), 0.5, 0.5, 2000)
        past, ahead = years["y"].loc[:2000].dropna(), years.loc[2001:].dropna()
        line = np.polyval(np.polyfit(past.index[[0, -1]], past.iloc[[0, -1]], 1), ahead.index)
        ratios.append(((ahead["y"] - ahead["mean"]) ** 2).mean() / ((ahead["y"] - line) ** 2).mean())
        shares.append(((ahead["y"] - ahead["mean"]).abs() <= 1.959964 * ahead["sd"]).mean())
    text = said(ssm.filter(as_panel(LINEAR), with_a_failure(data), until=2000))
    assert "5 series, 3 of them scored" in text
    assert f" y {np.median(ratios):.3g} {np.mean(np.less(ratios, 1)):.0%} {np.mean(shares):.0%} " in text
    assert "Forecasts are given the actual u after `until`." in text
    assert "1 of 5 series failed" in text


def test_the_summary_tells_a_late_start_from_a_failure():
    text = said(
        ssm.filter(as_panel(LINEAR), with_a_failure(table()).assign(u=lambda d: d["u"] * 0), until=[1977, 1990])
    )
    assert "1 of 5 series failed; `status` has the causes. mali:" in text
    assert "1 of 5 series lack some origins, and count at the others. peru:" in text
    assert "Forecasts are given" not in text


@pytest.mark.parametrize("until", [2020, [2020, 2030]])
def test_nothing_to_score(until, drawn):
    run = ssm.filter(as_panel(CURVED), table(), until=until)
    assert "No data lies after `until`" in said(run)
    drawn(run).canvas.draw()


def test_selections_can_be_described_and_drawn(drawn):
    run = ssm.filter(as_panel(CURVED), with_a_failure(table()), until=[1977, 1990], observe=["y"])
    for choice in ({"origin": 1990}, {"series": "peru"}, {"series": "chad", "origin": 1977}, {"lead": [2, 3]}):
        assert "drift" in said(run.sel(choice))
        assert drawn(run.sel(choice)).axes


@pytest.mark.parametrize("variance", [1e6, "diffuse"])
def test_small_multiples_leave_out_the_prior(variance, drawn):
    data, spec = table(), LINEAR | {"states": {"x": {"initial": -500, "variance": variance}}}
    data.loc[(data["country"] == "chad") & (data["year"] < 1976), "y"] = np.nan
    figure = drawn(ssm.filter(as_panel(spec), data, until=1995))
    multiples = [axes for axes in figure.axes if axes.get_title("left") in SPANS]
    assert len(multiples) == 4
    for axes in multiples:
        assert -15 < axes.dataLim.y0 < axes.dataLim.y1 < 15


@pytest.mark.parametrize("spread", [1.1, 3, 8, 30, 300, 1e4, 1e9])
def test_the_ratio_axis_can_be_read_at_any_range(spread, drawn):
    run = ssm.filter(as_panel(LINEAR), table(), until=1995)
    run["forecast_mse"] = run["drift_mse"] * xr.DataArray(np.geomspace(1 / spread, 1, 4), dims="series")
    axes = next(axes for axes in drawn(run).axes if axes.get_yscale() == "log")
    low, high = axes.get_ylim()
    ticks = [tick for tick in axes.get_yticks() if low <= tick <= high]
    assert 4 <= len(ticks) <= 11
    assert min(abs(np.array(ticks) - 1)) < 1e-9
