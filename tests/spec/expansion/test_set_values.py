"""A family's values: from files, `extends` and settings."""

import numpy as np
import pytest
from spec.expansion.indexed_models import FLOW, MATRIX, REGIONS, regional_path, values_of

import ssm
from ssm.spec.building import with_parameters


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


def test_only_the_specs_own_parameters_are_offered_for_setting():
    spec = {"format": 1, "sets": {"phase": 2}, "regimes": {"phase": {"transition": 0.5}}}
    spec |= {"parameters": {"m[phase]": [0, 1]}, "observations": {"y": "m[phase]"}}
    with pytest.raises(ssm.SpecError, match=r"Choose from: m, m\[1\], m\[2\]\.$"):
        ssm.simulate(spec, parameters={"variance": 1})


def test_a_list_follows_the_order_of_the_set_that_is_named(load):
    model = load(REGIONS.replace("  other: region", "  other: region\n  coast: [east, north]"))
    assert with_parameters(model, {"saving[coast]": [0.5, 0.6]}).values[:3] == [0.6, 0.2, 0.5]
