"""A mistake gives one message with its file, line, cause and the nearest name, and touches no output."""

from pathlib import Path

import pytest

LINES = {
    "format": "1",
    "time": "{step: 1, end: 5}",
    "parameters": "{alpha: 0.5}",
    "states": "{level: 1}",
    "dynamics": "{level: alpha * level}",
    "observations": "{y: level, z: level}",
}
SPACE = {"space": "{x: {from: 0, to: 1, nodes: 11}}"}
CONTINUOUS = "{kind: continuous, end: 1, scheme: %s}"

# The first key of each is on the line that the message must give.
MISTAKES = [
    ({"format": "2"}, "reads format 1, not '2'. Upgrade ssm"),
    ({"format": "true"}, "reads format 1"),
    ({"parameter": "{a: 1}"}, "unknown key 'parameter'. Did you mean 'parameters'?"),
    ({"time": "{kind: continous}"}, "Did you mean 'continuous'?"),
    ({"time": "{step: 0}"}, "the step must be above zero"),
    ({"time": "{step: alpha}"}, "depends on 'alpha', a parameter; here use only numbers"),
    ({"time": "{scheme: euler}"}, "add 'kind: continuous'"),
    ({"time": "{start: 5, end: 1}"}, "the end must come after the start"),
    ({"time": "{start: 2005Q1, end: 2001Q1}"}, "the end must come after the start"),
    ({"time": "{start: soon}"}, "expected a number or a date"),
    ({"time": "{end: .inf}"}, "expected a finite time"),
    ({"time": "{step: 1}"}, "needs `time.end`"),
    ({"time": "5"}, "expected a mapping"),
    ({"time": "{unit: years}"}, "Did you mean 'year'?"),
    ({"time": CONTINUOUS % "euler", **SPACE, "dynamics": "{level: laplacian(level)}"}, "unstable for euler"),
    ({"time": CONTINUOUS % "imex", **SPACE, "dynamics": "{level: laplacian(level)^2}"}, "linear in each laplacian"),
    ({"space": "{x: {from: 1, to: 0, nodes: 5}}"}, "'from' must lie below 'to'"),
    ({"space": "{x: {from: 0, to: 1, nodes: 2}}"}, "greater than or equal to 3"),
    ({"space": "{x: {from: 0, to: 1}}"}, "the key 'nodes' is missing"),
    ({"states": "{}"}, "at least one state"),
    ({"states": "[level]"}, "expected a mapping of names to values"),
    ({"states": "{level: {intial: 1}}"}, "unknown key 'intial'. Did you mean 'initial'?"),
    ({"states": "{level: {variance: 1}}"}, "the key 'initial' is missing"),
    ({"states": "{level: true}"}, "expected a number or an expression"),
    ({"states": "{level: 1, level: 2}"}, "duplicate key 'level'"),
    ({"states": "{level: 1, other: 2}"}, "no entry under `dynamics`"),
    ({"states": "{level: 1, my level: 2}"}, "'my level' is no name"),
    ({"states": "{level: 1, exp: 2}"}, "the name of a function"),
    ({"states": "{level: 1, t: 2}"}, "already the clock"),
    ({"states": "{level: level}"}, "depends on 'level', a state"),
    ({"states": "{level: log(alpha - 1)}"}, "not a finite number"),
    ({"states": "{level: {initial: 1, variance: -1}}"}, "cannot be negative"),
    ({"states": "{level: {initial: 1, variance: difuse}}"}, "Did you mean 'diffuse'?"),
    ({"states": "{level: {initial: 1, min: 2}}"}, "1 lies outside min and max"),
    ({"states": "{level: {initial: 1, angle: maybe}}"}, "expected true or false"),
    ({"states": "{level: {initial: 1, boundary: periodic}}"}, "needs a `space` section"),
    ({"states": "{level: {initial: 1, boundary: periodc}}", **SPACE}, "Did you mean 'periodic'?"),
    ({"states": "{level: {initial: 1, boundary: dirichlet}}", **SPACE}, "{dirichlet: 0}"),
    ({"states": "{level: {initial: 1, boundary: {dirichlet: []}}}", **SPACE}, "expected a number or an expression"),
    ({"states": "{level: {initial: 1, boundary: {dirichlet: level}}}", **SPACE}, "depends on 'level'"),
    ({"states": "{level: 1 / x}", **SPACE}, "not a finite number at x = 0"),
    ({"parameters": "{alpha: 0.5, level: 1}"}, "'level' is already a state"),
    ({"parameters": "{alpha: 0,5}"}, "a decimal point"),
    ({"parameters": "{alpha:0.5}"}, "with a space"),
    ({"parameters": "{alpha: .inf}"}, "expected a finite number"),
    ({"parameters": "{alpha: 1, beta: 2 * alpha}"}, "`definitions`"),
    ({"parameters": "{alpha: {value: 2, max: 1}}"}, "2 lies outside min and max"),
    ({"parameters": "{alpha: {value: 2, min: 3, max: 1}}"}, "min (3) lies above max (1)"),
    ({"parameters": "{alpha: {value: 0, scale: log}}"}, "a log scale needs"),
    ({"parameters": "{alpha: {value: 1, varies: trnd}}"}, "Did you mean 'trend'?"),
    ({"parameters": "{alpha: {value: 1, variance: 1}}"}, "needs 'varies: walk'"),
    ({"parameters": "{alpha: {value: 1, varies: walk, slope_variance: 1}}"}, "needs 'varies: trend'"),
    ({"parameters": "{alpha: {value: 1, varies: trend, slope_variance: -1}}"}, "alpha.slope_variance: a variance"),
    ({"parameters": "{alpha: {value: 1, varies: trend}, v_alpha: 1}"}, "'v_alpha' is already a state"),
    ({"inputs": "rain"}, "expected a list"),
    ({"inputs": "[rain, rain]"}, "already an input"),
    ({"controls": "{u: {min: 0, guess: -1}}"}, "-1 lies outside min and max"),
    ({"definitions": "{a: b, b: a}"}, "in a cycle: a -> b -> a"),
    ({"dynamics": "{level: alpah * level}"}, "undeclared name 'alpah' in 'alpah * level'. Did you mean 'alpha'?"),
    ({"dynamics": "{levle: 1}"}, "not a declared state. Did you mean 'level'?"),
    ({"dynamics": "{level: 1, alpha: 1}", "parameters": "{alpha: {value: 1, varies: walk}}"}, "`varies` gives"),
    ({"dynamics": "{level: min(level, 1)}"}, "quote it"),
    ({"dynamics": "{level: 2 level}"}, "at character 3 of '2 level'"),
    ({"dynamics": "{level: level + 1 / 0}"}, "divides by zero"),
    ({"dynamics": "{level: laplacian(level)}"}, "needs a `space` section"),
    ({"dynamics": "{level: laplacian(2 * level)}", **SPACE}, "the name of one state"),
    ({"dynamics": "{level: !!python/name:os.getcwd ''}"}, "no YAML tags"),
    ({"dynamics": "{level: *nowhere}"}, "has no anchor"),
    ({"dynamics": "level: 1"}, "not valid YAML at column"),
    ({"observations": "{'a, b': level}"}, "without commas"),
    ({"observations": "{y: {equals: level, distribution: poison}}"}, "Did you mean 'poisson'?"),
    ({"observations": "{y: {equals: level, distribution: student-t}}"}, "needs 'degrees_of_freedom'"),
    ({"observations": "{y: {equals: level, dispersion: 1}}"}, "for 'distribution: negative-binomial'"),
    ({"observations": "{y: {equals: 1, distribution: negative-binomial, dispersion: 0}}"}, "must be above zero"),
    ({"observations": "{y: {equals: level, distribution: poisson, angle: true}}"}, "an angle cannot be poisson"),
    ({"process_variance": "{levl: 1}"}, "not a state. Did you mean 'level'?"),
    ({"process_variance": "{level: -alpha}"}, "not negative, but this is -0.5"),
    ({"observation_variance": "{level: 1}"}, "not an observation. Choose from: y, z"),
    ({"observation_variance": "{'y, z, y': 1}"}, "two with a comma"),
    ({"observation_variance": "{'y, z': 0, 'z, y': 0}"}, "given twice"),
    ({"observation_variance": "{y: 1, z: 1, 'y, z': 2}"}, "not positive semidefinite"),
    ({"observation_variance": "{y: 1}", "observations": "{y: {equals: 1, distribution: poisson}}"}, "from its mean"),
    (
        {"observation_variance": "{'y, z': 0}", "observations": "{y: {equals: 1, distribution: lognormal}, z: 1}"},
        "only normal observations can be correlated",
    ),
    ({"objective": "{terminal: level}"}, "give 'minimize' or 'maximize'"),
    ({"objective": "{minimize: 1, maximize: 1}"}, "not both"),
    ({"objective": "{minimize: 1, constraints: [level + 1]}"}, "is no constraint"),
    ({"objective": "{minimize: 1, terminal: u}", "controls": "{u: {}}"}, "depends on 'u', a control"),
    ({"data": "{file: a.csv, dataset: nile}"}, "not both"),
    ({"data": "{columns: {yy: a}}"}, "Did you mean 'y'?"),
    ({"data": "{columns: {y: log(a))}}"}, "unmatched ')'"),
    ({"filter": "{metod: ukf}"}, "Did you mean 'method'?"),
    ({"filter": "{horizon: -1}"}, "greater than or equal to 0"),
    ({"filter": "{horizon: true}"}, "expected a number"),
    ({"filter": "{observe: [w]}"}, "'w' is not an observation"),
    ({"observability": "{at: {alpa: 1}}"}, "Did you mean 'alpha'?"),
    ({"simulate": "{table: ../table.csv}"}, "only name a .csv file in or below"),
    ({"simulate": "{table: notes.txt}"}, "only name a .csv file in or below"),
    ({"simulate": "{times: [2.5]}"}, "2.5 is not among the times"),
    ({"simulate": "{places: [0]}"}, "a model with a `space` section"),
]


@pytest.mark.parametrize(("changes", "cause"), MISTAKES, ids=[" ".join(each.values()) for each, _ in MISTAKES])
def test_mistake_in_a_spec(cli, changes, cause):
    lines = {**LINES, **changes}
    Path("model.yaml").write_text("".join(f"{key}: {value}\n" for key, value in lines.items()))
    Path("run.nc").write_text("earlier")
    status, out, err = cli("simulate", "model.yaml", "-o", "run.nc")
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert err.startswith(f"error: model.yaml, line {list(lines).index(next(iter(changes))) + 1}: ")
    assert cause in err
    assert Path("run.nc").read_text() == "earlier"
    assert sorted(path.name for path in Path().iterdir()) == ["model.yaml", "run.nc"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "this is no spec"),
        ("year,y\n2000,1\n", "this is no spec"),
        ("states: {k: 1}", "add the line 'format: 1'"),
        ("format: 1\n---\nformat: 1", "line 3: a second YAML document"),
        ("format: 1\nstates:\n  k: 1\nstates:\n  j: 1", "line 4: duplicate key 'states', first given on line 2"),
        ("format: 1\nstates:\n  k:\n    initial: 1\n    variance: [1]\n", "line 5: states.k.variance: expected"),
        ("format: 1\nstates: {k: 1\ndynamics: {k: k}", "from line 2 on"),
        ("format: 1\n[a]: 1", "a key must be plain text"),
    ],
)
def test_mistake_in_a_file(cli, text, cause):
    Path("model.yaml").write_text(text)
    status, _, err = cli("check", "model.yaml")
    assert status == 2
    assert err.startswith("error: model.yaml")
    assert cause in err


@pytest.mark.parametrize(("name", "hint"), [("solow-usa", "'solow-us'"), ("modle.yaml", "'model.yaml'"), (".", "nile")])
def test_a_spec_that_is_not_there(cli, name, hint):
    Path("model.yaml").touch()
    status, _, err = cli("filter", name)
    assert status == 2
    assert "there is no spec file or bundled spec" in err
    assert hint in err
