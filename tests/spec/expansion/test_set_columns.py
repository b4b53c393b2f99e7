"""A family's columns, in wide and long tables."""

import numpy as np
import pandas as pd
import pytest
from spec.expansion.indexed_models import REGIONS

import ssm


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
