"""Regimes in a spec, in `simulate`, and in what is made of a run."""

import types

import jsonschema
import numpy as np
import pandas as pd
import pytest

import ssm
from ssm.methods.filtering import backend
from ssm.spec.schema import json_schema
from ssm.spec.yaml_text import read_yaml

LINES = {
    "format": "1",
    "time": "{end: 60}",
    "sets": "{phase: [boom, bust]}",
    "regimes": "{phase: {transition: [[p, 1 - p], [0.3, 0.7]]}}",
    "parameters": '{p: {value: 0.9, estimate: true}, "mean[phase]": [1, -2]}',
    "definitions": '{centre: "mean[phase]"}',
    "observations": "{y: centre}",
    "observation_variance": "{y: 0.5}",
}
STATE = {"states": "{x: 0}", "dynamics": '{x: "x + mean[phase]"}', "observations": "{y: x}"}
DATA = pd.DataFrame({"y": [1.2, 0.4, -2.5, -1.9, 0.8, 1.1], "z": [0.5, 0.5, 0.5, 1.5, 0.5, 0.5]})


@pytest.fixture
def spec(tmp_path):
    def write(**changes):
        (tmp_path / "model.yaml").write_text("".join(f"{key}: {text}\n" for key, text in (LINES | changes).items()))
        return tmp_path / "model.yaml"

    return write


@pytest.mark.parametrize(
    ("chain", "words"),
    [
        ("{phase: {transition: [[p, 0.2], [0.3, 0.7]]}}", "from 'boom' sum to 1.1, not to 1. Write one"),
        ("{phase: {transition: [[p, 0.1], [0.3, 0.7]]}}", "no longer sum to 1 once `fit` changes p"),
        ("{phase: {transition: [[1, 0], [1.5, -0.5]]}}", "from 'bust' must lie between 0 and 1"),
        ("{phase: {transition: [[1, 0, 0], [0, 1, 0]]}}", "expected 2 by 2"),
        ("{phase: {transition: [[pp, 1 - p], [0, 1]]}}", "undeclared name 'pp'"),
        ("{phase: {transition: [[true, 0], [0, 1]]}}", "expected a number or an expression"),
        ("{phase: {transition: 0.5, initial: [1, 1]}}", "first probabilities sum to 2"),
        ("{phase: {transitions: 0.5}}", "unknown key 'transitions'"),
        ("{phase: [[1, 0], [0, 1]]}", "expected a mapping"),
        ("{phases: {}}", "'phases' is no set. Did you mean 'phase'"),
        ("[phase]", "expected a mapping"),
        ("{phase: {transition: [[1, 0], [0, 1]]}}", "no one stationary law. Give `initial`"),
    ],
)
def test_a_bad_chain_is_named_with_its_line(spec, chain, words):
    for verb, data in ((ssm.filter, DATA), (ssm.simulate, None)):
        with pytest.raises(ssm.SpecError, match=r"model\.yaml, line 4: regimes") as caught:
            verb(spec(regimes=chain), data)
        assert words in str(caught.value)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"observation_variance": '{y: "mean[phase]"}'}, "not negative"),
        ({"observations": '{y: "lag(mean[phase], 9)"}'}, "pass the limit of 128"),
        ({"time": "{kind: continuous}"}, "Write them with dt"),
        (STATE | {"observations": '{y: "lag(mean[phase] * x)"}'}, "Take its lag apart"),
        (STATE | {"regimes": "{phase: {transition: [[x, 1 - x], [0, 1]]}}"}, "depends on 'x', a state"),
        (STATE | {"states": "{x: {initial: 0, min: centre}}"}, "a regime"),
        (STATE | {"states": "{x: {initial: 0, variance: diffuse}}", "dynamics": "{x: centre * x}"}, "starts diffuse"),
        (
            STATE | {"states": "{x: {variance: stationary}}", "dynamics": "{x: 0.6 * centre * x}"},
            "modulus 1.2.*in the regime bust",
        ),
    ],
)
def test_a_regime_is_refused_where_it_cannot_stand(spec, changes, words):
    with pytest.raises(ssm.SpecError, match=rf"model\.yaml, line \d+: .*{words}"):
        ssm.filter(spec(**changes), DATA)


@pytest.mark.parametrize(
    ("verb", "options"),
    [(ssm.simulate, {}), (ssm.filter, {}), (ssm.filter, {"backend": "numba"}), (ssm.filter, {"method": "pf"})],
)
def test_an_input_that_spoils_a_row_is_named_by_its_time(spec, verb, options):
    model = spec(inputs="[z]", regimes="{phase: {transition: [[z, 1 - z], [0.3, 0.7]]}}")
    with pytest.raises(ssm.SolverError, match="on the way to time 4, a row of the regimes' `transition`"):
        verb(model, DATA.assign(time=range(6)), **options)


def test_what_cannot_take_regimes_names_what_can(spec, monkeypatch):
    model = spec(**STATE)
    for verb in (ssm.control, ssm.invert, ssm.observability):
        with pytest.raises(ssm.SpecError, match=r"line 4: .* simulate, filter, fit and sample can"):
            verb(model)
    for options, words in (({"method": "enkf"}, "ekf, ukf or pf"), ({"paths": 5}, "`simulate` with `runs`")):
        with pytest.raises(ssm.SpecError, match=words):
            ssm.filter(model, DATA, **options)
    monkeypatch.setattr(backend, "load_backend", lambda *_: types.SimpleNamespace(methods=["ekf"], features=[]))
    with pytest.raises(ssm.SpecError, match=r"this model's regimes. Use the backend filterpy or numba"):
        ssm.filter(model, DATA)


def test_the_expanded_spec_is_the_same_model_and_meets_the_schema(spec):
    path = spec(regimes="{phase: null}", observations='{y: "centre - 0.3 * lag(mean[phase]) + (phase == bust)"}')
    values = {"phase_transition[boom,bust]": 0.2, "phase_transition[bust,boom]": 0.4}
    expanded = ssm.load(path).expansion.content
    for content in (read_yaml(path.read_text(), "spec").content, expanded):
        jsonschema.validate(content, json_schema())
    ours, theirs = (ssm.filter(each, DATA, parameters=values) for each in (path, expanded))
    assert ours["smoothed_probability"].shape == (6, 2)
    assert ours["smoothed_probability"].equals(theirs["smoothed_probability"])


def test_simulate_draws_the_chain_and_steps_in_the_regime_reached(spec):
    run = ssm.simulate(spec(**STATE), runs=500, seed=1, derived=["centre"])
    bust = run["regimes"].sel(regime="bust").values
    assert set(np.unique(run["regimes"])) == {0, 1}
    assert bust[:, 0].mean() == pytest.approx(0.25, abs=0.07)
    assert [bust[:, 1:][bust[:, :-1] == s].mean() for s in (0, 1)] == pytest.approx([0.1, 0.7], abs=0.02)
    np.testing.assert_allclose(np.diff(run["states"][..., 0]), 1 - 3 * bust[:, 1:])
    np.testing.assert_allclose(run["derived"][..., 0], 1 - 3 * bust)


def test_a_run_without_noise_stays_in_the_likeliest_first_regime(spec):
    run = ssm.simulate(spec(**STATE, regimes="{phase: {transition: 0.5, initial: {bust: 1}}}"), noise=False)
    np.testing.assert_allclose(run["states"][:, 0], -2 * np.arange(61))
    assert run["regimes"].sel(regime="bust").all()


def test_an_implicit_step_takes_the_regime_drawn(spec):
    chain = "{phase: {transition: [[1 - 0.3 * dt, 0.3 * dt], [0.3 * dt, 1 - 0.3 * dt]]}}"
    changes = {"time": "{kind: continuous, scheme: implicit, end: 30}", "dynamics": "{x: centre}", "regimes": chain}
    run = ssm.simulate(spec(**STATE | changes), seed=1)
    np.testing.assert_allclose(np.diff(run["states"][:, 0]), run["regimes"].values[1:] @ [1, -2])


def test_a_definition_is_its_mixture_over_the_regimes(spec):
    run = ssm.filter(spec(), DATA, derived=["centre"])
    bust = run["smoothed_probability"].values[:, 1]
    np.testing.assert_allclose(run["derived"][:, 0], 1 - 3 * bust)
    np.testing.assert_allclose(run["derived_sd"][:, 0], 3 * np.sqrt(bust * (1 - bust)), atol=1e-7)


@pytest.mark.parametrize("verb", ["filter", "simulate", "panel"])
def test_a_run_without_states_is_archived_described_and_drawn(spec, tmp_path, verb):
    if verb == "panel":
        run = ssm.filter(spec(data="{series: unit}"), pd.concat([DATA.assign(unit="a"), DATA[:4].assign(unit="b")]))
    else:
        run = ssm.filter(spec(), DATA, horizon=2) if verb == "filter" else ssm.simulate(spec(), seed=1)
    ssm.save(run, tmp_path / "run.nc")
    opened, name = ssm.open(tmp_path / "run.nc"), "regimes" if verb == "simulate" else "smoothed_probability"
    assert opened[name].equals(run[name])
    assert ssm.rerun(tmp_path / "run.nc")[name].equals(run[name])
    rows = [line.split() for line in ssm.summary(opened).splitlines() if line.startswith(("boom", "bust"))]
    assert [row[2:4] for row in rows] == [["0.9", "10"], ["0.7", "3.33"]]
    figure = ssm.plot(opened, tmp_path / "run.png")
    assert "bust" in [each.get_label() for each in figure.axes[0].collections]
