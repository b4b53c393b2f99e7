"""A parameter that multiplies a diffuse state makes the diffuse likelihood unbounded."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ssm

pytestmark = pytest.mark.filterwarnings("error")


def least_squares(y):
    X = np.column_stack([y[1:-1], y[:-2]])
    estimate, [squares], *_ = np.linalg.lstsq(X, y[2:])
    variance = squares / len(X)
    return [*estimate, variance], np.sqrt(variance * np.linalg.inv(X.T @ X).diagonal())


@pytest.mark.parametrize(("start", "unit"), [({}, 1), ({"a": 0, "b": 0}, 1e-3), ({"b": -0.5}, 1e3)])
def test_an_autoregression_gets_its_least_squares(case, start, unit):
    data = pd.read_csv(case("ar2-diffuse").with_suffix(".csv")) * [1, unit]
    run = ssm.fit(case("ar2-diffuse"), data, parameters=start)
    estimate, errors = least_squares(data.y.values)
    assert_allclose(run.estimate, estimate, rtol=1e-5)
    assert_allclose(run.standard_error[:2], errors, rtol=1e-3)
    filtered = ssm.filter(case("ar2-diffuse"), data, parameters=run.estimate.to_series().to_dict())
    assert_allclose(run.loglik, filtered.loglik, rtol=1e-10)
    assert "marginal likelihood" in ssm.summary(run)


def test_each_series_of_a_ragged_panel(case):
    y = pd.read_csv(case("ar2-diffuse").with_suffix(".csv")).y.values
    parts = {"long": y, "late": np.append([np.nan] * 2, y[20:])}
    data = pd.concat(pd.DataFrame({"id": name, "t": range(len(each)), "y": each}) for name, each in parts.items())
    run = ssm.fit({"extends": str(case("ar2-diffuse")), "data": {"series": "id"}}, data)
    for name, each in parts.items():
        assert_allclose(run.estimate.sel(series=name), least_squares(each[each == each])[0], rtol=1e-5)


@pytest.mark.parametrize("loading", [0.0, 2.0])
def test_a_loading_does_not_depend_on_the_order_of_the_series(loading):
    rng = np.random.default_rng(0)
    level = rng.normal(size=60).cumsum()
    data = pd.DataFrame({"y": level + rng.normal(size=60), "z": loading * level + rng.normal(size=60)})
    spec = {
        "format": 1,
        "parameters": {"c": {"value": 1, "estimate": True}},
        "states": {"x": {"initial": 0, "variance": "diffuse"}},
        "dynamics": {"x": "x"},
        "process_variance": {"x": 1},
        "observation_variance": {"y": 1, "z": 1},
    }
    first, last = (
        ssm.fit(spec | {"observations": o}, data) for o in ({"z": "c * x", "y": "x"}, {"y": "x", "z": "c * x"})
    )
    assert_allclose(first.estimate, last.estimate, atol=1e-6)
    assert abs(first.estimate - loading) < 2 * first.standard_error


def test_a_forecast_that_fails_is_not_blamed_on_the_start():
    spec = {
        "format": 1,
        "parameters": {"r": {"value": 1, "estimate": True}},
        "states": {"x": 1},
        "dynamics": {"x": "0.9 * x"},
        "observations": {"y": "x + sqrt(12 - t)"},
        "observation_variance": {"y": "r"},
    }
    with pytest.raises(ssm.SolverError, match="fails at the estimates, r = "):
        ssm.fit(spec, pd.DataFrame({"y": np.arange(10.0)}), horizon=5)
