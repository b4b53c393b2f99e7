"""What cannot be inverted is refused with its cause; what is doubtful gets a warning."""

import numpy as np
import pandas as pd
import pytest

import ssm

FIXED = {"rate": 0.5, "capacity": 20, "first": 1}
FIELD = pd.DataFrame({"time": [1, 1, 2, 2], "x": [0.2, 0.8, 0.2, 0.8], "k": [0.2, 16, 0.4, 18]})


@pytest.mark.parametrize(
    ("rate", "words"),
    [
        ({}, "'rate' needs a `min` and a `max`"),
        ({"min": 0}, "'rate' needs a `max`"),
        ({"max": 1, "scale": "log", "min": 0}, "above zero"),
        ({"min": 0.5, "max": 0.5}, "`min`.* below.* `max`"),
        ({"estimate": False}, "nothing to estimate.*'estimate: true'"),
    ],
)
def test_a_faulty_search_range(logistic, counts, rate, words):
    with pytest.raises(ssm.SpecError, match=words):
        ssm.invert({**logistic, "parameters": {**FIXED, "rate": {"value": 0.5, "estimate": True, **rate}}}, counts)


@pytest.mark.parametrize(
    ("changes", "misfit", "words"),
    [
        ({"x": [0.2, 1.3, 0.2, 0.8]}, "squares", "1.3.* outside"),
        ({"time": [-1, 1, 2, 2]}, "squares", "-1.*start|start.*-1"),
        ({"k": np.nan}, "squares", "no measurement to fit"),
        ({"k": [1, 2, 0, 3]}, "relative", "time 2: .*x = 0.2.* is 0, and the misfit 'relative' divides"),
        ({"k": [1, 2, -1, 3]}, "log1p", "needs values above -1"),
    ],
)
def test_a_faulty_measurement(changes, misfit, words):
    with pytest.raises(ssm.DataError, match=words):
        ssm.invert("spatial-solow", FIELD.assign(**changes), misfit=misfit)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"backend": "scypi"}, "scipy"),
        ({"backend": "casadi"}, "cannot search. Choose from: pymoo"),
        ({"population": 3}, "population"),
        ({"population": 10**15}, "smaller `population`"),
        ({"restarts": 10**15}, "fewer `restarts`"),
        ({"tikhonov": float("nan")}, "tikhonov"),
    ],
)
def test_a_faulty_option(logistic, counts, options, words):
    with pytest.raises(ssm.Error, match=words):
        ssm.invert(logistic, counts, **options)


@pytest.mark.parametrize("backend", ["pymoo", "scipy"])
@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"dynamics": {"n": "growth + exp(n) * 100"}}, "'n' is not finite by time"),
        ({"observations": {"y": "log(-n)"}}, "'y' is nan at time"),
    ],
)
def test_every_member_fails(logistic, counts, backend, change, words):
    with pytest.raises(ssm.SolverError, match=f"every member of the population failed.* With rate = .*{words}"):
        ssm.invert({**logistic, **change}, counts, backend=backend)


def test_fewer_measurements_than_parameters(logistic, counts):
    with pytest.warns(ssm.RunWarning, match=r"Fewer measurements than parameters \(2 for 3\)"):
        run = ssm.invert(logistic, counts.iloc[[8, 16]], target=1e-6)
    assert run["standard_error"].isnull().all()


def test_a_parameter_that_only_a_variance_uses(logistic, counts):
    noise = {"noise": {"value": 1, "estimate": True}}
    model = {**logistic, "observation_variance": {"y": "noise"}}
    with pytest.warns(ssm.RunWarning, match="Not estimated: no state or observation depends on noise"):
        run = ssm.invert({**model, "parameters": noise | logistic["parameters"]}, counts, target=1)
    assert run["parameter"].values.tolist() == list(FIXED)
    with pytest.raises(ssm.SpecError, match="Use `fit`"):
        ssm.invert({**model, "parameters": noise | FIXED}, counts)


def test_a_step_that_is_unstable_everywhere_or_in_part_of_the_range():
    explicit = {"extends": "spatial-solow", "time": {"scheme": "euler"}, "invert": {"target": 100, "polish": False}}
    with pytest.raises(ssm.SpecError, match=r"unstable for euler.*Use 'step: 0.0"):
        ssm.invert(explicit, FIELD, parameters={"length": 10})
    with pytest.warns(ssm.RunWarning) as told:
        ssm.invert({**explicit, "parameters": {"length": {"estimate": True, "min": 10, "max": 60}}}, FIELD, seed=0)
    assert "unstable in part of the search range" in str(told[0].message)
