"""A step that is too long gets a warning, with a step that would do. A short one gets none."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest

import ssm

SPRING = {"format": 1, "states": {"u": 1, "v": 0}, "dynamics": {"u": "v", "v": "-4 * u"}}
ROBERTSON = {
    "format": 1,
    "states": {"a": 1, "b": 0, "c": 0},
    "dynamics": {"a": "-0.04 * a + 1e4 * b * c", "b": "0.04 * a - 1e4 * b * c - 3e7 * b^2", "c": "3e7 * b^2"},
}
OU = {
    "format": 1,
    "parameters": {"k": {"value": 0.7, "estimate": True, "min": 0}, "q": {"value": 2, "estimate": True}},
    "states": {"x": {"initial": 0, "variance": 1.4}},
    "dynamics": {"x": "-k * x"},
    "observations": {"y": "x"},
    "process_variance": {"x": "q"},
}


def timed(spec, **time):
    return spec | {"time": {"kind": "continuous", **time}}


def remarks(verb, *arguments, **options):
    """The run, and its warnings about the step."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        run = verb(*arguments, **options)
    return run, [str(each.message) for each in caught if "`time.step`" in str(each.message)]


def advised(told):
    [text] = told
    assert "'scheme: adaptive'" in text
    return float(re.search(r"'step: ([^']+)'", text)[1])


def irregular_ou(count=400, seed=0):
    generator, x = np.random.default_rng(seed), [0.0]
    gaps = generator.exponential(0.8, count - 1)
    for decay in np.exp(-0.7 * gaps):
        x.append(decay * x[-1] + np.sqrt(2 / 1.4 * (1 - decay**2)) * generator.standard_normal())
    return pd.DataFrame({"time": np.append(0, np.cumsum(gaps)), "y": x})


@pytest.mark.parametrize(
    ("spec", "time", "right"),
    [(SPRING, {"end": 20}, np.cos(40)), (ROBERTSON, {"end": 40, "scheme": "implicit"}, 0.7158271)],
    ids=["spring", "robertson"],
)
def test_a_coarse_path_warns_and_the_step_that_it_names_will_do(spec, time, right):
    step = advised(remarks(ssm.simulate, timed(spec, **time))[1])
    run, told = remarks(ssm.simulate, timed(spec, **time, step=step))
    path = run["states"].values[:, 0]
    assert not told
    assert path[-1] == pytest.approx(right, abs=0.005 * np.ptp(path))


def test_the_error_that_it_states_is_the_true_one():
    run, [text] = remarks(
        ssm.simulate, timed(SPRING | {"dynamics": {"u": "-u", "v": 0}}, end=5, step=0.1, scheme="euler")
    )
    error = np.sqrt(np.mean((run["states"].values[:, 0] - np.exp(-run["time"].values)) ** 2))
    assert float(re.search(r"'u' is off by about ([\d.]+\d)", text)[1]) == pytest.approx(error, rel=0.1)


def test_a_step_over_a_blow_up_warns():
    spec = {"format": 1, "states": {"x": 1}, "dynamics": {"x": "x^2"}}
    assert "breaks down" in remarks(ssm.simulate, timed(spec, end=4, step=0.5, scheme="euler"))[1][0]


@pytest.mark.parametrize("step", [1, 0.1])
def test_a_fit_says_how_far_the_step_moves_its_estimates(step):
    data = irregular_ou()
    coarse, told = remarks(ssm.fit, timed(OU, step=step), data)
    fine, quiet = remarks(ssm.fit, timed(OU, step=advised(told)), data)
    assert not quiet
    said = float(re.search(r"q is too low by about ([\d.]+\d)", told[0])[1])
    assert said == pytest.approx(float((fine["estimate"] - coarse["estimate"]).sel(parameter="q")), rel=0.4)


def test_the_case_of_whole_steps(case):
    assert "q is too low" in remarks(ssm.fit, case("ou-step"))[1][0]


@pytest.mark.parametrize(
    ("verb", "options"),
    [(ssm.simulate, {"seed": 1}), (ssm.filter, {}), (ssm.filter, {"method": "enkf", "seed": 1, "particles": 50})],
    ids=["simulate", "ekf", "enkf"],
)
def test_noise_that_a_step_overstates_warns(verb, options):
    """A step of 1 adds a variance of 2, where the process adds 1.08."""
    spec = OU | {"observation_variance": {"y": 0.1}}
    data = pd.DataFrame({"time": np.arange(30.0), "y": np.sin(np.arange(30))})
    step = advised(remarks(verb, timed(spec), data, **options)[1])
    assert not remarks(verb, timed(spec, step=step), data, **options)[1]


def test_a_failed_series_is_not_checked():
    data = pd.DataFrame({"id": [0, 0, 1, 1], "time": [0, 1, 0, 1], "y": [np.nan, np.nan, 1, 2]})
    spec = timed(OU, step=0.02) | {"data": {"series": "id"}}
    assert not remarks(ssm.filter, spec, data)[1]


def test_an_inversion_names_a_step_that_will_do():
    spec = {
        "format": 1,
        "parameters": {"a": {"value": 1, "estimate": True, "min": 0, "max": 2}},
        "states": {"k": 1},
        "dynamics": {"k": "-a * k"},
        "observations": {"y": "k"},
    }
    data = pd.DataFrame({"time": np.arange(5.0), "y": np.exp(-np.arange(5))})
    step = advised(remarks(ssm.invert, timed(spec, step=0.25, scheme="euler"), data, seed=0)[1])
    run, told = remarks(ssm.invert, timed(spec, step=step, scheme="euler"), data, seed=0)
    assert not told
    assert float(run["estimate"][0]) == pytest.approx(1, rel=0.01)


def test_chaos_is_not_taken_for_an_error(cli):
    cli("new", "lorenz", "--kind", "lorenz")
    assert not remarks(ssm.simulate, "lorenz.yaml", seed=0)[1]


@pytest.mark.parametrize(("step", "scheme", "warned"), [(0.05, "rk4", False), (0.025, "euler", True)])
def test_nor_is_it_where_only_the_start_is_drawn(step, scheme, warned):
    ring = {
        "format": 1,
        "sets": {"i": {"size": 40, "cyclic": True}},
        "states": {"x[i]": {"initial": 2, "variance": 4}},
        "dynamics": {"x[i]": "(x[i+1] - x[i-2]) * x[i-1] - x[i] + 8"},
    }
    assert bool(remarks(ssm.simulate, timed(ring, step=step, scheme=scheme, end=2.5), seed=0)[1]) == warned


@pytest.mark.parametrize("name", ["pendulum", "sir", "spatial-solow"])
@pytest.mark.parametrize("noise", [True, False])
def test_bundled_specs_are_resolved(name, noise):
    assert not remarks(ssm.simulate, name, noise=noise, seed=0)[1]
