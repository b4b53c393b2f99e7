"""Equations over sets give the model written out by hand."""

import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.linalg
from spec.expansion.indexed_models import LORENZ, REGIONS, path_of, regional_path

import ssm
from ssm.spec.yaml_text import write_yaml
from ssm.system.system import system_of


def test_a_network_of_regions(load):
    run = ssm.simulate(load(REGIONS), noise=False)
    np.testing.assert_allclose(run["states"], regional_path(), rtol=1e-13)
    assert list(run["state"].values) == ["k[north]", "k[south]", "k[east]"]
    assert list(run["observation"].values) == ["output[north]", "output[south]", "output[east]"]


def test_lorenz_96_meets_runge_kutta_by_hand(load):
    def f(x):
        return (np.roll(x, -1) - np.roll(x, 2)) * np.roll(x, 1) - x + 8

    x = np.where(np.arange(40) == 19, 8.01, 8)
    for _ in range(100):
        a = f(x)
        b = f(x + 0.005 * a)
        c = f(x + 0.005 * b)
        x = x + 0.01 / 6 * (a + 2 * b + 2 * c + f(x + 0.01 * c))
    np.testing.assert_allclose(path_of(load(LORENZ))[-1], x, rtol=1e-9)


@pytest.mark.parametrize(
    "dynamics",
    [
        "u[i,j]: u[i,j] + 0.1 * (u[min(i+1, 4),j] + u[max(i-1, 1),j] + u[i,j+1] + u[i,j-1] - 4 * u[i,j])",
        "u[i,j]: u[i,j] + 0.1 * (where(i < 4, u[i+1,j] - u[i,j], 0)"
        " + where(i > 1, u[i-1,j] - u[i,j], 0) + around[i,j])",
        "u[4, j]: u[4,j] + 0.1 * (u[3,j] - u[4,j] + around[4,j])\n"
        "  u[i, j]: u[i,j] + 0.1 * (u[i+1,j] + u[i-1,j] - 2 * u[i,j] + around[i,j])\n"
        "  u[1, j]: u[1,j] + 0.1 * (u[2,j] - u[1,j] + around[1,j])",
    ],
)
def test_three_ways_to_close_the_edges_of_a_grid(load, dynamics):
    model = load(
        "format: 1\ntime: {end: 3}\nsets: {i: 4, j: {size: 3, cyclic: true}}\nstates:\n  u[i,j]: i^2 - j\n"
        f"definitions:\n  around[i,j]: u[i,j+1] + u[i,j-1] - 2 * u[i,j]\ndynamics:\n  {dynamics}\n"
    )
    u = np.arange(1.0, 5)[:, None] ** 2 - np.arange(1, 4)
    for _ in range(3):
        padded = np.pad(u, ((1, 1), (0, 0)), "edge")
        u = u + 0.1 * (padded[2:] + padded[:-2] + np.roll(u, 1, 1) + np.roll(u, -1, 1) - 4 * u)
    np.testing.assert_allclose(path_of(model)[-1], u.ravel(), rtol=1e-13, atol=1e-14)


@pytest.mark.long
def test_a_solow_model_on_a_grid_is_simulated_filtered_and_inverted(load):
    model = load("""\
format: 1
time: {end: 10}
sets: {i: {size: 20, cyclic: true}, j: i}
parameters:
  s: {value: 0.2, min: 0.05, max: 0.5, estimate: true}
  flow: {value: 0.05, min: 0, max: 0.2, estimate: true}
states:
  k[i,j]: {initial: 1 + 0.5 * sin(i) * cos(j), variance: 1e-4}
dynamics:
  k[i,j]: 0.95 * k[i,j] + s * k[i,j]^0.3 + flow * (k[i-1,j] + k[i+1,j] + k[i,j-1] + k[i,j+1] - 4 * k[i,j])
observations:
  y[i,j]: k[i,j]^0.3
observation_variance: {y: 1e-4}
""")
    k, truth = 1 + 0.5 * np.outer(np.sin(np.arange(1, 21)), np.cos(np.arange(1, 21))), ssm.simulate(model, noise=False)
    for _ in range(10):
        k = 0.95 * k + 0.2 * k**0.3 + 0.05 * (sum(np.roll(k, by, axis) for by in (1, -1) for axis in (0, 1)) - 4 * k)
    np.testing.assert_allclose(truth.states[-1], k.ravel(), rtol=1e-12)
    table = truth.observations.to_pandas()
    filtered = ssm.filter(model, table, method="enkf", particles=40, seed=0, smooth=False)
    np.testing.assert_allclose(filtered.filtered_mean[-1], k.ravel(), atol=0.01)
    found = ssm.invert(model, table, seed=0, parameters={"s": 0.3, "flow": 0.1})
    np.testing.assert_allclose(found.estimate, [0.2, 0.05], rtol=1e-6)


def test_members_may_be_odd_words_or_numbers(load):
    model = load("""\
format: 1
time: {end: 1}
sets:
  age: [0-19, 20-64, 65+, t]
  other: age
  tau: [-1, 0.25, 10]
  old: [65+]
states:
  s[age]: {0-19: 1, 20-64: 2, 65+: {initial: 4, unit: people}, t: 8}
  r[tau]: 2^tau
dynamics:
  s[age]: sum(other, (other != age) * s[other]) + where(age == `0-19`, 0, 100 * s[age-1])
  s[old]: s[old] / sum(age, s[age])
  r: r[tau] + r[-1] - sum(age, other, other < age)
""")
    np.testing.assert_allclose(path_of(model)[1], [14, 113, 4 / 15, 407, *(2 ** np.array([-1, 0.25, 10]) - 5.5)])


def test_the_narrower_key_wins_key_by_key(load):
    model = load("""\
format: 1
sets: {i: 2, j: i}
parameters:
  a[1,1]: {estimate: false}
  a[i,i]: 0.5
  a[i,j]: {value: 0, estimate: true, max: [[1, 2], [3, 4]]}
states: {x: 0}
dynamics:
  x: sum(i, j, a[i,j])
""")
    found = [(each.name, each.value, each.estimate, each.upper) for each in model.parameters]
    assert found == [
        ("a[1,1]", 0.5, False, 1),
        ("a[1,2]", 0, True, 2),
        ("a[2,1]", 0, True, 3),
        ("a[2,2]", 0.5, True, 4),
    ]


@pytest.mark.parametrize(
    "shocks",
    [
        '"e[i], e[j]": [[2, 0.5, 0], [0.5, 2, 0.5], [0, 0.5, 2]]',
        'e[i]: 2\n  "e[i], e[i+1]": 0.5',
        'e[i]: 2\n  "e[i], e[j]": 0.5 * (abs(i - j) == 1)',
    ],
)
def test_a_matrix_of_covariances(load, shocks):
    model = load(
        f"format: 1\nsets: {{i: 3, j: i}}\nshocks:\n  {shocks}\nparameters:\n  a[i,j]: (i - j / 2) / 10\n"
        "states:\n  x[i]: {variance: stationary}\ndynamics:\n  x[i]: sum(j, a[i,j] * x[j]) + e[i]\n"
        "observations: {y: 'x[1]'}"
    )
    run = ssm.filter(model, pd.DataFrame({"y": [1.0, 2.0]}))
    a = (np.arange(1, 4)[:, None] - np.arange(1, 4) / 2) / 10
    expected = scipy.linalg.solve_discrete_lyapunov(a, scipy.linalg.toeplitz([2, 0.5, 0]))
    np.testing.assert_allclose(run["predicted_cov"][0], expected, rtol=1e-10)


def test_options_name_families(load):
    model = load(REGIONS + "observability:\n  at: {k: 2, saving: 0.1}\n")
    run = ssm.observability(model, observe=["output"])
    assert int(run["rank"]) == 6
    data = pd.DataFrame({"output[north]": [1.0, 1.1], "output[south]": [1.2, 1.2], "output[east]": [1.3, 1.3]})
    assert int(ssm.filter(model, data, observe=["output[region]"])["innovation"].count()) == 6
    assert int(ssm.filter(model, data, observe=["output[east]"])["innovation"].count()) == 2


def test_controls_inputs_and_constraints(load):
    model = load("""\
format: 1
sets: {tank: [a, b]}
inputs: ["rain[tank]"]
controls:
  u[tank]: {min: 0}
parameters:
  cap[tank]: [1, 2]
states:
  level[tank]: 0
dynamics:
  level[tank]: level[tank] + rain[tank] + u[tank]
objective:
  maximize: sum(tank, u[tank])
  constraints: ["u[tank] <= cap[tank]"]
""")
    run = ssm.control(model, pd.DataFrame({"rain[a]": [1.0, 1, 1], "rain[b]": [0.0, 0, 0]}))
    np.testing.assert_allclose(run["states"][-1], [4, 4], atol=1e-6)


def test_the_expanded_spec_is_the_same_model(load):
    model = load(REGIONS)
    again = load(write_yaml(model.expansion.content))
    assert again.expansion.content == model.expansion.content
    assert "sum" not in str(model.expansion.content)


def test_declared_names_and_labels_keep_their_meaning(load):
    model = load("""\
format: 1
time: {end: 1}
sets: {i: 2}
parameters: {sum: 2, lag: 3}
states: {x: 1}
dynamics:
  x: sum * lag + sum(i, i * sum)
observations:
  GDP [real]: x
  GDP [i]: x * i
""")
    assert model.observation_names == ["GDP [real]", "GDP [1]", "GDP [2]"]
    assert path_of(model)[1, 0] == 12


def test_a_worker_rebuilds_the_system(load):
    system = system_of(load(LORENZ))
    assert pickle.loads(pickle.dumps(system)) is system
