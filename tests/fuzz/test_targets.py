"""A few seeded changes to each target's seeds, so that the targets keep working between runs of the fuzzer."""

import random

import pytest
from fuzz import expansion, expressions, specs, tables


@pytest.mark.parametrize("target", [expressions, specs, expansion, tables], ids=lambda target: target.__name__)
def test_changed_seeds_give_only_errors_of_ssm(target):
    draw = random.Random(0)
    for seed in target.SEEDS:
        target.check(seed)
        for old in draw.choices(list(target.WORD.finditer(seed)), k=10):
            target.check(seed[: old.start()] + draw.choice(target.WORDS).encode() + seed[old.end() :])
