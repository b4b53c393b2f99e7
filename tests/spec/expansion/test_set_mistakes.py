"""Mistakes with sets, and the limits on their size."""

import pytest
from spec.expansion.indexed_models import MATRIX, REGIONS

import ssm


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


def test_a_bare_key_must_mean_the_whole_family(load):
    with pytest.raises(ssm.SpecError, match=r"line 6: .*no one key declares all of 'k'"):
        load("format: 1\nsets: {a: [p], b: [q]}\nstates:\n  k[a]: 0\n  k[b]: 0\ndynamics: {k: 1}")
