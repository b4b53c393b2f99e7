"""Models with regimes and states, against a textbook Kim filter and against the sum over all paths of regimes."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ssm

BACKENDS = pytest.mark.parametrize("backend", ["filterpy", "numba"])
P, FIRST = np.array([[0.85, 0.15], [0.3, 0.7]]), np.array([2 / 3, 1 / 3])
DRIFT, AR, SIZE, NOISE = np.array([[0.8, -1.2], [0.6, 0.2], [0.3, 0.9], [0.2, 0.5]])
Y = np.array([0.4, 1.9, 2.2, np.nan, -0.8, -2.9, -1.5, -0.2])
TREND = {
    "format": 1,
    "sets": {"phase": ["boom", "bust"]},
    "regimes": {"phase": {"transition": P.tolist()}},
    "parameters": {"drift[phase]": DRIFT, "ar[phase]": AR, "size[phase]": SIZE, "noise[phase]": NOISE},
    "states": {"level": {"initial": 0, "variance": 2}, "cycle": {"variance": "stationary"}},
    "dynamics": {"level": "level + drift[phase]", "cycle": "ar[phase] * cycle"},
    "process_variance": {"level": 0.1, "cycle": "size[phase]"},
    "observations": {"y": "level + cycle"},
    "observation_variance": {"y": "noise[phase]"},
}
CURVED = TREND | {"observations": {"y": "level + cycle + 0.1 * cycle^2"}}


def starting(variance, spec=TREND):
    return spec | {"states": spec["states"] | {"level": {"initial": 0, "variance": variance}}}


def table(y=Y):
    return pd.DataFrame({"y": y})


def given_path(path, y):
    """The data's density, and the states' means and variances, from their joint normal law."""
    mean, loads = np.zeros((len(y), 2)), np.zeros((len(y), 2, 2 * len(y)))
    loads[0, :, :2] = np.diag(np.sqrt([2, SIZE[path[0]] / (1 - AR[path[0]] ** 2)]))
    for t, s in list(enumerate(path))[1:]:
        mean[t], loads[t] = mean[t - 1] + [DRIFT[s], 0], np.diag([1, AR[s]]) @ loads[t - 1]
        loads[t, :, 2 * t : 2 * t + 2] = np.diag(np.sqrt([0.1, SIZE[s]]))
    seen = ~np.isnan(y)
    H, residual = loads.sum(axis=1)[seen], (y - mean.sum(axis=1))[seen]
    S, crossed = H @ H.T + np.diag(NOISE[list(path)][seen]), loads @ H.T
    gain = crossed @ np.linalg.inv(S)
    variance = (loads**2).sum(axis=2) - (gain * crossed).sum(axis=2)
    return stats.multivariate_normal.pdf(residual, cov=S), mean + gain @ residual, variance


def enumerated(y):
    paths = np.array(list(itertools.product(range(2), repeat=len(y))))
    density, means, variances = map(np.array, zip(*(given_path(path, y) for path in paths), strict=True))
    weights = density * FIRST[paths[:, 0]] * P[paths[:, :-1], paths[:, 1:]].prod(axis=1)
    mean, second, law = (np.average(each, 0, weights) for each in (means, variances + means**2, np.eye(2)[paths]))
    return np.log(weights.sum()), law, mean, np.sqrt(second - mean**2)


def textbook(y):
    """Kim and Nelson (1999), sections 5.2 and 5.3, with the filter's weights in the smoother."""
    p, x, V = FIRST, np.zeros((2, 2)), np.array([np.diag([2, SIZE[s] / (1 - AR[s] ** 2)]) for s in (0, 1)])
    loglik, results, kept = 0, [], []
    for t, value in enumerate(y):
        w, xs, Vs = p[:, None] * (P if t else np.eye(2)), np.zeros((2, 2, 2)), np.zeros((2, 2, 2, 2))
        for i, j in np.ndindex(2, 2):
            F = np.diag([1, AR[j]])
            a, C = (F @ x[i] + [DRIFT[j], 0], F @ V[i] @ F + np.diag([0.1, SIZE[j]])) if t else (x[i], V[i])
            if not np.isnan(value):
                S = C.sum() + NOISE[j]
                w[i, j] *= stats.norm.pdf(value, a.sum(), np.sqrt(S))
                a, C = a + C.sum(axis=1) * (value - a.sum()) / S, C - np.outer(C.sum(axis=1), C.sum(axis=1)) / S
            xs[i, j], Vs[i, j] = a, C
        loglik, p, w = loglik + np.log(w.sum()), w.sum(axis=0) / w.sum(), w / w.sum(axis=0)
        x = np.einsum("ij,ija->ja", w, xs)
        V = np.einsum("ij,ijab->jab", w, Vs + (xs - x)[..., None] * (xs - x)[..., None, :])
        results.append([*p, *(p @ x)])
        kept.append((x, V, w))
    smoothed = []
    for t in reversed(range(len(y))):
        if t < len(y) - 1:
            (before, spread, _), w = kept[t], kept[t + 1][2] * p
            for i, j in np.ndindex(2, 2):
                F = np.diag([1, AR[j]])
                C = F @ spread[i] @ F + np.diag([0.1, SIZE[j]])
                G = spread[i] @ F @ np.linalg.inv(C)
                xs[i, j] = before[i] + G @ (x[j] - F @ before[i] - [DRIFT[j], 0])
                Vs[i, j] = spread[i] + G @ (V[j] - C) @ G.T
            p, w = w.sum(axis=1), w / w.sum(axis=1, keepdims=True)
            x = np.einsum("ij,ija->ia", w, xs)
            V = np.einsum("ij,ijab->iab", w, Vs + (xs - x[:, None])[..., None] * (xs - x[:, None])[..., None, :])
        smoothed.append([*p, *(p @ x), *np.sqrt(p @ (V.diagonal(0, 1, 2) + (x - p @ x) ** 2))])
    return loglik, np.array(results), np.array(smoothed[::-1])


def assert_same(ours, theirs, tolerance=1e-8):
    for name, values in theirs.data_vars.items():
        if name.startswith(("predicted", "filtered", "smoothed", "loglik")):
            np.testing.assert_allclose(ours[name], values, atol=tolerance, rtol=tolerance, err_msg=name)


@BACKENDS
@pytest.mark.parametrize("method", ["ekf", "ukf"])
def test_the_filter_and_smoother_are_kims(backend, method):
    run, (loglik, results, smoothed) = ssm.filter(TREND, table(), backend=backend, method=method), textbook(Y)
    assert run["loglik"].item() == pytest.approx(loglik, abs=1e-10)
    np.testing.assert_allclose(np.hstack([run["filtered_probability"], run["filtered_mean"]]), results, atol=1e-10)
    ours = np.hstack([run[f"smoothed_{part}"] for part in ("probability", "mean", "sd")])
    np.testing.assert_allclose(ours, smoothed, atol=1e-10)


@BACKENDS
def test_two_rows_leave_nothing_to_approximate_in_the_filter(backend):
    run, (loglik, law, mean, sd) = ssm.filter(TREND, table(Y[:2]), backend=backend), enumerated(Y[:2])
    assert run["loglik"].item() == pytest.approx(loglik, abs=1e-12)
    np.testing.assert_allclose(run["smoothed_probability"], law, atol=1e-12)
    np.testing.assert_allclose([run["filtered_mean"][1], run["filtered_sd"][1]], [mean[1], sd[1]], atol=1e-12)


def test_the_approximation_is_as_close_to_the_sum_over_all_paths_as_the_manual_says():
    run, (loglik, law, mean, sd) = ssm.filter(TREND, table()), enumerated(Y)
    assert run["loglik"].item() == pytest.approx(loglik, abs=0.007)
    np.testing.assert_allclose(run["smoothed_probability"], law, atol=0.11)
    assert abs((run["smoothed_mean"] - mean) / sd).max() < 0.26
    np.testing.assert_allclose(run["smoothed_sd"], sd, rtol=0.55)


def test_particles_meet_the_sum_over_all_paths():
    run, (loglik, law, mean, _) = ssm.filter(TREND, table(), method="pf", particles=200_000, seed=1), enumerated(Y)
    assert run["loglik"].item() == pytest.approx(loglik, abs=0.04)
    np.testing.assert_allclose(run["filtered_probability"][-1], law[-1], atol=0.01)
    np.testing.assert_allclose(run["filtered_mean"][-1], mean[-1], atol=0.03)


@BACKENDS
@pytest.mark.parametrize("rows", [2, 40])
def test_regimes_that_are_alike_give_the_kalman_smoother(backend, rows):
    plain = {
        "format": 1,
        "components": {
            "trend": {"kind": "trend", "variance": 0.1, "slope_variance": 0.01},
            "season": {"kind": "seasonal", "period": 4, "variance": 0.05},
            "noise": {"kind": "arima", "order": [1, 0, 1], "variance": 1},
        },
        "parameters": {"noise_ar1": 0.5, "noise_ma1": 0.4},
        "observations": {"y": "trend + season + noise"},
    }
    data = table(np.where(np.arange(rows) % 7 == 2, np.nan, np.random.default_rng(0).normal(size=rows).cumsum()))
    with pytest.warns(ssm.RunWarning) if rows == 2 else np.errstate():
        ours = ssm.filter(plain | {key: TREND[key] for key in ("sets", "regimes")}, data, backend=backend, horizon=2)
        theirs = ssm.filter(plain, data, horizon=2)
    # A covariance with a state that stays diffuse depends on the direction in which its variance grows.
    assert_same(ours, theirs.drop_vars("smoothed_cov") if rows == 2 else theirs)


@BACKENDS
def test_a_diffuse_start_is_the_limit_of_a_wide_one(backend):
    exact, wide = (ssm.filter(starting(variance), table(), backend=backend) for variance in ("diffuse", 1e9))
    assert exact["loglik"].item() == pytest.approx(wide["loglik"].item() + np.log(1e9) / 2, abs=1e-6)
    assert np.isinf(exact["predicted_observation_sd"][0])
    assert_same(exact.isel(time=slice(1, None)), wide.drop_vars("loglik").isel(time=slice(1, None)), 1e-6)


@pytest.mark.parametrize(
    ("spec", "options"),
    [
        (starting("diffuse", CURVED), {"method": "ukf"}),
        (CURVED | {"time": {"start": -3}}, {"covariance": "diagonal"}),
        (TREND | {"observation_variance": {}}, {}),
        (TREND | {"states": TREND["states"] | {"level": {"initial": 0, "variance": 2, "min": -1}}}, {"method": "ukf"}),
        (
            TREND
            | {
                "time": {"kind": "continuous", "step": 0.3},
                "definitions": {"stay": "exp(-0.2 * dt)"},
                "regimes": {"phase": {"transition": [["stay", "1 - stay"], ["1 - stay", "stay"]], "initial": [1, 0]}},
                "dynamics": {"level": "drift[phase]", "cycle": "-ar[phase] * cycle"},
            },
            {},
        ),
    ],
)
def test_backends_agree_on_a_panel_with_gaps_and_origins(spec, options):
    y = np.random.default_rng(1).normal(size=(2, 14)).cumsum(axis=1)
    data = pd.DataFrame({"unit": np.repeat(["a", "b"], 14), "time": np.tile(np.arange(14), 2), "y": y.ravel()})
    data, spec = data.drop([3, 4, 14, 27]), spec | {"data": {"series": "unit"}}
    runs = [ssm.filter(spec, data, backend=name, until=[8, 11], horizon=2, **options) for name in ("filterpy", "numba")]
    assert runs[0]["smoothed_probability"].dims == ("series", "origin", "time", "regime")
    assert (runs[0]["status"] == "ok").all()
    assert_same(*runs)


def test_fit_recovers_a_switching_drift_from_no_start():
    values = {"drift[phase]": [1, -1.5], "noise": 0.3}
    spec = TREND | {
        "time": {"end": 400},
        "parameters": values,
        "states": {"level": 0},
        "dynamics": {"level": "level + drift[phase]"},
        "process_variance": {"level": 0.1},
        "shocks": {"e": "noise"},
        "observations": {"y": "level + e"},
        "observation_variance": {},
    }
    truth = ssm.simulate(spec, seed=3)
    unknown = {"regimes": {"phase": {}}, "parameters": {name: {"estimate": True} for name in values}}
    run = ssm.fit(starting("diffuse", spec) | unknown, table(truth["observations"].values[:, 0]))
    assert run["stop_reason"].item() == "converged"
    assert "switch" not in run.attrs["notes"]
    assert (abs(run["estimate"] - [1, -1.5, 0.3, 0.15, 0.3]) < 3 * run["standard_error"]).all()
    assert (abs(run["smoothed_probability"].values - truth["regimes"].values) < 0.5).mean() > 0.9
