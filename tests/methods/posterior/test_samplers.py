"""Draws against quadrature, closed forms and a published posterior."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import ssm

SAMPLERS = ["metropolis", "nuts"]
pytestmark = pytest.mark.filterwarnings("error::ssm.RunWarning")


def moments(level):
    mean = level.grid @ level.weights
    return mean, np.sqrt(level.grid**2 @ level.weights - mean**2)


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_a_local_level_meets_quadrature(level, meets, sampler):
    run = ssm.sample(level.spec, level.table, sampler=sampler, seed=1, horizon=1)
    meets(run["posterior"], *moments(level))
    assert f"{sampler}: 4 chains of 1,000 draws" in ssm.summary(run)
    quantiles = run["predicted_observation_quantile"][-1, 0]
    shares = stats.norm.cdf(quantiles.values[:, None], level.next_mean, level.next_sd) @ level.weights
    assert_allclose(shares, quantiles["quantile"], atol=0.015)


@pytest.mark.long
def test_it_does_so_with_particles(level, meets):
    run = ssm.sample(level.spec, level.table, method="pf", particles=100, draws=2000, seed=1)
    meets(run["posterior"], *moments(level))
    assert "steady enough" in ssm.summary(run)


@pytest.mark.long
@pytest.mark.parametrize("sampler", SAMPLERS)
@pytest.mark.parametrize("logarithms", [True, False])
def test_lotka_volterra_meets_the_published_posterior(shared, meets, sampler, logarithms):
    """posteriordb's hudson_lynx_hare-lotka_volterra, which has 10,000 draws."""
    if sampler == "nuts" and not logarithms:
        pytest.skip("without a gradient it is slow")
    rates = {"alpha": "normal(1, 0.5)", "beta": "normal(0.05, 0.05)"}
    rates |= {"gamma": rates["alpha"], "delta": rates["beta"]}
    rates |= dict.fromkeys(("hare0", "lynx0"), "lognormal(log(10), 1)")
    rates |= dict.fromkeys(("hare_sd", "lynx_sd"), "lognormal(-1, 1)")
    animals = ("hare", "lynx")
    spec = {
        "format": 1,
        "time": {"kind": "continuous", "step": 0.1},
        "parameters": {name: {"prior": prior, "min": 0} for name, prior in rates.items()},
        "states": {name: {"initial": f"{name}0"} for name in animals},
        "dynamics": {"hare": "(alpha - beta * lynx) * hare", "lynx": "(delta * hare - gamma) * lynx"},
        "observations": {
            name: f"log({name})" if logarithms else {"equals": name, "distribution": "lognormal"} for name in animals
        },
        "observation_variance": {name: f"{name}_sd^2" for name in animals},
        "data": {"time": "year", "columns": {name: f"log({name})" for name in animals if logarithms}},
    }
    run = ssm.sample(spec, shared / "data" / "lynx_hare.csv", sampler=sampler, seed=1)
    mean = [0.5469, 0.02775, 0.8001, 0.02409, 34.04, 5.936, 0.2481, 0.2510]
    meets(run["posterior"], mean, [0.0631, 0.00416, 0.0894, 0.00353, 2.92, 0.531, 0.0433, 0.0436], slack=0.005)


@pytest.mark.long
@pytest.mark.parametrize("sampler", SAMPLERS)
def test_simulation_based_calibration(sampler):
    """Where data come from the prior, the truth's rank among the draws is uniform (Talts and others, 2018)."""
    spec = {
        "format": 1,
        "parameters": {
            "rate": {"prior": "lognormal(-1, 0.4)"},
            "limit": {"prior": "normal(10, 2)", "min": 4},
            "noise": {"prior": "half_normal(1)"},
        },
        "states": {"x": 1},
        "dynamics": {"x": "x * exp(rate * (1 - x / limit))"},
        "observations": {"y": "x"},
        "observation_variance": {"y": "noise^2"},
        "data": {"series": "unit"},
    }
    count, random = 200, np.random.default_rng(0)
    laws = stats.lognorm(0.4, 0, np.exp(-1)), stats.truncnorm(-3, np.inf, 10, 2), stats.halfnorm()
    rate, limit, noise = truth = np.array([law.rvs(count, random) for law in laws])
    x = [np.ones(count)]
    for _ in range(11):
        x.append(x[-1] * np.exp(rate * (1 - x[-1] / limit)))
    y = (np.array(x) + noise * random.standard_normal((12, count))).T
    table = pd.DataFrame({"unit": np.repeat(np.arange(count), 12), "y": y.ravel()})
    with pytest.warns(ssm.RunWarning):  # of so few draws
        run = ssm.sample(spec, table, sampler=sampler, chains=1, draws=245, warmup=300, smooth=False, seed=0)
    ranks = (run["posterior"].values[:, 0, ::5] < truth.T[:, None]).sum(axis=1)
    for each in ranks.T:
        assert stats.chisquare(np.bincount(each // 5, minlength=10)).pvalue > 0.003


@pytest.mark.parametrize("sampler", ["metropolis", pytest.param("nuts", marks=pytest.mark.long)])
def test_a_hierarchy_meets_its_closed_form(meets, sampler):
    random = np.random.default_rng(0)
    counts, labels = np.array([2, 5, 3]), ["a", "b", "c"]
    table = pd.DataFrame({"unit": np.repeat(labels, counts), "y": random.normal(np.repeat([0, 2, 5], counts))})
    spec = {
        "format": 1,
        "parameters": {"mean": {"prior": "normal(centre, 2)"}, "centre": {"prior": "normal(0, 5)"}},
        "states": {"x": {"initial": "mean"}},
        "dynamics": {"x": "x"},
        "observations": {"y": "x"},
        "observation_variance": {"y": 1},
        "data": {"series": "unit"},
    }
    run = ssm.sample(spec, table, pooled=True, per_series=["mean"], sampler=sampler, warmup=300, draws=600, seed=0)
    cov = np.linalg.inv(np.linalg.inv(25 + np.diag([4, 4, 4, 0])) + np.diag([*counts, 0]))
    mean = cov @ [*table.groupby("unit")["y"].sum(), 0]
    assert list(run["parameter"].values) == ["mean[a]", "mean[b]", "mean[c]", "centre"]
    meets(run["posterior"], mean, np.sqrt(cov.diagonal()))
    assert_allclose(run["smoothed_sd"][:, 0, 0], np.sqrt(cov.diagonal()[:3]), rtol=0.15)
