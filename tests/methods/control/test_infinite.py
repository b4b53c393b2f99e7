"""Horizons without an end, against closed forms."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import ssm
from ssm.errors import RunWarning

CASES = Path(__file__).parents[2] / "cases"
INFINITE = {"time": {"end": "infinite"}, "control": None}
BROCK = {"extends": str(CASES / "brock-lqr.yaml"), **INFINITE}
RAMSEY = {"extends": str(CASES / "ramsey-lqr.yaml"), **INFINITE}
RAMSEY_SLOPE = 0.02 + np.sqrt(0.0004 + 1.548708 / 2 * 0.33 * 0.67 * 6.953383**-1.67)


def model(states, controls, dynamics, step=None, **objective):
    time = {"end": "infinite"} | ({"kind": "continuous", "step": step} if step else {})
    parts = {"states": states, "controls": controls, "dynamics": dynamics, "objective": objective}
    return {"format": 1, "time": time, **parts}


@pytest.mark.parametrize("about", [{}, {"about": "steady"}, {"affine": False}], ids=str)
@pytest.mark.parametrize(("case", "slope"), [("brock-lqr", 0.715 / 0.95), ("ramsey-lqr", RAMSEY_SLOPE)])
def test_the_stationary_rule_is_the_true_policy(case, slope, about):
    run = ssm.control(CASES / f"{case}.yaml", **about)
    assert -run["gain"].item() == pytest.approx(slope, rel=1e-6)
    assert "stabilising" in run["stop_reason"].item()


def test_lqr_warns_where_it_leaves_the_curvature_out():
    with pytest.warns(RunWarning, match="no optimal steady state.*`about: steady`"):
        ssm.control(CASES / "ramsey-lqr.yaml", about={"k": 5, "c": 1.4})
    priced = {"terminal": "exp(-rho * t) * (0.416928 * k - 0.028 * (k - 6.953383)^2)"}
    with pytest.warns(RunWarning, match="with an end leaves out the costate times the curvature"):
        ssm.control(RAMSEY | {"time": {"end": 20}, "objective": priced}, method="lqr", about="steady")


def test_a_loop_that_grows_more_slowly_than_the_discount_is_not_called_stabilising():
    growing = model({"x": 1}, {"u": {}}, {"x": "1.05 * x + u"}, minimize="0.5^t * (x^2 + 100 * u^2)")
    assert "does not decay (root 1.03" in ssm.control(growing | {"time": {}}, method="lqr")["stop_reason"].item()
    with pytest.raises(ssm.SolverError, match=r"no saddle.*grows by 1\.03"):
        ssm.control(growing)


@pytest.mark.parametrize("method", ["direct", "pontryagin"])
@pytest.mark.parametrize(("k0", "intervals"), [(1e-6, None), (1e3, 2), (0.2, 700)])
def test_brock_mirman(method, k0, intervals):
    run = ssm.control(BROCK, method=method, parameters={"k0": k0}, intervals=intervals)
    t, steady = run["time"].values, 0.285 ** (1 / 0.7)
    k = steady * (k0 / steady) ** 0.3**t
    assert len(t) == (intervals or 10) + 1
    assert_allclose(run["states"][:, 0], k, rtol=1e-9)
    assert_allclose(run["controls"][:-1, 0], 0.715 * k[:-1] ** 0.3, rtol=1e-9)
    assert_allclose(run["costates"][:, 0], 0.95**t * 0.3 / 0.715 / k, rtol=1e-9)  # down to a discount of 1e-16
    value = (np.log(0.715) + 0.285 / 0.715 * np.log(0.285)) / 0.05 + 0.3 / 0.715 * np.log(k0)
    assert run["objective"] == pytest.approx(value, rel=1e-12)
    assert_allclose(run["steady_eigenvalue"], [[0.3, 0], [1 / 0.285, 0]])


@pytest.mark.parametrize("k0", [1e-3, 1e5])
def test_ramsey_with_theta_equal_to_alpha(k0, tmp_path):
    run = ssm.control(RAMSEY, parameters={"k0": k0, "theta": 0.33})
    t, b, share = run["time"].values, 0.09 / 0.33, 0.09 / 0.33 - 0.05
    k = (1 / b + (k0**0.67 - 1 / b) * np.exp(-0.67 * b * t)) ** (1 / 0.67)
    assert_allclose(run["states"][:, 0], k, rtol=1e-7)
    assert_allclose(run["controls"][:, 0], share * k, rtol=1e-7)
    assert run["objective"] == pytest.approx(share**-0.33 * (k0**0.67 / 0.67 + 25), rel=1e-10)
    assert run["steady_costate"] == pytest.approx((share * b ** (-1 / 0.67)) ** -0.33)
    assert k[-1] == pytest.approx(run["steady_state"].item(), rel=2e-4)
    if k0 < 1:
        ssm.save(run, tmp_path / "run.nc")
        xr.testing.assert_equal(ssm.rerun(tmp_path / "run.nc"), run)
        assert "a saddle, with the stable roots -0.18273" in ssm.summary(run)
        ssm.plot(run, tmp_path / "run.png")


def test_labour_a_fading_shock_and_a_permanent_one_in_large_units():
    states, controls = {"k": 1e7, "z": 0.5, "a": 1e6}, {"c": {"min": 0}, "l": {"min": 0, "max": 1}}
    dynamics = {"k": "a * exp(z) * k^0.3 * l^0.7 - c", "z": "0.7 * z", "a": "a"}
    run = ssm.control(model(states, controls, dynamics, maximize="0.96^t * (log(c) + 2 * log(1 - l))"))
    (k, z, a), hours = run["states"].values[:-1].T, 0.7 / (0.7 + 2 * 0.712)
    expected = [0.712 * a * np.exp(z) * k**0.3 * hours**0.7, np.full(len(k), hours)]
    assert_allclose(run["controls"][:-1].T, expected, rtol=1e-8)


@pytest.mark.parametrize(("options", "tolerance"), [({}, 1e-9), ({"method": "mpc", "lookahead": 8}, 1e-4)])
def test_an_announced_change_from_a_late_start(options, tolerance):
    growth = model({"k": 1}, {"c": {"min": 0}}, {"k": "where(t < 2020, 1, 2) * k^0.3 - c"}, maximize="0.9^t * log(c)")
    run = ssm.control(growth | {"time": {"start": 2000, "end": "infinite"}}, **options)
    t, k = run["time"].values, run["states"].values[:, 0]
    assert_allclose(run["controls"][:-1, 0], (0.73 * np.where(t < 2020, 1, 2) * k**0.3)[:-1], rtol=tolerance)
    assert_allclose(run["costates"][:-1, 0], (0.9**t * 0.3 / 0.73 / k)[:-1], rtol=tolerance)
    assert run["steady_costate"] * run["steady_state"] == pytest.approx(0.3 / 0.73)


def test_without_a_discount_every_method_counts_the_tail():
    integrator = model({"x": 1, "v": 0}, {"u": {}}, {"x": "v", "v": "u"}, 0.25, minimize="x^2 + u^2")
    assert ssm.control(integrator, intervals=3)["objective"] == pytest.approx(2**0.5, rel=1e-10)
    held = [ssm.control(integrator, method=each, intervals=3)["objective"] for each in ("direct", "lqr", "mpc")]
    assert_allclose(held, held[0], rtol=1e-9)
    assert held[0] == pytest.approx(2**0.5, rel=0.01)


def test_a_fishery_reaches_its_singular_stock_as_fast_as_it_can():
    fishery = model(
        {"x": 0.1}, {"h": {"min": 0, "max": 1}}, {"x": "x * (1 - x - h)"}, 0.1, maximize="exp(-t/10) * h * x"
    )
    run, arrival = ssm.control(fishery), np.log(0.45 / 0.55 * 9)
    assert [run["steady_state"].item(), run["steady_control"].item()] == pytest.approx([0.45, 0.55])
    assert run["objective"] == pytest.approx(np.exp(-arrival / 10) * 0.45 * 0.55 * 10, rel=1e-5)
    assert run.attrs["method"] == "direct"


def test_a_steady_state_on_a_bound():
    saver = model({"k": 1}, {"s": {"min": 0, "max": 0.1}}, {"k": "s * k^0.5 - 0.1 * k"}, 1, maximize="0")
    run = ssm.control(saver | {"objective": {"maximize": "exp(-t / 25) * log((1 - s) * k^0.5)"}}, method="lqr")
    assert [run[name].item() for name in ("steady_state", "offset", "gain")] == pytest.approx([1, 0.1, 0], abs=1e-9)


def test_about_chooses_among_several_steady_states():
    dynamics, welfare = {"x": "u - 0.55 * x + x^2 / (1 + x^2)"}, "exp(-0.03 * t) * (log(u) - 0.35 * x^2)"
    lake = model({"x": 0.5}, {"u": {"min": 0}}, dynamics, 0.5, maximize=welfare)
    with pytest.raises(ssm.SolverError, match=r"several optimal steady states.*x = 0\.354.*x = 2,.*`about`"):
        ssm.control(lake)
    assert ssm.control(lake, about={"x": 3}, method="direct")["states"][-1].item() == pytest.approx(2, rel=1e-3)


@pytest.mark.parametrize(
    ("dynamics", "objective", "message"),
    [
        ("1.2 * k - c", {"maximize": "0.9^t * log(c)"}, "found no optimal steady state.*detrend"),
        ("1.02^t * k^0.3 - c", {"maximize": "0.9^t * log(c)"}, "dynamics never stop changing.*detrend"),
        ("k^0.3 - c", {"maximize": "log(c) / (1 + t)^2"}, "other than by a constant rate of discount"),
        ("k^0.3 - c", {"maximize": "log(c)"}, r"objective diverges.* is -0\.8726"),
        ("k^0.3 - c", {"maximize": "1.02^t * log(c)"}, r"objective diverges.*factor of 1\.02"),
        ("k^0.3 - c", {"minimize": "0.9^t * log(c)"}, "check `minimize` against `maximize`"),
        ("k / 0.9 + 1 - c", {"maximize": "0.9^t * log(c)"}, "unit root"),
        ("k + c", {"minimize": "0.9^t * ((k - 1)^2 + c^2)"}, "cannot be reached.*comes to rest at k = 2"),
        ("2 * k + c", {"minimize": "0.9^t * ((k + 1)^2 + (c - 1)^2)"}, "cannot be reached"),
        ("k^0.3 - c", {"maximize": "0.9^t * log(c)", "final": ["k >= 1"]}, "this needs an end"),
    ],
)
def test_why_there_is_no_path(dynamics, objective, message):
    with pytest.raises(ssm.Error, match=message):
        ssm.control(model({"k": 2}, {"c": {"min": 0}}, {"k": dynamics}, **objective))
