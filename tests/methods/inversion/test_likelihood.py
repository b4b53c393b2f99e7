"""Likelihoods and pooled fits, against SciPy on closed forms."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.optimize import least_squares, minimize

import ssm

SUBJECTS = {1: 25.0, 2: 40.0, 3: 32.0}
DOSES = {0: 100, 12: 60, 24: 100}


def unknown(low, high):
    return {"estimate": True, "min": low, "max": high, "scale": "log"}


TRIAL = {
    "format": 1,
    "time": {"kind": "continuous", "step": 0.02},
    "parameters": {"ka": unknown(0.5, 10), "ke": unknown(0.01, 0.5), "volume": unknown(5, 200)},
    "inputs": ["dose"],
    "states": {"gut": 0, "body": 0},
    "dynamics": {"gut": "-ka * gut", "body": "ka * gut - ke * body"},
    "jumps": {"gut": "dose"},
    "observations": {"level": "body / volume"},
    "data": {"series": "ID", "time": "TIME", "columns": {"dose": "AMT", "level": "DV"}},
    "invert": {"backend": "scipy", "seed": 0, "pooled": True},
}


def level(t, ka, ke, volume):
    since = np.maximum(np.subtract.outer(t, list(DOSES)), 0)
    return (np.exp(-ke * since) - np.exp(-ka * since)) @ list(DOSES.values()) * ka / (ka - ke) / volume


@pytest.fixture(scope="module")
def trial(tmp_path_factory):
    """A file as NONMEM takes it, with troughs at the times of the doses; and its samples."""
    random, rows = np.random.default_rng(0), []
    for subject, volume in SUBJECTS.items():
        times = np.append(np.round(random.uniform(0, 0.3, 6) + np.array([0.5, 1.5, 4, 13, 25, 30]), 2), [12, 24])
        values = np.round(level(times, 1.2, 0.15, volume) * random.normal(1, 0.08, 8), 4)
        rows += [(subject, t, 0, y, 0) for t, y in zip(times, values, strict=True)]
        rows += [(subject, t, dose, np.nan, 1) for t, dose in DOSES.items()]
    table = pd.DataFrame(rows, columns=["ID", "TIME", "AMT", "DV", "EVID"]).sort_values(["ID", "TIME", "EVID"])
    table.to_csv(path := tmp_path_factory.mktemp("trial") / "trial.csv", index=False, na_rep=".")
    return path, table.dropna()


def predicted(samples, ka, ke, *volumes):
    return level(samples["TIME"].values, ka, ke, np.resize(volumes, 3)[samples["ID"] - 1])


@pytest.mark.filterwarnings("error::ssm.RunWarning")
@pytest.mark.parametrize("own", [[], ["volume"]])
def test_a_pooled_fit_meets_least_squares_on_the_closed_form(trial, own):
    path, samples = trial
    start = [1, 0.1, *[30] * (3 if own else 1)]
    best = least_squares(lambda p: predicted(samples, *p) - samples["DV"], start, "3-point", xtol=1e-14, ftol=1e-14)
    cov = np.linalg.inv(best.jac.T @ best.jac) * 2 * best.cost / (len(samples) - len(start))
    run = ssm.invert(TRIAL, path, per_series=own)
    assert run["parameter"].values.tolist()[2:] == (["volume[1]", "volume[2]", "volume[3]"] if own else ["volume"])
    assert_allclose(run["estimate"], best.x, rtol=1e-6)
    assert_allclose(run["estimate_cov"], cov, rtol=1e-4)
    second = run.sel(series=2).dropna("measurement", subset=["observed"]).dropna("time", subset=["states"])
    assert_allclose(second["fitted"], predicted(samples, *best.x)[samples["ID"] == 2], rtol=1e-6)
    assert_allclose(second["states"].sel(state="body"), level(second["time"].values, *best.x[:2], 1), atol=1e-4)
    assert "3 series, pooled; 24 measurements" in ssm.summary(run)


def maximum(loglik, start):
    """The estimates and their errors, by Nelder and Mead's method and differences."""
    options = {"xatol": 1e-8, "fatol": 1e-12, "maxfev": 20_000, "maxiter": 20_000}
    x = np.exp(minimize(lambda u: -loglik(*np.exp(u)), np.log(start), method="Nelder-Mead", options=options).x)
    moves = np.diag(1e-4 * x)
    second = [[sum(i * j * loglik(*x + i * a + j * b) for i in (1, -1) for j in (1, -1)) for a in moves] for b in moves]
    return x, np.sqrt(np.diag(np.linalg.inv(-np.array(second) / np.outer(2e-4 * x, 2e-4 * x))))


@pytest.mark.long
def test_proportional_noise_is_estimated_with_the_rest(trial, tmp_path):
    path, samples = trial

    def logliks(*p):
        return stats.norm.logpdf(samples["DV"], mean := predicted(samples, *p[:-1]), p[-1] * mean)

    best, errors = maximum(lambda *p: logliks(*p).sum(), [1.2, 0.15, 25, 40, 32, 0.1])
    spec = TRIAL | {"parameters": TRIAL["parameters"] | {"cv": unknown(0.01, 1)}}
    spec["observation_variance"] = {"level": "(cv * body / volume)^2"}
    run = ssm.invert(spec, path, misfit="likelihood", per_series=["volume"], restarts=2, profile=True, workers=2)
    assert_allclose(run["estimate"], best, rtol=1e-5)
    assert_allclose(run["standard_error"], errors, rtol=1e-3)
    assert_allclose(run["loglik"], logliks(*best).reshape(3, -1).sum(axis=1), atol=1e-4)
    assert float(run["bic"]) == pytest.approx(6 * np.log(24) - 2 * logliks(*best).sum())
    assert "2 of 2 restarts" in ssm.summary(run)
    ssm.save(run, tmp_path / "run.nc")
    assert_allclose(ssm.rerun(tmp_path / "run.nc")["interval"], run["interval"])
    titles = [axes.get_title("left") for axes in ssm.plot(run, tmp_path / "run.png").axes]
    assert {"profile of volume", "volume, with 95% intervals"} <= {*titles}


DECAY = {
    "format": 1,
    "parameters": {"size": unknown(1, 500), "rate": unknown(0.01, 1), "noise": unknown(0.001, 100)},
    "states": {"n": "size"},
    "dynamics": {"n": "n * exp(-rate)"},
    "invert": {"backend": "scipy", "seed": 0, "misfit": "likelihood"},
}
LAWS = {
    "normal": ({}, lambda mean, noise: stats.norm(mean, noise**0.5)),
    "lognormal": ({}, lambda mean, noise: stats.lognorm(noise**0.5, scale=mean)),
    "student-t": ({"degrees_of_freedom": 4}, lambda mean, noise: stats.t(4, mean, noise**0.5)),
    "negative-binomial": ({"dispersion": "noise"}, lambda mean, noise: stats.nbinom(noise, noise / (noise + mean))),
}


@pytest.mark.parametrize("name", ["normal", *(pytest.param(name, marks=pytest.mark.long) for name in [*LAWS][1:])])
def test_each_distribution_meets_scipy(name):
    (keys, law), time, counts = LAWS[name], np.arange(30), name == "negative-binomial"
    noise = 0.04 if name == "lognormal" else 5
    y = law(80 * np.exp(-0.1 * time), noise).rvs(random_state=1)

    def loglik(size, rate, noise):
        return getattr(law(size * np.exp(-rate * time), noise), "logpmf" if counts else "logpdf")(y).sum()

    spec = DECAY | {"observations": {"y": {"equals": "n", "distribution": name, **keys}}}
    run = ssm.invert(spec | ({} if counts else {"observation_variance": {"y": "noise"}}), pd.DataFrame({"y": y}))
    best, errors = maximum(loglik, run["estimate"].values * 1.01)
    assert_allclose(run["estimate"], best, rtol=1e-5)
    assert_allclose(run["standard_error"], errors, rtol=1e-3)
    assert float(run["loglik"]) == pytest.approx(loglik(*best)) == -float(run["misfit"])


@pytest.mark.long
def test_correlated_noise_with_gaps_meets_fit():
    spec = DECAY | {"observations": {"a": "n", "b": "2 * n"}}
    spec["observation_variance"] = {"a": "noise", "b": "3 * noise", "a, b": "noise"}
    data = ssm.simulate(spec | {"time": {"end": 20}}, parameters={"size": 50, "rate": 0.1, "noise": 2}, seed=0)
    data = data["observations"].to_pandas().mask(np.random.default_rng(0).uniform(size=(21, 2)) < 0.2).reset_index()
    run, filtered = ssm.invert(spec, data), ssm.fit(spec, data)
    for name in ("estimate", "standard_error", "loglik", "aic", "bic"):
        assert_allclose(run[name], filtered[name], rtol=1e-4)


def test_each_series_finds_its_own_valley():
    """No local search leads from one frequency to another."""
    time, speeds = np.arange(40), {"a": 0.3, "b": 1.1, "c": 2.3}
    data = pd.concat(pd.DataFrame({"id": k, "time": time, "y": 2 * np.sin(w * time)}) for k, w in speeds.items())
    spec = DECAY | {"parameters": {"size": unknown(0.1, 9), "speed": {"estimate": True, "min": 0.1, "max": 3}}}
    spec |= {"dynamics": {"n": "n"}, "observations": {"y": "n * sin(speed * t)"}, "data": {"series": "id"}}
    run = ssm.invert(spec, data, misfit="squares", pooled=True, per_series=["speed"])
    assert_allclose(run["estimate"], [2, *speeds.values()])


@pytest.mark.parametrize(
    ("changes", "options", "cause"),
    [
        ({}, {"misfit": "likelihood"}, "needs the noise of 'level'"),
        ({}, {"per_series": ["volum"]}, "Did you mean 'volume'"),
        ({}, {"per_series": ["volume"], "pooled": False}, "needs `pooled`"),
        ({}, {"per_series": ["volume"], "polish": False}, "needs `polish`"),
        ({"observation_variance": {"level": "t > 1"}}, {"misfit": "likelihood"}, "in series 1, .* must be above 0"),
        (
            {"observations": {"level": {"equals": "body / volume", "distribution": "poisson"}}},
            {"misfit": "likelihood"},
            "whole",
        ),
    ],
)
def test_refusals(trial, changes, options, cause):
    with pytest.raises(ssm.Error, match=cause):
        ssm.invert(TRIAL | changes, trial[0], **options)
