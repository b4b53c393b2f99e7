"""Shocks in every verb, against closed forms, statsmodels and particle filters written here."""

import numpy as np
import pandas as pd
import pytest
import scipy.special
import scipy.stats
import statsmodels.api as sm

import ssm

BACKENDS = ["filterpy", "numba"]
STATIONARY = {"variance": "stationary"}
Y = np.random.default_rng(0).normal(size=40).cumsum() / 3


def table(**columns):
    return pd.DataFrame({"time": np.arange(len(next(iter(columns.values())))), **columns})


def spec_of(**sections):
    return {"format": 1, **sections}


def bootstrap(y, start, move, density, count=40_000):
    """The log-likelihood and the filtered means."""
    rng, loglik, means = np.random.default_rng(1), 0.0, []
    x = start(rng, count)
    for value in y:
        logarithms = density(value, x)
        loglik += scipy.special.logsumexp(logarithms) - np.log(count)
        weights = scipy.special.softmax(logarithms)
        means.append(weights @ x)
        x = move(rng, rng.choice(x, count, p=weights))
    return loglik, np.array(means)


@pytest.mark.parametrize("kind", ["discrete", "continuous"])
@pytest.mark.parametrize("backend", BACKENDS)
def test_linear_shocks_are_their_covariances(backend, kind):
    base = spec_of(
        time={"kind": kind, "step": 0.25 if kind == "continuous" else 1},
        states={"a": {"initial": 0, "variance": 1}, "b": {"initial": 1, "variance": 2}},
    )
    shocked = {
        "shocks": {"e": 1, "f": {"variance": 2}, "f, e": 0.5, "v": 0.25},
        "definitions": {"push": "2 * e - f"},
        "dynamics": {"a": "-0.5 * a + b + push", "b": "-0.3 * b + f"},
        "observations": {"y": "a + 2 * v", "z": "b - v"},
        "process_variance": {"b": 1},
        "observation_variance": {"z": 1},
    }
    plain = {
        "dynamics": {"a": "-0.5 * a + b", "b": "-0.3 * b"},
        "observations": {"y": "a", "z": "b"},
        "process_variance": {"a": 4, "b": 3, "a, b": -1},
        "observation_variance": {"y": 1, "z": 1.25, "y, z": -0.5},
    }
    ours, theirs = (ssm.filter(base | each, table(y=Y, z=Y[::-1]), backend=backend) for each in (shocked, plain))
    for name in ("loglik", "smoothed_mean", "smoothed_cov"):
        np.testing.assert_allclose(ours[name], theirs[name], rtol=1e-10, atol=1e-12)


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_shock_shared_with_an_observation_moves_the_states_after_it(backend):
    spec = spec_of(
        shocks={"e": 2}, states={"past": STATIONARY}, dynamics={"past": "e"}, observations={"y": "e + 0.6 * past"}
    )
    exact = sm.tsa.SARIMAX(Y, order=(0, 0, 1), tolerance=0).loglike([0.6, 2])
    assert float(ssm.filter(spec, table(y=Y), backend=backend)["loglik"]) == pytest.approx(exact, abs=1e-8)


def test_stochastic_volatility_under_pf():
    spec = spec_of(
        time={"end": 59},
        shocks={"e": 0.1, "noise": 1},
        states={"h": STATIONARY},
        dynamics={"h": "-0.1 + 0.9 * h + e"},
        observations={"y": "exp(h / 2) * noise"},
    )
    y = ssm.simulate(spec, seed=3)["observations"].values[:, 0]
    loglik, means = bootstrap(
        y,
        lambda rng, count: rng.normal(-1, np.sqrt(0.1 / 0.19), count),
        lambda rng, h: rng.normal(-0.1 + 0.9 * h, np.sqrt(0.1)),
        lambda value, h: scipy.stats.norm.logpdf(value, 0, np.exp(h / 2)),
    )
    with pytest.warns(ssm.RunWarning, match="cannot learn of the state 'h'"):
        ssm.filter(spec, table(y=y))
    run = ssm.filter(spec, table(y=y), method="pf", particles=40_000, seed=1)
    assert float(run["loglik"]) == pytest.approx(loglik, abs=0.1)
    np.testing.assert_allclose(run["filtered_mean"][:, 0], means, atol=0.04)


def test_ricker_with_counts_under_pf():
    spec = spec_of(
        time={"end": 39},
        shocks={"e": 0.09},
        states={"n": 1},
        dynamics={"n": "4 * n * exp(-n + e)"},
        observations={"y": {"equals": "10 * n", "distribution": "poisson"}},
    )
    y = ssm.simulate(spec, seed=3)["observations"].values[:, 0]
    loglik, means = bootstrap(
        y,
        lambda rng, count: np.ones(count),
        lambda rng, n: 4 * n * np.exp(-n + rng.normal(0, 0.3, len(n))),
        lambda value, n: scipy.stats.poisson.logpmf(value, 10 * n),
    )
    run = ssm.filter(spec, table(y=y), method="pf", particles=40_000, seed=1)
    assert float(run["loglik"]) == pytest.approx(loglik, abs=0.25)
    np.testing.assert_allclose(run["filtered_mean"][:, 0], means, rtol=0.03)


CURVED = spec_of(
    time={"end": 1},
    shocks={"e": 0.25},
    states={"a": 2, "b": 3},
    dynamics={"a": "b * exp(e)", "b": "a * exp(e)"},
    observations={"y": "a"},
    observation_variance={"y": 1},
)


@pytest.mark.parametrize("method", ["ekf", "enkf", "pf", "simulate"])
def test_a_nonlinear_shock_is_linearised_or_drawn(method):
    if method == "simulate":
        drawn = ssm.simulate(CURVED, runs=8000, seed=1)["states"].isel(time=1).values
        mean, cov = drawn.mean(axis=0), np.cov(drawn.T)
    else:
        options = {} if method == "ekf" else {"particles": 20_000, "seed": 1}
        run = ssm.filter(CURVED, table(y=[2.0, 3.0]), method=method, **options).isel(time=1)
        mean, cov = run["predicted_mean"], run["predicted_cov"]
    factor, spread = (1, 0.25) if method == "ekf" else (np.exp(0.125), np.exp(0.5) - np.exp(0.25))
    np.testing.assert_allclose(mean, factor * np.array([3, 2]), rtol=1e-12 if method == "ekf" else 0.02)
    np.testing.assert_allclose(cov, spread * np.outer([3, 2], [3, 2]), rtol=1e-12 if method == "ekf" else 0.08)


@pytest.mark.parametrize("backend", BACKENDS)
def test_the_ukf_takes_a_shock_at_sigma_points(backend):
    spec = CURVED | {
        "shocks": {"e": 0.25, "f": 2},
        "states": {"a": {"initial": 2, "variance": 1}, "b": 3, "c": STATIONARY},
        "dynamics": {"a": "a * (1 + e^2)", "b": "b * exp(e)", "c": "0.5 * c + e + f + f^2"},
    }
    run = ssm.filter(spec, table(y=[np.nan, 3.0]), method="ukf", backend=backend).isel(time=1)
    nodes, weights = np.polynomial.hermite_e.hermegauss(3)
    b = 3 * np.exp(0.5 * nodes)
    np.testing.assert_allclose(run["predicted_mean"], [2.5, np.average(b, weights=weights), 2])
    variances = [1.25**2 + 4 * 2 * 0.25**2, np.cov(b, aweights=weights, ddof=0), 0.25 * 3 + 0.25 + 2 + 8]
    np.testing.assert_allclose(run["predicted_sd"] ** 2, variances)


def test_the_ekf_warns_of_a_shock_that_it_loses():
    with pytest.warns(ssm.RunWarning, match="ignores e"):
        ssm.filter(CURVED | {"dynamics": {"a": "a + e^2", "b": "b"}}, table(y=Y))


def test_white_noise_is_read_as_ito():
    spec = spec_of(
        time={"kind": "continuous", "step": 0.01, "end": 1},
        shocks={"w": 1},
        states={"s": 1},
        dynamics={"s": "0.5 * s * w"},
    )
    end = ssm.simulate(spec, runs=4000, seed=1)["states"].values[:, -1, 0]
    assert scipy.stats.kstest(np.log(end), "norm", (-0.125, 0.5)).pvalue > 0.01


def test_student_shocks():
    shock = {"variance": 4, "distribution": "student-t", "degrees_of_freedom": 2.5}
    spec = spec_of(
        time={"end": 8000},
        shocks={"e": shock},
        states={"x": 0},
        dynamics={"x": "e"},
        observations={"y": "x"},
        observation_variance={"y": 1},
    )
    drawn = ssm.simulate(spec, seed=1)["states"].values[1:, 0]
    assert scipy.stats.kstest(drawn, "t", (2.5, 0, 2)).pvalue > 0.01
    grid = np.linspace(2, 22, 2001)
    exact = np.log(np.trapezoid(scipy.stats.t.pdf(grid, 2.5, 0, 2) * scipy.stats.norm.pdf(12 - grid), grid))
    run = ssm.filter(spec, table(y=[0.0, 12.0]), method="pf", particles=200_000, seed=1)
    assert float(run["loglik_step"][1]) == pytest.approx(exact, abs=0.1)
    with pytest.raises(ssm.SpecError, match="non-Gaussian shocks; use method pf"):
        ssm.filter(spec, table(y=Y))


def test_a_student_shock_in_an_observation_is_its_distribution():
    heavy = {"distribution": "student-t", "degrees_of_freedom": 4}
    base = spec_of(time={"end": 30}, states={"h": STATIONARY}, dynamics={"h": "0.9 * h"}, process_variance={"h": 0.1})
    shocked = base | {"shocks": {"noise": {"variance": 1, **heavy}}, "observations": {"y": "exp(h / 2) * noise"}}
    plain = base | {"observations": {"y": {"equals": 0, **heavy}}, "observation_variance": {"y": "exp(h)"}}
    np.testing.assert_allclose(*(ssm.simulate(each, seed=1)["observations"] for each in (shocked, plain)))
    np.testing.assert_allclose(
        *(ssm.filter(each, table(y=Y), method="pf", seed=1)["loglik"] for each in (shocked, plain))
    )
    assert ssm.simulate(shocked, impulse="noise")["observation_response"][0, 0] == pytest.approx(np.sqrt(2))


def test_control_and_observability_see_the_same_model_either_way():
    base = spec_of(
        time={"end": 6},
        states={"x": {"initial": 3, "variance": 1}},
        controls={"u": None},
        observations={"y": "x"},
        observation_variance={"y": 1},
        objective={"minimize": "x^2 + u^2"},
    )
    shocked = base | {"shocks": {"e": 1}, "dynamics": {"x": "0.9 * x + u + 2 * e"}}
    plain = base | {"process_variance": {"x": 4}, "dynamics": {"x": "0.9 * x + u"}}
    for options in ({"method": "pontryagin"}, {"method": "lqr", "filter": "ekf", "runs": 3, "seed": 1}):
        ours, theirs = (ssm.control(each, **options) for each in (shocked, plain))
        np.testing.assert_allclose(ours["states"], theirs["states"], rtol=1e-9)
    assert ssm.observability(shocked)["rank"] == 1


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"shocks": {"e": -1}}, "shocks.e: a variance must be finite and not negative"),
        ({"shocks": {"e": 1, "f": 1, "e, f": 2}}, "not positive semidefinite"),
        ({"shocks": {"e": 1, "e, g": 2}}, "'g' is not a shock"),
        ({"shocks": {"e": 1, "x": 1}}, "'x' is already a state"),
        ({"shocks": {"e": {"variance": 1, "distribution": "student-t"}}}, "needs 'degrees_of_freedom'"),
        ({"process_variance": {"x": "e"}}, "depends on 'e', a shock"),
        ({"time": {"kind": "continuous"}, "dynamics": {"x": "exp(e)"}}, "dynamics.x: .* enters linearly"),
        ({"time": {"kind": "continuous"}, "observations": {"y": "x + e"}}, "its own, uncorrelated shock"),
        ({"shocks": {"e": "x^2"}, "observations": {"y": "x + e"}}, "cannot depend on 'x'"),
        ({"initial_covariance": {"x": 1}}, "two states with a comma"),
        ({"states": {"x": 0, "z": 0}, "dynamics": {"x": 0, "z": 0}, "initial_covariance": {"x, z": 1}}, "too large"),
    ],
)
def test_bad_input(change, words):
    with pytest.raises(ssm.SpecError, match=words):
        ssm.load(spec_of(shocks={"e": 1}, states={"x": 0}, dynamics={"x": "x + e"}) | change)


def test_a_declared_name_wins_over_the_word_stationary():
    spec = spec_of(
        parameters={"stationary": 3},
        states={"x": {"initial": 0, "variance": "stationary"}},
        dynamics={"x": "x"},
        observations={"y": "x"},
    )
    assert ssm.filter(spec, table(y=[1.0]))["predicted_cov"].item() == 3
