"""Draws against their distributions. Seeds are fixed; a right sampler fails a test for one seed in ten thousand."""

import random

import numpy as np
import pytest
from scipy import stats

import ssm

LEVEL = 1e-4
RUNS = 2000


def spec(**sections):
    return {"format": 1, "time": {"end": 2}, "states": {"k": 0}, "dynamics": {"k": "k"}, **sections}


def assert_normal(values, mean, variance):
    values = np.ravel(values)
    assert stats.kstest(values, stats.norm(mean, variance**0.5).cdf).pvalue > LEVEL
    assert LEVEL < stats.chi2(len(values)).cdf(((values - mean) ** 2).sum() / variance) < 1 - LEVEL


def test_the_initial_state_and_each_step_have_their_variance():
    model = spec(
        time={"step": 0.25, "end": 0.5},
        states={"k": {"initial": 8, "variance": 4}},
        dynamics={"k": "k / 2"},
        process_variance={"k": 3},
    )
    states = ssm.simulate(model, runs=RUNS, seed=1)["states"]
    for row, (mean, variance) in enumerate([(8, 4), (4, 4), (2, 4)]):
        assert_normal(states[:, row], mean, variance)


@pytest.mark.parametrize("step", [0.1, 0.7])
def test_continuous_variance_is_per_unit_of_time(step):
    model = spec(time={"kind": "continuous", "step": step, "end": 2}, dynamics={"k": 1}, process_variance={"k": 3})
    assert_normal(ssm.simulate(model, runs=RUNS, seed=2)["states"][:, -1], 2, 6)


def test_covariances_and_singular_ones():
    model = spec(
        states={"a": 0, "b": 0},
        dynamics={"a": 0, "b": 0},
        process_variance={"a": 1, "b": 4, "a, b": -1.5},
        observations={"y": 0, "z": 0},
        observation_variance={"y": 1, "z": 4, "y, z": 2},
    )
    run = ssm.simulate(model, runs=RUNS, seed=3).isel(time=1)
    for weights, variance in (([1, 0], 1), ([0, 1], 4), ([1, 1], 2), ([1, -1], 8)):
        assert_normal(run["states"].values @ weights, 0, variance)
    np.testing.assert_allclose(run["observations"][:, 1], 2 * run["observations"][:, 0], rtol=1e-7)


def test_a_variance_may_depend_on_the_state_before_the_step():
    model = spec(states={"k": 3}, dynamics={"k": "10 * k"}, process_variance={"k": "k^2"})
    assert_normal(ssm.simulate(model, runs=RUNS, seed=4)["states"][:, 1], 30, 9)


def test_a_diffuse_state_starts_at_its_initial_value():
    run = ssm.simulate(spec(states={"k": {"initial": 5, "variance": "diffuse"}}), runs=3)
    assert (run["states"] == 5).all()


def observed(distribution, variance=None, **shape):
    observations = {"y": {"equals": 6, "distribution": distribution, **shape}}
    model = spec(time={"end": 99}, observations=observations, observation_variance=variance and {"y": variance})
    return ssm.simulate(model, runs=200, seed=5)["observations"].values.ravel()


@pytest.mark.parametrize(
    ("name", "shape", "law"),
    [
        ("normal", {}, stats.norm(6, 0.5)),
        ("student-t", {"degrees_of_freedom": 3}, stats.t(3, 6, 0.5)),
        ("lognormal", {}, stats.lognorm(0.5, scale=6)),
    ],
)
def test_continuous_distribution(name, shape, law):
    assert stats.kstest(observed(name, 0.25, **shape), law.cdf).pvalue > LEVEL


@pytest.mark.parametrize(
    ("name", "shape", "law"),
    [("poisson", {}, stats.poisson(6)), ("negative-binomial", {"dispersion": 4}, stats.nbinom(4, 0.4))],
)
def test_distribution_of_counts(name, shape, law):
    assert law.stats() == pytest.approx((6, 6 + 36 / shape.get("dispersion", np.inf)))
    values = observed(name, **shape)
    assert (values % 1 == 0).all()
    shares = np.append(law.pmf(range(15)), law.sf(14))
    assert stats.chisquare(np.bincount(np.minimum(values, 15).astype(int)), shares * len(values)).pvalue > LEVEL


NOISY = spec(process_variance={"k": 1}, observations={"y": "k"}, observation_variance={"y": 1})


def test_a_seed_is_drawn_recorded_and_repeatable():
    first, second = ssm.simulate(NOISY), ssm.simulate(NOISY)
    assert not first["states"].equals(second["states"])
    assert ssm.simulate(NOISY, seed=first.attrs["seed"]).identical(first)


def test_a_run_does_not_depend_on_how_many_there_are():
    few, many = (ssm.simulate(NOISY, runs=runs, seed=6)["observations"] for runs in (3, 2100))
    assert few.equals(many[:3])
    assert len(np.unique(many[:, 0])) == 2100


def test_no_global_random_state_is_read_or_changed():
    legacy = np.random.mtrand._rand
    before = random.getstate(), str(legacy.get_state())
    first = ssm.simulate("sir", seed=7, runs=2)
    ssm.simulate("sir")
    assert (random.getstate(), str(legacy.get_state())) == before
    random.random(), legacy.random()
    assert ssm.simulate("sir", seed=7, runs=2).identical(first)


def test_runs_that_break_down_are_missing_and_the_rest_stand():
    model = spec(states={"k": {"initial": 1, "variance": 1}}, dynamics={"k": "sqrt(k)"})
    with pytest.warns(ssm.RunWarning, match="of 40 paths are missing"):
        run = ssm.simulate(model, runs=40, seed=8)
    failed = run["status"] != "ok"
    assert failed.any()
    assert (run["states"].isnull() == failed).all()
    assert "mean ± sd" in ssm.summary(run)
