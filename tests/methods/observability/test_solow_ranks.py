"""All 46 ranks of the two Solow models, against values from independent implementations."""

import pytest

import ssm

LETTERS = {"k": "k", "s": "s", "δ": "delta", "n": "n", "w": "w", "y": "y"}
UNMEASURED = None
# Subsets, their rank, and the levels that stay hidden, each with its slope.
TABLES = {
    "solow": [
        ("ksδny ksδn ksδy ksny kδny sδny kδy kny δy ny ksδ ksn sδy sny δny", 11, ""),
        ("kδ kn kδn", 10, "A s"),
        ("y ks ky sy ksy", 9, "delta n"),
        ("k", 8, "A s delta n"),
        ("sδn", 6, UNMEASURED),
        ("sδ sn δn", 4, UNMEASURED),
        ("s δ n", 2, UNMEASURED),
    ],
    "solow-9": [
        ("kswy ksw ksy kwy swy ky y ks sy wy", 9, ""),
        ("k kw", 8, "A s"),
        ("sw", 4, UNMEASURED),
        ("s w", 2, UNMEASURED),
    ],
}
IN_THE_PAPER = {"solow": "ksδny ksδn ksδy ksny kδny sδny kδy kny", "solow-9": "kswy ksw ksy kwy swy ky"}


def label(word):
    return ",".join(LETTERS[letter] for letter in word)


@pytest.mark.parametrize("spec", TABLES)
def test_every_subset(spec):
    run = ssm.observability(spec, subsets=True)
    checked = set()
    for words, rank, hidden in TABLES[spec]:
        for subset in map(label, words.split()):
            one = run.sel(subset=subset)
            levels = {name: name.removeprefix("v_") for name in run["state"].values.tolist()}
            if hidden is UNMEASURED:
                expected = {name for name, level in levels.items() if level not in subset.split(",")}
            else:
                expected = {name for name, level in levels.items() if level in hidden.split()}
            assert one["rank"] == rank, subset
            assert set(run["state"].values[~one["observable"].values]) == expected, subset
            checked.add(subset)
    assert checked == set(run["subset"].values)


@pytest.mark.parametrize("spec", TABLES)
def test_the_paper_lists_what_order_four_reveals(spec):
    run = ssm.observability(spec, subsets=True)
    full = run.sel(subset=run["rank"] == run.sizes["state"])
    assert set(full["subset"].values[full["order"] <= 4]) == set(map(label, IN_THE_PAPER[spec].split()))
    assert set(full["order"].values[full["order"] > 4]) == {6, 8}


@pytest.mark.parametrize(("spec", "losing"), [("solow", "δy ny δny"), ("solow-9", "y wy")])
def test_a_constant_elasticity_loses_rank(spec, losing):
    generic, special = (ssm.observability(spec, subsets=True, at=at) for at in (None, {"v_alpha": 0}))
    lost = (generic["rank"] == generic.sizes["state"]) & (special["rank"] < generic["rank"])
    assert set(generic["subset"].values[lost]) == set(map(label, losing.split()))


def test_minimal_sets():
    run = ssm.observability("solow", subsets=True)
    assert run["subset"].values[run["minimal"]].tolist() == ["delta,y", "n,y", "k,s,delta", "k,s,n"]


def test_remedies_agree_with_the_table():
    run = ssm.observability("solow", observe=["k"])
    assert run["rank_if_observed"].to_series().to_dict() == {"k": 8, "s": 9, "delta": 10, "n": 10, "y": 9}
    assert run["rank_if_known"].sel(state=["k", "s", "delta"]).values.tolist() == [8, 9, 10]


@pytest.mark.parametrize("k", [1e-8, 1e5, 1e8])
def test_the_size_of_capital_changes_nothing(k):
    usual, scaled = (ssm.observability("solow", subsets=True, at=at) for at in (None, {"k": k}))
    assert scaled["rank"].equals(usual["rank"])
    assert scaled["observable"].equals(usual["observable"])
