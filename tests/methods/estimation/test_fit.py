import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import xarray as xr
from numpy.testing import assert_allclose

import ssm


def assert_is_the_nile(run):
    assert run.estimate.sel(parameter="flow_variance") == pytest.approx(15098.5, abs=0.05)
    assert run.estimate.sel(parameter="level_variance") == pytest.approx(1469.18, abs=0.005)
    assert_allclose(run.standard_error, [1280.4, 3145.5], rtol=0, atol=0.05)
    assert run.loglik == pytest.approx(-633.46456, abs=5e-6)
    assert run.stop_reason == "converged"


def test_nile():
    run = ssm.fit("nile")
    assert_is_the_nile(run)
    # From the local level's own recursion, differentiated in 50-digit arithmetic.
    assert_allclose(run.estimate, [1469.17636031, 15098.5183241], rtol=1e-7)
    assert_allclose(run.standard_error, [1280.3754128, 3145.54786319], rtol=1e-7)
    assert run.aic == pytest.approx(2 * 2 + 2 * 633.46456)
    assert run.bic == pytest.approx(2 * np.log(100) + 2 * 633.46456)
    assert run.attrs["backend"] == "numba"


@pytest.mark.parametrize(("level", "flow"), [*itertools.product([0.01, 1, 100], repeat=2), (0, 1), (1e-6, 1e4)])
def test_a_start_far_off(level, flow):
    assert_is_the_nile(ssm.fit("nile", parameters={"level_variance": 1469 * level, "flow_variance": 15099 * flow}))


def test_global_search_on_the_nile():
    run = ssm.fit("nile", optimizer="de", seed=0, parameters={"level_variance": 10})
    assert_is_the_nile(run)
    assert "For want of a `min` and `max`" in ssm.summary(run)


def test_swapping_the_backend_changes_nothing():
    spec = {"extends": "nile", "data": {"to": 1885}, "parameters": {"level_variance": {"estimate": False}}}
    slow, fast = (ssm.fit(spec, backend=name) for name in ("filterpy", "numba"))
    assert_allclose(slow.estimate, fast.estimate, rtol=1e-6)
    assert_allclose(slow.standard_error, fast.standard_error, rtol=1e-6)


def free(value, **bounds):
    return {"value": value, "estimate": True, **bounds}


def best_of(model):
    rough = model.fit(disp=False, maxiter=500)
    return model.fit(rough.params, method="nm", maxiter=5000, xtol=1e-9, ftol=1e-12, disp=False, cov_type="approx")


def assert_matches(run, reference):
    assert run.loglik == pytest.approx(reference.llf, abs=1e-7)
    assert_allclose(run.estimate, reference.params, rtol=1e-5)
    assert_allclose(run.standard_error, reference.bse, rtol=1e-4)


SUNSPOTS = {
    "format": 1,
    "parameters": {
        "c": free(10),
        "a1": free(1, min=-2, max=2),
        "a2": free(-0.5, min=-1, max=1),
        "b": free(0.1),
        "v": free(300),
    },
    "states": {"x": {"initial": 0, "variance": "diffuse"}, "w": {"initial": 0, "variance": "diffuse"}},
    "dynamics": {"x": "c + a1 * x + w", "w": "a2 * x"},
    "observations": {"y": "x"},
    "process_variance": {"x": "v", "w": "v * b^2", "x, w": "v * b"},
}


@pytest.mark.parametrize("factor", [1, 100, 0.01])
def test_sunspots_arma_agrees_with_statsmodels(factor):
    y = sm.datasets.sunspots.load_pandas().data.SUNACTIVITY.to_numpy()
    reference = sm.tsa.SARIMAX(y, order=(2, 0, 1), trend="c")
    reference.ssm.initialize_diffuse()
    start = {"c": 14 * factor, "v": 270 * factor, "b": -0.15 * min(factor, 1)}
    assert_matches(ssm.fit(SUNSPOTS, pd.DataFrame({"y": y}), parameters=start), best_of(reference))


def test_inflation_with_a_regressor_and_gaps_agrees_with_statsmodels():
    data = sm.datasets.macrodata.load_pandas().data[["infl", "unemp"]].iloc[1:].reset_index(drop=True)
    data.loc[[5, 6, 90], "infl"] = np.nan
    spec = {
        "format": 1,
        "inputs": ["unemp"],
        "parameters": {"noise": free(100), "drift": free(0.01), "slope": free(0)},
        "states": {"level": {"initial": 0, "variance": "diffuse"}},
        "dynamics": {"level": "level"},
        "observations": {"infl": "level + slope * unemp"},
        "process_variance": {"level": "drift"},
        "observation_variance": {"infl": "noise"},
    }
    reference = sm.tsa.UnobservedComponents(data.infl, "llevel", exog=data.unemp, use_exact_diffuse=True)
    assert_matches(ssm.fit(spec, data), best_of(reference))


def constant(parameters, equals="level", initial=0, variance="noise"):
    return {
        "format": 1,
        "parameters": {**parameters, "noise": parameters.get("noise", free(1))},
        "states": {"level": initial},
        "dynamics": {"level": "level"},
        "observations": {"y": equals},
        "observation_variance": {"y": variance},
    }


SAMPLE = pd.DataFrame({"y": np.random.default_rng(0).normal(6, 2, 50)})


@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
def test_an_initial_value_and_a_variance_have_closed_forms(scale):
    y = SAMPLE.y * scale
    run = ssm.fit(constant({"mean": free(scale / 10), "noise": free(scale**2)}, initial="mean"), y.to_frame())
    assert_allclose(run.estimate, [y.mean(), y.var(ddof=0)], rtol=1e-7)
    assert_allclose(run.standard_error, [y.std(ddof=0) / 50**0.5, y.var(ddof=0) * (2 / 50) ** 0.5], rtol=1e-5)


def test_an_estimate_on_a_bound_says_so():
    with pytest.warns(ssm.RunWarning, match="mean at its max, 5"):
        run = ssm.fit(constant({"mean": free(1, max=5)}, "mean"), SAMPLE)
    assert_allclose(run.estimate, [5, ((SAMPLE.y - 5) ** 2).mean()], rtol=1e-7)
    assert np.isnan(run.standard_error[0])
    assert "5 (at max)" in ssm.summary(run)


def test_a_variance_of_zero_is_found_without_a_stated_bound():
    spec = {"extends": "nile", "parameters": {"level_variance": {"min": None}}, "data": {"time": None}}
    with pytest.warns(ssm.RunWarning, match="level_variance at its min, 0"):
        run = ssm.fit(spec, pd.DataFrame({"volume": [1.0, -1] * 10}))
    assert_allclose(run.estimate, [0, 20 / 19], rtol=1e-7)
    assert run.stop_reason == "converged"
    assert "0 (at min)" in ssm.summary(run)


@pytest.mark.parametrize(("equals", "named"), [("a * b", r"a\*b = 6\.258"), ("a + b", r"a \+ b = 6\.258")])
def test_a_combination_that_is_not_identified_is_named(equals, named):
    with pytest.warns(ssm.RunWarning, match=f"Not identified separately.*a, b.*{named}"):
        run = ssm.fit(constant({"a": free(1), "b": free(2.5)}, equals), SAMPLE)
    assert np.isnan(run.standard_error[:2]).all()
    assert run.standard_error[2] == pytest.approx(SAMPLE.y.var(ddof=0) * (2 / 50) ** 0.5, rel=1e-4)
    assert run.stop_reason == "converged"


def test_two_variances_that_only_add_up():
    spec = constant({"a": free(1, min=0), "noise": free(2, min=0)}, "6", variance="a + noise")
    with pytest.warns(ssm.RunWarning, match=r"determine only a \+ noise"):
        ssm.fit(spec, SAMPLE)


def test_equal_variances_that_add_up_are_not_called_a_product():
    with pytest.warns(ssm.RunWarning, match=r"determine only q1 \+ q2 = 1\.601"):
        ssm.fit(Path(__file__).parents[2] / "cases" / "sum-not-product.yaml")


def test_a_parameter_without_effect_keeps_its_value():
    with pytest.warns(ssm.RunWarning, match="changing idle has no effect"):
        run = ssm.fit(constant({"idle": free(3, min=0), "mean": free(1)}, "mean"), SAMPLE)
    assert run.estimate[0] == 3


@pytest.mark.parametrize("values", [[2.0] * 5, [2.0], [1e6] * 20, [-0.1] * 3, [12.57] * 7, [-14.27] * 11])
def test_a_likelihood_without_a_maximum_does_not_converge(values):
    with pytest.warns(ssm.RunWarning) as caught:
        run = ssm.fit(constant({"mean": free(1)}, "mean"), pd.DataFrame({"y": values}))
    assert any("did not converge" in str(each.message) for each in caught)
    assert run.stop_reason == "not converged"


def test_global_search_finds_a_frequency():
    t = np.arange(60)
    data = pd.DataFrame({"y": np.sin(2.2 * t) + np.random.default_rng(0).normal(0, 0.3, 60)})
    spec = constant({"w": free(0.5, min=0, max=3), "noise": free(1, min=0.01, max=10)}, "sin(w * t)")
    run = ssm.fit(spec, data, optimizer="de", seed=1)
    assert run.estimate[0] == pytest.approx(2.2, abs=0.005)
    xr.testing.assert_identical(ssm.rerun(run), run)


@pytest.mark.parametrize("method", ["ekf", "ukf"])
def test_a_nonlinear_model_is_recovered_within_its_errors(method):
    data = ssm.simulate("pendulum", seed=3)
    run = ssm.fit("pendulum", data, method=method, parameters={"length": 1.5, "damping": 0.002, "shaking": 10})
    assert (abs(run.estimate - [1, 0.2, 0.1]) < 3 * run.standard_error).all()


@pytest.mark.parametrize("method", ["enkf", "pf"])
def test_sampling_filters_find_the_kalman_filters_maximum(method):
    spec = {"extends": "nile", "states": {"level": {"initial": 1100, "variance": 1e4}}, "data": {"to": 1930}}
    spec["parameters"] = {"level_variance": {"estimate": False}, "flow_variance": 1e5}
    exact, run = ssm.fit(spec), ssm.fit(spec, method=method, particles=1000, seed=0)
    assert abs(run.estimate - exact.estimate) < 0.3 * exact.standard_error
    assert_allclose(run.standard_error, exact.standard_error, rtol=0.25)
    assert run.stop_reason == "converged"


def test_refusals():
    with pytest.raises(ssm.SpecError, match="mark a parameter with 'estimate: true'"):
        ssm.fit("solow-us")
    with pytest.raises(ssm.SolverError, match=r"at all others tried.*the observation 'y' is not finite"):
        ssm.fit(constant({"a": free(1)}, "log(level - a^2 - 1)"), SAMPLE)


def test_fitted_values_go_back_into_a_spec(cli):
    result = cli("fit", "nile", "--set", "flow_variance=100", "-o", "fit.nc", "--plot", "fit.png")
    assert (result.status, "15,099 ± 3,146" in result.out) == (0, True)
    assert len(result.out.splitlines()) <= 24
    assert cli("show", "fit.nc", "--spec", "fitted.yaml").status == 0
    assert ssm.filter("fitted.yaml", backend="numba").loglik == ssm.open("fit.nc").loglik
    assert "identical" in cli("rerun", "fit.nc").out


@pytest.mark.parametrize(("size", "variance"), [(1e10, 1e20), (1e13, 1e26), (1e15, 1), (1e-12, 1)])
def test_coefficients_that_start_at_zero_are_found_in_any_units(size, variance):
    random = np.random.default_rng(0)
    rate = random.normal(3, 1, 80)
    table = pd.DataFrame({"rate": rate, "y": size * (200 - 2 * rate + random.normal(size=80))})
    spec = {
        "format": 1,
        "parameters": {"slope": free(0), "noise": free(variance)},
        "states": {"level": 200 * size},
        "inputs": ["rate"],
        "dynamics": {"level": "level"},
        "observations": {"y": "level + slope * rate"},
        "observation_variance": {"y": "noise"},
    }
    run, reference = ssm.fit(spec, table), sm.OLS(table.y / size - 200, rate).fit()
    assert_allclose(run.estimate / [size, size**2], [reference.params.item(), reference.ssr / 80], rtol=1e-5)
    assert run.standard_error[0] / size == pytest.approx(reference.bse.item() * np.sqrt(79 / 80), rel=1e-3)
