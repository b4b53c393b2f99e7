import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ssm


def test_the_plot_shows_data_estimates_and_forecast(tmp_path):
    run = ssm.filter("nile", until=1950)
    figure = ssm.plot(run, tmp_path / "run.png")
    lines = {line.get_label(): line for line in figure.axes[0].lines}
    assert_allclose(lines["smoothed, 95% band"].get_ydata(), run.smoothed_mean[:80, 0])
    assert_allclose(lines["forecast, 95% band"].get_ydata()[1:], run.predicted_observation[80:, 0])
    assert lines["forecast starts"].get_xdata()[0] == 1950
    assert [np.isfinite(lines[name].get_ydata()).sum() for name in ("data", "data held out")] == [80, 20]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("period", "count"), [("MS", 540), ("MS", 23), ("D", 59), ("h", 47)])
def test_dates_do_not_collide_and_lags_get_no_panel(tmp_path, period, count):
    spec = {
        "format": 1,
        "states": {name: {"initial": 0, "variance": 1} for name in ["a", "b", "c", "s0", "s1", "s2", "s3"]},
        "dynamics": {"a": "a", "b": "b / 2", "c": "-c", "s0": "-s3", "s1": "s0", "s2": "s1", "s3": "s2"},
        "observations": {"y": "a + b + c + s0"},
        "observation_variance": {"y": 1},
    }
    data = pd.DataFrame({"date": pd.date_range("1958-03", periods=count, freq=period), "y": np.cos(range(count))})
    figure = ssm.plot(ssm.filter(spec, data, backend="numba"), tmp_path / "run.png")
    assert [axes.get_title("left") for axes in figure.axes[:-3]] == ["y", "a", "b", "c", "s0"]
    figure.draw_without_rendering()
    boxes = [label.get_window_extent() for label in figure.axes[0].get_xticklabels()]
    assert len(boxes) >= 2
    assert all(left.x1 < right.x0 for left, right in itertools.pairwise(boxes))
