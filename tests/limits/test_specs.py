"""A spec that would grow without bound is refused by `ssm check`, and by its verb, within a cap on memory."""

from pathlib import Path

import pytest

LINES = {
    "format": "1",
    "time": "{end: 5}",
    "parameters": "{a: {value: 0.5, estimate: true, min: 0, max: 1}}",
    "states": "{k: {initial: 1, variance: 1}}",
    "dynamics": "{k: a * k}",
    "observations": "{y: k}",
    "observation_variance": "{y: 1}",
}
CONTROLLED = {"controls": "{u: {}}", "objective": "{minimize: u^2}"}


def spec(**changes):
    return "".join(f"{key}: {value}\n" for key, value in (LINES | changes).items())


def mapping(entries):
    return "{" + ", ".join(entries) + "}"


def many_states(count, dynamics="k{i}"):
    return {
        "states": mapping(["k: 1", *(f"k{i}: 1" for i in range(count))]),
        "dynamics": mapping(["k: a * k", *(f"k{i}: {dynamics.format(i=i)}" for i in range(count))]),
    }


def space(nodes):
    return f"{{x: {{from: 0, to: 1, nodes: {nodes}}}}}"


ALIASES = "[&a0 [x, x], " + ", ".join(f"&a{i + 1} [*a{i}, *a{i}]" for i in range(60)) + "]"
DOUBLING = mapping(["d0: k", *(f"d{i + 1}: sin(d{i}) * d{i}" for i in range(100))])
SQUARING = mapping(["d0: 10", *(f"d{i + 1}: d{i}^9" for i in range(100))])
EVERY_STATE = mapping(["total: " + " + ".join(f"k{i}" for i in range(400))])
LONG = " + ".join(f"sin({i} * k * x)" for i in range(2, 2000))

# The text, the verb that would run it, and the cause.
CASES = {
    "size": (spec(description="x" * 250_001), "filter", "at most 250,000 bytes"),
    "entries": (spec(inputs="[" + "a," * 100_000 + "]"), "filter", "limit of 10,000 entries"),
    "lists in lists": (spec(inputs="[" * 100_000), "filter", "limit of 20 levels"),
    "mappings in mappings": (spec(inputs="{a: " * 50_000), "filter", "limit of 20 levels"),
    "block lists in lists": (spec(inputs="\n" + "- " * 100_000), "filter", "limit of 20 levels"),
    "aliases that double": (spec(inputs=ALIASES), "filter", "aliases expanded"),
    "aliases of a long text": (spec(inputs=f"[&a {'k' * 100_000}{', *a' * 5000}]"), "filter", "aliases expanded"),
    "an alias inside itself": (spec(inputs="&a [*a]"), "filter", "no anchor that ends before it"),
    "brackets": (spec(dynamics=mapping([f"k: {'(' * 50_000}k{')' * 50_000}"])), "filter", "limit of 200 levels"),
    "signs": (spec(dynamics=mapping([f"k: 1{'-' * 100_000}k"])), "filter", "limit of 200 levels"),
    "powers": (spec(dynamics=mapping([f"k: {'k^' * 50_000}k"])), "filter", "limit of 200 levels"),
    "a spec that extends itself": ("extends: model.yaml", "filter", "in a cycle: model.yaml -> model.yaml"),
    "a long chain of specs": ("extends: link0.yaml", "filter", "passes the limit of 20"),
    "definitions in a cycle": (
        spec(definitions=mapping(f"d{i}: d{(i + 1) % 3000}" for i in range(3000))),
        "filter",
        "in a cycle",
    ),
    "definitions that double": (spec(definitions=DOUBLING), "filter", "limit of 1,000,000 terms"),
    "definitions that raise a constant": (spec(definitions=SQUARING), "filter", "overflows"),
    "a tower of powers": (spec(dynamics="{k: k + 9^9^9^9}"), "filter", "overflows"),
    "a tower as a value": (spec(parameters="{a: 9**9**9**9}"), "filter", "overflows"),
    "a tower as a column": (spec(data="{dataset: nile, columns: {y: 9^9^9^9}}"), "filter", "is infinite"),
    "a long number": (spec(parameters=f"{{a: {'9' * 100_000}}}"), "filter", "expected a finite number"),
    "a large exponent": (spec(dynamics="{k: k * 1e999999999}"), "filter", "the number is too large"),
    "nodes": (spec(space=space(10**9)), "simulate", "less than or equal to 5000"),
    "fields at nodes": (spec(space=space(5000), **many_states(10)), "simulate", "limit of 20,000"),
    "equations at nodes": (spec(space=space(5000), dynamics=f"{{k: {LONG}}}"), "simulate", "1,000,000 operations"),
    "an implicit step": (
        spec(time="{kind: continuous, end: 1, scheme: implicit}", definitions=EVERY_STATE, **many_states(400, "total")),
        "simulate",
        "1,000,000 operations",
    ),
    "steps": (spec(time="{end: 1e12}"), "simulate", "GB of memory"),
    "steps lost in rounding": (spec(time="{end: 1, step: 1e-300}"), "simulate", "lost in rounding"),
    "states times steps": (spec(time="{end: 1e6}", **many_states(500)), "simulate", "GB of memory"),
    "runs": (spec(simulate="{runs: 1000000000000}"), "simulate", "fewer `runs`"),
    "a horizon": (spec(filter="{horizon: 1000000000000}"), "filter", "`horizon`"),
    "covariances": (spec(filter="{horizon: 10000}", **many_states(200)), "filter", "`covariance: diagonal`"),
    "covariances of a field": (spec(space=space(2000), filter="{method: ekf}"), "filter", "use enkf"),
    "particles": (spec(filter="{method: pf, particles: 1000000000000}"), "filter", "fewer `particles`"),
    "a population": (spec(invert="{population: 1000000000000}"), "invert", "`population`"),
    "restarts": (spec(invert="{restarts: 1000000000000}"), "invert", "fewer `restarts`"),
    "intervals": (spec(control="{intervals: 1000000000000}", **CONTROLLED), "control", "GB of memory"),
    "steps to plan": (spec(time="{end: 2e6}", **CONTROLLED), "control", "GB of memory"),
    "subsets": (
        spec(observations=mapping(["y: k", *(f"y{i}: k" for i in range(40))]), observability="{subsets: true}"),
        "observability",
        "limit of 1,023 subsets",
    ),
    "unknowns": (spec(observability="{subsets: false}", **many_states(400)), "observability", "at most 300 unknowns"),
}


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("checking", [True, False], ids=["check", "run"])
def test_it_is_refused(cli, capped, case, checking):
    text, verb, cause = CASES[case]
    Path("model.yaml").write_text(text)
    Path("data.csv").write_text("time,x,y\n0,0,1\n1,0,2\n")
    for i in range(30):
        Path(f"link{i}.yaml").write_text(f"extends: link{i + 1}.yaml")
    data = ["--data", "data.csv"] if verb in ("filter", "invert") and "dataset" not in text else []
    status, out, err = cli("check", "model.yaml") if checking else cli(verb, "model.yaml", *data)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert cause in err
    assert len(err) < 600


@pytest.mark.parametrize(
    "changes",
    [
        many_states(1000),
        {"dynamics": f"{{k: {'sin(' * 200}k{')' * 200}}}"},
        {"dynamics": "{k: d2000}", "definitions": mapping(["d0: k", *(f"d{i + 1}: sin(d{i})" for i in range(2000))])},
        {"space": space(2000)},
    ],
    ids=["states", "nesting", "definitions", "nodes"],
)
def test_a_large_model_runs(cli, capped, changes):
    Path("model.yaml").write_text(spec(**changes))
    assert cli("simulate", "model.yaml", "-o", "run.nc").status == 0
    assert "identical" in cli("rerun", "run.nc").out
