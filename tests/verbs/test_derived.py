"""`derived`, for every verb."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ssm

MODEL = {
    "format": 1,
    "time": {"end": 12},
    "parameters": {"r": {"value": 0.8, "min": 0.1, "max": 1, "estimate": True}},
    "states": {"a": {"initial": 2, "variance": 1}, "b": {"initial": 1, "variance": 1}},
    "definitions": {"total": "a + b", "gap": "r * a - 2 * b + t", "square": "a^2"},
    "dynamics": {"a": "r * a", "b": "r * b"},
    "observations": {"y": "total"},
    "process_variance": {"a": 0.1, "b": 0.2},
    "observation_variance": {"y": 0.1},
}
TABLE = pd.DataFrame({"time": range(8), "y": 3 * 0.7 ** np.arange(8) + 0.1 * np.sin(range(8))})
PANEL = pd.concat([TABLE.assign(id="p"), TABLE.assign(id="q", y=TABLE["y"] + 1)[:6]])


def gap(states, r):
    return r * states.sel(state="a") - 2 * states.sel(state="b") + states["time"]


def test_simulate_and_invert():
    run = ssm.simulate(MODEL, derived=["gap"], runs=3, seed=0)
    assert_allclose(run["derived"].sel(definition="gap"), gap(run["states"], 0.8))
    assert "derived" not in ssm.simulate(MODEL, seed=0)
    run = ssm.invert(MODEL, TABLE, derived="gap", seed=0)
    assert_allclose(run["derived"].sel(definition="gap"), gap(run["states"], run["estimate"].item()))


@pytest.mark.parametrize("verb", [ssm.filter, ssm.fit])
def test_at_the_smoothed_states_of_a_panel_with_its_own_estimates(verb, tmp_path):
    run = verb(MODEL | {"data": {"series": "id"}}, PANEL, derived=["gap", "square"])
    r = run["estimate"].squeeze("parameter", drop=True) if "estimate" in run else 0.8
    assert_allclose(run["derived"].sel(definition="gap"), gap(run["smoothed_mean"], r))
    aa, ab, bb = (run["smoothed_cov"].sel(state=i, state_other=j) for i, j in ("aa", "ab", "bb"))
    assert_allclose(run["derived_sd"].sel(definition="gap") ** 2, r**2 * aa - 4 * r * ab + 4 * bb)
    assert_allclose(run["derived_sd"].sel(definition="square"), 2 * abs(run["smoothed_mean"].sel(state="a")) * aa**0.5)
    ssm.save(run, tmp_path / "run.nc")
    assert "square" in ssm.summary(tmp_path / "run.nc")


def test_without_a_smoother_or_covariances():
    run = ssm.filter(MODEL, TABLE, derived=["total", "square"], smooth=False, covariance="diagonal")
    assert_allclose(run["derived"].sel(definition="total"), run["filtered_mean"].sum("state"))
    assert run["derived_sd"].notnull().all("time").values.tolist() == [False, True]
    assert "`derived` is at the filtered ones" in ssm.summary(run)


def test_over_space():
    model = {
        "format": 1,
        "time": {"kind": "continuous", "end": 0.01, "step": 0.005},
        "space": {"x": {"from": 0, "to": 1, "nodes": 5}},
        "states": {"k": "x^2"},
        "definitions": {"flow": "laplacian(k)", "both": "k + x"},
        "dynamics": {"k": "flow"},
    }
    run = ssm.simulate(model, noise=False, derived=["flow", "both"])
    assert_allclose(run["derived"].sel(definition="flow", time=0)[1:-1], 2)
    assert_allclose(run["derived"].sel(definition="both"), run["states"].sel(state="k") + run["x"])


def test_a_sum_is_observable_where_its_parts_are_not():
    run = ssm.observability(MODEL, derived=["total", "gap"])
    assert run["derived_observable"].values.tolist() == [True, False]
    assert "definitions observable: total" in ssm.summary(run)


def test_an_unknown_name():
    with pytest.raises(ssm.SpecError, match=r"'totl' is not a definition\. Did you mean 'total'"):
        ssm.simulate(MODEL, derived=["totl"])
