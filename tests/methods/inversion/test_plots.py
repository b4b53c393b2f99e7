"""What the plot of an inversion shows."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ssm


def lines(figure, title):
    [axes] = [each for each in figure.axes if each.get_title("left").startswith(title)]
    return {line.get_label(): line.get_xydata().T for line in axes.lines}


def test_a_definition_under_estimated_and_true_parameters(logistic, counts, tmp_path):
    run = ssm.invert(logistic, counts)
    figure = ssm.plot(run, tmp_path / "run.png", truth={"rate": 0.8, "capacity": 10})
    drawn, (rate, capacity, _) = lines(figure, "growth against n"), run["estimate"].values
    n, estimated = drawn["estimated, 95% band"]
    assert_allclose([n.min(), n.max()], [run["states"].min(), run["states"].max()])
    assert_allclose(estimated, rate * n * (1 - n / capacity), atol=1e-14)
    assert_allclose(drawn["true"][1], 0.8 * n * (1 - n / 10), atol=1e-14)
    assert_allclose(lines(figure, "y")["data"], counts.T)
    for choices, words in (
        ({"definition": "grwth"}, "growth"),
        ({"definition": "growth", "against": "t"}, "varies with n"),
        ({"truth": {"rat": 1}}, "rate"),
        ({"truth": {"rate": "fast"}}, "must be a number"),
    ):
        with pytest.raises(ssm.SpecError, match=words):
            ssm.plot(run, tmp_path / "run.png", **choices)


def test_from_a_simulated_table_to_a_plot_on_the_command_line(cli, tmp_path):
    where = ["--times", "1.5,3,6", "--places", "0.1,0.3,0.5"]
    assert cli("simulate", "spatial-technology", *where, "--no-noise", "--set", "p=3.5", "--table", "k.csv").status == 0
    assert cli("invert", "spatial-technology", "--data", "k.csv", "--seed", 0, "-o", "run.nc").status == 0
    assert_allclose(ssm.open("run.nc")["estimate"], [5e-4, 5e-4, 3.5], rtol=1e-8)
    choices = ["--definition", "q", "--against", "k", "--truth", "p=3.5"]
    assert cli("show", "run.nc", "--plot", "run.svg", *choices).status == 0
    assert all(f"<!-- {text} -->" in (tmp_path / "run.svg").read_text("utf-8") for text in ("q against k", "true"))
    assert "needs --plot" in cli("show", "run.nc", *choices).err


def test_a_panel_with_dates_and_a_failed_series(logistic, counts, tmp_path):
    dated = counts.assign(time=pd.Timestamp("2020-01-01") + pd.to_timedelta(counts["time"], "D").dt.round("s"))
    table = pd.concat([dated.assign(id=i, y=scale * counts["y"])[i::2] for i, scale in enumerate([1, 2, np.nan])])
    time = {"kind": "continuous", "step": 0.1, "unit": "day"}
    run = ssm.invert({**logistic, "time": time, "data": {"series": "id"}}, table)
    drawn = lines(ssm.plot(run, tmp_path / "run.png"), "y in 1")
    assert_allclose(drawn["data"][1], 2 * counts["y"][1::2])
    assert_allclose(drawn["fit"][1], run["fitted"].sel(series=1).dropna("measurement"))
