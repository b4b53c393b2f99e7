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


def assert_tidy(figure):
    """No panel lies on another or off the page, and no row of panels leaves a slot empty."""
    figure.draw_without_rendering()
    boxes = [axes.get_tightbbox() for axes in figure.axes]
    assert not any(a.padded(-2).overlaps(b) for a, b in itertools.combinations(boxes, 2))
    assert all(figure.bbox.padded(2).contains(*corner) for box in boxes for corner in (box.p0, box.p1))
    for box in boxes:
        assert max(other.x1 for other in boxes if other.y0 < box.y0 + box.height / 2 < other.y1) > 0.95 * figure.bbox.x1


@pytest.mark.long
def test_seven_panels_fill_their_rows_and_are_labelled_alike(tmp_path):
    figure = ssm.plot(ssm.filter("solow-us"), tmp_path / "run.png")
    assert_tidy(figure)
    assert {(": " in axes.get_title("left"), axes.get_xlabel()) for axes in figure.axes[:7]} == {(True, "year")}


RING = {
    "format": 1,
    "time": {"end": 20},
    "sets": {"i": {"size": 50, "cyclic": True}},
    "parameters": {"m[i]": {"value": 0.1, "estimate": True, "min": -1, "max": 1, "prior": "normal(0, 1)"}},
    "shocks": {"e[i]": 0.3},
    "states": {"x[i]": {"initial": "sin(i)", "variance": 1}},
    "definitions": {"square[i]": "x[i]^2"},
    "dynamics": {"x[i]": "0.6 * x[i] + 0.3 * x[i-1] + e[i]"},
    "observations": {"y[i]": "x[i] + m[i]"},
    "observation_variance": {"y": 1},
}
STEERED = {
    "controls": {"u[i]": {}},
    "dynamics": {"x[i]": "0.7 * x[i] + u[i]"},
    "objective": {"minimize": "sum(i, x[i]^2 + u[i]^2)"},
}


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::ssm.RunWarning", "error::UserWarning:ssm.reports")
@pytest.mark.parametrize(
    ("verb", "options"),
    [
        ("simulate", {"impulse": "e[3]"}),
        ("filter", {"until": 15, "paths": 3, "derived": ["square"]}),
        ("filter", {"until": [10, 15]}),
        ("invert", {"generations": 2}),
        ("sample", {"prior_only": True, "draws": 10, "chains": 2}),
        ("control", {}),
        ("observability", {}),
    ],
)
def test_a_family_of_fifty_is_drawn_and_told_together(tmp_path, verb, options):
    ssm.simulate(RING, seed=1, table=tmp_path / "data.csv")
    data = tmp_path / "data.csv" if verb in ("filter", "invert", "sample") else None
    run = getattr(ssm, verb)(RING | STEERED if verb == "control" else RING, data, **options)
    assert_tidy(ssm.plot(run, tmp_path / "run.png"))
    firsts = [line.split(" ")[0] for line in ssm.summary(run).split("\n")]
    assert not {"x[2]", "y[2]", "u[2]", "square[2]"} & {*firsts}
    assert "[i]" in ssm.summary(run)
