import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ssm
from ssm.spec.loading import bundled_specs


def spec(**sections):
    return {"format": 1, "time": {"end": 2}, "states": {"k": 1}, "dynamics": {"k": "k"}, **sections}


@pytest.mark.parametrize("name", bundled_specs())
def test_bundled_specs_load(name):
    assert ssm.load(name).name == name


def test_shared_specs_load(shared):
    for path in (shared / "specs").glob("*.yaml"):
        assert ssm.load(path).name == path.stem


def test_definitions_come_in_any_order():
    model = spec(definitions={"c": "b + a", "b": "2 * a", "a": "k + 1"}, dynamics={"k": "c"})
    assert ssm.simulate(model)["states"].values[:, 0].tolist() == [1, 6, 21]


def test_varying_parameters_follow_the_states_each_with_its_slope():
    parameters = {
        "a": {"value": 2, "varies": "trend", "variance": 3, "slope_variance": 4},
        "b": 1,
        "c": {"value": 5, "varies": "walk", "variance": 6},
    }
    model = spec(parameters=parameters, observations={"y": "k"}, observation_variance={"y": 1})
    start = ssm.filter(model, pd.DataFrame({"y": [1.0]})).isel(time=0)
    assert start["state"].values.tolist() == ["k", "a", "v_a", "c"]
    assert start["predicted_mean"].values.tolist() == [1, 2, 0, 5]
    assert_allclose(start["predicted_cov"], np.diag([0, 3, 4, 6]))


@pytest.mark.parametrize(("kind", "slopes"), [("discrete", [0, 1, 2]), ("continuous", [0, 0.5, 1])])
def test_a_slope_is_per_step_in_discrete_time_and_per_unit_in_continuous(kind, slopes):
    parameters = {"a": {"value": 2, "varies": "trend", "slope_variance": 1}}
    states = ssm.simulate(spec(parameters=parameters, time={"kind": kind, "step": 0.5, "end": 1}), seed=1)["states"]
    assert_allclose(states.sel(state="a"), 2 + states.sel(state="v_a").values[0] * np.array(slopes))


def test_a_varying_parameter_is_its_value_at_the_start_and_its_state_afterwards():
    parameters = {"a": {"value": 2, "varies": "walk", "variance": 1}}
    model = spec(parameters=parameters, states={"k": "3 * a"}, dynamics={"k": "a"})
    (k0, a0), (k1, _), _ = ssm.simulate(model, seed=1, parameters={"a": 4})["states"].values
    assert (k0, k1) == (12, a0)
    assert a0 != 4


def test_an_observation_of_a_bare_state_inherits_from_it():
    states = {"k": {"initial": 0, "angle": True, "description": "heading"}}
    observations = {"same": "k", "twice": "2 * k", "raw": {"equals": "k", "angle": False, "unit": "turns"}}
    found = ssm.load(spec(states=states, observations=observations)).observations
    assert [(each.angle, each.unit) for each in found] == [(True, "rad"), (False, ""), (False, "turns")]
    assert found[0].description == "heading"


@pytest.mark.parametrize(
    ("control", "guess"), [({"min": 1, "max": 4}, 2.5), ({"min": 2}, 2), ({"max": -1}, -1), ({"min": -3}, 0), (None, 0)]
)
def test_a_controls_guess(control, guess):
    assert ssm.load(spec(controls={"u": control})).controls[0].guess == guess


def test_yaml_is_version_1_2(load):
    model = load("format: 1\nname: no\nparameters: {on: 1e-3, y: 010}\nstates: {n: 1}\ndynamics: {n: on * y}")
    assert (model.name, model.parameter_names, model.values) == ("no", ["on", "y"], [0.001, 10])


def test_a_dict_may_hold_numpy_values_and_is_not_changed():
    given = spec(parameters={"a": np.float32(0.5), "b": {"value": np.int64(2), "estimate": np.True_}})
    model = ssm.load(given)
    given["parameters"]["a"] = 9
    assert ssm.simulate(model, parameters={"b": np.float64(3)}).attrs["spec"].count("a: 0.5") == 1
    assert model.values == [0.5, 2]


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"alpa": 1}, "no such parameter. Did you mean 'alpha'"),
        ({"alpha": "abc"}, "setting alpha=abc: .*undeclared name 'abc'"),
        ({"alpha": None}, "alpha.*expected a number"),
        ({"alpha": {"value": 1}}, "alpha.*expected a number"),
        ({"alpha": float("nan")}, "alpha.*expected a number"),
        ({"alpha": 10**400}, "too large"),
        ([1], "expected a mapping"),
    ],
)
def test_mistakes_in_setting_parameters(parameters, message):
    with pytest.raises(ssm.SpecError, match=message):
        ssm.simulate(spec(parameters={"alpha": 1}), parameters=parameters)
