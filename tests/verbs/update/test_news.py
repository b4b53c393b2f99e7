"""The news, against statsmodels' and against the joint normal law."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ssm

NAMES, LOADINGS, NOISES = ["output", "sales", "jobs"], [0.9, 0.6, -0.4], [0.3, 0.5, 0.8]
FACTOR = {
    "format": 1,
    "states": {"f": {"variance": "stationary"}},
    "dynamics": {"f": "0.9 * f - 0.3 * lag(f)"},
    "process_variance": {"f": 1},
    "observations": {name: f"{loading} * f" for name, loading in zip(NAMES, LOADINGS, strict=True)},
    "observation_variance": dict(zip(NAMES, NOISES, strict=True)),
}


def vintages():
    """Both have a ragged edge, and the later revises two values."""
    months = pd.period_range("2020-01", periods=30, freq="M", name="date")
    new = pd.DataFrame(np.random.default_rng(0).normal(size=(30, 3)), months, NAMES)
    new.iloc[-1, [0, 2]] = new.iloc[-2, 0] = np.nan
    old = new[:-1].copy()
    old.iloc[-1, 2] = old.iloc[-2, 0] = np.nan
    old.iloc[-2, 1] += 0.7
    old.iloc[-5, 0] -= 0.4
    return old, new


@pytest.mark.parametrize(
    "options", [{"backend": "numba"}, pytest.param({"backend": "filterpy", "method": "ukf"}, marks=pytest.mark.long)]
)
def test_a_factor_model_with_a_ragged_edge_and_revisions(options):
    from statsmodels.tsa.statespace.dynamic_factor import DynamicFactor

    old, new = vintages()
    peer = DynamicFactor(old, k_factors=1, factor_order=2).smooth([*LOADINGS, *NOISES, 0.9, -0.3])
    theirs = peer.news(new, start="2022-01", end="2022-09", comparison_type="updated")
    run = ssm.update(ssm.filter(FACTOR, old, horizon=3, **options), new).sel(time=slice("2022-01", None))
    assert run.release.values.tolist() == ["output 2022-04-01", "jobs 2022-05-01", "sales 2022-06-01", "revisions"]
    assert run.revised_values == 2
    close = {"rtol": 1e-8, "atol": 1e-10}
    assert_allclose(run.previous_forecast, theirs.prev_impacted_forecasts, **close)
    assert_allclose(run.forecast_change, theirs.total_impacts, **close)
    assert_allclose(run.news[..., -1], theirs.revision_impacts, **close)
    assert_allclose(run.release_expected[:-1], theirs.update_forecasts, **close)
    assert_allclose(run.release_value[:-1], theirs.update_realized, **close)
    for name in NAMES:
        weights = theirs.weights.xs(name, axis=1, level="impacted variable").to_numpy(float).T
        assert_allclose(run.news.sel(observation=name)[:, :-1], weights * theirs.news.to_numpy(), **close)


def test_correlated_noise_against_the_joint_normal_law():
    spec = {
        "format": 1,
        "states": {"x": {"initial": 0, "variance": 2}},
        "dynamics": {"x": "x"},
        "observations": dict.fromkeys("abc", "x"),
        "observation_variance": {"a": 1, "b": 2, "c": 3, "a, b": 0.8, "a, c": -0.5},
    }
    y, S = np.array([1.0, 3.0, -1.0]), 2 + np.array([[1, 0.8, -0.5], [0.8, 2, 0], [-0.5, 0, 3]])
    run = ssm.filter(spec, pd.DataFrame({"time": [0], "a": y[0], "b": np.nan, "c": np.nan}), horizon=1)
    run = ssm.update(run, pd.DataFrame({"time": [0], "b": y[1], "c": y[2]}))
    expected, weights = S[1:, 0] / S[0, 0] * y[0], np.linalg.solve(S, np.full(3, 2.0))[1:]
    assert_allclose(run.release_expected[:-1], expected)
    assert_allclose(run.news[-1, 0], [*(weights * (y[1:] - expected)), 0])


SWITCHING = {
    "sets": {"phase": ["boom", "bust"]},
    "regimes": {"phase": {"transition": [[0.9, 0.1], [0.3, 0.7]]}},
    "parameters": {"mean[phase]": [1, -1]},
    "observations": dict.fromkeys(NAMES, "mean[phase]"),
}


@pytest.mark.parametrize(
    ("spec", "options"),
    [
        (FACTOR | {"observations": FACTOR["observations"] | {"jobs": "exp(f / 3)"}}, {"method": "ukf"}),
        (FACTOR, {"method": "pf", "seed": 1, "particles": 300}),
        ({"format": 1, "observation_variance": FACTOR["observation_variance"], **SWITCHING}, {}),
    ],
    ids=["curved", "particles", "regimes"],
)
@pytest.mark.filterwarnings("ignore::ssm.RunWarning")
def test_other_models_take_the_releases_in_turn(spec, options):
    old, new = vintages()
    before = ssm.filter(spec, old, horizon=3, **options)
    run = ssm.update(before, new, horizon=2)
    assert_allclose(run.forecast_change[-2:], (run.predicted_observation - before.predicted_observation)[-2:])
    assert_allclose(run.news.sum("release"), run.forecast_change, atol=1e-12)
    new.iloc[-1] = np.nan
    short = ssm.filter(spec, new, horizon=2, **options)
    assert_allclose(run.news[-1, :, -2], (run.predicted_observation - short.predicted_observation)[-1])
    assert "adds to those before it" in ssm.summary(run)


def test_inputs_that_were_not_foreseen_count_among_the_revisions():
    spec = {
        "format": 1,
        "inputs": ["price"],
        "states": {"x": {"initial": 0, "variance": 1}},
        "dynamics": {"x": "x"},
        "observations": {"y": "x + 2 * price"},
        "observation_variance": {"y": 1},
    }
    run = ssm.filter(spec, pd.DataFrame({"time": [0], "y": 4.0, "price": 1.0}), horizon=1)
    run = ssm.update(run, pd.DataFrame({"time": [1], "y": 10.0, "price": 3.0}))
    assert_allclose(run.previous_forecast[-1], 3)
    assert_allclose(run.news[-1, 0], [(10 - 7) / 3, 4])


def test_many_releases_are_taken_by_observation():
    data = pd.DataFrame(np.random.default_rng(1).normal(size=(200, 3)), columns=NAMES).rename_axis("time")
    run = ssm.update(ssm.filter(FACTOR, data[:10].reset_index(), backend="numba"), data[10:].reset_index())
    assert run.release.values.tolist() == [*NAMES, "revisions"]
    assert_allclose(run.news.sum("release"), run.forecast_change, atol=1e-12)
    assert "adds to those before" not in ssm.summary(run)


@pytest.mark.long
def test_the_command_and_its_outputs(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    old, new = vintages()
    ssm.save(ssm.filter(FACTOR, old, horizon=1), "run.nc")
    new[-6:].to_csv("new.csv")
    before = (tmp_path / "run.nc").read_bytes()
    out = cli("update", "run.nc", "--data", "new.csv", "-o", "next.nc", "--report", "next.html", "--horizon", "2").out
    assert "3 releases; 2 revised values" in out
    assert f"{ssm.open('next.nc').news.sel(observation='sales', time='2022-07-01')[2].item():.4g}" in out
    assert cli("update", "run.nc", "--data", "new.csv", "-o", "run.nc").status == 2
    assert (tmp_path / "run.nc").read_bytes() == before
    for name in ("run.nc", "new.csv"):
        (tmp_path / name).unlink()
    assert "Every number is identical" in cli("rerun", "next.nc").out
    cli("show", "next.nc", "--csv", "next.csv")
    assert "forecast_change_jobs" in pd.read_csv("next.csv")
    figure = ssm.plot("next.nc", "next.png", observation="jobs", time="2022-08")
    assert figure.axes[1].get_title("left").startswith("jobs at 2022-08")
    with pytest.raises(ssm.SpecError, match="no time 2023"):
        ssm.plot("next.nc", "next.png", time="2023")
