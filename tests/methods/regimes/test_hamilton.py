"""Models with regimes and no states, against statsmodels on the series that it ships."""

import ast
import itertools
from importlib import resources

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import ssm
from ssm.spec.yaml_text import read_yaml


def shipped(module, name):
    """A series in statsmodels' own tests, which cannot be imported under strict markers."""
    source = (resources.files("statsmodels.tsa.regime_switching.tests") / f"test_markov_{module}.py").read_text()
    assigned = {each.targets[0].id: each.value for each in ast.parse(source).body if isinstance(each, ast.Assign)}
    return np.array(ast.literal_eval(assigned[name]))


fedfunds, ogap, rgnp = (
    shipped("regression", "fedfunds"),
    shipped("regression", "ogap"),
    shipped("autoregression", "rgnp"),
)
BACKENDS = pytest.mark.parametrize("backend", ["filterpy", "numba"])
START = (resources.files("ssm.cli") / "starts" / "switching.yaml").read_text()
SWITCHING = read_yaml(START, "switching").content
VALUES = {"p": 0.95, "q": 0.9, "mean": [8, 3], "variance": [4, 2]}
GROWTH = 100 * np.log(sm.datasets.macrodata.load_pandas().data["realgdp"]).diff().dropna().to_numpy()
# Hamilton's (1989) model of output: four lags of the deviations from each time's mean.
HAMILTON = read_yaml(
    """
format: 1
sets: {phase: [boom, bust], k: 4}
regimes:
  phase: {transition: [[p, 1 - p], [1 - q, q]]}
parameters:
  p: {estimate: true}
  q: {estimate: true}
  mean[phase]: {estimate: true}
  variance: {estimate: true}
  ar[k]: {estimate: true}
inputs: ["past[k]"]
observations:
  y: mean[phase] + sum(k, ar[k] * (past[k] - lag(mean[phase], k)))
observation_variance: {y: variance}
""",
    "hamilton",
).content
GNP = pd.DataFrame({"y": rgnp[4:], **{f"past[{k}]": rgnp[4 - k : -k] for k in range(1, 5)}})


def table(y, **inputs):
    return pd.DataFrame({"y": y, **inputs})


def assert_meets(run, theirs):
    assert run["loglik"].item() == pytest.approx(theirs.llf, abs=1e-9)
    for stage in ("predicted", "filtered", "smoothed"):
        expected = getattr(theirs, f"{stage}_marginal_probabilities")
        np.testing.assert_allclose(run[f"{stage}_probability"], expected, atol=1e-10)


@BACKENDS
def test_a_switching_mean_and_variance_meet_statsmodels(backend):
    assert len(START.splitlines()) <= 15
    model = sm.tsa.MarkovRegression(fedfunds, 2, switching_variance=True)
    theirs = model.smooth([0.95, 0.1, 8, 3, 4, 2])
    run = ssm.filter(SWITCHING, table(fedfunds), parameters=VALUES, backend=backend)
    assert_meets(run, theirs)
    assert run["smoothed_probability"].dims == ("time", "regime")
    assert list(run["regime"].values) == ["boom", "bust"]
    np.testing.assert_allclose(run["predicted_observation"][:, 0], theirs.predict(probabilities="predicted"))


@BACKENDS
def test_a_forecast_is_the_mixture_that_the_chain_leads_to(backend):
    run = ssm.filter(SWITCHING, table(fedfunds), parameters=VALUES, backend=backend, horizon=6)
    P, means = np.array([[0.95, 0.05], [0.1, 0.9]]), np.array([8, 3])
    law = run["filtered_probability"].values[-7] @ np.linalg.matrix_power(P, 6)
    np.testing.assert_allclose(run["smoothed_probability"][-1], law)
    assert run["predicted_observation"][-1].item() == pytest.approx(law @ means)
    variance = law @ (np.array([4, 2]) + means**2) - (law @ means) ** 2
    assert run["predicted_observation_sd"][-1].item() ** 2 == pytest.approx(variance)


@BACKENDS
def test_lagged_regimes_give_hamiltons_autoregression(backend):
    ar = [0.01, -0.06, -0.25, -0.21]
    theirs = sm.tsa.MarkovAutoregression(rgnp, 2, 4, switching_ar=False).smooth([0.9, 0.25, 1.2, -0.4, 0.6, *ar])
    values = {"p": 0.9, "q": 0.75, "mean": [1.2, -0.4], "variance": 0.6, "ar": ar}
    assert_meets(ssm.filter(HAMILTON, GNP, parameters=values, backend=backend), theirs)


@BACKENDS
def test_transitions_read_the_inputs_of_the_row_that_they_leave(backend):
    stay, leave = "1 / (1 + exp(-2 - 0.5 * gap))", "1 / (1 + exp(2 + 0.3 * gap))"
    chain = {"transition": [["stay", "1 - stay"], ["leave", "1 - leave"]]}
    spec = SWITCHING | {"inputs": ["gap"], "definitions": {"stay": stay, "leave": leave}, "regimes": {"phase": chain}}
    earlier = sm.add_constant(np.append(ogap[0], ogap[:-1]))
    model = sm.tsa.MarkovRegression(fedfunds, 2, switching_variance=True, exog_tvtp=earlier)
    values = dict(
        zip(("p[0->0].tvtp0", "p[0->0].tvtp1", "p[1->0].tvtp0", "p[1->0].tvtp1"), (2, 0.5, -2, -0.3), strict=True)
    )
    theirs = model.smooth([*(values[name] for name in model.param_names[:4]), 8, 3, 4, 2])
    assert_meets(ssm.filter(spec, table(fedfunds, gap=ogap), parameters=VALUES, backend=backend), theirs)


@BACKENDS
def test_two_chains_of_counts_meet_the_sum_over_all_paths(backend):
    A, B, first = np.array([[0.8, 0.2], [0.4, 0.6]]), np.array([[0.9, 0.1], [0, 1]]), np.kron([2 / 3, 1 / 3], [1, 0])
    spec = {
        "format": 1,
        "sets": {"a": ["low", "high"], "b": ["before", "after"]},
        "regimes": {"a": {"transition": A.tolist()}, "b": {"transition": B.tolist(), "initial": {"before": 1}}},
        "parameters": {"rate[a,b]": [[1, 0], [3, 7]]},
        "observations": {"y": {"equals": "rate[a,b]", "distribution": "poisson"}},
    }
    y = np.array([1, 4, np.nan, 0, 9])
    paths = np.array(list(itertools.product(range(4), repeat=len(y))))
    densities = np.nan_to_num(stats.poisson.pmf(y, np.array([1, 0, 3, 7])[paths]), nan=1).prod(axis=1)
    weights = first[paths[:, 0]] * np.kron(A, B)[paths[:, :-1], paths[:, 1:]].prod(axis=1) * densities
    run = ssm.filter(spec, table(y), backend=backend)
    assert list(run["regime"].values) == ["low,before", "low,after", "high,before", "high,after"]
    assert run["loglik"].item() == pytest.approx(np.log(weights.sum()), abs=1e-12)
    exact = np.einsum("p,ptk->tk", weights / weights.sum(), np.eye(4)[paths])
    np.testing.assert_allclose(run["smoothed_probability"], exact, atol=1e-12)


@BACKENDS
def test_a_regime_comes_back_from_beyond_the_smallest_float(backend):
    spec = SWITCHING | {"regimes": {"phase": {"transition": [[1, 0], [0, 1]], "initial": [0.5, 0.5]}}}
    run = ssm.filter(spec, table([0, 100, 100]), parameters=VALUES | {"mean": [0, 100], "variance": 1}, backend=backend)
    assert run["loglik"].item() == pytest.approx(np.log(0.5) + stats.norm.logpdf([100, 0, 0]).sum())
    np.testing.assert_array_equal(run["smoothed_probability"].sel(regime="bust"), 1)


@pytest.mark.parametrize(("y", "scale"), [(GROWTH, 1), (fedfunds, 1), (GROWTH, 1e6)])
def test_fit_reaches_the_maximum_of_statsmodels_from_no_start(y, scale):
    theirs = sm.tsa.MarkovRegression(y, 2, switching_variance=True).fit()
    run = ssm.fit(SWITCHING, table(y * scale))
    assert run["stop_reason"].item() == "converged"
    assert run["loglik"].item() + len(y) * np.log(scale) >= theirs.llf - 1e-6
    # Its own search stops at a lower peak for the interest rate, so the rest is compared at ours.
    ours, units = run["estimate"].values, np.array([1, 1, scale, scale, scale**2, scale**2])
    theirs = theirs.model.fit([ours[0], 1 - ours[1], *(ours / units)[2:]], em_iter=0)
    assert ours[2] > ours[3]
    np.testing.assert_allclose((ours / units)[2:], theirs.params[2:], rtol=1e-3)
    np.testing.assert_allclose(run["standard_error"] / units, theirs.bse, rtol=1e-2)
    assert f"{theirs.expected_durations[0]:.3g}" in ssm.summary(run)


def test_fit_parts_regimes_that_start_alike():
    run = ssm.fit(SWITCHING, table(GROWTH), parameters={"p": 0.5, "q": 0.5, "mean": 0, "variance": 1})
    assert run["loglik"].item() >= sm.tsa.MarkovRegression(GROWTH, 2, switching_variance=True).fit().llf - 1e-6


@pytest.mark.long
def test_fit_finds_hamiltons_estimates():
    run = ssm.fit(HAMILTON, GNP)
    assert run["loglik"].item() == pytest.approx(-181.26339, abs=1e-4)
    np.testing.assert_allclose(run["estimate"][:4], [0.9041, 0.7547, 1.1635, -0.3588], atol=1e-3)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("written", [False, pytest.param(True, marks=pytest.mark.long)])
def test_fit_keeps_three_regimes_rows_to_probabilities(written):
    rows = [[f"a[{i}]", f"b[{i}]", f"1 - a[{i}] - b[{i}]"] for i in (1, 2, 3)]
    names = ["mean[phase]", "variance", *(["a[phase]", "b[phase]"] if written else [])]
    spec = SWITCHING | {
        "sets": {"phase": 3},
        "regimes": {"phase": {"transition": rows} if written else None},
        "parameters": {name: {"estimate": True} for name in names},
        "observation_variance": {"y": "variance"},
    }
    run = ssm.fit(spec, table(fedfunds))
    assert run["loglik"].item() >= sm.tsa.MarkovRegression(fedfunds, 3).fit(maxiter=500).llf - 1e-6
    # A maximum at which a written remainder is zero lies on no parameter's bound, and is reported as doubtful.
    assert run["stop_reason"].item() == ("not converged" if written else "converged")
    assert 0 <= run["estimate"][4:].min() <= run["estimate"][4:].max() <= 1
