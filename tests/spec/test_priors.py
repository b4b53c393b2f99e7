"""What a spec may say under `prior`."""

import pytest

import ssm

SPEC = """format: 1
sets: {side: [left, right]}
parameters:
  beta: {prior: "gamma(6, 3)"}
  a: {%s}
states:
  x: {initial: a, variance: beta}
dynamics: {x: x}
"""


def load(tmp_path, entry, more=""):
    (tmp_path / "spec.yaml").write_text((SPEC % entry).replace("states:", f"{more}states:"))
    return ssm.load(tmp_path / "spec.yaml")


def test_a_prior_implies_estimate_and_gives_a_start(tmp_path):
    model = load(tmp_path, 'prior: "normal(5, beta / 2)", min: 1')
    assert [(each.name, each.prior.lower) for each in model.estimated] == [("beta", 0), ("a", 1)]
    assert model.values[0] == 2
    assert len(load(tmp_path, 'prior: "normal(5, 1)", value: 1, estimate: false').estimated) == 1


def test_each_member_of_a_family_gets_its_own(tmp_path):
    more = '  m[side]: [1, 7]\n  k[side]: {prior: "normal(m[side], max(1, m[side] / 2))"}\n'
    model = load(tmp_path, 'prior: "normal(k[left] + k[right], 1)"', more)
    assert {each.name: each.value for each in model.estimated if "k" in each.name} == {"k[left]": 1, "k[right]": 7}


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ('prior: "nromal(0, 1)"', "Did you mean 'normal'"),
        ('prior: "half-normal(1)"', "Did you mean 'half_normal'"),
        ('prior: "normal(0)"', r"expected normal\(mean, sd\)"),
        ('prior: "normal(0, 1) + 2"', "no prior"),
        ("prior: normal", "no prior"),
        ("prior: normal(0, 1)", "quote it"),
        ('prior: "normal(0, -1)"', "the sd of normal must be above zero"),
        ('prior: "normal(0, x)"', "a state"),
        ('prior: "normal(0, b)"', "undeclared name 'b'"),
        ('prior: "uniform(2, 1)"', "must lie below"),
        ('prior: "gamma(2, 1)", max: 0', "no mass"),
        ('prior: "beta(2, 2)", min: 3', "no mass"),
        ('prior: "uniform(-2, -1)", scale: log', "no mass"),
        ('prior: "normal(a, 1)"', "cycle"),
    ],
)
def test_a_bad_prior_is_an_error_at_its_line(tmp_path, entry, message):
    with pytest.raises(ssm.SpecError, match=f"line 5.*{message}"):
        load(tmp_path, entry)
