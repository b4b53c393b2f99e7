import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.linalg

import ssm
from ssm.spec.building import with_parameters
from ssm.spec.yaml_text import write_yaml
from ssm.system.system import system_of

FLOW = np.array([[0, 0.1, 0], [0.05, 0, 0.2], [0, 0.3, 0]])
REGIONS = """\
format: 1
time: {end: 10}
sets:
  region: [north, south, east]
  other: region
parameters:
  saving[region]: {value: 0.2, estimate: true, min: 0, max: 1}
  flow[region,other]: [[0, 0.1, 0], [0.05, 0, 0.2], [0, 0.3, 0]]
states:
  k[region]: {initial: [1, 2, 3], variance: 0.1}
dynamics:
  k[region]: 0.95 * k[region] + saving[region] * k[region]^0.3 + sum(other, flow[region,other] * (k[other] - k[region]))
observations:
  output[region]: k[region]^0.3
process_variance: {k: 1e-4}
observation_variance:
  output[region]: 1e-4
"""
MATRIX = "[[0, 0.1, 0], [0.05, 0, 0.2], [0, 0.3, 0]]"
LORENZ = """\
format: 1
time: {kind: continuous, step: 0.01, end: 1}
sets:
  i: {size: 40, cyclic: true}
states:
  x[i]: 8
  x[20]: 8.01
dynamics:
  x[i]: (x[i+1] - x[i-2]) * x[i-1] - x[i] + 8
"""


def path_of(model, **options):
    return ssm.simulate(model, noise=False, **options)["states"].values


def regional_path(saving=0.2, flow=FLOW):
    path = [np.array([1.0, 2, 3])]
    for _ in range(10):
        k = path[-1]
        path.append(0.95 * k + saving * k**0.3 + flow @ k - flow.sum(axis=1) * k)
    return path


def values_of(model):
    return dict(zip(model.parameter_names, model.values, strict=True))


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


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("0,0.1,0\n0.05,0,0.2\n0,0.3,0\n", ""),
        ("# flows\n0 0.1 0\n\n5e-2 0 .2\n0 0.3 0", ""),
        ("\ufeff0;0,1;0\r\n0,05;0;0,2\r\n0;0,3;0\r\n", ""),
        (",east,north,south\nsouth,0.2,0.05,0\nnorth,0,0,0.1\neast,0,0,0.3\n", ""),
        ('"north" ,"south","east"\n"north",0,0.1,0\n"south",0.05,0,0.2\n"east",0,0.3,0\n', ""),
        ("north,south,east\n0,0.1,0\n0.05,0,0.2\n0,0.3,0\n", ""),
        ("north,0,0.1,0\nsouth,0.05,0,0.2\neast,0,0.3,0\n", ""),
        ("from,to,share\nnorth,south,0.1\nsouth,north,0.05\nsouth,east,0.2\neast,south,0.3\n", ", default: 0"),
        (
            "other,km,share,region\nsouth,1,0.1,north\nnorth,1,0.05,south\neast,1,0.2,south\nsouth,1,0.3,east\n",
            ", default: 0, column: share",
        ),
    ],
)
def test_a_matrix_from_a_file(load, tmp_path, text, keys):
    (tmp_path / "flows.csv").write_text(text, "utf-8")
    assert values_of(load(REGIONS.replace(MATRIX, f"{{file: flows.csv{keys}}}"))) == values_of(load(REGIONS))


@pytest.mark.parametrize(
    "text",
    [
        "1\n2\n3",
        "1,2,3",
        "k\n1\n2\n3",
        "east,3\nnorth,1\nsouth,2",
        "name,k\nnorth,1\nsouth,2\neast,3",
        "east,north,south\n3,1,2",
    ],
)
def test_a_vector_from_a_file(load, tmp_path, text):
    (tmp_path / "k.csv").write_text(text)
    model = load(REGIONS.replace("[1, 2, 3]", "{file: k.csv}"))
    assert [float(each.initial) for each in model.states] == [1, 2, 3]


@pytest.mark.parametrize("size", [3, 40])
def test_an_archive_keeps_the_values_of_a_file(load, tmp_path, size):
    a = np.random.default_rng(0).normal(size=(size, size)) / size
    (tmp_path / "base").mkdir()
    np.savetxt(tmp_path / "base/a.csv", a, delimiter=",")
    (tmp_path / "base/linear.yaml").write_text(
        "format: 1\ntime: {end: 1}\nsets: {i: 2, j: i}\nparameters:\n  a[i,j]: {file: a.csv}\nstates:\n  x[i]: i\n"
        "dynamics:\n  x[i]: sum(j, a[i,j] * x[j])"
    )
    ssm.save(ssm.simulate(load(f"extends: base/linear.yaml\nsets: {{i: {size}}}")), "run.nc")
    (tmp_path / "base/a.csv").unlink()
    np.testing.assert_allclose(ssm.rerun("run.nc")["states"][1], a @ np.arange(1, size + 1), atol=1e-13)


@pytest.mark.parametrize(
    ("change", "saving"),
    [
        ("saving[region]: 0.3", [0.3, 0.3, 0.3]),
        ("saving[region]: [0.1, 0.2, 0.3]", [0.1, 0.2, 0.3]),
        ("saving[region]: {east: 0.3, north: 0.1, south: 0.2}", [0.1, 0.2, 0.3]),
        ("saving[south]: 0.4\n  flow[region, other]: 0", [0.2, 0.4, 0.2]),
    ],
)
def test_extends_changes_values_alone(load, change, saving):
    model = load(f"extends: base.yaml\nparameters:\n  {change}", base=REGIONS)
    assert [(each.value, each.upper) for each in model.estimated] == [(value, 1) for value in saving]


@pytest.mark.parametrize(
    ("settings", "saving", "flow"),
    [
        ({"saving[south]": 0.4}, [0.2, 0.4, 0.25], FLOW),
        ({"saving[south]": 0.4, "saving": "1/10"}, [0.1, 0.4, 0.1], FLOW),
        ({"saving[region]": np.array([0.1, 0.2, 0.3]), "flow": FLOW.T}, [0.1, 0.2, 0.3], FLOW.T),
        ({"saving": {"north": 0.5}, "flow[south, other]": 0}, [0.5, 0.2, 0.25], FLOW * [[1], [0], [1]]),
    ],
)
def test_setting_a_family_or_a_member(load, settings, saving, flow):
    model = load("extends: base.yaml\nparameters:\n  saving[east]: 0.25", base=REGIONS)
    run = ssm.simulate(model, parameters=settings, noise=False)
    np.testing.assert_allclose(run["states"], regional_path(np.array(saving), flow), rtol=1e-13)
    assert ssm.rerun(run)["states"].equals(run["states"])


def test_options_name_families(load):
    model = load(REGIONS + "observability:\n  at: {k: 2, saving: 0.1}\n")
    run = ssm.observability(model, observe=["output"])
    assert int(run["rank"]) == 6
    data = pd.DataFrame({"output[north]": [1.0, 1.1], "output[south]": [1.2, 1.2], "output[east]": [1.3, 1.3]})
    assert int(ssm.filter(model, data, observe=["output[region]"])["innovation"].count()) == 6
    assert int(ssm.filter(model, data, observe=["output[east]"])["innovation"].count()) == 2


def test_columns_by_member(load):
    data = pd.DataFrame({"north": [1.0], "south": [2.0], "east": [3.0], "pop[north]": [2.0], "pop[south]": [4.0]})
    model = load(REGIONS + "data:\n  columns:\n    output[east]: east\n    output[region]: log(region) / pop[region]\n")
    np.testing.assert_allclose(ssm.filter(model, data)["observed"][0], [0, np.log(2) / 4, 3])


def test_a_set_as_the_length_of_a_columns_lag(load):
    model = load("""\
format: 1
sets: {k: 2}
data: {columns: {"y[k]": "lag(max(a, k), k) + diff(a, k)"}, require: ["y[k]"]}
states: {x: {initial: 0, variance: 1}}
dynamics: {x: x}
observations: {"y[k]": x}
observation_variance: {y: 1}
""")
    data = pd.DataFrame({"a": [1.0, 2, 4], "1": [10.0, 20, 30], "2": [100.0, 200, 300]})
    np.testing.assert_array_equal(ssm.filter(model, data)["observed"], [[20 + 2, 100 + 3]])


@pytest.mark.parametrize("name", ["rain[region]", "sun"])
def test_a_long_table_gives_a_simulation_its_inputs(load, name):
    model = load(f"""\
format: 1
sets: {{region: [north, south]}}
inputs: ["{name}"]
states: {{x: 0}}
dynamics: {{x: x}}
observations: {{"y[region]": "x + {name}"}}
""")
    data = pd.DataFrame({"time": [0, 0, 1, 1], "region": ["north", "south"] * 2, "rain": [1, 2, 3, 4]})
    data = data.assign(sun=[5, 5, 6, 6], y=0.0)
    np.testing.assert_array_equal(ssm.simulate(model, data)["observations"].values.ravel(), data[name.split("[")[0]])


@pytest.mark.parametrize("key", ["y", "y[region]"])
def test_a_long_table_reads_as_the_wide_one_with_a_shared_column_and_missing_values(load, key):
    model = load(f"""\
format: 1
sets: {{region: [north, south]}}
data: {{missing: {{"{key}": [-9]}}}}
states: {{x: {{initial: 0, variance: 1}}}}
dynamics: {{x: x}}
observations: {{"y[region]": x, nation: x}}
observation_variance: {{y: 1, nation: 1}}
""")
    wide = pd.DataFrame({"y[north]": [1, -9], "y[south]": [2, 4], "nation": [5, 6]})
    long = pd.DataFrame({"time": [0, 0, 1, 1], "region": ["north", "south"] * 2, "y": [1, 2, -9, 4]})
    for data in (wide, long.assign(nation=[5, 5, 6, 6]), long.assign(nation=[5, 5, None, 6])):
        np.testing.assert_array_equal(ssm.filter(model, data)["observed"], [[1, 2, 5], [np.nan, 4, 6]])


def test_only_the_specs_own_parameters_are_offered_for_setting():
    spec = {"format": 1, "sets": {"phase": 2}, "regimes": {"phase": {"transition": 0.5}}}
    spec |= {"parameters": {"m[phase]": [0, 1]}, "observations": {"y": "m[phase]"}}
    with pytest.raises(ssm.SpecError, match=r"Choose from: m, m\[1\], m\[2\]\.$"):
        ssm.simulate(spec, parameters={"variance": 1})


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


@pytest.mark.parametrize(
    ("old", "new", "line", "words"),
    [
        ("k[region]^0.3\nproc", "k[nort]\nproc", 14, "'nort' in 'k[nort]' is no set or member. Did you mean 'north'?"),
        ("k[region]^0.3\nproc", "k\nproc", 14, "needs an index, as in 'k[region]'"),
        ("k[region]^0.3\nproc", "k[other]\nproc", 14, "sum(other, ...)"),
        ("k[region]^0.3\nproc", "k[region+1]\nproc", 14, "out of range where region is east"),
        ("k[region]^0.3\nproc", "k[region,other]\nproc", 14, "wrong number of indices"),
        ("k[region]^0.3\nproc", "k[t-1]\nproc", 14, "use lag(...)"),
        ("k[region]^0.3\nproc", "k[region] * region\nproc", 14, "are names, not numbers"),
        ("k[region]^0.3\nproc", "k[region] * (region == west)\nproc", 14, "'west' is not a member"),
        ("k[region]^0.3\nproc", "k[region] * gain\nproc", 14, "undeclared name 'gain'"),
        ("k[region]^0.3\nproc", "k[region] k[region]\nproc", 14, "character 11 of 'k[region] k[region]'"),
        ("sum(other,", "sum(others,", 12, "Did you mean 'other'?"),
        ("[0.05, 0, 0.2]", "[0.05, 0]", 8, "3 by 3 (region by other) values, but a list of 2"),
        (MATRIX, "[1, 2, 3]", 8, "3 by 3"),
        (MATRIX, "{file: none.csv}", 8, "there is no file"),
        (MATRIX, "{file: short.csv}", 8, "3 by 3 (region by other) values, but short.csv has 2 by 3"),
        (MATRIX, "{file: words.csv}", 8, "words.csv, line 2: expected a number, but got 'x'"),
        ("[1, 2, 3]", "{north: 1, south: 2}", 10, "no initial for 'k[east]'"),
        ("[1, 2, 3]", "{north: 1, south: 2, west: 3}", 10, "'west' is not a member"),
        ("[1, 2, 3], variance: 0.1", "1, variance: [1, -1, 1]", 10, "k[south].variance: a variance cannot be negative"),
        ("{value: 0.2, estimate: true, min: 0, max: 1}", "{vale: 0.2}", 7, "Did you mean 'value'?"),
        ("states:", "  saving[west]: 1\nstates:", 9, "'west' is no set or member"),
        ("states:", "  saving: 1\nstates:", 9, "already a family"),
        ("states:", "  flow[north,other]: 1\n  flow[region,east]: 2\nstates:", 10, "disagree on 'flow[north,east]'"),
        ("states:", "  other: 1\nstates:", 5, "also a name in the model"),
        ("  output[region]: 1e-4", "  output[nort]: 1", 17, "Did you mean 'north'?"),
        ("{k: 1e-4}", "{'k[region], k[other]': [[1, 0, 0], [0.5, 1, 0], [0, 0, 1]]}", 15, "symmetric"),
        ("{k: 1e-4}", "{k[region]: 1e-4}", 15, 'quote it: "k[region]"'),
        ("other: region", "other: other", 5, "named after itself"),
        ("other: region", "other: {size: 1e9}", 5, "limit of 20,000"),
        ("other: region", "other: [a, a]", 5, "listed twice"),
        ("other: region", "other: [a, region]", 4, "could mean either"),
        ("sets:\n  region: [north, south, east]\n  other: region", "\n\n", 10, "Declare it under `sets`"),
    ],
)
def test_a_mistake_is_placed_at_its_line(load, tmp_path, old, new, line, words):
    (tmp_path / "short.csv").write_text("1,2,3\n4,5,6\n")
    (tmp_path / "words.csv").write_text("1,2,3\n4,x,6\n7,8,9\n")
    assert old in REGIONS
    with pytest.raises(ssm.SpecError) as caught:
        load(REGIONS.replace(old, new))
    assert f"model.yaml, line {line}: " in str(caught.value)
    assert words in str(caught.value)


@pytest.mark.parametrize(
    ("entries", "limit"),
    [
        ({"parameters": {"a[i,j,k]": 1}}, "200,000 entries"),
        ({"states": {"x[i]": 0, "y[i]": 0}}, "20,000 states"),
        ({"dynamics": {"x": "sum(i, sum(j, sum(k, 1)))"}}, "1,000,000 terms"),
        ({"process_variance": {"x[i], x[j]": 1}}, "200,000 entries"),
        ({"objective": {"minimize": 0, "constraints": ["x < i + j"]}}, "200,000 entries"),
        ({"dynamics": {"x": "lag(x, 1e9)"}}, "20,000 states"),
        ({"components": {"s": {"kind": "seasonal", "period": 1e9}}}, "20,000 states"),
        ({"components": {"s": {"kind": "arima", "seasonal": [9000, 0, 0, 9000]}}}, "20,000 states"),
    ],
)
def test_limits_hold_before_anything_is_written_out(entries, limit):
    spec = {"format": 1, "sets": {"i": 15_000, "j": "i", "k": "i"}, "states": {"x": 0}, "dynamics": {"x": "x"}}
    with pytest.raises(ssm.SpecError, match=f"limit of {limit}"):
        ssm.load(spec | entries)


def test_a_list_follows_the_order_of_the_set_that_is_named(load):
    model = load(REGIONS.replace("  other: region", "  other: region\n  coast: [east, north]"))
    assert with_parameters(model, {"saving[coast]": [0.5, 0.6]}).values[:3] == [0.6, 0.2, 0.5]


def test_a_bare_key_must_mean_the_whole_family(load):
    with pytest.raises(ssm.SpecError, match=r"line 6: .*no one key declares all of 'k'"):
        load("format: 1\nsets: {a: [p], b: [q]}\nstates:\n  k[a]: 0\n  k[b]: 0\ndynamics: {k: 1}")


def test_a_worker_rebuilds_the_system(load):
    system = system_of(load(LORENZ))
    assert pickle.loads(pickle.dumps(system)) is system
