"""Kabanikhin et al., against values from independent implementations."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ssm
from ssm.methods.inversion.problem import Objective
from ssm.problems import kabanikhin
from ssm.problems.kabanikhin.study import Effort
from ssm.verbs.invert.setup import set_up
from ssm.verbs.job import Job

pytestmark = pytest.mark.filterwarnings("ignore:.*On a bound:ssm.RunWarning")

K = np.linspace(0, 20, 2001)
QUICK = {"population": 24, "backend": "scipy"}  # the polish reaches the same minimum from a smaller search


def final(scheme="imex", step=0.03):
    run = ssm.simulate({"extends": "spatial-solow", "time": {"scheme": scheme, "step": step}}, noise=False, times=[7.5])
    return run["states"].sel(state="k", x=[0, 0.2, 0.4, 0.6, 0.8, 1]).isel(time=-1)


@pytest.fixture(scope="module")
def truth():
    return ssm.simulate("spatial-solow", noise=False)["states"].sel(state="k")


def measurements(truth, places, times, noise, seed):
    k = truth[125 + np.arange(times) * (126 // times), np.arange(places) * (26 // places)]
    return (k * (1 + noise * np.random.default_rng(seed).standard_normal((times, places)))).to_dataframe("k")[["k"]]


def worst_error(alpha1, alpha2, p):
    return np.abs(alpha1 * K**p / (1 + alpha2 * K**p) - 5e-4 * K**4 / (1 + 5e-4 * K**4)).max()


@pytest.mark.parametrize(
    ("scheme", "step", "expected"),
    [
        ("imex", 0.03, [2.309019, 12.022347, 18.066680, 19.388970, 19.660809, 19.705399]),
        ("implicit", 0.03, [2.664249, 12.518558, 18.137326, 19.395149, 19.659487, 19.703546]),
        ("rk4", 0.01, [2.523180, 12.384937, 18.117842, 19.393190, 19.659927, 19.704257]),
    ],
)
def test_the_final_field(scheme, step, expected):
    assert_allclose(final(scheme, step), expected, atol=1e-6, rtol=0)


def test_the_field_converged_in_space():
    """Richardson's extrapolation, from grids that have nodes on the initial field's two corners."""
    fields = []
    for intervals in (50, 100, 200):
        time = {"scheme": "rk4", "step": 0.015 * (50 / intervals) ** 2}
        model = {"extends": "spatial-solow", "time": time, "space": {"x": {"nodes": intervals + 1}}}
        data = pd.DataFrame({"time": 7.5, "x": np.linspace(0, 1, 6), "k": 1.0})
        fields.append(Objective(set_up(Job("invert", model, data, None, None, {}))[1][0]))
    limit = np.array([1, -20, 64]) @ [each.fitted(each.box.shares(np.array([[5e-4, 5e-4, 4]])))[0] for each in fields]
    assert_allclose(limit / 45, [2.760860, 12.605200, 18.160512, 19.401576, 19.661641, 19.704919], atol=1e-6, rtol=0)


def test_technology_that_diffuses():
    """A has a closed form on the grid; where it starts even and stays so, the model is the paper's."""
    run = ssm.simulate("spatial-technology", noise=False, times=[0.09])["states"].sel(state="A").isel(time=3)
    ripple = 0.25 * np.cos(2 * np.pi * run["x"]) / (1 + 0.03 * (50 * np.sin(np.pi / 25)) ** 2) ** 3
    assert_allclose(run, 1.0006**3 * (1 + ripple), rtol=1e-12)
    even = ssm.simulate({"extends": "spatial-technology", "states": {"A": 1}}, parameters={"growth": 0}, noise=False)
    assert_allclose(even["states"].sel(state="k")[-1, ::5], final(), rtol=1e-11)


@pytest.mark.parametrize("seed", range(10))
def test_noise_free_data(truth, seed):
    run = ssm.invert("spatial-solow", measurements(truth, 5, 6, 0, 0).reset_index(), seed=seed)
    assert worst_error(*run["estimate"].values) <= 0.005
    assert run["misfit"] < 1e-4
    assert np.linalg.norm(run["states"].sel(state="k") - truth) <= 0.0015 * np.linalg.norm(truth)


@pytest.mark.parametrize("backend", ["pymoo", "scipy"])
def test_the_minimum_for_seed_0(truth, backend):
    run = ssm.invert("spatial-solow", measurements(truth, 5, 6, 0.1, 0).reset_index(), backend=backend, seed=0)
    assert run["misfit"] == pytest.approx(1.2676538, abs=5e-8)
    assert run["misfit_history"][-1] == pytest.approx(1.2676538, rel=1e-6)
    assert (abs(run["estimate"] - [0.00524, 0.00501, 2.705]) <= [5e-6, 5e-6, 5e-4]).all()
    assert run["stop_reason"] == "stagnation"
    assert "Barely determined separately: alpha1, alpha2, p" in ssm.summary(run)


@pytest.mark.parametrize(
    ("places", "times", "noise", "low", "high"),
    [
        (5, 6, 0.05, 0.013, 0.086),
        (3, 2, 0.1, 0.044, 0.129),
        (4, 4, 0.1, 0.037, 0.105),
        (5, 6, 0.1, 0.026, 0.097),
        (13, 10, 0.1, 0.011, 0.071),
    ],
)
def test_medians_on_noisy_data(truth, places, times, noise, low, high):
    data = pd.concat({seed: measurements(truth, places, times, noise, seed) for seed in range(7)}, names=["seed"])
    run = ssm.invert({"extends": "spatial-solow", "data": {"series": "seed"}}, data.reset_index(), seed=0, **QUICK)
    assert low <= np.median([worst_error(*each) for each in run["estimate"].values]) <= high


@pytest.mark.long
def test_the_report(truth, tmp_path):
    report = kabanikhin.write(tmp_path, Effort(2, 2, 1, {**QUICK, "generations": 25})).read_text(encoding="utf-8")
    assert not re.search(r"\bnan\b", report)
    pictures = re.findall(r"\]\((.+\.png)\)", report)
    assert {f"figure-{number}.png" for number in range(1, 8)} <= set(pictures)
    assert all((tmp_path / each).is_file() for each in pictures)
    assert re.search(r"\| by equation 15 \| 0\.", report)
    seeds, restarts = (ssm.open(tmp_path / f"spatial-solow-5x6-noise-10{end}.nc") for end in ("", "-restarts"))
    assert_allclose(seeds["observed"][1], measurements(truth, 5, 6, 0.1, 1)["k"])
    assert "scale: log" not in restarts.attrs["spec"]
    median = np.median([worst_error(*each) for each in seeds["estimate"].values])
    mean = worst_error(*restarts["restart_estimate"].values.mean(axis=0))
    assert re.search(rf"\| 5, 6 \| 0.1 \| max\S+ \| 0.02 \| {median:.2g} \(.*\) \| {mean:.2g} \|", report)
    by_p = 20 * 5e-4 * np.log(11.25) * 11.25**4 / (1 + 5e-4 * 11.25**4) ** 2
    assert f"| {by_p:.3g} ({4 * by_p:.2g}) |" in report
