import pytest

import ssm

BASE = """\
format: 1
description: the base
parameters:
  a: {value: 0.5, estimate: true, max: 1}
  b: 2
states:
  k: {initial: 1, variance: 4}
dynamics:
  k: a * k + b
observations:
  y: {equals: k, unit: tonnes}
  z: 2 * k
observation_variance: {y: 1, z: 1}
data: {dataset: nile, columns: {y: volume, z: volume}, require: [volume]}
filter: {method: ukf, horizon: 3}
"""


def test_mappings_merge_key_by_key(load):
    model = load("extends: base.yaml\nparameters: {a: {min: 0}, c: 3}\nfilter: {horizon: 5}", base=BASE)
    a = model.parameters[0]
    assert (a.value, a.estimate, a.lower, a.upper) == (0.5, True, 0, 1)
    assert model.values == [0.5, 2, 3]
    assert model.options["filter"] == {"method": "ukf", "horizon": 5}
    assert (model.name, model.description) == ("model", "the base")


def test_a_bare_value_changes_only_the_value(load):
    model = load("extends: base.yaml\nparameters: {a: 0.7}\nstates: {k: 9}\nobservations: {y: k + 1}", base=BASE)
    assert (model.parameters[0].value, model.parameters[0].estimate) == (0.7, True)
    assert (model.states[0].initial, model.states[0].variance) == (9, 4)
    assert model.observations[0].unit == "tonnes"


def test_a_mapping_over_a_bare_value_keeps_it(load):
    b = load("extends: base.yaml\nparameters: {b: {estimate: true}}", base=BASE).parameters[1]
    assert (b.value, b.estimate) == (2, True)


def test_null_removes_and_lists_replace(load):
    text = "extends: base.yaml\nobservations: {z: null}\nobservation_variance: {z: null}\nfilter: null\n"
    model = load(text + "data: {require: []}", base=BASE)
    assert (model.observation_names, model.options["filter"], model.data.require) == (["y"], {}, [])
    assert ssm.filter(model)["observed"].shape == (100, 1)


def test_a_covariance_is_the_same_entry_in_either_order(load):
    base = BASE.replace("{y: 1, z: 1}", "{y: 1, z: 1, 'y, z': 0.5}")
    assert load("extends: base.yaml\nobservation_variance: {'z,y': 0}", base=base).observation_variance["y", "z"] == 0
    assert len(load("extends: base.yaml\nobservation_variance: {'z,y': null}", base=base).observation_variance) == 2


def test_file_and_dataset_displace_each_other(load, tmp_path):
    own = "extends: base.yaml\ndata: {file: own.csv}"
    data = load(own, base=BASE).data
    assert (data.file, data.dataset) == (str(tmp_path / "own.csv"), None)
    data = load("extends: own.yaml\ndata: {dataset: pwt91}", own=own).data
    assert (data.file, data.dataset) == (None, "pwt91")


def test_paths_are_relative_to_the_spec_that_names_them(load, tmp_path):
    (tmp_path / "library").mkdir()
    specs = {"library/base": BASE.replace("dataset: nile", "file: flow.csv"), "library/middle": "extends: base.yaml"}
    assert load("extends: library/middle.yaml", **specs).data.file == str(tmp_path / "library" / "flow.csv")


@pytest.mark.parametrize("name", ["nile", "nile.yaml"])
def test_a_bundled_spec_can_be_extended(load, name):
    assert load(f"extends: {name}\nparameters: {{flow_variance: 1}}").values == [1469.1, 1]
    assert ssm.load({"extends": name}).state_names == ["level"]


def test_a_spec_may_share_its_file_name_with_the_bundled_one_that_it_extends(tmp_path):
    (tmp_path / "nile.yaml").write_text("extends: nile\nparameters: {flow_variance: 1}")
    assert ssm.load(tmp_path / "nile.yaml").values == [1469.1, 1]


@pytest.mark.parametrize(
    ("text", "base", "message"),
    [
        ("extends: bsae.yaml", BASE, r"model.yaml, line 1: .*Did you mean 'base.yaml'"),
        ("extends: base.yaml/inner.yaml", BASE, "there is no spec file"),
        ("extends: [base.yaml]", BASE, "expected a path"),
        ("extends: base.yaml", "extends: model.yaml", "cycle: model.yaml -> base.yaml -> model.yaml"),
        ("extends: model.yaml", BASE, "cycle: model.yaml -> model.yaml"),
        ("extends: base.yaml", BASE.replace("a * k", "aa * k"), "base.yaml, line 9: dynamics.k: undeclared name"),
        ("extends: base.yaml\nparameters:\n  a: 3", BASE, "model.yaml, line 3: parameters.a.value: 3 lies outside"),
        ("extends: base.yaml\nstates:\n  kk: null", BASE, "line 3: .*no such entry to remove. Did you mean 'k'"),
    ],
)
def test_mistake(load, text, base, message):
    with pytest.raises(ssm.SpecError, match=message):
        load(text, base=base)
