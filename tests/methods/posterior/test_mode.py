"""`fit` with `map`, and with `per_series`."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ssm

TABLE = pd.DataFrame({"unit": list("aabbbccc"), "y": [0.1, 0.9, 2, 3.5, 1.7, 5, 6.5, 4.4]})
MEANS = {
    "format": 1,
    "parameters": {"mean": {"prior": "normal(centre, 2)"}, "centre": {"prior": "normal(0, 5)"}, "noise": 1},
    "states": {"x": {"initial": "mean"}},
    "dynamics": {"x": "x"},
    "observations": {"y": "x"},
    "observation_variance": {"y": "noise"},
    "data": {"series": "unit"},
}
COUNTS, SUMS = (TABLE.groupby("unit")["y"].agg(each).values for each in ("count", "sum"))


def test_the_mode_is_the_highest_point_of_a_grid(level):
    run = ssm.fit(level.spec, level.table, map=True)
    assert_allclose(run["estimate"], level.grid[:, level.density.argmax()], rtol=0.04)
    assert abs(run["estimate"][0] / ssm.fit(level.spec, level.table)["estimate"][0] - 1) > 0.3


@pytest.mark.parametrize("own", [[], ["mean"]])
def test_a_pool_counts_its_shared_prior_once(own):
    run = ssm.fit(MEANS, TABLE, map=True, pooled=True, per_series=own)
    counts, sums = (COUNTS, SUMS) if own else ([COUNTS.sum()], [SUMS.sum()])
    cov = np.linalg.inv(np.linalg.inv(25 + np.diag([4] * len(counts) + [0])) + np.diag([*counts, 0]))
    assert_allclose(run["estimate"], cov @ [*sums, 0], rtol=1e-6)
    assert_allclose(run["estimate_cov"], cov, rtol=1e-4)


def test_fixed_effects_are_the_means_of_their_series():
    parameters = {"mean": {"estimate": True}, "noise": {"estimate": True}}
    run = ssm.fit({**MEANS, "parameters": parameters}, TABLE, pooled=True, per_series=["mean"])
    noise = ((TABLE["y"] - np.repeat(SUMS / COUNTS, COUNTS)) ** 2).mean()
    assert list(run["parameter"].values) == ["mean[a]", "mean[b]", "mean[c]", "noise"]
    assert_allclose(run["estimate"], [*SUMS / COUNTS, noise], rtol=1e-6)
    assert_allclose(run["standard_error"][:3], np.sqrt(noise / COUNTS), rtol=1e-4)
    assert_allclose(run["smoothed_mean"][:, 0, 0], SUMS / COUNTS, rtol=1e-6)
    assert run["aic"] == pytest.approx(8 - 2 * run["loglik"].sum().item())
    assert "mean[b]" in ssm.summary(run)


def test_a_prior_without_a_finite_mode_is_warned_of(level):
    spec = {**level.spec, "parameters": {**level.spec["parameters"], "flow_variance": {"prior": "gamma(0.5, 1e-5)"}}}
    with pytest.warns(ssm.RunWarning, match="flow_variance is infinite at a bound"):
        ssm.fit(spec, level.table, map=True)
