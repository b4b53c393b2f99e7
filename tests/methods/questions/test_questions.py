"""Paths, decompositions and impulse responses, against statsmodels and dense Gaussian algebra."""

import numpy as np
import pandas as pd
import pytest
import scipy.linalg
import statsmodels.api as sm

import ssm

STATIONARY, DIFFUSE = {"variance": "stationary"}, {"initial": 0, "variance": "diffuse"}
MACRO = sm.datasets.macrodata.load_pandas().data
GDP, CONSUMPTION = (100 * np.log(MACRO[name].to_numpy()[:50]) for name in ("realgdp", "realcons"))
GAPPY = np.where(np.isin(np.arange(50), [0, 2, 20, 21, 22]), np.nan, GDP)
TREND = {
    "format": 1,
    "shocks": {"demand": 0.5, "error": 0.1},
    "states": {"level": DIFFUSE, "slope": DIFFUSE, "gap": STATIONARY},
    "dynamics": {"level": "level + slope", "slope": "slope", "gap": "0.7 * gap + demand"},
    "process_variance": {"level": 0.2, "slope": 0.01},
    "observations": {"y": "level + gap + error"},
}
VAR = {
    "format": 1,
    "shocks": {"e": 1, "f": 0.65, "e, f": 0.4},
    "states": {"a": STATIONARY, "b": STATIONARY},
    "dynamics": {"a": "0.5 + 0.3 * a + 0.2 * b + e", "b": "0.6 - 0.1 * a + 0.4 * b + f"},
    "observations": {"y": "a", "z": "b"},
}
ARMA = {
    "format": 1,
    "shocks": {"e": 2},
    "states": {"x": STATIONARY, "past": STATIONARY},
    "dynamics": {"x": "0.6 * x + e + 0.4 * past", "past": "e"},
    "observations": {"y": "x"},
}


def table(**columns):
    return pd.DataFrame({"time": np.arange(len(next(iter(columns.values())))), **columns})


def trend_peer(y):
    model = sm.tsa.UnobservedComponents(y, "local linear trend", autoregressive=1, use_exact_diffuse=True)
    return model.smooth([0.1, 0.2, 0.01, 0.5, 0.7])


def var_peer(y):
    return sm.tsa.VARMAX(y, order=(1, 0)).smooth([0.5, 0.6, 0.3, 0.2, -0.1, 0.4, 1, 0.4, 0.7])


def posterior(F, Q, P0, H, R, seen):
    """The covariance of all the states, by conditioning one large Gaussian."""
    rows, n = len(seen), len(F)
    reach = np.linalg.inv(np.eye(rows * n) - np.kron(np.eye(rows, k=-1), F))
    prior = reach @ scipy.linalg.block_diag(P0, *[Q] * (rows - 1)) @ reach.T
    design = np.kron(np.eye(rows), H)[seen]
    return prior - prior @ design.T @ np.linalg.solve(
        design @ prior @ design.T + R * np.eye(seen.sum()), design @ prior
    )


def assert_drawn_from(run, cov):
    paths = run["state_paths"].values.reshape(run.sizes["path"], -1)
    sd = np.sqrt(np.maximum(cov.diagonal(), 0)) + 1e-6
    limit = 5.5 / np.sqrt(len(paths))
    assert np.abs((paths.mean(axis=0) - run["smoothed_mean"].values.ravel()) / sd).max() < limit
    assert np.abs((np.cov(paths.T) - cov) / sd / sd[:, None]).max() < limit * np.sqrt(2)


@pytest.mark.parametrize(("backend", "method"), [("filterpy", "ekf"), ("numba", "ekf"), ("numba", "ukf")])
def test_smoothed_shocks_with_gaps_and_a_diffuse_start(backend, method):
    run, peer = ssm.filter(TREND, table(y=GAPPY), decompose=True, backend=backend, method=method), trend_peer(GAPPY)
    shocks = run["smoothed_shock"]
    np.testing.assert_allclose(
        shocks.sel(shock=["level", "slope", "demand"]), peer.smoothed_state_disturbance.T, atol=1e-8
    )
    np.testing.assert_allclose(shocks.sel(shock="error"), peer.smoothed_measurement_disturbance[0], atol=1e-8)
    parts = run["contribution"].sel(observation="y")
    assert parts["source"].values.tolist() == ["demand", "level", "slope", "initial state", "inputs and constants"]
    np.testing.assert_allclose(parts.sum("source"), peer.smoothed_state[[0, 2]].sum(axis=0), atol=1e-8)
    np.testing.assert_allclose(parts.sel(source="inputs and constants"), 0, atol=1e-8)
    response = 0.7 ** np.arange(50)
    np.testing.assert_allclose(parts.sel(source="demand")[1:], np.convolve(shocks[:, 0], response)[:49], atol=1e-9)


def test_correlated_shocks_and_a_steady_state():
    y = np.diff([GAPPY, CONSUMPTION]).T
    run, peer = ssm.filter(VAR, table(y=y[:, 0], z=y[:, 1]), decompose=True), var_peer(y)
    np.testing.assert_allclose(run["smoothed_shock"], peer.smoothed_state_disturbance.T, atol=1e-9)
    steady = np.linalg.solve([[0.7, -0.2], [0.1, 0.6]], [0.5, 0.6])
    np.testing.assert_allclose(run["contribution"].sel(source="inputs and constants"), np.tile(steady, (49, 1)))


def test_a_shock_that_an_observation_shares():
    spec = ARMA | {"states": {"past": STATIONARY}, "dynamics": {"past": "e"}, "observations": {"y": "e + 0.4 * past"}}
    run = ssm.filter(spec, table(y=np.diff(GDP)), decompose=True)
    e = run["smoothed_shock"].values[:, 0]
    np.testing.assert_allclose(e[1:] + 0.4 * e[:-1], np.diff(GDP)[1:])
    np.testing.assert_allclose(run["contribution"].sel(source="e")[1:, 0], np.diff(GDP)[1:])
    response = ssm.simulate(spec | {"time": {"end": 3}}, impulse="e")["observation_response"]
    np.testing.assert_allclose(response[:, 0], np.sqrt(2) * np.array([1, 0.4, 0, 0]))


def test_white_noise_between_rows_adds_up():
    spec = {
        "format": 1,
        "time": {"kind": "continuous", "step": 0.25},
        "shocks": {"w": 2},
        "states": {"q": DIFFUSE, "v": DIFFUSE},
        "dynamics": {"q": "v", "v": "1 + w"},
        "observations": {"y": "q"},
        "observation_variance": {"y": 0.1},
    }
    time = np.array([0, 0.5, 2, 2.25, 5])
    run = ssm.filter(spec, pd.DataFrame({"time": time, "y": [0.0, 1, 2, 4, 3]}), decompose=True)
    v = run["smoothed_mean"].sel(state="v").values
    np.testing.assert_allclose(run["smoothed_shock"][:-1, 0], np.diff(v) - np.diff(time), atol=1e-9)
    np.testing.assert_allclose(run["contribution"].sel(source="inputs and constants")[:, 0], time**2 / 2, atol=1e-9)


def test_paths_with_gaps_a_diffuse_start_and_a_forecast():
    run = ssm.filter(TREND, table(y=GAPPY[:25]), paths=20_000, horizon=5, seed=1)
    assert run["state_paths"].dims == ("path", "time", "state")
    F, seen = np.array([[1, 1, 0], [0, 1, 0], [0, 0, 0.7]]), np.append(~np.isnan(GAPPY[:25]), [False] * 5)
    cov = posterior(F, np.diag([0.2, 0.01, 0.5]), np.diag([1e5, 1e5, 0.5 / 0.51]), [[1, 0, 1]], 0.1, seen)
    assert_drawn_from(run, cov)


def test_paths_of_an_arma_without_observation_noise():
    y = np.where(np.arange(49) == 40, np.nan, np.diff(GDP))
    run = ssm.filter(ARMA, table(y=y), paths=20_000, seed=1, backend="numba", covariance="diagonal")
    F, Q = np.array([[0.6, 0.4], [0, 0]]), np.full((2, 2), 2.0)
    assert_drawn_from(run, posterior(F, Q, scipy.linalg.solve_discrete_lyapunov(F, Q), [[1, 0]], 0, ~np.isnan(y)))


def test_a_nonlinear_model_has_the_ekf_s_spread_and_says_so():
    spec = ARMA | {
        "states": {"x": {"initial": 1, "variance": 0.1}},
        "shocks": {"e": 0.01},
        "dynamics": {"x": "x^0.8 * exp(e)"},
        "observations": {"y": "x^2"},
        "observation_variance": {"y": 0.05},
    }
    run = ssm.filter(spec, table(y=[1.0, 1.5, 2, 1.4, 0.7]), paths=20_000, decompose=True, horizon=2, seed=1)
    np.testing.assert_allclose(run["state_paths"].std("path"), run["smoothed_sd"], rtol=0.025)
    np.testing.assert_allclose(run["contribution"].sum("source"), run["smoothed_mean"] ** 2)
    np.testing.assert_allclose(run["smoothed_shock"][4:], 0, atol=1e-12)
    assert "linearisation" in ssm.summary(run)


def test_a_panel_answers_as_its_series_do_and_survives_an_archive(tmp_path):
    parts = {"long": table(y=GDP), "short": table(y=CONSUMPTION).iloc[10:30], "empty": table(y=[np.nan] * 3)}
    panel = pd.concat(parts, names=["place"]).reset_index(0)
    run = ssm.filter(TREND | {"data": {"series": "place"}}, panel, decompose=True, paths=3, seed=1)
    alone = ssm.filter(TREND, parts["short"], decompose=True, backend="numba")
    np.testing.assert_allclose(run["contribution"].sel(series="short").dropna("time"), alone["contribution"], atol=1e-9)
    assert run["state_paths"].sel(series="short").count() == 3 * 20 * 3
    assert run["state_paths"].sel(series="empty").count() == 0
    ssm.save(run, tmp_path / "run.nc")
    np.testing.assert_array_equal(ssm.rerun(tmp_path / "run.nc")["state_paths"], run["state_paths"])
    assert "3 joint draws" in ssm.summary(run)


def test_fit_answers_at_its_estimates_with_a_summary_and_a_plot(tmp_path):
    run = ssm.fit("nile", decompose=True, paths=30, horizon=5)
    np.testing.assert_allclose(run["smoothed_shock"][:-1, 0], run["smoothed_mean"].diff("time")[:, 0], atol=1e-9)
    assert "at 1898" in ssm.summary(run)
    titles = [axes.get_title("left") for axes in ssm.plot(run, tmp_path / "run.png").axes]
    assert {"level: 20 of 30 paths", "volume: contributions of shocks"} <= {*titles}


def test_impulse_responses_meet_statsmodels(tmp_path):
    run = ssm.simulate(VAR | {"time": {"end": 12}}, impulse="f")
    exact = var_peer(np.zeros((9, 2))).impulse_responses(12, impulse=1) * np.sqrt(0.65)
    np.testing.assert_allclose(run["observation_response"], exact, atol=1e-14)
    assert "correlated with e" in ssm.summary(run)
    assert len(ssm.plot(run, tmp_path / "run.png").axes) == 4
    run = ssm.simulate(ARMA | {"time": {"end": 12}}, impulse="e")
    exact = sm.tsa.SARIMAX(GDP, order=(1, 0, 1)).impulse_responses([0.6, 0.4, 2], 12) * np.sqrt(2)
    np.testing.assert_allclose(run["response"].sel(state="x"), exact)


@pytest.mark.parametrize(
    ("shock", "response"), [("slope", 0.1 * np.arange(4)), ("level", [0.2**0.5] * 4), ("error", [0.1**0.5, 0, 0, 0])]
)
def test_impulses_to_process_and_observation_noise(shock, response):
    run = ssm.simulate(TREND | {"time": {"end": 3}, "simulate": {"runs": 5}}, impulse=shock)
    np.testing.assert_allclose(run["observation_response"][:, 0], response)


def test_a_nonlinear_response_follows_the_equations():
    spec = {"format": 1, "time": {"end": 2}, "shocks": {"e": 0.25}, "states": {"k": STATIONARY}}
    run = ssm.simulate(spec | {"dynamics": {"k": "2 * k^0.5 * exp(e)"}}, impulse="e")
    np.testing.assert_allclose(run["response"][:, 0], 4 * np.expm1([0.5, 0.25, 0.125]))


@pytest.mark.parametrize(
    ("verb", "options", "words"),
    [
        (ssm.filter, {"paths": 5, "smooth": False}, "needs a smoother"),
        (ssm.filter, {"decompose": True, "smooth": False}, "needs a smoother"),
        (ssm.filter, {"paths": 10**12}, "fewer `paths`"),
        (ssm.simulate, {"impulse": "ee"}, "'ee' is no shock.*'e'"),
        (ssm.simulate, {"impulse": "e", "runs": 3}, "without noise"),
    ],
)
def test_refusals(verb, options, words):
    with pytest.raises(ssm.Error, match=words):
        verb(ARMA, table(y=GDP), **options)


def test_an_impulse_acts_in_a_run_long_enough_to_be_compiled(monkeypatch):
    monkeypatch.setattr("ssm.methods.simulation._Compiling.pays", lambda _: True)
    model = {
        "format": 1,
        "time": {"end": 3},
        "states": {"x": 0},
        "dynamics": {"x": "x / 2"},
        "process_variance": {"x": 4},
    }
    assert ssm.simulate(model, impulse="x")["response"].values[:, 0] == pytest.approx([2, 1, 0.5, 0.25])
